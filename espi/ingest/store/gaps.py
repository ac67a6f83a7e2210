"""The holes in a file's series that nothing else fills: no other time of use, no other file, nothing stored."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from espi import codes, sql
from espi.ingest.report import Report
from espi.ingest.store import blocks, series
from espi.ingest.store.points import Row
from espi.ingest.store.series import SLACK, Stored, Strand
from espi.localtime import DAY
from espi.revisions import Writing
from espi.series import Span, uncovered, union, unpack

_SERIES_AT_ONCE = 200


class _Holed(NamedTuple):
    """One series, or several that divide one quantity among them."""

    point_id: int
    reference: str
    quantity: str
    interval: int
    channel: int

    def is_filled_by(self, stored: Stored) -> bool:
        if stored.channel != self.channel or codes.quantity(stored.reading_type) != self.quantity:
            return False
        if not codes.is_summable(stored.reading_type):
            return stored.interval == self.interval
        # A bill's total is no substitute for the missing hours of its month.
        return stored.interval <= max(self.interval, DAY)


class Gaps:
    def __init__(self) -> None:
        self.holes: dict[_Holed, list[Span]] = defaultdict(list)

    def note(self, row: Row, strand: Strand) -> None:
        if strand.interval and len(strand.part.spans) > 1:
            quantity = codes.quantity(strand.reading_type)
            holed = _Holed(row.id, row.reference, quantity, strand.interval, strand.target.channel)
            self.holes[holed] += [(end, start) for (_, end), (start, _) in pairwise(strand.part.spans)]

    def report(self, write: Writing, report: Report) -> None:
        """Call it when all is stored."""
        for batch in sql.batched(self.holes, _SERIES_AT_ONCE):
            for holed, (start, end) in self._unfilled(batch, write):
                if end - start > (SLACK if holed.interval >= DAY else 0):
                    report.gap(holed.reference, start, end)

    def _unfilled(self, batch: list[_Holed], write: Writing) -> Iterator[tuple[_Holed, Span]]:
        stored = series.load([holed.point_id for holed in batch])
        fillers = {holed: [each for each in stored[holed.point_id] if holed.is_filled_by(each)] for holed in batch}
        wanted = [(each, span) for holed in batch for span in _nearby(self.holes[holed]) for each in fillers[holed]]
        editor = blocks.Editor(write, wanted, margin=0)
        for holed in batch:
            held = (block for each in fillers[holed] for block in editor.stored[each.id].values())
            filled = union(span for block in held for span in unpack(block.packed).spans())
            for hole in union(self.holes[holed]):
                for span in uncovered(filled, *hole):
                    yield holed, span


def _nearby(holes: list[Span]) -> list[Span]:
    """Holes within a day of each other as one span, so that their block is fetched once."""
    return [(start, end - DAY) for start, end in union((start, end + DAY) for start, end in holes)]
