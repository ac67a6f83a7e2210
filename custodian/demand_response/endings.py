"""Ends an enrolment when what it rests on goes: its consent, its tenancy, its customer, its program or its VEN."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from django.db.models.signals import pre_delete
from django.utils import timezone

from custodian.delivery.consumers import Consumer
from custodian.demand_response import devices, enrolments, mappings
from custodian.demand_response.models import Enrolment, EnrolmentQuerySet
from custodian.openadr import changes
from custodian.openadr.kinds import ObjectType, Operation
from custodian.openadr.models import DOOR, Program
from espi.ingest.store import points
from oauth import consent, erasure
from oauth.models import ApplicationEvent, AuthorizationEvent

Ending = Enrolment.Ending
_MOVES_AT_ONCE = 500


def connect() -> None:
    """For the causes that cannot wait for a worker. Each runs in its cause's transaction."""
    consent.narrowed.connect(_consent_narrowed)
    erasure.about_to_erase.connect(_erase)
    changes.written.connect(_object_written)
    pre_delete.connect(_tenancy_deleted, sender=Enrolment)


def _current(**conditions: Any) -> EnrolmentQuerySet:
    return Enrolment.objects.current().filter(**conditions)


def _consent_narrowed(*, event: AuthorizationEvent, **signal: Any) -> None:
    authorization = event.authorization
    # By the customer, so that the lock is held before the clock even where a tenancy's deletion comes next.
    if not _current(customer=authorization.customer_id).exists():
        return
    lost = _current(authorization=authorization)
    if not (authorization.ended_at or authorization.one_time):
        lost = lost.exclude(agreement__in=authorization.agreements.all())
    ending = Ending.EXPIRED if event.kind == AuthorizationEvent.Kind.EXPIRED else Ending.REVOKED
    enrolments.end(lost, ending, at=timezone.now(), since=event.at)


def _erase(*, person: erasure.Person, **signal: Any) -> None:
    customer = person.customer
    now = timezone.now()
    # Before OpenADR's lock, which must not be held while waiting for an import.
    points.lock(list(customer.agreements.values_list("usage_point", flat=True)))
    if _current(customer=customer).exists():
        enrolments.end(_current(customer=customer), Ending.ERASED, at=now)
    devices.erase(customer, at=now)
    customer.enrolment_receipts.all().delete()


def _tenancy_deleted(*, instance: Enrolment, **signal: Any) -> None:
    if not instance.ended_at:
        enrolments.end(_current(pk=instance.pk), Ending.MOVED, at=timezone.now())


def _object_written(*, change: changes.Change, at: datetime, **signal: Any) -> None:
    object_id = change.object["id"]
    match change.object_type, change.operation:
        case ObjectType.PROGRAM, Operation.UPDATE:
            enrolments.follow(Program.objects.get(pk=object_id), at=at)
        case ObjectType.PROGRAM, Operation.DELETE:
            enrolments.end(_current(program=object_id), Ending.WITHDRAWN, at=at)
        case ObjectType.RESOURCE, Operation.DELETE:
            # An aggregator lets a customer go in this way. Whoever joined alone needs no device to stay in.
            _current(resource=object_id, authorization=None).update(resource=None)
            enrolments.record_end(_current(resource=object_id), Ending.WITHDRAWN, at=at)


class Endings(Consumer):
    def registrations_changed(self, events: Sequence[ApplicationEvent], now: datetime) -> None:
        for event in events:
            if event.kind == ApplicationEvent.Kind.REVOKED and event.application.door == DOOR:
                served = _current(ven__owner=event.application.client_id, authorization__isnull=False)
                enrolments.end(served, Ending.WITHDRAWN, at=now, since=event.at)

    def time_passed(self, now: datetime) -> None:
        for agreement_id in set(enrolments.moved(at=now).values_list("agreement", flat=True)[:_MOVES_AT_ONCE]):
            enrolments.end_moved(agreement_id, at=now)
        mappings.publish()
