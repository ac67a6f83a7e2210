"""A light load generator: 16 clients on kept connections, in one thread."""

import selectors
import socket
import statistics
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from benchmarks import rig

CLIENTS = 16


class Load(NamedTuple):
    rate: float
    median: float
    p95: float


def request(path: str, headers: Mapping[str, str], body: str = "") -> bytes:
    lines = [f"{'POST' if body else 'GET'} {path} HTTP/1.1", "Host: 127.0.0.1", *map(": ".join, headers.items())]
    lines += ["Content-Type: application/x-www-form-urlencoded", f"Content-Length: {len(body)}"] if body else []
    return "\r\n".join([*lines, "", body]).encode()


def _is_whole(reply: bytes) -> bool:
    head, found, body = reply.partition(b"\r\n\r\n")
    return bool(found) and (head[9:12] == b"304" or len(body) >= int(head.partition(b"Content-Length: ")[2].split()[0]))


def run(requests: Sequence[bytes], status: int, seconds: float = 2) -> Load:
    """Each client takes every 16th request in turn, so no two are on one token at once."""
    waits: list[float] = []
    with selectors.DefaultSelector() as selector:
        began = time.perf_counter()
        for place in range(CLIENTS):
            client = socket.create_connection(("127.0.0.1", rig.PORT))
            client.sendall(requests[place % len(requests)])
            selector.register(client, selectors.EVENT_READ, [client, place, time.perf_counter(), b""])
        while selector.get_map():
            for key, _ in selector.select():
                client, place, sent_at, reply = key.data
                if not (more := client.recv(65536)):
                    raise RuntimeError("the server closed a connection")
                key.data[3] = reply = reply + more
                if not _is_whole(reply):
                    continue
                if int(reply[9:12]) != status:
                    raise RuntimeError(f"expected {status}: {reply[:400]!r}")
                waits.append((now := time.perf_counter()) - sent_at)
                if now - began > seconds:
                    selector.unregister(client)
                    client.close()
                else:
                    key.data[1:] = place + CLIENTS, now, b""
                    client.sendall(requests[(place + CLIENTS) % len(requests)])
    return Load(
        len(waits) / (time.perf_counter() - began), statistics.median(waits), statistics.quantiles(waits, n=20)[-1]
    )


def in_turns(rounds: int, **loads: tuple[Sequence[bytes], int]) -> dict[str, Load]:
    for each in loads.values():
        run(*each, seconds=1)
    taken = [{name: run(*each) for name, each in loads.items()} for _ in range(rounds)]
    return {name: Load(*map(statistics.median, zip(*(each[name] for each in taken), strict=True))) for name in loads}
