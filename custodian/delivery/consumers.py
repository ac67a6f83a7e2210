"""Hands what the lower layers have committed to each consumer in `OUTBOX_CONSUMERS`, once and in order.

A consumer's place moves in the same transaction as what it writes, and one that fails or lags holds up no other.
"""

import logging
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

from django.conf import settings
from django.db import InterfaceError, OperationalError, transaction
from django.db.models import QuerySet
from django.utils.module_loading import import_string

from custodian.delivery.models import Cursor
from espi import revisions, sql
from espi.models import Restore, Revision
from oauth.models import ApplicationEvent, AuthorizationEvent

CHANGES_AT_ONCE = 20_000
EVENTS_AT_ONCE = 1000
log = logging.getLogger(__name__)


class Changes(NamedTuple):
    """The `Change` rows of one revision whose ids lie after one and up to another."""

    revision_id: int
    at: datetime
    after_id: int
    last_id: int

    @property
    def is_first(self) -> bool:
        return self.after_id == 0


class Consumer:
    def store_changed(self, changes: Changes, now: datetime) -> None:
        """Meter data, tenancies or personal details were written."""

    def store_restored(self, at: datetime, now: datetime) -> None:
        """A backup was restored, so receivers may hold what the store has lost."""

    def registrations_changed(self, events: Sequence[ApplicationEvent], now: datetime) -> None:
        """They come in the order in which they happened."""

    def consents_changed(self, events: Sequence[AuthorizationEvent], now: datetime) -> None:
        """Likewise, and of every door."""

    def time_passed(self, now: datetime) -> None:
        """At each sweep, for what no event tells of."""


class _Stream(NamedTuple):
    events: QuerySet[Any]
    # The field of a Cursor, and the method of a Consumer.
    position: str
    method: str


_STREAMS = (
    _Stream(ApplicationEvent.objects.select_related("application"), "application_position", "registrations_changed"),
    _Stream(
        AuthorizationEvent.objects.select_related(
            "authorization__application", "authorization__customer", "authorization__subscription"
        ),
        "consent_position",
        "consents_changed",
    ),
)
_NUMBER = """
    UPDATE {0} e SET dispatched = true, position = %s + waiting.number
    FROM (SELECT id, row_number() OVER (ORDER BY id) AS number
          FROM (SELECT id FROM {0} WHERE NOT dispatched ORDER BY id LIMIT %s) first) waiting
    WHERE e.id = waiting.id RETURNING e.position"""
_BEHIND = "SELECT id FROM delivery_cursor WHERE consumer = %s AND at < (SELECT max(at) FROM espi_revision)"


@cache
def _consumer(path: str) -> Consumer:
    return import_string(path)()


def _held(name: str) -> Cursor | None:
    """None if another worker has it."""
    return Cursor.objects.select_for_update(skip_locked=True).filter(consumer=name).first()


def _make_cursors() -> None:
    """A new consumer begins where the slowest of the others is."""
    known = {cursor.consumer: cursor for cursor in Cursor.objects.all()}
    missing = {Cursor.SWEEP, *settings.OUTBOX_CONSUMERS} - known.keys()
    others = [known[name] for name in settings.OUTBOX_CONSUMERS if name in known] or [Cursor(at=revisions.NEVER)]
    at, change_id = min((each.at, each.change_id) for each in others)
    positions = {stream.position: min(getattr(each, stream.position) for each in others) for stream in _STREAMS}
    new = [Cursor(consumer=name, at=at, change_id=change_id, **positions) for name in missing]
    Cursor.objects.bulk_create(new, ignore_conflicts=True)


def _number_events() -> bool:
    """Ids do not rise in the order of commits, so one worker at a time numbers the events that have become visible."""
    more = False
    with transaction.atomic():
        if not (last := _held(Cursor.SWEEP)):
            return False
        for stream in _STREAMS:
            query = _NUMBER.format(stream.events.model._meta.db_table)
            if numbered := sql.rows(query, getattr(last, stream.position), EVENTS_AT_ONCE):
                setattr(last, stream.position, max(position for (position,) in numbered))
                last.save(update_fields=[stream.position])
                more |= len(numbered) == EVENTS_AT_ONCE
    return more


