"""From a table to usage points with their series."""

import operator
from collections.abc import Iterator
from functools import partial
from typing import Any

from espi import codes
from espi.codes import Flow
from espi.ingest import sources
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import Spool
from espi.ingest.store import points
from espi.ingest.tables import cells, numbers, times
from espi.ingest.tables.cells import Spelling
from espi.ingest.tables.gather import Gatherer, Key, picked
from espi.ingest.tables.layout import REGISTER
from espi.ingest.tables.periods import Periods
from espi.ingest.tables.sections import Section, Splitter
from espi.ingest.tables.titles import Titles
from espi.ingest.tables.words import SCALED, has, words, zone_in
from espi.ingest.values import Parcel, Point, Series
from espi.models import UsagePoint
from espi.series import LARGEST_VALUE, LINE, Readings, overlap

# The first for rows in order of time, which must be sorted by meter. The second stays in the processor's cache.
ROWS_AT_ONCE, FEW_ROWS = 1_000_000, 20_000
_SECTIONS = {"forward": Flow.FORWARD, "reverse": Flow.REVERSE, "net": Flow.NET, "skip": None}


def read(document: sources.Document, options: Options, spool: Spool, report: Report) -> Parcel:
    spelling, warned = Spelling(options.date_order, options.decimal), dict(report.warnings)
    try:
        return Reader(options, spelling, spool, report).read(document)
    except (times.NeedsOrder, numbers.NeedsMark):
        report.warnings = warned
        return Reader(options, surveyed(document, options), spool, report).read(document)


def date_order(orders: times.Orders) -> str:
    if len(orders.possible) > 1 and orders.example:
        cause = f"the date {orders.example[0]!r} could be day first or month first, and no date in the file tells"
        raise Refused(cause, line=orders.example[1], option="--date-order dmy or mdy")
    return orders.possible[0]


def surveyed(document: sources.Document, options: Options) -> Spelling:
    """Reads the whole table for the one row that shows how its dates and numbers are written."""
    orders, marks, separator = times.Orders(), numbers.Marks(), ""
    for section, lines, columns in Splitter(options.columns, Report()).stretches(document):
        separator = section.separator

        def distinct(places: list[int]) -> Iterator[tuple[str, int]]:
            firsts = dict(zip(reversed(picked(columns, places)), reversed(lines), strict=True))  # noqa: B023
            return ((cells.joined(cell), line) for cell, line in reversed(firsts.items()))

        for places in filter(None, (section.layout.start, section.layout.end)):
            orders.see(distinct(places[:1]))
            orders.see(distinct(places[1:]) if places[1:] else ())
        for channel in section.layout.channels:
            for place in (*channel.places, *(channel.beside[role] for role in channel.beside.keys() & {"cost"})):
                marks.see(pair for pair in distinct([place]) if separator or "," in pair[0])
    mark = options.decimal or marks.settled(separator)
    if not mark:
        assert marks.example
        cause = f"the mark in {marks.example[0]!r} could be for decimals or for thousands"
        raise Refused(cause, line=marks.example[1], option="--decimal point or comma")
    return Spelling(options.date_order or date_order(orders), mark)


