"""Keeps track of which results are due, as events end or change, and as readings, tenancies and holidays do."""

import contextlib
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from django.conf import settings
from django.db import transaction
from django.db.models import Exists, OuterRef, QuerySet

from custodian.delivery.consumers import Changes, Consumer
from custodian.demand_response import programs
from custodian.demand_response.measurement.days import REACH
from custodian.demand_response.measurement.models import Call, Holiday
from custodian.demand_response.models import Enrolment
from custodian.openadr import timeline
from custodian.openadr.models import FOR_EVER, Event, Program
from espi import localtime, sql
from espi.models import Change
from espi.models.summaries import SUMMARIES
from espi.series import Span, union

# Days that have aged out are no reason to take a result back.
_WITHOUT_BEARING = [*SUMMARIES, "Customer", Change.LOGIN, Change.RETENTION]
_REACH = timedelta(seconds=REACH)

_HAS_RESULT = "EXISTS (SELECT FROM demand_response_result WHERE call_id = c.event_id AND enrolment_id = e.id)"
# Whether the call `c` was for the enrolment `e`. Once it has a result, a later change of its targets undoes nothing.
# Nor does a target that its resource was given afterwards call it.
IS_CALLED = f"""e.program_id = c.program_id AND (
    cardinality(c.targets) = 0 OR c.targets && e.targets
    OR c.targets && (SELECT targets FROM openadr_resource WHERE id = e.resource_id
                     AND modified_at <= greatest(c.ends_at, c.modified_at))
    OR {_HAS_RESULT})"""
# One that has a result is taken up in any case, so that it loses it if its enrolment has been cut short.
_MAY_HAVE_RESULT = f"""c.is_over AND (
    e.started_at <= c.starts_at AND (e.ended_at IS NULL OR e.ended_at >= c.ends_at)
    OR {_HAS_RESULT})"""
_CHANGED = f"""(c.event_id, e.agreement_id) IN (
    SELECT near.event_id, a.id FROM espi_change change
    JOIN demand_response_call near ON change.start < extract(epoch FROM near.ends_at)::bigint
                                  AND change."end" > extract(epoch FROM near.starts_at)::bigint - {REACH}
    JOIN espi_customeragreement a ON a.usage_point_id = change.usage_point_id
    WHERE change.revision_id = %s AND change.id > %s AND change.id <= %s AND change.resource <> ALL(%s::text[]))"""


@contextlib.contextmanager
def _alone() -> Iterator[None]:
    """Otherwise a new holiday, say, could miss the results of an event that ended at the same moment."""
    with transaction.atomic():
        sql.rows("SELECT pg_advisory_xact_lock(hashtextextended('measurement', 0))")
        yield


def _make_due(condition: str, *parameters: Any) -> None:
    """One that is being measured is locked, so this waits for it, and it is then measured again."""
    query = f"""
        INSERT INTO demand_response_result (call_id, enrolment_id)
        SELECT c.event_id, e.id FROM demand_response_call c JOIN demand_response_enrolment e ON {IS_CALLED}
        WHERE {_MAY_HAVE_RESULT} AND {condition} ORDER BY 1, 2 FOR KEY SHARE OF e
        ON CONFLICT (call_id, enrolment_id) DO UPDATE SET is_due = true"""
    sql.rows(query, *parameters)


def _make_due_around(start: datetime, end: datetime) -> None:
    """For the events that may look back on that time."""
    _make_due("c.ends_at > %s AND c.starts_at - %s::interval < %s", start, _REACH, end)


def _second(moment: datetime | None) -> int:
    return max(int(min(moment or FOR_EVER, FOR_EVER).timestamp()), 0)


def times_of(event: Event) -> list[Span]:
    """When it asks for something other than that a price be known."""
    intervals = timeline.resolve(event.document, created_at=event.created_at)
    spans = ((_second(each.start), _second(each.end)) for each in intervals if programs.asks_something(each))
    return union((start, end) for start, end in spans if start < end)


