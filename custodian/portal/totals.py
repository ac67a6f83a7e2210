"""A meter's readings summed by hour, day or month of local time, in everyday units."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import Any

from django.utils.translation import gettext_lazy as _

from espi import codes, localtime
from espi.codes import Flow, Uom
from espi.feeds.usage import BlockContent
from espi.series import Reading, Span, overlap, union

# For each uom: the unit that people use, and the power of ten to it. The first that a meter has is shown.
EVERYDAY: dict[int, tuple[str, int]] = {
    Uom.WH: ("kWh", -3),
    Uom.THERM: ("therms", 0),
    Uom.FT3: ("CCF", -2),
    Uom.M3: ("m³", 0),
    Uom.GALLON: ("gallons", 0),
    Uom.LITRE: ("litres", 0),
    Uom.BTU: ("MMBtu", -6),
    Uom.JOULE: ("MJ", -6),
    Uom.W: ("kW", -3),
}
# The units that are words. A symbol is the same in every language.
_WORDS = {"therms": _("therms"), "gallons": _("gallons"), "litres": _("litres")}
# A series that names no direction is of use.
_USED = (0, Flow.FORWARD)
_OF_BOTH_WAYS = (Flow.NET, Flow.TOTAL)
# A reading this many times as long as a bar is left out of the chart.
_TOO_LONG = 2.5
# One that is longer than this is a bill's, and stands for its whole bar.
_LONGEST_INTERVAL = 8 * localtime.DAY


@dataclass
class Bucket:
    start: int
    end: int
    used: Decimal | None = None
    sent: Decimal | None = None
    estimated: bool = False
    seconds: int = 0
    has_gap: bool = False


@dataclass
class Totals:
    buckets: list[Bucket]
    unit: str
    # Some readings are longer than a bucket, and were left out.
    has_longer: bool
    peak_kilowatts: Decimal | None

    def total(self, name: str) -> Decimal | None:
        found = [value for bucket in self.buckets if (value := getattr(bucket, name)) is not None]
        return sum(found, Decimal()) if found else None


def everyday(value: int, exponent: int, uom: int) -> tuple[Decimal, str]:
    unit, shift = EVERYDAY.get(uom, (codes.symbol(uom), 0))
    return Decimal(value).scaleb(exponent + shift), str(_WORDS.get(unit, unit))


def period(view: str, day: date) -> tuple[date, date]:
    if view == "day":
        return day, day + timedelta(1)
    if view == "month":
        return day.replace(day=1), (day.replace(day=28) + timedelta(4)).replace(day=1)
    return date(day.year, 1, 1), date(day.year + 1, 1, 1)


def edges(view: str, day: date, zone: str) -> list[int]:
    first, after = period(view, day)
    if view == "day":
        end = localtime.midnight(zone, after)
        return [*range(localtime.midnight(zone, first), end, 3600), end]
    days = (first + timedelta(count) for count in range((after - first).days + 1))
    return [localtime.midnight(zone, each) for each in days if view == "month" or each.day == 1]


def _chosen(blocks: list[BlockContent]) -> list[BlockContent]:
    """The blocks of one unit that add up without counting anything twice."""
    summable = [each for each in blocks if codes.is_summable(each.reading_type)]
    uoms = {each.reading_type["uom"] for each in summable}
    uom = next((each for each in EVERYDAY if each in uoms), min(uoms, default=0))
    found = [each for each in summable if each.reading_type["uom"] == uom]
    has_forward = any(each.reading_type["flowDirection"] in _USED for each in found)
    found = [each for each in found if not (has_forward and each.reading_type["flowDirection"] in _OF_BOTH_WAYS)]
    whole = {each.reading_type["flowDirection"] for each in found if not any(_slice_of(each))}
    found = [each for each in found if not (any(_slice_of(each)) and each.reading_type["flowDirection"] in whole)]
    return sorted(found, key=lambda each: each.reading_type["intervalLength"])


def _slice_of(block: BlockContent) -> tuple[Any, ...]:
    return tuple(block.reading_type.get(name) for name in ("tou", "consumptionTier", "cpp"))


def _add(bucket: Bucket, reading: Reading, reading_type: codes.ReadingTypeContent, scale: Decimal) -> None:
    flow = reading_type["flowDirection"]
    if flow == Flow.REVERSE or (flow == Flow.NET and reading.value < 0):
        bucket.sent = (bucket.sent or 0) + abs(reading.value) * scale
    else:
        bucket.used = (bucket.used or 0) + reading.value * scale
    bucket.estimated |= is_estimated(reading, reading_type)
    if flow != Flow.REVERSE:
        bucket.seconds += reading.duration if reading.duration <= _LONGEST_INTERVAL else bucket.end - bucket.start


def is_estimated(reading: Reading, reading_type: codes.ReadingTypeContent) -> bool:
    _cost, quality, *_others = reading.details
    return bool(codes.ESTIMATED.intersection(quality or (reading_type.get("defaultQuality"),)))


def _peak_kilowatts(blocks: list[BlockContent]) -> Decimal | None:
    demand = (each.readings for each in blocks if each.reading_type["uom"] == Uom.W)
    return max((everyday(max(each.values), each.exponent, Uom.W)[0] for each in demand), default=None)


def totals(blocks: Iterable[BlockContent], bounds: list[int], windows: list[Span], newest: int) -> Totals:
    """`newest` is where the meter's readings end: what lies after it has not arrived, and is no gap."""
    blocks = list(blocks)
    chosen = _chosen(blocks)
    buckets = [Bucket(start, end) for start, end in pairwise(bounds)]
    has_longer = False
    covered: dict[tuple[Any, ...], list[Span]] = defaultdict(list)
    for block in chosen:
        readings = block.readings
        is_export = block.reading_type["flowDirection"] == Flow.REVERSE
        counted = covered[is_export, block.reading_type.get(codes.CHANNEL, 0), *_slice_of(block)]
        scale, _unit = everyday(1, readings.exponent, block.reading_type["uom"])
        may_repeat = overlap(counted, readings.starts[0], readings.end())
        for reading in readings:
            place = bisect_right(bounds, reading.start + reading.duration // 2) - 1
            if not 0 <= place < len(buckets):
                continue
            # A finer series has told of this time already.
            if (
                may_repeat
                and overlap(counted, reading.start, reading.start + reading.duration) > reading.duration // 20
            ):
                continue
            bucket = buckets[place]
            if reading.duration > _TOO_LONG * (bucket.end - bucket.start):
                has_longer = True
            else:
                _add(bucket, reading, block.reading_type, scale)
        counted[:] = union(counted + readings.spans())
    if not has_longer:
        first = min((each.readings.starts[0] for each in chosen), default=bounds[0])
        for bucket in buckets:
            bucket.has_gap = bucket.seconds < overlap(windows, max(bucket.start, first), min(bucket.end, newest))
    unit = everyday(0, 0, chosen[0].reading_type["uom"])[1] if chosen else ""
    return Totals(buckets, unit, has_longer, _peak_kilowatts(blocks))
