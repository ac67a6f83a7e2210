"""Bringing stored days under other rules for the same zone, so that no reading is doubled or lost."""

import io
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from espi import localtime, sql
from espi.ingest.store import agreements, blocks, installations, series
from espi.ingest.store.series import Stored
from espi.localtime import DAY, HOUR
from espi.models import UsagePoint, ZoneRules
from espi.revisions import Writing
from espi.series import Reading, Readings, Span, pack, unpack


def remember_rules(zone: str) -> None:
    """Keeps today's rules, since the release that replaces them will need to know what they were."""
    rules = ZoneRules(zone=zone, digest=localtime.rules_digest(zone), tzif=localtime.rules_of(zone))
    ZoneRules.objects.bulk_create([rules], ignore_conflicts=True)


def follow_rules(point_ids: Sequence[int], zone: str, earlier_digest: str, write: Writing) -> None:
    """For locked usage points of one zone, which all follow the same earlier rules."""
    kept = ZoneRules.objects.filter(zone=zone, digest=earlier_digest).exclude(digest="").first()
    earlier = ZoneInfo.from_file(io.BytesIO(kept.tzif)) if kept else None
    stored = {target.id: target for held in series.load(point_ids).values() for target in held}
    for series_id, start, end in _suspects(list(stored), zone, earlier):
        _mend(stored[series_id], (start, end), zone, earlier, write)
    agreements.follow_zone(point_ids, zone, write)
    installations.follow_zone(point_ids, zone, write)
    remember_rules(zone)
    UsagePoint.objects.filter(pk__in=point_ids).update(zone_rules=localtime.rules_digest(zone))


def _retimed(seconds: int, zone: str, earlier: ZoneInfo) -> int:
    """When the clock shows today what the earlier rules had it show at that instant."""
    return int(datetime.fromtimestamp(seconds, earlier).replace(tzinfo=ZoneInfo(zone)).timestamp())


def _suspects(series_ids: list[int], zone: str, earlier: ZoneInfo | None) -> list[tuple[int, int, int]]:
    """Each series, start and end in which blocks reach outside their day, or hold local times that have moved."""
    query = """
        SELECT day, min(start), max("end") FROM espi_intervalblock
        WHERE meter_reading_id = ANY(%s::bigint[]) GROUP BY day"""
    days = []
    for day, start, end in sql.rows(query, sql.integers(series_ids)):
        day_start, day_end = localtime.bounds_of_day(zone, day)
        edges = (start, day_start, day_end, end)
        has_moved = earlier is not None and any(_retimed(edge, zone, earlier) != edge for edge in edges)
        if has_moved or start < day_start or end > day_end:
            days.append((day, day_start, day_end, int(has_moved)))
    if not days:
        return []
    query = """
        SELECT b.meter_reading_id, min(b.start), max(b."end")
        FROM unnest(%s::int[], %s::bigint[], %s::bigint[], %s::int[]) d(day, start, "end", has_moved)
        JOIN espi_intervalblock b USING (day)
        WHERE b.meter_reading_id = ANY(%s::bigint[])
          AND (b.start < d.start OR b."end" > d."end" OR (b.by_clock AND d.has_moved = 1))
        GROUP BY 1 ORDER BY 1"""
    return sql.rows(query, *map(sql.integers, zip(*days, strict=True)), sql.integers(series_ids))


class _Found(NamedTuple):
    """A stored reading and its block."""

    reading: Reading
    day: int
    by_clock: bool | None


def _mend(target: Stored, span: Span, zone: str, earlier: ZoneInfo | None, write: Writing) -> None:
    editor = blocks.Editor(write, [(target, span)])
    old = dict(sorted(editor.stored[target.id].items()))
    exponent = target.reading_type["powerOfTenMultiplier"]
    found = [
        _Found(reading, day, block.by_clock)
        for day, block in old.items()
        for reading in unpack(block.packed).scaled(exponent)
    ]
    now = _retime(found, zone, earlier) if earlier else _without_echoes(found, zone)
    # Of two readings at one instant, a stated time beats a local one, and then the one in its own day's block wins.
    now.sort(key=lambda each: (each.reading.start, not each.by_clock, each.day == _day_of(each, zone)))
    kept = {each.reading.start: each for each in now}

    gone = {each.reading for each in found} - {each.reading for each in kept.values()}
    editor.keep_on_record(target, Readings.of(sorted(gone, key=lambda reading: reading.start), exponent))
    new = dict(Readings.of((each.reading for each in kept.values()), exponent).by_day(zone))
    for day in old.keys() - new.keys():
        editor.put(target, day, Readings())
    for day, readings in new.items():
        if day not in old or old[day].packed != pack(readings):
            editor.put(target, day, readings)
            marks = {kept[start].by_clock for start in readings.starts}
            editor.mark_by_clock(target, day, marks.pop() if len(marks) == 1 else None)
    editor.save()


def _day_of(found: _Found, zone: str) -> int:
    return localtime.day_of(zone, found.reading.start)[0]


def _retime(found: list[_Found], zone: str, earlier: ZoneInfo) -> list[_Found]:
    """Puts readings that were given in local time where the same file would put them today."""
    now = []
    for each in found:
        reading = each.reading
        if each.by_clock:
            start = _retimed(reading.start, zone, earlier)
            duration = reading.duration
            # A day or a bill ends at a local time too.
            if duration >= DAY - HOUR:
                duration = _retimed(reading.start + duration, zone, earlier) - start
            reading = reading._replace(start=start, duration=duration)
        now.append(each._replace(reading=reading))
    starts = [each.reading.start for each in now if each.by_clock]
    # An hour that only the earlier rules have shows that the meter's clock kept them, so its times were right.
    return now if len(set(starts)) == len(starts) else list(found)


def _without_echoes(found: list[_Found], zone: str) -> list[_Found]:
    """Drops what was left behind when a file of local times was stored under two sets of rules, an hour apart.

    Its days then have 25 hours, and the hour outside the day repeats the one beside it. That may be chance, so it
    counts only in a series where such an hour also contradicts the block that it belongs in.
    """
    values = {(each.day, each.reading.start): each.reading.value for each in found}
    echoes = set()
    is_proven = False
    for each in found:
        start, _, value, _ = each.reading
        true_day = _day_of(each, zone)
        inward = each.day - true_day
        has_both_ends = (each.day, start + inward * DAY) in values
        if inward and has_both_ends and values.get((each.day, start + inward * HOUR)) == value:
            echoes.add(each)
            is_proven = is_proven or values.get((true_day, start), value) != value
    return [each for each in found if not (is_proven and each in echoes)]
