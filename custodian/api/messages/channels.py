"""ESPI's two kinds of endpoint. Their addresses are in the registration, and their messages are built when sent."""

from datetime import datetime
from typing import Any

from django.utils import timezone

from custodian.api.messages import events, jobs, notifications, pushes
from custodian.api.messages.jobs import Job
from custodian.api.messages.subscribers import DATA, NOTIFY, PULL, PUSH
from custodian.delivery import outbox
from custodian.delivery.channels import Channel, Message, NotOwed
from custodian.delivery.leases import Claim
from custodian.delivery.models import Endpoint
from custodian.delivery.outbox import Topic
from oauth.models import Application
from oauth.resources import method_of


def _way_now(job: Job) -> str:
    """The kind of endpoint that it should go to today."""
    if job.topic in DATA and job.authorization_id and not job.is_requested:
        return PULL if job.method is None else method_of(job.method, job.notify_uri, job.batch_uri)
    # A subscription's message in bulk is shared out by `events`, and a push cannot tell of a registration.
    has_other_way = job.is_requested or job.topic == Topic.AUTHORIZATION
    if job.address or not has_other_way:
        return job.kind
    return method_of("", job.notify_uri, job.batch_uri)


def check_owed(job: Job, *, at: datetime) -> None:
    """Raises NotOwed if consent, the subscription or the address has gone since the delivery was queued."""
    has_ended = job.status == Application.Status.REVOKED or (job.authorization_id and not job.is_live)
    if job.topic in DATA and has_ended:
        raise NotOwed("the authorization has ended")
    way = _way_now(job)
    if way not in (job.kind, PULL):
        outbox.owe([events.again(job, job.application_id, way)], at=at)
        raise NotOwed(f"it now goes by {way}")
    if not job.address:
        raise NotOwed("the application no longer has this address")
    if way == PULL:
        raise NotOwed("the subscription no longer asks for deliveries")


def build(job: Job, *, at: datetime) -> Message:
    return pushes.build(job, at) if job.kind == PUSH else notifications.build(job)


class _Espi(Channel):
    topics = {topic: topic.label for topic in (*DATA, Topic.AUTHORIZATION, Topic.APPLICATION, Topic.TEST)}
    data_topics = frozenset(DATA)
    takes_tests = True
    # The registration's field that holds the address.
    field = ""

    def address(self, endpoint: Endpoint) -> str:
        return getattr(endpoint.application, self.field)

    def implied(self, application: Any) -> bool:
        return bool(getattr(application, self.field))

    def prepare(self, claims: list[Claim]) -> list[Job]:
        return jobs.of(claims, at=timezone.now())

    def check(self, job: Job, *, at: datetime) -> None:
        check_owed(job, at=at)

    def build(self, job: Job, *, at: datetime) -> Message:
        return build(job, at=at)


class Notify(_Espi):
    label = NOTIFY.label
    field = "notify_uri"
    is_batched = True


class Push(_Espi):
    label = PUSH.label
    field = "batch_uri"

    def is_proven(self, job: Job) -> bool:
        return job.proven_batch_uri == job.batch_uri

    def proved(self, job: Job) -> None:
        Application.objects.filter(pk=job.application_id).update(proven_batch_uri=job.batch_uri)
