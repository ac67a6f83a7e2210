"""The public status page."""

from collections import Counter
from datetime import datetime, timedelta
from typing import Any

from django.db.models import Q, Sum
from django.db.models.functions import TruncDate
from django.http import HttpRequest, HttpResponse
from django.template.loader import render_to_string
from django.utils import timezone

from custodian.models import Traffic
from custodian.monitoring import health, metrics, traffic
from custodian.web import branding
from espi import sql
from espi.models import Import

DAYS = 30
_DOORS = ("api", "oauth")
_SAMPLE = 500
# The newest reading of each of some meters that have a tenant now, spread evenly over all.
_NEWEST = f"""
    SELECT (SELECT max((SELECT "end" FROM espi_intervalblock WHERE meter_reading_id = m.id ORDER BY day DESC LIMIT 1))
            FROM espi_meterreading m WHERE m.usage_point_id = p.id)
    FROM (SELECT DISTINCT (SELECT min(id) FROM espi_usagepoint WHERE id >= low + (high - low) * step / {_SAMPLE}) AS id
          FROM (SELECT min(id) AS low, max(id) AS high FROM espi_usagepoint) span, generate_series(0, {_SAMPLE}) step) s
    JOIN espi_usagepoint p USING (id)
    WHERE NOT p.sandbox AND EXISTS (SELECT FROM espi_customeragreement WHERE usage_point_id = p.id AND "end" IS NULL)"""


def _figures(now: datetime) -> dict[str, Any]:
    first = timezone.localtime(now).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(DAYS - 1)
    counted = Traffic.objects.filter(door__in=_DOORS, hour__gte=first).values(day=TruncDate("hour"))
    totals = {
        "count": Sum("requests"),
        "errors": Sum("requests", filter=Q(status_class=5), default=0),
        "time": Sum("seconds"),
    }
    by_day: dict[Any, Any] = {row["day"]: row for row in counted.annotate(**totals)}
    stored = Import.objects.filter(received_at__gte=first, status="stored", roster=False)
    imports = Counter(stored.annotate(day=TruncDate("received_at")).values_list("day", flat=True))
    days = []
    for day in (first.date() + timedelta(count) for count in range(DAYS)):
        row = by_day.get(day, {"count": 0, "errors": 0, "time": 0})
        rate = 100 * row["errors"] / row["count"] if row["count"] else None
        mark = "none" if rate is None else "good" if rate < 1 else "poor"
        days.append({**row, "day": day, "rate": rate, "mark": mark, "imports": imports[day]})
        days[-1]["milliseconds"] = 1000 * row["time"] / row["count"] if row["count"] else None
    count, errors = (sum(day[name] for day in days) for name in ("count", "errors"))
    buckets = [
        sum(each) for each in zip(*filter(None, (metrics.buckets_since(door, first) for door in _DOORS)), strict=True)
    ]
    newest = sorted(row[0] for row in sql.rows(_NEWEST) if row[0])
    bound = traffic.percentile(buckets, 0.95) if count else None
    return {
        "days": days,
        "requests": count,
        "error_rate": 100 * errors / count if count else None,
        "p95": bound and bound * 1000,
        "hours_behind": max(now.timestamp() - newest[len(newest) // 2], 0) / 3600 if newest else None,
    }


def page(request: HttpRequest) -> HttpResponse:
    checks = health.checks()
    context = {"checks": checks, **(_figures(timezone.now()) if checks["database"] else {})}
    # Without the database there is no session to tell who is looking.
    text = render_to_string("status.html", context | branding.context(), request if checks["database"] else None)
    return HttpResponse(text) if checks["database"] else HttpResponse(text, status=503, headers={"Retry-After": "5"})
