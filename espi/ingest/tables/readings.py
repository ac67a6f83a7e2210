"""From a table to usage points with their series."""

import copy
import dataclasses
import operator
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from espi import codes
from espi.codes import Flow
from espi.ingest import known, sources
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import Spool
from espi.ingest.tables import anchoring, cells, evenness, numbers, times, workbooks
from espi.ingest.tables.cells import Spelling
from espi.ingest.tables.columns import Coded
from espi.ingest.tables.gather import Gatherer, Key, picked
from espi.ingest.tables.layout import REGISTER, Side
from espi.ingest.tables.periods import Periods
from espi.ingest.tables.sections import Section, Splitter, Stretch
from espi.ingest.tables.sorting import Rows
from espi.ingest.tables.titles import Titles
from espi.ingest.tables.words import SCALED, has, words, zone_in
from espi.ingest.values import Parcel, Point, Series
from espi.localtime import DAY
from espi.series import LARGEST_VALUE, LINE, Readings, overlap

# For rows in order of time, which must be sorted by meter. More wait in the spool.
ROWS_AT_ONCE = 1_000_000
# So many stay in the processor's cache.
FEW_ROWS = 20_000
_BLANK = "rows with no value were left out"
_SECTION_OPTION = "--section with a word for each section in turn, out of forward, reverse, net and skip"
_SECTIONS = {"forward": Flow.FORWARD, "reverse": Flow.REVERSE, "net": Flow.NET, "skip": None}


def read(document: sources.Document, options: Options, spool: Spool, report: Report) -> Parcel:
    side, step = anchoring.of_table(document, options, report)
    spelling = Spelling(options.date_order, options.decimal, step)
    warned = copy.deepcopy(report.warnings)
    try:
        return Reader(options, spelling, spool, report, side).read(document)
    except (times.NeedsOrder, numbers.NeedsMark):
        report.warnings = warned
        spelling = dataclasses.replace(surveyed(document, options), step=step)
        return Reader(options, spelling, spool, report, side).read(document)


def date_order(orders: times.Orders) -> str:
    if len(orders.possible) > 1 and orders.example:
        cause = f"the date {orders.example[0]!r} could be day first or month first, and no date in the file tells"
        raise Refused(cause, line=orders.example[1], option="--date-order dmy or mdy")
    return orders.possible[0]


def surveyed(document: sources.Document, options: Options) -> Spelling:
    """Reads the whole table for the one row that shows how its dates and numbers are written."""
    orders = times.Orders()
    marks = numbers.Marks()
    separator = ""
    for stretch in Splitter(options.columns, Report()).stretches(document):
        layout = stretch.section.layout
        separator = stretch.section.separator
        for places in filter(None, (layout.start, layout.end)):
            orders.see(_distinct(stretch, places[:1]))
            if places[1:]:
                orders.see(_distinct(stretch, places[1:]))
        for channel in layout.channels:
            costs = [channel.beside["cost"]] if "cost" in channel.beside else []
            for place in channel.places + costs:
                marks.see((text, line) for text, line in _distinct(stretch, [place]) if separator or "," in text)
    mark = options.decimal or marks.settled(separator)
    if not mark:
        assert marks.example
        cause = f"the mark in {marks.example[0]!r} could be for decimals or for thousands"
        raise Refused(cause, line=marks.example[1], option="--decimal point or comma")
    return Spelling(options.date_order or date_order(orders), mark)


def _distinct(stretch: Stretch, places: list[int]) -> Iterator[tuple[str, int]]:
    """Each text of those columns, with its first line."""
    column = picked(stretch.columns, places)
    if isinstance(column, Coded):
        lines = (stretch.lines[row] for row in column.first_rows.tolist())
        return zip(map(cells.joined, column.distinct), lines, strict=True)
    firsts: dict[Any, int] = {}
    for cell, line in zip(column, stretch.lines, strict=True):
        firsts.setdefault(cell, line)
    return ((cells.joined(cell), line) for cell, line in firsts.items())


class _Description(NamedTuple):
    """What the series of a channel share, where their keys differ only in the meter."""

    reading_type: dict[str, int]
    exponent: int
    service: int | None
    zone: str
    ignores_unit_option: bool


