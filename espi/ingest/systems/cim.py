"""IEC 61968-9 MeterReadings, bare or in an envelope. A block names its ReadingType last, and its meter later still."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from lxml import etree

from espi import codes, quantities, sql
from espi.atom.content import local_name
from espi.ingest import known, limits, sources, spacing
from espi.ingest.greenbutton.scan import events
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import SLICE, Chunk, Spool
from espi.ingest.systems import cim_codes
from espi.ingest.systems.collector import Collector
from espi.ingest.systems.decimals import Decimals
from espi.ingest.systems.periods import Interval, LocalClock
from espi.ingest.tables import times
from espi.ingest.values import Parcel, Point
from espi.localtime import HOUR
from espi.series import Readings

_TAGS = ("Verb", "MeterReading", "IntervalBlocks", "IntervalReadings", "Readings")
# Where a MeterReading may give a number that the roster has, in the order in which they are tried.
_NAMES = ("Meter/mRID", "Meter/Names/name", "UsagePoint/mRID", "UsagePoint/Names/name")
# No name holds it, so it can join a meter's names into one key.
_BETWEEN_NAMES = "\n"


class _Row(NamedTuple):
    line: int
    stamp: times.Moment
    # That of its own timePeriod, whose end the stamp then is; otherwise 0.
    duration: int
    value: str
    quality: tuple[int, ...] | None


class _Piece(NamedTuple):
    """Some readings that wait in the spool, with their stamps in place of their starts."""

    chunk: Chunk
    is_local: bool


@dataclass
class _Block:
    ref: str = ""
    line: int | None = None
    pieces: list[_Piece] = field(default_factory=list)


def recognises(head: str) -> bool:
    if "naesb.org/espi" in head:
        return False
    has_namespace = re.search(r"xmlns[:\w]*\s*=\s*[\"']https?://(www\.)?iec\.ch/TC57/", head)
    return bool(has_namespace or re.search(r"<(\w+:)?MeterReadings[\s>].*<(\w+:)?IntervalReadings[\s>]", head, re.S))


def read(document: sources.Document, options: Options, spool: Spool, report: Report) -> Parcel:
    reader = _Reader(options, spool, report)
    pending = 0

    def counted() -> Iterator[str]:
        nonlocal pending
        for text in sources.text_of(document.stream):
            pending += len(text)
            yield text

    for batch in events(counted(), (f"{{*}}{name}" for name in _TAGS)):
        for event, element in batch:
            if event == "end":
                reader.take(element)
                pending = 0
        if pending > limits.ENTRY_BYTES:
            raise Refused(f"one element is larger than the limit of {limits.ENTRY_BYTES >> 20} MB")
    if reader.blocks or reader.rows:
        raise Refused("there are readings outside any MeterReading, so nothing tells whose they are")
    return Parcel(_named(reader.collector.parcel().points))


def _named(points: list[Point]) -> list[Point]:
    """Of a meter's several names, each point takes the first that is stored, or else the first."""
    stored: set[str] = set()
    with_several = (point.reference for point in points if _BETWEEN_NAMES in point.reference)
    for batch in sql.batched(with_several, 10_000):
        stored.update(known.zones_of_meters(name for names in batch for name in names.split(_BETWEEN_NAMES)))
    by_name: dict[str, Point] = {}
    for point in points:
        names = point.reference.split(_BETWEEN_NAMES)
        point.reference = next((name for name in names if name in stored), names[0])
        if (first := by_name.setdefault(point.reference, point)) is not point:
            first.series += point.series
    return list(by_name.values())


def _texts(element: etree._Element, path: str) -> list[str]:
    found = element.iterfind("/".join(f"{{*}}{name}" for name in path.split("/")))
    return [text for each in found if (text := " ".join((each.text or "").split()))]


def _ref(element: etree._Element | None) -> str:
    """The code that a ReadingType or a ReadingQualityType refers to, or holds as its name."""
    if element is None:
        return ""
    names = (element.get("ref", ""), *_texts(element, "Names/name"), *_texts(element, "mRID"), element.text or "")
    return next(filter(None, map(str.strip, names)), "")


