"""What each kind of object needs beyond the common steps of a write: its parent, and the columns that find it."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

from custodian.openadr import documents, kinds, queries, retention, timeline
from custodian.openadr.kinds import Kind, ObjectType
from custodian.openadr.models import FOR_EVER, Event, Program, Report, Resource, Role, Stored, Subscription, Ven
from custodian.openadr.privacy import Viewer
from custodian.openadr.validation import Invalid
from custodian.web.problems import Problem
from espi.models.base import PUBLIC_ID_LENGTH
from oauth.models import Application

Document = dict[str, Any]


def _program(row: Program, document: Document, by: Viewer) -> None:
    row.public = not row.sandbox and documents.is_switched_on(document, "PUBLIC")


def _event(row: Event, document: Document, by: Viewer) -> None:
    program = Program.objects.filter(pk=document["programID"], sandbox=by.sandbox).only("public").first()
    if not program:
        raise Invalid("$.programID", "must name a program that exists")
    row.program_id = program.pk
    row.public = program.public and not row.targets
    described = (target for each in document.get("reportDescriptors", ()) for target in each.get("targets", ()))
    row.mentioned = sorted({*row.targets, *described})
    start, end, cancelled = timeline.extent(document, created_at=row.created_at)
    if cancelled:
        cancelled_at: datetime = row.ends_at if row.cancelled else row.modified_at
        start = end = cancelled_at
    row.starts_at = min(start, FOR_EVER)
    row.ends_at = min(end or FOR_EVER, FOR_EVER)
    row.cancelled = cancelled


def _report(row: Report, document: Document, by: Viewer) -> None:
    # A VEN can still correct its report once the event has gone.
    if document["eventID"] == row.event_id:
        return
    event = queries.find(ObjectType.EVENT, document["eventID"], viewer=by)
    if not event:
        raise Invalid("$.eventID", "must name an event that exists")
    row.event_id = document["eventID"]
    row.program_id = event.program_id or ""


def _subscription(row: Subscription, document: Document, by: Viewer) -> None:
    program_id = document.get("programID")
    # It need not name a program that exists, but the column holds only an id that one could have.
    row.program_id = program_id if program_id and len(program_id) <= PUBLIC_ID_LENGTH else None
    row.object_types = sorted({name for each in document["objectOperations"] for name in each["objects"]})
    for each in document["objectOperations"]:
        # One client cannot read a subscription that lacks the key.
        each.setdefault("bearerToken", None)


def _ven(row: Ven, document: Document, by: Viewer) -> None:
    if not by.is_bl:
        return
    row.owner = document.get("clientID", row.owner)
    if not row.owner:
        raise Invalid("$.clientID", "is required from business logic, to say whose ven this is")
    if not by.sandbox and Application.objects.filter(client_id=row.owner, role=Role.SANDBOX_VEN).exists():
        raise Invalid("$.clientID", "must not be a sandbox VEN, which sees only made-up programs")


def _resource(row: Resource, document: Document, by: Viewer) -> None:
    ven = queries.find(ObjectType.VEN, document["venID"], viewer=by)
    if not ven:
        raise Problem(404, "$.venID must name a ven that exists", path="$.venID")
    row.ven_id = document["venID"]
    row.owner = ven.document["clientID"]


_FILLERS: Mapping[Kind, Callable[[Any, Document, Viewer], None]] = {
    kinds.PROGRAM: _program,
    kinds.EVENT: _event,
    kinds.REPORT: _report,
    kinds.SUBSCRIPTION: _subscription,
    kinds.VEN: _ven,
    kinds.RESOURCE: _resource,
}


def fill(kind: Kind, row: Stored, body: Document, *, by: Viewer) -> Document:
    """Sets the row from a valid body with no nulls, and gives the object. What is the VTN's to say is overruled."""
    document = dict(body)
    if kind in (kinds.VEN, kinds.RESOURCE) and not by.is_bl:
        # Only business logic grants targets, and a VEN's PUT keeps them.
        document.pop("targets", None)
        if row.targets:
            document["targets"] = row.targets
    row.name = document.get(kind.name_key, "")
    # A report has no targets, so whatever it sends under that name is just an unknown field.
    row.targets = [] if kind is kinds.REPORT else document.get("targets", [])
    row.mentioned = row.targets
    _FILLERS[kind](row, document, by)
    ours = {
        "id": row.id,
        "createdDateTime": documents.timestamp(row.created_at),
        "modificationDateTime": documents.timestamp(row.modified_at),
        "objectType": kind.object_type.value,
    }
    if kind.is_owned:
        ours["clientID"] = row.owner
    document = ours | {key: value for key, value in document.items() if key not in ours}
    row.text = row.seal(documents.dumps(document))
    if by.sandbox and not by.is_bl:
        retention.check_room_in_sandbox(kind, row)
    return document
