"""Which meter stood at which usage point, and when. A usage point with no record has only its reference."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import starmap
from typing import NamedTuple

from django.db.models import Q

from espi import sql
from espi.ingest import wallclock
from espi.models import Installation
from espi.revisions import Writing
from espi.selection import ALWAYS


class Stay(NamedTuple):
    """An Installation, with ends that can be compared."""

    meter: str
    point_id: int
    start: int
    end: int
    meter_index: int = 0
    id: int = 0
    revision_id: int = 0

    def overlaps(self, start: int, end: int) -> bool:
        return max(start, self.start) < min(end, self.end)


def _start(alias: str) -> str:
    return f"coalesce({alias}.installed, {ALWAYS[0]})"


def _lasts(alias: str) -> str:
    """One that was removed as it was installed takes no other meter's place."""
    return f"coalesce({alias}.removed > {alias}.installed, true)"


_STAYS = f"""
    SELECT meter, usage_point_id, {_start("i")}, coalesce("end", {ALWAYS[1]}), meter_index, id, revision_id
    FROM espi_installation i WHERE {{}} ORDER BY 3, 4"""
_OF_METERS = _STAYS.format("meter = ANY(string_to_array(%s, chr(10)))")
_AT_POINTS = _STAYS.format("usage_point_id = ANY(%s::bigint[])")
_IS_LATER = f"({_start('o')}, o.id) > ({_start('i')}, i.id)"
_SETTLE = f"""
    WITH settled AS (
        SELECT i.id,
            CASE WHEN {_lasts("i")} THEN least(
                i.removed,
                (SELECT min({_start("o")}) FROM espi_installation o
                 WHERE o.usage_point_id = i.usage_point_id AND {_lasts("o")} AND {_IS_LATER}),
                (SELECT min({_start("o")}) FROM espi_installation o
                 WHERE o.meter = i.meter AND {_lasts("o")} AND {_IS_LATER}))
            ELSE i.installed END AS "end",
            (SELECT count(*) FROM espi_installation o
             WHERE o.usage_point_id = i.usage_point_id AND o.id <> i.id AND {_lasts("o")} AND NOT {_IS_LATER}) AS place
        FROM espi_installation i WHERE i.usage_point_id = ANY(%s::bigint[]))
    UPDATE espi_installation i SET "end" = s."end", meter_index = s.place, revision_id = %s FROM settled s
    WHERE s.id = i.id AND (i."end", i.meter_index) IS DISTINCT FROM (s."end", s.place)"""
_CLASH = " UNION ALL ".join(
    f"""SELECT i.id, o.id FROM espi_installation i,
        LATERAL (SELECT * FROM espi_installation WHERE {shared} = i.{shared} OFFSET 0) o
        WHERE i.usage_point_id = ANY(%s::bigint[]) AND {_lasts("i")} AND {_lasts("o")} AND {_IS_LATER}
          AND ({_start("o")} = {_start("i")} OR o.installed < i.removed)"""
    for shared in ("usage_point_id", "meter")
)


def of_meters(numbers: Iterable[str]) -> dict[str, list[Stay]]:
    """For those that have any, in order of time."""
    found: dict[str, list[Stay]] = {}
    for batch in sql.batched(numbers, 10_000):
        for stay in starmap(Stay, sql.rows(_OF_METERS, "\n".join(batch))):
            found.setdefault(stay.meter, []).append(stay)
    return found


def at_points(point_ids: Iterable[int]) -> dict[int, list[Stay]]:
    found: dict[int, list[Stay]] = defaultdict(list)
    for stay in starmap(Stay, sql.rows(_AT_POINTS, sql.integers(point_ids))):
        found[stay.point_id].append(stay)
    return found


def settle(point_ids: Iterable[int], write: Writing) -> None:
    """Ends each stay at its removal, or else as the next meter comes or as its own goes elsewhere."""
    sql.rows(_SETTLE, sql.integers(point_ids), write.revision_id)


def first_clash(point_ids: Iterable[int]) -> tuple[Installation, Installation] | None:
    """Two installations that are said to share some time, and a usage point or a meter."""
    wanted = sql.integers(point_ids)
    for earlier_id, later_id in sql.rows(f"{_CLASH} LIMIT 1", wanted, wanted):
        return Installation.objects.get(pk=earlier_id), Installation.objects.get(pk=later_id)
    return None


def follow_zone(point_ids: Sequence[int], zone: str, write: Writing) -> None:
    """Moves each time that was given as a local one to where the zone has it. The points are locked."""
    has_clock = Q(installed_clock__isnull=False) | Q(removed_clock__isnull=False)
    moved = set()
    for each in Installation.objects.filter(has_clock, usage_point__in=point_ids):
        was = (each.installed, each.removed)
        if each.installed_clock is not None:
            each.installed = wallclock.instants(zone, each.installed_clock)[0]
        if each.removed_clock is not None:
            each.removed = wallclock.instants(zone, each.removed_clock)[0]
        if (each.installed, each.removed) != was:
            each.revision_id = write.revision_id
            each.end = each.installed
            each.save()
            moved.add(each.meter)
    if moved:
        settle({stay.point_id for stays in of_meters(moved).values() for stay in stays}, write)