@lru_cache(maxsize=4096)
def _moment(text: str) -> times.Moment:
    try:
        moment = times.moment(text.strip().lower(), "")
    except (ValueError, times.NeedsOrder):
        moment = None
    if not (moment and moment.has_date and limits.EARLIEST <= moment.clock <= limits.LATEST):
        raise ValueError(f"{text.strip()[:40]!r} is not a date and time between the years 1970 and 2200")
    return moment


def _seconds(moment: times.Moment) -> int:
    return moment.clock - (moment.offset or 0)


class _Reader:
    def __init__(self, options: Options, spool: Spool, report: Report) -> None:
        self.options = options
        self.spool = spool
        self.report = report
        self.collector = Collector(options.timezone, spool, report)
        self.decimals = Decimals(report)
        self.are_ends = options.times != "start"
        self.clock = LocalClock(options.timezone, are_ends=self.are_ends)
        # Those of the open IntervalBlocks.
        self.rows: list[_Row] = []
        self.block = _Block()
        # Those of the open MeterReading: its blocks, and its lone Readings by their ReadingType.
        self.blocks: list[_Block] = []
        self.lone: dict[str, list[_Row]] = {}

    def take(self, element: etree._Element) -> None:
        name = local_name(element)
        try:
            if name == "IntervalReadings":
                self.rows.append(self.row_of(element))
                if len(self.rows) >= SLICE:
                    self.spool_rows()
            elif name == "IntervalBlocks":
                self.close_block(_ref(element.find("{*}ReadingType")), element.sourceline)
            elif name == "Readings":
                self.lone.setdefault(_ref(element.find("{*}ReadingType")), []).append(self.row_of(element))
            elif name == "MeterReading":
                self.close_meter(element)
            elif (verb := (element.text or "").strip().lower()).startswith(("delete", "cancel")):
                raise ValueError(f"the message's verb is {verb[:20]!r}, and an import never deletes; see AtomPub")
        except ValueError as error:
            raise Refused(str(error), line=element.sourceline) from error
        element.clear()
        if (parent := element.getparent()) is not None:
            parent.remove(element)

    def row_of(self, element: etree._Element) -> _Row:
        children: dict[str, Any] = {local_name(each): each for each in element.iterchildren("*")}
        value = (children["value"].text or "").strip() if "value" in children else ""
        if "," in value:
            quantities.parse(value)
        quality = self.quality_of(element) if "ReadingQualities" in children else None
        line = element.sourceline or 0
        period = [_texts(children["timePeriod"], side) for side in ("start", "end")] if "timePeriod" in children else []
        if period and all(period):
            start, end = (_moment(texts[0]) for texts in period)
            if (start.offset is None) != (end.offset is None) or _seconds(end) < _seconds(start):
                raise ValueError("the timePeriod ends before it starts, or only one of its times has an offset")
            duration = spacing.whole(_seconds(end) - _seconds(start))
            return _Row(line, start._replace(clock=start.clock + duration), duration, value, quality)
        if "timeStamp" not in children:
            raise ValueError("a reading has no timeStamp")
        return _Row(line, _moment(children["timeStamp"].text or ""), 0, value, quality)

    def quality_of(self, element: etree._Element) -> tuple[int, ...] | None:
        found = set()
        for each in element.iterchildren("{*}ReadingQualities"):
            ref = _ref(each.find("{*}ReadingQualityType"))
            if (code := cim_codes.quality(ref)) is not None:
                found.add(code)
            elif ref:
                self.report.warn(f"the quality {ref[:30]!r} has no code in ESPI and was left out", each.sourceline)
        # A value that the meter found valid may have been estimated or edited since.
        return tuple(sorted(found - {codes.Quality.VALID.value} or found)) or None

    def spool_rows(self) -> None:
        rows, self.rows = self.rows, []
        if not rows:
            return
        is_local = rows[0].stamp.offset is None
        if odd := next((row for row in rows if (row.stamp.offset is None) != is_local), None):
            raise Refused("some times have an offset and others have none", line=odd.line)
        if is_local and not self.options.timezone:
            raise Refused("the times have no offset", line=rows[0].line, option="--timezone with the sender's zone")
        readings = self.decimals.readings([row.value for row in rows], [row.line for row in rows])
        readings.starts = [_seconds(row.stamp) for row in rows]
        readings.durations = [row.duration for row in rows]
        readings.details["quality"] = [row.quality for row in rows]
        self.block.pieces.append(_Piece(self.spool.put(readings), is_local))

    def close_block(self, ref: str, line: int | None) -> None:
        self.spool_rows()
        if self.block.pieces:
            self.blocks.append(_Block(ref, line, self.block.pieces))
        self.block = _Block()

    def close_meter(self, element: etree._Element) -> None:
        if self.rows or self.block.pieces:
            raise ValueError("there are IntervalReadings outside any IntervalBlocks, so they have no ReadingType")
        for ref, rows in self.lone.items():
            self.rows = rows
            self.close_block(ref, rows[0].line)
        meter = _BETWEEN_NAMES.join(dict.fromkeys(name for path in _NAMES for name in _texts(element, path)))
        if self.blocks and not (meter or self.options.meter):
            raise Refused("the MeterReading names no Meter or UsagePoint", line=element.sourceline, option="--meter")
        for block in self.blocks:
            self.add(meter, block)
        self.blocks = []
        self.lone = {}

    def add(self, meter: str, block: _Block) -> None:
        try:
            described = cim_codes.reading_type(block.ref)
        except ValueError as error:
            raise Refused(str(error), line=block.line) from error
        if not described:
            self.report.warn(f"readings of the type {block.ref}, a harmonic or of no unit, were left out", block.line)
            return
        for chunk, is_local in block.pieces:
            readings = self.spool.get(chunk)
            skipped: list[int] = []
            if is_local:
                readings.starts, skipped = self.clock.instants((meter, block.ref), readings.starts)
            self.set_periods(readings, described, block.line)
            if is_local:
                readings = self.clock.without_skipped(readings, skipped)
            if self.decimals.has_blanks(readings):
                readings = self.collector.without_gaps(readings)
            self.collector.add(meter, described.channel, readings, self.clock.zone if is_local else "")

    def set_periods(self, readings: Readings, described: cim_codes.ReadingType, line: int | None) -> None:
        stamps, stated = readings.starts, readings.durations
        if described.is_register:
            readings.durations = [0] * len(stamps)
            return
        starts, lengths = self.by_interval(stamps, described, line) if 0 in stated else (stamps, stated)
        readings.durations = [own or length for own, length in zip(stated, lengths, strict=True)]
        readings.starts = [
            stamp - own if own else start for stamp, own, start in zip(stamps, stated, starts, strict=True)
        ]

    def by_interval(
        self, stamps: list[int], described: cim_codes.ReadingType, line: int | None
    ) -> tuple[list[int], list[int]]:
        """The starts and the durations."""
        interval = described.interval or Interval(int(self.options.interval or 0) if described.is_summable else 0)
        if not interval.is_by_calendar and (interval or not described.is_summable):
            return interval.periods(stamps, "UTC", are_ends=self.are_ends)
        if interval and self.options.timezone:
            return interval.periods(stamps, self.options.timezone, are_ends=self.are_ends)
        if interval.months:
            raise Refused("nothing tells when the readings' months begin", line=line, option="--timezone")
        lengths = self.days(stamps, interval.seconds) if interval else spacing.inferred(stamps, are_ends=self.are_ends)
        if not lengths:
            raise Refused("nothing in the file tells how long its readings are", line=line, option="--interval")
        return [stamp - length * self.are_ends for stamp, length in zip(stamps, lengths, strict=True)], lengths

    def days(self, stamps: list[int], seconds: int) -> list[int]:
        """With no zone, only its neighbour's stamp shows that a day had 23 or 25 hours."""
        there = set(stamps)
        sign = -1 if self.are_ends else 1
        lengths = (seconds, seconds - HOUR, seconds + HOUR)
        return [next((each for each in lengths if stamp + sign * each in there), seconds) for stamp in stamps]
