"""How long reports are kept, and how much a stranger may keep in the sandbox."""

from datetime import datetime, timedelta

from django.conf import settings
from django.db.models import Count, Sum
from django.db.models.functions import Length

from custodian.openadr.kinds import Kind
from custodian.openadr.models import Report, Stored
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


def check_room_in_sandbox(kind: Kind, row: Stored) -> None:
    """Anyone can get a sandbox VEN, so none may fill the disk."""
    others = kind.model._default_manager.filter(owner=row.owner).exclude(pk=row.pk)
    held = others.aggregate(count=Count("pk"), size=Sum(Length("text"), default=0))
    if held["count"] >= SANDBOX_MOST_OBJECTS or held["size"] + len(row.text) > SANDBOX_MOST_BYTES:
        most = f"{SANDBOX_MOST_OBJECTS} {kind.collection}, of {SANDBOX_MOST_BYTES >> 20} MB in all"
        raise Problem(403, f"a sandbox VEN may keep at most {most}; delete some first")
