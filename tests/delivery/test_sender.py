"""The guard, with a mocked resolver and socket; and the wire, against loopback servers of our own."""

import select
import socket
import ssl
import threading
import time
from unittest import mock

import pytest

from benchmarks.tls import Authority
from custodian.delivery import sender
from tests.support.receiver import Receiver

PUBLIC = "93.184.215.14"


@pytest.fixture
def network(monkeypatch, settings):
    """Nothing here reaches a real resolver or socket."""
    settings.CUSTODIAN_TRUSTED_NETWORKS = []
    fake = mock.Mock(SOCK_STREAM=socket.SOCK_STREAM)
    fake.socket.return_value.connect.side_effect = ConnectionRefusedError
    fake.answer = lambda *addresses: fake.getaddrinfo.configure_mock(
        return_value=[(0, 0, 0, "", (each, 443)) for each in addresses]
    )
    monkeypatch.setattr(sender, "socket", fake)
    return fake


def post(address):
    line = sender.Line(address)
    line.begin()
    try:
        return line.request("POST", {}, b"body")
    finally:
        line.close()


@pytest.mark.parametrize(
    "address",
    [
        "127.0.0.1",
        "10.0.0.1",
        "172.16.0.1",
        "192.168.1.1",
        "169.254.169.254",
        "100.64.0.1",
        "0.0.0.0",
        "224.0.0.1",
        "240.0.0.1",
        "192.0.0.8",
        "198.18.0.1",
        "::1",
        "::",
        "fe80::1%1",
        "fd00::1",
        "ff02::1",
        "::ffff:10.0.0.1",
        "64:ff9b::a00:1",
        "2002:a00:1::",
        "::10.0.0.1",
    ],
)
def test_a_private_or_reserved_address_is_never_dialled_even_beside_a_public_one(network, address):
    network.answer(PUBLIC, address)
    with pytest.raises(sender.Failed, match="private or reserved"):
        post("https://receiver.example/hook")
    network.socket.assert_not_called()


def test_a_public_address_needs_https(network):
    network.answer(PUBLIC)
    with pytest.raises(sender.Failed, match="must use https"):
        post("http://receiver.example/hook")
    network.socket.assert_not_called()


def test_the_address_that_was_checked_is_the_one_dialled(network):
    network.answer(PUBLIC)
    with pytest.raises(sender.Failed, match="refused"):
        post("https://receiver.example/hook")
    network.getaddrinfo.assert_called_once()
    network.socket.return_value.connect.assert_called_once_with((PUBLIC, 443))


def test_one_deadline_covers_a_reply_that_drips(receiver, monkeypatch):
    def drip(handler):
        for byte in b"HTTP/1.1 200 OK\r\nX: " + b"x" * 20:
            time.sleep(0.05)
            handler.wfile.write(bytes([byte]))

    monkeypatch.setattr(sender, "DEADLINE", 0.5)
    receiver.answer = drip
    with pytest.raises(sender.Failed, match="no answer within"):
        post(receiver.address)


def test_only_the_start_of_a_huge_reply_is_read(receiver):
    receiver.answer = lambda handler: (200, {}, b"x" * 5_000_000)
    assert len(post(receiver.address).body) == sender.REPLY_BYTES


def test_tls_is_verified_and_a_client_certificate_presented(tmp_path, settings):
    authority = Authority(tmp_path)
    context = authority.server_context()
    context.verify_mode = ssl.CERT_REQUIRED
    with Receiver(context) as receiver:
        with pytest.raises(sender.Failed, match="not trusted"):
            post(receiver.address)
        settings.CUSTODIAN_CA_BUNDLE = str(authority.path)
        with pytest.raises(sender.Failed):
            post(receiver.address)
        settings.CUSTODIAN_CLIENT_CERTIFICATE = authority.issue("custodian")
        assert (post(receiver.address).status, len(receiver.seen)) == (200, 1)


@pytest.mark.parametrize(
    "first",
    [
        b"HTTP/1.1 102 Processing\r\n\r\n|HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n",
        b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\n\r\n|HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n" * 2,
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n|0\r\n\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\nstray bytes",
        b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\nHTTP/1.1 20",
        b"HTTP/1.1 200\nContent-Length: 2\n\n|ok",
    ],
)
def test_each_message_gets_its_own_final_status(receiver, first):
    def answer(handler):
        if len(receiver.seen) > 1:
            return 500
        handler.close_connection = False
        for piece in first.split(b"|"):
            handler.wfile.write(piece)
            time.sleep(0.1)

    receiver.answer = answer
    line = sender.Line(receiver.address)
    line.begin()
    assert [line.request("POST", {}, b"body").status for _ in range(2)] == [200, 500]
    line.close()


def test_a_body_that_ends_with_the_connection_is_read_whole(receiver):
    receiver.answer = lambda handler: handler.wfile.write(b"HTTP/1.0 503 Busy\r\nRETRY-AFTER: 7 \r\n\r\nlater") and None
    assert post(receiver.address) == (503, b"later", 7)


@pytest.mark.parametrize("token", ["a\r\nX-Other: b", "a\nb", "a\0b"])
def test_a_token_cannot_add_a_line_to_the_request(receiver, token):
    line = sender.Line(receiver.address)
    line.begin()
    with pytest.raises(sender.Failed):
        line.request("POST", {"Authorization": f"Bearer {token}"}, b"body")
    assert not receiver.seen


def test_a_receiver_that_hangs_up_or_speaks_no_http_is_told_which(receiver):
    receiver.answer = lambda handler: None
    with pytest.raises(sender.Failed, match="connection broke"):
        post(receiver.address)
    receiver.answer = lambda handler: handler.wfile.write(b"hello\r\n\r\n") and None
    with pytest.raises(sender.Failed, match="not HTTP"):
        post(receiver.address)


def test_the_tickets_that_follow_a_handshake_do_not_cost_the_connection(tmp_path, settings):
    """A second handshake would come after the body is built, and so after the last look at consent."""
    authority = Authority(tmp_path)
    settings.CUSTODIAN_CA_BUNDLE = str(authority.path)
    with Receiver(authority.server_context()) as receiver:
        line = sender.Line(receiver.address)
        line.begin()
        line.open()
        opened = line.socket
        assert opened.version() == "TLSv1.3"
        assert select.select([opened], [], [], 10)[0]
        line.open()
        assert line.socket is opened
        assert line.request("POST", {}, b"body").status == 200


@pytest.mark.parametrize("unasked", [b"", b"HTTP/1.1 408 Request Timeout\r\n\r\n"])
def test_a_tls_connection_that_the_receiver_has_given_up_is_not_used_again(tmp_path, settings, unasked):
    def answer(handler):
        if len(receiver.seen) > 1:
            return 202
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
        answered.wait(10)
        handler.wfile.write(unasked)

    answered = threading.Event()
    authority = Authority(tmp_path)
    settings.CUSTODIAN_CA_BUNDLE = str(authority.path)
    with Receiver(authority.server_context()) as receiver:
        receiver.answer = answer
        line = sender.Line(receiver.address)
        line.begin()
        assert line.request("POST", {}, b"body").status == 200
        answered.set()
        assert select.select([line.socket], [], [], 10)[0]
        assert line.request("POST", {}, b"body").status == 202
