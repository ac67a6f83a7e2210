"""The regulator's report for a quarter. The sandbox is left out of all but the request counts."""

import csv
import re
from collections import Counter
from datetime import date, datetime
from typing import Any

from django.contrib import admin, messages
from django.core.exceptions import PermissionDenied
from django.db.models import Count, F, Q, Sum
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone
from django.utils.translation import gettext as _

from custodian.delivery.models import Delivery, Tally
from custodian.models import Traffic
from espi.feeds.exports import as_text
from oauth.models import Application, ApplicationEvent, Authorization, Disclosure


def _bounds(year: int, quarter: int) -> tuple[datetime, datetime]:
    start, end = (
        datetime(year + months // 12, months % 12 + 1, 1, tzinfo=timezone.get_current_timezone())
        for months in (quarter * 3 - 3, quarter * 3)
    )
    return start, end


def _within(field: str, start: date, end: date) -> Q:
    return Q((f"{field}__gte", start), (f"{field}__lt", end))


def figures(start: datetime, end: datetime) -> tuple[list[tuple[str, int]], list[tuple[Any, ...]]]:
    """The totals, and a row for each third party."""
    until = min(end, timezone.now())
    decisions = ApplicationEvent.objects.filter(at__lt=end, kind__in=("approved", "held", "revoked"))
    standing = dict(decisions.order_by("at", "pk").values_list("application", "kind"))
    real = Authorization.objects.filter(customer__sandbox=False)
    ended = _within("ended_at", start, end) | (Q(ended_at=None) & _within("ends_at", start, until))
    live = Q(granted_at__lt=until) & ~Q(ended_at__lt=until) & ~Q(ends_at__lt=until)
    counts = {
        name: Count("pk", filter=each)
        for name, each in (("granted", _within("granted_at", start, end)), ("ended", ended), ("live", live))
    }
    parties = list(
        real.values_list("application__name", "application").annotate(**counts).order_by("application__name")
    )
    traffic = Traffic.objects.filter(_within("hour", start, end), door__in=("api", "oauth"))
    requests = dict(traffic.values_list("status_class").annotate(Sum("requests")))
    sent = Delivery.objects.filter(
        _within("created_at", start, end), endpoint__application__approved_at__lte=F("created_at")
    )
    deliveries = Counter(dict(sent.values_list("status").annotate(Count("pk"))))
    deliveries.update(
        dict(
            Tally.objects.filter(_within("day", start.date(), end.date())).values_list("status").annotate(Sum("count"))
        )
    )
    totals = [
        (_("Third parties registered"), Application.objects.filter(_within("created", start, end)).count()),
        (
            _("Third parties onboarding at the end"),
            Application.objects.filter(created__lt=end).exclude(pk__in=standing).count(),
        ),
        (_("Third parties approved"), Application.objects.filter(_within("approved_at", start, end)).count()),
        (_("Third parties live at the end"), list(standing.values()).count("approved")),
        (_("Authorizations granted"), sum(row[2] for row in parties)),
        (_("Authorizations ended"), sum(row[3] for row in parties)),
        (_("Authorizations live at the end"), sum(row[4] for row in parties)),
        (
            _("Times data was fetched or sent"),
            Disclosure.objects.filter(_within("at", start, end), authorization__in=real).count(),
        ),
        (_("Requests"), sum(requests.values())),
        (_("Requests refused (4xx)"), requests.get(4, 0)),
        (_("Errors of ours (5xx)"), requests.get(5, 0)),
        (_("Deliveries made"), deliveries["delivered"]),
        (_("Deliveries failed or still owed"), deliveries["failed"] + deliveries["pending"]),
    ]
    return totals, [(row[0], *row[2:]) for row in parties if any(row[2:])]


def page(request: Any) -> HttpResponse:
    if not request.user.has_perm("custodian.view_traffic"):
        raise PermissionDenied
    today = timezone.localdate()
    name = request.GET.get("quarter") or f"{today.year}-Q{(today.month + 2) // 3}"
    if not (found := re.fullmatch(r"(20\d\d)[ -]?Q([1-4])", name.strip().upper())):
        messages.error(request, _("Write the quarter like 2026-Q1. This is the present one."))
        return redirect(request.path)
    name, bounds = "{}-Q{}".format(*found.groups()), _bounds(int(found[1]), int(found[2]))
    totals, parties = figures(*bounds)
    headings = (_("Third party"), _("Granted"), _("Ended"), _("Live at the end"))
    if request.GET.get("format") == "csv":
        response = HttpResponse(content_type="text/csv; charset=utf-8")
        response["Content-Disposition"] = f'attachment; filename="green-button-{name}.csv"'
        rows: list[Any] = [("quarter", "third_party", "measure", "value"), *((name, "", *each) for each in totals)]
        rows += [(name, row[0], *pair) for row in parties for pair in zip(headings[1:], row[1:], strict=True)]
        csv.writer(response).writerows([as_text(cell) for cell in row] for row in rows)
        return response
    context = {
        "title": _("Report for %(quarter)s") % {"quarter": name},
        "quarter": name,
        "totals": totals,
        "parties": parties,
        "is_open": bounds[1] > timezone.now(),
    }
    return render(request, "staff/report.html", admin.site.each_context(request) | context | {"headings": headings})
