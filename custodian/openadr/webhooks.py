"""Subscriptions in the outbox: an ordered endpoint for each callback, and the channel that sends to them."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from django.db.models import Q
from django.utils.translation import gettext_lazy as _

from custodian.delivery import outbox
from custodian.delivery.channels import Channel, Message, NotOwed
from custodian.delivery.leases import Claim
from custodian.delivery.models import Endpoint
from custodian.openadr import callbacks, notices
from custodian.openadr.changes import Change
from custodian.openadr.kinds import KINDS, ObjectType, Operation
from custodian.openadr.models import Role
from custodian.openadr.notification_models import Callback
from custodian.openadr.privacy import Asker
from espi import sql
from espi.models.base import new_public_id
from oauth import secrets
from oauth.models import Application

KIND = "openadr-webhook"
_OPERATIONS = {verb: operation.value for operation, verb in notices.VERBS.items()} | {"GET": "READ"}
_ONLY_VERBS = frozenset({"GET", "POST", "PUT"})
_OF_NO_PROGRAM = (ObjectType.VEN, ObjectType.RESOURCE)


@dataclass
class _Wish:
    """All that a subscription asks of one address with one token."""

    wanted: set[str] = field(default_factory=set)
    says_verbs: bool = False


def lock_endpoints() -> None:
    """A write may lock endpoints in several steps, so two such writes take turns from here to their commits."""
    sql.rows("SELECT pg_advisory_xact_lock(hashtextextended('openadr endpoints', 0))")


def without_tokens(subscription: dict[str, Any]) -> dict[str, Any]:
    listed = [each | {"bearerToken": None} for each in subscription["objectOperations"]]
    return subscription | {"objectOperations": listed}


def _wishes(subscription: dict[str, Any]) -> dict[tuple[str, str], _Wish]:
    wishes: dict[tuple[str, str], _Wish] = defaultdict(_Wish)
    for each in subscription["objectOperations"]:
        wish = wishes[each["callbackUrl"], each.get("bearerToken") or ""]
        operations = [_OPERATIONS.get(word, word) for word in each["operations"]]
        wish.wanted |= {f"{name} {operation}" for name in each["objects"] for operation in operations}
        wish.says_verbs |= not _ONLY_VERBS.isdisjoint(each["operations"])
    return wishes


def follow(change: Change, *, at: datetime, version: str) -> None:
    """Makes a subscription's endpoints match it. An address that stays keeps what waits for it, in order."""
    subscription = change.object
    lock_endpoints()
    had = list(Callback.objects.filter(subscription_id=subscription["id"]).select_related("endpoint").order_by("pk"))
    owner = Application.objects.filter(client_id=change.subject.owner).values_list("pk", flat=True).first()
    if owner and change.operation != Operation.DELETE:
        for (url, token), wish in _wishes(subscription).items():
            callback = next((each for each in had if each.endpoint.url == url), None)
            if callback:
                had.remove(callback)
                sealed = token and secrets.encrypt(token)
                Endpoint.objects.filter(pk=callback.pk).update(encrypted_credential=sealed)
                # A device has no console in which to say that its receiver is well again.
                if callback.endpoint.paused_at or callback.endpoint.failing_since:
                    outbox.resume(callback.endpoint, at=at)
            else:
                name = f"{subscription['id']}-{new_public_id()[-8:]}"
                callback = Callback(
                    endpoint=outbox.add_endpoint(owner, KIND, name, url, credential=token, ordered=True)
                )
            callback.subscription_id = subscription["id"]
            callback.client_id = change.subject.owner
            callback.version = version
            callback.program_id = subscription.get("programID")
            callback.targets = subscription.get("targets", [])
            callback.wanted = sorted(wish.wanted)
            callback.says_verbs = wish.says_verbs
            callback.save()
    for callback in had:
        _end(callback, at)
    if change.operation != Operation.DELETE:
        callbacks.check_count(change.subject.owner, sandbox=change.subject.sandbox)


def addresses_of(subscription_id: str) -> list[str]:
    return list(Callback.objects.filter(subscription_id=subscription_id).values_list("endpoint__url", flat=True))


def _end(callback: Callback, at: datetime) -> None:
    outbox.end(callback.endpoint, at=at)
    Endpoint.objects.filter(pk=callback.pk).update(encrypted_credential="")
    callback.delete()


def end_all(client_id: str, *, at: datetime) -> None:
    if theirs := list(Callback.objects.filter(client_id=client_id).select_related("endpoint")):
        lock_endpoints()
        for callback in theirs:
            _end(callback, at)


def owed(change: Change, *, is_withdrawal: bool) -> list[int]:
    """The endpoints that asked for such a change, and may see it. Nobody else's log shows that it happened."""
    asking = Callback.objects.filter(wanted__contains=[f"{change.object_type} {change.operation}"])
    # The rule would refuse the others too, but a stranger's subscriptions must cost a real write nothing.
    of_the_sandbox = Q(endpoint__application__role=Role.SANDBOX_VEN)
    asking = asking.filter(of_the_sandbox if change.subject.sandbox else ~of_the_sandbox)
    if change.object_type not in _OF_NO_PROGRAM:
        asking = asking.filter(Q(program_id=None) | Q(program_id=change.program_id))
    if KINDS[change.object_type].is_owned:
        asking = asking.filter(Q(client_id=change.subject.owner) | Q(endpoint__application__role=Role.BL))
    found = list(asking.values_list("pk", "client_id", "targets"))
    if not found:
        return []
    askers = [Asker(client_id, targets or None, despite_hold=True) for _pk, client_id, targets in found]
    seen = notices.sights(change.subject, askers)
    if is_withdrawal:
        seen = notices.lost(seen, askers, notices.subject_now(change.object_type, change.object["id"]))
    return [pk for (pk, *_rest), sight in zip(found, seen, strict=True) if sight]


class Webhook(Channel):
    label = _("OpenADR callback")
    topics = notices.TOPICS
    data_topics = frozenset(notices.TOPICS)
    is_crowd = True

    def build(self, job: Claim, *, at: datetime) -> Message:
        [message] = self.build_all([job], at=at)
        if isinstance(message, NotOwed):
            raise message
        return message

    def build_all(self, jobs: list[Claim], *, at: datetime) -> list[Message | NotOwed]:
        live = Callback.objects.in_bulk([job.endpoint_id for job in jobs])
        by_notice = defaultdict(list)
        for job in jobs:
            if job.endpoint_id in live:
                by_notice[job.details["notice"]].append(live[job.endpoint_id])
        built = {}
        for notice_id, theirs in by_notice.items():
            built.update(_messages(notice_id, theirs))
        return [built.get(job.endpoint_id) or NotOwed("the subscription has ended") for job in jobs]

    def sign(self, job: Claim, message: Message, *, at: datetime) -> dict[str, str]:
        token = job.credential and secrets.decrypt(job.credential)
        return super().sign(job, message, at=at) | callbacks.bearer(token)


def _messages(notice_id: int, theirs: list[Callback]) -> dict[int, Message | NotOwed]:
    try:
        telling = notices.Telling(notice_id)
    except NotOwed as reason:
        return {callback.pk: reason for callback in theirs}
    seen = telling.sights([Asker(each.client_id, each.targets or None) for each in theirs])
    messages: dict[int, Message | NotOwed] = {}
    for callback, sight in zip(theirs, seen, strict=True):
        if sight:
            body = telling.body(sight, callback.version, says_verbs=callback.says_verbs)
            messages[callback.pk] = Message("application/json", body)
        else:
            messages[callback.pk] = NotOwed("it is no longer this client's to see")
    return messages
