"""An event's total by the utility's meters, with each VEN's claim beside it: for its page, and as CSV."""

import csv
from decimal import Decimal
from typing import Any, NamedTuple

from django.conf import settings
from django.core.paginator import Paginator
from django.http import HttpResponse
from django.utils.translation import gettext as _

from custodian.demand_response.measurement import totals
from custodian.demand_response.measurement.claims import Claim
from custodian.demand_response.measurement.models import Call
from custodian.demand_response.measurement.totals import Sum, Totals, kwh
from custodian.openadr.models import Client, Event
from custodian.portal import baseline_chart
from espi import localtime
from espi.feeds.exports import as_text

_VENS_ON_A_PAGE = 25
_MEASURED = ("baseline_kwh", "usage_kwh", "reduction_kwh")
_CLAIMED = tuple(f"claimed_{name}" for name in _MEASURED)
_COLUMNS = ("row", "ven", "client_id", "start", "end", "meters", "meters_without_figure", *_MEASURED, *_CLAIMED)


class Row(NamedTuple):
    name: str
    client_id: str
    meters: Sum
    claim: Claim


def call_of(event: Event) -> Call | None:
    return Call.objects.standing().filter(pk=event.pk).first()


def _rows(found: Totals) -> list[Row]:
    """Those with the most meters first."""
    names = dict(Client.objects.filter(pk__in=found.vens).values_list("pk", "application__name"))
    rows = [
        Row(names.get(client_id, client_id) or _("No VEN"), client_id, each.meters, each.claim)
        for client_id, each in found.vens.items()
    ]
    return sorted(rows, key=lambda row: (-row.meters.count, row.name, row.client_id))


def shown(event: Event, *, page: str | None) -> dict[str, Any] | None:
    """For `staff/openadr/savings.html`. None unless the event has ended, and was for some meter."""
    call = call_of(event)
    if not call or not call.results.exists():
        return None
    found = totals.of(call)
    return {
        "totals": found,
        "chart": baseline_chart.geometry(found.hours, settings.CUSTODIAN_TIME_ZONE) if found.hours else None,
        "vens": Paginator(_rows(found), _VENS_ON_A_PAGE).get_page(page),
    }


def _period(start: int, end: int) -> dict[str, str]:
    zone = settings.CUSTODIAN_TIME_ZONE
    return {"start": localtime.moment(start, zone).isoformat(), "end": localtime.moment(end, zone).isoformat()}


def _amounts(columns: tuple[str, ...], amounts: tuple[Decimal | None, ...]) -> dict[str, str]:
    return {column: f"{amount:f}" for column, amount in zip(columns, amounts, strict=True) if amount is not None}


def _of_meters(meters: Sum) -> dict[str, Any]:
    counts = {"meters": meters.measured, "meters_without_figure": meters.unmeasured}
    return counts | _amounts(_MEASURED, (meters.baseline, meters.usage, meters.reduction))


def as_csv(call: Call) -> HttpResponse:
    found = totals.of(call)
    response = HttpResponse(content_type="text/csv; charset=utf-8")
    response["Content-Disposition"] = f'attachment; filename="event-{call.pk}.csv"'
    writer = csv.DictWriter(response, _COLUMNS)
    writer.writeheader()
    whole_event = _period(call.spans[0][0], call.spans[-1][1])
    writer.writerow({"row": "total"} | whole_event | _of_meters(found.whole))
    for hour in found.hours:
        amounts = (kwh(hour.baseline_wh), kwh(hour.usage_wh), kwh(hour.baseline_wh - hour.usage_wh))
        writer.writerow({"row": "hour"} | _period(hour.start, hour.end) | _amounts(_MEASURED, amounts))
    for row in _rows(found):
        who = {"row": "ven", "ven": as_text(row.name), "client_id": as_text(row.client_id)}
        writer.writerow(who | whole_event | _of_meters(row.meters) | _amounts(_CLAIMED, row.claim))
    return response
