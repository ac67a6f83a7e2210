"""The period of each reading, from the time that a meter system stamps on it."""

import calendar
from collections.abc import Sequence
from typing import NamedTuple

from espi import localtime
from espi.ingest import wallclock
from espi.ingest.report import Refused
from espi.localtime import DAY, HOUR
from espi.series import LINE, Readings


class Interval(NamedTuple):
    seconds: int = 0
    months: int = 0

    def __bool__(self) -> bool:
        return bool(self.seconds or self.months)

    @property
    def is_by_calendar(self) -> bool:
        return bool(self.months or (self.seconds and self.seconds % DAY == 0))

    def shifted(self, time: int, zone: str, sign: int) -> int:
        """One interval later or earlier. Days and months are as long as they were in the zone."""
        if not self.is_by_calendar:
            return time + sign * self.seconds
        shown = localtime.moment(time, zone)
        year, month = divmod(shown.year * 12 + shown.month - 1 + sign * self.months, 12)
        day = min(shown.day, calendar.monthrange(year, month + 1)[1])
        clock = calendar.timegm((year, month + 1, day, shown.hour, shown.minute, shown.second))
        return wallclock.instants(zone, clock + sign * self.seconds)[0]

    def periods(self, stamps: list[int], zone: str, *, are_ends: bool) -> tuple[list[int], list[int]]:
        """The starts and the durations."""
        others = [self.shifted(stamp, zone, -1 if are_ends else 1) for stamp in stamps]
        starts, ends = (others, stamps) if are_ends else (stamps, others)
        return starts, [end - start for start, end in zip(starts, ends, strict=True)]


class LocalClock:
    """Turns local times into instants. A series' repeated hour may lie across two of its records."""

    def __init__(self, zone: str, *, are_ends: bool) -> None:
        self.zone = zone
        self.are_ends = are_ends
        # By series, around a change of the clocks: its resolver, and the time with which its last record ended.
        self.open: dict[object, tuple[wallclock.Resolver, int]] = {}

    def is_steady(self, clocks: Sequence[int]) -> bool:
        return all(wallclock.is_steady(self.zone, day * DAY) for day in {clock // DAY for clock in clocks})

    def instants(self, series: object, clocks: Sequence[int]) -> tuple[list[int], list[int]]:
        """The instants, and the places of the times that the clock never showed."""
        resolver, last = self.open.pop(series, (None, 0))
        # A record that goes further back repeats the one before.
        if not resolver or clocks[0] < last - HOUR:
            resolver = wallclock.Resolver(self.zone, are_ends=self.are_ends)
        found = resolver.resolve(clocks)
        if resolver.seen:
            self.open[series] = (resolver, clocks[-1])
        return found

    def without_skipped(self, readings: Readings, skipped: list[int]) -> Readings:
        """Less the empty readings that a sender writes for the hour that the clocks skipped."""
        for place in skipped:
            if readings.values[place]:
                cause = f"a reading lies in the hour that clocks in {self.zone} skipped"
                raise Refused(cause, line=readings.details[LINE][place], option="--timezone with the file's own zone")
        real = sorted(set(range(len(readings))) - set(skipped))
        # In spring 02:00 and 03:00 are one end. If both are there, the empty one stands for the hour that never was.
        filled = {readings.starts[place] for place in real if readings.values[place]}
        return readings.pick(
            [place for place in real if readings.values[place] or readings.starts[place] not in filled]
        )
