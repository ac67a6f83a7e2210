"""Writing down what is owed, and the operations that people have on it."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from django.db import transaction
from django.db.models import Q

from custodian.delivery.leases import LEASE
from custodian.delivery.models import Delivery, Endpoint
from espi import sql
from espi.models.base import new_public_id

Topic, Status = Delivery.Topic, Delivery.Status
KEPT = timedelta(days=30)
_INSERT = """
    INSERT INTO delivery_delivery AS d
        (public_id, endpoint_id, topic, authorization_id, since, details, key, status, tries, created_at, due_at)
    SELECT public_id, endpoint, topic, "authorization", since, details, key, 'pending', 0, %s, due_at
    FROM jsonb_to_recordset(%s::jsonb) r(public_id text, endpoint bigint, topic text, "authorization" bigint,
                                         since timestamptz, details jsonb, key text, due_at timestamptz)
    ON CONFLICT (endpoint_id, key) WHERE tries = 0 AND NOT key = '' DO UPDATE SET
        since = CASE WHEN d.since IS NOT NULL AND excluded.since IS NOT NULL THEN least(d.since, excluded.since) END,
        due_at = least(d.due_at, excluded.due_at)"""


class NotAllowed(Exception):
    pass


@dataclass
class Owed:
    application_id: int | None
    kind: str
    topic: str
    authorization_id: int | None = None
    since: datetime | None = None
    details: dict[str, Any] = field(default_factory=dict)
    due_at: datetime | None = None

    @property
    def key(self) -> str:
        # A message is built when it is sent, so one that has not been tried will carry the later change too.
        if self.topic in (Topic.DELETION, Topic.TEST):
            return ""
        return f"{self.topic} {self.authorization_id} {json.dumps(self.details, sort_keys=True)}"


def endpoint_of(application_id: int | None, kind: str) -> Endpoint:
    return Endpoint.objects.filter(Q(application=application_id)).get_or_create(
        kind=kind, defaults={"application_id": application_id}
    )[0]


def owe(messages: Iterable[Owed], *, at: datetime) -> None:
    endpoints: dict[tuple[int | None, str], int] = {}
    rows: dict[Any, dict[str, Any]] = {}
    for each in messages:
        if (where := (each.application_id, each.kind)) not in endpoints:
            endpoints[where] = endpoint_of(*where).pk
        key = each.key
        row = {"endpoint": endpoints[where], "topic": each.topic, "authorization": each.authorization_id, "key": key}
        row |= {"public_id": new_public_id(), "since": each.since, "details": each.details, "due_at": each.due_at or at}
        first = rows.setdefault((where, key) if key else len(rows), row)
        first["since"] = first["since"] and each.since and min(first["since"], each.since)
        first["due_at"] = min(first["due_at"], each.due_at or at)
    if rows:
        sql.rows(_INSERT, at, json.dumps(list(rows.values()), default=str))


def _wake(endpoint: Endpoint, at: datetime) -> None:
    """A person's request ends a long rest that Retry-After asked for. A shorter hold may be a worker's."""
    Endpoint.objects.filter(pk=endpoint.pk, leased_until__gt=at + 2 * LEASE).update(leased_until=at)


def send_test(endpoint: Endpoint, *, at: datetime) -> None:
    if not endpoint.address:
        raise NotAllowed("there is no address to send to")
    if endpoint.paused_at:
        raise NotAllowed("the address is paused; resume it first")
    _wake(endpoint, at)
    owe([Owed(endpoint.application_id, endpoint.kind, Topic.TEST)], at=at)


def replay(delivery: Delivery, *, at: datetime) -> None:
    """Sends it again as a new message, since a receiver would pass over an id that it has seen."""
    if delivery.created_at < at - KEPT:
        raise NotAllowed(f"only deliveries of the last {KEPT.days} days can be sent again")
    _wake(delivery.endpoint, at)
    if delivery.status == Status.PENDING:
        Delivery.objects.filter(pk=delivery.pk).update(due_at=at)
        return
    same = {name: getattr(delivery, name) for name in ("endpoint_id", "topic", "authorization_id", "since")}
    Delivery.objects.create(**same, details=delivery.details | {"replay": True}, created_at=at, due_at=at)


def pause(endpoint: Endpoint, reason: str, *, at: datetime) -> None:
    with transaction.atomic():
        if Endpoint.objects.filter(pk=endpoint.pk, paused_at=None).update(paused_at=at):
            owe(
                [Owed(None, Endpoint.Kind.MAIL, Topic.PAUSE, details={"endpoint": endpoint.pk, "reason": reason})],
                at=at,
            )


def resume(endpoint: Endpoint, *, at: datetime) -> None:
    """Everything that waited or failed is sent now, with a fresh count of tries."""
    with transaction.atomic():
        Endpoint.objects.filter(pk=endpoint.pk).update(paused_at=None, failing_since=None)
        _wake(endpoint, at)
        owed = endpoint.deliveries.filter(status__in=(Status.PENDING, Status.FAILED), tries__gt=0)
        owed.exclude(topic=Topic.TEST).update(status=Status.PENDING, tries=0, key="", due_at=at)
