"""What a change to a consent or a registration gives rise to."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from django.db.models import Q, QuerySet

from custodian.api.messages.subscribers import DATA, NOTIFY, PUSH, Subscriber, notice, subscriber_of
from custodian.delivery import outbox
from custodian.delivery.models import Delivery
from custodian.delivery.outbox import Owed, Status, Topic
from espi.kinds import Kind
from oauth.models import ApplicationEvent, Authorization, AuthorizationEvent

Consent = AuthorizationEvent.Kind
Registration = ApplicationEvent.Kind
_ADDRESSES = {NOTIFY: "notify_uri", PUSH: "batch_uri"}
_ROUTING = {*_ADDRESSES.values(), "delivers_in_bulk"}
# An event and an attempt may be timed by different machines.
_SKEW = timedelta(minutes=1)


def of_consent(event: AuthorizationEvent, now: datetime) -> Iterator[Owed]:
    authorization = event.authorization
    if event.kind not in (Consent.SUBSCRIPTION, Consent.EXPIRING):
        yield from notice(authorization.application, Topic.AUTHORIZATION, authorization.pk)
    if not (subscriber := subscriber_of(authorization)) or authorization.ended_at:
        return
    if event.kind == Consent.GRANTED:
        # Bulk dates a new customer's history by the grant. Their own feed does not, and is sent whole.
        by_bulk = subscriber.in_bulk and subscriber.method == NOTIFY
        yield from subscriber.everything(event.dated_at if by_bulk else None, now)
    if event.took_away:
        yield subscriber.deletions(event.dated_at, now)
    if event.reopened:
        yield from subscriber.everything(event.dated_at, now)
    if event.kind == Consent.SUBSCRIPTION and not subscriber.daily:
        for_tomorrow = Delivery.objects.filter(authorization=authorization, status=Status.PENDING, due_at__gt=now)
        for_tomorrow.filter(tries=0).update(due_at=now)
    if event.kind in (Consent.SUBSCRIPTION, Consent.CHANGED):
        one = Authorization.objects.filter(pk=authorization.pk)
        yield from _rerouted(authorization.application_id, one, changed_at=event.at, now=now)


def of_registration(event: ApplicationEvent, now: datetime) -> Iterator[Owed]:
    application = event.application
    is_news = event.kind not in (Registration.REGISTERED, Registration.SUBMITTED)
    if is_news and not (event.kind == Registration.APPROVED and _is_new(event)):
        yield from notice(application, Topic.APPLICATION)
    if event.kind == Registration.CHANGED and _ROUTING & event.changes.keys():
        yield from _rerouted(application.pk, application.authorizations.all(), changed_at=event.at, now=now)
        # A new address is a fresh start.
        changed = [kind for kind, field in _ADDRESSES.items() if field in event.changes]
        for endpoint in application.endpoints.filter(kind__in=changed):
            outbox.resume(endpoint, at=now)


def _is_new(event: ApplicationEvent) -> bool:
    """Approved as it was registered, so the third party has no earlier copy to replace."""
    return event.at == event.application.events.earliest("pk").at


def _rerouted(
    application_id: int, authorizations: QuerySet[Authorization], *, changed_at: datetime, now: datetime
) -> Iterator[Owed]:
    """What was owed to these the old way, the new way. Its old endpoint may be paused, and never get to it."""
    data = Delivery.objects.filter(
        endpoint__application=application_id, endpoint__kind__in=list(_ADDRESSES), topic__in=DATA
    ).exclude(details__has_any_keys=["requested", "replay"])
    unfinished = Q(status__in=outbox.UNFINISHED)
    # One that was tried since the change has passed over whoever no longer asked for it.
    passed_over = Q(due_at__gte=changed_at - _SKEW) & (Q(status=Status.DROPPED) | Q(endpoint__kind=PUSH))
    in_bulk = list(data.filter(unfinished | passed_over, authorization=None))
    own: dict[int | None, list[Delivery]] = defaultdict(list)
    for delivery in data.filter(unfinished, authorization__in=authorizations).select_related("endpoint"):
        own[delivery.authorization_id].append(delivery)
    concerned = authorizations if in_bulk else authorizations.filter(pk__in=list(own))
    superseded = []
    for authorization in concerned.filter(ended_at=None).select_related("application", "subscription"):
        if not (subscriber := subscriber_of(authorization)):
            continue
        for delivery in in_bulk:
            yield from _share_of(delivery, subscriber, authorization.opened_at, now)
        for delivery in own[authorization.pk]:
            if delivery.endpoint.kind != subscriber.method:
                superseded.append(delivery.pk)
                yield again(delivery, subscriber.application_id, subscriber.method)
    Delivery.objects.filter(unfinished, pk__in=superseded).update(status=Status.DROPPED, key="", due_at=now)


def _share_of(delivery: Delivery, subscriber: Subscriber, opened_at: datetime, now: datetime) -> Iterator[Owed]:
    """One subscriber's part of a message that was meant for all."""
    since = delivery.since
    if delivery.topic == Topic.DELETION:
        owed = replace(subscriber.deletions(since, now), details=delivery.details)
    elif delivery.topic == Topic.USAGE or Kind.CUSTOMER in subscriber.kinds:
        holds_history = since is not None and since <= opened_at and not subscriber.in_bulk
        owed = subscriber.owed(delivery.topic, None if holds_history else since, now)
    else:
        return
    # What has fallen due does not wait for another morning.
    yield replace(owed, due_at=now) if delivery.tries or delivery.due_at <= now else owed


def again(delivery: Any, application_id: int, kind: str) -> Owed:
    """A delivery or a job, whole, for another endpoint."""
    details = {name: value for name, value in delivery.details.items() if name not in ("after", "until")}
    return Owed(application_id, kind, delivery.topic, delivery.authorization_id, delivery.since, details)
