"""The quick way for most meters on most nights: a stored series gains an even day, and nothing is in its way.

It only recognises that case, and refuses nothing. Any other usage point is left to `ReadingsWriter`.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from espi import codes, localtime
from espi.ingest import commodities
from espi.ingest.even import Even
from espi.ingest.options import Options
from espi.ingest.report import Report
from espi.ingest.spool import Chunk, Spool
from espi.ingest.store import blocks, currencies, series
from espi.ingest.store.points import Row
from espi.ingest.store.series import Stored
from espi.ingest.values import Series
from espi.revisions import Writing
from espi.series import LARGEST_VALUE, Span


class _Day(NamedTuple):
    number: int
    span: Span


class _Addition(NamedTuple):
    sent: Series
    reading_type: dict[str, int]
    target: Stored
    chunk: Chunk
    day: _Day


class Appender:
    """For one batch of usage points. Its loops are flat, since they run for every meter of every night."""

    def __init__(self, options: Options, spool: Spool, write: Writing, report: Report) -> None:
        self.spool = spool
        self.write = write
        self.report = report
        self.currency = currencies.of_option(options)
        self.planned: dict[int, list[_Addition]] = {}
        self.taken: set[int] = set()
        self.blocks: list[blocks.NewBlock] = []
        self.count = 0

    def plan(
        self, rows: Mapping[int, Row], sent: Mapping[int, list[Series]], stored: Mapping[int, list[Stored]]
    ) -> None:
        for point_id, row in rows.items():
            additions: list[_Addition] = []
            for each in sent[point_id]:
                addition = self.addition(each, row, stored[point_id])
                if not addition or (additions and any(other.target is addition.target for other in additions)):
                    break
                additions.append(addition)
            else:
                self.planned[point_id] = additions
        wanted = [(each.target, each.day.span) for additions in self.planned.values() for each in additions]
        self.taken = blocks.with_readings(wanted)

    def addition(self, sent: Series, row: Row, stored: list[Stored]) -> _Addition | None:
        if len(sent.parts) != 1 or sent.stored_id or "uom" not in sent.reading_type:
            return None
        [(interval, part)] = sent.parts.items()
        if len(part.chunks) != 1 or len(part.spans) != 1 or part.costs:
            return None
        [chunk] = part.chunks
        day = _day_of(row.zone, chunk.start)
        if chunk.end > day.span[1] or chunk.end - chunk.start != interval * chunk.size:
            return None
        reading_type, meaning = series.completed(tuple(sent.reading_type.items()), row.service, interval)
        alike = [each for each in stored if each.meaning == meaning]
        # A register's series depends on which meter stood there.
        if len(alike) != 1 or reading_type["accumulationBehaviour"] in codes.REGISTERS:
            return None
        [target] = alike
        currency = reading_type.get("currency") or self.currency
        is_same = (
            target.interval == interval <= target.longest
            and reading_type.get(codes.CHANNEL, target.channel) == target.channel
            and series.is_from(target, sent)
            and (not currency or currency == target.reading_type.get("currency"))
        )
        return _Addition(sent, reading_type, target, chunk, day) if is_same else None

    def append(self, row: Row) -> bool:
        """False if nothing was done, and the usage point must be stored the plain way."""
        if not (additions := self.planned.get(row.id)):
            return False
        fitting = []
        for addition in additions:
            even = None if addition.target.id in self.taken else self.spool.as_even(addition.chunk)
            if not even or not _fits(even, addition.target.reading_type["powerOfTenMultiplier"]):
                return False
            fitting.append((addition, even))
        for (sent, reading_type, target, chunk, day), even in fitting:
            commodities.check(sent, reading_type, row.service, self.report)
            for tally in self.report.read.begin(
                row.reference, row.zone, row.service, reading_type, target.meaning, target.interval, sent.columns
            ):
                tally.add_even(even, chunk.start, chunk.end, chunk.size)
            by_clock = sent.clock_zone == row.zone
            self.blocks.append(blocks.NewBlock(target, day.number, chunk.start, chunk.end, even.packed, by_clock))
            self.count += chunk.size
        return True

    def save(self) -> None:
        if self.blocks:
            blocks.insert(self.blocks, self.write)
            self.report.count("readings", "added", self.count)


@lru_cache(maxsize=1024)
def _day_of(zone: str, start: int) -> _Day:
    number, next_midnight = localtime.day_of(zone, start)
    return _Day(number, (min(localtime.start_of_day(zone, start), start), next_midnight))


def _fits(even: Even, multiplier: int) -> bool:
    """Whether the series is fine enough for the values, and they are small enough for it."""
    if even.coarsest_exponent is None:
        return True
    largest = max(even.highest, -even.lowest) * 10 ** max(even.exponent - multiplier, 0)
    return even.coarsest_exponent >= multiplier >= codes.MULTIPLIERS[0] and largest <= LARGEST_VALUE
