"""How, and when, each authorization's third party wants to hear of its data."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from django.conf import settings

from custodian.delivery.models import Endpoint
from custodian.delivery.outbox import Owed, Topic
from espi.kinds import Kind
from espi.selection import ALWAYS
from espi.series import Span
from oauth import scope
from oauth.models import Application, Authorization, Subscription
from oauth.resources import method_of

NOTIFY = Endpoint.Kind.NOTIFY
PUSH = Endpoint.Kind.PUSH
PULL = Subscription.Method.PULL
DATA = (Topic.USAGE, Topic.CUSTOMER, Topic.DELETION)
DAILY_AT = time(6)


class Subscriber(NamedTuple):
    authorization_id: int
    application_id: int
    scope: str
    method: str
    daily: bool
    in_bulk: bool

    @property
    def kinds(self) -> frozenset[Kind]:
        return scope.parse(self.scope).kinds

    def owed(self, topic: str, since: datetime | None, now: datetime) -> Owed:
        due_at = next_daily(now) if self.daily and since else now
        if self.in_bulk:
            return Owed(self.application_id, self.method, topic, None, since, {"daily": self.daily}, due_at)
        return Owed(self.application_id, self.method, topic, self.authorization_id, since, {}, due_at)

    def deletions(self, since: datetime | None, now: datetime, span: Span = ALWAYS) -> Owed:
        """A push names what has gone since then. A notification gives the period to read again."""
        whose = None if self.in_bulk and self.method == NOTIFY else self.authorization_id
        return replace(self.owed(Topic.DELETION, since, now), authorization_id=whose, details={"period": span})

    def deletion(self, path: str, span: Span, since: datetime | None, now: datetime) -> Owed:
        """For one entry that the store has no record of."""
        return replace(self.deletions(since, now), details={"paths": [path], "period": span})

    def everything(self, since: datetime | None, now: datetime) -> Iterator[Owed]:
        """The history goes at once. A client of Bulk may hold no other token, so it is pointed there."""
        at_once = self._replace(in_bulk=self.in_bulk and self.method == NOTIFY, daily=False)
        yield at_once.owed(Topic.USAGE, since, now)
        if Kind.CUSTOMER in self.kinds:
            yield at_once.owed(Topic.CUSTOMER, since, now)


class Standing(NamedTuple):
    """A row of STANDING: what decides how an authorization's data travels."""

    authorization_id: int
    application_id: int
    scope: str
    # None without a subscription.
    method: str | None
    daily: bool
    only_point: str | None
    delivers_in_bulk: bool
    notify_uri: str
    batch_uri: str

    def subscriber(self) -> Subscriber | None:
        method = PULL if self.method is None else method_of(self.method, self.notify_uri, self.batch_uri)
        if method == PULL:
            return None
        in_bulk = (self.delivers_in_bulk or scope.parse(self.scope).is_bulk) and not self.only_point
        return Subscriber(self.authorization_id, self.application_id, self.scope, method, self.daily, in_bulk)


# For `oauth_authorization z`.
STANDING = (
    "z.id, app.id, z.scope, s.method, s.daily, s.usage_point, app.delivers_in_bulk, app.notify_uri, app.batch_uri"
)
STANDING_JOINS = """
    JOIN oauth_application app ON app.id = z.application_id JOIN oauth_subscription s ON s.authorization_id = z.id"""
MAY_HEAR = "z.ended_at IS NULL AND (app.notify_uri <> '' OR app.batch_uri <> '')"


def next_daily(now: datetime) -> datetime:
    zone = ZoneInfo(settings.CUSTODIAN_TIME_ZONE)
    today = now.astimezone(zone).date()
    return next(at for day in (today, today + timedelta(1)) if (at := datetime.combine(day, DAILY_AT, zone)) > now)


def subscriber_of(authorization: Authorization) -> Subscriber | None:
    if not (chosen := getattr(authorization, "subscription", None)):
        return None
    application = authorization.application
    standing = Standing(
        authorization_id=authorization.pk,
        application_id=application.pk,
        scope=authorization.scope,
        method=chosen.method,
        daily=chosen.daily,
        only_point=chosen.usage_point,
        delivers_in_bulk=application.delivers_in_bulk,
        notify_uri=application.notify_uri,
        batch_uri=application.batch_uri,
    )
    return standing.subscriber()


def notice(application: Application, topic: str, authorization_id: int | None = None) -> Iterator[Owed]:
    """Word of an authorization or a registration. Without a notify address, an authorization itself is pushed."""
    if application.notify_uri:
        yield Owed(application.pk, NOTIFY, topic, authorization_id)
    elif application.batch_uri and authorization_id:
        yield Owed(application.pk, PUSH, topic, authorization_id)
