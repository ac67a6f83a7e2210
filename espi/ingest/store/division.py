"""Dividing a series' readings among the stays of meters."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from espi import codes
from espi.ingest.spool import Spool
from espi.ingest.store.installations import Stay
from espi.ingest.values import Costs, Part, Series
from espi.series import Readings, union


@dataclass(slots=True)
class Division:
    shares: dict[Stay, Readings] = field(default_factory=dict)
    # Those from when the meter stood nowhere, or that span its time at two usage points.
    strays: Readings = field(default_factory=Readings)
    shortened: int = 0


def is_register(reading_type: codes.ReadingTypeContent) -> bool:
    return reading_type.get("accumulationBehaviour") in codes.REGISTERS


def by_meter(readings: Readings, stays: Sequence[Stay]) -> Division:
    """For one meter's readings, and its own stays.

    In the interval of an exchange each meter counts only its own time, so such a reading is shortened to that.
    """
    first, last = min(readings.starts), readings.end()
    for stay in stays:
        if stay.start <= first and last < stay.end:
            return Division({stay: readings})
    places: dict[Stay | None, list[int]] = defaultdict(list)
    for place, (start, duration) in enumerate(zip(readings.starts, readings.durations, strict=True)):
        places[_stay_of(start, duration, stays)].append(place)
    division = Division(strays=readings.pick(places.get(None, [])))
    for stay in filter(None, places):
        division.shares[stay] = share = readings.pick(places[stay])
        division.shortened += _shorten(share, stay)
    return division


def _stay_of(start: int, duration: int, stays: Sequence[Stay]) -> Stay | None:
    if not duration:
        # A register's last reading is taken as its meter is removed.
        return next((each for each in reversed(stays) if each.start <= start <= each.end > each.start), None)
    fits = [each for each in stays if each.overlaps(start, start + duration)]
    if len({each.point_id for each in fits}) != 1:
        return None
    return fits[0]._replace(end=fits[-1].end)


def _shorten(readings: Readings, stay: Stay) -> int:
    count = 0
    for place, (start, duration) in enumerate(zip(readings.starts, readings.durations, strict=True)):
        if start < stay.start or start + duration > stay.end:
            readings.starts[place] = max(start, stay.start)
            readings.durations[place] = min(start + duration, stay.end) - readings.starts[place]
            count += 1
    return count


def by_usage_point(readings: Readings, stays: Sequence[Stay]) -> dict[Stay, Readings]:
    """For one usage point's readings and stays. Each goes with the last meter that came, or else with the first."""
    lasting = [each for each in stays if each.start < each.end] or stays
    starts = [each.start for each in lasting]
    places: dict[Stay, list[int]] = defaultdict(list)
    for place, start in enumerate(readings.starts):
        places[lasting[max(bisect_right(starts, start) - 1, 0)]].append(place)
    return {stay: readings.pick(some) for stay, some in places.items()}


def add(series: Series, interval: int, readings: Readings, spool: Spool) -> None:
    """Unlike `Series.add`, this keeps a shortened reading with the others of its interval."""
    spans = readings.spans()
    part = series.parts.setdefault(interval, Part())
    part.chunks.append(spool.put(readings, (spans[0][0], spans[-1][1])))
    part.spans = union(part.spans + spans)
    part.costs = max(part.costs, Costs.of(readings.details.get("cost", [])))