def kept_since(at: datetime) -> datetime:
    days = settings.CUSTODIAN_RETENTION_DAYS
    return at - timedelta(days=days) if days else localtime.moment(0)


def _unread(at: datetime) -> QuerySet[Event]:
    joined = Program.objects.filter(Exists(Enrolment.objects.filter(program=OuterRef("pk"))))
    read = Call.objects.filter(event=OuterRef("pk"), modified_at=OuterRef("modified_at"))
    return Event.objects.filter(~Exists(read), program__in=joined, starts_at__lte=at, ends_at__gt=kept_since(at))


def _withdrawn(at: datetime) -> QuerySet[Call]:
    """Deleted, or put off."""
    return Call.objects.filter(~Exists(Event.objects.filter(pk=OuterRef("pk"), starts_at__lte=at)))


def _just_ended(at: datetime) -> QuerySet[Call]:
    return Call.objects.filter(is_over=False, ends_at__lte=at)


def _forget(call: Call) -> None:
    call.delete()
    if call.starts_at and call.ends_at:
        _make_due_around(call.starts_at, call.ends_at)


def _read(event: Event) -> None:
    call = Call(event=event, program_id=event.program_id, modified_at=event.modified_at, targets=event.targets)
    call.times = times_of(event)
    if known := Call.objects.filter(pk=event.pk).first():
        if (known.program_id, known.targets, known.spans) == (call.program_id, call.targets, call.spans):
            Call.objects.filter(pk=event.pk).update(modified_at=event.modified_at)
            return
        _forget(known)
    if call.times:
        call.starts_at = localtime.moment(call.spans[0][0])
        call.ends_at = localtime.moment(call.spans[-1][1])
    call.save(force_insert=True)
    if call.starts_at and call.ends_at:
        _make_due_around(call.starts_at, call.ends_at)


def follow_events(*, at: datetime) -> None:
    """Nothing tells of an event's end, so this looks."""
    if not Enrolment.objects.exists():
        return
    if not (_unread(at).exists() or _withdrawn(at).exists() or _just_ended(at).exists()):
        return
    with _alone():
        for call in _withdrawn(at):
            _forget(call)
        for event in _unread(at).iterator():
            _read(event)
        ended = list(_just_ended(at).values_list("pk", flat=True))
        Call.objects.filter(pk__in=ended).update(is_over=True)
        _make_due("c.event_id = ANY(%s::text[])", ended)


def again(event: Event) -> None:
    with _alone():
        _make_due("c.event_id = %s", event.pk)


def enrolled_earlier(customer_id: int) -> None:
    """Call it once an enrolment that begins in the past has been committed."""
    with _alone():
        _make_due("e.customer_id = %s", customer_id)


def _holiday_changed(day: date) -> None:
    noon = datetime.combine(day, time(12), UTC)
    # The day in any zone.
    _make_due_around(noon - timedelta(hours=26), noon + timedelta(hours=24))


def add_holiday(day: date, name: str = "") -> Holiday:
    """A date that is listed already takes the new name."""
    with _alone():
        holiday, is_new = Holiday.objects.update_or_create(date=day, defaults={"name": name})
        if is_new:
            _holiday_changed(day)
    return holiday


def remove_holiday(day: date) -> None:
    with _alone():
        Holiday.objects.filter(date=day).delete()
        _holiday_changed(day)


def age_out(*, at: datetime) -> None:
    """Results go with the readings of their event."""
    with _alone():
        Call.objects.filter(event__ends_at__lte=kept_since(at)).delete()


class Schedule(Consumer):
    def store_changed(self, changes: Changes, now: datetime) -> None:
        if not Enrolment.objects.exists():
            return
        with _alone():
            _make_due(_CHANGED, changes.revision_id, changes.after_id, changes.last_id, _WITHOUT_BEARING)

    def time_passed(self, now: datetime) -> None:
        follow_events(at=now)
