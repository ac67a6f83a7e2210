"""A table of prices, as whole local days. Its cells are read as those of a table of readings are."""

import io
from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from itertools import groupby, pairwise
from typing import NamedTuple

from custodian.openadr import price_columns
from custodian.openadr.drafts import Step
from custodian.openadr.price_columns import Columns
from espi import localtime, quantities
from espi.ingest import limits, sources, wallclock
from espi.ingest.report import Refused, Report
from espi.ingest.tables import cells, numbers, rows, times
from espi.ingest.tables.rows import Row, clean
from espi.localtime import DAY, HOUR

MOST_BYTES = 2 * 2**20
MOST_DAYS = 31
MOST_ROWS = 10_000
# Clients read a number as a float, which keeps this many digits.
MOST_DIGITS = 15
# An end may be written as the last second or the last minute, as in 00:00 to 00:59.
_SHORT_BY = (0, 1, 60)


class Hints(NamedTuple):
    """What the person who uploads may say of the file."""

    day: date | None = None
    order: str = ""
    mark: str = ""


class Table(NamedTuple):
    days: dict[date, list[Step]]
    # Those that the file names.
    currencies: set[str]
    unread_columns: list[str]


class _Line(NamedTuple):
    number: int
    start: times.Moment | None
    end: times.Moment | None
    values: dict[str, Decimal]


class _Timed(NamedTuple):
    start: int
    line: _Line


def read(content: bytes, *, zone: str, hints: Hints) -> Table:
    """Raises `Refused` unless every moment of each day in the file has exactly one price."""
    if len(content) > MOST_BYTES:
        raise Refused(f"the file is over {MOST_BYTES >> 20} MB")
    found, separator = _rows(content)
    columns, body = price_columns.find(found)
    if not body:
        raise Refused("there are no prices under the header")
    reader = _Cells(columns, body, separator, hints)
    lines = [reader.line(number, row) for number, row in body]
    steps = list(_steps(lines, columns.zone or zone, zone))
    days = {day: list(of_day) for day, of_day in groupby(steps, lambda step: _day_of(step.start, zone))}
    if len(days) > MOST_DAYS:
        raise Refused(f"the file holds {len(days)} days, and the most at a time is {MOST_DAYS}")
    if hints.day and list(days) != [hints.day]:
        other = next(day for day in days if day != hints.day)
        raise Refused(f"the file has prices for {other}, and the day chosen is {hints.day}; leave the day empty")
    return Table(days, reader.currencies, columns.unread)


def _rows(content: bytes) -> tuple[list[Row], str]:
    """The rows that are not empty, and what separates their cells."""
    found: list[Row] = []
    separator = ""
    documents = sources.Unpacker(len(content), Report()).documents(io.BytesIO(content))
    for count, document in enumerate(documents):
        if count or document.kind == sources.XML:
            raise Refused("prices must be one table, as CSV, TSV or xlsx")
        for block in rows.blocks(document):
            separator = block.separator
            # In a workbook, line 0 is a sheet's name.
            found += [(number, row) for number, row in block.rows() if number and any(map(clean, row))]
            if len(found) > MOST_ROWS:
                raise Refused(f"the file has over {MOST_ROWS:,} rows")
    return found, separator


class _Cells:
    """Reads rows, in the spelling of dates and numbers that the whole file shows."""

    def __init__(self, columns: Columns, body: list[Row], separator: str, hints: Hints) -> None:
        self.columns = columns
        self.day = hints.day
        self.is_workbook = not separator
        self.currencies: set[str] = set()
        for number, row in body:
            if any(map(clean, row[columns.width :])):
                cause = "the row has more cells than the header; put quotes around a number with a decimal comma"
                raise Refused(cause, line=number)
            row += [""] * (columns.width - len(row))
        self.order = hints.order or self.order_of(body)
        self.mark = hints.mark or self.mark_of(body, separator)

    def order_of(self, body: list[Row]) -> str:
        orders = times.Orders()
        for places in filter(None, (self.columns.start, self.columns.end)):
            orders.see((self.time_text(row, places), number) for number, row in body)
        if len(orders.possible) > 1 and orders.example:
            text, number = orders.example
            raise Refused(f"{text!r} may have the day or the month first; choose the order of dates", line=number)
        return orders.possible[0]

    def mark_of(self, body: list[Row], separator: str) -> str:
        marks = numbers.Marks()
        marks.see((clean(row[place]).lower(), number) for number, row in body for place in self.columns.values.values())
        if mark := marks.settled(separator):
            return mark
        text, number = marks.example or ("", None)
        raise Refused(f"{text!r} may have decimals or thousands; choose the decimal mark", line=number)

    def time_text(self, row: list[str], places: tuple[int, ...]) -> str:
        return cells.joined(tuple(row[place] for place in places) if len(places) > 1 else row[places[0]])

    def line(self, number: int, row: list[str]) -> _Line:
        try:
            start, end = self.period(row)
            values = {kind: self.value(row, kind) for kind in self.columns.values}
        except cells.Unreadable as error:
            raise Refused(str(error), line=number) from error
        return _Line(number, start, end, values)

    def period(self, row: list[str]) -> tuple[times.Moment | None, times.Moment | None]:
        if not self.columns.start:
            return None, self.dated(_moment(self.time_text(row, self.columns.end), self.order))
        first, *last = times.halves(self.time_text(row, self.columns.start))
        start = _moment(first, self.order)
        if first.split()[-1] in ("24", "24:00", "24:00:00"):
            raise cells.Unreadable("nothing starts at hour 24; if the times are ends, call their column 'hour ending'")
        start = self.dated(start)
        if self.columns.end:
            last = [self.time_text(row, self.columns.end)]
        if not last:
            return start, None
        end = _moment(last[0], self.order)
        if not end.has_date:
            midnight = start.clock // DAY * DAY
            end = end._replace(clock=midnight + (end.clock or DAY))
        return start, end

    def dated(self, moment: times.Moment) -> times.Moment:
        if moment.has_date:
            return moment
        if not self.day:
            raise cells.Unreadable("the time has no date; choose the day, or add a column of dates")
        return moment._replace(clock=localtime.midnight("UTC", self.day) + moment.clock)

    def value(self, row: list[str], kind: str) -> Decimal:
        cell = clean(row[self.columns.values[kind]])
        text = cell.lower()
        # A workbook's numbers have a point, even where its text has decimal commas.
        mark = "point" if self.is_workbook and "," not in text else self.mark
        try:
            found = numbers.number(text, mark)
        except ValueError:
            raise cells.Unreadable(f"{cell[:60]!r} is not a number with a decimal {mark}") from None
        if found is None and cell:
            raise cells.Unreadable(f"{cell[:60]!r} under {self.columns.heading(kind)!r} is not a number")
        if found is None:
            raise cells.Unreadable(f"the cell under {self.columns.heading(kind)!r} is empty")
        digits, exponent = found
        if len(str(abs(digits))) > MOST_DIGITS or abs(exponent) > limits.EXPONENT:
            raise cells.Unreadable(f"{cell[:60]!r} has more than the {MOST_DIGITS} digits that devices keep; round it")
        measure = self.columns.measure(kind, row)
        self.currencies |= measure.currencies
        return Decimal(quantities.text(digits, exponent + measure.power_of_ten))


