"""Adding up a meter's readings exactly, in OCF's units, with nothing counted twice."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import StrEnum, auto
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from espi import codes
from espi.codes import Flow, Service, Uom
from espi.localtime import HOUR
from espi.resources import BlockContent
from espi.series import Readings, Span, overlap, union


class Quantity(StrEnum):
    # In Wh.
    ENERGY = auto()
    EXPORT = auto()
    # In kWh.
    GAS = auto()
    # In cubic metres.
    VOLUME = auto()


_KWH_IN_A_JOULE = Fraction(1, 3_600_000)
# The International Table's.
_KWH_IN_A_BTU = Fraction("1055.05585262") * _KWH_IN_A_JOULE
# Each factor is a definition. None leads from a volume to energy, which would take a calorific value.
_VOLUMES: dict[int, tuple[Quantity, Fraction]] = {
    Uom.M3: (Quantity.VOLUME, Fraction(1)),
    Uom.LITRE: (Quantity.VOLUME, Fraction("0.001")),
    Uom.FT3: (Quantity.VOLUME, Fraction("0.028316846592")),
    Uom.GALLON: (Quantity.VOLUME, Fraction("0.003785411784")),
}
_UNITS: dict[int | None, dict[int, tuple[Quantity, Fraction]]] = {
    Service.ELECTRICITY: {Uom.WH: (Quantity.ENERGY, Fraction(1))},
    Service.WATER: _VOLUMES,
    Service.GAS: {
        **_VOLUMES,
        Uom.WH: (Quantity.GAS, Fraction("0.001")),
        Uom.JOULE: (Quantity.GAS, _KWH_IN_A_JOULE),
        Uom.BTU: (Quantity.GAS, _KWH_IN_A_BTU),
        Uom.THERM: (Quantity.GAS, 100_000 * _KWH_IN_A_BTU),
    },
}


class Total(NamedTuple):
    amount: Fraction
    # The time that its readings span.
    start: int
    end: int
    # Of the newest interval that was counted.
    newest_end: int
    newest_duration: int
    newest_amount: Fraction

    @property
    def newest_per_hour(self) -> Fraction:
        return self.newest_amount * Fraction(HOUR, self.newest_duration) if self.newest_duration else Fraction(0)


Totals = dict[str, Total]


class Entangled(Exception):
    """Two runs of readings overlap in time, so their totals cannot simply be added."""


class _Kind(NamedTuple):
    """Series of one kind are parts of a whole, such as circuits, phases or price bands, and so add up.

    Kinds of one quantity tell of the same thing. They sort with the most telling first: whole, and fine.
    """

    quantity: Quantity
    divided_by: tuple[bool, ...]
    interval: int
    factor: Fraction


@lru_cache(maxsize=1024)
def _kind_of(reading_type_items: tuple[tuple[str, int], ...], service: int | None) -> _Kind | None:
    reading_type = dict(reading_type_items)
    unit = _UNITS.get(service, {}).get(reading_type["uom"])
    is_of_service = (codes.service_of(reading_type) or service) == service
    if not (unit and is_of_service and codes.is_summable(reading_type)):
        return None
    quantity, factor = unit
    flow = reading_type["flowDirection"] or Flow.FORWARD
    if flow == Flow.REVERSE and quantity == Quantity.ENERGY:
        quantity = Quantity.EXPORT
    elif flow != Flow.FORWARD:
        return None
    _uom, _flow, _accumulation, *divisions = codes.meaning(reading_type).split(":")
    return _Kind(quantity, tuple(code != "0" for code in divisions), reading_type["intervalLength"], factor)


def _uncounted(readings: Readings, counted: list[Span]) -> Readings:
    """A small overlap is only two clocks that differ."""
    times = enumerate(zip(readings.starts, readings.durations, strict=True))
    return readings.pick(
        [place for place, (start, length) in times if overlap(counted, start, start + length) <= length // 20]
    )


def _exact(parts: Sequence[tuple[int, int]], factor: Fraction) -> Fraction:
    """The sum of values that each come with their power of ten."""
    finest = min(0, *(exponent for _value, exponent in parts))
    digits = sum(value * 10 ** (exponent - finest) for value, exponent in parts)
    return Fraction(digits * factor.numerator, 10**-finest * factor.denominator)


def _total(runs: list[Readings], factor: Fraction) -> Total:
    end = max(run.starts[-1] + run.durations[-1] for run in runs)
    newest = [run for run in runs if run.starts[-1] + run.durations[-1] == end]
    return Total(
        amount=_exact([(sum(run.values), run.exponent) for run in runs], factor),
        start=min(run.starts[0] for run in runs),
        end=end,
        newest_end=end,
        newest_duration=max(run.durations[-1] for run in newest),
        newest_amount=_exact([(run.values[-1], run.exponent) for run in newest], factor),
    )


def _plus(one: Total | None, other: Total) -> Total:
    if not one:
        return other
    newer = other if other.newest_end > one.newest_end else one
    return newer._replace(
        amount=one.amount + other.amount, start=min(one.start, other.start), end=max(one.end, other.end)
    )


def of_blocks(blocks: Iterable[BlockContent], service: int | None) -> Totals:
    by_kind: dict[_Kind, list[Readings]] = defaultdict(list)
    for block in blocks:
        if block.readings and (kind := _kind_of(tuple(block.reading_type.items()), service)):
            by_kind[kind].append(block.readings)
    totals: Totals = {}
    earlier: dict[str, list[Readings]] = defaultdict(list)
    for kind, runs in sorted(by_kind.items()):
        total = _total(runs, kind.factor)
        if rivals := earlier[kind.quantity]:
            counted = union(span for run in rivals for span in run.spans())
            rest = [kept for run in runs if (kept := _uncounted(run, counted))]
            so_far = _plus(totals[kind.quantity], _total(rest, kind.factor)) if rest else totals[kind.quantity]
            total = so_far._replace(start=min(so_far.start, total.start), end=max(so_far.end, total.end))
        totals[kind.quantity] = total
        rivals += runs
    return totals


def joined(earlier: Totals, later: Totals) -> Totals:
    """Of two runs of days, one after the other. Raises Entangled."""
    totals = dict(earlier)
    for quantity, total in later.items():
        if quantity in earlier and earlier[quantity].end > total.start:
            raise Entangled
        totals[quantity] = _plus(earlier.get(quantity), total)
    return totals


def dump(totals: Totals) -> dict[str, list[Any]]:
    """As JSON, which has no fractions."""
    return {
        quantity: [each.as_integer_ratio() if type(each) is Fraction else each for each in total]
        for quantity, total in totals.items()
    }


def load(stored: dict[str, list[Any]]) -> Totals:
    return {
        quantity: Total._make(Fraction(*each) if type(each) is list else each for each in total)
        for quantity, total in stored.items()
    }
