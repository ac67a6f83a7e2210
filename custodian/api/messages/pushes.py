"""A push: a feed of the data itself, of deletions, or of an authorization."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from django.db import transaction

from custodian.api.messages import events
from custodian.api.messages.jobs import Job
from custodian.api.messages.parts import Part
from custodian.api.messages.subscribers import DATA
from custodian.delivery import outbox
from custodian.delivery.channels import Message, NotOwed, NotYet
from custodian.delivery.models import Delivery
from custodian.delivery.outbox import Owed, Topic
from espi import revisions
from espi.atom import writer
from espi.feeds import usage
from espi.feeds.deletions import entry_for, is_of_restore
from espi.resources import CUSTOMER, NOWHERE, USAGE, Entry, Focus
from espi.selection import ALWAYS, Query
from oauth import access, disclosures, resources
from oauth.models import Application, Authorization

# Within what common servers accept by default. One entry may take a message past it.
PART_BYTES = 900_000


def query_of(since: datetime | None, details: Mapping[str, Any]) -> Query:
    low, high = (details.get(name) and datetime.fromisoformat(details[name]) for name in ("updated_min", "updated_max"))
    start, end = details.get("period") or ALWAYS
    return Query((start, end), since or low, high)


def batch_path(topic: str, holder: str | None, client_id: str) -> str:
    if topic == Topic.CUSTOMER:
        return f"Batch/RetailCustomer/{holder}" if holder else f"Batch/BulkRetailCustomerInfo/{client_id}"
    return f"Batch/Subscription/{holder}" if holder else f"Batch/Bulk/{client_id}"


def _next_part(job: Job, at: datetime) -> list[Entry]:
    """The rest becomes a delivery of its own first, so that a retry repeats this part and no other."""
    part = Part(job, query_of(job.since, job.details), PART_BYTES, at)
    part.gather()
    # An application that was put on hold meanwhile has had its authorizations passed over.
    registration = Application.objects.filter(pk=job.application_id).exclude(status=Application.Status.ON_HOLD)
    if not registration.filter(updated__lte=job.registration_updated_at or at).exists():
        raise NotYet
    if part.edge:
        rest = Owed(job.application_id, job.kind, job.topic, job.authorization_id, job.since)
        with transaction.atomic():
            Delivery.objects.filter(pk=job.id).update(details=job.details | {"until": part.edge})
            outbox.owe([replace(rest, details=job.details | {"after": part.edge})], at=at)
    return list(part.entries.values())


def data(job: Job, at: datetime) -> bytes | None:
    horizon = revisions.horizon()
    personal = job.topic == Topic.CUSTOMER
    if not (entries := _next_part(job, at)):
        return None
    entries.sort(key=lambda entry: entry.resource == "LocalTimeParameters" and not personal)
    path = batch_path(job.topic, job.holder, job.client_id)
    family = CUSTOMER if personal else USAGE
    body = b"".join(writer.feed(entries, path=path, title="Green Button data", updated_at=horizon, family=family))
    webhook_id = f"msg_{job.public_id}"
    disclosures.Record(resource="push", correlation_id=webhook_id, at=at, personal=personal, pushed=True).write(entries)
    return body


def _named(job: Job, at: datetime) -> list[Entry]:
    """The entries that the delivery itself names as deleted, unless they have come back since."""
    gone = []
    for selection in access.of_authorizations([job.authorization_id or 0], at=at):
        for path in dict.fromkeys(job.details["paths"]):
            entry = entry_for(selection.prefix + path, at, NOWHERE)
            ids = {name: value for name, value in entry.ids.items() if name != "Subscription"}
            if not any(usage.entries([[selection]], Focus(frozenset({entry.resource}), ids), Query())):
                gone.append(entry)
    return gone


def _of_deletions(job: Job, at: datetime) -> Message | None:
    entries = _named(job, at) if job.details.get("paths") and job.authorization_id else _next_part(job, at)
    if not entries:
        return None
    path = batch_path(job.topic, job.holder, job.client_id)
    body = b"".join(writer.feed(entries, path=path, title="Deletions", updated_at=at))
    return Message(writer.MEDIA_TYPE, body, _after_restore(job) if any(map(is_of_restore, entries)) else None)


def deletions(job: Job, at: datetime) -> bytes | None:
    message = _of_deletions(job, at)
    return message.body if message else None


def _after_restore(job: Job) -> Owed:
    """Deletions that reach back over a restore name whole usage points, so all their data must follow."""
    again = events.again(job, job.application_id, job.kind)
    unbounded = {name: value for name, value in again.details.items() if name not in ("period", "updated_max")}
    return replace(again, topic=Topic.USAGE, details=unbounded)


def _authorization(job: Job, at: datetime) -> bytes:
    found = resources.dated(Authorization.objects.filter(pk=job.authorization_id or 0))
    entries = [resources.authorization_entry(each, at=at) for each in found]
    title = "Authorization" if entries else "Test message"
    return b"".join(writer.feed(entries, path="Authorization", title=title, updated_at=at))


def build(job: Job, at: datetime) -> Message:
    if job.topic not in DATA:
        return Message(writer.MEDIA_TYPE, _authorization(job, at))
    if job.topic == Topic.DELETION:
        if message := _of_deletions(job, at):
            return message
    elif body := data(job, at):
        return Message(writer.MEDIA_TYPE, body)
    raise NotOwed("nothing that the application may see is left to send")
