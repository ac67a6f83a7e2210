"""How long reports are kept, and how much a stranger may keep in the sandbox."""

from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.db.models import Count, QuerySet, Sum
from django.db.models.functions import Length

from custodian.openadr.kinds import Kind
from custodian.openadr.models import Report, Stored
from custodian.openadr.notification_models import Notice
from custodian.web.problems import Problem
from espi import sql

SANDBOX_REPORTS_KEPT = timedelta(days=7)
# Of each kind of object, for one sandbox VEN.
SANDBOX_MOST_OBJECTS = 1000
SANDBOX_MOST_BYTES = 5 * 2**20
_AT_ONCE = 1000
# One that is being corrected is passed over, and is then no longer old.
_DELETE_REPORTS = f"""
    DELETE FROM {Report._meta.db_table} WHERE id IN (
        SELECT id FROM {Report._meta.db_table} WHERE (sandbox OR %s) AND created_at < %s AND modified_at < %s
        LIMIT {_AT_ONCE} FOR UPDATE SKIP LOCKED) RETURNING 1"""


def _delete_reports(*, before: datetime, real_ones_too: bool) -> None:
    while len(sql.rows(_DELETE_REPORTS, real_ones_too, before, before)) == _AT_ONCE:
        pass


def age_out(*, at: datetime) -> None:
    """A report's age counts from its last change. As with readings, nobody is told that it went."""
    _delete_reports(before=at - SANDBOX_REPORTS_KEPT, real_ones_too=False)
    if settings.CUSTODIAN_RETENTION_DAYS:
        _delete_reports(before=at - timedelta(days=settings.CUSTODIAN_RETENTION_DAYS), real_ones_too=True)


def _is_over(others: QuerySet[Any], size_of_each: Any, own_size: int) -> bool:
    held = others.aggregate(count=Count("pk"), size=Sum(size_of_each, default=0))
    return held["count"] >= SANDBOX_MOST_OBJECTS or held["size"] + own_size > SANDBOX_MOST_BYTES


def check_room_in_sandbox(kind: Kind, row: Stored) -> None:
    """Anyone can get a sandbox VEN, so none may fill the disk."""
    in_all = f"of {SANDBOX_MOST_BYTES >> 20} MB in all"
    others = kind.model._default_manager.filter(owner=row.owner).exclude(pk=row.pk)
    if _is_over(others, Length("text") + Length("as_sent"), len(row.text) + len(row.as_sent)):
        most = f"{SANDBOX_MOST_OBJECTS} {kind.collection}, {in_all}"
        raise Problem(403, f"a sandbox VEN may keep at most {most}; delete some first")
    # Each change that somebody is told of is kept whole, for far longer than a day.
    notices = Notice.objects.filter(sandbox_ven=row.owner, at__gt=row.modified_at - timedelta(days=1))
    if _is_over(notices, Length("text"), len(row.text)):
        most = f"{SANDBOX_MOST_OBJECTS} changes to its own objects, {in_all}"
        raise Problem(403, f"in 24 hours a sandbox VEN may be notified of at most {most}; try again later")
