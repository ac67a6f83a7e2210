"""Readings wait in a nameless file between reading and storing, so that memory does not grow with their number."""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy

from espi.ingest import even
from espi.ingest.even import Array, Even
from espi.series import LINE, Readings, Span, regular_starts, unpack

IN_MEMORY = 32 * 2**20
SLICE = 50_000


class Place(NamedTuple):
    offset: int
    length: int


class Chunk(NamedTuple):
    start: int
    end: int
    size: int
    offset: int
    length: int
    # That of the values in a record of `espi.ingest.even`. None for any other chunk.
    exponent: int | None = None


# A chunk's fields but for its exponent, which depends on the unit of its series.
EvenRun = tuple[int, int, int, int, int]


class Spool(tempfile.SpooledTemporaryFile[bytes]):
    def __init__(self) -> None:
        super().__init__(IN_MEMORY)
        self.end = 0

    def append(self, data: bytes) -> Place:
        self.seek(self.end)
        self.end += self.write(data)
        return Place(self.end - len(data), len(data))

    def bytes_at(self, place: Place | Chunk) -> bytes:
        self.seek(place.offset)
        return self.read(place.length)

    def keep(self, value: Any) -> Place:
        return self.append(pickle.dumps(value, 5))

    def fetch(self, place: Place | Chunk) -> Any:
        return pickle.loads(self.bytes_at(place))

    def put(self, readings: Readings, span: Span = (0, 0)) -> Chunk:
        starts: Any = readings.starts
        durations: Any = readings.durations
        if span[1] - span[0] == durations[0] * len(starts) and readings.is_regular():
            # The first start and the one length tell all.
            starts, durations = starts[0], durations[0]
        place = self.keep((starts, durations, readings.values, readings.exponent, readings.details))
        return Chunk(*span, len(readings.values), *place)

    def put_even(self, starts: Array, ends: Array, sizes: Array, values: Array, lines: Array) -> Iterator[EvenRun]:
        """Many runs of even readings, whose values and lines lie end to end."""
        records = list(even.records(values, sizes, self.append(lines.astype(even.LINE).tobytes()).offset))
        lengths = list(map(len, records))
        offsets = accumulate(lengths, initial=self.append(b"".join(records)).offset)
        return zip(starts.tolist(), ends.tolist(), sizes.tolist(), offsets, lengths, strict=False)

    def as_even(self, chunk: Chunk) -> Even | None:
        if chunk.exponent is not None:
            step = (chunk.end - chunk.start) // chunk.size
            return Even.of_record(self.bytes_at(chunk), chunk.start, step, chunk.size, chunk.exponent)
        return Even.of(self.get(chunk))

    def get(self, chunk: Chunk) -> Readings:
        if chunk.exponent is not None:
            return self.get_even(chunk, chunk.exponent)
        starts, durations, values, exponent, details = self.fetch(chunk)
        is_regular = isinstance(starts, int)
        if is_regular:
            starts = regular_starts(starts, durations, chunk.size).copy()
            durations = [durations] * chunk.size
        return Readings(starts, durations, values, exponent, details, is_regular)

    def get_even(self, chunk: Chunk, exponent: int) -> Readings:
        record = self.bytes_at(chunk)
        step = (chunk.end - chunk.start) // chunk.size
        readings = unpack(Even.of_record(record, chunk.start, step, chunk.size, exponent).packed).scaled(exponent)
        lines = self.bytes_at(Place(even.lines_offset(record), even.LINE.itemsize * chunk.size))
        readings.details[LINE] = numpy.frombuffer(lines, even.LINE).tolist()
        return readings

    def slices(self, chunks: Sequence[Chunk]) -> Iterator[Readings]:
        """The chunks in order of time, joined into runs of bounded size. No two runs overlap."""
        parts: list[Readings] = []
        size = end = 0
        for chunk in sorted(chunks):
            if size >= SLICE and chunk.start >= end:
                yield Readings.joined(parts)
                parts = []
                size = 0
            parts.append(self.get(chunk))
            size += chunk.size
            end = max(end, chunk.end)
        if parts:
            yield Readings.joined(parts)
