"""Works out the results that are due, a batch of meters at a time."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from django.db import transaction
from django.utils import timezone

from custodian.demand_response.measurement import days, method, schedule
from custodian.demand_response.measurement.days import Plan
from custodian.demand_response.measurement.method import Effect, Reason
from custodian.demand_response.measurement.models import Call, Holiday, Result
from custodian.demand_response.measurement.use import Series, Use
from custodian.openadr.models import Event
from espi import codes, localtime, selection, sql
from espi.feeds import usage
from espi.kinds import Kind
from espi.localtime import HOUR
from espi.resources import Focus
from espi.selection import Holding, Query, Selection
from espi.series import Span, overlap, union

# What measuring reads, and so what a consent must open for its results to be seen.
KINDS = frozenset({Kind.ELECTRICITY, Kind.INTERVALS, Kind.ELECTRIC_USE})
# A day on which the clocks go back.
LONGEST_EVENT = 25 * HOUR
_BLOCKS = Focus(frozenset({"IntervalBlock"}))
_FORWARD_WH = codes.meaning(codes.completed({"uom": codes.Uom.WH}, service=codes.Service.ELECTRICITY))

_TAKE = f"""
    SELECT r.id, e.agreement_id, e.customer_id,
           e.started_at <= c.starts_at AND (e.ended_at IS NULL OR e.ended_at >= c.ends_at)
    FROM (SELECT * FROM demand_response_result WHERE call_id = %s AND is_due
          ORDER BY enrolment_id LIMIT {selection.BATCH} FOR NO KEY UPDATE SKIP LOCKED) r
    JOIN demand_response_enrolment e ON e.id = r.enrolment_id JOIN demand_response_call c ON c.event_id = r.call_id"""
_OTHER_EVENTS = f"""
    SELECT e.agreement_id, c.event_id
    FROM demand_response_enrolment e JOIN demand_response_call c ON {schedule.IS_CALLED}
    WHERE e.agreement_id = ANY(%s::bigint[]) AND c.event_id = ANY(%s::text[])
      AND e.started_at < c.ends_at AND (e.ended_at IS NULL OR e.ended_at > c.starts_at)"""
_STORE = """
    UPDATE demand_response_result r
    SET is_due = false, reason = w.reason, figures = w.figures, start = w.start, "end" = w."end",
        measured_at = CASE WHEN (r.reason, r.figures) IS NOT DISTINCT FROM (w.reason, w.figures)
                           THEN coalesce(r.measured_at, %s) ELSE %s END
    FROM json_to_recordset(%s::json) w(id bigint, reason text, figures jsonb, start bigint, "end" bigint)
    WHERE r.id = w.id AND r.id = ANY(%s::bigint[])"""


class NotMeasured(Exception):
    pass


class _Due(NamedTuple):
    result_id: int
    agreement_id: int
    customer_id: int
    was_enrolled_throughout: bool


class _Meter(NamedTuple):
    result_id: int
    # As its customer sees it, and so without any other tenant's days.
    holding: Holding
    plan: Plan
    other_events: list[Span]

    def needs_since(self) -> int:
        """Where its first day begins, if none has a gap."""
        likely = method.without_events(self.plan, self.other_events)[: self.plan.quota.wanted]
        return min(day.extent[0] for day in (self.plan.event_day, *likely))


def holds(holding: Holding, start: int, end: int) -> bool:
    return overlap(holding.windows, start, end) == end - start


def holdings_of(customer_ids: Iterable[int]) -> dict[int, Holding]:
    """By agreement."""
    selections = selection.of_customers([(pk, "") for pk in set(customer_ids)])
    return {pk: holding for each in selections for holding in each.holdings for pk in holding.agreement_ids}


def _other_events(call: Call, batch: Sequence[_Due]) -> dict[int, list[Span]]:
    """By agreement, in any of its programs."""
    since = call.spans[0][0] - days.REACH
    near = Call.objects.filter(ends_at__gt=localtime.moment(since), starts_at__lt=call.ends_at)
    spans = {each.pk: [span for span in each.spans if span[1] > since] for each in near}
    found: dict[int, list[Span]] = defaultdict(list)
    for agreement_id, event_id in sql.rows(_OTHER_EVENTS, sql.integers(each.agreement_id for each in batch), [*spans]):
        found[agreement_id] += spans[event_id]
    return {agreement_id: union(theirs) for agreement_id, theirs in found.items()}


def _uses(meters: Sequence[_Meter], period: Span) -> dict[int, Use]:
    """By usage point."""
    held = Selection(list({each.holding.id: each.holding for each in meters}.values()), KINDS)
    found = defaultdict(list)
    entries = usage.entries([[held]], _BLOCKS, Query(period))
    for (point_id, _series_id), blocks in groupby(entries, key=attrgetter("place.usage_point_id", "place.group")):
        contents = [each.content for each in blocks]
        described = contents[0].reading_type
        if codes.quantity(described) == _FORWARD_WH:
            is_band = codes.meaning(described) != _FORWARD_WH
            readings = [each.readings for each in contents]
            found[point_id].append(Series.of(readings, interval=described["intervalLength"], is_band=is_band))
    return {holding.id: Use(found[holding.id]) for holding in held.holdings}


def _effects(meters: Sequence[_Meter], period: Span) -> dict[int, Effect | Reason]:
    uses = _uses(meters, period)
    return {each.result_id: method.effect(uses[each.holding.id], each.plan, each.other_events) for each in meters}


def _wants_more_days(outcome: Effect | Reason, plan: Plan) -> bool:
    return len(outcome.days) < plan.quota.wanted if isinstance(outcome, Effect) else outcome == Reason.FEW_DAYS


def _outcomes(call: Call, batch: Sequence[_Due]) -> dict[int, Effect | Reason]:
    """By result. There is none for a meter that was not the customer's, and enrolled, throughout the event."""
    start = call.spans[0][0]
    end = call.spans[-1][1]
    holdings = holdings_of(each.customer_id for each in batch)
    batch = [
        each
        for each in batch
        if each.was_enrolled_throughout
        and each.agreement_id in holdings
        and holds(holdings[each.agreement_id], start, end)
    ]
    if not batch or end - start > LONGEST_EVENT:
        return {each.result_id: Reason.LONG for each in batch}

    holidays = frozenset(Holiday.objects.values_list("date", flat=True))
    others = _other_events(call, batch)
    meters = []
    for each in batch:
        holding = holdings[each.agreement_id]
        plan = days.plan(tuple(call.spans), zone=holding.zone, holidays=holidays)
        meters.append(_Meter(each.result_id, holding, plan, others.get(each.agreement_id, [])))
    # Most meters have no gaps, and need only a third of the days that may be looked at.
    outcomes = _effects(meters, (min(each.needs_since() for each in meters), end))
    short = [each for each in meters if _wants_more_days(outcomes[each.result_id], each.plan)]
    return outcomes | _effects(short, (start - days.REACH, end))


