"""What lies ahead for a customer: the events that are called for their meters, and today's prices."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from django.db.models import Q, QuerySet

from custodian.demand_response import programs
from custodian.demand_response.models import Enrolment
from custodian.openadr import drafts, timeline
from custodian.openadr.models import Event, Resource
from espi import localtime

_MOST_EVENTS = 20
_MOST_INTERVALS = 600


class Called(NamedTuple):
    """The next stretch of an event, which may repeat."""

    name: str
    program_name: str
    start: datetime
    end: datetime | None


class Price(NamedTuple):
    start: datetime
    end: datetime
    value: Decimal


class Prices(NamedTuple):
    program_name: str
    is_for_export: bool
    currency: str
    unit: str
    prices: list[Price]

    @property
    def decimals(self) -> int:
        """As many as the finest price has, so that a column of them lines up."""
        return max(2, *(-int(each.value.as_tuple().exponent) for each in self.prices))


def _events(enrolments: Sequence[Enrolment], *, public_too: bool) -> QuerySet[Event]:
    """Those that a VEN would be shown for these enrolments' sake."""
    granted = Resource.objects.only("targets").in_bulk([each.resource_id for each in enrolments if each.resource_id])
    theirs = Q(public=True) if public_too else Q(pk__in=[])
    for each in enrolments:
        targets = granted[each.resource_id].targets if each.resource_id in granted else []
        theirs |= Q(program=each.program_id) & (Q(targets=[]) | Q(targets__overlap=[*each.targets, *targets]))
    return Event.objects.filter(theirs, cancelled=False).select_related("program").order_by("starts_at", "pk")


def coming(enrolments: Sequence[Enrolment], *, at: datetime) -> list[Called]:
    """Those under way too, soonest first."""
    found = []
    for event in _events(enrolments, public_too=False).filter(ends_at__gt=at):
        intervals = timeline.resolve(event.document, created_at=event.created_at, start=at, limit=_MOST_INTERVALS)
        asking = [each for each in intervals if programs.asks_something(each)]
        if asking:
            end = _end_of_first_stretch(asking)
            if end == intervals[-1].end and len(intervals) == _MOST_INTERVALS:
                end = None
            found.append(Called(event.name, event.program.name, asking[0].start, end))
    return sorted(found, key=lambda each: each.start)[:_MOST_EVENTS]


def _end_of_first_stretch(intervals: list[timeline.Interval]) -> datetime | None:
    end = intervals[0].end
    for each in intervals:
        if end is None or each.start > end:
            break
        end = each.end and max(end, each.end)
    return end


def todays_prices(enrolments: Sequence[Enrolment], *, zone: str, at: datetime) -> list[Prices]:
    """Of their programs, and of the public tariffs. Each event is given by itself."""
    today = localtime.moment(int(at.timestamp()), zone).date()
    start = localtime.moment(localtime.midnight(zone, today))
    end = localtime.moment(localtime.midnight(zone, today + timedelta(1)))
    events = _events(enrolments, public_too=True).filter(starts_at__lt=end, ends_at__gt=start)
    return [prices for event in events[:_MOST_EVENTS] for prices in _prices_in(event, start, end)]


def _prices_in(event: Event, start: datetime, end: datetime) -> Iterator[Prices]:
    document = event.document
    intervals = timeline.resolve(document, created_at=event.created_at, start=start, end=end, limit=_MOST_INTERVALS)
    descriptors = [*event.program.document.get("payloadDescriptors", ()), *document.get("payloadDescriptors", ())]
    for kind in drafts.PRICES:
        prices: list[Price] = []
        for each in intervals:
            if each.type != kind or len(each.values) != 1 or type(each.values[0]) not in (int, float):
                continue
            price = Price(max(each.start, start), min(each.end or end, end), Decimal(str(each.values[0])))
            if prices and (prices[-1].end, prices[-1].value) == (price.start, price.value):
                price = price._replace(start=prices.pop().start)
            prices.append(price)
        if prices:
            described = {key: each[key] for each in descriptors if each["payloadType"] == kind for key in each}
            unit = described.get("units", "KWH").replace("KWH", "kWh")
            yield Prices(event.program.name, kind == "EXPORT_PRICE", described.get("currency", ""), unit, prices)
