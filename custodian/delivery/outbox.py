"""Writing down what is owed, and the operations that people have on it."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from django.db import transaction
from django.db.models import F, Q, QuerySet

from custodian.delivery import channels
from custodian.delivery.channels import Message
from custodian.delivery.leases import LEASE
from custodian.delivery.models import Delivery, Endpoint
from espi import sql
from espi.models.base import new_public_id
from oauth import secrets
from oauth.models import Application

Topic = Delivery.Topic
Status = Delivery.Status
KEPT = timedelta(days=30)
UNFINISHED = (Status.PENDING, Status.FAILED)
# Held to the commit, so that messages join an ordered endpoint in the order of their ids, and none after its end.
_STILL_OPEN = """
    SELECT id, ordered FROM delivery_endpoint WHERE id = ANY(%s::bigint[]) AND ended_at IS NULL
    ORDER BY id FOR NO KEY UPDATE"""
_INSERT = f"""
    INSERT INTO delivery_delivery AS d (
        public_id, endpoint_id, topic, authorization_id, since, details, key, content_type, body,
        status, tries, created_at, due_at)
    SELECT public_id, endpoint, topic, "authorization", since, details, key, content_type, decode(body, 'hex'),
           '{Status.PENDING}', 0, %s, due_at
    FROM jsonb_to_recordset(%s::jsonb) r(
        public_id text, endpoint bigint, topic text, "authorization" bigint, since timestamptz, details jsonb,
        key text, content_type text, body text, due_at timestamptz)
    ON CONFLICT (endpoint_id, key) WHERE tries = 0 AND NOT key = '' DO UPDATE SET
        since = CASE WHEN d.since IS NOT NULL AND excluded.since IS NOT NULL THEN least(d.since, excluded.since) END,
        due_at = least(d.due_at, excluded.due_at)"""

# Keys are indexed, and an index's entry has room for about 2,700 bytes.
_LONGEST_IN_KEY = 2000


class NotAllowed(Exception):
    pass


@dataclass
class Owed:
    """It goes to `endpoint_id`, or else to the application's one endpoint of that kind."""

    application_id: int | None
    kind: str
    topic: str
    authorization_id: int | None = None
    since: datetime | None = None
    details: dict[str, Any] = field(default_factory=dict)
    due_at: datetime | None = None
    endpoint_id: int | None = None
    # Without one, the channel builds the message when it is sent.
    message: Message | None = None

    @property
    def key(self) -> str:
        # One that is built when it is sent, and has not been tried, will carry the later change too.
        if self.message or self.topic == Topic.TEST:
            return ""
        details = json.dumps(self.details, sort_keys=True)
        if len(details) > _LONGEST_IN_KEY:
            details = hashlib.sha256(details.encode()).hexdigest()
        return f"{self.topic} {self.authorization_id} {details}"


def endpoint_of(application_id: int | None, kind: str) -> Endpoint:
    unnamed = Endpoint.objects.filter(Q(application=application_id), name="")
    return unnamed.get_or_create(kind=kind, defaults={"application_id": application_id})[0]


def endpoints_of(application: Application) -> list[Endpoint]:
    """Those that have an address and have not ended. Of several at one address, the one that is worst off."""
    for kind, channel in channels.by_kind().items():
        if channel.implied(application):
            endpoint_of(application.pk, kind)
    worst_first = (F("paused_at").asc(nulls_last=True), F("failing_since").asc(nulls_last=True), "pk")
    found = application.endpoints.filter(ended_at=None).order_by("kind", "url", *worst_first).distinct("kind", "url")
    return [each for each in found if each.address]


def add_endpoint(
    application_id: int, kind: str, name: str, url: str, *, credential: str = "", ordered: bool = False
) -> Endpoint:
    """One of many that a client may have. `name` is the door's own id for it."""
    return Endpoint.objects.create(
        application_id=application_id,
        kind=kind,
        name=name,
        url=url,
        encrypted_credential=credential and secrets.encrypt(credential),
        ordered=ordered,
    )


def _row(owed: Owed, endpoint_id: int, key: str, at: datetime) -> dict[str, Any]:
    return {
        "public_id": new_public_id(),
        "endpoint": endpoint_id,
        "topic": owed.topic,
        "authorization": owed.authorization_id,
        "since": owed.since,
        "details": owed.details,
        "key": key,
        "content_type": owed.message.content_type if owed.message else "",
        "body": owed.message.body.hex() if owed.message else None,
        "due_at": owed.due_at or at,
    }


def owe(messages: Iterable[Owed], *, at: datetime) -> None:
    """What is meant for an endpoint that has ended is left out."""
    messages = list(messages)
    if not messages:
        return
    unnamed = {(each.application_id, each.kind) for each in messages if not each.endpoint_id}
    endpoint_ids = {where: endpoint_of(*where).pk for where in unnamed}
    named = {each.endpoint_id for each in messages if each.endpoint_id}
    with transaction.atomic():
        is_ordered = dict(sql.rows(_STILL_OPEN, sql.integers(named))) if named else {}
        rows: dict[Any, dict[str, Any]] = {}
        for each in messages:
            if each.endpoint_id and each.endpoint_id not in is_ordered:
                continue
            if is_ordered.get(each.endpoint_id) and not each.message:
                raise NotAllowed("an ordered endpoint takes only stored messages")
            endpoint_id = each.endpoint_id or endpoint_ids[each.application_id, each.kind]
            key = each.key
            first = rows.setdefault((endpoint_id, key) if key else len(rows), _row(each, endpoint_id, key, at))
            first["since"] = first["since"] and each.since and min(first["since"], each.since)
            first["due_at"] = min(first["due_at"], each.due_at or at)
        sql.rows(_INSERT, at, json.dumps(list(rows.values()), default=str))


