"""Laying a file's readings over the stored ones."""

import operator
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from espi import codes, localtime, quantities
from espi.ingest import commodities
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import SLICE, Spool
from espi.ingest.store import blocks, currencies, displaced, series
from espi.ingest.store.appending import Appender
from espi.ingest.store.gaps import Gaps
from espi.ingest.store.ledger import Ledger, Measured
from espi.ingest.store.points import Row
from espi.ingest.store.series import SLACK, Stored, Strand
from espi.ingest.values import Costs, Point, Series
from espi.localtime import DAY
from espi.revisions import Writing
from espi.series import LARGEST_VALUE, LINE, Readings, Span, merge, overlap, pack, union, unpack


@dataclass(slots=True)
class Piece:
    """A slice of a strand, with all else that is known of its usage point."""

    row: Row
    strand: Strand
    readings: Readings
    stored: list[Stored]
    strands: list[Strand]

    @property
    def longest(self) -> int:
        return self.readings.durations[0] if self.readings.known_regular else max(self.readings.durations)

    @property
    def by_clock(self) -> bool:
        return self.strand.series.clock_zone == self.row.zone

    def whole_days(self) -> Span:
        """From the midnight before its first reading to the one after its last, or to that reading's end."""
        first, last = self.readings.starts[0], self.readings.starts[-1]
        _, next_midnight = localtime.day_of(self.row.zone, last)
        return min(localtime.start_of_day(self.row.zone, first), first), max(next_midnight, last + self.longest)

    def rivals(self) -> list[Stored]:
        """The stored series whose readings would count the same energy again."""
        target = self.strand.target
        alike = [each for each in self.stored if each.meaning == target.meaning and each.channel == target.channel]
        return alike if codes.is_summable(target.reading_type) else [each for each in alike if each is target]


class _InTheWay(NamedTuple):
    """A stored reading that a sent one overlaps."""

    series: Stored
    day: int
    block: Readings
    place: int

    def reading(self) -> Readings:
        return self.block[self.place : self.place + 1]


