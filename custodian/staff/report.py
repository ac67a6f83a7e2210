"""The regulator's report for a quarter. The sandbox is left out of all but the request counts."""

import csv
import re
from collections import Counter
from datetime import date, datetime
from typing import Any, NamedTuple

from django.contrib import admin, messages
from django.core.exceptions import PermissionDenied
from django.db.models import Count, F, Q, QuerySet, Sum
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


class Party(NamedTuple):
    """One third party's authorizations in the quarter."""

    name: str
    granted: int
    ended: int
    live: int


def _real_authorizations() -> QuerySet[Authorization]:
    return Authorization.objects.filter(customer__sandbox=False)


def _parties(start: datetime, end: datetime) -> list[Party]:
    until = min(end, timezone.now())
    lapsed = Q(ended_at=None) & _within("ends_at", start, until)
    counted = (
        _real_authorizations()
        .values("application", "application__name")
        .annotate(
            begun=Count("pk", filter=_within("granted_at", start, end)),
            ended=Count("pk", filter=_within("ended_at", start, end) | lapsed),
            live=Count("pk", filter=Q(granted_at__lt=until) & ~Q(ended_at__lt=until) & ~Q(ends_at__lt=until)),
        )
    )
    rows = counted.order_by("application__name")
    parties = (Party(row["application__name"], row["begun"], row["ended"], row["live"]) for row in rows)
    return [each for each in parties if each.granted or each.ended or each.live]


def _deliveries(start: datetime, end: datetime) -> Counter[str]:
    """By status: those still on record, and those that were pruned."""
    recorded = Delivery.objects.filter(
        _within("created_at", start, end),
        endpoint__application__door="",
        endpoint__application__approved_at__lte=F("created_at"),
    )
    pruned = Tally.objects.filter(_within("day", start.date(), end.date()))
    counts = Counter(dict(recorded.values_list("status").annotate(Count("pk"))))
    counts.update(dict(pruned.values_list("status").annotate(Sum("count"))))
    return counts


def figures(start: datetime, end: datetime) -> tuple[list[tuple[str, int]], list[Party]]:
    """The totals, and a row for each third party."""
    Kind = ApplicationEvent.Kind
    third_parties = Application.third_parties()
    decisions = ApplicationEvent.objects.filter(
        application__in=third_parties, at__lt=end, kind__in=(Kind.APPROVED, Kind.HELD, Kind.REVOKED)
    )
    last_decision = dict(decisions.order_by("at", "pk").values_list("application", "kind"))
    onboarding = third_parties.filter(created__lt=end).exclude(pk__in=last_decision)
    parties = _parties(start, end)
    disclosures = Disclosure.objects.filter(_within("at", start, end), authorization__in=_real_authorizations())
    traffic = Traffic.objects.filter(_within("hour", start, end), door__in=("api", "oauth"))
    requests_by_class = dict(traffic.values_list("status_class").annotate(Sum("requests")))
    deliveries = _deliveries(start, end)
    undelivered = deliveries[Delivery.Status.FAILED] + deliveries[Delivery.Status.PENDING]
    totals = [
        (_("Third parties registered"), third_parties.filter(_within("created", start, end)).count()),
        (_("Third parties onboarding at the end"), onboarding.count()),
        (_("Third parties approved"), third_parties.filter(_within("approved_at", start, end)).count()),
        (_("Third parties live at the end"), list(last_decision.values()).count(Kind.APPROVED)),
        (_("Authorizations granted"), sum(each.granted for each in parties)),
        (_("Authorizations ended"), sum(each.ended for each in parties)),
        (_("Authorizations live at the end"), sum(each.live for each in parties)),
        (_("Times data was fetched or sent"), disclosures.aggregate(times=Sum("count", default=0))["times"]),
        (_("Requests"), sum(requests_by_class.values())),
        (_("Requests refused (4xx)"), requests_by_class.get(4, 0)),
        (_("Errors of ours (5xx)"), requests_by_class.get(5, 0)),
        (_("Deliveries made"), deliveries[Delivery.Status.DELIVERED]),
        (_("Deliveries failed or still owed"), undelivered),
    ]
    return totals, parties


def _party_measures() -> tuple[str, ...]:
    return _("Granted"), _("Ended"), _("Live at the end")


def _as_csv(quarter: str, totals: list[tuple[str, int]], parties: list[Party]) -> HttpResponse:
    rows: list[tuple[Any, ...]] = [("quarter", "third_party", "measure", "value")]
    rows += [(quarter, "", measure, value) for measure, value in totals]
    for name, *counts in parties:
        rows += [(quarter, name, measure, value) for measure, value in zip(_party_measures(), counts, strict=True)]
    response = HttpResponse(content_type="text/csv; charset=utf-8")
    response["Content-Disposition"] = f'attachment; filename="green-button-{quarter}.csv"'
    csv.writer(response).writerows([as_text(cell) for cell in row] for row in rows)
    return response


def page(request: Any) -> HttpResponse:
    if not request.user.has_perm("custodian.view_traffic"):
        raise PermissionDenied
    today = timezone.localdate()
    name = request.GET.get("quarter") or f"{today.year}-Q{(today.month + 2) // 3}"
    if not (found := re.fullmatch(r"(20\d\d)[ -]?Q([1-4])", name.strip().upper())):
        messages.error(request, _("Write the quarter like 2026-Q1. This is the present one."))
        return redirect(request.path)
    year, quarter = map(int, found.groups())
    name = f"{year}-Q{quarter}"
    start, end = _bounds(year, quarter)
    totals, parties = figures(start, end)
    if request.GET.get("format") == "csv":
        return _as_csv(name, totals, parties)
    context = {
        "title": _("Report for %(quarter)s") % {"quarter": name},
        "quarter": name,
        "totals": totals,
        "headings": (_("Third party"), *_party_measures()),
        "parties": parties,
        "is_open": end > timezone.now(),
    }
    return render(request, "staff/report.html", admin.site.each_context(request) | context)
