"""The kinds of device and resource that a meter can be shown as."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from custodian.ocf.totals import Quantity, Totals
from espi.codes import Service

ACTUATOR = "oic.if.a"
BASELINE = "oic.if.baseline"
BATCH = "oic.if.b"
LINKS_LIST = "oic.if.ll"
READ_ONLY = "oic.if.r"
SENSOR = "oic.if.s"
_VENDOR = "x.espi-custodian"


class Resource(NamedTuple):
    href: str
    types: tuple[str, ...]
    # The first is its default.
    interfaces: tuple[str, ...]


DEVICE = Resource("oic/d", ("oic.wk.d",), (READ_ONLY, BASELINE))
PLATFORM = Resource("oic/p", ("oic.wk.p",), (READ_ONLY, BASELINE))
PERIOD = Resource("period", ("oic.r.time.period",), (ACTUATOR, BASELINE))
GENERATION = Resource("generation", ("oic.r.energy.generation",), (SENSOR, BASELINE))
CONSUMPTION = "consumption"
USAGE = "usage"
# The collection's member. Only the collection links to it, so that nobody takes it for the running total.
PERIOD_CONSUMPTION = "usage/consumption"
GAS_CONSUMPTION = "oic.r.gas.consumption"
GAS_USAGE = "oic.r.gas.usage"


def number(exact: Fraction) -> int | float:
    # CBOR would write a larger integer with a tag.
    return exact.numerator if exact.denominator == 1 and abs(exact) < 2**63 else float(exact)


def amount(totals: Totals, quantity: Quantity) -> int | float:
    return number(totals[quantity].amount) if quantity in totals else 0


def _electricity(totals: Totals) -> dict[str, Any]:
    power = number(totals[Quantity.ENERGY].newest_per_hour) if Quantity.ENERGY in totals else 0
    return {"energy": amount(totals, Quantity.ENERGY), "power": power}


def _volume(totals: Totals) -> dict[str, Any]:
    return {"volume": amount(totals, Quantity.VOLUME)}


def _gas(totals: Totals) -> dict[str, Any]:
    return {"gas": amount(totals, Quantity.GAS)} | (_volume(totals) if Quantity.VOLUME in totals else {})


class Consumption(NamedTuple):
    """One way to show what a meter has used."""

    type: str
    collection_type: str
    # It takes the first, and shows any others beside it.
    quantities: tuple[Quantity, ...]
    properties: Callable[[Totals], dict[str, Any]]

    def resource(self, href: str) -> Resource:
        return Resource(href, (self.type,), (SENSOR, BASELINE))

    @property
    def collection(self) -> Resource:
        return Resource(USAGE, (self.collection_type,), (LINKS_LIST, BATCH, BASELINE))


class DeviceType(NamedTuple):
    type: str
    name: str
    # The first of these that the meter has readings for.
    consumptions: tuple[Consumption, ...]


DEVICE_TYPES: dict[int | None, DeviceType] = {
    Service.ELECTRICITY: DeviceType(
        "oic.d.electricmeter",
        "Electricity meter",
        (Consumption("oic.r.energy.consumption", "oic.r.energy.usage", (Quantity.ENERGY,), _electricity),),
    ),
    Service.GAS: DeviceType(
        f"{_VENDOR}.d.gasmeter",
        "Gas meter",
        (
            Consumption(GAS_CONSUMPTION, GAS_USAGE, (Quantity.GAS, Quantity.VOLUME), _gas),
            # OCF's resource requires energy, which a meter of volume alone does not tell.
            Consumption(f"{_VENDOR}.gas.consumption", f"{_VENDOR}.gas.usage", (Quantity.VOLUME,), _volume),
        ),
    ),
    Service.WATER: DeviceType(
        f"{_VENDOR}.d.watermeter",
        "Water meter",
        (Consumption(f"{_VENDOR}.water.consumption", f"{_VENDOR}.water.usage", (Quantity.VOLUME,), _volume),),
    ),
}
