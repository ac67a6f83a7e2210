"""Counts requests in memory and writes them down each second, so that no request waits for it."""

import atexit
import contextlib
import threading
import time
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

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
_COLUMNS = {"application_id": "int8", "at": "timestamptz", "method": "varchar", "route": "text", "status": "int2"}
_COLUMNS |= {"milliseconds": "int4", "correlation_id": "varchar"}

_lock = threading.Lock()
# For each hour, door and class of status: the buckets, then the seconds.
_totals: dict[tuple[int, str, int], list[Any]] = defaultdict(lambda: [0] * (len(BOUNDS) + 2))
_recent: dict[int, deque[tuple[Any, ...]]] = defaultdict(lambda: deque(maxlen=RECENT))


def note(door: str, status: int, seconds: float, *, application_id: int | None, about: tuple[str, str, str]) -> None:
    now = time.time()
    with _lock:
        total = _totals[int(now // 3600), door, status // 100]
        total[bisect_left(BOUNDS, seconds)] += 1
        total[-1] += seconds
        if application_id:
            method, route, correlation_id = about
            at = datetime.fromtimestamp(now, UTC)
            _recent[application_id].append(
                (application_id, at, method[:8], route, status, int(seconds * 1000), correlation_id)
            )


def flush() -> None:
    """If the database is away the counts are kept, since they are the record of that outage."""
    with _lock:
        totals, recent = dict(_totals), [row for rows in _recent.values() for row in rows]
        _totals.clear()
        _recent.clear()
    if not totals:
        return
    try:
        with transaction.atomic():
            for (hour, door, status_class), (*buckets, seconds) in sorted(totals.items()):
                at = datetime.fromtimestamp(hour * 3600, UTC)
                sql.rows(_ADD, at, door, status_class, sum(buckets), seconds, sql.integers(buckets))
            sql.copy("custodian_recentrequest", _COLUMNS, recent)
    except Error:
        with _lock:
            for key, total in totals.items():
                _totals[key] = [old + new for old, new in zip(total, _totals[key], strict=True)]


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
    wanted, seen = sum(buckets) * share, 0
    for bound, count in zip(BOUNDS, buckets, strict=False):
        seen += count
        if seen >= wanted:
            return bound
    return None
