"""What a revision of the store gives rise to, within each consent: even the time of a stranger's data is private."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from custodian.api.messages.subscribers import MAY_HEAR, STANDING, STANDING_JOINS, Standing, Subscriber
from custodian.delivery.consumers import Changes
from custodian.delivery.outbox import Owed, Topic
from espi import sql
from espi.feeds import deletions
from espi.feeds.queries import parsed
from espi.kinds import Kind
from espi.models import Change
from espi.selection import intersect, kind_of_service, kinds_of_series, period
from espi.series import Span

_NEEDS = {"UsageSummary": Kind.SUMMARIES, "ElectricPowerQualitySummary": Kind.POWER_QUALITY}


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


# The fences keep the order. With statistics from before a wave of consents, PostgreSQL would begin with those, and
# read them all for each change.
_CONSENTS = f"""
    LATERAL (SELECT authorization_id FROM oauth_authorization_agreements WHERE customeragreement_id = {{}} OFFSET 0) za,
    LATERAL (SELECT * FROM oauth_authorization WHERE id = za.authorization_id OFFSET 0) z {STANDING_JOINS}"""
# What happened comes from the change. What may be seen comes from today: a later widening has its own change.
_TOUCHED = f"""
    SELECT c.resource, c.start, c."end", c.deleted_path, c.reading_type::text, m.*
    FROM espi_change c, LATERAL (
        SELECT p.public_id, p.service, a.start, a."end", c.resource = 'CustomerAgreement', c.widened,
               c.resource = 'Customer', z.data_start, z.data_end, s.usage_point, z.id, app.id, z.scope, s.method,
               s.daily, app.delivers_in_bulk, app.notify_uri, app.batch_uri
        FROM espi_customeragreement a JOIN espi_usagepoint p ON p.id = a.usage_point_id, {_CONSENTS.format("a.id")}
        WHERE a.usage_point_id = c.usage_point_id AND a.id = coalesce(c.agreement_id, a.id)
          AND z.opened_at < %s AND {MAY_HEAR} OFFSET 0) m
    WHERE c.revision_id = %s AND c.id > %s AND c.id <= %s AND c.deleted_path IS NULL"""
_DELETED = f"""
    SELECT {deletions.COLUMNS}, m.* FROM espi_deletion d, LATERAL (
        SELECT {STANDING}, z.data_start, z.data_end FROM {_CONSENTS.format("d.agreement_id")}
        WHERE z.opened_at < %s AND {MAY_HEAR} OFFSET 0) m
    WHERE d.revision_id = %s"""
_EVERYONE = f"""
    SELECT {STANDING} FROM oauth_authorization z {STANDING_JOINS}
    WHERE z.id > %s AND z.opened_at < %s AND {MAY_HEAR} ORDER BY z.id LIMIT 10000"""


def _subscriber(each: Touched) -> Subscriber | None:
    standing = Standing(
        each.authorization_id,
        each.application_id,
        each.scope,
        each.method,
        each.daily,
        each.only_point,
        each.in_bulk,
        each.notify_uri,
        each.batch_uri,
    )
    return standing.subscriber()


def _is_seen(each: Touched, kinds: frozenset[Kind]) -> bool:
    if kind_of_service(each.service) not in kinds or each.only_point not in ("", each.point):
        return False
    if each.resource == "UsagePoint":
        return True
    if not (window := intersect(period(each.moved_in, each.moved_out), period(each.data_start, each.data_end))):
        return False
    if each.resource in _NEEDS:
        return _NEEDS[each.resource] in kinds and window[0] <= each.start and each.end <= window[1]
    if each.reading_type:
        is_covered = kinds_of_series(parsed(each.reading_type), each.service) <= kinds
        return is_covered and intersect(window, (each.start, each.end)) is not None
    return each.widened


def _of_change(each: Touched, since: datetime, now: datetime) -> Iterator[Owed]:
    if not (subscriber := _subscriber(each)):
        return
    if each.resource == Change.LOGIN:
        # Whatever was owed while the login was deactivated has been dropped.
        yield from subscriber.everything(since, now)
        yield subscriber.deletions(since, now)
        return
    kinds = subscriber.kinds
    if Kind.CUSTOMER in kinds and (each.customer_changed or each.agreement_changed):
        yield subscriber.owed(Topic.CUSTOMER, since, now)
    if _is_seen(each, kinds):
        yield subscriber.owed(Topic.USAGE, since, now)


def of_changes(changes: Changes, now: datetime) -> Iterator[Owed]:
    for row in sql.rows(_TOUCHED, changes.at, changes.revision_id, changes.after_id, changes.last_id):
        yield from _of_change(Touched._make(row), changes.at, now)


def of_deletions(changes: Changes, now: datetime) -> Iterator[Owed]:
    """One message for each subscriber, or in bulk for each application, with all the time that is affected."""
    width = len(deletions.Deleted._fields)
    periods: dict[Subscriber, Span] = {}
    for *columns, data_start, data_end in sql.rows(_DELETED, changes.at, changes.revision_id):
        deleted = deletions.Deleted._make(columns[:width])
        standing = Standing._make(columns[width:])
        granted = period(data_start, data_end)
        subscriber = standing.subscriber()
        if not (subscriber and deleted.was_seen(subscriber.kinds, granted)):
            continue
        is_followed = deleted.is_of_join or deleted.path.startswith(f"UsagePoint/{standing.only_point}/")
        if standing.only_point and not is_followed:
            continue
        if not subscriber.deletions(changes.at, now).authorization_id:
            subscriber = subscriber._replace(authorization_id=0, scope="")
        start, end = intersect((deleted.start, deleted.end), granted) or granted
        first, last = periods.get(subscriber, (start, end))
        periods[subscriber] = (min(first, start), max(last, end))
    return (subscriber.deletions(changes.at, now, span) for subscriber, span in periods.items())


def of_restore(at: datetime, now: datetime) -> Iterator[Owed]:
    """Nobody knows what was sent after the backup, so each subscriber is told to drop its copy and is sent another."""
    after = 0
    while standings := [Standing._make(row) for row in sql.rows(_EVERYONE, after, at)]:
        for subscriber in filter(None, (each.subscriber() for each in standings)):
            at_once = subscriber._replace(daily=False)
            yield at_once.deletions(at, now)
            if Kind.CUSTOMER in subscriber.kinds:
                yield at_once.owed(Topic.CUSTOMER, None, now)
        after = standings[-1].authorization_id
