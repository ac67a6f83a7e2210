"""Polls at a steady rate, as third parties that know nothing of each other would send them."""

import contextlib
import http.client
import itertools
import random
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from benchmarks import rig

_CLIENTS = 64


def _poll(request: bytes, due_at: float) -> float:
    """The wait counts from when the poll was due, so that a stall shows in every poll that it held up."""
    with socket.create_connection(("127.0.0.1", rig.PORT), timeout=120) as connection:
        connection.sendall(request)
        reply = http.client.HTTPResponse(connection)
        reply.begin()
        body = reply.read()
    if reply.status != 200:
        raise RuntimeError(f"a poll was answered with {reply.status}: {body[:200]!r}")
    return time.perf_counter() - due_at


@contextlib.contextmanager
def polling(requests: Sequence[bytes], rate: float) -> Iterator[list[float]]:
    """Gives a list that holds each poll's wait once the block has ended."""
    waits: list[float] = []
    sent: list[Future[float]] = []
    ended = threading.Event()
    chance = random.Random(1)

    def keep_pace() -> None:
        for due_at in itertools.count(time.perf_counter(), 1 / rate):
            if ended.wait(max(due_at - time.perf_counter(), 0)):
                return
            sent.append(clients.submit(_poll, chance.choice(requests), due_at))

    with ThreadPoolExecutor(_CLIENTS + 1) as clients:
        pacing = clients.submit(keep_pace)
        try:
            yield waits
        finally:
            ended.set()
            pacing.result()
    waits += [each.result() for each in sent]
