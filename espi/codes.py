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
    # Both directions added up.
    TOTAL = 20


class Quality(IntEnum):
    VALID = 0
    ESTIMATED = 8
    INTERPOLATED = 9
    QUESTIONABLE = 10
    DERIVED = 11
    PROJECTED = 12
    RAW = 14
    VALIDATED = 17
    REVENUE_QUALITY = 19


class Accumulation(IntEnum):
    NONE = 0
    BULK_QUANTITY = 1
    CONTINUOUS_CUMULATIVE = 2
    CUMULATIVE = 3
    DELTA_DATA = 4
    SUMMATION = 9
    TIME_DELAY = 10
    INSTANTANEOUS = 12


class Commodity(IntEnum):
    ELECTRICITY = 1
    ELECTRICITY_PRIMARY = 2
    GAS = 7
    PROPANE = 8
    WATER = 9


class Kind(IntEnum):
    """MeasurementKind."""

    CURRENT = 4
    ENERGY = 12
    POWER = 37
    TEMPERATURE = 46
    VOLTAGE = 54
    VOLUME = 58


class Uom(IntEnum):
    AMPERE = 5
    KELVIN = 6
    VOLT = 29
    JOULE = 31
    W = 38
    M3 = 42
    VA = 61
    VAR = 63
    VAH = 71
    WH = 72
    VARH = 73
    FT3 = 119
    GALLON = 128
    BTU = 132
    LITRE = 134
    THERM = 169


# Whatever goes into a ReadingType is a plain integer.
BULK_QUANTITY = Accumulation.BULK_QUANTITY.value
DELTA_DATA = Accumulation.DELTA_DATA.value
INSTANTANEOUS = Accumulation.INSTANTANEOUS.value
TEMPERATURE = Kind.TEMPERATURE.value
REGISTERS = frozenset(Accumulation) - {Accumulation.NONE, Accumulation.DELTA_DATA, Accumulation.INSTANTANEOUS}
ESTIMATED = frozenset(
    {Quality.ESTIMATED, Quality.INTERPOLATED, Quality.QUESTIONABLE, Quality.DERIVED, Quality.PROJECTED}
)
MULTIPLIERS = (-12, -9, -6, -3, -2, -1, 0, 1, 2, 3, 6, 9, 12)
_PRICE_BANDS = ("tou", "consumptionTier", "cpp")
# In a stored ReadingType, and no element of the standard: the number, from 0, that a meter system gives one of a
# meter's alike channels. Each measures other circuits, so they add up.
CHANNEL = "channel"
MONEY_EXPONENT = -5
CURRENCIES = {"USD": 840, "CAD": 124, "EUR": 978, "GBP": 826, "AUD": 36, "CHF": 756, "CNY": 156, "DKK": 208}
CURRENCIES |= {"JPY": 392, "NOK": 578, "RUB": 643, "SEK": 752, "INR": 356}
# Bills are of unequal length, so all periods of over a week count as this one interval.
BILLING_INTERVAL = 31 * DAY
COMMODITIES: dict[int | None, int] = {service: Commodity[service.name].value for service in Service}
_SERVICES: dict[int, Service] = {
    Commodity.ELECTRICITY: Service.ELECTRICITY,
    Commodity.ELECTRICITY_PRIMARY: Service.ELECTRICITY,
    Commodity.GAS: Service.GAS,
    Commodity.PROPANE: Service.GAS,
    Commodity.WATER: Service.WATER,
}
# The dataQualifier "normal", and the phase codes for all of a service's phases. Each says no more than its absence.
_NORMAL = 12
_ALL_PHASES = (224, 225, 768, 769)


class Measure(NamedTuple):
    symbol: str
    kind: int
    service: Service | None
    is_rate: bool = False


