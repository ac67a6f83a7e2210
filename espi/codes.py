"""The standard's codes, and what a ReadingType's codes mean together."""

import re
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from espi.localtime import DAY

ReadingTypeContent = Mapping[str, int]


class Service(IntEnum):
    ELECTRICITY = 0
    GAS = 1
    WATER = 2


class Flow(IntEnum):
    FORWARD = 1
    NET = 4
    REVERSE = 19


class Quality(IntEnum):
    VALID = 0
    ESTIMATED = 8
    RAW = 14
    VALIDATED = 17


BULK_QUANTITY, DELTA_DATA, INSTANTANEOUS = 1, 4, 12
REGISTERS = frozenset({BULK_QUANTITY, 2, 3, 9, 10})
TEMPERATURE = 46
ESTIMATED = frozenset({8, 9, 10, 11, 12})
MULTIPLIERS = (-12, -9, -6, -3, -2, -1, 0, 1, 2, 3, 6, 9, 12)
_PRICE_BANDS = ("tou", "consumptionTier", "cpp")
MONEY_EXPONENT = -5
CURRENCIES = {"USD": 840, "CAD": 124, "EUR": 978, "GBP": 826, "AUD": 36, "CHF": 756, "CNY": 156, "DKK": 208}
CURRENCIES |= {"JPY": 392, "NOK": 578, "RUB": 643, "SEK": 752, "INR": 356}
# Bills are of unequal length, so all periods of over a week count as this one interval.
BILLING_INTERVAL = 31 * DAY
COMMODITIES: dict[int | None, int] = {Service.ELECTRICITY: 1, Service.GAS: 7, Service.WATER: 9}


class Measure(NamedTuple):
    symbol: str
    kind: int
    service: Service | None
    is_rate: bool = False


MEASURES = {
    72: Measure("Wh", 12, Service.ELECTRICITY),
    71: Measure("VAh", 12, Service.ELECTRICITY),
    73: Measure("VArh", 12, Service.ELECTRICITY),
    38: Measure("W", 37, Service.ELECTRICITY, True),
    61: Measure("VA", 12, Service.ELECTRICITY, True),
    63: Measure("VAr", 12, Service.ELECTRICITY, True),
    29: Measure("V", 54, Service.ELECTRICITY, True),
    5: Measure("A", 4, Service.ELECTRICITY, True),
    169: Measure("therm", 12, Service.GAS),
    132: Measure("Btu", 12, Service.GAS),
    31: Measure("J", 12, Service.GAS),
    42: Measure("m3", 58, None),
    119: Measure("ft3", 58, None),
    128: Measure("gal", 58, Service.WATER),
    134: Measure("L", 58, Service.WATER),
    6: Measure("K", TEMPERATURE, None, True),
}
DEMAND_UNITS = frozenset({38, 61, 63})


class Unit(NamedTuple):
    uom: int
    exponent: int


_UNITS = {measure.symbol.lower(): Unit(uom, 0) for uom, measure in MEASURES.items() if uom not in (5, 6, 29)}
_UNITS |= {f"k{name}": Unit(_UNITS[name].uom, 3) for name in ("wh", "vah", "varh", "w", "va", "var", "gal", "btu", "l")}
_UNITS |= {"mwh": Unit(72, 6), "mw": Unit(38, 6), "mj": Unit(31, 6), "gj": Unit(31, 9), "mmbtu": Unit(132, 6)}
_UNITS |= {"ccf": Unit(119, 2), "hcf": Unit(119, 2), "mcf": Unit(119, 3), "dth": Unit(169, 1)}
_SPELLINGS = {"kilowatthour": "kwh", "watthour": "wh", "megawatthour": "mwh", "kilowatt": "kw", "watt": "w"}
_SPELLINGS |= {"gallon": "gal", "usgal": "gal", "litre": "l", "liter": "l", "thm": "therm", "dekatherm": "dth"}
_SPELLINGS |= {"megawatt": "mw", "megajoule": "mj", "gigajoule": "gj", "kilogallon": "kgal", "decatherm": "dth"}
_SPELLINGS |= {"kiloliter": "kl", "kilolitre": "kl"}
_SPELLINGS |= {"cubicmeter": "m3", "cubicmetre": "m3", "cubicfeet": "ft3", "cubicfoot": "ft3", "cf": "ft3"}


def unit_named(name: str) -> Unit | None:
    word = re.sub(r"[\s.^_*·-]", "", name.lower().replace("³", "3"))
    word = re.sub(r"(?<=watt)hrs?$", "hour", re.sub(r"^([km]?(?:w|var?))(?:hour|hr)s?$", r"\1h", word))
    for spelling in (word, word.removesuffix("s")):
        if found := _UNITS.get(_SPELLINGS.get(spelling, spelling)):
            return found
    return None


