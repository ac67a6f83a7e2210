"""Made-up meters. A day's readings depend only on the meter and the date, so any day can be made again."""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from espi import codes, localtime, revisions
from espi.codes import Commodity, Flow, Quality, Service, Uom
from espi.ingest.options import Options
from espi.ingest.report import Report
from espi.ingest.spool import Spool
from espi.ingest.store import parcels
from espi.ingest.values import Parcel, Point, Series, Summary
from espi.models import RetailCustomer
from espi.series import Readings

# From the hour of the day, the day, the day's weather from 0 to 1, and chance: a value for each series.
Model = Callable[[float, date, float, random.Random], tuple[float, ...]]
# The solar home halves its use then on Wednesdays, so that an event has something to show.
PEAK_HOURS = (17, 20)
SHEDDING_WEEKDAY = 2
_DAY = 86400
_DOLLARS = codes.CURRENCIES["USD"]
_VALID = (Quality.VALID.value,)
ESTIMATED = (Quality.ESTIMATED.value,)
# Of ESPI's PhaseCodeKind and ItemKind.
_SPLIT_PHASE = 769
_GENERATION_FEE = 1
_DELIVERY_FEE = 2
_GENERATION_CREDIT = 4

_ENERGY = {"uom": Uom.WH.value, "commodity": Commodity.ELECTRICITY.value, "phase": _SPLIT_PHASE, "currency": _DOLLARS}
_EXPORT = _ENERGY | {"flowDirection": int(Flow.REVERSE)}
_DEMAND = _ENERGY | {"uom": Uom.W.value}
_GAS = {"uom": Uom.THERM.value, "powerOfTenMultiplier": -3, "currency": _DOLLARS}
_WATER = {"uom": Uom.GALLON.value, "currency": _DOLLARS}


@lru_cache(maxsize=1)
def _winter(day: date) -> float:
    """From 1 in the middle of January to -1 in July."""
    return math.cos((day.timetuple().tm_yday - 15) / 365 * 2 * math.pi)


@lru_cache(maxsize=2048)
def _peak(hour: float, at: float, width: float) -> float:
    return math.exp(-(((hour - at) / width) ** 2))


def _home(hour: float, day: date, weather: float, chance: random.Random) -> tuple[float, ...]:
    cooling = max(-_winter(day), 0) * weather * 1800 * _peak(hour, 17, 4)
    watts = 280 + 700 * _peak(hour, 7.5, 1.2) + 1300 * _peak(hour, 19, 2.2) + cooling + 120 * max(_winter(day), 0)
    return (watts * chance.uniform(0.7, 1.3) / 4,)


def _solar_home(hour: float, day: date, weather: float, chance: random.Random) -> tuple[float, ...]:
    sun = max(math.cos(min(abs(hour - 12.7) / (6 - 1.4 * _winter(day)), 1) * math.pi / 2), 0) ** 1.5
    sheds = day.weekday() == SHEDDING_WEEKDAY and PEAK_HOURS[0] <= hour < PEAK_HOURS[1]
    used = _home(hour, day, weather, chance)[0] * (0.5 if sheds else 1)
    net = used - sun * (1000 - 250 * _winter(day)) * (0.25 + 0.75 * weather)
    return max(net, 0), max(-net, 0)


def _bakery(hour: float, day: date, weather: float, chance: random.Random) -> tuple[float, ...]:
    ovens = 0 if day.weekday() == 0 else 16000 * _peak(hour, 5.5, 2) + 7000 * _peak(hour, 12, 4)
    watts = (2600 + ovens) * chance.uniform(0.9, 1.1)
    return watts / 4, watts * chance.uniform(1.02, 1.2)


def _gas(hour: float, day: date, weather: float, chance: random.Random) -> tuple[float, ...]:
    return ((450 + max(_winter(day) + 0.3, 0) * 3600 * (1.3 - 0.6 * weather)) * chance.uniform(0.9, 1.1),)


def _water(hour: float, day: date, weather: float, chance: random.Random) -> tuple[float, ...]:
    garden = max(-_winter(day), 0) * weather * 30 * _peak(hour, 6, 1)
    return ((24 * _peak(hour, 7, 1.3) + 18 * _peak(hour, 19.5, 2) + garden) * chance.uniform(0.4, 1.6),)


@dataclass(frozen=True)
class Meter:
    service: Service
    interval: int
    reading_types: tuple[dict[str, int], ...]
    model: Model
    # Hundred-thousandths of a dollar for each unit of the first series.
    price: int
    # Every so many days has estimates, and the day after them a gap.
    trouble_every: int = 0
    # Its newest day is an estimate, which the next day corrects.
    is_late: bool = False


