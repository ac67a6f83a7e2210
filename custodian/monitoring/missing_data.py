"""How many meters' data did not come. That takes a look at every meter, so in a large store the worker does it."""

from datetime import date, datetime, timedelta
from typing import NamedTuple

from django.core.cache import cache
from django.db import transaction
from django.utils import timezone

from custodian.monitoring import arrivals
from espi import sql
from espi.arrivals import SILENT_AFTER
from espi.localtime import DAY
from espi.models import UsagePoint

# Up to so many meters, a page counts for itself.
FEW_METERS = 5000
_COUNTED_EVERY = timedelta(minutes=2)
_GOOD_FOR = timedelta(minutes=30)
# After so long without a reading, a meter among others that report is taken to be out of service.
_MISSED_FOR = 7 * DAY
_KEY = "missing-data"
_EPOCH = date(1970, 1, 1)

# A meter that is read monthly is not due until its month has ended.
_LACKING = f"""
    SELECT count(*) FILTER (WHERE has_it), count(*) FILTER (WHERE is_due AND NOT has_it),
           count(*) FILTER (WHERE is_due AND NOT has_it AND is_in_service)
    FROM (SELECT asked.day - first_day BETWEEN 0 AND 62
                 AND (whole_days | partial_days) >> (asked.day - first_day) & 1 = 1 AS has_it,
                 due_by - {SILENT_AFTER} <= asked.midnight AS is_due,
                 due_by - {SILENT_AFTER} > asked.midnight - {_MISSED_FOR} AS is_in_service
          FROM espi_arrivals, (SELECT %s::int, %s::bigint) asked(day, midnight)) meters"""


class Missing(NamedTuple):
    # Meters whose readings were due, and that have none of yesterday.
    yesterday: int
    silent: int
    counted_at: datetime


def latest(*, at: datetime) -> Missing | None:
    """None if the meters are many, and no worker has counted them lately."""
    if _are_few():
        arrivals.catch_up(at=at)
        return _count(at)
    return _kept(at, _GOOD_FOR)


def refresh(*, at: datetime) -> None:
    if _are_few() or _kept(at, _COUNTED_EVERY):
        return
    with transaction.atomic():
        # On a busy database a count may outlast the wait for the next one, and they must not pile up.
        if sql.value("SELECT pg_try_advisory_xact_lock(hashtextextended('missing data', 0))"):
            cache.set(_KEY, tuple(_count(at)), _GOOD_FOR.total_seconds())


def _are_few() -> bool:
    return not UsagePoint.objects.order_by()[FEW_METERS:].exists()


def _kept(at: datetime, no_older_than: timedelta) -> Missing | None:
    kept = cache.get(_KEY)
    if kept and at - Missing(*kept).counted_at < no_older_than:
        return Missing(*kept)
    return None


def _count(at: datetime) -> Missing:
    midnight = timezone.localtime(at).replace(hour=0, minute=0, second=0, microsecond=0)
    yesterday = (midnight.date() - _EPOCH).days - 1
    [(having, lacking, lacking_in_service)] = sql.rows(_LACKING, yesterday, int(midnight.timestamp()))
    # If nothing at all came, the files have stopped, however long ago.
    return Missing(lacking_in_service if having else lacking, arrivals.silent(at=at, most=1).total, at)