def _locked(endpoint: Endpoint) -> Endpoint:
    return Endpoint.objects.select_for_update(no_key=True).get(pk=endpoint.pk)


def end(endpoint: Endpoint, *, at: datetime, last: Owed | None = None) -> None:
    """Drops all that waits, and forgets the stored bodies. After `last`, nothing more is sent there."""
    with transaction.atomic():
        if _locked(endpoint).ended_at:
            return
        endpoint.deliveries.filter(status__in=UNFINISHED).update(status=Status.DROPPED, key="", due_at=at)
        endpoint.deliveries.exclude(body=None).update(body=None)
        if last:
            owe([replace(last, endpoint_id=endpoint.pk)], at=at)
        Endpoint.objects.filter(pk=endpoint.pk).update(ended_at=at, failing_since=None, paused_at=None)


def _wake(ids: list[int], at: datetime) -> None:
    """A person's request ends a long rest that Retry-After asked for. A shorter hold may be a worker's."""
    Endpoint.objects.filter(pk__in=ids, leased_until__gt=at + 2 * LEASE).update(leased_until=at)


def send_test(endpoint: Endpoint, *, at: datetime) -> None:
    if not endpoint.address or endpoint.ended_at:
        raise NotAllowed("there is no address to send to")
    if not endpoint.takes_tests:
        raise NotAllowed("this kind of endpoint has no test message")
    if endpoint.paused_at:
        raise NotAllowed("the address is paused; resume it first")
    _wake([endpoint.pk], at)
    owe([Owed(endpoint.application_id, endpoint.kind, Topic.TEST, endpoint_id=endpoint.pk)], at=at)


def replay(delivery: Delivery, *, at: datetime) -> None:
    """Sends it again as a new message, since a receiver would pass over an id that it has seen."""
    if delivery.created_at < at - KEPT:
        raise NotAllowed(f"only deliveries of the last {KEPT.days} days can be sent again")
    with transaction.atomic():
        endpoint = _locked(delivery.endpoint)
        delivery.refresh_from_db()
        _wake([endpoint.pk], at)
        if delivery.status == Status.PENDING or (endpoint.ordered and delivery.status == Status.FAILED):
            Delivery.objects.filter(pk=delivery.pk).update(status=Status.PENDING, due_at=at)
        elif endpoint.ended_at:
            raise NotAllowed("the endpoint has ended")
        elif endpoint.ordered:
            _rewind(endpoint, delivery, at)
        else:
            _copy(delivery, at).save()


def _copy(delivery: Delivery, at: datetime) -> Delivery:
    kept = ("endpoint_id", "topic", "authorization_id", "since", "content_type", "body", "number")
    same = {name: getattr(delivery, name) for name in kept}
    return Delivery(**same, details=delivery.details | {"replay": True}, created_at=at, due_at=at)


def _rewind(endpoint: Endpoint, delivery: Delivery, at: datetime) -> None:
    """All from that message on go again under their numbers, so that the receiver ends up where it was."""
    if delivery.status != Status.DELIVERED:
        raise NotAllowed("it was never sent, and has no place in the order")
    if endpoint.deliveries.filter(status__in=UNFINISHED).exists():
        raise NotAllowed("it would overtake what still waits; try again when that has been sent")
    later = endpoint.deliveries.filter(status=Status.DELIVERED, number__gte=delivery.number)
    Delivery.objects.bulk_create(_copy(each, at) for each in later.order_by("number").distinct("number"))


def sharing_its_address(endpoint: Endpoint) -> QuerySet[Endpoint]:
    """Itself, and its client's others there. A cloud may have thousands, which fail and recover together."""
    return Endpoint.objects.filter(application=endpoint.application_id, kind=endpoint.kind, url=endpoint.url)


def pause(endpoint: Endpoint, reason: str, *, at: datetime) -> None:
    """Its owner gets one mail for an address."""
    with transaction.atomic():
        is_told = sharing_its_address(endpoint).exclude(paused_at=None).exists()
        if Endpoint.objects.filter(pk=endpoint.pk, paused_at=None).update(paused_at=at) and not is_told:
            details = {"endpoint": endpoint.pk, "reason": reason}
            owe([Owed(None, Endpoint.Kind.MAIL, Topic.PAUSE, details=details)], at=at)


def resume(endpoint: Endpoint, *, at: datetime) -> None:
    """Everything that waited or failed is sent now, with a fresh count of tries."""
    _resume([endpoint.pk], at)


def resume_address(endpoint: Endpoint, *, at: datetime) -> None:
    """Resumes it, and the others there that are paused or failing."""
    troubled = Q(pk=endpoint.pk) | Q(paused_at__isnull=False) | Q(failing_since__isnull=False)
    _resume(list(sharing_its_address(endpoint).filter(troubled).values_list("pk", flat=True)), at)


def _resume(ids: list[int], at: datetime) -> None:
    with transaction.atomic():
        endpoints = Endpoint.objects.filter(pk__in=ids)
        # In the order in which every writer locks them.
        list(endpoints.order_by("pk").select_for_update(no_key=True).values_list("pk"))
        endpoints.update(paused_at=None, failing_since=None, one_at_a_time_until=None)
        _wake(ids, at)
        owed = Delivery.objects.filter(endpoint__in=ids, status__in=UNFINISHED, tries__gt=0)
        owed.exclude(topic=Topic.TEST).update(status=Status.PENDING, tries=0, key="", due_at=at)
