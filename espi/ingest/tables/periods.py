"""Each row's start and length in UTC, from whichever of start, end and duration a table gives."""

import calendar
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, cast

from espi import codes, localtime
from espi.ingest import spacing, wallclock
from espi.ingest.report import Refused, Report
from espi.ingest.tables import numbered
from espi.ingest.tables.cells import LOCAL, NO_DATE, NUMBERED
from espi.localtime import DAY
from espi.series import regular_starts

_IS_LOCAL = LOCAL // 2
# A length from a range such as 00:00 to 00:14, whose last minute is counted in.
_MINUTE_SHORT = frozenset({240, 540, 840, 1740, 3540, DAY - 60})


def with_closing_midnights(ends: list[int]) -> list[int]:
    """An end of 00:00 that follows 23:00 of the same date means 24:00."""
    step = 1 if sum(map(operator.lt, ends, ends[1:])) >= sum(map(operator.gt, ends, ends[1:])) else -1
    ordered = ends[::step]
    pairs = zip([0, *ordered], ordered, strict=False)
    return [end + DAY if not end % DAY and DAY - 7200 <= before - end < DAY else end for before, end in pairs][::step]


def shortfall(ends: Sequence[int]) -> int:
    """What all these lack of a round time, if each is an interval's last minute or second, as 00:59 is."""
    return next((short for short in (60, 1) if all((end + short) % 300 == 0 for end in ends)), 0)


def _as_months(clocks: list[int], lengths: list[int], are_ends: bool) -> list[int]:
    """Rows a month apart that all fall on the first are calendar months, the last one too."""
    if not 27 * DAY < min(lengths) < 32 * DAY or any(each % DAY or localtime.moment(each).day > 1 for each in clocks):
        return lengths
    within = (localtime.moment(each - are_ends) for each in clocks)
    return [calendar.monthrange(each.year, each.month)[1] * DAY for each in within]


def _named_twice(clocks: list[int], ends: list[int], missing: list[int], values: list[Any]) -> list[int]:
    """In spring 02:00 and 03:00 are one end. If both have a row, the emptier stands for the hour that never was."""
    if len(set(ends)) == len(ends):
        return []
    kept: dict[int, int] = {}
    places = sorted(set(range(len(ends))) - set(missing), key=lambda place: (not values[place], values[place] is None))
    return [place for place in places if clocks[kept.setdefault(ends[place], place)] != clocks[place]]


