"""Writes down, with each change, who is owed word of it. What each is shown is decided when it is sent."""

from datetime import datetime, timedelta
from typing import NamedTuple

from django.conf import settings
from django.db.models import OuterRef, Subquery

from custodian.delivery import outbox
from custodian.delivery.channels import Message
from custodian.delivery.models import Attempt, Delivery
from custodian.delivery.outbox import Owed
from custodian.openadr import documents, notices, validation, webhooks
from custodian.openadr.changes import Change
from custodian.openadr.kinds import ObjectType, Operation
from custodian.openadr.mqtt import topics
from custodian.openadr.notification_models import Notice
from custodian.openadr.privacy import Subject
from espi import sql

# An ordered endpoint takes only stored messages. Ours are stored as notices.
_IN_ITS_NOTICE = Message("application/json", b"")
# All that a withdrawal says of an object: enough to be one, and to tell which.
_NAMING_KEYS = (
    *("id", "createdDateTime", "modificationDateTime", "objectType", "clientID"),
    *("programID", "programName", "venID", "venName", "resourceName"),
)
_PRUNE = """
    DELETE FROM openadr_notice n WHERE at < %s AND NOT EXISTS (
        SELECT FROM delivery_delivery d WHERE d.status = ANY(%s::text[]) AND d.details -> 'notice' = to_jsonb(n.id))"""


class Told(NamedTuple):
    client_id: str
    # "webhook" or "mqtt". Of MQTT, only the broker's acceptance is known.
    by: str
    operation: str
    # A `Delivery.Status`.
    status: str
    at: datetime
    # What came of a webhook's last try, while it has not arrived.
    trouble: str = ""


def announce(change: Change, *, at: datetime, previous: str = "", version: str = validation.CURRENT) -> None:
    """In the change's own transaction. `previous` is the object's JSON before an update.

    `version` is the one under which it was written, and so the shape in which a subscription is to be answered.
    """
    if change.object_type == ObjectType.SUBSCRIPTION:
        webhooks.follow(change, at=at, version=version)
    if change.before and _may_hide(change.before, change.subject):
        earlier = documents.loads(previous)
        named = {key: earlier[key] for key in _NAMING_KEYS if key in earlier}
        program_id = earlier.get("programID", change.program_id)
        withdrawal = Change(change.object_type, Operation.DELETE, named, change.before, None, program_id)
        _owe(withdrawal, is_withdrawal=True, at=at)
    _owe(change, is_withdrawal=False, at=at)


def _may_hide(before: Subject, after: Subject) -> bool:
    if before.object_type in (ObjectType.PROGRAM, ObjectType.EVENT):
        return bool(after.targets) and not (before.targets and set(before.targets) <= set(after.targets))
    return before.owner != after.owner


def _owe(change: Change, *, is_withdrawal: bool, at: datetime) -> None:
    callbacks = webhooks.owed(change, is_withdrawal=is_withdrawal)
    stretches = topics.stretches(change) if settings.MQTT else []
    if not (callbacks or stretches):
        return
    document = change.object
    if change.object_type == ObjectType.SUBSCRIPTION:
        document = webhooks.without_tokens(document)
    notice = Notice.objects.create(
        object_id=document["id"],
        operation=change.operation,
        program_id=change.program_id,
        text=documents.dumps(document),
        subject=change.subject._asdict(),
        is_withdrawal=is_withdrawal,
        sandbox_ven=change.subject.owner if change.subject.sandbox else None,
        at=at,
    )
    topic = notices.topic_of(change.object_type)
    details = {"notice": notice.pk}
    owed = [Owed(None, webhooks.KIND, topic, details=details, endpoint_id=each) for each in callbacks]
    webhooks.lock_endpoints()
    if stretches:
        broker = topics.endpoint_id()
        owed += [Owed(None, topics.KIND, topic, details=details | each, endpoint_id=broker) for each in stretches]
    for each in owed:
        each.message = _IN_ITS_NOTICE
    outbox.owe(owed, at=at)


def told(object_id: str) -> list[Told]:
    """Who was or is to be told of an object's changes, oldest first, as far back as the outbox remembers."""
    found = []
    for notice in Notice.objects.filter(object_id=object_id).defer("text").order_by("pk"):
        deliveries = Delivery.objects.filter(created_at=notice.at, details__notice=notice.pk).order_by("pk")
        published = set()
        last_try = Attempt.objects.filter(delivery=OuterRef("pk")).order_by("-pk").values("outcome")[:1]
        for client_id, status, outcome in deliveries.values_list(
            "endpoint__application__client_id", "status", Subquery(last_try)
        ):
            if client_id:
                trouble = outcome if outcome and status in outbox.UNFINISHED else ""
                found.append(Told(client_id, "webhook", notice.operation, status, notice.at, trouble))
            else:
                published.add(status)
        status = _status_of_all(published)
        found += [Told(client_id, "mqtt", notice.operation, status, notice.at) for client_id in notice.published_to]
    return found


def _status_of_all(statuses: set[str]) -> str:
    """Of the deliveries that take one notice to the broker."""
    if Delivery.Status.PENDING in statuses:
        return Delivery.Status.PENDING
    return Delivery.Status.DROPPED if statuses == {Delivery.Status.DROPPED} else Delivery.Status.DELIVERED


def prune(*, at: datetime) -> None:
    """A notice that is still owed stays. One may hold a report, so none outlasts the retention period otherwise."""
    kept = min(outbox.KEPT, timedelta(days=settings.CUSTODIAN_RETENTION_DAYS) or outbox.KEPT)
    sql.rows(_PRUNE, at - kept, [status.value for status in outbox.UNFINISHED])
