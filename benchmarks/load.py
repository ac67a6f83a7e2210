"""A light load generator: 16 clients on kept connections, in one thread."""

import selectors
import socket
import statistics
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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


def _status(reply: bytes) -> int:
    return int(reply[len(b"HTTP/1.1 ") :][:3])


def _is_whole(reply: bytes) -> bool:
    head, head_has_ended, body = reply.partition(b"\r\n\r\n")
    if not head_has_ended:
        return False
    return _status(head) == 304 or len(body) >= int(head.lower().partition(b"content-length: ")[2].split()[0])


@dataclass(slots=True)
class _Client:
    connection: socket.socket
    place: int
    sent_at: float
    reply: bytes = b""


def run(requests: Sequence[bytes], status: int, seconds: float = 2, port: int = rig.PORT) -> Load:
    """Each client takes every 16th request in turn, so no two are on one token at once."""
    waits: list[float] = []
    with selectors.DefaultSelector() as selector:
        began = time.perf_counter()
        for place in range(CLIENTS):
            connection = socket.create_connection(("127.0.0.1", port))
            connection.sendall(requests[place % len(requests)])
            selector.register(connection, selectors.EVENT_READ, _Client(connection, place, time.perf_counter()))
        while selector.get_map():
            for key, _ in selector.select():
                client: _Client = key.data
                if not (more := client.connection.recv(65536)):
                    raise RuntimeError("the server closed a connection")
                client.reply += more
                if not _is_whole(client.reply):
                    continue
                if _status(client.reply) != status:
                    raise RuntimeError(f"expected {status}: {client.reply[:400]!r}")
                now = time.perf_counter()
                waits.append(now - client.sent_at)
                if now - began > seconds:
                    selector.unregister(client.connection)
                    client.connection.close()
                else:
                    client.place += CLIENTS
                    client.sent_at = now
                    client.reply = b""
                    client.connection.sendall(requests[client.place % len(requests)])
    rate = len(waits) / (time.perf_counter() - began)
    return Load(rate, median=statistics.median(waits), p95=statistics.quantiles(waits, n=20)[-1])


def in_turns(rounds: int, **loads: tuple[Sequence[bytes], int]) -> dict[str, Load]:
    for each in loads.values():
        run(*each, seconds=1)
    taken = [{name: run(*each) for name, each in loads.items()} for _ in range(rounds)]
    return {name: Load(*map(statistics.median, zip(*(each[name] for each in taken), strict=True))) for name in loads}
