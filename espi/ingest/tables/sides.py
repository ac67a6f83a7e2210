"""Whether a table's times start or end their intervals, where it gives one time a row and its header does not say."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from espi import localtime
from espi.ingest import limits
from espi.ingest.tables import cells, periods, times
from espi.localtime import DAY

START = "start"
END = "end"
Cell = str | tuple[str, ...]
_HOUR = 3600
# Of numbered periods: hours, half-hours and quarter-hours.
_STEPS = (_HOUR, 1800, 900)


class Shown(NamedTuple):
    side: str = ""
    why: str = ""
    # So plain that it holds against a column that was named as the start.
    is_certain: bool = False
    # What speaks for ends without showing them.
    doubt: str = ""


def numbers_in(written: Iterable[Cell]) -> set[int]:
    """Empty unless every time is numbered."""
    numbers = set(map(cells.number_beside_date, written))
    return set() if None in numbers else {number or 0 for number in numbers}


def step_of_numbers(written: Iterable[Cell]) -> int:
    """The seconds that each number stands for, if a date stands beside the number of an hour or a period."""
    if not (numbers := numbers_in(written)):
        return 0
    step = next((step for step in _STEPS if max(numbers) * step <= DAY + _HOUR), 0)
    # 15, 30, 45 and 100 are times of day.
    return step if step == _HOUR or numbers & {1, 2} else 0


def has_ranges(written: Sequence[Cell]) -> bool:
    return len(times.halves(cells.joined(written[0]))) > 1


def _moments(written: Sequence[Cell], order: str, step: int = 0) -> dict[Cell, times.Moment]:
    """Those that can be read. The reader refuses the others, with their lines."""
    texts = {cell: cells.joined((cell[0], "00:00") if step else cell) for cell in written}
    orders = times.Orders()
    orders.see((text, 0) for text in texts.values())
    found = {}
    for cell, text in texts.items():
        with contextlib.suppress(ValueError):
            moment = times.moment(text, order or orders.possible[0])
            if moment.has_date:
                found[cell] = moment._replace(clock=moment.clock + step * (cells.number_beside_date(cell) or 0))
    return found


def have_times(written: Sequence[Cell]) -> bool:
    """Whether they are more than dates."""
    return bool(numbers_in(written)) or any(moment.has_time for moment in _moments(written[:3], "").values())


def by_lengths(lengths: dict[Cell, int], order: str) -> Shown:
    """For periods of unequal length, such as bills: each length reaches back to another row's date, or on to one."""
    moments = _moments(list(lengths), order)
    clocks = {moment.clock for moment in moments.values()}
    back = sum(moment.clock - lengths[cell] in clocks for cell, moment in moments.items())
    onward = sum(moment.clock + lengths[cell] in clocks for cell, moment in moments.items())
    if back == onward or 2 * max(back, onward) < len(moments) - 1:
        return Shown()
    if back > onward:
        return Shown(END, "each row's days reach back to the date before it")
    return Shown(START, "each row's days reach to the next date")


def by_clock(written: Sequence[Cell], *, order: str, zone: str, is_utc: bool, interval: int) -> Shown:
    """From distinct times, in the file's order. Whole days may show in the clock as written, or in the meter's."""
    step = step_of_numbers(written)
    moments = list(_moments(written, order, step).values())
    if not any(moment.has_time for moment in moments):
        return Shown()
    if _reaches_hour_24(written, step) or (step and zone and _fill_a_short_day(moments, step, zone)):
        return Shown(END, "they run to the end of the day")
    views = [_in_order([moment.clock for moment in moments])]
    if zone and all(moment.offset == 0 or (is_utc and moment.offset is None) for moment in moments):
        views.append([clock + localtime.offset(zone, clock) for clock in views[0] if 0 < clock < limits.LATEST])
    shown = [_by_days(clocks, interval or _usual_step(clocks)) for clocks in views if clocks]
    return min(shown, key=lambda each: (each.side != START, each.side != END, not each.doubt))


def _reaches_hour_24(written: Sequence[Cell], step: int) -> bool:
    if not step:
        return any(re.search(r"[ t]24(:00)+$", cells.joined(cell)) for cell in written)
    numbers = numbers_in(written)
    return min(numbers) > 0 and max(numbers) * step >= DAY


def _fill_a_short_day(moments: list[times.Moment], step: int, zone: str) -> bool:
    """Numbers from 1 to 23, where that day had 23 hours."""
    day, last = divmod(max(moment.clock for moment in moments), DAY)
    if min(moment.clock for moment in moments) != day * DAY + step or not 0 < day < limits.LATEST // DAY:
        return False
    midnight, next_midnight = localtime.bounds_of_day(zone, day)
    return last == next_midnight - midnight


def _in_order(clocks: list[int]) -> list[int]:
    """A midnight that follows the last time of its own date closes that day, if the rows are in order of time."""
    closed = periods.with_closing_midnights(clocks)
    ordered = sorted(closed)
    return ordered if closed in (ordered, ordered[::-1]) else sorted(clocks)


def _usual_step(clocks: list[int]) -> int:
    steps = Counter(after - before for before, after in pairwise(clocks) if after > before)
    return max(sorted(steps), key=steps.__getitem__, default=0)


def _by_days(clocks: list[int], step: int) -> Shown:
    if not step or DAY % step:
        return Shown()
    short = periods.shortfall(clocks)
    if short and (clocks[0] + short) % step == 0:
        return Shown(END, "each is an interval's last minute or second", is_certain=True)
    first, last = clocks[0] % DAY, clocks[-1] % DAY
    if step == DAY:
        return Shown()
    if first == 0:
        return Shown(START)
    if first == step and last == 0:
        return Shown(END, f"they run from {first // _HOUR:02}:{first // 60 % 60:02} to midnight")
    if first == step:
        return Shown(doubt="the first is one interval after midnight")
    return Shown(doubt="the last is at midnight" if last == 0 else "")
