"""The port that the demo picks for its broker is still free when the broker starts."""

import socket
import sys
from pathlib import Path

import pytest

from custodian.runtime.ports import free_port


@pytest.mark.skipif(sys.platform != "linux", reason="it asks /proc which ports are handed out")
def test_the_system_hands_a_picked_port_to_no_other_socket():
    lowest, highest = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    if lowest < 32768:
        pytest.skip("this system hands out more ports than is usual")
    assert not lowest <= free_port() <= highest


def test_a_port_is_not_picked_twice():
    picked = [free_port() for _ in range(5)]
    assert len(set(picked)) == 5


def test_a_port_that_is_taken_is_passed_over(monkeypatch):
    create_server = socket.create_server
    tried = []

    def first_is_taken(address):
        tried.append(address[1])
        if len(tried) == 1:
            raise OSError("address already in use")
        return create_server(address)

    monkeypatch.setattr(socket, "create_server", first_is_taken)
    assert free_port() == tried[-1] != tried[0]
