"""A table as sections: each has title rows, a header, and stretches of data rows held as columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from espi.ingest import sources
from espi.ingest.report import Refused, Report
from espi.ingest.tables import days, rows
from espi.ingest.tables import layout as layouts
from espi.ingest.tables.layout import Layout
from espi.ingest.tables.words import flow_in, has, unit_in, words

TITLE_ROWS = 200
_NO_HEADER = "no row names a column of times and a column of readings"
_TOTAL = "(sub|grand )?totals?|sum|average"
_OPTION = "--columns, such as --columns start=1,value=2"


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
    def __init__(self, option: str, report: Report) -> None:
        self.option, self.report = option, report
        self.section: Section | None = None
        self.count, self.when, self.is_new = 0, 0, False
        self.titles: list[rows.Row] = []
        self.held: list[rows.Row] = []
        self.times: set[str] = set()

    def stretches(self, document: sources.Document) -> Iterator[Stretch]:
        for block in days.unfolded(rows.blocks(document), self.report, title_rows=TITLE_ROWS):
            quick = self.section and block.columns(len(self.section.layout.header))
            when = quick[1][self.when] if quick else ()
            if (
                self.section
                and quick
                and not (self.titles or self.is_new)
                and (self.times.issuperset(when) or all(map(self.is_time, set(when))))
            ):
                yield Stretch(self.section, *quick)
                continue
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
        if not self.count:
            raise Refused(_NO_HEADER, option=_OPTION, line=next((line for line, _ in self.titles if line), None))
        self.leave_titles()

    def is_time(self, cell: str) -> bool:
        if cell in self.times:
            return True
        if len(self.times) > 200_000:
            self.times.clear()
        if found := bool(self.section and self.section.layout.is_data(cell)):
            self.times.add(cell)
        return found

    def other(self, line: int, row: list[str], separator: str) -> bool:
        """Takes a row that is not data under the current header. True if it begins a table without a header."""
        if not line:
            self.leave_titles()
            self.section = None
        if not any(map(words, row)):
            return False
        if line and (layout := layouts.layout_of(row, line, self.option)):
            when = (layout.start or layout.end)[0]
            if layout.line or (not self.section and layout.is_data(row[when])):
                self.begin(layout, separator)
                return not layout.line
        if self.section and line == self.section.layout.line + 1 and self.add_units(row):
            return False
        if self.section and self.has_reading(row) and not any(has(_TOTAL, words(c)) for c in row):
            shown = rows.clean(row[self.when])[:40] if self.when < len(row) else ""
            raise Refused(f"{shown!r} is not a date or time", line=line)
        self.titles.append((line, row))
        if len(self.titles) > TITLE_ROWS:
            if not self.count:
                raise Refused(_NO_HEADER, option=_OPTION, line=next(line for line, _ in self.titles if line))
            self.leave_titles()
        return False

    def begin(self, layout: Layout, separator: str) -> None:
        self.count, self.when = self.count + 1, (layout.start or layout.end)[0]
        titles = [[rows.clean(cell) for cell in cells if cell.strip()] for _, cells in self.titles]
        self.section, self.titles, self.is_new = Section(self.count, layout, titles, separator), [], True

    def reconsider(self, row: list[str]) -> None:
        """A column headed "Interval" is a length, unless its first cell can only be a time of day."""
        assert self.section
        layout, self.is_new = self.section.layout, False
        for place in () if "start_time" in layout.roles else layout.roles.get("duration", ()):
            cell = rows.clean(row[place]).lower() if place < len(row) else ""
            if layout.header[place] == "interval" and re.fullmatch(r"0?0:00(:00)?|\d+:\d+.*([ap]m|-.*)", cell):
                header = [*layout.cells[:place], "Interval time", *layout.cells[place + 1 :]]
                self.section.layout = layouts.layout_of(header, layout.line, self.option) or layout

    def add_units(self, row: list[str]) -> bool:
        """Takes a second header row that gives the units."""
        assert self.section
        layout = self.section.layout
        if not any(unit_in(words(row[each.places[0]])) for each in layout.channels if each.places[0] < len(row)):
            return False
        joined = [" ".join(pair) for pair in zip_longest(layout.cells, row, fillvalue="")]
        self.section.layout = layouts.layout_of(joined, layout.line, self.option) or layout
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
        layout = self.section.layout
        cells = [rows.clean(row[channel.places[0]]) for channel in layout.channels if channel.places[0] < len(row)]
        is_title = bool(re.fullmatch(rf"{layouts.METER}|account.*", words(row[0])))
        return not is_title and any(re.fullmatch(r"[-+]?[\d.,]*\d", cell) for cell in cells)

    def leave_titles(self) -> None:
        if lines := [line for line, _ in self.titles if line]:
            self.report.warn("rows that hold no reading were left out", lines[0], len(lines))
        self.titles = []

    def stretch(self) -> Iterator[Stretch]:
        if not (self.section and self.held):
            return
        layout, (lines, cells), self.held = self.section.layout, zip(*self.held, strict=True), []
        width = len(layout.header)
        needed = max(channel.places[-1] for channel in layout.channels) + 1 if len(layout.channels) == 1 else 0
        needed = max(needed, *(place + 1 for channel in layout.channels for place in [channel.beside.get("unit", 0)]))
        needed = max([needed, *(place + 1 for role in ("direction", "meter") for place in layout.roles.get(role, ()))])
        for line, row in zip(lines, cells, strict=True):
            # In a comma-separated file, 1,5 unquoted would otherwise be read as 1.
            if len(row) > width and self.section.separator and any(map(str.strip, row[width:])):
                raise Refused(f"the row has {len(row)} cells, and the header {width}", line=line)
            if len(row) < needed and self.section.separator:
                raise Refused(f"the row is cut short: it has {len(row)} cells, and the header {width}", line=line)
        columns = list(zip_longest(*cells, fillvalue=""))
        yield Stretch(self.section, lines, columns + [("",) * len(lines)] * (width - len(columns)))
