"""Sending events: the last look at consent, the customer's log, and the headers and signature of clause 9."""

import hmac
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from django.utils.translation import gettext_lazy as _

from custodian.delivery import sender
from custodian.delivery.channels import Channel, Message, NotOwed
from custodian.delivery.leases import Claim
from custodian.ocf import events, media, subscriptions
from custodian.ocf.models import EventType
from custodian.ocf.subscriptions import Standing
from espi.selection import Selection
from oauth import disclosures, secrets
from oauth.disclosures import Summed


class Events(Channel):
    label = _("OCF subscription")
    topics = dict(EventType.choices)
    data_topics = frozenset(EventType.values) - {EventType.SUBSCRIPTION_CANCELLED}
    is_crowd = True

    def build(self, job: Claim, *, at: datetime) -> Message:
        [message] = self.build_all([job], at=at)
        if isinstance(message, Exception):
            raise message
        return message

    def build_all(self, jobs: list[Claim], *, at: datetime) -> list[Any]:
        live = {each.endpoint_id: each for each in subscriptions.standing(job.endpoint_id for job in jobs)}
        selections = events.selections_of(list(live.values()), at=at)
        built: list[Message | Exception] = []
        record = []
        for job in jobs:
            if job.topic == EventType.SUBSCRIPTION_CANCELLED:
                built.append(Message("", b""))
                continue
            try:
                message, disclosed = _as_shared(job, live.get(job.endpoint_id), selections, at)
            except (NotOwed, sender.Failed) as reason:
                built.append(reason)
            else:
                built.append(message)
                spans = {int(pk): span and tuple(span) for pk, span in disclosed.items()}
                record.append(Summed(job.authorization_id or 0, job.topic, f"msg_{job.public_id}", spans))
        disclosures.record_summed(record, at=at, pushed=True)
        return built

    def sign(self, job: Claim, message: Message, *, at: datetime) -> dict[str, str]:
        headers = {
            "Event-Type": job.topic,
            "Subscription-ID": job.details["subscription"],
            "Sequence-Number": str(job.number),
            "Event-Timestamp": str(int(at.timestamp())),
        }
        # Clause 9.2.2, in whose order the headers stand above.
        signed = ":".join([message.content_type, *headers.values(), ""]).encode() + message.body
        headers["Event-Signature"] = hmac.digest(secrets.decrypt(job.credential).encode(), signed, "sha256").hex()
        if correlation_id := job.details["correlation"]:
            headers["Correlation-ID"] = correlation_id
        return headers

    def refused(self, endpoint: Any, reply: sender.Reply, *, at: datetime) -> None:
        subscriptions.drop(endpoint, at=at)


def _as_shared(
    job: Claim, subscription: Standing | None, selections: Mapping[int, Selection], at: datetime
) -> tuple[Message, Mapping[Any, Any]]:
    """The event as it may leave now, and what it discloses of each usage point."""
    if not subscription:
        raise NotOwed("the subscription has ended")
    if not (shared := selections.get(subscription.authorization_id)):
        if events.has_ended(subscription, at=at):
            raise NotOwed("the authorization has ended")
        raise sender.Failed("the authorization is suspended")
    body = job.body or b""
    if job.details["view"] == events.view_of(shared):
        return Message(job.content_type, body), job.details["disclosed"]
    [sight] = events.sights([subscription], selections, at=at)
    if not sight:
        raise NotOwed("it is no longer shared")
    payload = events.cut_to(sight.state, job.topic, media.decode(body, job.content_type))
    return Message(job.content_type, media.encode(payload, job.content_type)), sight.disclosed
