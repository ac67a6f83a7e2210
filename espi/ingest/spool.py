"""Readings wait in a nameless file between reading and storing, so that memory does not grow with their number."""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from espi.series import Readings, Span, regular_starts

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


class Spool(tempfile.SpooledTemporaryFile[bytes]):
    def __init__(self) -> None:
        super().__init__(IN_MEMORY)
        self.end = 0

    def keep(self, value: Any) -> Place:
        data = pickle.dumps(value, 5)
        self.seek(self.end)
        self.end += self.write(data)
        return Place(self.end - len(data), len(data))

    def fetch(self, place: Place | Chunk) -> Any:
        self.seek(place.offset)
        return pickle.loads(self.read(place.length))

    def put(self, readings: Readings, span: Span = (0, 0)) -> Chunk:
        starts: Any = readings.starts
        durations: Any = readings.durations
        if span[1] - span[0] == durations[0] * len(starts) and readings.is_regular():
            # The first start and the one length tell all.
            starts, durations = starts[0], durations[0]
        place = self.keep((starts, durations, readings.values, readings.exponent, readings.details))
        return Chunk(*span, len(readings.values), *place)

    def get(self, chunk: Chunk) -> Readings:
        starts, durations, values, exponent, details = self.fetch(chunk)
        is_regular = isinstance(starts, int)
        if is_regular:
            starts = regular_starts(starts, durations, chunk.size).copy()
            durations = [durations] * chunk.size
        return Readings(starts, durations, values, exponent, details, is_regular)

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
