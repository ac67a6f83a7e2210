"""The page that shows whether last night's data came."""

import csv
from datetime import datetime
from pathlib import PurePath
from typing import Any, NamedTuple

from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.db.models.fields.json import KT
from django.http import HttpResponse
from django.shortcuts import render
from django.utils import timezone
from django.utils.translation import gettext as _

from custodian.monitoring import arrivals
from custodian.portal.chart import Scale
from espi import localtime
from espi.feeds.exports import as_text
from espi.models import Import

LISTED = 20
_LABEL_EVERY = 7
# In pixels: one meter among 100,000 must still show.
_THINNEST = 2


class Segment(NamedTuple):
    look: str
    y: str
    height: str


class Bar(NamedTuple):
    day: arrivals.Day
    x: str
    width: str
    middle: str
    has_label: bool
    segments: list[Segment]


def _segments(day: arrivals.Day, scale: Scale) -> list[Segment]:
    """From the top down, with the whole days taking what is left."""
    segments = []
    top = scale.y(day.whole + day.partly + day.none)
    for look, meters in (("none", day.none), ("partly", day.partly), ("whole", day.whole)):
        if meters:
            height = max(scale.zero - top if look == "whole" else meters * scale.pixels_per_unit, _THINNEST)
            segments.append(Segment(look, f"{min(top, scale.zero - height):.2f}", f"{height:.2f}"))
            top += height
    return segments


def _chart(days: list[arrivals.Day], meters: int) -> dict[str, Any]:
    # With at least 4 on the axis, its marks are whole numbers.
    scale = Scale([meters, 4])
    width = 100 / len(days)
    bars = [
        Bar(
            day,
            x=f"{(place + 0.14) * width:.2f}",
            width=f"{0.72 * width:.2f}",
            middle=f"{(place + 0.5) * width:.2f}",
            has_label=(len(days) - 1 - place) % _LABEL_EVERY == 0,
            segments=_segments(day, scale),
        )
        for place, day in enumerate(days)
    ]
    return scale.frame(signed=False) | {"bars": bars}


def _refused_files(now: datetime) -> list[dict[str, Any]]:
    latest = arrivals.refused(at=now)[:LISTED]
    files: list[Any] = list(latest.values("pk", "name", "sha256", "received_at", cause=KT("report__error")))
    stored = Import.objects.filter(status=Import.Status.STORED, sha256__in=[file["sha256"] for file in files])
    stored_at = dict(stored.exclude(sha256="").order_by("received_at").values_list("sha256", "received_at"))
    for file in files:
        # The cause begins with the name, which has a column of its own.
        file["cause"] = (file["cause"] or "").removeprefix(file["name"]).lstrip(",: ")
        file["name"] = PurePath(file["name"]).name
        file["is_stored_since"] = file["sha256"] in stored_at and stored_at[file["sha256"]] > file["received_at"]
    return files


def _silent_as_csv(now: datetime) -> HttpResponse:
    response = HttpResponse(content_type="text/csv; charset=utf-8")
    response["Content-Disposition"] = 'attachment; filename="silent-meters.csv"'
    writer = csv.writer(response)
    writer.writerow(("meter", "read_until"))
    for meter in arrivals.silent(at=now, most=None).meters:
        writer.writerow((as_text(meter.reference), localtime.rfc3339(meter.read_until) if meter.read_until else ""))
    return response


def page(request: Any) -> HttpResponse:
    if not request.user.has_perms(("espi.view_import", "espi.view_usagepoint")):
        raise PermissionDenied
    now = timezone.now()
    uncounted = arrivals.catch_up(at=now)
    if request.GET.get("format") == "csv":
        return _silent_as_csv(now)
    days = arrivals.days(at=now)
    yesterday = days[-1]
    meters = yesterday.whole + yesterday.partly + yesterday.none
    silent = arrivals.silent(at=now, most=LISTED)
    context = {
        "title": _("Arrivals of meter data"),
        "uncounted": uncounted,
        "meters": meters,
        "days": days,
        "yesterday": yesterday,
        "chart": _chart(days, meters),
        "silent_total": silent.total,
        "silent": [(meter, meter.read_until and localtime.moment(meter.read_until)) for meter in silent.meters],
        "refused_total": arrivals.refused(at=now).count(),
        "refused": _refused_files(now),
        "waiting": Import.objects.filter(status=Import.Status.WAITING).count(),
    }
    return render(request, "staff/arrivals/page.html", admin.site.each_context(request) | context)
