"""The ten-in-ten method. Every step is exact, and each figure is rounded once."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, islice, pairwise
from typing import Any, NamedTuple

from django.db import models
from django.utils.translation import gettext_lazy as _

from custodian.demand_response.measurement.days import Day, Plan
from custodian.demand_response.measurement.use import Use
from espi.series import Span, overlap, union

LEAST_FACTOR = Fraction(4, 5)
MOST_FACTOR = Fraction(6, 5)


class Reason(models.TextChoices):
    """Why a meter has no figure."""

    WAITING = "waiting", _("No readings of electricity used during the event have arrived.")
    GAP = "gap", _("The readings have a gap during the event.")
    GAP_BEFORE = "gap-before", _("The readings have a gap in the hours before the event.")
    COARSE = "coarse", _("The readings are too coarse for the times of the event.")
    FEW_DAYS = "few-days", _("There are too few earlier days to compare with.")
    LONG = "long", _("The event lasted longer than a day.")


class Hour(NamedTuple):
    """An hour of the event, or what is left of one at its end."""

    start: int
    end: int
    baseline_wh: int
    usage_wh: int


class Effect(NamedTuple):
    baseline_wh: int
    usage_wh: int
    reduction_wh: int
    factor: Fraction
    # The dates that the baseline is the mean of, in ISO form, the latest first.
    days: list[str]
    hours: list[Hour]
    # The stretches of time that it was worked out from.
    drawn_from: list[Span]

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"factor": str(self.factor)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Effect":
        effect = cls(**stored)
        return effect._replace(
            factor=Fraction(stored["factor"]),
            hours=[Hour(*each) for each in stored["hours"]],
            drawn_from=[(start, end) for start, end in stored["drawn_from"]],
        )


class _Amounts(NamedTuple):
    day: Day
    lead_up: int
    hours: list[int]


def _total(use: Use, spans: Iterable[Span]) -> int | None:
    total = 0
    for start, end in spans:
        if (amount := use.between(start, end)) is None:
            return None
        total += amount
    return total


def _amounts(use: Use, day: Day) -> _Amounts | None:
    lead_up = _total(use, day.lead_up)
    hours = [amount for hour in day.hours if (amount := _total(use, hour)) is not None]
    return _Amounts(day, lead_up, hours) if lead_up is not None and len(hours) == len(day.hours) else None


def _fault_of(use: Use, event_day: Day) -> Reason:
    spans = [span for hour in event_day.hours for span in hour]
    if not any(overlap(use.covered, *span) for span in spans):
        return Reason.WAITING
    if not all(use.covers(*span) for span in spans):
        return Reason.GAP
    if _total(use, spans) is not None and not all(use.covers(*span) for span in event_day.lead_up):
        return Reason.GAP_BEFORE
    return Reason.COARSE


def without_events(plan: Plan, other_events: Sequence[Span]) -> list[Day]:
    """`other_events` are in order and apart."""
    return [day for day in plan.like_days if not overlap(other_events, *day.extent)] if other_events else plan.like_days


def _usable(use: Use, days: Iterable[Day]) -> Iterator[_Amounts]:
    for day in days:
        if use.covers(*day.extent) and (amounts := _amounts(use, day)):
            yield amounts


def _factor(actual: _Amounts, usual: list[_Amounts]) -> Fraction:
    total = sum(each.lead_up for each in usual)
    if total <= 0:
        return Fraction(1)
    return min(max(Fraction(actual.lead_up * len(usual), total), LEAST_FACTOR), MOST_FACTOR)


def _rounded(amount: int, scale: Fraction) -> int:
    """Halves go up. So wherever use is whole, the reduction is the rounded baseline less use."""
    return (2 * amount * scale.numerator + scale.denominator) // (2 * scale.denominator)


def _shares(amounts: Iterable[int], scale: Fraction) -> list[int]:
    """The running total is what is rounded, so that the hours add up to the whole."""
    totals = (_rounded(each, scale) for each in accumulate(amounts, initial=0))
    return [after - before for before, after in pairwise(totals)]


def effect(use: Use, plan: Plan, other_events: Sequence[Span] = ()) -> Effect | Reason:
    actual = _amounts(use, plan.event_day)
    if not actual:
        return _fault_of(use, plan.event_day)
    usual = list(islice(_usable(use, without_events(plan, other_events)), plan.quota.wanted))
    if len(usual) < plan.quota.least:
        return Reason.FEW_DAYS

    factor = _factor(actual, usual)
    to_wh = Fraction(10) ** use.exponent
    # From a sum over the usual days to their scaled mean.
    to_baseline = to_wh * factor / len(usual)
    sums = [sum(same_hour) for same_hour in zip(*(each.hours for each in usual), strict=True)]
    baselines = _shares(sums, to_baseline)
    usages = _shares(actual.hours, to_wh)
    return Effect(
        baseline_wh=sum(baselines),
        usage_wh=sum(usages),
        reduction_wh=_rounded(1, sum(sums) * to_baseline - sum(actual.hours) * to_wh),
        factor=factor,
        days=[each.day.date.isoformat() for each in usual],
        hours=[
            Hour(parts[0][0], parts[-1][1], baseline, usage)
            for parts, baseline, usage in zip(plan.event_day.hours, baselines, usages, strict=True)
        ],
        drawn_from=union(each.day.extent for each in (actual, *usual)),
    )
