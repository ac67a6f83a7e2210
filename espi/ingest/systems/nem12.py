"""NEM12: a 200 record opens a channel, each 300 record holds a day of it, and 400 records give a day's qualities."""

import re
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

from espi import codes, localtime
from espi.codes import Flow, Quality
from espi.ingest import sources
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import Spool
from espi.ingest.systems import records
from espi.ingest.systems.collector import MISSING, Channel, Collector, unit_named
from espi.ingest.systems.decimals import Decimals
from espi.ingest.tables.rows import clean
from espi.ingest.values import Parcel
from espi.localtime import DAY
from espi.series import Readings, regular_starts

_HEADER = records.opening("100", "NEM12")
# Customers' downloads often leave the header out, and begin with a channel.
_CHANNEL = records.opening("200", r"\w{10,11}", r"\w*", r"\w*", r"[A-Z]\w", r"\w*", r"[\w-]*", "[A-Z]+", r"\d{1,4}")
OPENING = re.compile(f"{_HEADER.pattern}|{_CHANNEL.pattern}", _HEADER.flags)
# UTC+10, all year.
_MARKET_ZONE = "Etc/GMT-10"
_CHANNEL_FIELDS = 9
_FIRST_VALUE = 2
# By a suffix's letter. The market's other letters are for check meters, averages and voltages.
_FLOWS = {"E": Flow.FORWARD, "B": Flow.REVERSE, "Q": Flow.FORWARD, "K": Flow.REVERSE, "T": Flow.FORWARD, "N": Flow.NET}
_ESTIMATED = (Quality.ESTIMATED.value,)
_QUALITIES = {"A": (Quality.VALID.value,), "E": _ESTIMATED, "S": _ESTIMATED, "F": _ESTIMATED, "N": MISSING}
_VARIABLE = "V"


class _Stream(NamedTuple):
    """What a 200 record says."""

    nmi: str
    # None where its days are left out.
    channel: Channel | None
    seconds: int


class _Day(NamedTuple):
    stream: _Stream
    line: int
    readings: Readings
    # None where a 400 record is yet to give it.
    qualities: list[Any]


def read(document: sources.Document, options: Options, spool: Spool, report: Report) -> Parcel:
    reader = _Reader(options, spool, report)
    line = 0
    for line, fields in records.read(document, OPENING, report):
        try:
            reader.take(fields, line)
        except ValueError as error:
            raise Refused(str(error), line=line) from error
    reader.close_day()
    if reader.awaits_end:
        raise Refused("the NEM12 file is cut short: no 900 record ends it", line=line)
    return reader.collector.parcel()


@lru_cache(maxsize=1024)
def _channel(suffix: str, unit_name: str) -> Channel | None:
    if not re.fullmatch("[A-Z][1-9A-Z]", suffix):
        raise ValueError(f"{suffix[:20]!r} is not an NMI suffix, such as E1")
    if suffix[0] not in _FLOWS:
        return None
    if not (unit := unit_named(unit_name)):
        raise ValueError(f"{unit_name[:20]!r} is not a known unit, such as kWh or kVArh")
    return Channel.of(unit, None, flowDirection=_FLOWS[suffix[0]], **{codes.CHANNEL: int(suffix[1], 36) - 1})


@lru_cache(maxsize=1024)
def _seconds(field: str) -> int:
    minutes = clean(field)
    if not re.fullmatch(r"0*[1-9]\d{0,3}", minutes, re.A) or DAY % (int(minutes) * 60):
        raise ValueError(f"an interval of {minutes[:20]!r} minutes does not divide a day")
    return int(minutes) * 60


@lru_cache(maxsize=4096)
def _midnight(field: str) -> int:
    text = clean(field)
    try:
        return localtime.midnight(_MARKET_ZONE, date.fromisoformat(text if "W" not in text else ""))
    except (ValueError, OverflowError):
        raise ValueError(f"{text[:20]!r} is not a date as YYYYMMDD") from None


@lru_cache(maxsize=1024)
def _flag(field: str) -> str:
    """The letter of a quality, without its method's number. Empty if the field is no quality."""
    found = re.fullmatch(r"([AESFNV])\d{0,2}", clean(field).upper(), re.A)
    return found[1] if found else ""


@lru_cache(maxsize=1024)
def _word(field: str) -> str:
    return clean(field).upper()