class ReadingsWriter:
    def __init__(
        self,
        options: Options,
        spool: Spool,
        write: Writing,
        report: Report,
        *,
        ledger: Ledger | None = None,
        gaps: Gaps | None = None,
    ) -> None:
        self.options = options
        self.spool = spool
        self.write = write
        self.report = report
        self.ledger = ledger
        self.gaps = gaps
        self.pieces: list[Piece] = []
        self.size = 0
        self.emptied: set[Stored] = set()

    def store(self, matched: Sequence[tuple[Point, Row]]) -> None:
        rows = {row.id: row for _, row in matched}
        sent: dict[int, list[Series]] = defaultdict(list)
        for point, row in matched:
            sent[row.id] += point.series
        stored = series.load(list(rows))
        appender = Appender(self.options, self.spool, self.write, self.report)
        if not self.ledger:
            appender.plan(rows, sent, stored)
        for row in rows.values():
            if appender.append(row):
                continue
            strands = series.strands(sent[row.id], stored[row.id], row.service, self.options)
            if len(strands) > 1:
                self.note_doubles(strands)
            for strand in strands:
                self.take(row, strand, stored[row.id], strands)
        appender.save()
        self.flush()
        for target in self.emptied:
            blocks.drop_if_empty(target, self.write)
        self.emptied.clear()

    def take(self, row: Row, strand: Strand, stored: list[Stored], strands: list[Strand]) -> None:
        strand.target.point_id = row.id
        if strand.target.id:
            series.remember_sender(strand, self.write)
        if self.gaps:
            self.gaps.note(row, strand)
        keeps_costs = not strand.part.costs or self.has_real_costs(strand)
        commodities.check(strand.series, strand.reading_type, row.service, self.report)
        tallies = self.report.read.begin(
            row.reference,
            row.zone,
            row.service,
            strand.reading_type,
            strand.meaning,
            strand.interval,
            strand.series.columns,
        )
        for readings in self.spool.slices(strand.part.chunks):
            readings.exponent += strand.shift
            readings = self.in_order(readings if keeps_costs else readings.without("cost"), strand)
            for tally in tallies:
                tally.add(readings)
            if self.ledger and (spans := self.ledger.left_alone.readings.get(Measured(row.id, strand.meaning))):
                readings = self.outside(spans, readings)
                if not readings:
                    continue
            self.pieces.append(Piece(row, strand, readings, stored, strands))
            self.size += len(readings)
            if self.size >= SLICE:
                self.flush()

    def has_real_costs(self, strand: Strand) -> bool:
        is_register = strand.reading_type["accumulationBehaviour"] in codes.REGISTERS
        if is_register and strand.part.costs == Costs.ALL_ZERO:
            self.report.warn("a cost of 0 on every register reading was left out", strand.series.line)
            return False
        if not strand.target.reading_type.get("currency"):
            currencies.warn_of_none(self.report, strand.series.line)
        return True

    def outside(self, spans: list[Span], readings: Readings) -> Readings:
        """Those that lie clear of the spans. The others count as unchanged."""
        periods = enumerate(zip(readings.starts, readings.durations, strict=True))
        kept = [place for place, (start, length) in periods if not overlap(spans, start, start + (length or 1))]
        self.report.count("readings", "unchanged", len(readings) - len(kept))
        return readings.pick(kept)

    def note_doubles(self, strands: list[Strand]) -> None:
        for place, one in enumerate(strands):
            alike = (other for other in strands[:place] if other.meaning == one.meaning)
            for other in alike:
                if one.reading_type.get(codes.CHANNEL) != other.reading_type.get(codes.CHANNEL):
                    continue
                if any(overlap(other.part.spans, *span) >= SLACK for span in one.part.spans):
                    message = "two series measure the same thing over the same time; both were kept, so do not add them"
                    self.report.warn(message, one.series.line)

    def in_order(self, readings: Readings, strand: Strand) -> Readings:
        """Sorted, and each once."""
        if readings.is_regular():
            return readings
        lines = readings.details.get(LINE) or [0] * len(readings)
        if not all(map(operator.lt, readings.starts, readings.starts[1:])):
            kept = self.distinct_places(readings, lines)
            if len(kept) == len(readings) and not strand.series.from_table:
                self.report.warn("readings were put in order of time", strand.series.line)
            readings = readings.pick(kept)
            lines = [lines[place] for place in kept]
        for place in range(1, len(readings)):
            length = readings.durations[place - 1]
            excess = readings.starts[place - 1] + length - readings.starts[place]
            if excess <= 0:
                continue
            if strand.series.from_table and not (length >= DAY and excess <= SLACK):
                cause = f"the readings of line {lines[place - 1]} and line {lines[place]} overlap"
                raise Refused(cause, line=lines[place])
            self.report.warn("readings that overlap each other were stored as written", lines[place])
        return readings

    def distinct_places(self, readings: Readings, lines: Sequence[int]) -> list[int]:
        """The place of the first reading of each start, in order of time."""
        starts = readings.starts
        rows = list(readings)
        kept: list[int] = []
        for place in sorted(range(len(starts)), key=lambda place: (starts[place], lines[place])):
            if not kept or starts[kept[-1]] != starts[place]:
                kept.append(place)
                continue
            first, second = rows[kept[-1]], rows[place]
            if (first.duration, first.value) != (second.duration, second.value):
                one, other = (quantities.text(each.value, readings.exponent) for each in (first, second))
                what = f"values, {one} and {other}," if one != other else "lengths"
                where = f"line {lines[kept[-1]]} and line {lines[place]}"
                cause = f"{where} give different {what} for the same start, {localtime.rfc3339(first.start)}"
                raise Refused(cause, line=lines[place])
            self.report.warn("repeated readings were stored once", lines[place])
        return kept

    def flush(self) -> None:
        pieces, self.pieces = self.pieces, []
        self.size = 0
        wanted = [
            (each, piece.whole_days()) for piece in pieces for each in {piece.strand.target, *piece.rivals()} if each.id
        ]
        editor = blocks.Editor(self.write, wanted, margin=0)
        local = [(piece.strand.target, piece.readings, piece.row.zone) for piece in pieces if piece.by_clock]
        if withdrawn := displaced.withdraw(local, editor):
            self.report.count("readings", "withdrawn", withdrawn)
            editor = blocks.Editor(self.write, wanted, margin=0)
        editor.sent_by_clock = {piece.strand.target: piece.by_clock for piece in pieces}
        for piece in pieces:
            if self.crowded(piece, editor):
                self.displace(piece, editor)
        pieces = [piece for piece in pieces if piece.readings]
        for piece in pieces:
            self.fit(piece)
        targets = dict.fromkeys(piece.strand.target for piece in pieces)
        series.create([target for target in targets if not target.id], self.write)
        for piece in pieces:
            self.lay(piece, editor)
        if self.ledger:
            self.ledger.note_blocks(editor)
        editor.save()
        self.emptied |= editor.emptied

    def crowded(self, piece: Piece, editor: blocks.Editor) -> bool:
        """Whether anything is stored in the piece's own time."""
        if not codes.is_summable(piece.strand.target.reading_type):
            return False
        start, end = piece.readings.starts[0], piece.strand.part.spans[-1][1]
        held = (block for rival in piece.rivals() for block in editor.stored[rival.id].values())
        return any(block.start < end and block.end > start for block in held)

    def displace(self, piece: Piece, editor: blocks.Editor) -> None:
        """Withdraws the stored readings that the sent ones stand in for, so that no total counts a period twice."""
        sent = piece.readings
        alike = (strand for strand in piece.strands if strand.meaning == piece.strand.target.meaning)
        covered = union(span for strand in alike for span in strand.part.spans)
        known = set()
        gone = defaultdict(set)
        for place, olds in _in_the_way(piece, editor).items():
            theirs = Readings.joined([old.reading() for old in olds])
            if _add_up_to(theirs, sent[place : place + 1]):
                known.add(place)
            elif self.may_withdraw(theirs, piece, place, covered):
                for old in olds:
                    gone[old.series, old.day].add(old.place)
        for (rival, day), places in gone.items():
            held = unpack(editor.get(rival, day).packed)  # type: ignore[union-attr]
            editor.keep_on_record(rival, held.pick(sorted(places)))
            editor.put(rival, day, held.pick([place for place in range(len(held)) if place not in places]))
            self.report.count("readings", "withdrawn", len(places))
        if known:
            self.report.count("readings", "unchanged", len(known))
            piece.readings = sent.pick([place for place in range(len(sent)) if place not in known])

    def may_withdraw(self, theirs: Readings, piece: Piece, place: int, covered: list[Span]) -> bool:
        """Where something would be lost for the sent reading at that place, the operator must choose."""
        periods = zip(theirs.starts, theirs.durations, strict=True)
        is_partial = any(overlap(covered, start, start + length) < length for start, length in periods)
        loses_days = piece.readings.durations[place] > DAY + SLACK >= max(theirs.durations)
        if not (is_partial or loses_days) or self.options.overlap == "replace":
            return True
        line = _line_at(piece.readings, place)
        if self.options.overlap == "keep":
            self.report.warn("stored readings that new ones overlap were kept, so do not add them", line)
            return False
        how = "covers only part of the stored one" if is_partial else "differs from the finer ones stored"
        when = f"{piece.row.reference} at {localtime.rfc3339(theirs.starts[0])}"
        raise Refused(f"a reading {how} for {when}", line=line, option="--overlap keep or replace")

    def fit(self, piece: Piece) -> None:
        """Makes the series fine and long enough for the readings."""
        readings = piece.readings
        target = piece.strand.target
        multiplier = target.reading_type["powerOfTenMultiplier"]
        if readings.exponent < multiplier and (needed := readings.coarsest_exponent()) is not None:
            multiplier = min(multiplier, codes.multiplier_for(needed))
        largest = max(max(readings.values), -min(readings.values))
        if (
            multiplier < codes.MULTIPLIERS[0]
            or quantities.rounded(largest, readings.exponent - multiplier) > LARGEST_VALUE
        ):
            line = _line_at(readings, [abs(value) for value in readings.values].index(largest))
            raise Refused("values are too large, or have too many decimals, for the standard's 48 bits", line=line)
        longest = max(piece.longest, target.longest)
        if not target.id:
            target.longest = longest
            if multiplier != target.reading_type["powerOfTenMultiplier"]:
                target.reading_type = target.reading_type | {"powerOfTenMultiplier": multiplier}
            return
        if multiplier != target.reading_type["powerOfTenMultiplier"]:
            blocks.rescale(target, multiplier, self.write, piece.strand.series.line)
        if longest > target.longest:
            blocks.lengthen(target, longest)

    def lay(self, piece: Piece, editor: blocks.Editor) -> None:
        target = piece.strand.target
        added = corrected = 0
        piece.readings.details.pop(LINE, None)
        for day, sent in piece.readings.by_day(piece.row.zone):
            packed = pack(sent)
            block = editor.get(target, day)
            if not block:
                editor.put(target, day, sent, packed)
                added += len(sent)
                continue
            if block.packed == packed:
                continue
            merged = merge(unpack(block.packed), sent)
            if not (merged.added or merged.replaced):
                continue
            if day not in editor.edits[target]:
                touched = Readings.joined([sent, merged.replaced]) if merged.added else merged.replaced
                editor.corrected[target, day] = (min(touched.starts), max(touched.end(), max(touched.starts) + 1))
            editor.put(target, day, merged.readings)
            editor.keep_on_record(target, merged.replaced)
            added += merged.added
            corrected += len(merged.replaced)
        counts = {"added": added, "corrected": corrected, "unchanged": len(piece.readings) - added - corrected}
        for outcome, number in counts.items():
            if number:
                self.report.count("readings", outcome, number)