HOME = Meter(Service.ELECTRICITY, 900, (_ENERGY,), _home, price=15)
LATE_HOME = Meter(Service.ELECTRICITY, 900, (_ENERGY,), _home, price=15, is_late=True)
SOLAR = Meter(Service.ELECTRICITY, 900, (_ENERGY, _EXPORT), _solar_home, price=15)
BAKERY = Meter(Service.ELECTRICITY, 900, (_ENERGY, _DEMAND), _bakery, price=12, trouble_every=17)
GAS = Meter(Service.GAS, _DAY, (_GAS,), _gas, price=110)
WATER = Meter(Service.WATER, 3600, (_WATER,), _water, price=900, trouble_every=13)


def _day(meter: Meter, reference: str, zone: str, day: date, is_newest: bool) -> list[Readings]:
    """The day's readings of each series."""
    chance = random.Random(f"{reference} {day}")
    weather = chance.random() ** 0.6
    begins, ends = localtime.midnight(zone, day), localtime.midnight(zone, day + timedelta(1))
    length = ends - begins if meter.interval == _DAY else meter.interval
    starts = list(range(begins, ends, length))
    count = len(starts)
    rows = [meter.model((start - begins) / 3600, day, weather, chance) for start in starts]

    days_since_trouble = day.toordinal() % meter.trouble_every if meter.trouble_every else None
    is_estimated = days_since_trouble == 0 or (meter.is_late and is_newest)
    has_gap = days_since_trouble == 1
    found = []
    for column in zip(*rows, strict=True):
        readings = Readings(starts, [length] * count, [round(value) for value in column])
        if is_estimated:
            readings.values = [sum(readings.values) // count] * count
            readings.details["quality"] = [ESTIMATED] * count
        elif meter.is_late:
            readings.details["quality"] = [_VALID] * count
        found.append(readings[: count * 2 // 3] if has_gap else readings)
    found[0].details["cost"] = [value * meter.price for value in found[0].values]
    return found


class _Charge(NamedTuple):
    note: str
    kind: int
    amount: int


def _bill(meter: Meter, months: list[Readings], start: int, end: int) -> dict[str, Any]:
    """`months` holds the month's readings of each series."""

    def measured(place: int, value: int) -> dict[str, int]:
        described = meter.reading_types[place]
        return {
            "powerOfTenMultiplier": described.get("powerOfTenMultiplier", 0),
            "timeStamp": end,
            "uom": described["uom"],
            "value": value,
        }

    used = sum(months[0].values)
    demand = {}
    charges = [
        _Charge("Supply and delivery", _GENERATION_FEE, used * meter.price),
        _Charge("Customer charge", _DELIVERY_FEE, 1_200_000),
    ]
    if meter is SOLAR:
        exported = sum(months[1].values)
        charges.append(_Charge("Credit for energy sent to the grid", _GENERATION_CREDIT, -exported * 6))
    if meter is BAKERY:
        peak = max(months[1].values)
        demand = {"peakDemand": measured(1, peak)}
        charges.append(_Charge("Demand charge", _DELIVERY_FEE, peak * 900))
    items: list[dict[str, Any]] = [
        {"note": charge.note, "itemKind": charge.kind, "amount": round(charge.amount, -3)} for charge in charges
    ]
    return demand | {
        "billingPeriod": {"start": start, "duration": end - start},
        "billLastPeriod": sum(item["amount"] for item in items),
        "costAdditionalLastPeriod": sum(item["amount"] for item in items[1:]),
        "costAdditionalDetailLastPeriod": items,
        "currency": _DOLLARS,
        "overallConsumptionLastPeriod": measured(0, used),
        "qualityOfReading": Quality.REVENUE_QUALITY.value,
        "statusTimeStamp": end,
    }


def _months(first: date, until: date) -> Iterator[list[date]]:
    days = [first + timedelta(count) for count in range((until - first).days)]
    for month in dict.fromkeys((day.year, day.month) for day in days):
        yield [day for day in days if (day.year, day.month) == month]


def store(customer: RetailCustomer, meter: Meter, reference: str, zone: str, *, first: date, until: date) -> None:
    """Imports the days from `first` up to `until`, with a bill for each whole month among them."""
    point = Point(reference, service=meter.service, zone=zone, series=[Series(each) for each in meter.reading_types])
    with Spool() as spool, revisions.writing() as write:
        for days in _months(first, until):
            made = [_day(meter, reference, zone, day, day + timedelta(1) == until) for day in days]
            months = [Readings.joined(list(column)) for column in zip(*made, strict=True)]
            after = days[-1] + timedelta(1)
            if days[0].day == 1 and after.day == 1:
                period = (localtime.midnight(zone, days[0]), localtime.midnight(zone, after))
                point.summaries.append(Summary("UsageSummary", _bill(meter, months, *period)))
            for series, readings in zip(point.series, months, strict=True):
                readings.exponent = series.reading_type.get("powerOfTenMultiplier", 0)
                series.add(readings, spool)
        parcels.store(Parcel([point]), Options(customer=customer.public_id), spool, write, Report())
