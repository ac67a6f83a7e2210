"""Counting which recent days each meter has readings for.

A month of 100,000 meters is three million blocks, too many to read for a page. So each meter has one row of
`Arrivals`, which is out of date when the meter has a later revision. Imports do nothing for it, and whatever changes
readings is followed alike.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from django.db import transaction
from psycopg.types.multirange import Multirange

from espi import codes, localtime, sql
from espi.feeds.queries import parsed
from espi.localtime import DAY
from espi.series import GAPS_CODE_AT, NO_GAPS_CODE, Span, overlap, union, unpack

# A nightly load leaves the newest reading up to a day and some hours old.
SILENT_AFTER = 2 * DAY
# A quantity is missed for so many days after its last reading. Then it is taken to be measured no more.
_MISSED_FOR_DAYS = 7
# A row holds the days from before its count to after it. It is counted again before today leaves them.
_DAYS_BEFORE = 40
_DAYS_IN_A_ROW = 62
_GOOD_FOR_DAYS = 20
_METERS_AT_ONCE = 250
_COUNTING_LOCK = 0x41525256
# Counting a night costs as much as loading it, and the load comes first. Still, each count gets somewhere.
_SECONDS_BESIDE_AN_IMPORT = 1

_UNCOUNTED = f"""
    SELECT p.id FROM espi_usagepoint p LEFT JOIN espi_arrivals a ON a.usage_point_id = p.id
    WHERE NOT p.sandbox AND (
        a.revision_id IS DISTINCT FROM p.latest_revision_id OR %s - a.first_day NOT BETWEEN 0 AND {_GOOD_FOR_DAYS})"""
# A block without gaps covers all from its start to its end, and need not be fetched. Nor need a dial's instants.
_IS_SOLID = f"(m.interval = 0 OR get_byte(b.packed, {GAPS_CODE_AT}) = {NO_GAPS_CODE})"
_SERIES = f"""
    SELECT m.usage_point_id, m.interval, m.channel, m.longest,
           (SELECT content::text FROM espi_readingtype WHERE id = m.reading_type_id),
           ARRAY(SELECT "end" FROM espi_intervalblock WHERE meter_reading_id = m.id ORDER BY day DESC LIMIT 2),
           recent.solid, recent.others
    FROM unnest(%s::bigint[]) point(id),
    LATERAL (SELECT * FROM espi_meterreading WHERE usage_point_id = point.id OFFSET 0) m,
    LATERAL (
        SELECT range_agg(int8range(b.start, b."end")) FILTER (WHERE {_IS_SOLID}) AS solid,
               array_agg(b.packed) FILTER (WHERE NOT {_IS_SOLID}) AS others
        FROM espi_intervalblock b
        WHERE b.meter_reading_id = m.id AND b.day BETWEEN %s - 1 - (m.longest / {DAY})::int AND %s) recent"""
_SAVE = """
    INSERT INTO espi_arrivals (usage_point_id, revision_id, first_day, whole_days, partial_days, read_until, due_by)
    SELECT * FROM unnest(%s::bigint[], %s::bigint[], %s::int[], %s::bigint[], %s::bigint[], %s::bigint[], %s::bigint[])
    ON CONFLICT (usage_point_id) DO UPDATE SET
        revision_id = excluded.revision_id, first_day = excluded.first_day, whole_days = excluded.whole_days,
        partial_days = excluded.partial_days, read_until = excluded.read_until, due_by = excluded.due_by"""
_IS_IMPORTING = """
    SELECT EXISTS (SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database AND d.datname = current_database()
                   WHERE l.relation = 'espi_intervalblock'::regclass AND l.mode = 'RowExclusiveLock')"""
_FORGET_DELETED = """
    DELETE FROM espi_arrivals a WHERE usage_point_id = ANY(%s::bigint[])
    AND NOT EXISTS (SELECT FROM espi_usagepoint WHERE id = a.usage_point_id)"""


class _Series(NamedTuple):
    point_id: int
    interval: int
    channel: int
    longest: int
    reading_type: str
    # Of its two newest blocks, the newest first.
    last_ends: list[int]
    solid_spans: Multirange[int] | None
    blocks_with_gaps: list[bytes] | None

    @property
    def is_dial(self) -> bool:
        return not self.interval or parsed(self.reading_type)["accumulationBehaviour"] in codes.REGISTERS

    @property
    def rhythm(self) -> int:
        """The seconds from one reading to the next."""
        return self.longest or self.last_ends[0] - self.last_ends[-1]

    def spans(self) -> list[Span]:
        solid = [(each.lower or 0, each.upper or 0) for each in self.solid_spans or ()]
        return solid + [span for packed in self.blocks_with_gaps or () for span in unpack(packed).spans()]


class _Days(NamedTuple):
    """A bit for each day."""

    whole: int
    touched: int


def uncounted(*, at: datetime) -> list[int]:
    """The usage points, outside the sandbox, whose arrivals are missing or out of date."""
    return sql.value(f"SELECT ARRAY({_UNCOUNTED} ORDER BY p.id)", _first_day(at))


def count(point_ids: Sequence[int], *, at: datetime, gives_way: bool = False) -> Iterator[int]:
    """Counts a batch for each step, and yields its size.

    With `gives_way`, it ends if another such count is running, and ends soon if readings are being written.
    """
    began = time.monotonic()
    for batch in sql.batched(point_ids, _METERS_AT_ONCE):
        with transaction.atomic():
            if gives_way and not sql.value("SELECT pg_try_advisory_xact_lock(%s)", _COUNTING_LOCK):
                return
            _count(batch, _first_day(at))
        yield len(batch)
        if gives_way and time.monotonic() - began >= _SECONDS_BESIDE_AN_IMPORT and sql.value(_IS_IMPORTING):
            return


def _first_day(at: datetime) -> int:
    return int(at.timestamp()) // DAY - _DAYS_BEFORE


def _count(point_ids: list[int], first_day: int) -> None:
    # The revisions are read before the blocks, so a write between the two leaves the row out of date, never wrong.
    query = "SELECT id, latest_revision_id, zone FROM espi_usagepoint WHERE id = ANY(%s::bigint[]) ORDER BY id"
    points = sql.rows(query, sql.integers(point_ids))
    by_point = defaultdict(list)
    for series in map(_Series._make, sql.rows(_SERIES, sql.integers(point_ids), first_day, first_day + _DAYS_IN_A_ROW)):
        if series.last_ends:
            by_point[series.point_id].append(series)
    records = []
    for point_id, revision_id, zone in points:
        days = _days_of_meter(by_point[point_id], zone, first_day)
        partial = days.touched & ~days.whole
        records.append((point_id, revision_id, first_day, days.whole, partial, *_newest(by_point[point_id])))
    if records:
        sql.rows(_SAVE, *map(list, zip(*records, strict=True)))
        sql.rows(_FORGET_DELETED, sql.integers(point_ids))


def _newest(of_meter: list[_Series]) -> tuple[int | None, int | None]:
    """When the newest reading ended, and by when the next is due."""
    if not of_meter:
        return None, None
    newest = max(of_meter, key=lambda series: (series.last_ends[0], -series.rhythm))
    return newest.last_ends[0], newest.last_ends[0] + newest.rhythm + SILENT_AFTER


def _days_of_meter(of_meter: list[_Series], zone: str, first_day: int) -> _Days:
    """Dials and readings of over a day count only where no finer reading is expected."""
    fine: dict[tuple[str, int], list[Span]] = defaultdict(list)
    coarse_whole = coarse_touched = 0
    for series in of_meter:
        if series.is_dial or series.interval > DAY:
            days = _days_of(tuple(union(series.spans())), zone, first_day)
            coarse_whole |= days.touched if series.is_dial else days.whole
            coarse_touched |= days.touched
        else:
            # Times of use divide one quantity, and so do the series before and after a change of interval.
            fine[_quantity(series.reading_type), series.channel] += series.spans()
    lacking = touched = 0
    for spans in fine.values():
        days = _days_of(tuple(union(spans)), zone, first_day)
        touched |= days.touched
        for later in range(_MISSED_FOR_DAYS + 1):
            lacking |= (days.touched << later) & ~days.whole
    return _Days(whole=(touched | coarse_whole) & ~lacking, touched=touched | coarse_touched)


@lru_cache(maxsize=1024)
def _quantity(reading_type: str) -> str:
    return codes.quantity(parsed(reading_type))


@lru_cache(maxsize=1024)
def _days_of(spans: tuple[Span, ...], zone: str, first_day: int) -> _Days:
    """Most meters have the same spans."""
    whole = touched = 0
    for bit, (start, end) in enumerate(_bounds(zone, first_day)):
        if seconds := overlap(spans, start, end):
            touched |= 1 << bit
            whole |= (seconds == end - start) << bit
    return _Days(whole, touched)


@lru_cache(maxsize=64)
def _bounds(zone: str, first_day: int) -> list[Span]:
    return [localtime.bounds_of_day(zone, first_day + bit) for bit in range(_DAYS_IN_A_ROW)]
