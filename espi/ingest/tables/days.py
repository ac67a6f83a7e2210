"""Tables with a row for each day and a column for each interval, unfolded into a row for each reading."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from espi import sql
from espi.ingest.report import Refused, Report
from espi.ingest.tables import layout, numbers, times, workbooks
from espi.ingest.tables.rows import ROWS_IN_A_BLOCK, Block, Row, clean
from espi.ingest.tables.words import has, words
from espi.localtime import DAY

_COUNTS = (24, 48, 96, 144, 288)
_CLOCK = r"\d\d?(?::\d\d){0,2} ?[ap]m|\d\d?(?::\d\d){1,2}"
_HEADING = re.compile(rf"(\D*)(?:({_CLOCK})(?: ?(?:-|\u2013|to) ?(?:{_CLOCK}))?|(\d{{1,3}}))(\D.*)?", re.A)
_ABOUT_TIME = r"\b(he|h|hr|hour|p|period|interval|time|start(ing)?|begin(ning)?|end(ing)?)\b"
# These speak of each of a day's readings. Any other column, such as a total or a cost, speaks of the day.
_OF_EACH = ("meter", "zone", "holder", "multiplier", "exponent", "direction", "quality", "unit", "note", "label")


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

    def __post_init__(self) -> None:
        taken = {self.date, *self.spare, *(place for place, _ in self.intervals)}
        others = [place for place, cell in enumerate(self.header) if place not in taken and words(cell)]
        self.kept = [place for place in others if layout.role_of(words(self.header[place])) in _OF_EACH]
        self.left_out = [words(self.header[place]) for place in others if place not in self.kept]

    def new_header(self) -> list[str]:
        when = ["Date", "End time" if self.are_ends else "Start time"]
        return [*when, f"Value {self.quantity}", *(self.header[place] for place in self.kept)]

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
    if clocks[0] and clocks[-1] in (0, DAY - 60):
        clocks[-1] = DAY
    return [(place, clock) for (place, _), clock in zip(columns, clocks, strict=True)]


def _by_number(columns: list[tuple[int, str]]) -> list[tuple[int, int]]:
    """Periods counted from 0 are named for their starts, and from 1 for their ends. An hour more may follow."""
    count = next((each for each in _COUNTS if len(columns) in (each, each + each // 24)), 0)
    return [(place, int(text) * DAY // count) for place, text in columns[:count]]


def _days_of(row: list[str]) -> _Days | None:
    """If this row is the header of such a table."""
    if len(row) <= _COUNTS[0]:
        return None
    dates = [place for place, cell in enumerate(row) if layout.role_of(words(cell)) == "start"]
    dates = [place for place in dates if has("date", words(row[place]))] or dates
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
                whole.append(_Days(row, date, intervals, clocks[0] > 0, re.sub(_ABOUT_TIME, "", said), spare))
    return whole[0] if len(whole) == 1 else None


def _rows(blocks: Iterable[Block], report: Report) -> Iterator[Row]:
    days = None
    for block in blocks:
        for line, row in block.rows():
            if found := _days_of(row):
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


def unfolded(blocks: Iterator[Block], report: Report, *, title_rows: int) -> Iterator[Block]:
    """The same blocks, unless a header of that kind comes. In a text file it must come first, as looking is slow."""
    for block in blocks:
        if any(_days_of(row) for _, row in islice(block.rows(), title_rows + 1 if block.separator else None)):
            for rows in sql.batched(_rows(chain([block], blocks), report), ROWS_IN_A_BLOCK):
                yield Block(rows, block.separator)
        else:
            yield block
            if block.separator:
                yield from blocks