class Reader:
    def __init__(
        self, options: Options, spelling: Spelling, spool: Spool, report: Report, side: Side | None = None
    ) -> None:
        self.options = options
        self.side = side
        self.spelling = spelling
        self.spool = spool
        self.report = report
        self.points: dict[tuple[str, int | None], Point] = {}
        self.series: dict[tuple[Gatherer, Key], Series] = {}
        self.periods: dict[tuple[Gatherer, Key], Periods] = {}
        self.descriptions: dict[tuple[Any, ...], _Description] = {}
        self.titles: dict[Section, Titles] = {}
        self.gatherers: list[Gatherer] = []
        # By meter: empty where its zone is not known, and None where the meter is not.
        self.zones: dict[str, str | None] = {}
        self.roles = [word.strip().lower() for word in options.section.split(",") if word.strip()]
        if unknown := set(self.roles) - _SECTIONS.keys():
            raise Refused(f"--section takes {', '.join(_SECTIONS)}; not {unknown.pop()!r}")

    def read(self, document: sources.Document) -> Parcel:
        splitter = Splitter(self.options.columns, self.report, self.side)
        for stretch in splitter.stretches(document):
            section = stretch.section
            if section not in self.titles:
                self.begin(section)
            if self.gatherers and document.kind == sources.WORKBOOK:
                for place in section.layout.used:
                    workbooks.require(stretch.columns[place])
            for gatherer in self.gatherers:
                gatherer.add(stretch)
            self.make_room()
        self.drain()
        if self.roles and len(self.roles) != splitter.count:
            raise Refused(f"--section names {len(self.roles)} sections, but the file has {splitter.count}")
        self.direct()
        self.name_currency()
        if not self.points:
            self.report.warn("the table holds no readings")
        return Parcel(list(self.points.values()))

    def begin(self, section: Section) -> None:
        self.drain()
        self.titles[section] = Titles(section, next(reversed(self.titles.values()), None))
        skipped = self.roles[section.number - 1 : section.number] == ["skip"]
        channels = [] if skipped else section.layout.channels
        self.gatherers = [Gatherer(section, channel, self.spelling, self.report, self.spool) for channel in channels]
        used = section.layout.used
        if unused := [name for place, name in enumerate(section.layout.header) if name and place not in used]:
            self.report.warn(f"these columns were left out: {', '.join(unused)[:300]}", section.layout.line or None)

    def make_room(self) -> None:
        held = sum(map(len, self.gatherers))
        if held >= FEW_ROWS and all(each.can_drain_early() for each in self.gatherers):
            self.drain()
        elif held >= ROWS_AT_ONCE:
            for gatherer in self.gatherers:
                gatherer.sorter.make_room()

    def drain(self) -> None:
        for gatherer in self.gatherers:
            # What a gatherer has seen may change its series' descriptions.
            self.descriptions.clear()
            for rows in gatherer.sorter.drain(gatherer.exponent, ROWS_AT_ONCE):
                self.take_sorted(gatherer, rows)

    def take_sorted(self, gatherer: Gatherer, rows: Rows) -> None:
        firsts = rows.firsts()
        keys = [gatherer.by_number[number] for number in rows.columns["id"][firsts].tolist()]
        lines = rows.columns["line"][firsts].tolist()
        may_be_dials = gatherer.channel.is_doubtful or gatherer.channel.is_named_as_use
        even_runs = evenness.runs(rows, self.spool, may_be_dials=may_be_dials)
        bounds = pairwise([*firsts.tolist(), rows.size])
        for key, line, run, (first, last) in zip(keys, lines, even_runs, bounds, strict=True):
            if run and not (self.periods and (gatherer, key) in self.periods):
                reference = key.meter or self.titles[gatherer.section].meter
                series = self.series.get((gatherer, key)) or self.new_series(gatherer, key, reference, line)
                series.add_even(run, rows.exponent + series.source_exponent)
                continue
            lists = rows.as_lists(first, last)
            blanks = lists["value"].count(None) if gatherer.may_have_blanks else 0
            if blanks < last - first:
                self.take(gatherer, key, lists, blanks)
            else:
                self.report.warn(_BLANK, line, blanks)

    def take(self, gatherer: Gatherer, key: Key, rows: dict[str, Any], blanks: int) -> None:
        """Even runs pass this by, so `evenness` must leave out whatever a check here could find."""
        lines = rows["line"]
        values = rows["value"]
        channel = gatherer.channel
        reference = key.meter or self.titles[gatherer.section].meter
        periods = self.periods.get((gatherer, key))
        periods = periods or Periods(
            partial(self.zone_of, reference, gatherer, key), -int(self.options.interval or 0), self.report
        )
        if key.is_register and not rows.keys() >= {"start", "end"}:
            rows.setdefault("duration", [0] * len(values))
        dates_only = not any(reader.has_times for _, reader in gatherer.times.values())
        anchored = gatherer.layout.is_anchored
        try:
            starts, lengths, missing = periods.settle(rows, dates_only=dates_only, is_anchored=anchored)
        except _NoSuchMeter:
            # It is listed or skipped with the other unknown meters.
            self.points.setdefault((reference, None), Point(reference, line=lines[0]))
            return
        if periods.resolver or periods.last_length > 0:
            self.periods[gatherer, key] = periods
        details = {name: rows[name] for name in ("cost", "quality") if name in rows}
        readings = Readings(starts, lengths, values, gatherer.exponent, details | {LINE: lines})
        for place in missing:
            if values[place]:
                cause = f"the clocks in {periods.resolver and periods.resolver.zone} skipped this time"
                raise Refused(cause, line=lines[place], option="--timezone with the right zone")
        if blanks or missing:
            readings = self.with_values(readings, set(missing))
        if channel.is_doubtful and not key.is_register and _is_like_a_dial(readings, channel.header):
            cause = f"the column {channel.header!r} only ever rises, like the dial of a meter"
            raise Refused(cause, line=lines[0], option="--columns register=NAME, or value=NAME if it is use")
        if channel.is_named_as_use and _is_like_a_dial(readings, channel.header):
            said = f"the column {channel.header!r} was read as use, but only ever rises, like the dial of a meter"
            self.report.warn(f"{said}; if it is one, use --columns register=NAME", lines[0])
        if channel.is_daily_rate and codes.interval_of(max(lengths)) > DAY:
            cause = f"the column {channel.header!r} is for one day, and the rows are for longer periods"
            raise Refused(cause, line=lines[0], option="--columns value=NAME with the column of each period's total")
        if gatherer.values.has_negatives and readings and min(readings.values) < 0:
            self.report.warn("negative values were stored as written", lines[values.index(min(readings.values))])
        if "cost" in details and max(map(abs, filter(None, details["cost"])), default=0) > LARGEST_VALUE:
            raise Refused("a cost is too large", line=lines[0])
        series = self.series.get((gatherer, key)) or self.new_series(gatherer, key, reference, lines[0])
        series.clock_zone = periods.resolver.zone if periods.resolver else ""
        readings.exponent += series.source_exponent
        series.add(readings, self.spool)

    def with_values(self, readings: Readings, skipped_by_clocks: set[int]) -> Readings:
        real = [place for place in range(len(readings)) if place not in skipped_by_clocks]
        if blank := [place for place in real if readings.values[place] is None]:
            self.report.warn(_BLANK, readings.details[LINE][blank[0]], len(blank))
        return readings.pick([place for place in real if readings.values[place] is not None])

    def new_series(self, gatherer: Gatherer, key: Key, reference: str, line: int) -> Series:
        about = self.descriptions.get(key[1:]) or self.descriptions.setdefault(
            key[1:], self.description(gatherer, key, line)
        )
        if about.ignores_unit_option:
            self.report.warn("the file names its own unit, so --unit was not used", line)
        series = Series(about.reading_type.copy(), "", about.exponent, line, from_table=True, columns=gatherer.headers)
        self.series[gatherer, key] = series
        name = (reference, None if reference or self.options.meter else about.service)
        if not (point := self.points.get(name)):
            point = self.points[name] = Point(reference, zone=self.options.timezone, line=line)
        point.service = about.service if point.service is None else point.service
        point.zone = point.zone or about.zone
        point.series.append(series)
        return series

    def description(self, gatherer: Gatherer, key: Key, line: int) -> _Description:
        titles = self.titles[gatherer.section]
        unit = self.unit_of(gatherer, key, line)
        service = titles.service if key.service is None else key.service
        described: dict[str, int] = {"flowDirection": int(key.flow or titles.flow or Flow.FORWARD)}
        if unit:
            described |= {"uom": unit.uom, "powerOfTenMultiplier": 0}
            service = codes.service_of(described) if service is None else service
        if key.is_register:
            described["accumulationBehaviour"] = codes.BULK_QUANTITY
        # A place's zone tells where the meter is. UTC or an offset tells only how the times are written.
        stated = self.stated_zone(gatherer, key) or ""
        return _Description(
            reading_type=described,
            exponent=unit.exponent if unit else 0,
            service=service,
            zone=stated if "/" in stated and not stated.startswith("Etc/") else "",
            ignores_unit_option=bool(self.options.unit) and unit != codes.unit_named(self.options.unit),
        )

    def unit_of(self, gatherer: Gatherer, key: Key, line: int) -> codes.Unit | None:
        in_cells = gatherer.values.units - {""}
        if len(in_cells) > 1:
            cause = f"the column {gatherer.channel.header!r} mixes the units {' and '.join(sorted(in_cells))}"
            raise Refused(cause, line=line)
        stated = codes.unit_named(in_cells.pop()) if in_cells else key.unit or self.titles[gatherer.section].unit
        given = codes.unit_named(self.options.unit) if self.options.unit else None
        if stated == SCALED:
            if not given:
                cause = "a factor or a rate stands beside the unit, so the unit of the numbers is not clear"
                raise Refused(cause, line=gatherer.layout.line or line, option="--unit")
            return given
        if not (stated or given) and "unit" in gatherer.channel.beside:
            raise Refused("the unit is blank", line=line, option="--unit")
        return stated or given

    def name_currency(self) -> None:
        """The currency that a table names is that of all its series, as if --currency had named it."""
        gatherers = {gatherer for gatherer, _ in self.series}
        named = sorted({currency for gatherer in gatherers for currency in gatherer.currencies()})
        if len(named) > 1:
            raise Refused(f"the table mixes the currencies {' and '.join(named)}; split it by currency")
        for currency in named:
            for series in self.series.values():
                series.reading_type["currency"] = codes.CURRENCIES[currency]

    def direct(self) -> None:
        """Gives each section its direction, now that it is known how many there are."""
        section_of = {}
        if self.roles or len(self.titles) > 1:
            for (gatherer, key), series in self.series.items():
                section_of[series] = gatherer.section
                series.reading_type["flowDirection"] = int(self.flow_of(gatherer.section, key) or Flow.FORWARD)
        headings = [each.heading for each in self.titles.values()]
        if headings == [Flow.REVERSE] and not self.roles and any(not key.flow for _, key in self.series):
            self.report.warn("the readings were taken as use; if they are energy sent out, say --section reverse")
        for point in self.points.values():
            if len(point.series) > 1:
                _join_alike(point, section_of)

    def flow_of(self, section: Section, key: Key) -> int | None:
        if self.roles:
            return _SECTIONS[self.roles[section.number - 1]]
        return key.flow or self.titles[section].flow or self.titles[section].heading

    def stated_zone(self, gatherer: Gatherer, key: Key) -> str | None:
        header = [zone_in(gatherer.layout.cells[place]) for place in gatherer.layout.start or gatherer.layout.end]
        return next(
            (each for each in (key.zone, *header, self.titles[gatherer.section].zone) if each is not None), None
        )

    def zone_of(self, reference: str, gatherer: Gatherer, key: Key, line: int) -> str:
        stated = self.stated_zone(gatherer, key)
        if stated or self.options.timezone:
            return stated or self.options.timezone
        if stated is not None:
            raise Refused("the file states a time zone that could mean several", line=line, option="--timezone")
        reference = self.options.meter or reference
        if not reference:
            self.zones[""] = known.zone_of_customer(self.options.customer) if self.options.customer else ""
        elif reference not in self.zones:
            wanted = {reference, *(each.meter for each in gatherer.keys)} - self.zones.keys()
            self.zones |= dict.fromkeys(wanted) | known.zones_of_meters(wanted)
        zone = self.zones[reference]
        if zone is None and not self.options.customer:
            raise _NoSuchMeter
        if not zone:
            raise Refused("the times are local, and the meter's time zone is not known", line=line, option="--timezone")
        return zone


