"""A meter's forward use, as one account of time, however many series hold it."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from espi.series import Readings, Span, overlap, union


class Series(NamedTuple):
    """Readings of energy taken from the grid, in Wh and in order."""

    readings: Readings
    # The stretches of time that they cover.
    spans: list[Span]
    interval: int = 0
    # It holds only one time of use, tier or critical peak.
    is_band: bool = False

    @classmethod
    def of(cls, blocks: Sequence[Readings], *, interval: int = 0, is_band: bool = False) -> "Series":
        spans = union(span for block in blocks for span in block.spans())
        return cls(Readings.joined(blocks), spans, interval, is_band)


def _added(alike: list[Series], exponent: int) -> Series:
    """Series of one interval that run side by side are parts of the whole, as a water heater's own circuit is."""
    if len(alike) == 1:
        return alike[0]._replace(readings=alike[0].readings.scaled(exponent))
    values: dict[Span, list[int]] = defaultdict(list)
    for series in alike:
        for reading in series.readings.scaled(exponent):
            values[reading.start, reading.duration].append(reading.value)
    # Bands take turns. But a circuit whose readings are missing must not pass for a saving.
    needed = 1 if alike[0].is_band else max(map(len, values.values()))
    times = sorted(time for time, parts in values.items() if len(parts) >= needed)
    starts = [start for start, _duration in times]
    durations = [duration for _start, duration in times]
    return Series.of([Readings(starts, durations, [sum(values[time]) for time in times], exponent)])


class Use:
    """Amounts are whole numbers of 10^exponent Wh."""

    def __init__(self, series: Iterable[Series]) -> None:
        alike: dict[tuple[bool, int], list[Series]] = defaultdict(list)
        for each in series:
            alike[each.is_band, each.interval].append(each)
        self.exponent = min((each.readings.exponent for group in alike.values() for each in group), default=0)
        # Each of these tells of the same energy. A whole series comes before bands, and a fine one before a coarse one.
        self.accounts = [_added(alike[key], self.exponent) for key in sorted(alike)]
        self.covered = union(span for each in self.accounts for span in each.spans)

    def covers(self, start: int, end: int) -> bool:
        return overlap(self.covered, start, end) == end - start

    def between(self, start: int, end: int) -> int | None:
        """None unless whole readings fill just that time. A reading is never divided."""
        for account in self.accounts:
            readings = account.readings
            first = bisect_left(readings.starts, start)
            after = bisect_left(readings.starts, end, first)
            if (
                first < after
                and readings.starts[first] == start
                and readings.starts[after - 1] + readings.durations[after - 1] == end
                and sum(readings.durations[first:after]) == end - start
            ):
                return sum(readings.values[first:after])
        return None
