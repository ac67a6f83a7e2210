"""Whether meter data is coming: the figures of the staff page and of the metrics. The sandbox is left out."""

import contextlib
import time
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy
from django.db import OperationalError
from django.db.models import QuerySet
from django.utils import timezone

from espi import arrivals, sql
from espi.models import Import
from oauth.models import Application

DAYS = 30
# For so many seconds a request counts what the worker has not yet.
_PATIENCE = 0.15
_EPOCH = date(1970, 1, 1)

_BY_PATTERN = """
    SELECT coalesce(a.first_day, 0), coalesce(a.whole_days, 0), coalesce(a.partial_days, 0), count(*)
    FROM espi_usagepoint p LEFT JOIN espi_arrivals a ON a.usage_point_id = p.id
    WHERE NOT p.sandbox GROUP BY 1, 2, 3"""
# Shared: a live consent of the present tenant would get a reading that came now.
# PostgreSQL expects one row of that join however many there are, so it is kept apart from the join with all meters.
_SILENT = f"""
    WITH now AS NOT MATERIALIZED (SELECT %s::timestamptz AS at, %s::bigint AS seconds),
    shared AS MATERIALIZED (
        SELECT DISTINCT t.usage_point_id FROM now, oauth_authorization z
        JOIN oauth_application app ON app.id = z.application_id
        JOIN oauth_authorization_agreements za ON za.authorization_id = z.id
        JOIN espi_customeragreement t ON t.id = za.customeragreement_id AND t.customer_id = z.customer_id
        WHERE z.ended_at IS NULL AND coalesce(z.ends_at > at, true) AND coalesce(z.data_end > seconds, true)
          AND coalesce(t.start <= seconds, true) AND coalesce(t."end" > seconds, true)
          AND app.approved_at IS NOT NULL
          AND app.status NOT IN ({Application.Status.ON_HOLD:d}, {Application.Status.REVOKED:d})
          AND NOT EXISTS (
              SELECT FROM auth_user u JOIN espi_retailcustomer c ON c.user_id = u.id
              WHERE c.id = z.customer_id AND NOT u.is_active))
    SELECT p.id, p.reference, a.read_until, count(*) OVER ()
    FROM now, shared
    JOIN espi_arrivals a USING (usage_point_id)
    JOIN espi_usagepoint p ON p.id = a.usage_point_id
    WHERE coalesce(a.due_by, 0) < seconds
    ORDER BY a.read_until DESC NULLS LAST, p.id LIMIT %s"""


class Day(NamedTuple):
    """How many meters have that day, each by its own zone."""

    date: date
    whole: int
    partly: int
    none: int


class SilentMeter(NamedTuple):
    id: int
    reference: str
    read_until: int | None


class Silent(NamedTuple):
    total: int
    # Those that fell silent last come first.
    meters: list[SilentMeter]


def catch_up(*, at: datetime) -> int:
    """Counts for a moment, which is enough for a small change. Gives how many meters are left to the worker."""
    waiting = arrivals.uncounted(at=at)
    left = len(waiting)
    deadline = time.monotonic() + _PATIENCE
    # A database that takes no writes still has the earlier counts.
    with contextlib.suppress(OperationalError):
        for counted in arrivals.count(waiting, at=at):
            left -= counted
            if time.monotonic() > deadline:
                break
    return left


def days(*, at: datetime) -> list[Day]:
    """The last days that have ended, the oldest first."""
    patterns = numpy.array(sql.rows(_BY_PATTERN), numpy.int64).reshape(-1, 4)
    first_days, whole_days, partial_days, meters = patterns.T
    found = []
    for days_ago in range(DAYS, 0, -1):
        day = timezone.localdate(at) - timedelta(days_ago)
        bits = (day - _EPOCH).days - first_days
        # No row uses its highest bit.
        bits[(bits < 0) | (bits > 63)] = 63
        whole = int(meters @ (whole_days >> bits & 1))
        partly = int(meters @ (partial_days >> bits & 1))
        found.append(Day(day, whole, partly, int(meters.sum()) - whole - partly))
    return found


def silent(*, at: datetime, most: int | None) -> Silent:
    """The shared meters whose next reading is overdue, or that never had one."""
    rows = sql.rows(_SILENT, at, int(at.timestamp()), most)
    meters = [SilentMeter(point_id, reference, read_until) for point_id, reference, read_until, _ in rows]
    return Silent(total=rows[0][-1] if rows else 0, meters=meters)


def refused(*, at: datetime) -> QuerySet[Import]:
    """The files of those days and of today, the latest first. Dry runs are left out."""
    first = timezone.localtime(at).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(DAYS)
    files = Import.objects.filter(status=Import.Status.REFUSED, received_at__gte=first)
    return files.exclude(options__has_key="dry_run").order_by("-received_at")