class _NoSuchMeter(Exception):
    pass


def _join_alike(point: Point, section_of: dict[Series, Section]) -> None:
    alike: dict[tuple[Any, ...], list[Series]] = {}
    for series in point.series:
        earlier = alike.setdefault(tuple(series.reading_type.items()), [])
        for other in earlier:
            if section_of.get(series) is not section_of.get(other) and _coincide(series, other):
                cause = f"the sections at line {other.line} and line {series.line} cover the same time, and look alike"
                raise Refused(cause, line=series.line, option=_SECTION_OPTION)
        earlier.append(series)
        # One name makes them one series, in which a repeated interval must repeat its value.
        series.source = "table"


def _coincide(one: Series, other: Series) -> bool:
    shared = one.parts.keys() & other.parts.keys()
    return any(overlap(one.parts[each].spans, *span) for each in shared for span in other.parts[each].spans)


def _is_like_a_dial(readings: Readings, header: str) -> bool:
    """A dial goes back only when it rolls over."""
    ordered = [value for _, value in sorted(zip(readings.starts, readings.values, strict=True))]
    rises, falls = (sum(map(compare, ordered, ordered[1:])) for compare in (operator.lt, operator.gt))
    # A few totals may rise by chance, but not in steps that are small beside them.
    if (
        len(ordered) < 24
        and not has(REGISTER, words(header))
        and rises
        and ordered[0] < 3 * (max(ordered) - ordered[0])
    ):
        return False
    return rises > 0 and (not falls or (falls == 1 and 2 * rises >= len(ordered) > 3))
