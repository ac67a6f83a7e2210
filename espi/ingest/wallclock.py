"""From what a local clock showed to instants. A clock time is held as the epoch seconds it would be in UTC."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from espi.localtime import DAY

_EPOCH = datetime.fromisoformat("1970-01-01")


def instants(zone: str, clock: int) -> tuple[int, int]:
    """The first and second instant of a clock time. They differ in the repeated hour, and swap in the missing one."""
    shown = (_EPOCH + timedelta(seconds=clock)).replace(tzinfo=ZoneInfo(zone))
    return int(shown.timestamp()), int(shown.replace(fold=1).timestamp())


@lru_cache(maxsize=8192)
def _steady_offset(zone: str, day: int) -> int | None:
    """The zone's offset on that day, unless it changes on or beside it."""
    offsets = {clock - instants(zone, clock)[0] for clock in ((day - 1) * DAY, (day + 2) * DAY)}
    return offsets.pop() if len(offsets) == 1 else None


def is_steady(zone: str, clock: int) -> bool:
    return _steady_offset(zone, clock // DAY) is not None


def across_change(zone: str, start: int, length: int) -> tuple[int, int]:
    """The clock time and true length of a short period whose end may have been read after the clocks changed."""
    if length > 0:
        elapsed = instants(zone, start + length)[0] - instants(zone, start)[0]
        return start, elapsed if 0 < elapsed < length else length
    first, second = instants(zone, start)
    if first < second:
        return start, length + second - first
    # "02:00 to 01:15" began as the clocks went back.
    first, second = instants(zone, start - 1)
    return (start - (second - first), length + second - first) if first < second else (start, length)


class _Repeated(NamedTuple):
    """A row whose clock time fits two instants."""

    place: int
    clock: int
    first: int
    second: int


class Resolver:
    """Resolves one series' clock times. The order of its rows tells the two passes of the repeated hour apart."""

    __slots__ = ("are_ends", "seen", "zone")

    def __init__(self, zone: str, *, are_ends: bool = False) -> None:
        self.zone = zone
        self.are_ends = are_ends
        # How often each clock time of a repeated hour has come so far.
        self.seen: dict[int, int] = {}

    def resolve(self, clocks: Sequence[int]) -> tuple[list[int], list[int]]:
        """The instants, and the places of the times that the clock never showed."""
        days = range(min(clocks) // DAY, max(clocks) // DAY + 1)
        offsets = {_steady_offset(self.zone, day) for day in days} if len(days) < len(clocks) else set()
        if len(offsets) == 1 and (offset := offsets.pop()) is not None:
            return [clock - offset for clock in clocks], []
        times: list[int] = []
        missing = []
        repeated = []
        for place, clock in enumerate(clocks):
            if (offset := _steady_offset(self.zone, clock // DAY)) is not None:
                times.append(clock - offset)
                continue
            first, second = instants(self.zone, clock)
            first_before, second_before = instants(self.zone, clock - 1)
            if self.are_ends and first == second and first_before < second_before:
                # The first pass may be said to end at 02:00, which the clock showed only once.
                first = first_before + 1
            times.append(max(first, second) if self.are_ends else first)
            ends_as_clocks_skip = self.are_ends and first_before == second_before
            is_midnight = clock % DAY == 0
            if first < second:
                repeated.append(_Repeated(place, clock, first, second))
            elif first > second and not (ends_as_clocks_skip or is_midnight):
                missing.append(place)
        if clocks[0] > clocks[-1]:
            repeated.reverse()
        self._choose_passes(repeated, times)
        return times, missing

    def _choose_passes(self, repeated: list[_Repeated], times: list[int]) -> None:
        """A time that comes twice takes each pass in turn. One that comes once is late if the clock has gone back."""
        counts = Counter(each.clock for each in repeated)
        went_back = False
        last = 0
        for place, clock, first, second in repeated:
            went_back = abs(clock - last) < DAY and (went_back or clock < last)
            last = clock
            turn = self.seen.get(clock, 0)
            self.seen[clock] = turn + 1
            if counts[clock] > 1 or turn:
                times[place] = second if turn % 2 else first
            else:
                shown_once = len(set(instants(self.zone, clock))) == 1
                times[place] = second if went_back or shown_once else first