def _moment(text: str, order: str) -> times.Moment:
    try:
        moment = times.moment(text, order)
    except ValueError:
        raise cells.Unreadable(f"{text[:60]!r} is not a date and time") from None
    if not limits.EARLIEST <= moment.clock <= limits.LATEST:
        raise cells.Unreadable("a time is not between the years 1970 and 2200")
    return moment


def _day_of(instant: int, zone: str) -> date:
    return localtime.moment(instant, zone).date()


def _shown(instant: int, zone: str) -> str:
    return f"{localtime.moment(instant, zone):%Y-%m-%d %H:%M %Z}"


def _instants(lines: list[_Line], clock_zone: str) -> list[int]:
    """Of each line's start, or of its end where the table gives only ends."""
    moments = [moment for line in lines if (moment := line.start or line.end)]
    resolver = wallclock.Resolver(clock_zone, are_ends=not lines[0].start)
    local, missing = resolver.resolve([moment.clock for moment in moments])
    for place in missing:
        if moments[place].offset is None:
            shown = f"{localtime.moment(moments[place].clock):%Y-%m-%d %H:%M}"
            raise Refused(f"clocks in {clock_zone} skip {shown}; leave that hour out", line=lines[place].number)
    return [
        instant if moment.offset is None else moment.clock - moment.offset
        for instant, moment in zip(local, moments, strict=True)
    ]


def _usual_length(instants: list[int]) -> int:
    gaps = Counter(later - earlier for earlier, later in pairwise(sorted(set(instants))))
    # Rows that are hours apart have gaps between them, unless they give their ends.
    return min(gaps.most_common(1)[0][0], HOUR) if gaps else HOUR


def _possible_ends(each: _Timed, clock_zone: str, usual: int) -> list[int]:
    """The likeliest first. Beside a change of the clocks, one clock time may mean several instants."""
    start, end = each.line.start, each.line.end
    if not (start and end):
        return [each.start + usual]
    if end.offset is not None:
        ends = [end.clock - end.offset]
    else:
        ends = [*wallclock.instants(clock_zone, end.clock), each.start + end.clock - start.clock]
    later = [instant + short for short in _SHORT_BY for instant in ends if instant > each.start]
    if not later:
        raise Refused("the end is not after the start", line=each.line.number)
    return later


def _steps(lines: list[_Line], clock_zone: str, zone: str) -> Iterator[Step]:
    instants = _instants(lines, clock_zone)
    usual = _usual_length(instants)
    starts = instants if lines[0].start else [end - usual for end in instants]
    timed = sorted(map(_Timed, starts, lines), key=lambda each: each.start)
    for day, found in groupby(timed, lambda each: _day_of(each.start, zone)):
        of_day = list(found)
        midnight = localtime.midnight(zone, day)
        if of_day[0].start != midnight:
            raise _gap(midnight, of_day[0].start, zone, of_day[0].line)
        for each, following in zip(of_day, [*of_day[1:], None], strict=True):
            due = following.start if following else localtime.midnight(zone, day + timedelta(1))
            if following and due == each.start:
                cause = f"{_shown(due, zone)} has a price already, on line {each.line.number}"
                raise Refused(cause, line=following.line.number)
            ends = _possible_ends(each, clock_zone, usual)
            if due in ends:
                yield Step(each.start, due, each.line.values)
            elif ends[0] < due:
                raise _gap(ends[0], due, zone, each.line)
            else:
                what = f"line {following.line.number} starts" if following else "the day ends"
                raise Refused(f"the price runs past {_shown(due, zone)}, when {what}", line=each.line.number)


def _gap(start: int, end: int, zone: str, beside: _Line) -> Refused:
    cause = f"there is no price from {_shown(start, zone)} to {_shown(end, zone)}; a day must be whole"
    if not (beside.start and beside.end):
        cause += ", and periods that are uneven or over an hour need columns for both start and end"
    return Refused(cause, line=beside.number)
