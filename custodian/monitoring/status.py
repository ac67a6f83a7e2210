"""The public status page."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.template.loader import render_to_string
from django.utils import timezone

from custodian.models import Traffic
from custodian.monitoring import health, metrics, traffic
from custodian.web import branding
from espi import sql
from espi.models import Import

DAYS = 30
_DOORS = ("api", "oauth", "openadr", "ocf")
_SAMPLE = 500
# The newest reading of each of some meters that have a tenant now, spread evenly over all.
_NEWEST = f"""
    SELECT (SELECT max((SELECT "end" FROM espi_intervalblock WHERE meter_reading_id = m.id ORDER BY day DESC LIMIT 1))
            FROM espi_meterreading m WHERE m.usage_point_id = p.id)
    FROM (SELECT DISTINCT (SELECT min(id) FROM espi_usagepoint WHERE id >= low + (high - low) * step / {_SAMPLE}) AS id
          FROM (SELECT min(id) AS low, max(id) AS high FROM espi_usagepoint) span, generate_series(0, {_SAMPLE}) step) s
    JOIN espi_usagepoint p USING (id)
    WHERE NOT p.sandbox AND EXISTS (SELECT FROM espi_customeragreement WHERE usage_point_id = p.id AND "end" IS NULL)"""


@dataclass
class _Day:
    day: date
    imports: int
    count: int = 0
    errors: int = 0
    time: float = 0

    @property
    def mark(self) -> str:
        if not self.count:
            return "none"
        return "good" if 100 * self.errors < self.count else "poor"

    @property
    def milliseconds(self) -> float | None:
        return 1000 * self.time / self.count if self.count else None


def _days_since(first: datetime) -> list[_Day]:
    # Days are cut here, since PostgreSQL has zone rules of its own.
    stored = Import.objects.filter(received_at__gte=first, status=Import.Status.STORED, roster=False, bills=False)
    imports = Counter(map(timezone.localdate, stored.values_list("received_at", flat=True)))
    dates = (first.date() + timedelta(count) for count in range(DAYS))
    days = {day: _Day(day, imports[day]) for day in dates}
    for hour in Traffic.objects.filter(door__in=_DOORS, hour__gte=first):
        if day := days.get(timezone.localdate(hour.hour)):
            day.count += hour.requests
            day.errors += hour.requests if hour.status_class == 5 else 0
            day.time += hour.seconds
    return list(days.values())


def _p95_milliseconds(first: datetime) -> float | None:
    of_each_door = [buckets for door in _DOORS if (buckets := metrics.buckets_since(door, first))]
    bound = traffic.percentile([sum(counts) for counts in zip(*of_each_door, strict=True)], 0.95)
    return bound and bound * 1000


def _hours_behind(now: datetime) -> float | None:
    """The age of the median meter's newest reading."""
    ends = sorted(end for (end,) in sql.rows(_NEWEST) if end)
    if not ends:
        return None
    return max(now.timestamp() - ends[len(ends) // 2], 0) / 3600


def _figures(now: datetime) -> dict[str, Any]:
    first = timezone.localtime(now).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(DAYS - 1)
    days = _days_since(first)
    requests = sum(day.count for day in days)
    errors = sum(day.errors for day in days)
    return {
        "days": days,
        "requests": requests,
        "error_rate": 100 * errors / requests if requests else None,
        "p95": _p95_milliseconds(first) if requests else None,
        "hours_behind": _hours_behind(now),
    }


def page(request: HttpRequest) -> HttpResponse:
    checks = health.checks()
    context = {"checks": checks} | branding.context()
    if not checks["database"]:
        # Without the request, since there is no session to tell who is looking.
        return HttpResponse(render_to_string("status.html", context), status=503, headers={"Retry-After": "5"})
    return HttpResponse(render_to_string("status.html", context | _figures(timezone.now()), request))
