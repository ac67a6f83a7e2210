"""When an event holds, and which values hold when. An event is stored and returned as sent; only this reads its times.

| The event says | Which means |
|---|---|
| A start of `0001-01-01`, or none | When it was created. On a later interval: when the one before ends |
| No duration on an interval | That of the event's period; failing that, until the next stated start, or for ever |
| `P9999Y`, or anything else that outlasts the calendar | For ever |
| A `duration` of its own | Its intervals are repeated, or cut, to fill that |
| Several values of a type that has one at a time | They share their interval evenly |
| A start of `0001-01-01` with a duration of zero | It is cancelled |

Hours are time that passes, so 24 hourly intervals end an hour off midnight on the day that the clocks change. Days and
months go by the offset that the start was written in, which is all that a VEN knows, unless a `zone` is given.
`randomizeStart` is for each VEN to apply.
"""

import bisect
import heapq
import itertools
from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo
from operator import attrgetter
from typing import Any, NamedTuple

from custodian.openadr import enumerations, times
from custodian.openadr.enumerations import Table
from custodian.openadr.times import FOR_EVER, MICROSECOND, NEVER, Duration

MOST_INTERVALS = 10_000
_NO_PAYLOAD = {"type": "", "values": []}


class Extent(NamedTuple):
    """`end` is exclusive, and None for ever. A cancelled event ends as it starts."""

    start: datetime
    end: datetime | None
    cancelled: bool


class Interval(NamedTuple):
    """One payload, or one of its packed values, and when it holds. An interval with no payloads has the type ""."""

    id: int
    start: datetime
    end: datetime | None
    type: str
    values: list[Any]


def extent(event: dict[str, Any], *, created_at: datetime, zone: tzinfo | None = None) -> Extent:
    """For a valid event. Times are in UTC."""
    if _is_cancelled(event):
        return Extent(created_at.astimezone(UTC), created_at.astimezone(UTC), cancelled=True)
    schedule = _Schedule(event, created_at, zone)
    return Extent(schedule.start, _none_for_ever(schedule.end), cancelled=False)


def resolve(
    event: dict[str, Any],
    *,
    created_at: datetime,
    start: datetime | None = None,
    end: datetime | None = None,
    zone: tzinfo | None = None,
    limit: int = MOST_INTERVALS,
) -> list[Interval]:
    """A valid event's intervals that overlap the window, whole, in UTC and in order of start: the first `limit`."""
    if _is_cancelled(event):
        return []
    schedule = _Schedule(event, created_at, zone)
    since = max(start or schedule.start, schedule.start).astimezone(UTC)
    until = min(end or schedule.end, schedule.end).astimezone(UTC)
    if since >= until:
        return []
    return list(itertools.islice(schedule.intervals(since, until), limit))


def stated_starts(holder: dict[str, Any], *, created_at: datetime) -> list[datetime]:
    """When each listed interval of an event, or of a report's resource, first starts. In UTC, and in their order."""
    anchor = _stated_start(holder, None) or created_at.astimezone(UTC)
    return [slot.start(Duration()) for slot in _slots(holder, anchor, None)]


def _none_for_ever(end: datetime) -> datetime | None:
    return None if end == NEVER else end


def _period_of(holder: dict[str, Any]) -> dict[str, Any]:
    return holder.get("intervalPeriod") or {}


def _is_cancelled(event: dict[str, Any]) -> bool:
    period = _period_of(event)
    periods = [_period_of(interval) for interval in event.get("intervals") or ()]
    start = period.get("start") or (periods[0].get("start") if periods else None)
    if not start or not times.means_now(start):
        return False
    if _is_zero(event.get("duration")) or _is_zero(period.get("duration")):
        return True
    return bool(periods) and all(_is_zero(each.get("duration")) for each in periods)


def _is_zero(duration: str | None) -> bool:
    return duration is not None and not times.duration(duration)


def _stated_start(holder: dict[str, Any], zone: tzinfo | None) -> datetime | None:
    text = _period_of(holder).get("start")
    if not text or times.means_now(text):
        return None
    start = times.instant(text)
    return start.astimezone(zone) if zone else start


def _implied_count(event: dict[str, Any]) -> int | None:
    """How many intervals an event with none of its own asks reports on. None if the reports never stop."""
    most = 1
    for descriptor in event.get("reportDescriptors") or ():
        repeats = int(descriptor.get("repeat") or 1)
        if repeats < 0:
            return None
        skipped = max(int(descriptor.get("startInterval") or 0), 0)
        covered = max(int(descriptor.get("numIntervals") or 1), 1)
        frequency = int(descriptor.get("frequency") or 0)
        between = frequency if frequency > 0 else covered
        most = max(most, skipped + covered + between * (repeats - 1))
    return most


