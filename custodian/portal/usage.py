"""My usage."""

from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from django.http import Http404, HttpResponseBase
from django.shortcuts import render
from django.utils.dateformat import format as format_date
from django.utils.translation import gettext_lazy as _

from custodian.portal import chart, totals
from custodian.portal.accounts import for_customer
from espi import codes, localtime, selection, sql
from espi.feeds import usage
from espi.models import RetailCustomer
from espi.resources import Entry, Focus
from espi.selection import Holding, Query, Selection
from oauth import wording

# For each view: its name, and the formats of its heading, its rows and its axis.
VIEWS = {
    "day": (_("Day"), "l, F j, Y", "g A", "ga"),
    "month": (_("Month"), "F Y", "D, M j", "j"),
    "year": (_("Year"), "Y", "F", "M"),
}
_SIGNS = {840: "$", 124: "$", 36: "$", 978: "€", 826: "£"}
_EXTENT = """
    SELECT min(first.start), max(last."end"), min(m.interval) FROM espi_meterreading m,
    LATERAL (SELECT start FROM espi_intervalblock WHERE meter_reading_id = m.id AND "end" > %s
             ORDER BY day LIMIT 1) first,
    LATERAL (SELECT "end" FROM espi_intervalblock WHERE meter_reading_id = m.id AND start < %s
             ORDER BY day DESC LIMIT 1) last
    WHERE m.usage_point_id = %s"""


def _entries(held: Selection, holding: Holding, resource: str, query: Query) -> list[Entry]:
    return list(usage.entries([[replace(held, holdings=[holding])]], Focus(frozenset({resource})), query))


def _money(amount: int | None, currency: int | None) -> str:
    if amount is None:
        return ""
    value = Decimal(amount).scaleb(codes.MONEY_EXPONENT)
    return f"{'-' if value < 0 else ''}{_SIGNS.get(currency or 0, '')}{abs(value):,.2f}"


def _bill(entry: Entry, zone: str) -> dict[str, Any]:
    content, currency = entry.content, entry.content.get("currency")
    period, used = content["billingPeriod"], content.get("overallConsumptionLastPeriod", {})
    lines = [
        (each["note"], _money(each["amount"], currency))
        for each in content.get("costAdditionalDetailLastPeriod", ())
        if "amount" in each
    ]
    quantity = (
        totals.everyday(used["value"], used.get("powerOfTenMultiplier", 0), used["uom"])
        if {"value", "uom"} <= used.keys()
        else None
    )
    first, last = (
        localtime.moment(at, zone).date() for at in (period["start"], period["start"] + max(period["duration"] - 1, 0))
    )
    return {
        "first": first,
        "last": last,
        "used": quantity,
        "amount": _money(content.get("billLastPeriod"), currency),
        "lines": lines,
    }


def _chart(request: Any, held: Selection, holding: Holding) -> dict[str, Any]:
    oldest, newest, interval = sql.rows(_EXTENT, *holding.extent, holding.id)[0]
    if oldest is None or not holding.windows or newest <= holding.extent[0] or oldest >= holding.extent[1]:
        return {}
    zone, oldest, newest = holding.zone, max(oldest, holding.extent[0]), min(newest, holding.extent[1])
    views = [
        name for name, longest in (("day", 7200), ("month", localtime.DAY), ("year", 2**40)) if interval <= longest
    ]
    view = request.GET["view"] if request.GET.get("view") in views else "month" if "month" in views else "year"
    earliest, latest = (localtime.moment(at, zone).date() for at in (oldest, newest - 1))
    try:
        day = min(max(date.fromisoformat(request.GET.get("date", "")), earliest), latest)
    except ValueError:
        day = latest
    bounds, (first, after) = totals.edges(view, day, zone), totals.period(view, day)
    blocks = (entry.content for entry in _entries(held, holding, "IntervalBlock", Query((bounds[0], bounds[-1]))))
    summed = totals.totals(blocks, bounds, holding.windows, newest)
    moments = [localtime.moment(bucket.start, zone) for bucket in summed.buckets]
    every = {"day": 4, "month": 5, "year": 2}[view]
    labels = [
        format_date(at, VIEWS[view][3]).replace(".", "") if place % every == 0 else ""
        for place, at in enumerate(moments)
    ]
    drawn = chart.geometry(summed.buckets, labels)
    for bar, at in zip(drawn["bars"], moments, strict=True):
        # Django's own format leaves the zone out of the repeated hour, which needs it most.
        name = format_date(at, VIEWS[view][2]) + (f" {at.tzname()}" if view == "day" else "")
        bar |= {"name": name, "date": at.date().isoformat()}
    return {
        "chart": drawn,
        "totals": summed,
        "used": summed.total("used"),
        "sent": summed.total("sent"),
        "has_estimates": any(bucket.estimated for bucket in summed.buckets),
        "has_gaps": any(bucket.has_gap for bucket in summed.buckets),
        "heading": format_date(day, VIEWS[view][1]),
        "view": view,
        "views": [(name, VIEWS[name][0]) for name in views],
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
    until = localtime.midnight(holding.zone, totals.period(context["view"], context["day"])[1]) if context else 2**40
    summaries = [
        each for each in _entries(held, holding, "UsageSummary", Query((0, until))) if "billingPeriod" in each.content
    ]
    context |= {"bills": [_bill(each, holding.zone) for each in reversed(summaries[-12:])], "holding": holding}
    context |= {"meters": [(each.public_id, names[each.id]) for each in held.holdings], "meter": names[holding.id]}
    return render(request, "portal/usage.html", context)


def home(request: Any) -> HttpResponseBase:
    return my_usage(request) if request.user.is_authenticated else render(request, "portal/welcome.html")
