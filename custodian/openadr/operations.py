"""Create, update and delete: the only writers of the six objects.

Each takes and gives 3.1.0's JSON, and refuses with a `Problem` or `validation.Invalid`.
"""

import contextlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from django.db import IntegrityError, transaction

from custodian.openadr import callbacks, columns, kinds, notifications, queries, validation, webhooks
from custodian.openadr.changes import Change, written
from custodian.openadr.columns import Document
from custodian.openadr.kinds import KINDS, Kind, Operation
from custodian.openadr.models import Event, Program, Resource, Stored, Ven
from custodian.openadr.privacy import Subject, Viewer
from custodian.web.problems import Problem, out_of_scope
from espi import sql
from oauth.models import Application

_TICK = timedelta(microseconds=1)
_CONFLICTS = {
    "openadr_program_name": "another program has this programName",
    "openadr_ven_name": "another ven has this venName",
    "openadr_ven_owner": "this client already has a ven",
    "openadr_resource_name": "another resource of this ven has this resourceName",
}
# A change to one of these can reach the objects beneath it.
_PARENTS = (kinds.PROGRAM, kinds.VEN)


def check_right(object_type: str, operation: Operation, by: Viewer) -> None:
    kind = KINDS[object_type]
    if not by.role or operation not in (kind.bl_may if by.is_bl else kind.ven_may):
        who = "business logic" if by.is_bl else "a VEN"
        raise out_of_scope(f"{who} may not {operation.lower()} {kind.collection}")


def not_found(object_type: str) -> Problem:
    """The same for what is hidden as for what is not there."""
    return Problem(404, f"there is no {KINDS[object_type].noun} with this id")


@contextlib.contextmanager
def writing(*, alone: bool) -> Iterator[None]:
    """A transaction. Writes to one object run side by side; one that may reach many waits until it is `alone`.

    So a parent cannot go while its child is being written, and no two writes take several locks in opposite orders.
    """
    lock = "pg_advisory_xact_lock" if alone else "pg_advisory_xact_lock_shared"
    try:
        with transaction.atomic():
            sql.rows(f"SELECT {lock}(hashtextextended('openadr', 0))")
            yield
    except IntegrityError as error:
        broken = getattr(getattr(error.__cause__, "diag", None), "constraint_name", None)
        if broken not in _CONFLICTS:
            raise
        raise Problem(409, _CONFLICTS[broken]) from error


def _check_standing(by: Viewer) -> None:
    """Again under the lock, since a client may be revoked while its request is on the way."""
    barred = (Application.Status.ON_HOLD, Application.Status.REVOKED)
    if by.client_id and Application.objects.filter(client_id=by.client_id, status__in=barred).exists():
        raise out_of_scope("the client is on hold or revoked")


def _checked(kind: Kind, body: Any) -> Document:
    validation.check_request(kind.object_type, body)
    return validation.without_nulls(body)


def _locked(kind: Kind, object_id: str, by: Viewer) -> Stored:
    row = kind.model._default_manager.select_for_update(no_key=True).filter(pk=object_id).first()
    if not row or not queries.find(kind.object_type, object_id, viewer=by):
        raise not_found(kind.object_type)
    return row


def _changed(
    kind: Kind,
    operation: Operation,
    row: Stored,
    document: Document,
    *,
    at: datetime,
    before: Subject | None = None,
    previous: str = "",
) -> Change:
    """Every write ends here, in its transaction."""
    program_id = row.id if kind is kinds.PROGRAM else getattr(row, "program_id", None)
    change = Change(kind.object_type, operation, document, Subject.of(kind.object_type, row), before, program_id)
    version = validation.EARLIER if row.as_sent else validation.CURRENT
    notifications.announce(change, at=at, previous=previous, version=version)
    written.send(sender=Change, change=change, at=at)
    return change


def _rewrite(kind: Kind, row: Stored, body: Document, *, by: Viewer, at: datetime, as_sent: str = "") -> Document:
    row.as_sent = as_sent and row.seal(as_sent)
    before = Subject.of(kind.object_type, row)
    previous = row.unseal(row.text)
    # Clients tell versions apart by it, so it rises even if the clock does not.
    row.modified_at = max(at, row.modified_at + _TICK)
    document = columns.fill(kind, row, body, by=by)
    row.save(force_update=True)
    _changed(kind, Operation.UPDATE, row, document, at=at, before=before, previous=previous)
    if isinstance(row, Program) and row.public != before.public:
        row.events.filter(targets=[]).update(public=row.public)
    if isinstance(row, Ven) and row.owner != before.owner:
        for resource in row.resources.all():
            _rewrite(kinds.RESOURCE, resource, resource.document, by=by, at=at)
    return document


def _remove(kind: Kind, row: Stored, *, at: datetime) -> Document:
    if kind is kinds.PROGRAM:
        for event in Event.objects.filter(program=row.id).iterator():
            _remove(kinds.EVENT, event, at=at)
    if kind is kinds.VEN:
        for resource in Resource.objects.filter(ven=row.id).iterator():
            _remove(kinds.RESOURCE, resource, at=at)
    document = row.document
    _changed(kind, Operation.DELETE, row, document, at=at)
    row.delete()
    return document


def create(object_type: str, body: Any, *, by: Viewer, at: datetime, as_sent: str = "") -> Document:
    kind = KINDS[object_type]
    check_right(object_type, Operation.CREATE, by)
    body = _checked(kind, body)
    if kind is kinds.SUBSCRIPTION:
        callbacks.vet(body, by=by)
    with writing(alone=False):
        _check_standing(by)
        row = kind.model(owner=by.client_id if kind.is_owned else "", sandbox=by.sandbox, created_at=at, modified_at=at)
        row.as_sent = as_sent and row.seal(as_sent)
        if kind is kinds.VEN and by.is_bl:
            row.owner = ""
        document = columns.fill(kind, row, body, by=by)
        row.save(force_insert=True)
        _changed(kind, Operation.CREATE, row, document, at=at)
    return document


def update(object_type: str, object_id: str, body: Any, *, by: Viewer, at: datetime, as_sent: str = "") -> Document:
    """Replaces the whole object."""
    kind = KINDS[object_type]
    check_right(object_type, Operation.UPDATE, by)
    body = _checked(kind, body)
    if kind is kinds.SUBSCRIPTION:
        if not queries.find(object_type, object_id, viewer=by):
            raise not_found(object_type)
        callbacks.vet(body, by=by, proven=webhooks.addresses_of(object_id))
    with writing(alone=kind in _PARENTS and by.is_bl):
        _check_standing(by)
        return _rewrite(kind, _locked(kind, object_id, by), body, by=by, at=at, as_sent=as_sent)


def delete(object_type: str, object_id: str, *, by: Viewer, at: datetime) -> Document:
    """A program's events go with it, and a ven's resources. Reports stay."""
    kind = KINDS[object_type]
    check_right(object_type, Operation.DELETE, by)
    with writing(alone=kind in _PARENTS):
        _check_standing(by)
        return _remove(kind, _locked(kind, object_id, by), at=at)
