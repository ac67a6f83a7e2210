"""The plain values that every reader yields, and that the write path stores."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from espi import codes
from espi.ingest import limits
from espi.ingest.report import Refused
from espi.ingest.spool import Chunk, EvenRun, Spool
from espi.series import LINE, Readings, Span, union


class Costs(IntEnum):
    """What costs some readings have. Those of two sets together are the greater."""

    NONE = 0
    ALL_ZERO = 1
    SOME = 2

    @classmethod
    def of(cls, column: list[int | None]) -> "Costs":
        if any(column):
            return cls.SOME
        return cls.ALL_ZERO if 0 in column else cls.NONE


@dataclass(slots=True)
class Part:
    """A series' readings of one interval."""

    chunks: list[Chunk] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    costs: Costs = Costs.NONE


@dataclass(slots=True, eq=False)
class Series:
    """Without a `uom` in its ReadingType, its values are as the sender wrote them. With one, they are scaled."""

    reading_type: dict[str, int]
    source: str = ""
    source_exponent: int = 0
    line: int | None = None
    from_table: bool = False
    stored_id: int | None = None
    parts: dict[int, Part] = field(default_factory=dict)
    # Where its times were written as local times: the zone in which they were read.
    clock_zone: str = ""
    # From a table: the header of each role's column.
    columns: Mapping[str, str] = field(default_factory=dict)
    # For a register, set by the store: how many meters stood at the usage point before its own.
    meter_index: int = 0

    def add(self, readings: Readings, spool: Spool) -> None:
        if not readings:
            return
        durations = readings.durations
        if durations.count(durations[0]) == len(durations):
            pieces = {codes.interval_of(durations[0]): readings}
        else:
            places = defaultdict(list)
            for place, duration in enumerate(durations):
                places[codes.interval_of(duration)].append(place)
            pieces = {interval: readings.pick(some) for interval, some in places.items()}
        for interval, piece in pieces.items():
            spans = piece.spans()
            if spans[0][0] < limits.EARLIEST or spans[-1][1] > limits.LATEST or not 0 <= interval < 2**32:
                _refuse_time(piece)
            if interval == codes.BILLING_INTERVAL and max(piece.durations) > limits.LONGEST_READING:
                _refuse_time(piece)
            part = self.parts.get(interval) or self.parts.setdefault(interval, Part())
            part.chunks.append(spool.put(piece, (spans[0][0], spans[-1][1])))
            part.spans = union(part.spans + spans) if part.spans else spans
            if "cost" in piece.details:
                part.costs = max(part.costs, Costs.of(piece.details["cost"]))

    def add_even(self, run: EvenRun, exponent: int) -> None:
        """Readings of at most an hour each, which `Spool.put_even` has taken."""
        chunk = Chunk(*run, exponent)
        interval = (chunk.end - chunk.start) // chunk.size
        span = (chunk.start, chunk.end)
        if part := self.parts.get(interval):
            part.chunks.append(chunk)
            part.spans = union([*part.spans, span])
        else:
            self.parts[interval] = Part([chunk], [span])


def _refuse_time(readings: Readings) -> None:
    lines = readings.details.get(LINE) or [None] * len(readings)
    for start, duration, line in zip(readings.starts, readings.durations, lines, strict=True):
        if not 0 <= duration <= limits.LONGEST_READING:
            raise Refused(f"a reading lasts {duration} seconds", line=line)
        if not limits.EARLIEST <= start <= limits.LATEST - (duration or 1):
            raise Refused("a reading's time is not between the years 1970 and 2200", line=line)


@dataclass(slots=True)
class Summary:
    resource: str
    content: dict[str, Any]
    line: int | None = None
    # The customer whom a table of bills names for it.
    payer_id: int | None = None


@dataclass(slots=True, eq=False)
class Point:
    """A usage point as a file names it: by the utility's reference, by a link, or not at all."""

    reference: str = ""
    source: str = ""
    stored_id: int | None = None
    service: int | None = None
    zone: str = ""
    line: int | None = None
    series: list[Series] = field(default_factory=list)
    summaries: list[Summary] = field(default_factory=list)
    # Personal details, by the names of a CustomerAgreement's fields.
    agreement: dict[str, Any] = field(default_factory=dict)


@dataclass(slots=True)
class Person:
    """Personal details, by the names of a RetailCustomer's fields."""

    details: dict[str, Any]
    points: list[Point] = field(default_factory=list)
    line: int | None = None


@dataclass(slots=True)
class Parcel:
    """All that one file holds."""

    points: list[Point] = field(default_factory=list)
    people: list[Person] = field(default_factory=list)
    member: str = ""
    # It is a table of bills, which may rebill a period under other dates.
    has_bills: bool = False
