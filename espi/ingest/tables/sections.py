"""A table as sections: each has title rows, a header, and stretches of data rows held as columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import dropwhile, islice, takewhile, zip_longest
from typing import NamedTuple

from espi.ingest import sources
from espi.ingest.report import Refused, Report
from espi.ingest.tables import days, hints, rows, samples, times, workbooks
from espi.ingest.tables import layout as layouts
from espi.ingest.tables.columns import distinct
from espi.ingest.tables.layout import Layout, Side
from espi.ingest.tables.words import flow_in, has, unit_in, words

TITLE_ROWS = 200
_TOTAL = "(sub|grand )?totals?|sum|average"
_REMEMBERED_TIMES = 200_000
# Titles whose value bears on the readings.
_TELLING_TITLE = rf"{layouts.METER}|units?|uom|time ?zone|direction|flow"


@dataclass(eq=False)
class Section:
    number: int
    layout: Layout
    titles: list[list[str]]
    separator: str


class Stretch(NamedTuple):
    section: Section
    lines: Sequence[int]
    columns: Sequence[Sequence[str]]


class Splitter:
    def __init__(self, option: str, report: Report, side: Side | None = None) -> None:
        self.option = option
        self.side = side or Side()
        # The one that is being read row by row.
        self.block = rows.Block()
        self.report = report
        self.section: Section | None = None
        self.count = 0
        # The latest section's layout, and its column of times. They outlast the end of its sheet.
        self.layout: Layout | None = None
        self.when = 0
        self.is_new = False
        self.sheet = ""
        self.titles: list[rows.Row] = []
        self.held: list[rows.Row] = []
        self.times: set[str] = set()

    def stretches(self, document: sources.Document) -> Iterator[Stretch]:
        blocks = rows.blocks(document, needs_every_cell=False)
        for batch in rows.batches(days.unfolded(blocks, self.report, title_rows=TITLE_ROWS, option=self.option)):
            if whole := self.all_data(batch.whole):
                yield whole
                continue
            for block in batch.parts:
                yield from self.stretches_of(block)
        if not self.count:
            raise hints.no_header(self.titles, self.option)
        self.leave_titles()

    def stretches_of(self, block: rows.Block) -> Iterator[Stretch]:
        if whole := self.all_data(block):
            yield whole
            return
        self.block = block
        for line, row in block.rows():
            if not line or not (self.section and self.when < len(row) and self.is_time(row[self.when])):
                yield from self.stretch()
                if not self.other(line, row, block.separator):
                    continue
            if self.titles:
                self.resume()
            if self.is_new:
                self.reconsider(row)
            self.held.append((line, row))
        yield from self.stretch()

    def all_data(self, block: rows.Block) -> Stretch | None:
        """The quick way: a block in which every row is data under the current header."""
        if not self.section or self.titles or self.is_new:
            return None
        if not (found := block.columns(len(self.section.layout.header))):
            return None
        lines, columns = found
        when = distinct(columns[self.when])
        if self.times.issuperset(when) or all(map(self.is_time, when)):
            return Stretch(self.section, lines, columns)
        return None

    def is_time(self, cell: str) -> bool:
        if cell in self.times:
            return True
        if len(self.times) > _REMEMBERED_TIMES:
            self.times.clear()
        if found := bool(self.section and self.section.layout.is_data(cell)):
            self.times.add(cell)
        return found

    def other(self, line: int, row: list[str], separator: str) -> bool:
        """Takes a row that is not data under the current header. True if it begins a table without a header."""
        if not line:
            self.leave_titles()
            self.section = None
            self.sheet = row[0]
        if self.section and not _is_total(row) and not _is_title(row):
            needed = (self.when, *(channel.places[0] for channel in self.section.layout.channels))
            workbooks.require(row[place] for place in needed if place < len(row))
        if not any(map(words, row)):
            return False
        if line and (layout := self.layout_of(row, line)):
            if layout.line:
                workbooks.require(row)
            if layout.line or (not self.section and layout.is_data(row[layout.when])):
                self.begin(layout, separator)
                return not layout.line
        if self.section and line == self.section.layout.line + 1 and self.add_units(row):
            return False
        if self.section and self.has_reading(row) and not _is_total(row):
            shown = rows.clean(row[self.when])[:40] if self.when < len(row) else ""
            raise Refused(f"{shown!r} is not a date or time", line=line)
        self.titles.append((line, row))
        if len(self.titles) > TITLE_ROWS:
            if not self.count:
                raise hints.no_header(self.titles, self.option)
            self.leave_titles()
        return False

    def layout_of(self, row: list[str], line: int) -> Layout | None:
        is_unfolded = isinstance(row, days.Header)
        try:
            layout = layouts.layout_of(row, line, "" if is_unfolded else self.option, partial(self.below, line, row))
        except Refused as refusal:
            # Whoever must choose among columns needs to see them.
            if refusal.option and not is_unfolded:
                refusal.cause += f". {samples.listed(row, self.below(line, row))}"
            raise
        if layout and isinstance(row, days.Header):
            layout.origins = row.origins
        elif layout:
            layout.side = self.side
        return layout

    def below(self, line: int, header: list[str]) -> list[list[str]]:
        """The next rows of the block, as far as the end of their sheet."""
        rest = dropwhile(lambda each: each != (line, header), self.block.rows())
        return [row for _, row in takewhile(lambda each: each[0], islice(rest, 1, samples.ROWS))]

    def begin(self, layout: Layout, separator: str) -> None:
        self.check_no_header_is_missing(layout)
        for _, cells in self.titles:
            if has(_TELLING_TITLE, words(" ".join(cells))):
                workbooks.require(cells)
        self.count += 1
        self.layout = layout
        self.when = layout.when
        titles = [[rows.clean(cell) for cell in cells if cell.strip()] for _, cells in self.titles]
        self.section = Section(self.count, layout, titles, separator)
        self.titles = []
        self.is_new = True

    def check_no_header_is_missing(self, layout: Layout) -> None:
        """A file or a sheet that begins with readings would lose them as its titles."""
        titles = [(line, row) for line, row in self.titles if line]
        if self.section or not titles:
            return
        if all(_has_number(layout, row) and _has_date(layout, row) for _, row in titles[:2]):
            line, _ = titles[0]
            what = f"the row of {workbooks.cell_name(self.sheet, line, layout.when)}" if self.sheet else "the row"
            raise Refused(f"{what} looks like a reading, and no header stands above it; put one there", line=line)

    def reconsider(self, row: list[str]) -> None:
        """A column headed "Interval" is a length, unless its first cell can only be a time of day."""
        assert self.section
        layout = self.section.layout
        self.is_new = False
        for place in () if "start_time" in layout.roles else layout.roles.get("duration", ()):
            cell = rows.clean(row[place]).lower() if place < len(row) else ""
            if layout.header[place] == "interval" and re.fullmatch(r"0?0:00(:00)?|\d+:\d+.*([ap]m|-.*)", cell):
                header = [*layout.cells[:place], "Interval time", *layout.cells[place + 1 :]]
                self.section.layout = self.layout_of(header, layout.line) or layout

    def add_units(self, row: list[str]) -> bool:
        """Takes a second header row that gives the units."""
        assert self.section
        layout = self.section.layout
        if not any(unit_in(words(row[each.places[0]])) for each in layout.channels if each.places[0] < len(row)):
            return False
        joined = [" ".join(pair) for pair in zip_longest(layout.cells, row, fillvalue="")]
        self.section.layout = self.layout_of(joined, layout.line) or layout
        return self.section.layout is not layout

    def resume(self) -> None:
        """Data follows some text with no header between. Text that names a meter or a direction begins a section."""
        texts = [words(" ".join(cells)) for _, cells in self.titles]
        texts = [text for text in texts if not has(_TOTAL, text)]
        if self.section and any(has(layouts.METER, text) or flow_in(text) for text in texts):
            self.begin(self.section.layout, self.section.separator)
        self.leave_titles()

    def has_reading(self, row: list[str]) -> bool:
        assert self.section
        return not _is_title(row) and _has_number(self.section.layout, row)

    def leave_titles(self) -> None:
        if self.layout:
            self.check_no_header_is_missing(self.layout)
        if lines := [line for line, _ in self.titles if line]:
            self.report.warn("rows that hold no reading were left out", lines[0], len(lines))
        self.titles = []

    def stretch(self) -> Iterator[Stretch]:
        if not (self.section and self.held):
            return
        lines, cells = zip(*self.held, strict=True)
        self.held = []
        width = len(self.section.layout.header)
        needed = _cells_needed(self.section.layout)
        for line, row in zip(lines, cells, strict=True):
            # In a comma-separated file, 1,5 unquoted would otherwise be read as 1.
            if len(row) > width and self.section.separator and any(map(str.strip, row[width:])):
                raise Refused(f"the row has {len(row)} cells, and the header {width}", line=line)
            if len(row) < needed and self.section.separator:
                raise Refused(f"the row is cut short: it has {len(row)} cells, and the header {width}", line=line)
        columns = list(zip_longest(*cells, fillvalue=""))
        yield Stretch(self.section, lines, columns + [("",) * len(lines)] * (width - len(columns)))


def _is_total(row: list[str]) -> bool:
    return any(has(_TOTAL, words(cell)) for cell in row)


def _is_title(row: list[str]) -> bool:
    return bool(row and re.fullmatch(rf"{layouts.METER}|account.*", words(row[0])))


def _has_number(layout: Layout, row: list[str]) -> bool:
    cells = (row[channel.places[0]] for channel in layout.channels if channel.places[0] < len(row))
    return any(re.fullmatch(r"[-+]?[\d.,]*\d", rows.clean(cell)) for cell in cells)


def _has_date(layout: Layout, row: list[str]) -> bool:
    text = rows.clean(row[layout.when]).lower() if layout.when < len(row) else ""
    # A bare number may pass for a date, and may as well be an account's.
    return not text.isdecimal() and times.is_date(times.halves(text)[0])


def _cells_needed(layout: Layout) -> int:
    """A row may leave off its last cells, but not those that tell what its reading is."""
    places = [channel.beside.get("unit", 0) for channel in layout.channels]
    places += [*layout.roles.get("direction", ()), *layout.roles.get("meter", ())]
    if len(layout.channels) == 1:
        places.append(layout.channels[0].places[-1])
    return max(places) + 1
