"""Making and ending subscriptions. Each is an ordered endpoint of the outbox."""

import uuid
from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

from django.core.exceptions import ValidationError
from django.db import connection, transaction
from django.db.models import QuerySet

from custodian.delivery import outbox, sender
from custodian.delivery.channels import Message
from custodian.delivery.models import Endpoint
from custodian.ocf.models import DOOR, EventType, Subscription
from custodian.web.problems import Problem, challenge
from espi import sql
from oauth import addresses
from oauth.models import Authorization

MOST = 100
_SECRET_LENGTH = 32
_STANDING = """
    SELECT e.id, e.name, e.application_id, s.authorization_id, s.device_id, s.href, s.interface, s.event_types,
           s.media_type, s.correlation_id, s.told
    FROM ocf_subscription s,
    LATERAL (SELECT id, name, application_id FROM delivery_endpoint WHERE id = s.endpoint_id LIMIT 1) e
    WHERE s.endpoint_id = ANY(%s::bigint[]) ORDER BY e.id"""
_LOCK_OF_AUTHORIZATIONS = """
    SELECT e.id FROM delivery_endpoint e
    WHERE e.id = ANY(ARRAY(SELECT endpoint_id FROM ocf_subscription WHERE authorization_id = ANY(%s::bigint[])))
    ORDER BY e.id FOR NO KEY UPDATE"""


class Target(NamedTuple):
    """What a subscription is to: the set of devices, one device, or one resource."""

    device_id: str = ""
    href: str = ""
    interface: str = ""

    @property
    def event_types(self) -> list[str]:
        if self.href:
            return [EventType.RESOURCE_CONTENTCHANGED]
        prefix = "resources_" if self.device_id else "devices_"
        return [each for each in EventType.values if each.startswith(prefix)]


class Request(NamedTuple):
    events_url: str
    event_types: list[str]
    signing_secret: str


class Standing(NamedTuple):
    """A stored subscription, with what its endpoint holds. The ORM's cost for each row shows in a night's events."""

    endpoint_id: int
    id: str
    application_id: int
    authorization_id: int
    device_id: str
    href: str
    interface: str
    event_types: list[str]
    media_type: str
    correlation_id: str
    told: dict[str, Any] | None


def standing(endpoint_ids: Iterable[int]) -> list[Standing]:
    return [Standing._make(row) for row in sql.rows(_STANDING, sql.integers(endpoint_ids))]


def parse(sent: Any, target: Target) -> Request:
    """Raises a Problem. It asks where the address leads, so call it outside any transaction."""
    if not isinstance(sent, dict):
        raise Problem(400, "a subscription is an object with eventsUrl, eventTypes and signingSecret")
    types = sent.get("eventTypes")
    if not (isinstance(types, list) and types and all(each in target.event_types for each in types)):
        raise Problem(400, f"eventTypes must list one or more of this route's: {', '.join(target.event_types)}")
    secret = sent.get("signingSecret")
    if not (isinstance(secret, str) and len(secret) == _SECRET_LENGTH and secret.isprintable()):
        raise Problem(400, f"signingSecret must be {_SECRET_LENGTH} printable characters")
    url = sent.get("eventsUrl")
    if not isinstance(url, str):
        raise Problem(400, "eventsUrl must be an https address")
    _guard(url)
    return Request(url, list(dict.fromkeys(types)), secret)


def _guard(url: str) -> None:
    # A slow resolver must not hold one of the pool's connections.
    connection.close()
    try:
        addresses.for_deliveries(url)
        line = sender.Line(url)
        line.begin()
        line.guard()
    except ValidationError as error:
        raise Problem(400, f"eventsUrl cannot be used: {error.messages[0]}") from error
    except sender.Failed as error:
        raise Problem(400, f"eventsUrl cannot be used: {error}") from error


def create(
    authorization_id: int, target: Target, asked: Request, *, media_type: str, correlation_id: str, at: datetime
) -> str:
    """Gives its id. Its first events are made at the next sweep."""
    with transaction.atomic():
        # Locked, so that neither another subscription nor the end of the consent passes this one by.
        authorization = Authorization.objects.select_for_update(no_key=True).get(pk=authorization_id)
        if not authorization.is_live(at=at):
            raise challenge(401, "invalid_token", "the authorization has ended")
        if Subscription.objects.filter(authorization=authorization).count() >= MOST:
            raise Problem(403, f"an authorization may have at most {MOST} subscriptions; delete one first")
        endpoint = outbox.add_endpoint(
            authorization.application_id,
            DOOR,
            str(uuid.uuid4()),
            asked.events_url,
            credential=asked.signing_secret,
            ordered=True,
        )
        Subscription.objects.create(
            endpoint=endpoint,
            authorization=authorization,
            **target._asdict(),
            event_types=asked.event_types,
            media_type=media_type,
            correlation_id=correlation_id,
            created_at=at,
            due_at=at,
        )
    return endpoint.name


def event(subscription: Standing, event_type: str, message: Message, **details: Any) -> outbox.Owed:
    return outbox.Owed(
        subscription.application_id,
        DOOR,
        event_type,
        subscription.authorization_id,
        details={"subscription": subscription.id, "correlation": subscription.correlation_id, **details},
        endpoint_id=subscription.endpoint_id,
        message=message,
    )


def cancel(subscription: Standing, *, at: datetime) -> None:
    """Drops what waits, and sends `subscription_cancelled`."""
    with transaction.atomic():
        last = event(subscription, EventType.SUBSCRIPTION_CANCELLED, Message("", b""))
        outbox.end(Endpoint(pk=subscription.endpoint_id), at=at, last=last)
        Subscription.objects.filter(pk=subscription.endpoint_id).delete()


def cancel_all(subscriptions: QuerySet[Subscription], *, at: datetime) -> None:
    for each in standing(subscriptions.values_list("pk", flat=True)):
        cancel(each, at=at)


def drop(endpoint: Endpoint, *, at: datetime) -> None:
    """Clause 9.4.4: after a refusal nothing more is sent, not even word of the cancellation."""
    with transaction.atomic():
        outbox.end(endpoint, at=at)
        endpoint.deliveries.filter(status__in=outbox.UNFINISHED).update(status=outbox.Status.DROPPED, due_at=at)
        Endpoint.objects.filter(pk=endpoint.pk).update(encrypted_credential="", failing_since=None)
        Subscription.objects.filter(pk=endpoint.pk).delete()


def wake(authorization_ids: Iterable[int], *, at: datetime) -> None:
    """Has their subscriptions looked at in the next sweep. It waits for a look that is under way."""
    with transaction.atomic():
        locked = sql.integers(pk for (pk,) in sql.rows(_LOCK_OF_AUTHORIZATIONS, sql.integers(authorization_ids)))
        sql.rows("UPDATE ocf_subscription SET due_at = %s WHERE endpoint_id = ANY(%s::bigint[])", at, locked)
