"""Which earlier days are like an event's, and where its hours fall on each. The same for all meters of a zone."""

from bisect import bisect_left
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from espi import localtime
from espi.ingest import wallclock
from espi.localtime import DAY, HOUR
from espi.series import Span

DAYS_BACK = 45
# How far before an event anything can bear on it. The first day's morning, and a clock change, come on top.
REACH = (DAYS_BACK + 2) * DAY
_SATURDAY = 5


class Quota(NamedTuple):
    wanted: int
    least: int


_ON_A_WEEKDAY = Quota(wanted=10, least=5)
_ON_A_DAY_OFF = Quota(wanted=4, least=4)


class Day(NamedTuple):
    date: date
    # The first three of the four hours before the event, and then each hour of it.
    # One is in two parts if the clocks changed during it on the event's day.
    lead_up: list[Span]
    hours: list[list[Span]]
    # From midnight to midnight, and further if those hours reach into another day.
    extent: Span


class Plan(NamedTuple):
    event_day: Day
    # The latest first.
    like_days: list[Day]
    quota: Quota


def _is_day_off(day: date, holidays: Collection[date]) -> bool:
    return day.weekday() >= _SATURDAY or day in holidays


def _by_the_hour(start: int, end: int) -> list[Span]:
    return [(each, min(each + HOUR, end)) for each in range(start, end, HOUR)]


def _at_one_offset(zone: str, start: int, end: int) -> list[Span]:
    before = localtime.offset(zone, start)
    if localtime.offset(zone, end - 1) == before:
        return [(start, end)]
    change = start + bisect_left(range(start, end), True, key=lambda second: localtime.offset(zone, second) != before)
    return [(start, change), (change, end)]


class _ClocksChanged(Exception):
    """The day lacks a clock time that is needed, or has it twice."""


def _days_earlier(zone: str, spans: list[Span], count: int) -> Iterator[Span]:
    for start, end in spans:
        clock = start + localtime.offset(zone, start) - count * DAY
        last_second = end - start - 1
        first = wallclock.instants(zone, clock)
        last = wallclock.instants(zone, clock + last_second)
        if first[0] != first[1] or last != (first[0] + last_second,) * 2:
            raise _ClocksChanged
        yield first[0], last[0] + 1


def _like_day(zone: str, event_day: Day, count: int) -> Day:
    day = event_day.date - timedelta(count)
    lead_up = list(_days_earlier(zone, event_day.lead_up, count))
    hours = [list(_days_earlier(zone, hour, count)) for hour in event_day.hours]
    needed = [*lead_up, *(span for hour in hours for span in hour)]
    start = min(localtime.midnight(zone, day), *(start for start, _end in needed))
    end = max(localtime.midnight(zone, day + timedelta(1)), *(end for _start, end in needed))
    return Day(day, lead_up, hours, (start, end))


@lru_cache(maxsize=64)
def plan(spans: tuple[Span, ...], *, zone: str, holidays: frozenset[date]) -> Plan:
    """`spans` are the event's times, in order."""
    start = spans[0][0]
    lead_up = _by_the_hour(start - 4 * HOUR, start - HOUR)
    event_day = Day(
        date=localtime.moment(start, zone).date(),
        lead_up=[part for hour in lead_up for part in _at_one_offset(zone, *hour)],
        hours=[_at_one_offset(zone, *hour) for span in spans for hour in _by_the_hour(*span)],
        extent=(start - 4 * HOUR, spans[-1][1]),
    )
    is_day_off = _is_day_off(event_day.date, holidays)
    like_days = []
    for count in range(1, DAYS_BACK + 1):
        if _is_day_off(event_day.date - timedelta(count), holidays) == is_day_off:
            try:
                like_days.append(_like_day(zone, event_day, count))
            except _ClocksChanged:
                continue
    return Plan(event_day, like_days, _ON_A_DAY_OFF if is_day_off else _ON_A_WEEKDAY)
