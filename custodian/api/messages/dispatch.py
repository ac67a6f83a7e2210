"""Turns the changes and events that the lower layers have committed into deliveries."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from django.conf import settings
from django.db import transaction
from django.utils import timezone

from custodian.delivery import outbox
from custodian.delivery.models import Cursor, Delivery, Endpoint
from custodian.delivery.outbox import Owed, Topic
from espi import revisions, selection, sql
from espi.feeds import usage
from espi.feeds.queries import parsed
from espi.kinds import Kind
from espi.models import CustomerAgreement, Revision, UsagePoint
from espi.resources import Focus
from espi.selection import ALWAYS, Query, intersect, kind_of_service, kinds_of_series, period
from espi.series import Span
from oauth import consent, scope
from oauth.models import Application, ApplicationEvent, Authorization, AuthorizationEvent
from oauth.resources import method_of

NOTIFY, PUSH, MAIL = Endpoint.Kind.NOTIFY, Endpoint.Kind.PUSH, Endpoint.Kind.MAIL
Event = AuthorizationEvent.Kind
DAILY_AT = time(6)
CHANGES_AT_ONCE, EVENTS_AT_ONCE, DELETIONS_AT_ONCE = 20_000, 1000, 200
_NEEDS = {"UsageSummary": Kind.SUMMARIES, "ElectricPowerQualitySummary": Kind.POWER_QUALITY}


class Subscriber(NamedTuple):
    authorization_id: int
    application_id: int
    scope: str
    method: str
    daily: bool
    in_bulk: bool

    def owed(self, topic: str, since: datetime | None, now: datetime) -> Owed:
        whose, details = (None, {"daily": self.daily}) if self.in_bulk else (self.authorization_id, {})
        return Owed(
            self.application_id,
            self.method,
            topic,
            whose,
            since,
            details,
            next_daily(now) if self.daily and since else now,
        )

    def deletion(self, path: str, span: Span, since: datetime | None, now: datetime) -> Owed:
        whose = None if self.in_bulk and self.method == NOTIFY else self.authorization_id
        details = {"paths": [path], "period": span}
        return replace(self.owed(Topic.DELETION, since, now), authorization_id=whose, details=details)


def next_daily(now: datetime) -> datetime:
    zone = ZoneInfo(settings.CUSTODIAN_TIME_ZONE)
    today = now.astimezone(zone).date()
    return next(at for day in (today, today + timedelta(1)) if (at := datetime.combine(day, DAILY_AT, zone)) > now)


def subscriber_of(authorization: Authorization) -> Subscriber | None:
    application, chosen = authorization.application, getattr(authorization, "subscription", None)
    method = method_of(chosen.method, application.notify_uri, application.batch_uri) if chosen else "pull"
    if not chosen or method == "pull":
        return None
    in_bulk = (application.delivers_in_bulk or authorization.granted.is_bulk) and not chosen.usage_point
    return Subscriber(authorization.pk, application.pk, authorization.scope, method, chosen.daily, in_bulk)


def notice(application: Application, topic: str, authorization_id: int | None = None) -> Iterator[Owed]:
    """Word of an authorization or a registration. Without a notify address, an authorization itself is pushed."""
    if application.notify_uri:
        yield Owed(application.pk, NOTIFY, topic, authorization_id)
    elif application.batch_uri and authorization_id:
        yield Owed(application.pk, PUSH, topic, authorization_id)


def _of_consent(event: AuthorizationEvent, now: datetime) -> Iterator[Owed]:
    authorization = event.authorization
    if event.kind not in (Event.SUBSCRIPTION, Event.EXPIRING):
        yield from notice(authorization.application, Topic.AUTHORIZATION, authorization.pk)
    if not authorization.customer.sandbox:
        yield Owed(None, MAIL, Topic.RECEIPT, authorization.pk, details={"event": event.pk})
    if not (subscriber := subscriber_of(authorization)) or authorization.ended_at:
        return
    kinds = authorization.granted.kinds
    if event.kind == Event.GRANTED or (event.kind == Event.CHANGED and authorization.widened_at):
        # The history goes at once. A client of Bulk may hold no other token, so it is pointed there.
        by_bulk = subscriber.in_bulk and subscriber.method == NOTIFY
        since = authorization.widened_at or (authorization.opened_at if by_bulk else None)
        if event.kind == Event.GRANTED or authorization.widened_at == authorization.updated_at:
            for topic in (Topic.USAGE, *([Topic.CUSTOMER] if Kind.CUSTOMER in kinds else [])):
                yield subscriber._replace(in_bulk=by_bulk, daily=False).owed(topic, since, now)
    elif event.kind == Event.SUBSCRIPTION:
        # What was waiting to go out in bulk or daily, the old way, now goes the new way.
        waiting = Delivery.objects.filter(endpoint__application=subscriber.application_id, status="pending")
        if not subscriber.daily:
            waiting.filter(authorization=authorization, tries=0, due_at__gt=now).update(due_at=now)
        for each in waiting.filter(authorization=None, topic__in=(Topic.USAGE, Topic.CUSTOMER)).exclude(since=None):
            yield subscriber.owed(each.topic, each.since, now)


def _of_registration(event: ApplicationEvent, now: datetime) -> Iterator[Owed]:
    kinds, application = ApplicationEvent.Kind, event.application
    if event.kind not in (kinds.REGISTERED, kinds.SUBMITTED) and not (event.kind == kinds.APPROVED and _is_new(event)):
        yield from notice(application, Topic.APPLICATION)
    if (
        event.kind in (kinds.APPROVED, kinds.DECLINED, kinds.HELD, kinds.REVOKED)
        and application.emails
        and not application.withdrawn
    ):
        yield Owed(None, MAIL, Topic.REVIEW, details={"event": event.pk})
    for endpoint in application.endpoints.all():
        # A new address is a fresh start.
        if ("batch_uri" if endpoint.kind == PUSH else "notify_uri") in event.changes and event.kind == kinds.CHANGED:
            outbox.resume(endpoint, at=now)


def _is_new(event: ApplicationEvent) -> bool:
    """Approved as it was registered, so the third party has no earlier copy to replace."""
    return event.at == event.application.events.earliest("pk").at


def events(now: datetime) -> bool:
    """Dispatches some, and says whether more wait."""
    consents = AuthorizationEvent.objects.select_related(
        "authorization__application", "authorization__customer", "authorization__subscription"
    )
    more = False
    for found, owed in (
        (ApplicationEvent.objects.select_related("application"), _of_registration),
        (consents, _of_consent),
    ):
        with transaction.atomic():
            waiting = found.filter(dispatched=False).select_for_update(of=["self"], skip_locked=True, no_key=True)
            batch: list[Any] = list(waiting.order_by("pk")[:EVENTS_AT_ONCE])
            if batch:
                outbox.owe([each for event in batch for each in owed(event, now)], at=now)
                found.model.objects.filter(pk__in=[event.pk for event in batch]).update(dispatched=True)
            more |= len(batch) == EVENTS_AT_ONCE
    return more


class Touched(NamedTuple):
    """A change, and an authorization that covers its usage point."""

    resource: str
    start: int
    end: int
    deleted_path: str | None
    reading_type: str | None
    point: str
    service: int | None
    moved_in: int | None
    moved_out: int | None
    agreement_changed: bool
    widened: bool
    customer_changed: bool
    data_start: int | None
    data_end: int | None
    only_point: str | None
    authorization_id: int
    application_id: int
    scope: str
    method: str | None
    daily: bool
    in_bulk: bool
    notify_uri: str
    batch_uri: str


_TOUCHED = """
    SELECT c.resource, c.start, c."end", c.deleted_path, c.reading_type::text, m.*
    FROM espi_change c, LATERAL (
        SELECT p.public_id, p.service, a.start, a."end", a.revision_id = c.revision_id, a.widened_id = c.revision_id,
               c.resource = 'Customer'
                   AND (SELECT revision_id FROM espi_retailcustomer WHERE id = a.customer_id) = c.revision_id,
               z.data_start, z.data_end, s.usage_point, z.id, app.id, z.scope, s.method, s.daily, app.delivers_in_bulk,
               app.notify_uri, app.batch_uri
        FROM espi_customeragreement a JOIN oauth_authorization_agreements za ON za.customeragreement_id = a.id
        JOIN oauth_authorization z ON z.id = za.authorization_id JOIN oauth_application app ON app.id = z.application_id
        JOIN espi_usagepoint p ON p.id = a.usage_point_id LEFT JOIN oauth_subscription s ON s.authorization_id = z.id
        WHERE a.usage_point_id = c.usage_point_id AND a.id = coalesce(c.agreement_id, a.id)
          AND z.ended_at IS NULL AND z.opened_at < %s
          AND (c.resource = 'Move' OR app.notify_uri <> '' OR app.batch_uri <> '') OFFSET 0) m
    WHERE c.revision_id = %s AND c.id > %s AND c.id <= %s"""


def _stored_in(public_id: str, kinds: frozenset[Kind], span: Span) -> Iterator[str]:
    """The paths of the data that a subscriber may have been sent before a late move took that period away."""
    for batch in selection.of_all_usage_points(UsagePoint.objects.get(public_id=public_id).pk):
        focus = Focus(frozenset({"IntervalBlock", *_NEEDS}))
        yield from (entry.path for entry in usage.entries([[replace(batch[0], kinds=kinds)]], focus, Query(span)))


def _of_change(each: Touched, since: datetime, now: datetime) -> Iterator[Owed]:
    """Only what the authorization may see: even the time of a stranger's readings is private."""
    method = "pull" if each.method is None else method_of(each.method, each.notify_uri, each.batch_uri)
    if method == "pull":
        return
    granted = scope.parse(each.scope)
    kinds, in_bulk = granted.kinds, (each.in_bulk or granted.is_bulk) and not each.only_point
    subscriber = Subscriber(each.authorization_id, each.application_id, each.scope, method, each.daily, in_bulk)
    is_agreement = each.resource == "CustomerAgreement" and each.agreement_changed
    if Kind.CUSTOMER in kinds and (each.customer_changed or is_agreement):
        yield subscriber.owed(Topic.CUSTOMER, since, now)
    window = intersect(period(each.moved_in, each.moved_out), period(each.data_start, each.data_end))
    if kind_of_service(each.service) not in kinds or each.only_point not in ("", each.point):
        return
    if each.resource == "Move" and (lost := intersect((each.start, each.end), period(each.data_start, each.data_end))):
        for path in _stored_in(each.point, kinds, lost):
            yield subscriber.deletion(path, lost, since, now)
    if each.resource == "Login":
        yield subscriber.owed(Topic.USAGE, since, now)
    if not window:
        return
    if each.resource in _NEEDS:
        seen = _NEEDS[each.resource] in kinds and window[0] <= each.start and each.end <= window[1]
    elif each.reading_type and not kinds_of_series(parsed(each.reading_type), each.service) <= kinds:
        seen = False
    elif (each.start, each.end) == ALWAYS and each.resource in ("UsagePoint", "MeterReading", "ReadingType"):
        seen = window[1] > now.timestamp()
    else:
        seen = (
            each.resource in ("IntervalBlock", "MeterReading") and intersect(window, (each.start, each.end)) is not None
        )
    if seen and each.deleted_path is not None:
        span = intersect(window, (each.start, each.end)) or window
        yield subscriber.deletion(f"UsagePoint/{each.point}/{each.deleted_path}", span, since, now)
    elif seen or (is_agreement and each.widened):
        yield subscriber.owed(Topic.USAGE, since, now)