class Reader:
    def __init__(self, options: Options, spelling: Spelling, spool: Spool, report: Report) -> None:
        self.options, self.spelling, self.spool, self.report = options, spelling, spool, report
        self.points: dict[tuple[str, int | None], Point] = {}
        self.series: dict[tuple[Gatherer, Key], Series] = {}
        self.periods: dict[tuple[Gatherer, Key], Periods] = {}
        self.titles: dict[Section, Titles] = {}
        self.gatherers: list[Gatherer] = []
        self.zones: dict[str, str] = {}
        self.roles = [word.strip().lower() for word in options.section.split(",") if word.strip()]
        if unknown := set(self.roles) - _SECTIONS.keys():
            raise Refused(f"--section takes {', '.join(_SECTIONS)}; not {unknown.pop()!r}")

    def read(self, document: sources.Document) -> Parcel:
        splitter = Splitter(self.options.columns, self.report)
        for stretch in splitter.stretches(document):
            section = stretch.section
            if section not in self.titles:
                self.begin(section)
            for gatherer in self.gatherers:
                gatherer.add(stretch)
            held = sum(map(len, self.gatherers))
            if held >= ROWS_AT_ONCE or (held >= FEW_ROWS and all(each.can_drain_early() for each in self.gatherers)):
                self.drain()
        self.drain()
        if self.roles and len(self.roles) != splitter.count:
            raise Refused(f"--section names {len(self.roles)} sections, but the file has {splitter.count}")
        self.direct()
        if not self.points:
            self.report.warn("the table holds no readings")
        return Parcel(list(self.points.values()))

    def begin(self, section: Section) -> None:
        self.drain()
        self.titles[section] = Titles(section, next(reversed(self.titles.values()), None))
        skipped = self.roles[section.number - 1 : section.number] == ["skip"]
        channels = [] if skipped else section.layout.channels
        self.gatherers = [Gatherer(section, channel, self.spelling, self.report) for channel in channels]
        used = {
            place
            for role, places in section.layout.roles.items()
            if role not in ("", "reading", "cost", "holder")
            for place in places
        }
        used |= {place for channel in section.layout.channels for place in (*channel.places, *channel.beside.values())}
        if unused := [name for place, name in enumerate(section.layout.header) if name and place not in used]:
            self.report.warn(f"these columns were left out: {', '.join(unused)[:300]}", section.layout.line or None)

    def drain(self) -> None:
        for gatherer in self.gatherers:
            for key, rows in gatherer.drain():
                blanks = rows["value"].count(None) if gatherer.may_have_blanks else 0
                if blanks < len(rows["value"]):
                    self.take(gatherer, key, rows, blanks)

    def take(self, gatherer: Gatherer, key: Key, rows: dict[str, Any], blanks: int) -> None:
        lines, values, channel = rows["line"], rows["value"], gatherer.channel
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
                zone = periods.resolver and periods.resolver.zone
                raise Refused(
                    f"the clocks in {zone} skipped this time",
                    line=lines[place],
                    option="--timezone with the right zone",
                )
        if blanks or missing:
            absent = set(missing)
            readings = readings.pick([at for at, value in enumerate(values) if value is not None and at not in absent])
        if channel.is_doubtful and not key.is_register and _is_like_a_dial(readings, channel.header):
            cause = f"the column {channel.header!r} only ever rises, like the dial of a meter"
            raise Refused(cause, line=lines[0], option="--columns register=NAME, or value=NAME if it is use")
        if gatherer.values.has_negatives and readings and min(readings.values) < 0:
            self.report.warn("negative values were stored as written", lines[values.index(min(readings.values))])
        if "cost" in details and max(map(abs, filter(None, details["cost"])), default=0) > LARGEST_VALUE:
            raise Refused("a cost is too large", line=lines[0])
        series = self.series.get((gatherer, key)) or self.new_series(gatherer, key, reference, lines[0])
        readings.exponent += series.source_exponent
        series.add(readings, self.spool)

    def new_series(self, gatherer: Gatherer, key: Key, reference: str, line: int) -> Series:
        titles, named = self.titles[gatherer.section], gatherer.values.units - {""}
        if len(named) > 1:
            raise Refused(
                f"the column {gatherer.channel.header!r} mixes the units {' and '.join(sorted(named))}", line=line
            )
        unit = codes.unit_named(next(iter(named))) if named else key.unit or titles.unit
        given = codes.unit_named(self.options.unit) if self.options.unit else None
        if unit == SCALED and not given:
            cause = "a factor or a rate stands beside the unit, so the unit of the numbers is not clear"
            raise Refused(cause, line=gatherer.layout.line or line, option="--unit")
        if not (unit or given) and "unit" in gatherer.channel.beside:
            raise Refused("the unit is blank", line=line, option="--unit")
        unit = None if unit == SCALED else unit
        if unit and given and unit != given:
            self.report.warn("the file names its own unit, so --unit was not used", line)
        unit, service = unit or given, titles.service if key.service is None else key.service
        described: dict[str, int] = {"flowDirection": int(key.flow or titles.flow or Flow.FORWARD)}
        if unit:
            described |= {"uom": unit.uom, "powerOfTenMultiplier": 0}
            service = codes.service_of(described) if service is None else service
        if key.is_register:
            described["accumulationBehaviour"] = codes.BULK_QUANTITY
        series = Series(described, "", unit.exponent if unit else 0, line, from_table=True)
        self.series[gatherer, key] = series
        name = (reference, None if reference or self.options.meter else service)
        point = self.points.get(name) or self.points.setdefault(
            name, Point(reference, zone=self.options.timezone, line=line)
        )
        point.service = service if point.service is None else point.service
        point.series.append(series)
        return series

    def direct(self) -> None:
        """Gives each section its direction, now that it is known how many there are."""
        section_of = {}
        for (gatherer, key), series in self.series.items() if self.roles or len(self.titles) > 1 else ():
            section_of[series] = section = gatherer.section
            titles = self.titles[section]
            flow = (
                _SECTIONS[self.roles[section.number - 1]] if self.roles else key.flow or titles.flow or titles.heading
            )
            series.reading_type["flowDirection"] = int(flow or Flow.FORWARD)
        headings = [each.heading for each in self.titles.values()]
        if headings == [Flow.REVERSE] and not self.roles and any(not key.flow for _, key in self.series):
            self.report.warn("the readings were taken as use; if they are energy sent out, say --section reverse")
        for point in self.points.values():
            alike: dict[tuple[Any, ...], list[Series]] = {}
            for series in point.series if len(point.series) > 1 else ():
                earlier = alike.setdefault(tuple(series.reading_type.items()), [])
                for other in earlier:
                    if section_of.get(series) is not section_of.get(other) and _coincide(series, other):
                        cause = (
                            f"the sections at line {other.line} and line "
                            f"{series.line} cover the same time, and look alike"
                        )
                        raise Refused(
                            cause, line=series.line, option="--section to name each, such as forward,reverse,skip"
                        )
                earlier.append(series)
                # One name makes them one series, in which a repeated interval must repeat its value.
                series.source = "table"

    def zone_of(self, reference: str, gatherer: Gatherer, key: Key, line: int) -> str:
        header = [zone_in(gatherer.layout.cells[place]) for place in gatherer.layout.start or gatherer.layout.end]
        stated = next(
            (each for each in (key.zone, *header, self.titles[gatherer.section].zone) if each is not None), None
        )
        if stated or self.options.timezone:
            return stated or self.options.timezone
        if stated is not None:
            raise Refused("the file states a time zone that could mean several", line=line, option="--timezone")
        reference = self.options.meter or reference
        if not reference and self.options.customer:
            theirs = UsagePoint.objects.filter(agreements__customer=points.customer_named(self.options.customer))
            zones = {_known(*pair) for pair in theirs.values_list("zone", "zone_assumed")}
            self.zones[""] = zones.pop() if len(zones) == 1 else ""
        elif reference and reference not in self.zones:
            wanted = {reference, *(key.meter for key in gatherer.keys)} - self.zones.keys()
            self.zones |= dict.fromkeys(wanted, _UNKNOWN)
            self.zones |= {
                name: _known(row.zone, row.zone_assumed) for name, row in points.by_reference(list(wanted)).items()
            }
        zone = self.zones.get(reference)
        if zone == _UNKNOWN and not self.options.customer:
            raise _NoSuchMeter
        if not zone or zone == _UNKNOWN:
            raise Refused("the times are local, and the meter's time zone is not known", line=line, option="--timezone")
        return zone


_UNKNOWN = "?"


class _NoSuchMeter(Exception):
    pass


def _known(zone: str, assumed: bool) -> str:
    # UTC is what the utility's zone is until someone sets it.
    return "" if assumed and zone == "UTC" else zone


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
