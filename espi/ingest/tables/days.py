"""Tables with a row for each day and a column for each interval, unfolded into a row for each reading."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from espi import sql
from espi.ingest.report import Refused, Report
from espi.ingest.tables import layout, numbers, periods, samples, times, workbooks
from espi.ingest.tables.rows import ROWS_IN_A_BLOCK, Block, Row, clean
from espi.ingest.tables.words import has, named_columns, words
from espi.localtime import DAY

_COUNTS = (24, 48, 96, 144, 288)
_CLOCK = r"\d\d?(?::\d\d){0,2} ?[ap]m|\d\d?(?::\d\d){1,2}|\d\d?[.h]\d\d"
_UNTIL = r"(?: ?(?:[-\u2013/_]|to) ?| )"
_HEADING = re.compile(rf"(\D*)(?:({_CLOCK})(?:{_UNTIL}(?:{_CLOCK}))?|(\d{{1,3}}))(\D.*)?", re.A)
_ABOUT_TIME = r"\b(he|h|hr|hour|p|period|interval|time|start(ing)?|begin(ning)?|end(ing)?)\b"
# These speak of each of a day's readings. Any other column, such as a total or a cost, speaks of the day.
_OF_EACH = ("meter", "zone", "holder", "multiplier", "exponent", "direction", "quality", "unit", "note", "label")


class Header(list[str]):
    """The header of an unfolded table."""

    # By their places: what the file has for the columns that it gained.
    origins: dict[int, str]


@dataclass
class _Days:
    header: list[str]
    date: int
    # Each interval's column and its time of day. A time that stands twice is the repeated autumn hour.
    intervals: list[tuple[int, int]]
    are_ends: bool
    # What the intervals' headers say besides their time, such as a unit.
    quantity: str
    # Numbered past the end of a day, such as hour 25.
    spare: list[int]
    # The roles that the operator gives to columns, by their places.
    named: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        taken = {self.date, *self.spare, *(place for place, _ in self.intervals)}
        others = [place for place, cell in enumerate(self.header) if place not in taken and words(cell)]
        roles = {place: layout.role_of(words(self.header[place])) for place in others}
        found = [place for place, role in roles.items() if role in _OF_EACH and role not in self.named.values()]
        self.kept = sorted({*found, *self.named})
        self.left_out = [words(self.header[place]) for place in others if place not in self.kept]

    def new_header(self) -> Header:
        when = ["Date", "End time" if self.are_ends else "Start time"]
        kept = [self.named.get(place, self.header[place]) for place in self.kept]
        header = Header([*when, f"Value {self.quantity}", *kept])
        first, last = (clean(self.header[place]) for place, _ in (self.intervals[0], self.intervals[-1]))
        names = [clean(self.header[self.date]) or f"column {self.date + 1}", "the headers", f"{first} to {last}"]
        header.origins = dict(enumerate([*names, *(clean(self.header[place]) for place in self.kept)]))
        return header

    def unfolded(self, line: int, row: list[str], is_text: bool) -> Iterator[Row]:
        cells = row + [""] * (len(self.header) - len(row))
        workbooks.require([cells[self.date]])
        values = [clean(cells[place]).lower() for place, _ in self.intervals]
        if not times.looks_like_one(clean(cells[self.date]).lower()):
            # A title, or a row that the ordinary reader will refuse or leave out as a total.
            found = [value for value in values if re.fullmatch(r"[-+]?[\d.,]*\d", value)]
            yield line, [cells[self.date], "", found[0], *filter(words, row[: self.date])] if found[4:] else row
            return
        needed = max([self.intervals[-1][0], *self.kept]) + 1
        if is_text and (len(row) < needed or any(map(str.strip, row[len(self.header) :]))):
            raise Refused(f"the row has {len(row)} cells, and the header {len(self.header)}", line=line)
        if not is_text:
            workbooks.require(cells[place] for place in (*dict(self.intervals), *self.spare))
        for place in self.spare:
            if not _is_nothing(cells[place]):
                cause = f"nothing tells which hour the column {clean(self.header[place])!r} holds"
                raise Refused(f"{cause}; head the columns by the clock, with the repeated hour twice", line=line)
        kept = [cells[place] for place in self.kept]
        seen = set()
        for value, (_, clock) in zip(values, self.intervals, strict=True):
            if clock not in seen or value not in numbers.BLANKS:
                yield line, [cells[self.date], f"{clock // 3600:02}:{clock // 60 % 60:02}", value, *kept]
            seen.add(clock)


def _is_nothing(cell: str) -> bool:
    return clean(cell).lower() in numbers.BLANKS or bool(re.fullmatch(r"0*[.,]?0*", clean(cell)))


def _by_clock(columns: list[tuple[int, str]]) -> list[tuple[int, int]]:
    try:
        clocks = [times.moment(text, "").clock for _, text in columns]
    except ValueError:
        return []
    short = periods.shortfall(clocks)
    clocks = [clock + short for clock in clocks]
    if clocks[0] and clocks[-1] in (0, DAY - 60):
        clocks[-1] = DAY
    return [(place, clock) for (place, _), clock in zip(columns, clocks, strict=True)]


def _by_number(columns: list[tuple[int, str]]) -> list[tuple[int, int]]:
    """Periods counted from 0 are named for their starts, and from 1 for their ends. An hour more may follow."""
    count = next((each for each in _COUNTS if len(columns) in (each, each + each // 24)), 0)
    return [(place, int(text) * DAY // count) for place, text in columns[:count]]


def _dates_in(header: list[str], below: list[str]) -> list[int]:
    """The columns that may give the day: by their headers, or else the only one that holds a date."""
    dates = [place for place, cell in enumerate(header) if layout.role_of(words(cell)) == "start"]
    if dates:
        return [place for place in dates if has("date", words(header[place]))] or dates
    dates = [place for place, cell in enumerate(below[: len(header)]) if samples.is_date(clean(cell).lower())]
    return dates if len(dates) == 1 else []


def _days_of(row: list[str], below: list[str], option: str) -> _Days | None:
    """If this row is the header of such a table. With a column of values that the operator names, it is none."""
    if len(row) <= _COUNTS[0]:
        return None
    named = named_columns(option, row, layout.ROLES)
    if named is None or named.keys() - {"start", *_OF_EACH}:
        return None
    dates = named.pop("start", None) or _dates_in(row, below)
    roles = {places[0]: role for role, places in named.items()}
    runs: dict[tuple[str, bool], list[tuple[int, str]]] = defaultdict(list)
    for place, cell in enumerate(row if dates else ()):
        if found := _HEADING.fullmatch(clean(cell).lower()):
            before, clock, number, after = found.groups("")
            runs[words(f"{before} {after}"), bool(clock)].append((place, clock or number))
    whole = []
    for (said, has_clocks), columns in runs.items():
        intervals = (_by_clock if has_clocks else _by_number)(columns)
        clocks = list(dict.fromkeys(clock for _, clock in intervals))
        step = DAY // len(clocks) if len(clocks) in _COUNTS else 0
        if step and clocks in (list(range(0, DAY, step)), list(range(step, DAY + 1, step))):
            spare = [place for place, _ in columns[len(intervals) :]]
            date = next((place for place in dates if place not in dict(columns)), None)
            if date is not None:
                quantity = re.sub(_ABOUT_TIME, "", said)
                whole.append(_Days(row, date, intervals, clocks[0] > 0, quantity, spare, roles))
    return whole[0] if len(whole) == 1 else None


def _with_next(rows: Iterable[Row]) -> Iterator[tuple[int, list[str], list[str]]]:
    """Each row's line and cells, and the cells of the next that has any."""
    waiting: list[Row] = []
    for line, row in rows:
        if any(map(str.strip, row)):
            yield from ((*earlier, row) for earlier in waiting)
            waiting = []
        waiting.append((line, row))
    yield from ((*earlier, []) for earlier in waiting)


