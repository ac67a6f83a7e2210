"""Runs of readings held as columns of integers: merge, clip, split by local day, and pack for storage."""

import math
import operator
import struct
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from espi import localtime

# What a reading may carry besides its value. Quality is a tuple of codes; the others are integers.
DETAILS = ("cost", "quality", "consumptionTier", "tou", "cpp")
# Where in its file a reading stood. Never stored.
LINE = "line"
LARGEST_VALUE = 2**47

Span = tuple[int, int]


class Reading(NamedTuple):
    start: int
    duration: int
    value: int
    details: tuple[Any, ...]


class NotExact(Exception):
    """The values have digits that the coarser scale cannot hold."""


@dataclass(slots=True)
class Readings:
    """Each quantity is value x 10^exponent. A detail has a column only where a reading has it; the rest hold None."""

    starts: list[int] = field(default_factory=list)
    durations: list[int] = field(default_factory=list)
    values: list[int] = field(default_factory=list)
    exponent: int = 0
    details: dict[str, list[Any]] = field(default_factory=dict)
    # True once `is_regular` is known to be, so the times must not change after that is asked.
    known_regular: bool = field(default=False, compare=False)

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[Reading]:
        absent = [None] * len(self)
        details = zip(*(self.details.get(name, absent) for name in DETAILS), strict=True)
        return map(Reading, self.starts, self.durations, self.values, details)

    def __getitem__(self, part: slice) -> "Readings":
        details = {name: column[part] for name, column in self.details.items()}
        times = (self.starts[part], self.durations[part])
        return Readings(*times, self.values[part], self.exponent, details, self.known_regular and not part.step)

    @classmethod
    def of(cls, rows: Iterable[Reading], exponent: int = 0) -> "Readings":
        columns = [list(column) for column in zip(*rows, strict=True)]
        if not columns:
            return cls(exponent=exponent)
        starts, durations, values, of_each = columns
        named = zip(DETAILS, zip(*of_each, strict=True), strict=True)
        details = {name: list(column) for name, column in named if column.count(None) < len(column)}
        return cls(starts, durations, values, exponent, details)

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        """The parts end to end, at the finest of their scales."""
        if len(parts) == 1:
            return parts[0]
        whole = cls(exponent=min((part.exponent for part in parts), default=0))
        whole.details = {name: [] for part in parts for name in part.details}
        for part in parts:
            whole.starts += part.starts
            whole.durations += part.durations
            whole.values += part.scaled(whole.exponent).values
            for name, column in whole.details.items():
                column += part.details.get(name) or [None] * len(part)
        return whole

    def pick(self, indexes: Sequence[int]) -> "Readings":
        def some(column: list[Any]) -> list[Any]:
            return list(map(column.__getitem__, indexes))

        details = {name: some(column) for name, column in self.details.items()}
        return Readings(some(self.starts), some(self.durations), some(self.values), self.exponent, details)

    def without(self, *names: str) -> "Readings":
        details = {name: column for name, column in self.details.items() if name not in names}
        return Readings(self.starts, self.durations, self.values, self.exponent, details, self.known_regular)

    def scaled(self, exponent: int) -> "Readings":
        """The same quantities, written at another power of ten."""
        if exponent == self.exponent:
            return self
        factor = 10 ** abs(exponent - self.exponent)
        if exponent < self.exponent:
            values = [value * factor for value in self.values]
        elif math.gcd(factor, *self.values) == factor:
            values = [value // factor for value in self.values]
        else:
            raise NotExact
        return Readings(self.starts, self.durations, values, exponent, self.details, self.known_regular)

    def coarsest_exponent(self) -> int | None:
        """The largest power of ten at which every value is whole; None if all are zero."""
        divisor = math.gcd(*self.values)
        exponent = self.exponent
        if not divisor:
            return None
        while divisor % 10 == 0:
            divisor //= 10
            exponent += 1
        return exponent

    def is_regular(self) -> bool:
        """Whether the readings are of one length, in order and without a gap."""
        first = self.starts[0]
        step = self.durations[0]
        count = len(self.starts)
        self.known_regular = self.known_regular or (
            step > 0
            and self.starts[-1] == first + step * (count - 1)
            and self.durations.count(step) == count
            and self.starts == regular_starts(first, step, count)
        )
        return self.known_regular

    def end(self) -> int:
        return max(map(operator.add, self.starts, self.durations))

    def spans(self) -> list[Span]:
        """The stretches of time that have readings. An instant counts as a second."""
        if self.is_regular():
            return [(self.starts[0], self.starts[-1] + self.durations[0])]
        return union((start, start + (length or 1)) for start, length in zip(self.starts, self.durations, strict=True))

    def clipped(self, spans: Sequence[Span]) -> "Readings":
        """The readings that lie wholly inside one of the spans. One that crosses an edge is never divided."""
        return self.pick(
            [
                index
                for index, (start, length) in enumerate(zip(self.starts, self.durations, strict=True))
                if any(low <= start and start + (length or 1) <= high for low, high in spans)
            ]
        )

    def by_day(self, zone: str) -> Iterator[tuple[int, "Readings"]]:
        """Readings in order, split by the local day on which each starts."""
        first = 0
        count = len(self.starts)
        while first < count:
            day, ends = localtime.day_of(zone, self.starts[first])
            last = bisect_left(self.starts, ends, first)
            yield day, self if last - first == count else self[first:last]
            first = last


@lru_cache(maxsize=1024)
def _days_starts(first: int, step: int, count: int) -> list[int]:
    return list(range(first, first + step * count, step))


def regular_starts(first: int, step: int, count: int) -> list[int]:
    """Every meter has the same days, so a day's list is shared: copy it to change it."""
    return _days_starts(first, step, count) if count <= 100 else list(range(first, first + step * count, step))


def union(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined


def overlap(spans: Sequence[Span], start: int, end: int) -> int:
    """How many seconds from start to end lie in the spans, which are in order and apart."""
    seconds = 0
    for index in range(max(bisect_left(spans, (start,)) - 1, 0), len(spans)):
        low, high = spans[index]
        if low >= end:
            break
        seconds += max(min(high, end) - max(low, start), 0)
    return seconds


def uncovered(spans: Sequence[Span], start: int, end: int) -> Iterator[Span]:
    """The stretches from start to end that lie outside the spans, which are in order and apart."""
    for index in range(max(bisect_left(spans, (start,)) - 1, 0), len(spans)):
        low, high = spans[index]
        if low >= end:
            break
        if low > start:
            yield start, low
        start = max(start, high)
    if start < end:
        yield start, end


class Merged(NamedTuple):
    readings: Readings
    added: int
    replaced: Readings


def merge(stored: Readings, sent: Readings) -> Merged:
    """Lays sent readings over stored ones. A reading sent again without its cost or quality keeps them."""
    exponent = min(stored.exponent, sent.exponent)
    known = {reading.start: reading for reading in stored.scaled(exponent)}
    count = len(known)
    replaced = []
    for reading in sent.scaled(exponent):
        old = known.get(reading.start)
        if old and old.value == reading.value and old.duration == reading.duration:
            pairs = zip(old.details, reading.details, strict=True)
            reading = reading._replace(details=tuple(was if now is None else now for was, now in pairs))
        if old and old != reading:
            replaced.append(old)
        known[reading.start] = reading
    merged = Readings.of((known[start] for start in sorted(known)), exponent)
    return Merged(merged, len(known) - count, Readings.of(replaced, exponent))


# The stored form, version 1, is described in docs/architecture.md. Equal quantities pack to equal bytes.
_HEADER = struct.Struct("<BbBIq")
_COLUMN = struct.Struct("<cq")
_PLAIN = struct.Struct("<cqcqcq")
WIDTHS = ((2**8, b"B"), (2**16, b"H"), (2**32, b"I"), (2**64, b"Q"))
SAME = b"="
_ABSENT = -(2**48)
# For SQL: the byte by which packed readings show that each begins where the last one ended.
GAPS_CODE_AT = _HEADER.size
NO_GAPS_CODE = ord(SAME)


def _column(numbers: Sequence[int]) -> bytes:
    if numbers[0] == numbers[-1] and numbers.count(numbers[0]) == len(numbers):
        return _COLUMN.pack(SAME, numbers[0])
    low, high = min(numbers), max(numbers)
    limit, code = WIDTHS[bisect_left(WIDTHS, (high - low + 1,))]
    base = 0 if low >= 0 and high < limit else low
    offsets = [number - base for number in numbers] if base else numbers
    return _COLUMN.pack(code, base) + struct.pack(f"<{len(numbers)}{code.decode()}", *offsets)


def pack(readings: Readings) -> bytes:
    """The stored form of one or more readings, in order."""
    readings = readings.scaled(readings.coarsest_exponent() or 0)
    starts = readings.starts
    durations = readings.durations
    count = len(readings)
    gaps = [0] if readings.is_regular() else [0, *map(operator.sub, starts[1:], map(operator.add, starts, durations))]
    columns = [_column(gaps), _column(durations), _column(readings.values)]
    present = 0
    for bit, name in enumerate(DETAILS):
        column = readings.details.get(name)
        if column is None or (column[0] is None and column.count(None) == count):
            continue
        present |= 1 << bit
        if name == "quality" and len(column[0] or ()) == 1 and column.count(column[0]) == count:
            # A meter system flags every reading, and most days have one flag throughout.
            columns.append(_column([1]) + _column(column[0]))
        elif name == "quality":
            columns.append(_column([len(codes or ()) for codes in column]))
            columns.append(_column([code for codes in column for code in codes or ()]))
        else:
            absent = min(number for number in column if number is not None) - 1 if None in column else _ABSENT
            columns.append(_column([absent]) + _column([absent if number is None else number for number in column]))
    return _HEADER.pack(1, readings.exponent, present, count, starts[0]) + b"".join(columns)


@lru_cache(maxsize=1024)
def pack_even(start: int, step: int, count: int, exponent: int) -> bytes:
    """All that comes before the column of values, for regular readings with no details."""
    return _HEADER.pack(1, exponent, 0, count, start) + _column([0]) + _column([step])


def unpack(packed: bytes) -> Readings:
    version, exponent, present, count, first = _HEADER.unpack_from(packed)
    if version != 1:
        raise ValueError(f"readings packed in format {version}, which this release does not know")
    offset = _HEADER.size
    if not present:
        # The usual day, in one step.
        gaps_are, gap, lengths_are, step, code, base = _PLAIN.unpack_from(packed, offset)
        if gaps_are == lengths_are == SAME != code and step and not gap and not base:
            values = list(struct.unpack_from(b"<%d%b" % (count, code), packed, offset + _PLAIN.size))
            return Readings(regular_starts(first, step, count).copy(), [step] * count, values, exponent, {}, True)

    def column(length: int) -> list[int]:
        nonlocal offset
        code, base = _COLUMN.unpack_from(packed, offset)
        offset += _COLUMN.size
        if code == SAME:
            return [base] * length
        layout = f"<{length}{code.decode()}"
        numbers = struct.unpack_from(layout, packed, offset)
        offset += struct.calcsize(layout)
        return [number + base for number in numbers] if base else list(numbers)

    gaps, durations, values = column(count), column(count), column(count)
    step = durations[0]
    if is_regular := bool(step and gaps.count(0) == count == durations.count(step)):
        starts = regular_starts(first, step, count).copy()
    else:
        starts = [first]
        for duration, gap in zip(durations, gaps[1:], strict=False):
            starts.append(starts[-1] + duration + gap)
    details: dict[str, list[Any]] = {}
    for bit, name in enumerate(DETAILS):
        if not present >> bit & 1:
            continue
        if name == "quality":
            lengths = column(count)
            codes = iter(column(sum(lengths)))
            if lengths.count(1) == count:
                details[name] = list(zip(codes))
            else:
                details[name] = [tuple(next(codes) for _ in range(length)) or None for length in lengths]
        else:
            absent = column(1)[0]
            details[name] = [None if number == absent else number for number in column(count)]
    return Readings(starts, durations, values, exponent, details, is_regular)
