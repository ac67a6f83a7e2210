"""A meter's readings summed by hour, day or month of local time, in everyday units."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import Any

from espi import codes, localtime
from espi.codes import Flow
from espi.feeds.usage import BlockContent
from espi.series import Span, overlap, union

# For each uom: the unit that people use, and the power of ten to it. The first that a meter has is shown.
EVERYDAY = {
    72: ("kWh", -3),
    169: ("therms", 0),
    119: ("CCF", -2),
    42: ("m³", 0),
    128: ("gallons", 0),
    134: ("litres", 0),
}
EVERYDAY |= {132: ("MMBtu", -6), 31: ("MJ", -6), 38: ("kW", -3)}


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
    return Decimal(value).scaleb(exponent + shift), unit


def period(view: str, day: date) -> tuple[date, date]:
    if view == "day":
        return day, day + timedelta(1)
    if view == "month":
        return day.replace(day=1), (day.replace(day=28) + timedelta(4)).replace(day=1)
    return date(day.year, 1, 1), date(day.year + 1, 1, 1)


def edges(view: str, day: date, zone: str) -> list[int]:
    first, after = period(view, day)
    if view == "day":
        return [
            *range(localtime.midnight(zone, first), localtime.midnight(zone, after), 3600),
            localtime.midnight(zone, after),
        ]
    days = (first + timedelta(count) for count in range((after - first).days + 1))
    return [localtime.midnight(zone, each) for each in days if view == "month" or each.day == 1]


def _chosen(blocks: list[BlockContent]) -> list[BlockContent]:
    """The blocks of one unit that add up without counting anything twice."""
    summable = [each for each in blocks if codes.is_summable(each.reading_type)]
    uoms = {each.reading_type["uom"] for each in summable}
    uom = next((each for each in EVERYDAY if each in uoms), min(uoms, default=0))
    found = [each for each in summable if each.reading_type["uom"] == uom]
    has_forward = any(each.reading_type["flowDirection"] in (0, Flow.FORWARD) for each in found)
    found = [each for each in found if not (has_forward and each.reading_type["flowDirection"] == Flow.NET)]
    whole = {each.reading_type["flowDirection"] for each in found if not any(_slice_of(each))}
    found = [each for each in found if not (any(_slice_of(each)) and each.reading_type["flowDirection"] in whole)]
    return sorted(found, key=lambda each: each.reading_type["intervalLength"])


def _slice_of(block: BlockContent) -> tuple[Any, ...]:
    return tuple(block.reading_type.get(name) for name in ("tou", "consumptionTier", "cpp"))


def totals(blocks: Iterable[BlockContent], bounds: list[int], windows: list[Span], newest: int) -> Totals:
    """`newest` is where the meter's readings end: what lies after it has not arrived, and is no gap."""
    blocks = list(blocks)
    buckets, chosen, has_longer = [Bucket(*pair) for pair in pairwise(bounds)], _chosen(blocks), False
    covered: dict[tuple[Any, ...], list[Span]] = defaultdict(list)
    for block in chosen:
        readings, flow = block.readings, block.reading_type["flowDirection"]
        earlier = covered[flow == Flow.REVERSE, *_slice_of(block)]
        scale = everyday(1, readings.exponent, block.reading_type["uom"])[0]
        is_new = not overlap(earlier, readings.starts[0], readings.end())
        for start, length, value, (_, quality, *_rest) in readings:
            place = bisect_right(bounds, start + length // 2) - 1
            if not 0 <= place < len(buckets) or not (is_new or overlap(earlier, start, start + length) <= length // 20):
                continue
            bucket = buckets[place]
            if length > 2.5 * (bucket.end - bucket.start):
                has_longer = True
                continue
            name = "sent" if flow == Flow.REVERSE or (flow == Flow.NET and value < 0) else "used"
            setattr(bucket, name, (getattr(bucket, name) or 0) + (abs(value) if name == "sent" else value) * scale)
            bucket.estimated |= bool(
                codes.ESTIMATED.intersection(quality or (block.reading_type.get("defaultQuality"),))
            )
            if flow != Flow.REVERSE:
                bucket.seconds += length if length <= 8 * localtime.DAY else bucket.end - bucket.start
        earlier[:] = union(earlier + readings.spans())
    first = min((each.readings.starts[0] for each in chosen), default=bounds[0])
    for bucket in buckets if not has_longer else ():
        bucket.has_gap = bucket.seconds < overlap(windows, max(bucket.start, first), min(bucket.end, newest))
    demand = [each for each in blocks if each.reading_type["uom"] == 38]
    peak = max((everyday(max(each.readings.values), each.readings.exponent, 38)[0] for each in demand), default=None)
    return Totals(buckets, everyday(0, 0, chosen[0].reading_type["uom"])[1] if chosen else "", has_longer, peak)
