"""Reading and rewriting stored blocks, many series at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from espi import sql
from espi.feeds.queries import days_of
from espi.feeds.usage import block_id
from espi.ingest.report import Refused
from espi.ingest.store import series
from espi.ingest.store.series import Stored
from espi.localtime import HOUR
from espi.models import IntervalBlock, MeterReading, ReadingType
from espi.revisions import Writing
from espi.selection import ALWAYS
from espi.series import LARGEST_VALUE, Readings, Span, pack, union, unpack

_BLOCK_COLUMNS = {
    "meter_reading_id": "int8",
    "day": "int4",
    "start": "int8",
    "end": "int8",
    "packed": "bytea",
    "by_clock": "bool",
    "published_at": "timestamptz",
    "revision_id": "int8",
}
_SUPERSEDED_COLUMNS = {
    "usage_point_id": "int8",
    "reading_type": "jsonb",
    "start": "int8",
    "end": "int8",
    "packed": "bytea",
    "revision_id": "int8",
}
# The longest local day. As a margin, it takes in the blocks that share a day with a span.
_LONGEST_DAY = 25 * HOUR


class Block(NamedTuple):
    packed: bytes
    published_at: datetime
    start: int
    end: int
    by_clock: bool | None = None

    @property
    def span(self) -> Span:
        return self.start, self.end


class NewBlock(NamedTuple):
    target: Stored
    day: int
    start: int
    end: int
    packed: bytes
    by_clock: bool


def span_of(readings: Readings) -> Span:
    durations = readings.durations
    end = readings.starts[-1] + (durations[-1] or 1)
    if not readings.known_regular and durations.count(durations[0]) < len(durations):
        end = max(end, readings.end())
    return readings.starts[0], end


class Editor:
    """Holds the blocks near some spans of time, and saves what was done to them."""

    def __init__(self, write: Writing, wanted: Sequence[tuple[Stored, Span]] = (), margin: int = _LONGEST_DAY) -> None:
        self.write = write
        self.stored: dict[int, dict[int, Block]] = defaultdict(dict)
        self.edits: dict[Stored, dict[int, Block | None]] = defaultdict(dict)
        self.superseded: list[tuple[Any, ...]] = []
        # Where only some readings of a day changed: their span, so that only those who see them are told.
        self.corrected: dict[tuple[Stored, int], Span] = {}
        self.emptied: set[Stored] = set()
        # For each series that a file adds to: whether the file's times are local times in the meter's zone.
        self.sent_by_clock: dict[Stored, bool] = {}
        if wanted:
            self._load(wanted, margin)

    def _load(self, wanted: Sequence[tuple[Stored, Span]], margin: int) -> None:
        ranges = [
            (target.id, *days_of((start, end), target.longest), start - margin, end + margin)
            for target, (start, end) in wanted
        ]
        query = """
            SELECT b.meter_reading_id, b.day, b.packed, b.published_at, b.start, b."end", b.by_clock
            FROM unnest(%s::bigint[], %s::int[], %s::int[], %s::bigint[], %s::bigint[]) w(id, first, last, low, high),
            LATERAL (SELECT * FROM espi_intervalblock WHERE meter_reading_id = w.id AND day BETWEEN w.first AND w.last
                     AND "end" > w.low AND start < w.high OFFSET 0) b"""
        for series_id, day, *block in sql.rows(query, *map(sql.integers, zip(*ranges, strict=True))):
            self.stored[series_id][day] = Block._make(block)

    def get(self, target: Stored, day: int) -> Block | None:
        edits = self.edits.get(target, ())
        return self.edits[target][day] if day in edits else self.stored[target.id].get(day)

    def overlapping(self, target: Stored, span: Span) -> Iterator[tuple[int, Block]]:
        start, end = span
        for day in sorted(self.stored[target.id]):
            if (block := self.get(target, day)) and block.start < end and block.end > start:
                yield day, block

    def put(self, target: Stored, day: int, readings: Readings, packed: bytes | None = None) -> None:
        if not readings:
            self.edits[target][day] = None
            return
        was = self.stored[target.id].get(day)
        published_at = was.published_at if was else self.write.began_at
        by_clock = self.sent_by_clock.get(target)
        if was and by_clock is not False:
            by_clock = was.by_clock
        self.edits[target][day] = Block(packed or pack(readings), published_at, *span_of(readings), by_clock)

    def mark_by_clock(self, target: Stored, day: int, by_clock: bool | None) -> None:
        """For a block that was just put, and whose readings come from other blocks."""
        if block := self.edits[target][day]:
            self.edits[target][day] = block._replace(by_clock=by_clock)

    def keep_on_record(self, target: Stored, old: Readings) -> None:
        if old:
            self.superseded.append(
                (target.point_id, target.reading_type, *span_of(old), pack(old), self.write.revision_id)
            )

    def save(self) -> None:
        if not self.edits:
            return
        revision_id = self.write.revision_id
        records = []
        replaced = []
        for target, edits in self.edits.items():
            spans = []
            for day, block in edits.items():
                was = self.stored[target.id].get(day)
                if block:
                    packed, published_at, start, end, by_clock = block
                    records.append((target.id, day, start, end, packed, by_clock, published_at, revision_id))
                    whole = (min(start, was.start), max(end, was.end)) if was else (start, end)
                    spans.append(self.corrected.get((target, day), whole))
                if was:
                    replaced.append((target.id, day))
                    self.note_loss(target, day, was, block)
            for span in union(spans) if len(spans) > 1 else spans:
                self.changed(target, span)
        if replaced:
            query = """
                DELETE FROM espi_intervalblock b USING unnest(%s::bigint[], %s::int[]) w(id, day)
                WHERE b.meter_reading_id = w.id AND b.day = w.day"""
            sql.rows(query, *map(sql.integers, zip(*replaced, strict=True)))
        sql.copy("espi_intervalblock", _BLOCK_COLUMNS, records)
        if self.superseded:
            sql.copy("espi_supersededreadings", _SUPERSEDED_COLUMNS, self.superseded)

    def note_loss(self, target: Stored, day: int, was: Block, block: Block | None) -> None:
        """To a tenant who sees only the part that went, a block that shrinks is deleted too."""
        path = f"MeterReading/{target.public_id}/IntervalBlock/{block_id(target.public_id, day)}"
        lost = [(was.start, block.start), (block.end, was.end)] if block else [was.span]
        for start, end in lost:
            if start < end:
                self.changed(target, (start, end), path)
        if not block:
            self.emptied.add(target)

    def changed(self, target: Stored, span: Span, deleted_path: str | None = None) -> None:
        self.write.changed(
            target.point_id, "IntervalBlock", span, deleted_path=deleted_path, reading_type=target.reading_type
        )


def with_readings(wanted: Sequence[tuple[Stored, Span]]) -> set[int]:
    """The ids of the series that have a block in their span. Most share their span, which is then sent once."""
    alike = defaultdict(list)
    for target, span in wanted:
        alike[span, target.longest].append(target.id)
    if not alike:
        return set()
    ranges = [(*days_of(span, longest), *span) for span, longest in alike]
    query = """
        SELECT b.meter_reading_id
        FROM unnest(%s::text[], %s::int[], %s::int[], %s::bigint[], %s::bigint[]) w(ids, first, last, low, high),
        LATERAL (SELECT meter_reading_id FROM espi_intervalblock WHERE meter_reading_id = ANY(w.ids::bigint[])
                 AND day BETWEEN w.first AND w.last AND "end" > w.low AND start < w.high OFFSET 0) b"""
    id_lists = [sql.integers(ids) for ids in alike.values()]
    return {series_id for (series_id,) in sql.rows(query, id_lists, *map(sql.integers, zip(*ranges, strict=True)))}


def insert(new: Sequence[NewBlock], write: Writing) -> None:
    """For days that have no block yet."""
    dated = (write.began_at, write.revision_id)
    records = (
        (target.id, day, start, end, packed, by_clock, *dated) for target, day, start, end, packed, by_clock in new
    )
    sql.copy("espi_intervalblock", _BLOCK_COLUMNS, records)
    # Series share their ReadingType's content.
    alike = defaultdict(list)
    for block in new:
        alike[block.start, block.end, id(block.target.reading_type)].append(block.target)
    for (start, end, _), targets in alike.items():
        write.gained_blocks([target.point_id for target in targets], (start, end), targets[0].reading_type)


def years(target: Stored) -> Iterator[Span]:
    """Spans that together cover a series, each small enough to hold in memory."""
    query = 'SELECT min(start), max("end") FROM espi_intervalblock WHERE meter_reading_id = %s GROUP BY day / 366'
    yield from sorted(sql.rows(query, target.id))


def drop_if_empty(target: Stored, write: Writing) -> bool:
    if IntervalBlock.objects.filter(meter_reading=target.id).exists():
        return False
    ReadingType.objects.filter(pk=target.type_id).delete()
    path = f"MeterReading/{target.public_id}"
    write.changed(target.point_id, "MeterReading", deleted_path=path, reading_type=target.reading_type)
    return True


def withdraw(target: Stored, write: Writing, only_day: int | None = None) -> None:
    """Takes a series' readings, or one day's, out of every feed, and keeps them on record."""
    for span in years(target):
        editor = Editor(write, [(target, span)])
        for day, block in editor.overlapping(target, span):
            if only_day in (None, day):
                editor.keep_on_record(target, unpack(block.packed))
                editor.put(target, day, Readings())
        editor.save()


def recut(point_id: int, zone: str, write: Writing) -> None:
    """Cuts a usage point's blocks at the midnights of another zone. The readings keep their times."""
    for target in series.load([point_id])[point_id]:
        editor = Editor(write, [(target, ALWAYS)])
        old = list(editor.overlapping(target, ALWAYS))
        for day, _ in old:
            editor.put(target, day, Readings())
        for day, readings in Readings.joined([unpack(block.packed) for _, block in old]).by_day(zone):
            editor.put(target, day, readings)
            editor.mark_by_clock(target, day, False)
        editor.save()


def redate(target: Stored, write: Writing, span: Span = ALWAYS) -> None:
    """Makes blocks new to pollers and subscribers, though their readings are the same."""
    query = """
        UPDATE espi_intervalblock SET revision_id = %s WHERE meter_reading_id = %s AND start < %s AND "end" > %s
        RETURNING start, "end" """
    start, end = span
    for each in union(sql.rows(query, write.revision_id, target.id, end, start)):
        write.changed(target.point_id, "IntervalBlock", each, reading_type=target.reading_type)


def rescale(target: Stored, multiplier: int, write: Writing, line: int | None) -> None:
    """Makes a series finer. Every value that it serves changes, so every block is new to a poller."""
    for span in years(target):
        editor = Editor(write, [(target, span)])
        for _, block in editor.overlapping(target, span):
            if max(map(abs, unpack(block.packed).scaled(multiplier).values)) > LARGEST_VALUE:
                raise Refused("its values have too many decimals for the stored ones to fit 48 bits", line=line)
    redate(target, write)
    series.describe(target, target.reading_type | {"powerOfTenMultiplier": multiplier}, write)


def lengthen(target: Stored, longest: int) -> None:
    target.longest = longest
    MeterReading.objects.filter(pk=target.id).update(longest=longest)