def _rows(blocks: Iterable[Block], report: Report, option: str) -> Iterator[Row]:
    days = None
    for block in blocks:
        for line, row, below in _with_next(block.rows()):
            is_data = days and days.date < len(row) and samples.is_date(clean(row[days.date]).lower())
            if not is_data and (found := _days_of(row, below, option)):
                days = found
                side = "ends" if days.are_ends else "starts"
                report.warn(f"each row was read as a day, and each column as the interval that {side} then", line)
                if days.left_out:
                    report.warn(f"these columns were left out: {', '.join(days.left_out)[:300]}", line)
                yield line, days.new_header()
            elif days and line:
                yield from days.unfolded(line, row, bool(block.separator))
            else:
                days = None
                yield line, row


def unfolded(blocks: Iterator[Block], report: Report, *, title_rows: int, option: str = "") -> Iterator[Block]:
    """The same blocks, unless a header of that kind comes. In a text file it must come first, as looking is slow."""
    for block in blocks:
        first_rows = islice(block.rows(), title_rows + 2 if block.separator else None)
        if any(_days_of(row, below, option) for _, row, below in _with_next(first_rows)):
            for rows in sql.batched(_rows(chain([block], blocks), report, option), ROWS_IN_A_BLOCK):
                yield Block(rows, block.separator)
        else:
            yield block
            if block.separator:
                yield from blocks