class _Slot(NamedTuple):
    """An interval's place, measured from the last stated start, so that short months do not add up to a drift."""

    interval: dict[str, Any]
    anchor: datetime
    opens: Duration
    closes: Duration

    def start(self, shift: Duration) -> datetime:
        return (self.opens + shift).after(self.anchor)

    def end(self, shift: Duration) -> datetime:
        return (self.closes + shift).after(self.anchor)


def _slots(event: dict[str, Any], anchor: datetime, zone: tzinfo | None) -> Iterator[_Slot]:
    intervals = event.get("intervals") or []
    starts = [_stated_start(interval, zone) for interval in intervals]
    inherited = _period_of(event).get("duration")
    opens = Duration()
    for interval, (start, next_start) in zip(intervals, itertools.pairwise([*starts, None]), strict=True):
        if start:
            anchor = start
            opens = Duration()
        if stated := _period_of(interval).get("duration") or inherited:
            length = times.duration(stated)
        elif next_start:
            length = _between(opens.after(anchor), next_start)
        else:
            length = FOR_EVER
        yield _Slot(interval, anchor, opens, opens + length)
        opens += length


def _between(start: datetime, end: datetime) -> Duration:
    return Duration(microseconds=max((end.astimezone(UTC) - start) // MICROSECOND, 0))


class _Schedule:
    """One round of an event's intervals, and the step from each round to the next. No work grows with the rounds."""

    def __init__(self, event: dict[str, Any], created_at: datetime, zone: tzinfo | None) -> None:
        anchor = _stated_start(event, zone) or created_at.astimezone(zone or UTC)
        unshifted = Duration()
        slots = list(_slots(event, anchor, zone))
        self.slots = [slot for slot in slots if slot.start(unshifted) < slot.end(unshifted)]
        if slots:
            first = min(self.slots or slots, key=lambda slot: slot.start(unshifted))
            anchor = first.start(unshifted).astimezone(first.anchor.tzinfo)
            round_end = max((slot.end(unshifted) for slot in self.slots), default=first.start(unshifted))
        else:
            round_end = self._implied_length(event).after(anchor)
        self.start = anchor.astimezone(UTC)

        # Zero is the standard's default for an event's duration, and generated clients send it for "none".
        own_length = times.duration(event.get("duration") or "PT0S")
        self.end = own_length.after(anchor) if own_length else round_end
        self.repeats = self.end > round_end
        self.step = _between(self.start, round_end)
        if self.slots and all(slot.anchor is slots[0].anchor for slot in slots):
            self.step = self.slots[-1].closes

    @staticmethod
    def _implied_length(event: dict[str, Any]) -> Duration:
        each = _period_of(event).get("duration")
        count = _implied_count(event)
        if not each or count is None:
            return FOR_EVER
        return times.duration(each) * count

    def intervals(self, since: datetime, until: datetime) -> Iterator[Interval]:
        if not self.slots:
            return
        for number in itertools.count(self._round_at(since)) if self.repeats else [0]:
            shift = self.step * number
            if min(slot.start(shift) for slot in self.slots) >= until:
                return
            runs = [run for slot in self.slots for run in self._runs(slot, shift, since, until)]
            yield from heapq.merge(*runs, key=attrgetter("start"))

    def _round_at(self, moment: datetime) -> int:
        last = max(self.slots, key=lambda slot: slot.end(Duration()))
        # A round lasts a microsecond at least, so there are fewer of them than this.
        rounds = range((NEVER - self.start) // MICROSECOND)
        return bisect.bisect_right(rounds, moment, key=lambda number: last.end(self.step * number))

    def _runs(self, slot: _Slot, shift: Duration, since: datetime, until: datetime) -> Iterator[Iterator[Interval]]:
        start = slot.start(shift)
        end = slot.end(shift)
        if max(start, since) < min(end, until):
            for payload in slot.interval["payloads"] or [_NO_PAYLOAD]:
                whole = Interval(slot.interval["id"], start, end, payload["type"], payload["values"])
                yield self._unpacked(whole, end, since, until)

    def _unpacked(self, whole: Interval, end: datetime, since: datetime, until: datetime) -> Iterator[Interval]:
        count = len(whole.values)
        microseconds = (end - whole.start) // MICROSECOND
        can_be_divided = end != NEVER and 1 < count <= microseconds
        if not (can_be_divided and enumerations.packs(Table.EVENT_PAYLOADS, whole.type)):
            yield whole._replace(end=_none_for_ever(min(end, self.end)))
            return

        def boundary(index: int) -> datetime:
            return whole.start + microseconds * index // count * MICROSECOND

        first = max(bisect.bisect_right(range(count), since, key=boundary) - 1, 0)
        for index in range(first, bisect.bisect_left(range(count), until, key=boundary)):
            piece_end = min(boundary(index + 1), self.end)
            yield whole._replace(start=boundary(index), end=piece_end, values=[whole.values[index]])
