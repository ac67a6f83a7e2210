"""Counts requests in memory and writes them down each second, so that no request waits for it."""

import atexit
import contextlib
import threading
import time
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from django.db import Error, connection, transaction

from espi import sql

# The upper bounds of the latency buckets, in seconds. One more bucket holds the rest.
BOUNDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
RECENT = 50
_ADD = """
    INSERT INTO custodian_traffic AS t (hour, door, status_class, requests, seconds, buckets)
    VALUES (%s, %s, %s, %s, %s, %s::bigint[]) ON CONFLICT (hour, door, status_class) DO UPDATE
    SET requests = t.requests + excluded.requests, seconds = t.seconds + excluded.seconds,
        buckets = ARRAY(SELECT old + new FROM unnest(t.buckets, excluded.buckets) b(old, new))"""
_RECENT_COLUMNS = {
    "application_id": "int8",
    "at": "timestamptz",
    "method": "varchar",
    "route": "text",
    "status": "int2",
    "milliseconds": "int4",
    "correlation_id": "varchar",
}


class _Request(NamedTuple):
    """In the order of `_RECENT_COLUMNS`."""

    application_id: int
    at: datetime
    method: str
    route: str
    status: int
    milliseconds: int
    correlation_id: str


class _Group(NamedTuple):
    hours_since_1970: int
    door: str
    status_class: int


@dataclass
class _Total:
    buckets: list[int] = field(default_factory=lambda: [0] * (len(BOUNDS) + 1))
    seconds: float = 0

    def add(self, other: "_Total") -> None:
        self.buckets = [ours + theirs for ours, theirs in zip(self.buckets, other.buckets, strict=True)]
        self.seconds += other.seconds


_lock = threading.Lock()
_totals: dict[_Group, _Total] = defaultdict(_Total)
_recent: dict[int, deque[_Request]] = defaultdict(lambda: deque(maxlen=RECENT))


def note(door: str, status: int, seconds: float, *, application_id: int | None, about: tuple[str, str, str]) -> None:
    """`about` is the method, the route and the correlation id."""
    now = time.time()
    with _lock:
        total = _totals[_Group(int(now // 3600), door, status // 100)]
        total.buckets[bisect_left(BOUNDS, seconds)] += 1
        total.seconds += seconds
        if application_id:
            method, route, correlation_id = about
            at = datetime.fromtimestamp(now, UTC)
            request = _Request(application_id, at, method[:8], route, status, int(seconds * 1000), correlation_id)
            _recent[application_id].append(request)


def flush() -> None:
    """If the database is away the counts are kept, since they are the record of that outage."""
    with _lock:
        totals = dict(_totals)
        recent = [request for requests in _recent.values() for request in requests]
        _totals.clear()
        _recent.clear()
    if not totals:
        return
    try:
        with transaction.atomic():
            # In one order, so that two processes cannot deadlock.
            for group in sorted(totals):
                _store(group, totals[group])
            sql.copy("custodian_recentrequest", _RECENT_COLUMNS, recent)
    except Error:
        with _lock:
            for group, total in totals.items():
                _totals[group].add(total)


def _store(group: _Group, total: _Total) -> None:
    hour = datetime.fromtimestamp(group.hours_since_1970 * 3600, UTC)
    requests = sum(total.buckets)
    sql.rows(_ADD, hour, group.door, group.status_class, requests, total.seconds, sql.integers(total.buckets))


def keep_flushing() -> None:
    def loop() -> None:
        while True:
            time.sleep(1)
            flush()
            with contextlib.suppress(Error):
                connection.close()

    threading.Thread(target=loop, daemon=True).start()
    atexit.register(flush)


def percentile(buckets: Sequence[int], share: float) -> float | None:
    """The bound within which that share of requests was answered; None if it lies beyond the last."""
    wanted = sum(buckets) * share
    seen = 0
    for bound, count in zip(BOUNDS, buckets, strict=False):
        seen += count
        if seen >= wanted:
            return bound
    return None