def _gathered(messages: list[Owed]) -> Iterator[Owed]:
    """Deletions for one authorization travel together."""
    open_for: dict[tuple[Any, ...], Owed] = {}
    for each in messages:
        first = open_for.get((each.application_id, each.authorization_id)) if each.topic == Topic.DELETION else None
        if first and (first.kind == NOTIFY or len(first.details["paths"]) < DELETIONS_AT_ONCE):
            spans = (first.details["period"], each.details["period"])
            first.details["paths"] += each.details["paths"] if len(first.details["paths"]) < DELETIONS_AT_ONCE else []
            first.details["period"] = (min(span[0] for span in spans), max(span[1] for span in spans))
            continue
        if each.topic == Topic.DELETION:
            open_for[each.application_id, each.authorization_id] = each
        yield each


def changes(now: datetime) -> bool:
    """Dispatches some of the next revision, in the order of commits, and says whether there was one."""
    with transaction.atomic():
        cursor = Cursor.objects.select_for_update(skip_locked=True).filter(pk=1).first()
        revision = cursor and Revision.objects.filter(at__gt=cursor.at).order_by("at").first()
        if not (cursor and revision and revision.at):
            return False
        query = "SELECT id FROM espi_change WHERE revision_id = %s AND id > %s ORDER BY id OFFSET %s LIMIT 1"
        last = sql.rows(query, revision.pk, cursor.change_id, CHANGES_AT_ONCE)
        upto = last[0][0] if last else 2**62
        touched = list(map(Touched._make, sql.rows(_TOUCHED, revision.at, revision.pk, cursor.change_id, upto)))
        owed = [message for each in touched for message in _of_change(each, revision.at, now)]
        outbox.owe(list(_gathered(owed)), at=now)
        cursor.at, cursor.change_id = (cursor.at, upto) if last else (revision.at, 0)
        cursor.save(update_fields=["at", "change_id"])
        if moved := {each.authorization_id for each in touched if each.resource == "Move"}:
            consent.note_moves(moved, at=now)
    return True


def run(now: datetime) -> None:
    """Everything that is committed by now is in the outbox afterwards, unless another worker is at it."""
    Cursor.objects.get_or_create(pk=1, defaults={"at": revisions.NEVER})
    while changes(now):
        pass
    while events(now):
        pass


def mark_swept(now: datetime) -> None:
    sql.rows(
        "UPDATE delivery_cursor SET swept_at = %s WHERE id IN (SELECT id FROM delivery_cursor FOR UPDATE SKIP LOCKED)",
        now,
    )


def agreements_deleted(agreements: Sequence[CustomerAgreement]) -> None:
    """Called before the deletion, in its transaction: afterwards nothing leads from the meter to its subscribers."""
    now = timezone.now()
    for agreement in agreements:
        for authorization in agreement.authorizations.filter(ended_at=None):
            if (subscriber := subscriber_of(authorization)) and kind_of_service(
                agreement.usage_point.service
            ) in authorization.granted.kinds:
                path = f"UsagePoint/{agreement.usage_point.public_id}"
                outbox.owe([subscriber.deletion(path, ALWAYS, None, now)], at=now)
            consent.remove_meter(authorization, agreement, at=now)
