"""What is done each hour: pausing dead endpoints, pruning old records, partitions, and ageing out old data."""

from datetime import datetime, timedelta

from django.conf import settings
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session
from django.utils import timezone

from custodian.delivery import consumers, outbox
from custodian.delivery.models import Delivery, Endpoint
from custodian.delivery.outbox import Status, Topic
from custodian.demand_response.measurement import schedule
from custodian.models import CacheEntry
from custodian.monitoring import traffic
from custodian.openadr import notifications
from custodian.openadr import retention as report_retention
from custodian.portal.ownership import MADE_UP
from custodian.runtime.partitions import upkeep
from custodian.samples import sandbox
from espi import localtime, sql
from espi.ingest import retention
from espi.models import Revision
from oauth import erasure, tokens

FAILING = timedelta(days=5)
_AT_ONCE = 10_000
# What still waits, or failed and may yet be resumed, is never pruned.
_PRUNE_DELIVERIES = f"""
    WITH old AS (SELECT id FROM delivery_delivery WHERE created_at < %s AND due_at < %s
                 AND (status IN ('{Status.DELIVERED}', '{Status.DROPPED}')
                      OR (status = '{Status.FAILED}' AND topic = '{Topic.TEST}')) LIMIT {_AT_ONCE}),
    attempts AS (DELETE FROM delivery_attempt WHERE delivery_id IN (SELECT id FROM old)),
    gone AS (DELETE FROM delivery_delivery WHERE id IN (SELECT id FROM old) RETURNING *),
    kept AS (
        INSERT INTO delivery_tally AS t (day, status, count)
        SELECT %s::date + width_bucket(floor(extract(epoch FROM created_at))::bigint, %s::bigint[]),
               status, count(*) FROM gone
        WHERE endpoint_id IN (SELECT e.id FROM delivery_endpoint e
                              JOIN oauth_application app ON app.id = e.application_id
                              WHERE app.door = '' AND app.approved_at <= gone.created_at) GROUP BY 1, 2
        ON CONFLICT (day, status) DO UPDATE SET count = t.count + excluded.count)
    SELECT count(*) FROM gone"""
_PRUNE_REQUESTS = f"""
    DELETE FROM custodian_recentrequest WHERE id IN (
        SELECT id FROM (SELECT id, at, row_number() OVER (PARTITION BY application_id ORDER BY id DESC) AS place
                        FROM custodian_recentrequest) r WHERE place > {traffic.RECENT * 20} OR at < %s)"""


def _prune_deliveries(old: datetime) -> None:
    oldest = Delivery.objects.filter(created_at__lt=old).order_by("pk").values_list("created_at", flat=True).first()
    if not oldest:
        return
    # PostgreSQL has zone rules of its own, so it is told when each day ends.
    first_day = timezone.localdate(oldest) - timedelta(1)
    days = (first_day + timedelta(count) for count in range(1, (old - oldest).days + 3))
    midnights = sql.integers(localtime.midnight(settings.CUSTODIAN_TIME_ZONE, day) for day in days)
    while sql.value(_PRUNE_DELIVERIES, old, old, first_day, midnights) == _AT_ONCE:
        pass


def _prune_changes(until: datetime) -> None:
    oldest = sql.value("SELECT min(revision_id) FROM espi_change") or sql.BEYOND_ANY_ID
    for pk in Revision.objects.filter(at__lte=until, pk__gte=oldest).values_list("pk", flat=True):
        sql.rows("DELETE FROM espi_change WHERE revision_id = %s", pk)


def _keep_readings(at: datetime) -> None:
    if not settings.CUSTODIAN_RETENTION_DAYS:
        upkeep.keep(at=at, expired_by=None)
        return
    expired_by = int((at - timedelta(days=settings.CUSTODIAN_RETENTION_DAYS)).timestamp())
    schedule.age_out(at=at)
    upkeep.keep(at=at, expired_by=expired_by)
    retention.age_out(before=expired_by)


def run(*, at: datetime) -> None:
    for endpoint in Endpoint.objects.filter(failing_since__lte=at - FAILING, paused_at=None).exclude(application=None):
        outbox.pause(endpoint, f"it has failed for {FAILING.days} days", at=at)
    old = at - outbox.KEPT
    _prune_deliveries(old)
    notifications.prune(at=at)
    sql.rows(_PRUNE_REQUESTS, old)
    Endpoint.objects.filter(ended_at__lt=old, deliveries=None).delete()
    _prune_changes(min(consumers.done_until(), at - timedelta(days=2)))
    tokens.clear_expired(at=at)
    erasure.erase_late_disclosures()
    # Anyone may ask for a sign-in code, and most such logins are never used.
    unused = {"last_login": None, "date_joined__lt": at - timedelta(days=2), "password__startswith": "!"}
    User.objects.filter(username__startswith=MADE_UP, **unused).delete()
    Session.objects.filter(expire_date__lt=at).delete()
    CacheEntry.objects.filter(expires__lt=at).delete()
    sandbox.revoke_stray_vens(at=at)
    sandbox.top_up(at=at)
    report_retention.age_out(at=at)
    _keep_readings(at)