class Periods:
    """For one series. It remembers what earlier rows showed, since a long table comes in pieces."""

    __slots__ = ("last_length", "report", "resolver", "zone_of")

    def __init__(self, zone_of: Callable[[int], str], last_length: int, report: Report) -> None:
        self.zone_of = zone_of
        # Negative where it is the operator's --interval, and 0 while nothing has shown it.
        self.last_length = last_length
        self.report = report
        self.resolver: wallclock.Resolver | None = None

    def settle(
        self, columns: dict[str, Any], *, dates_only: bool, is_anchored: bool
    ) -> tuple[list[int], list[int], list[int]]:
        """The starts, the lengths, and the places of rows whose time never was."""
        lines = columns["line"]
        are_ends = "start" not in columns
        clocks = columns["end" if are_ends else "start"]
        lengths = cast(Any, columns.get("duration"))
        # The quick way, for the nightly table: times in UTC that follow each other at their one stated length.
        step = lengths and "end" not in columns and lengths[0]
        is_plain = step and 300 <= step <= 3600 and not step % 60 and clocks[0] < _IS_LOCAL
        if is_plain and lengths.count(step) == len(lengths) and clocks == regular_starts(clocks[0], step, len(clocks)):
            return clocks, lengths, []
        spare: list[int] = []
        if clocks[0] >= NUMBERED:
            numbers = numbered.Numbers(self.zone_of(lines[0]), lines, columns["value"], self.report, are_ends=are_ends)
            clocks = numbers.clocks(clocks)
            spare = numbers.spare
        if max(clocks) >= NO_DATE:
            raise Refused("a time has no date", line=lines[clocks.index(max(clocks))], option="--columns")
        zone = self.zone(clocks, lines)
        clocks = [clock - LOCAL for clock in clocks] if zone else clocks
        if "end" in columns and not are_ends:
            lengths = self.between(clocks, columns["end"], zone, lines, dates_only)
        if are_ends and dates_only and not lengths:
            self.report.warn("each date was taken as the day on which its period ended, at 00:00", lines[0])
        # A register is read at an instant, which has no last minute.
        if are_ends and (lengths is None or any(lengths)) and (short := shortfall(clocks)):
            clocks = [clock + short for clock in clocks]
        if are_ends and zone and not dates_only:
            clocks = with_closing_midnights(clocks)
        times = clocks
        missing: list[int] = []
        if zone:
            self.resolver = self.resolver or wallclock.Resolver(zone, are_ends=are_ends)
            times, missing = self.resolver.resolve(clocks)
            missing += spare
            missing += _named_twice(clocks, times, missing, columns["value"]) if are_ends else []
        if lengths is None:
            real = sorted(set(range(len(times))) - set(missing)) if missing else range(len(times))
            lengths = self.by_spacing(times, real, lines, are_ends)
            lengths = _as_months(clocks, lengths, are_ends) if self.last_length > 0 else lengths
        elif "end" not in columns or are_ends:
            lengths = self.stated(times, lengths, lines, columns["value"])
        if not is_anchored and "end" not in columns and max(lengths) > 8 * DAY:
            cause = "the header does not say whether a date starts or ends its period"
            raise Refused(cause, line=lines[0], option="--times start or end")
        if zone and max(lengths) >= DAY - 3600:
            lengths = [self.in_days(zone, *pair, are_ends) for pair in zip(times, lengths, strict=True)]
        if are_ends:
            times = [end - length for end, length in zip(times, lengths, strict=True)]
        return times, lengths, missing

    def zone(self, clocks: list[int], lines: Sequence[int]) -> str:
        if max(clocks) < _IS_LOCAL:
            return ""
        if min(clocks) < _IS_LOCAL:
            raise Refused("some times have an offset and this one has none", line=lines[clocks.index(max(clocks))])
        return self.zone_of(lines[0])

    @staticmethod
    def in_days(zone: str, time: int, length: int, are_ends: bool) -> int:
        """A length of whole days, as long as those days were in the zone."""
        days = round(length / DAY)
        if not days or abs(length - days * DAY) not in (0, 3600):
            return length
        clock = time + localtime.offset(zone, time) + (-days if are_ends else days) * DAY
        return abs(wallclock.instants(zone, clock)[0] - time)

    def between(
        self, starts: list[int], ends: list[int], zone: str, lines: Sequence[int], dates_only: bool
    ) -> list[int]:
        lengths = []
        for place, (start, end) in enumerate(zip(starts, ends, strict=True)):
            if end < NO_DATE and (end >= _IS_LOCAL) != bool(zone):
                raise Refused("only one of a start and its end has an offset", line=lines[place])
            if end >= NO_DATE:
                length = end - NO_DATE - start % DAY
            elif zone:
                length = end - LOCAL - start
            else:
                length = end - start
            if zone and -7200 < length < DAY - 3600 and not dates_only and not wallclock.is_steady(zone, start):
                starts[place], length = wallclock.across_change(zone, start, length)
            if end >= NO_DATE and length <= 0:
                length += DAY
            lengths.append(length + 60 if length in _MINUTE_SHORT else spacing.whole(length))
        if dates_only and self.ends_are_inclusive(starts, lengths, lines):
            lengths = [length + DAY for length in lengths]
        if min(lengths) < 0:
            raise Refused("a reading ends before it starts", line=lines[lengths.index(min(lengths))])
        return lengths

    def ends_are_inclusive(self, starts: list[int], lengths: list[int], lines: Sequence[int]) -> bool:
        begun = set(starts)
        ends = [start + length for start, length in zip(starts, lengths, strict=True)]
        if 0 in lengths:
            return True
        at_once = sum(end in begun for end in ends)
        next_day = sum(end + DAY in begun for end in ends if end not in begun)
        if at_once != next_day:
            return next_day > at_once
        inclusive = all(localtime.moment(end + DAY).day == 1 for end in ends) and min(lengths) > 7 * DAY
        if min(lengths) > DAY:
            self.report.warn(f"an end date was taken as the {'last day' if inclusive else 'day after'}", lines[0])
        return inclusive

    def by_spacing(self, times: list[int], real: Sequence[int], lines: Sequence[int], are_ends: bool) -> list[int]:
        found = None if self.last_length < 0 else spacing.inferred([times[at] for at in real], are_ends=are_ends)
        if not found and not self.last_length:
            raise Refused("nothing in the file tells how long its readings are", line=lines[0], option="--interval")
        lengths = [abs(self.last_length)] * len(times)
        for place, length in zip(real, found or (), strict=False):
            lengths[place] = self.last_length = length
        return lengths

    def stated(self, times: list[int], given: list[Any], lines: Sequence[int], values: list[Any]) -> list[int]:
        if None in given:
            for length, value, line in zip(given, values, lines, strict=True):
                if length is None and value is not None:
                    raise Refused("the reading has no duration", line=line)
            given = [length or 0 for length in given]
        steps = Counter(after - before for before, after in pairwise(sorted(set(times))))
        if min(given) < 0:
            bare = {
                length: self.unit_of(-length, steps, lines[given.index(length)]) for length in set(given) if length < 0
            }
            given = [bare.get(length, length) for length in given]
        given = list(map(spacing.whole, given))
        if not steps or min(steps) >= max(given) or codes.interval_of(max(given)) >= DAY:
            return given
        lengths = spacing.shortened(times, given)
        if lengths != given:
            line = next(line for line, new, old in zip(lines, lengths, given, strict=True) if new != old)
            self.report.warn("durations longer than the spacing of their rows were replaced by that spacing", line)
        return lengths

    def unit_of(self, number: int, steps: Counter[int], line: int) -> int:
        if not steps and number < 60:
            raise Refused(
                f"a duration of {number} could be seconds or minutes; write {number} min or {number} s", line=line
            )
        if steps and min(steps) in (number * 3600, number * DAY):
            self.report.warn("durations were read as hours or days, as the spacing of the rows shows", line)
            return min(steps)
        if steps and min(steps) >= 60 and not steps[number] and (steps[number * 60] or min(steps) >= 300):
            self.report.warn("durations were read as minutes, as the spacing of the rows shows", line)
            return number * 60
        return number
