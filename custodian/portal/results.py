"""What a past event came to at the customer's own meters."""

from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from django.db.models import QuerySet
from django.http import Http404, HttpResponse
from django.shortcuts import render
from django.utils import formats
from django.utils.translation import gettext as _

from custodian.demand_response.measurement import measuring
from custodian.demand_response.measurement.method import Effect, Reason
from custodian.demand_response.measurement.models import Call, Result
from custodian.demand_response.measurement.totals import kwh
from custodian.portal import baseline_chart
from custodian.portal.accounts import for_customer
from espi import localtime
from espi.models import RetailCustomer
from oauth import wording
from oauth.dates import date_format

_LISTED = 50


class Shown(NamedTuple):
    event_id: str
    program: str
    meter: str
    zone: str
    when: str
    sentence: str
    effect: Effect | None

    @property
    def title(self) -> str:
        return wording.titled(self.program, self.when)

    @property
    def chart(self) -> dict[str, Any] | None:
        return baseline_chart.geometry(self.effect.hours, self.zone) if self.effect else None

    @property
    def days(self) -> list[date]:
        return sorted(map(date.fromisoformat, self.effect.days)) if self.effect else []

    @property
    def factor(self) -> float:
        return float(self.effect.factor) if self.effect else 1


def _amount(wh: int) -> str:
    return formats.number_format(Decimal(f"{kwh(wh).normalize():f}"), force_grouping=True)


def _sentence(effect: Effect) -> str:
    amounts = {"used": _amount(effect.usage_wh), "difference": _amount(abs(effect.reduction_wh))}
    if effect.reduction_wh > 0:
        return _("You used %(used)s kWh during this event, which is %(difference)s kWh less than usual.") % amounts
    if effect.reduction_wh < 0:
        return _("You used %(used)s kWh during this event, which is %(difference)s kWh more than usual.") % amounts
    return _("You used %(used)s kWh during this event, which is the same as usual.") % amounts


def _when(result: Result, zone: str) -> str:
    start = localtime.moment(result.call.spans[0][0], zone)
    end = localtime.moment(result.call.spans[-1][1], zone)
    times = {
        "date": date_format(start, "DATE_FORMAT"),
        "start": date_format(start, "CLOCK_FORMAT"),
        "end_date": date_format(end, "SHORT_MONTH_DAY_FORMAT"),
        "end": date_format(end, "CLOCK_FORMAT"),
    }
    if end.date() == start.date():
        return _("%(date)s, %(start)s to %(end)s") % times
    return _("%(date)s, %(start)s to %(end_date)s, %(end)s") % times


def _shown(results: list[Result], customer: RetailCustomer) -> list[Shown]:
    holdings = measuring.holdings_of([customer.pk])
    shown = []
    for result in results:
        agreement = result.enrolment.agreement
        holding = holdings.get(agreement.pk)
        # After a move that was told late, the figures may rest on another tenant's days until the worker comes by.
        if not holding or not measuring.holds(holding, *result.bounds):
            continue
        effect = result.effect
        shown.append(
            Shown(
                event_id=result.call_id,
                program=result.enrolment.program_name,
                meter=wording.meter(agreement),
                zone=holding.zone,
                when=_when(result, holding.zone),
                sentence=_sentence(effect) if effect else str(Reason(result.reason).label),
                effect=effect,
            )
        )
    return shown


def _results(customer: RetailCustomer) -> QuerySet[Result]:
    results = Result.objects.filter(enrolment__customer=customer, call__in=Call.objects.standing())
    return results.select_related("call", "enrolment__agreement__usage_point").order_by("-call__ends_at", "enrolment")


def latest(customer: RetailCustomer) -> list[Shown]:
    """For `portal/results/list.html`."""
    return _shown(list(_results(customer)[:_LISTED]), customer)


@for_customer
def page(request: Any, customer: RetailCustomer, event_id: str) -> HttpResponse:
    results = _shown(list(_results(customer).filter(call=event_id)), customer)
    if not results:
        raise Http404
    return render(request, "portal/results/event.html", {"results": results})