def symbol(uom: int) -> str:
    return MEASURES[uom].symbol if uom in MEASURES else f"uom {uom}"


def service_named(name: str) -> Service | None:
    word = name.strip().lower().removeprefix("natural").strip(" _-")
    return {"electric": Service.ELECTRICITY, "power": Service.ELECTRICITY}.get(
        word, Service.__members__.get(word.upper())
    )


def service_name(kind: int | None) -> str:
    return Service(kind).name.capitalize() if kind is not None and kind in COMMODITIES else "Other service"


def service_of(reading_type: ReadingTypeContent) -> Service | None:
    by_commodity = {1: Service.ELECTRICITY, 2: Service.ELECTRICITY, 7: Service.GAS, 8: Service.GAS, 9: Service.WATER}
    measure = MEASURES.get(reading_type.get("uom", 0))
    return by_commodity.get(reading_type.get("commodity", 0), measure.service if measure else None)


def interval_of(seconds: int) -> int:
    """The interval that a reading of this length belongs to: days of 23 and 25 hours are days."""
    if seconds > 8 * DAY:
        return BILLING_INTERVAL
    days = round(seconds / DAY)
    return days * DAY if days and abs(seconds - days * DAY) <= 3600 else seconds


def multiplier_for(exponent: int) -> int:
    """The largest power of ten that the standard names and that is no coarser than this one."""
    return max((each for each in MULTIPLIERS if each <= exponent), default=exponent)


def completed(given: ReadingTypeContent, *, service: int | None) -> dict[str, int]:
    """A ReadingType with the codes that certification asks for and that follow from its unit."""
    measure = MEASURES.get(given["uom"], Measure("", 0, None))
    content = {"kind": measure.kind, "flowDirection": int(Flow.FORWARD), **given}
    content.setdefault("accumulationBehaviour", INSTANTANEOUS if measure.is_rate else DELTA_DATA)
    content.setdefault("commodity", COMMODITIES.get(service, 0))
    if content["commodity"] == 1:
        content.setdefault("phase", 0)
    return content


def is_summable(content: ReadingTypeContent) -> bool:
    """Whether the readings add up to a total, unlike demand and registers."""
    measure = MEASURES.get(content["uom"])
    return content["accumulationBehaviour"] in (0, DELTA_DATA) and not (measure and measure.is_rate)


def meaning(content: ReadingTypeContent) -> str:
    """What a series measures, apart from its interval and scale. Senders differ in the codes left out here."""
    summable = is_summable(content)
    phase, qualifier = content.get("phase", 0), content.get("dataQualifier", 0)
    parts = (
        content["uom"],
        content["flowDirection"] or Flow.FORWARD,
        DELTA_DATA if summable else content["accumulationBehaviour"],
        *(content.get(name, 0) for name in _PRICE_BANDS),
        0 if qualifier == 12 else qualifier,
        0 if phase in (224, 225, 768, 769) else phase,
    )
    return ":".join(str(int(part)) for part in parts)


def quantity(content: ReadingTypeContent) -> str:
    """The meaning that series share if they divide one quantity by time of use, tier or critical peak."""
    return meaning({name: code for name, code in content.items() if name not in _PRICE_BANDS})


def currency_name(code: int) -> str:
    return next((name for name, number in CURRENCIES.items() if number == code), str(code))


def interval_name(seconds: int) -> str:
    if seconds > 8 * DAY:
        return "per bill"
    for length, one, many in ((DAY, "daily", "days"), (3600, "hourly", "hours"), (60, "every minute", "minutes")):
        if seconds and seconds % length == 0:
            return one if seconds == length else f"every {seconds // length} {many}"
    return f"every {seconds} seconds" if seconds else "as read"


def series_name(content: ReadingTypeContent) -> str:
    """A title made only of codes, so that it can hold nothing personal."""
    flows: dict[int, str] = {Flow.REVERSE: "Sent to the grid", Flow.NET: "Net use"}
    what = flows.get(content["flowDirection"], "Use")
    if content["accumulationBehaviour"] in REGISTERS:
        what = f"{what}: register"
    elif content["uom"] in DEMAND_UNITS:
        what = "Demand" if what == "Use" else f"{what}: demand"
    elif not is_summable(content):
        what = "Temperature" if content["kind"] == TEMPERATURE else "Measurement"
    return f"{what} ({symbol(content['uom'])}), {interval_name(content['intervalLength'])}"
