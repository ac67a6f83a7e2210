"""OCF's consumer. Whatever may concern a subscription only makes it due, and each sweep looks at those that are."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from django.db import transaction
from django.utils import timezone

from custodian.delivery import outbox
from custodian.delivery.channels import Message
from custodian.delivery.consumers import Changes, Consumer
from custodian.delivery.models import Delivery
from custodian.ocf import events, media, subscriptions
from custodian.ocf.models import DOOR, EventType, Period, Subscription, Tally
from custodian.ocf.subscriptions import Standing
from espi import selection, sql
from espi.selection import Selection
from oauth.erasure import Person
from oauth.models import ApplicationEvent, Authorization, AuthorizationEvent

# By its tallies too, since a usage point that was deleted has no agreement left.
_CONCERNED = """
    SELECT DISTINCT found.id
    FROM (SELECT DISTINCT usage_point_id FROM espi_change WHERE revision_id = %s AND id > %s AND id <= %s) c,
    LATERAL (
        SELECT za.authorization_id FROM espi_customeragreement a
        JOIN oauth_authorization_agreements za ON za.customeragreement_id = a.id
        WHERE a.usage_point_id = c.usage_point_id
        UNION ALL
        SELECT authorization_id FROM ocf_tally WHERE usage_point_id = c.usage_point_id OFFSET 0) found(id)"""
_DUE = f"""
    SELECT e.id FROM ocf_subscription s JOIN delivery_endpoint e ON e.id = s.endpoint_id
    WHERE s.due_at <= %s ORDER BY s.due_at LIMIT {selection.BATCH} FOR NO KEY UPDATE OF e SKIP LOCKED"""
_LOOKED_AT = """
    UPDATE ocf_subscription s SET told = r.told, due_at = to_timestamp(r.due_at)
    FROM jsonb_to_recordset(%s::jsonb) r(id bigint, told jsonb, due_at bigint)
    WHERE s.endpoint_id = r.id AND s.endpoint_id = ANY(%s::bigint[])"""


class Watch(Consumer):
    def store_changed(self, changes: Changes, now: datetime) -> None:
        if Subscription.objects.exists():
            _use_indexes()
            concerned = sql.rows(_CONCERNED, changes.revision_id, changes.after_id, changes.last_id)
            subscriptions.wake((pk for (pk,) in concerned), at=now)

    def store_restored(self, at: datetime, now: datetime) -> None:
        """Nobody knows which numbers were sent after the backup, so each Origin Cloud must subscribe anew."""
        subscriptions.cancel_all(Subscription.objects.filter(created_at__lt=at), at=now)

    def registrations_changed(self, events: Sequence[ApplicationEvent], now: datetime) -> None:
        """An application that was on hold catches up."""
        theirs = Subscription.objects.filter(authorization__application__in={each.application_id for each in events})
        subscriptions.wake(theirs.values_list("authorization_id", flat=True), at=now)

    def consents_changed(self, events: Sequence[AuthorizationEvent], now: datetime) -> None:
        ours = {each.authorization for each in events if each.authorization.door == DOOR}
        if ours:
            subscriptions.wake((each.pk for each in ours), at=now)
            _forget_meters([each.pk for each in ours if each.ended_at])

    def time_passed(self, now: datetime) -> None:
        while _look_at_some(now):
            pass


def _use_indexes() -> None:
    """Plans are kept, and may be made while these tables are empty, when reading the whole of one costs nothing."""
    sql.rows("SELECT set_config('enable_seqscan', 'off', true)")


def _look_at_some(now: datetime) -> bool:
    """Says whether any were due."""
    with transaction.atomic():
        # One sweep at a time, so that the others go on to start the deliveries.
        if not sql.value("SELECT pg_try_advisory_xact_lock(hashtextextended('ocf subscriptions', 0))"):
            return False
        _use_indexes()
        ids = [pk for (pk,) in sql.rows(_DUE, now)]
        if ids:
            _look_at(subscriptions.standing(ids), max(now, timezone.now()))
        return bool(ids)


def _look_at(due: list[Standing], now: datetime) -> None:
    selections = events.selections_of(due, at=now)
    served = [each for each in due if each.authorization_id in selections]
    sights = dict(zip((each.id for each in served), events.sights(served, selections, at=now), strict=True))
    owed: list[outbox.Owed] = []
    records = []
    for each in due:
        if sight := sights.get(each.id):
            owed += _events(each, sight, selections[each.authorization_id])
            records.append({"id": each.endpoint_id, "told": sight.state, "due_at": sight.expires})
        elif each.id in sights or events.has_ended(each, at=now):
            subscriptions.cancel(each, at=now)
        else:
            # The end of its suspension wakes it.
            records.append({"id": each.endpoint_id, "told": each.told, "due_at": None})
    outbox.owe(owed, at=now)
    sql.rows(_LOOKED_AT, json.dumps(records), sql.integers(each.endpoint_id for each in due))


def _events(subscription: Standing, sight: events.Sight, shared: Selection) -> Iterator[outbox.Owed]:
    for event_type, payload in events.news(subscription, sight.state).items():
        message = Message(subscription.media_type, media.encode(payload, subscription.media_type))
        yield subscriptions.event(
            subscription, event_type, message, view=events.view_of(shared), disclosed=sight.disclosed
        )


def _forget_meters(authorization_ids: list[int]) -> None:
    Tally.objects.filter(authorization__in=authorization_ids).delete()
    Period.objects.filter(authorization__in=authorization_ids).delete()


def forget(*, person: Person, **signal: Any) -> None:
    """At an erasure. Only the word that each subscription is cancelled stays."""
    ids = list(Authorization.objects.filter(customer=person.customer, door=DOOR).values_list("pk", flat=True))
    subscriptions.cancel_all(Subscription.objects.filter(authorization__in=ids), at=timezone.now())
    sent = Delivery.objects.filter(authorization__in=ids, endpoint__kind=DOOR)
    sent.exclude(topic=EventType.SUBSCRIPTION_CANCELLED).delete()
    _forget_meters(ids)
