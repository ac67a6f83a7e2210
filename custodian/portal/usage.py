"""My usage."""

from dataclasses import replace
from datetime import date, timedelta
from typing import Any, NamedTuple

from django.http import Http404, HttpResponseBase
from django.shortcuts import render
from django.utils.text import capfirst
from django.utils.translation import gettext_lazy as _

from custodian.portal import chart, totals
from custodian.portal.accounts import for_customer
from custodian.portal.bills import bill_of
from espi import localtime, selection, sql
from espi.feeds import usage
from espi.models import RetailCustomer
from espi.resources import Entry, Focus
from espi.selection import Holding, Query, Selection
from oauth import wording
from oauth.dates import date_format

_BILLS_SHOWN = 12
_FOREVER = 2**40


class View(NamedTuple):
    label: Any
    # The longest interval that it can show, in seconds.
    longest: int
    heading_format: str
    row_format: str
    axis_format: str
    bars_per_label: int


VIEWS = {
    "day": View(_("Day"), 7200, "DAY_HEADING_FORMAT", "HOUR_ROW_FORMAT", "HOUR_AXIS_FORMAT", bars_per_label=4),
    "month": View(_("Month"), localtime.DAY, "YEAR_MONTH_FORMAT", "DAY_ROW_FORMAT", "j", bars_per_label=5),
    "year": View(_("Year"), _FOREVER, "Y", "F", "MONTH_AXIS_FORMAT", bars_per_label=2),
}
_EXTENT = """
    SELECT min(first.start), max(last."end"), min(m.interval) FROM espi_meterreading m,
    LATERAL (SELECT start FROM espi_intervalblock WHERE meter_reading_id = m.id AND "end" > %s
             ORDER BY day LIMIT 1) first,
    LATERAL (SELECT "end" FROM espi_intervalblock WHERE meter_reading_id = m.id AND start < %s
             ORDER BY day DESC LIMIT 1) last
    WHERE m.usage_point_id = %s"""


def _entries(held: Selection, holding: Holding, resource: str, query: Query) -> list[Entry]:
    return list(usage.entries([[replace(held, holdings=[holding])]], Focus(frozenset({resource})), query))


def _chosen_view(request: Any, offered: list[str]) -> str:
    if request.GET.get("view") in offered:
        return request.GET["view"]
    return "month" if "month" in offered else "year"


def _chosen_day(request: Any, earliest: date, latest: date) -> date:
    try:
        return min(max(date.fromisoformat(request.GET.get("date", "")), earliest), latest)
    except ValueError:
        return latest


def _drawn(buckets: list[totals.Bucket], view: str, zone: str) -> dict[str, Any]:
    style = VIEWS[view]
    moments = [localtime.moment(bucket.start, zone) for bucket in buckets]
    labels = [
        date_format(at, style.axis_format).replace(".", "") if place % style.bars_per_label == 0 else ""
        for place, at in enumerate(moments)
    ]
    drawn = chart.geometry(buckets, labels)
    for bar, at in zip(drawn["bars"], moments, strict=True):
        bar["date"] = at.date().isoformat()
        bar["name"] = date_format(at, style.row_format)
        if view == "day":
            # Django's own format leaves the zone out of the repeated hour, which needs it most.
            bar["name"] += f" {at.tzname()}"
    return drawn


def _chart(request: Any, held: Selection, holding: Holding) -> dict[str, Any]:
    moved_in, moved_out = holding.extent
    [(oldest, newest, interval)] = sql.rows(_EXTENT, moved_in, moved_out, holding.id)
    if oldest is None or not holding.windows or newest <= moved_in or oldest >= moved_out:
        return {}
    oldest = max(oldest, moved_in)
    newest = min(newest, moved_out)
    earliest = localtime.moment(oldest, holding.zone).date()
    latest = localtime.moment(newest - 1, holding.zone).date()
    views = [name for name, each in VIEWS.items() if interval <= each.longest]
    view = _chosen_view(request, views)
    day = _chosen_day(request, earliest, latest)
    first, after = totals.period(view, day)
    bounds = totals.edges(view, day, holding.zone)
    blocks = (entry.content for entry in _entries(held, holding, "IntervalBlock", Query((bounds[0], bounds[-1]))))
    summed = totals.totals(blocks, bounds, holding.windows, newest)
    return {
        "chart": _drawn(summed.buckets, view, holding.zone),
        "totals": summed,
        "used": summed.total("used"),
        "sent": summed.total("sent"),
        "has_estimates": any(bucket.estimated for bucket in summed.buckets),
        "has_gaps": any(bucket.has_gap for bucket in summed.buckets),
        "heading": capfirst(date_format(day, VIEWS[view].heading_format)),
        "view": view,
        "views": [(name, VIEWS[name].label) for name in views],
        "finer": views[views.index(view) - 1] if view != views[0] else "",
        "day": day,
        "previous": first - timedelta(1) if first > earliest else None,
        "next": after if after <= latest else None,
    }


@for_customer
def my_usage(request: Any, customer: RetailCustomer) -> HttpResponseBase:
    held = selection.of_customer(customer)
    names = {each.usage_point_id: wording.meter(each) for each in customer.agreements.select_related("usage_point")}
    chosen = [each for each in held.holdings if request.GET.get("meter", each.public_id) == each.public_id]
    if not chosen:
        if "meter" in request.GET:
            raise Http404
        return render(request, "portal/usage.html")
    holding = chosen[0]
    context = _chart(request, held, holding)
    until = _FOREVER
    if context:
        _first, after = totals.period(context["view"], context["day"])
        until = localtime.midnight(holding.zone, after)
    summaries = (each.content for each in _entries(held, holding, "UsageSummary", Query((0, until))))
    billed = [each for each in summaries if "billingPeriod" in each]
    context |= {
        "bills": [bill_of(each, holding.zone) for each in reversed(billed[-_BILLS_SHOWN:])],
        "holding": holding,
        "meter": names[holding.id],
        "meters": [(each.public_id, names[each.id]) for each in held.holdings],
    }
    return render(request, "portal/usage.html", context)


def home(request: Any) -> HttpResponseBase:
    return my_usage(request) if request.user.is_authenticated else render(request, "portal/welcome.html")