def _line_at(readings: Readings, place: int) -> int | None:
    return readings.details[LINE][place] if LINE in readings.details else None


def _in_the_way(piece: Piece, editor: blocks.Editor) -> dict[int, list[_InTheWay]]:
    """By the place of each sent reading, the stored ones that it overlaps and does not simply correct."""
    sent = piece.readings
    target = piece.strand.target
    spans = sent.spans()
    lengths = dict(zip(sent.starts, sent.durations, strict=True))
    found = defaultdict(list)
    for rival in piece.rivals():
        resent = next((each.part.spans for each in piece.strands if each.target is rival), [])
        for day, block in editor.overlapping(rival, (spans[0][0], spans[-1][1])):
            old = unpack(block.packed)
            for old_place, (start, length) in enumerate(zip(old.starts, old.durations, strict=True)):
                if rival is target and start in lengths and (lengths[start] == length or length > DAY):
                    continue
                shared = overlap(spans, start, start + length)
                if not shared or (rival is not target and overlap(resent, start, start + length) == length):
                    continue
                place = max(bisect_left(sent.starts, start + length) - 1, 0)
                is_clock_change = shared <= SLACK and min(length, sent.durations[place]) >= DAY - SLACK
                if not is_clock_change:
                    found[place].append(_InTheWay(rival, day, old, old_place))
    return found


def _add_up_to(parts: Readings, whole: Readings) -> bool:
    """Whether the parts fill the time of that one reading, and have its value in all."""
    finest = min(parts.exponent, whole.exponent)
    is_same_sum = sum(parts.scaled(finest).values) == whole.scaled(finest).values[0]
    start, length = whole.starts[0], whole.durations[0]
    return is_same_sum and sum(parts.durations) == length and parts.spans() == [(start, start + length)]