def _row(result_id: int, outcome: Effect | Reason) -> dict[str, object]:
    if isinstance(outcome, Reason):
        return {"id": result_id, "reason": outcome.value}
    bounds = {"start": outcome.drawn_from[0][0], "end": outcome.drawn_from[-1][1]}
    return {"id": result_id, "reason": "", "figures": outcome.as_json(), **bounds}


def _measure_some(event_id: str) -> bool:
    """The results are locked before anything is read, so whatever changes meanwhile makes them due again."""
    with transaction.atomic():
        # The sweep asks every second, and more workers at it would only hold up deliveries.
        if not sql.value("SELECT pg_try_advisory_xact_lock(hashtextextended('measuring', 0))"):
            return False
        batch = [_Due(*row) for row in sql.rows(_TAKE, event_id)]
        if not batch:
            return False
        outcomes = _outcomes(Call.objects.get(pk=event_id), batch)
        rows = json.dumps([_row(*each) for each in outcomes.items()])
        now = timezone.now()
        sql.rows(_STORE, now, now, rows, sql.integers(outcomes))
        Result.objects.filter(pk__in={each.result_id for each in batch} - outcomes.keys()).delete()
    return True


def any_due() -> bool:
    return Result.objects.filter(is_due=True).exists()


def work(*, should_stop: Callable[[], bool] = lambda: False) -> None:
    """Measures what is due, unless another worker is at it."""
    for event_id in Result.objects.filter(is_due=True).values_list("call", flat=True).distinct():
        while not should_stop() and _measure_some(event_id):
            pass


def measure(event: Event, *, at: datetime) -> None:
    """All of an event's meters afresh, whether or not a worker runs."""
    if event.cancelled:
        raise NotMeasured("the event was cancelled, and so is not measured")
    if not (times := schedule.times_of(event)):
        raise NotMeasured("the event holds only prices, or no values at all, and so is not measured")
    if times[-1][1] > at.timestamp():
        raise NotMeasured("the event has not ended; it is measured once it has, and its readings have arrived")
    if event.ends_at <= schedule.kept_since(at):
        raise NotMeasured("the event is older than CUSTODIAN_RETENTION_DAYS, so its readings are not kept")
    schedule.follow_events(at=at)
    schedule.again(event)
    while Result.objects.filter(call=event.pk, is_due=True).exists():
        if not _measure_some(event.pk):
            # A worker is at it.
            time.sleep(0.05)
