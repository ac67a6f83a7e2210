"""What staff and the samples do as business logic: each reads what stands, and writes through `operations`."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime
from enum import Enum, auto
from typing import NamedTuple

from custodian.openadr import drafts, operations, privacy
from custodian.openadr.drafts import Body, Step
from custodian.openadr.kinds import KINDS, ObjectType
from custodian.openadr.models import Client, Event, Program, Stored, Ven
from custodian.web.problems import Problem
from espi import localtime

_LONGEST_NAME = 128


class Outcome(Enum):
    ADDED = auto()
    CORRECTED = auto()
    UNCHANGED = auto()


class Published(NamedTuple):
    event_id: str
    outcome: Outcome


def utility_of(row: Stored) -> privacy.Viewer:
    return privacy.SANDBOX_UTILITY if row.sandbox else privacy.UTILITY


def _current(object_type: ObjectType, object_id: str) -> Stored:
    if row := KINDS[object_type].model._default_manager.filter(pk=object_id).first():
        return row
    raise operations.not_found(object_type)


def revise(object_type: ObjectType, object_id: str, change: Callable[[Body], Body], *, at: datetime) -> Body:
    """No other write comes between reading the object and replacing it."""
    with operations.writing(alone=True):
        row = _current(object_type, object_id)
        return operations.update(object_type, object_id, change(row.document), by=utility_of(row), at=at)


def set_prices(program: Program, days: Mapping[date, Sequence[Step]], *, zone: str, at: datetime) -> list[Published]:
    """One event for each day, all or none. A day that has prices keeps its event, so devices see a correction."""
    with operations.writing(alone=True):
        document = _current(ObjectType.PROGRAM, program.pk).document
        return [_set_day(program, document, day, steps, zone, at) for day, steps in days.items()]


def _set_day(program: Program, document: Body, day: date, steps: Sequence[Step], zone: str, at: datetime) -> Published:
    by = utility_of(program)
    that_day = program.events.filter(ends_at__gt=localtime.moment(steps[0].start), cancelled=False)
    event = that_day.filter(name=drafts.name_for_prices(day)).order_by("created_at").first()
    was = event.document if event else {"programID": program.pk, "targets": document.get("targets", [])}
    body = drafts.prices(day=day, steps=steps, zone=zone, currency=drafts.currency_of(document), was=was)
    if not event:
        return Published(operations.create(ObjectType.EVENT, body, by=by, at=at)["id"], Outcome.ADDED)
    if body == was:
        return Published(event.pk, Outcome.UNCHANGED)
    operations.update(ObjectType.EVENT, event.pk, body, by=by, at=at)
    return Published(event.pk, Outcome.CORRECTED)


def cancel(event: Event, *, at: datetime) -> None:
    with operations.writing(alone=True):
        if not Event.objects.filter(pk=event.pk, cancelled=False, ends_at__gt=at).exists():
            raise Problem(409, "the event has ended, or has been cancelled already")
        revise(ObjectType.EVENT, event.pk, drafts.cancelled, at=at)


def grant(client: Client, targets: Sequence[str], *, at: datetime) -> None:
    """In place of those that its ven has. A client that has not made its ven gets one, under its own name."""
    granted = {"objectType": "BL_VEN_REQUEST", "clientID": client.pk, "targets": list(targets)}
    with operations.writing(alone=True):
        if ven := Ven.objects.filter(owner=client.pk).first():
            revise(ObjectType.VEN, ven.pk, lambda was: was | granted, at=at)
            return
        name = client.application.name[:_LONGEST_NAME]
        if Ven.objects.filter(name=name, sandbox=False).exists():
            name = client.pk
        operations.create(ObjectType.VEN, granted | {"venName": name}, by=privacy.UTILITY, at=at)
