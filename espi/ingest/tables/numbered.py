"""Hours and periods that are numbered within their day, as times on the clock."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from espi import localtime
from espi.ingest.report import Refused, Report
from espi.ingest.tables.cells import LOCAL, NUMBERED
from espi.localtime import DAY

_HOUR = 3600


class Numbers:
    """One series' rows. A number counts from midnight, and on most days that is the time on the clock."""

    def __init__(self, zone: str, lines: Sequence[int], values: list[Any], report: Report, *, are_ends: bool) -> None:
        self.zone = zone
        self.lines = lines
        self.values = values
        self.report = report
        self.are_ends = are_ends
        # The places of empty rows for an hour that their day did not have.
        self.spare: list[int] = []

    def clocks(self, written: list[int]) -> list[int]:
        days: dict[int, dict[int, int]] = defaultdict(dict)
        for place, each in enumerate(written):
            if each >= NUMBERED:
                day, seconds = divmod(each - NUMBERED, 2 * DAY)
                days[day][place] = seconds
        clocks = list(written)
        for day, counted in days.items():
            for place, clock in self.of_day(day, counted).items():
                clocks[place] = LOCAL + clock
        return clocks

    def of_day(self, day: int, counted: dict[int, int]) -> dict[int, int]:
        """By each row's place."""
        midnight, next_midnight = localtime.bounds_of_day(self.zone, day)
        length = next_midnight - midnight
        step = math.gcd(_HOUR, *counted.values())
        # From a row's time to the end of its interval.
        rest = 0 if self.are_ends else step
        reach = max(counted.values()) + rest
        is_each_once = len(set(counted.values())) == len(counted)
        if length != DAY and is_each_once and (reach == length or (step < _HOUR and reach < length)):
            said = "on a day when the clocks change, the numbered rows were read as following each other from midnight"
            self.report.warn(said, self.lines[min(counted)])
            instants = {place: midnight + seconds for place, seconds in _in_turn(counted).items()}
            return {place: each + localtime.offset(self.zone, each) for place, each in instants.items()}
        for place, seconds in counted.items():
            if seconds + rest > DAY:
                self.leave_out(place, seconds // step, step)
        return {place: day * DAY + min(seconds, DAY - rest) for place, seconds in counted.items()}

    def leave_out(self, place: int, number: int, step: int) -> None:
        if not self.are_ends and number * step == DAY and self.values[place] is not None:
            cause = f"a start numbered {number} suggests that the times are ends"
            raise Refused(cause, line=self.lines[place], option="--times end")
        if self.values[place]:
            cause = f"that day had no {'hour' if step == _HOUR else 'period'} {number} in {self.zone}"
            raise Refused(cause, line=self.lines[place], option="--timezone with the right zone")
        self.spare.append(place)


def _in_turn(counted: dict[int, int]) -> dict[int, int]:
    """Some systems call the repeated hour 25, and put its row where that hour came. Then the rows' order tells."""
    usual = [seconds for seconds in counted.values() if seconds <= DAY]
    is_rising = all(before < after for before, after in pairwise(usual))
    is_falling = all(before > after for before, after in pairwise(usual))
    if not (is_rising or is_falling):
        return counted
    return dict(zip(counted, sorted(counted.values(), reverse=is_falling), strict=True))