MEASURES: dict[int, Measure] = {
    Uom.WH: Measure("Wh", Kind.ENERGY, Service.ELECTRICITY),
    Uom.VAH: Measure("VAh", Kind.ENERGY, Service.ELECTRICITY),
    Uom.VARH: Measure("VArh", Kind.ENERGY, Service.ELECTRICITY),
    Uom.W: Measure("W", Kind.POWER, Service.ELECTRICITY, is_rate=True),
    Uom.VA: Measure("VA", Kind.ENERGY, Service.ELECTRICITY, is_rate=True),
    Uom.VAR: Measure("VAr", Kind.ENERGY, Service.ELECTRICITY, is_rate=True),
    Uom.VOLT: Measure("V", Kind.VOLTAGE, Service.ELECTRICITY, is_rate=True),
    Uom.AMPERE: Measure("A", Kind.CURRENT, Service.ELECTRICITY, is_rate=True),
    Uom.THERM: Measure("therm", Kind.ENERGY, Service.GAS),
    Uom.BTU: Measure("Btu", Kind.ENERGY, Service.GAS),
    Uom.JOULE: Measure("J", Kind.ENERGY, Service.GAS),
    Uom.M3: Measure("m3", Kind.VOLUME, None),
    Uom.FT3: Measure("ft3", Kind.VOLUME, None),
    Uom.GALLON: Measure("gal", Kind.VOLUME, Service.WATER),
    Uom.LITRE: Measure("L", Kind.VOLUME, Service.WATER),
    Uom.KELVIN: Measure("K", Kind.TEMPERATURE, None, is_rate=True),
}
DEMAND_UNITS = frozenset({Uom.W, Uom.VA, Uom.VAR})


class Unit(NamedTuple):
    uom: int
    exponent: int


# In a table, a lone A, K or V is more likely something else.
_UNITS = {
    measure.symbol.lower(): Unit(int(uom), 0)
    for uom, measure in MEASURES.items()
    if uom not in (Uom.AMPERE, Uom.KELVIN, Uom.VOLT)
}
_MULTIPLES = {f"k{name}": (name, 3) for name in ("wh", "vah", "varh", "w", "va", "var", "gal", "btu", "l")}
_MULTIPLES |= {"mwh": ("wh", 6), "mw": ("w", 6), "mj": ("j", 6), "gj": ("j", 9), "mmbtu": ("btu", 6)}
_MULTIPLES |= {"ccf": ("ft3", 2), "hcf": ("ft3", 2), "mcf": ("ft3", 3), "dth": ("therm", 1)}
_UNITS |= {name: Unit(_UNITS[base].uom, exponent) for name, (base, exponent) in _MULTIPLES.items()}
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
    return Service.ELECTRICITY if word in ("electric", "power") else Service.__members__.get(word.upper())


def service_name(kind: int | None) -> str:
    return Service(kind).name.capitalize() if kind is not None and kind in COMMODITIES else "Other service"


def service_of(reading_type: ReadingTypeContent) -> Service | None:
    measure = MEASURES.get(reading_type.get("uom", 0))
    return _SERVICES.get(reading_type.get("commodity", 0), measure.service if measure else None)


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
    content = {"kind": int(measure.kind), "flowDirection": int(Flow.FORWARD), **given}
    content.setdefault("accumulationBehaviour", INSTANTANEOUS if measure.is_rate else DELTA_DATA)
    content.setdefault("commodity", COMMODITIES.get(service, 0))
    if content["commodity"] == Commodity.ELECTRICITY:
        content.setdefault("phase", 0)
    return content


def is_summable(content: ReadingTypeContent) -> bool:
    """Whether the readings add up to a total, unlike demand and registers."""
    measure = MEASURES.get(content["uom"])
    return content["accumulationBehaviour"] in (Accumulation.NONE, DELTA_DATA) and not (measure and measure.is_rate)


def meaning(content: ReadingTypeContent) -> str:
    """What a series measures, apart from its interval and scale. Senders differ in the codes left out here."""
    summable = is_summable(content)
    phase = content.get("phase", 0)
    qualifier = content.get("dataQualifier", 0)
    parts = (
        content["uom"],
        content["flowDirection"] or Flow.FORWARD,
        DELTA_DATA if summable else content["accumulationBehaviour"],
        *(content.get(name, 0) for name in _PRICE_BANDS),
        0 if qualifier == _NORMAL else qualifier,
        0 if phase in _ALL_PHASES else phase,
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
    flows: dict[int, str] = {Flow.REVERSE: "Sent to the grid", Flow.NET: "Net use", Flow.TOTAL: "Both directions"}
    what = flows.get(content["flowDirection"], "Use")
    if content["accumulationBehaviour"] in REGISTERS:
        what = f"{what}: register"
    elif content["uom"] in DEMAND_UNITS:
        what = "Demand" if what == "Use" else f"{what}: demand"
    elif not is_summable(content):
        what = "Temperature" if content["kind"] == TEMPERATURE else "Measurement"
    if content.get(CHANNEL):
        what = f"{what}, channel {content[CHANNEL] + 1}"
    return f"{what} ({symbol(content['uom'])}), {interval_name(content['intervalLength'])}"
