"""Sorting a file's runs of readings into usage points and their series."""

from collections import defaultdict
from typing import Any, NamedTuple

from espi import codes
from espi.ingest.report import Refused, Report
from espi.ingest.spool import SLICE, Spool
from espi.ingest.values import Parcel, Point, Series
from espi.series import LINE, Readings

# Shorter runs are joined before they go to the spool, so that memory does not grow with their number.
_SHORT_RUN = 12
_QUESTIONABLE = (codes.Quality.QUESTIONABLE.value,)
# In place of a quality: the sender has no reading, though it may write a zero.
MISSING = (-1,)


class Channel(NamedTuple):
    """What a run of readings measures."""

    reading_type: tuple[tuple[str, int], ...]
    # The power of ten from the file's unit to the standard's.
    exponent: int
    service: int | None = None

    @classmethod
    def of(cls, unit: codes.Unit, service: int | None = None, **described: int) -> "Channel":
        reading_type = {name: int(code) for name, code in described.items()}
        reading_type |= {"uom": unit.uom, "powerOfTenMultiplier": 0}
        if service is None:
            service = codes.service_of(reading_type)
        return cls(tuple(reading_type.items()), unit.exponent, service)


def unit_named(name: str) -> codes.Unit | None:
    """In these formats MVArh is a million, which a table's header could not be trusted to mean."""
    if name.upper() in ("MVARH", "MVAH", "MVAR", "MVA") and (unit := codes.unit_named(name[1:])):
        return codes.Unit(unit.uom, 6)
    return codes.unit_named(name)


class Collector:
    def __init__(self, zone: str, spool: Spool, report: Report) -> None:
        self.zone = zone
        self.spool = spool
        self.report = report
        self.points: dict[str, Point] = {}
        self.series: dict[tuple[Any, ...], Series] = {}
        self.short_runs: dict[Series, list[Readings]] = defaultdict(list)
        self.short_size = 0

    def add(self, meter: str, channel: Channel, readings: Readings, clock_zone: str = "") -> None:
        """The readings have lines, and are in the file's unit. `clock_zone` is that of their times, if local."""
        if not readings.values:
            return
        key = (meter, channel.reading_type)
        series = self.series.get(key)
        if not series:
            series = self.series[key] = self.new_series(meter, channel, readings.details[LINE][0])
        series.clock_zone = clock_zone
        readings.exponent += channel.exponent
        if len(readings.values) >= _SHORT_RUN:
            series.add(readings, self.spool)
            return
        self.short_runs[series].append(readings)
        self.short_size += len(readings)
        if self.short_size >= SLICE:
            self.flush()

    def new_series(self, meter: str, channel: Channel, line: int) -> Series:
        point = self.points.get(meter)
        if not point:
            point = self.points[meter] = Point(meter, zone=self.zone, line=line)
        if point.service is None:
            point.service = channel.service
        elif channel.service not in (None, point.service):
            first, second = (codes.service_name(each).lower() for each in (point.service, channel.service))
            raise Refused(f"the meter {meter} measures {first} in line {point.line}, and {second} here", line=line)
        series = Series(dict(channel.reading_type), source_exponent=channel.exponent, line=line, from_table=True)
        point.series.append(series)
        return series

    def without_gaps(self, readings: Readings) -> Readings:
        """Less those that are blank, or flagged as missing with a value of 0. Any other value so flagged is kept."""
        qualities = readings.details.get("quality") or [None] * len(readings)
        kept = []
        for place, (value, quality) in enumerate(zip(readings.values, qualities, strict=True)):
            if value is None or (quality == MISSING and not value):
                self.report.warn("readings that are blank or missing were left out", readings.details[LINE][place])
                continue
            kept.append(place)
            if quality == MISSING:
                qualities[place] = _QUESTIONABLE
        return readings.pick(kept)

    def flush(self) -> None:
        for series, runs in self.short_runs.items():
            series.add(Readings.joined(runs), self.spool)
        self.short_runs.clear()
        self.short_size = 0

    def parcel(self) -> Parcel:
        self.flush()
        if not self.points:
            self.report.warn("the file holds no readings")
        return Parcel(list(self.points.values()))
