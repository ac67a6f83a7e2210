"""Each meter's totals under a consent, kept so that neither a read nor a night has to add up its whole history.

A tally holds while the tenancy's version does. After a change, the sum of the older days is used again if a
fingerprint shows that none of them has changed. Nothing here depends on the worker.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

from custodian.ocf import totals
from custodian.ocf.totals import Totals
from espi import sql
from espi.feeds import usage
from espi.localtime import DAY
from espi.resources import Entry, Focus
from espi.selection import ALWAYS, Holding, Query, Selection
from espi.series import Span

_BLOCKS = Focus(frozenset({"IntervalBlock"}))
# Most corrections come within so many days.
_UNSETTLED_DAYS = 3
# Whole histories in memory at once.
_WHOLE_AT_ONCE = 10
_KEPT = """
    SELECT t.authorization_id, t.usage_point_id, t.content::text
    FROM unnest(%s::bigint[], %s::bigint[]) w(consent, point),
    LATERAL (SELECT * FROM ocf_tally WHERE usage_point_id = w.point AND authorization_id = w.consent LIMIT 1) t"""
# Of the blocks before each of two days. Any write to one, or to what it means, changes a count or a revision.
_FINGERPRINTS = """
    SELECT old, new FROM unnest(%s::bigint[], %s::int[], %s::int[]) WITH ORDINALITY w(point, old_day, new_day, n),
    LATERAL (
        SELECT coalesce(string_agg(series || old, ',' ORDER BY series), '') AS old,
               coalesce(string_agg(series || new, ',' ORDER BY series), '') AS new
        FROM espi_meterreading m,
        LATERAL (SELECT m.id || ' ' || revision_id || ' ' AS series FROM espi_readingtype
                 WHERE id = m.reading_type_id LIMIT 1) t,
        LATERAL (
            SELECT count(*) FILTER (WHERE day < old_day) || ' ' || sum(revision_id) FILTER (WHERE day < old_day) AS old,
                   count(*) FILTER (WHERE day < new_day) || ' ' || sum(revision_id) FILTER (WHERE day < new_day) AS new
            FROM espi_intervalblock WHERE meter_reading_id = m.id) b
        WHERE m.usage_point_id = w.point) f
    ORDER BY w.n"""
_KEEP = """
    INSERT INTO ocf_tally (authorization_id, usage_point_id, content)
    SELECT * FROM jsonb_to_recordset(%s::jsonb) r("authorization" bigint, point bigint, content jsonb) ORDER BY 1, 2
    ON CONFLICT (usage_point_id, authorization_id) DO UPDATE SET content = excluded.content"""


class Meter(NamedTuple):
    """One usage point, as one consent shows it."""

    selection: Selection
    holding: Holding

    @property
    def key(self) -> tuple[int, int]:
        return self.selection.authorization_id or 0, self.holding.id

    @property
    def view(self) -> str:
        return f"{self.holding.service} {self.holding.windows}"

    @property
    def version(self) -> str:
        return f"{self.view} {self.holding.changed_at and self.holding.changed_at.timestamp()}"


@dataclass
class _Settled:
    """The totals of the blocks before a day."""

    day: int = 0
    fingerprint: str = ""
    totals: Totals = field(default_factory=dict)


class _Recount(NamedTuple):
    meter: Meter
    settled: _Settled
    # For the next such sum.
    next_day: int
    next_fingerprint: str


class _Counted(NamedTuple):
    meter: Meter
    totals: Totals
    settled: _Settled

    def record(self) -> dict[str, Any]:
        authorization_id, point_id = self.meter.key
        content = {
            "version": self.meter.version,
            "totals": totals.dump(self.totals),
            "view": self.meter.view,
            "day": self.settled.day,
            "fingerprint": self.settled.fingerprint,
            "settled": totals.dump(self.settled.totals),
        }
        return {"authorization": authorization_id, "point": point_id, "content": content}


def _blocks(meters: Sequence[Meter], period: Span) -> dict[tuple[int, int], list[Entry]]:
    found = defaultdict(list)
    selections = [replace(each.selection, holdings=[each.holding]) for each in meters]
    for entry in usage.entries([selections], _BLOCKS, Query(period)):
        found[entry.place.authorization_id, entry.place.usage_point_id].append(entry)
    return found


def within(meter: Meter, period: Span) -> Totals:
    """Of the readings that lie wholly in the period."""
    blocks = [entry.content for entry in _blocks([meter], period)[meter.key]]
    clipped = [replace(block, readings=block.readings.clipped([period])) for block in blocks]
    return totals.of_blocks(clipped, meter.holding.service)


def of(meters: Sequence[Meter], *, at: datetime) -> list[Totals]:
    """Of all that each consent shows."""
    keys = [each.key for each in meters]
    rows = sql.rows(_KEPT, *map(sql.integers, zip(*keys, strict=True))) if keys else []
    kept = {(authorization_id, point_id): json.loads(content) for authorization_id, point_id, content in rows}
    fresh = {}
    if stale := [each for each in meters if kept.get(each.key, {}).get("version") != each.version]:
        counted = list(_recounted(_plan(stale, kept, at)))
        sql.rows(_KEEP, json.dumps([each.record() for each in counted]))
        fresh = {each.meter.key: each.totals for each in counted}
    return [fresh[key] if key in fresh else totals.load(kept[key]["totals"]) for key in keys]


def _settled(meter: Meter, content: dict[str, Any] | None) -> _Settled:
    if not content or content["view"] != meter.view:
        return _Settled()
    return _Settled(content["day"], content["fingerprint"], totals.load(content["settled"]))


def _plan(meters: list[Meter], kept: dict[tuple[int, int], Any], at: datetime) -> list[_Recount]:
    """The fingerprints are taken before the readings are read, so that a write in between spoils them."""
    olds = [_settled(each, kept.get(each.key)) for each in meters]
    next_days = [max(old.day, int(at.timestamp()) // DAY - _UNSETTLED_DAYS) for old in olds]
    point_ids = sql.integers(each.holding.id for each in meters)
    fingerprints = sql.rows(_FINGERPRINTS, point_ids, sql.integers(old.day for old in olds), sql.integers(next_days))
    return [
        _Recount(meter, old if old.fingerprint == of_old else _Settled(), next_day, of_next)
        for meter, old, next_day, (of_old, of_next) in zip(meters, olds, next_days, fingerprints, strict=True)
    ]


def _recounted(recounts: list[_Recount]) -> Iterator[_Counted]:
    by_day = defaultdict(list)
    for each in recounts:
        by_day[each.settled.day].append(each)
    for day, theirs in by_day.items():
        # A local day begins less than a day before UTC's.
        period = ((day - 1) * DAY, ALWAYS[1]) if day else ALWAYS
        for some in sql.batched(theirs, len(theirs) if day else _WHOLE_AT_ONCE):
            blocks = _blocks([each.meter for each in some], period)
            yield from (_count(each, blocks[each.meter.key]) for each in some)


def _count(recount: _Recount, entries: list[Entry]) -> _Counted:
    meter = recount.meter
    service = meter.holding.service
    is_whole = not recount.settled.day
    unsettled = entries if is_whole else [each for each in entries if each.place.item >= recount.settled.day]
    older = totals.of_blocks((each.content for each in unsettled if each.place.item < recount.next_day), service)
    newer = totals.of_blocks((each.content for each in unsettled if each.place.item >= recount.next_day), service)
    try:
        settled = _Settled(recount.next_day, recount.next_fingerprint, totals.joined(recount.settled.totals, older))
        whole = totals.joined(settled.totals, newer)
    except totals.Entangled:
        settled = _Settled()
        everything = entries if is_whole else _blocks([meter], ALWAYS)[meter.key]
        whole = totals.of_blocks((each.content for each in everything), service)
    return _Counted(meter, whole, settled)
