"""CMEP: each MEPMD01 record holds one meter's readings of one channel, as triples of time, flag and value."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from espi import codes, localtime, quantities
from espi.codes import Flow, Quality, Service
from espi.ingest import limits, sources
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import Spool
from espi.ingest.systems import records
from espi.ingest.systems.collector import MISSING, Channel, Collector, unit_named
from espi.ingest.systems.decimals import Decimals
from espi.ingest.systems.periods import Interval, LocalClock
from espi.ingest.tables.cells import Memo
from espi.ingest.tables.rows import clean
from espi.ingest.values import Parcel
from espi.localtime import DAY, HOUR
from espi.series import Readings

_KIND = r"(?:MEP[A-Z]{2}|MLA)\d\d"
_READINGS = records.opening("MEPMD01", r"\d*")
# A table's meter may be called MLA01, so other kinds count only with a version and a record's many fields.
_OTHER = records.opening(_KIND, r"\d{8}(?=(?:[^,;\t|\n]*[,;\t|]){9})")
OPENING = re.compile(f"{_READINGS.pattern}|{_OTHER.pattern}", _READINGS.flags)
_CUSTOMER_FIELD = 5
_METER_FIELD = 7
_TERMS_FIELDS = slice(8, 14)
_FIRST_TRIPLE = 14
_SERVICES = {"E": Service.ELECTRICITY, "G": Service.GAS, "W": Service.WATER, "": None}
_FLOWS = {"G": Flow.REVERSE, "N": Flow.NET, "S": Flow.TOTAL}
_QUALITIES = {"": Quality.VALID, "A": Quality.VALID, "R": Quality.RAW, "E": Quality.ESTIMATED}
# Records of these purposes hold a typical customer's use, not the meter's.
_NOT_MEASURED = ("PROFILE", "TEMPLATE")
_REMEMBERED_DAYS = 1000


class _Terms(NamedTuple):
    """What a record says of its triples."""

    channel: Channel
    interval: Interval
    is_register: bool
    # The constant, as digits and a power of ten.
    factor: tuple[int, int]
    size: int


class _LeftOut(Exception):
    """The record holds nothing that can be stored."""


def read(document: sources.Document, options: Options, spool: Spool, report: Report) -> Parcel:
    if not options.timezone:
        cause = "the file is CMEP, which does not say whether its times are local or UTC"
        raise Refused(cause, option="--timezone with the zone that its sender writes, such as UTC or America/Chicago")
    reader = _Reader(options, spool, report)
    for line, fields in records.read(document, OPENING, report):
        if fields[0] == "MEPMD01":
            reader.take(fields, line)
        elif re.fullmatch(_KIND, fields[0]):
            report.warn(f"{fields[0]} records were left out, since only MEPMD01 is read", line)
        else:
            raise Refused(f"{fields[0][:40]!r} is no kind of CMEP record; one may be broken across lines", line=line)
    return reader.collector.parcel()


def _channel(commodity: str, written: str) -> Channel:
    name = written.removesuffix("REG")
    unit = unit_named(name)
    flow = Flow.FORWARD
    if not unit and name[:1] in _FLOWS:
        unit = unit_named(name[1:])
        flow = _FLOWS[name[0]]
    if not unit:
        raise _LeftOut(f"records in the unit {written[:20]!r}, which is not known, were left out")
    service = _SERVICES.get(commodity, codes.service_named(commodity))
    if commodity and service is None:
        raise _LeftOut(f"records of the commodity {commodity[:20]!r}, which is not E, G or W, were left out")
    register = {} if name == written else {"accumulationBehaviour": codes.BULK_QUANTITY}
    return Channel.of(unit, service, flowDirection=flow, **register)


def _interval(text: str) -> Interval:
    if not re.fullmatch(r"\d{0,8}", text, re.A):
        raise ValueError(f"the interval {text[:20]!r} is not eight digits, MMDDHHMM")
    months, days, hours, minutes = map(int, re.findall("..", text.zfill(8)))
    return Interval(days * DAY + hours * HOUR + minutes * 60, months)


def _factor(text: str) -> tuple[int, int]:
    digits, exponent = quantities.parse(text or "1")
    if digits <= 0 or abs(exponent) > limits.EXPONENT:
        raise ValueError(f"the constant {text[:20]!r} cannot be what the values are multiplied by")
    return digits, exponent


@lru_cache(maxsize=4096)
def _clock(stamp: str) -> int | None:
    """None for a blank."""
    if not (text := clean(stamp)):
        return None
    wrong = ValueError(f"{text[:30]!r} is not a time as YYYYMMDDHHMM between the years 1970 and 2200")
    if not (found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)([01]\d|2[0-3]|24(?=00))([0-5]\d)(?:00)?", text, re.A)):
        raise wrong
    year, month, day, hour, minute = map(int, found.groups())
    try:
        clock = localtime.midnight("UTC", date(year, month, day)) + hour * HOUR + minute * 60
    except (ValueError, OverflowError):
        raise wrong from None
    if not limits.EARLIEST <= clock <= limits.LATEST:
        raise wrong
    return clock


class _Reader:
    def __init__(self, options: Options, spool: Spool, report: Report) -> None:
        self.options = options
        self.report = report
        # UTC or an offset tells how the times are written, and not where the meters are.
        is_place = "/" in options.timezone and not options.timezone.startswith("Etc/")
        self.collector = Collector(options.timezone if is_place else "", spool, report)
        self.decimals = Decimals(report)
        self.clock = LocalClock(options.timezone, are_ends=options.times != "start")
        self.terms = Memo(self.terms_of, "")
        self.qualities = Memo(self.quality_of, "")
        self.has_missing = False
        # Every meter has the same times, so each list of them is read once.
        self.periods: dict[tuple[str, Interval, bool], tuple[list[int], list[int]]] = {}

    def take(self, fields: list[str], line: int) -> None:
        if len(fields) < _FIRST_TRIPLE:
            raise Refused(f"the record is cut short: it has {len(fields)} fields", line=line)
        try:
            terms = self.terms[tuple(fields[_TERMS_FIELDS])]
            end = _FIRST_TRIPLE + 3 * terms.size
            if len(fields) != end:
                _check_length(fields, terms.size)
            if terms.size:
                self.add(self.meter_of(fields, line), terms, fields[_FIRST_TRIPLE:end], line)
        except _LeftOut as why:
            self.report.warn(str(why), line)
        except ValueError as error:
            raise Refused(str(error), line=line) from error

    def meter_of(self, fields: list[str], line: int) -> str:
        meter = records.reference(fields[_METER_FIELD], line) or records.reference(fields[_CUSTOMER_FIELD], line)
        if not (meter or self.options.meter):
            raise Refused("the record names no meter", line=line, option="--meter")
        return meter

    def terms_of(self, fields: tuple[str, ...]) -> _Terms:
        purpose, commodity, unit, constant, written, count = (clean(field).upper() for field in fields)
        if not re.fullmatch(r"\d{1,6}", count, re.A):
            raise ValueError(f"the count of readings is {count[:20]!r}; the record may have a field too many or few")
        if purpose in _NOT_MEASURED:
            raise _LeftOut(f"{purpose} records, which hold no measured use, were left out")
        if not (unit := unit or self.options.unit.upper()):
            raise ValueError("the unit is blank; use --unit")
        is_register = unit.endswith("REG")
        channel = _channel(commodity, unit)
        interval = _interval(written) or Interval(int(self.options.interval or 0))
        if not (interval or is_register) and int(count):
            raise ValueError("the record does not say how long its readings are; use --interval")
        return _Terms(channel, interval, is_register, _factor(constant), int(count))

    def quality_of(self, flag: str) -> tuple[int, ...] | None:
        # The digits after the letter are the meter's own status bits.
        letter = clean(flag).upper()[:1]
        if letter and not letter.isalpha():
            raise ValueError(f"{clean(flag)[:20]!r} is not a quality flag; the record may have a field too many or few")
        if letter == "N":
            self.has_missing = True
            return MISSING
        if letter not in _QUALITIES:
            self.report.warn(f"the quality {letter!r} is not known and was left out")
            return None
        return (_QUALITIES[letter].value,)

    def add(self, meter: str, terms: _Terms, triples: list[str], line: int) -> None:
        stamps, flags, values = triples[0::3], triples[1::3], triples[2::3]
        if flags.count(flags[0]) == terms.size:
            qualities = [self.qualities[flags[0]]] * terms.size
        else:
            qualities = [self.qualities[flag] for flag in flags]
        readings = self.decimals.readings(values, [line] * terms.size)
        readings.details["quality"] = qualities
        key = (",".join(stamps), terms.interval, terms.is_register)
        if periods := self.periods.get(key):
            readings.starts, readings.durations = periods
        else:
            readings = self.timed(readings, stamps, meter, terms)
        if self.decimals.has_blanks(readings) or (self.has_missing and MISSING in qualities):
            readings = self.collector.without_gaps(readings)
        digits, exponent = terms.factor
        if digits != 1:
            readings.values = [value * digits for value in readings.values]
        readings.exponent += exponent
        self.collector.add(meter, terms.channel, readings, self.clock.zone)

    def timed(self, readings: Readings, stamps: list[str], meter: str, terms: _Terms) -> Readings:
        zone = self.clock.zone
        clocks = {place: clock for place, clock in enumerate(map(_clock, stamps)) if clock is not None}
        if 0 not in clocks or (len(clocks) < len(stamps) and not terms.interval):
            raise ValueError("a time is blank, and nothing tells what it is")
        instants, skipped = self.clock.instants((meter, terms.channel, terms.interval), list(clocks.values()))
        stated = dict(zip(clocks, instants, strict=True))
        times: list[int] = []
        for place in range(len(stamps)):
            times.append(stated[place] if place in stated else terms.interval.shifted(times[-1], zone, 1))
            if times[-1] > limits.LATEST:
                raise ValueError("a reading's time is not between the years 1970 and 2200")
        # A register is read at an instant.
        length = Interval() if terms.is_register else terms.interval
        readings.starts, readings.durations = length.periods(times, zone, are_ends=self.clock.are_ends)
        if not self.clock.is_steady(list(clocks.values())):
            places = list(clocks)
            return self.clock.without_skipped(readings, [places[each] for each in skipped])
        if len(self.periods) > _REMEMBERED_DAYS:
            self.periods.clear()
        self.periods[",".join(stamps), terms.interval, terms.is_register] = (readings.starts, readings.durations)
        return readings


def _check_length(fields: list[str], size: int) -> None:
    """Only a checksum and empty fields may follow the last triple."""
    end = _FIRST_TRIPLE + 3 * size
    rest = "".join(map(clean, fields[end:]))
    if len(fields) < end or not re.fullmatch(r"(H[\dA-F]{1,4})?", rest, re.I):
        found = len(fields) - _FIRST_TRIPLE
        raise ValueError(f"the record counts {size} readings, which take {3 * size} fields, and it has {found}")