def _streams_with_news(name: str) -> list[_Stream]:
    """Those where the consumer is behind the last event to be numbered. Most sweeps find none, and lock nothing."""
    cursors = {cursor.consumer: cursor for cursor in Cursor.objects.all()}
    theirs = cursors.get(name)
    last = cursors.get(Cursor.SWEEP)
    if not (theirs and last):
        return []
    return [stream for stream in _STREAMS if getattr(theirs, stream.position) < getattr(last, stream.position)]


def _next_events(name: str, consumer: Consumer, now: datetime) -> bool:
    more = False
    for stream in _streams_with_news(name):
        with transaction.atomic():
            if not (cursor := _held(name)):
                return False
            waiting = stream.events.filter(position__gt=getattr(cursor, stream.position)).order_by("position")
            if batch := list(waiting[:EVENTS_AT_ONCE]):
                setattr(cursor, stream.position, batch[-1].position)
                cursor.save(update_fields=[stream.position])
                getattr(consumer, stream.method)(batch, now)
            more |= len(batch) == EVENTS_AT_ONCE
    return more


def _next_changes(name: str, consumer: Consumer, now: datetime) -> bool:
    if not sql.rows(_BEHIND, name):
        return False
    with transaction.atomic():
        cursor = _held(name)
        revision = cursor and Revision.objects.filter(at__gt=cursor.at).order_by("at").first()
        if not (cursor and revision and revision.at):
            return False
        query = "SELECT id FROM espi_change WHERE revision_id = %s AND id > %s ORDER BY id OFFSET %s LIMIT 1"
        cut = sql.value(f"SELECT ({query})", revision.pk, cursor.change_id, CHANGES_AT_ONCE)
        some = Changes(revision.pk, revision.at, cursor.change_id, cut or sql.BEYOND_ANY_ID)
        if cut:
            cursor.change_id = some.last_id
        else:
            cursor.at = revision.at
            cursor.change_id = 0
        cursor.save(update_fields=["at", "change_id"])
        if Restore.objects.filter(revision=revision).exists():
            consumer.store_restored(revision.at, now)
        else:
            consumer.store_changed(some, now)
    return True


def _tick(name: str, consumer: Consumer, now: datetime) -> bool:
    consumer.time_passed(now)
    return False


def _for_each(step: Callable[[str, Consumer, datetime], bool], now: datetime) -> bool:
    more = False
    for name, path in settings.OUTBOX_CONSUMERS.items():
        try:
            more |= step(name, _consumer(path), now)
        except (OperationalError, InterfaceError):
            raise
        except Exception:
            # Its place has not moved, so the next sweep brings it the same again.
            log.exception("a consumer failed", extra={"facts": {"consumer": name}})
    return more


def changes(now: datetime) -> bool:
    """Hands each consumer some of its next revision, and says whether any had one."""
    return _for_each(_next_changes, now)


def events(now: datetime) -> bool:
    """Hands each consumer some events, and says whether more wait."""
    more = _number_events()
    return _for_each(_next_events, now) or more


def run(now: datetime) -> None:
    """Everything that is committed by now is in the outbox afterwards, unless another worker is at it."""
    _make_cursors()
    while changes(now):
        pass
    while events(now):
        pass
    _for_each(_tick, now)


def done_until() -> datetime:
    """Every consumer has had the revisions up to this time."""
    places = Cursor.objects.filter(consumer__in=list(settings.OUTBOX_CONSUMERS)).values_list("at", flat=True)
    return min(places, default=revisions.NEVER)


def mark_swept(now: datetime) -> None:
    query = """
        UPDATE delivery_cursor SET swept_at = %s
        WHERE id IN (SELECT id FROM delivery_cursor WHERE consumer = %s FOR UPDATE SKIP LOCKED)"""
    sql.rows(query, now, Cursor.SWEEP)