class _Reader:
    def __init__(self, options: Options, spool: Spool, report: Report) -> None:
        self.options = options
        self.report = report
        self.collector = Collector(options.timezone, spool, report)
        self.decimals = Decimals(report)
        self.stream: _Stream | None = None
        self.day: _Day | None = None
        self.day_has_missing = False
        self.day_is_variable = False
        self.awaits_end = False

    def take(self, fields: list[str], line: int) -> None:
        kind = fields[0]
        if kind == "400":
            self.qualify(fields)
            return
        self.close_day()
        if kind == "300":
            self.open_day(fields, line)
        elif kind == "200":
            self.open_stream(fields, line)
        elif kind == "100":
            self.open_file(fields)
        elif kind == "900":
            self.awaits_end = False
            self.stream = None
        elif kind != "500":
            raise ValueError(f"{kind[:40]!r} is no kind of NEM12 record; one may be broken across lines")

    def open_file(self, fields: list[str]) -> None:
        version = _word(fields[1]) if fields[1:] else ""
        if version != "NEM12":
            raise ValueError(f"the header names {version[:20]!r}, and only NEM12 is read")
        if self.awaits_end:
            raise ValueError("the NEM12 file before this header is cut short: no 900 record ends it")
        self.awaits_end = True
        self.stream = None

    def open_stream(self, fields: list[str], line: int) -> None:
        if len(fields) < _CHANNEL_FIELDS:
            raise ValueError(f"the 200 record is cut short: it has {len(fields)} fields")
        _, nmi, _configuration, _register, suffix, _stream, _serial, unit, minutes = fields[:_CHANNEL_FIELDS]
        if not (nmi := records.reference(nmi, line)):
            raise ValueError("the NMI is blank")
        channel = _channel(_word(suffix), _word(unit) or self.options.unit)
        if not channel:
            self.report.warn(f"channels of the suffix {_word(suffix)}, whose meaning is not known, were left out", line)
        self.stream = _Stream(nmi, channel, _seconds(minutes))

    def open_day(self, fields: list[str], line: int) -> None:
        if not self.stream:
            raise ValueError("no 200 record names the channel of this 300 record")
        step = self.stream.seconds
        size = DAY // step
        end = _FIRST_VALUE + size
        flag = _flag(fields[end]) if end < len(fields) else ""
        if not flag:
            raise ValueError(_misfit(fields, size))
        readings = self.decimals.readings(fields[_FIRST_VALUE:end], [line] * size)
        readings.starts = regular_starts(_midnight(fields[1]), step, size)
        readings.durations = [step] * size
        self.day = _Day(self.stream, line, readings, [_QUALITIES.get(flag)] * size)
        self.day_has_missing = flag == "N"
        self.day_is_variable = flag == _VARIABLE

    def qualify(self, fields: list[str]) -> None:
        if not self.day:
            raise ValueError("no 300 record stands before this 400 record")
        first, last, written = (clean(field) for field in [*fields, "", "", ""][1:4])
        size = len(self.day.qualities)
        if not (re.fullmatch(r"\d{1,4} \d{1,4}", f"{first} {last}", re.A) and 1 <= int(first) <= int(last) <= size):
            raise ValueError(f"the intervals {first[:20]!r} to {last[:20]!r} are not among the day's {size}")
        if not (quality := _QUALITIES.get(_flag(written))):
            raise ValueError(f"{written[:20]!r} is not a quality: A, E, S, F or N")
        for place in range(int(first) - 1, int(last)):
            if self.day_is_variable and self.day.qualities[place] not in (None, quality):
                raise ValueError(f"two 400 records give interval {place + 1} different qualities")
            self.day.qualities[place] = quality
        self.day_has_missing |= quality == MISSING

    def close_day(self) -> None:
        if not self.day:
            return
        stream, line, readings, qualities = self.day
        self.day = None
        if self.day_is_variable and None in qualities:
            cause = f"the day's quality is V, and no 400 record gives that of interval {qualities.index(None) + 1}"
            raise Refused(cause, line=line)
        if not stream.channel:
            return
        readings.details["quality"] = qualities
        if self.day_has_missing or self.decimals.has_blanks(readings):
            readings = self.collector.without_gaps(readings)
        self.collector.add(stream.nmi, stream.channel, readings)


def _misfit(fields: list[str], size: int) -> str:
    """Why no quality stands where the day's values should end."""
    values = fields[_FIRST_VALUE:]
    found = next((place for place, field in enumerate(values) if _flag(field)), None)
    if found is not None:
        return f"the 300 record has {found} values, and its channel's interval asks for {size}"
    if len(values) > size:
        return f"{clean(values[size])[:20]!r} follows the day's {size} values, and is not a quality: A, E, S, F, N or V"
    return f"the 300 record is cut short, or broken across lines: it lacks some of its {size} values or its quality"
