"""A first look at a table's times, for what no single row tells: which side they are, and whether they are numbered.

A table whose header says all, such as the nightly one, is left after its first rows.
"""

import contextlib
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

from espi.ingest import known, sources
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.tables import cells, samples, sides
from espi.ingest.tables.columns import distinct
from espi.ingest.tables.gather import picked
from espi.ingest.tables.layout import Layout, Side
from espi.ingest.tables.rows import clean
from espi.ingest.tables.sections import Splitter, Stretch
from espi.ingest.tables.sides import END, START, Cell, Shown
from espi.ingest.tables.words import zone_in
from espi.localtime import DAY

# Of a longer table, so many times are kept from its beginning and from its end.
_KEPT = 5000


class Anchoring(NamedTuple):
    side: Side = Side()
    # Where the times are numbers of hours or periods: the seconds of each.
    step: int = 0


def of_table(document: sources.Document, options: Options, report: Report) -> Anchoring:
    stretches = _stretches(document, options)
    if not (first := next(stretches, None)):
        return Anchoring()
    layout = first.section.layout
    written = _times_of(first)
    if (layout.start and layout.end) or sides.has_ranges(written):
        if options.times:
            report.warn("the table gives both the start and the end, so --times was not used")
        return Anchoring()
    if not (sides.numbers_in(written) or _is_open(layout, options)):
        return Anchoring(Side(options.times, is_given=True))
    alike = (each for each in chain([first], stretches) if each.section.layout.roles == layout.roles)
    shown, written = _examined(alike, options)
    step = sides.step_of_numbers(written)
    if not _is_open(layout, options):
        return Anchoring(Side(options.times, is_given=True), step)
    return Anchoring(_believed(shown, layout, first.lines[0], report), step)


def _is_open(layout: Layout, options: Options) -> bool:
    """A register is read at an instant, which has no sides."""
    is_said = options.times or layout.says_side or layout.end
    return not is_said and not all(channel.is_register for channel in layout.channels)


def _examined(stretches: Iterator[Stretch], options: Options) -> tuple[Shown, list[Cell]]:
    """What the rows show, and the distinct times that had to be looked at."""
    head = _head(stretches)
    written = _all_times(head)
    if (shown := _by_lengths(head, options)).side or not sides.have_times(written):
        return shown, written
    by_clock = partial(_by_clock, layout=head[0].section.layout, options=options, zone=_zone_of(head[0], options))
    # Whatever follows, a table that opens at midnight has starts, unless its numbers go on to count otherwise.
    if not sides.numbers_in(written) and by_clock(written[:2]).side == by_clock(written).side == START:
        return Shown(START), written
    written = _all_times(chain(head, stretches))
    return by_clock(written), written


def _head(stretches: Iterator[Stretch]) -> list[Stretch]:
    """Some rows, however many blank ones part them."""
    head = []
    for stretch in stretches:
        head.append(stretch)
        if sum(len(each.lines) for each in head) >= samples.ROWS:
            break
    return head


def _stretches(document: sources.Document, options: Options) -> Iterator[Stretch]:
    # The reader will come to the same refusal, unless it finds an earlier one.
    with contextlib.suppress(Refused):
        yield from Splitter(options.columns, Report()).stretches(document)


def _times_of(stretch: Stretch) -> list[Cell]:
    layout = stretch.section.layout
    return list(distinct(picked(stretch.columns, layout.start or layout.end)))


def _all_times(stretches: Iterable[Stretch]) -> list[Cell]:
    found: dict[Cell, None] = {}
    for stretch in stretches:
        found |= dict.fromkeys(_times_of(stretch))
        if len(found) > 4 * _KEPT:
            every = list(found)
            found = dict.fromkeys(chain(every[:_KEPT], every[-_KEPT:]))
    return list(found)


def _zone_of(stretch: Stretch, options: Options) -> str:
    """The first meter's, if it is known."""
    meters = stretch.section.layout.roles.get("meter")
    reference = options.meter or (clean(stretch.columns[meters[0]][0]) if meters else "")
    if options.timezone:
        return options.timezone
    if reference:
        return known.zones_of_meters([reference]).get(reference, "")
    return known.zone_of_customer(options.customer) if options.customer else ""


def _by_clock(written: list[Cell], layout: Layout, options: Options, zone: str) -> Shown:
    is_utc = any(zone_in(layout.cells[place]) == "UTC" for place in layout.start)
    interval = int(options.interval or 0)
    return sides.by_clock(written, order=options.date_order, zone=zone, is_utc=is_utc, interval=interval)


def _by_lengths(head: list[Stretch], options: Options) -> Shown:
    layout = head[0].section.layout
    if (place := layout.channels[0].beside.get("duration")) is None:
        return Shown()
    read_length = cells.lengths(layout.header[place])
    lengths: dict[Cell, int] = {}
    for _, _, columns in head:
        for cell, text in zip(picked(columns, layout.start or layout.end), columns[place], strict=True):
            with contextlib.suppress(ValueError):
                if (length := read_length[text] or 0) > DAY:
                    lengths[cell] = length
    return sides.by_lengths(lengths, options.date_order)


def _believed(shown: Shown, layout: Layout, line: int, report: Report) -> Side:
    if shown.side == END and layout.is_named and not shown.is_certain:
        report.warn(f"the times were read as starts, as --columns says, but {shown.why}; see --times end", line)
        return Side()
    if shown.why:
        other = START if shown.side == END else END
        said = f"the times were read as the {shown.side}s of their intervals, since {shown.why}"
        report.warn(f"{said}; --times {other} says otherwise", line)
    elif shown.doubt and not layout.is_named:
        report.warn(f"the times were read as starts, but {shown.doubt}; if they are ends, use --times end", line)
    return Side(shown.side) if shown.why else Side()
