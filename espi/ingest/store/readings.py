"""Laying a file's readings over the stored ones."""

import operator
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from espi import codes, localtime, quantities
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import SLICE, Spool
from espi.ingest.store import blocks, series
from espi.ingest.store.points import Row
from espi.ingest.store.series import Stored, Strand
from espi.ingest.values import Point
from espi.localtime import DAY
from espi.revisions import Writing
from espi.series import LARGEST_VALUE, LINE, Readings, Span, merge, overlap, pack, union, unpack

# Bills and days from different systems may disagree by the hour of a clock change.
SLACK = 3600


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

    def whole_days(self) -> Span:
        """From the midnight before its first reading to the one after its last, or to that reading's end."""
        zone, first, last = self.row.zone, self.readings.starts[0], self.readings.starts[-1]
        return min(localtime.start_of_day(zone, first), first), max(
            localtime.day_of(zone, last)[1], last + self.longest
        )

    def rivals(self) -> list[Stored]:
        """The stored series whose readings would count the same energy again."""
        target = self.strand.target
        alike = [each for each in self.stored if each.meaning == target.meaning and each.channel == target.channel]
        return alike if codes.is_summable(target.reading_type) else [each for each in alike if each is target]


class ReadingsWriter:
    def __init__(self, options: Options, spool: Spool, write: Writing, report: Report) -> None:
        self.options, self.spool, self.write, self.report = options, spool, write, report
        self.pieces: list[Piece] = []
        self.size = 0
        self.emptied: set[Stored] = set()

    def store(self, matched: Sequence[tuple[Point, Row]]) -> None:
        sent: dict[int, tuple[Row, list[Point]]] = {}
        for point, row in matched:
            sent.setdefault(row.id, (row, []))[1].append(point)
        stored = series.load(list(sent))
        for row, points in sent.values():
            strands = series.strands([s for p in points for s in p.series], stored[row.id], row.service, self.options)
            if len(strands) > 1:
                self.note_doubles(strands)
            for strand in strands:
                strand.target.point_id = row.id
                if strand.target.id:
                    series.remember_sender(strand, self.write)
                for before, after in zip(strand.part.spans, strand.part.spans[1:], strict=False):
                    if strand.interval and after[0] - before[1] > (SLACK if strand.interval >= DAY else 0):
                        self.report.gap(row.reference, before[1], after[0])
                for readings in self.spool.slices(strand.part.chunks):
                    readings.exponent += strand.shift
                    self.pieces.append(Piece(row, strand, self.in_order(readings, strand), stored[row.id], strands))
                    self.size += len(readings)
                    if self.size >= SLICE:
                        self.flush()
        self.flush()
        for target in self.emptied:
            blocks.drop_if_empty(target, self.write)
        self.emptied.clear()

    def note_doubles(self, strands: list[Strand]) -> None:
        for place, one in enumerate(strands):
            for other in strands[:place]:
                if one.meaning == other.meaning and any(
                    overlap(other.part.spans, *s) > SLACK - 1 for s in one.part.spans
                ):
                    message = "two series measure the same thing over the same time; both were kept, so do not add them"
                    self.report.warn(message, one.series.line)

    def in_order(self, readings: Readings, strand: Strand) -> Readings:
        """Sorted, and each once."""
        if readings.is_regular():
            return readings
        starts, lines = readings.starts, readings.details.get(LINE) or [0] * len(readings)
        if not all(map(operator.lt, starts, starts[1:])):
            rows, kept = list(readings), list[int]()
            order = sorted(range(len(starts)), key=lambda place: (starts[place], lines[place]))
            for place in order:
                if not kept or starts[kept[-1]] != starts[place]:
                    kept.append(place)
                    continue
                first, second = rows[kept[-1]], rows[place]
                if first[:3] != second[:3]:
                    said = [quantities.text(each.value, readings.exponent) for each in (first, second)]
                    what = f"values, {said[0]} and {said[1]}," if said[0] != said[1] else "lengths"
                    where = f"line {lines[kept[-1]]} and line {lines[place]}"
                    cause = f"{where} give different {what} for the same start, {localtime.rfc3339(first.start)}"
                    raise Refused(cause, line=lines[place])
                self.report.warn("repeated readings were stored once", lines[place])
            if len(kept) == len(order) and not strand.series.from_table:
                self.report.warn("readings were put in order of time", strand.series.line)
            readings, lines = readings.pick(kept), [lines[place] for place in kept]
        for place in range(1, len(readings)):
            length = readings.durations[place - 1]
            if (excess := readings.starts[place - 1] + length - readings.starts[place]) > 0:
                if strand.series.from_table and not (length >= DAY and excess <= SLACK):
                    raise Refused(
                        f"the readings of line {lines[place - 1]} and line {lines[place]} overlap", line=lines[place]
                    )
                self.report.warn("readings that overlap each other were stored as written", lines[place])
        return readings

    def flush(self) -> None:
        pieces, self.pieces, self.size = self.pieces, [], 0
        wanted = [
            (each, piece.whole_days()) for piece in pieces for each in {piece.strand.target, *piece.rivals()} if each.id
        ]
        editor = blocks.Editor(self.write, wanted, margin=0)
        for piece in pieces:
            if self.crowded(piece, editor):
                self.displace(piece, editor)
        pieces = [piece for piece in pieces if piece.readings]
        for piece in pieces:
            self.fit(piece)
        series.create(list(dict.fromkeys(p.strand.target for p in pieces if not p.strand.target.id)), self.write)
        for piece in pieces:
            self.lay(piece, editor)
        editor.save()
        self.emptied |= editor.emptied

    def crowded(self, piece: Piece, editor: blocks.Editor) -> bool:
        """Whether anything is stored in the piece's own time."""
        if not codes.is_summable(piece.strand.target.reading_type):
            return False
        start, end = piece.readings.starts[0], piece.strand.part.spans[-1][1]
        return any(b.start < end and b.end > start for each in piece.rivals() for b in editor.stored[each.id].values())

    def displace(self, piece: Piece, editor: blocks.Editor) -> None:
        """Withdraws the stored readings that the sent ones stand in for, so that no total counts a period twice."""
        sent, target = piece.readings, piece.strand.target
        spans, lengths = sent.spans(), dict(zip(sent.starts, sent.durations, strict=True))
        lines = sent.details.get(LINE) or [None] * len(sent)
        covered = union(span for each in piece.strands if each.meaning == target.meaning for span in each.part.spans)
        # For each sent reading, the stored ones in its way: their series, block, place there, and readings.
        hit: dict[int, list[tuple[Stored, int, int, Readings]]] = defaultdict(list)
        for rival in piece.rivals():
            resent = next((each.part.spans for each in piece.strands if each.target is rival), [])
            for day, block in editor.overlapping(rival, (spans[0][0], spans[-1][1])):
                old = unpack(block.packed)
                for at, (start, length) in enumerate(zip(old.starts, old.durations, strict=True)):
                    if rival is target and start in lengths and (lengths[start] == length or length > DAY):
                        continue
                    shared = overlap(spans, start, start + length)
                    if not shared or (rival is not target and overlap(resent, start, start + length) == length):
                        continue
                    place = max(bisect_left(sent.starts, start + length) - 1, 0)
                    if not (length >= DAY - SLACK and shared <= SLACK and sent.durations[place] >= DAY - SLACK):
                        hit[place].append((rival, day, at, old))
        known, gone = set(), defaultdict(set)
        for place, olds in hit.items():
            start, length = sent.starts[place], sent.durations[place]
            theirs = Readings.joined([old[at : at + 1] for _, _, at, old in olds])
            finest = min(theirs.exponent, sent.exponent)
            same_sum = sum(theirs.scaled(finest).values) == sent[place : place + 1].scaled(finest).values[0]
            if same_sum and sum(theirs.durations) == length and theirs.spans() == [(start, start + length)]:
                known.add(place)
                continue
            partly = any(overlap(covered, s, s + d) < d for s, d in zip(theirs.starts, theirs.durations, strict=True))
            if partly or (length > DAY + SLACK and max(theirs.durations) <= DAY + SLACK):
                when = f"{piece.row.reference} at {localtime.rfc3339(theirs.starts[0])}"
                if self.options.overlap == "keep":
                    self.report.warn(
                        "stored readings that new ones overlap were kept, so do not add them", lines[place]
                    )
                    continue
                if not self.options.overlap:
                    how = "covers only part of the stored one" if partly else "differs from the finer ones stored"
                    raise Refused(f"a reading {how} for {when}", line=lines[place], option="--overlap keep or replace")
            for rival, day, at, _ in olds:
                gone[rival, day].add(at)
        for (rival, day), places in gone.items():
            old = unpack(editor.get(rival, day).packed)  # type: ignore[union-attr]
            editor.keep_on_record(rival, old.pick(sorted(places)))
            editor.put(rival, day, old.pick([at for at in range(len(old)) if at not in places]))
            self.report.count("readings", "withdrawn", len(places))
        if known:
            self.report.count("readings", "unchanged", len(known))
            piece.readings = sent.pick([place for place in range(len(sent)) if place not in known])

    def fit(self, piece: Piece) -> None:
        """Makes the series fine and long enough for the readings."""
        readings, target = piece.readings, piece.strand.target
        multiplier = target.reading_type["powerOfTenMultiplier"]
        if readings.exponent < multiplier and (needed := readings.coarsest_exponent()) is not None:
            multiplier = min(multiplier, codes.multiplier_for(needed))
        largest = max(max(readings.values), -min(readings.values))
        if (
            multiplier < codes.MULTIPLIERS[0]
            or quantities.rounded(largest, readings.exponent - multiplier) > LARGEST_VALUE
        ):
            sizes = [abs(value) for value in readings.values]
            line = readings.details[LINE][sizes.index(largest)] if LINE in readings.details else None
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
        target, added, corrected = piece.strand.target, 0, 0
        piece.readings.details.pop(LINE, None)
        for day, sent in piece.readings.by_day(piece.row.zone):
            packed, block = pack(sent), editor.get(target, day)
            if not block:
                editor.put(target, day, sent, packed)
                added += len(sent)
            elif block.packed != packed:
                merged = merge(unpack(block.packed), sent)
                if merged.added or merged.replaced:
                    if day not in editor.edits[target]:
                        touched = Readings.joined([sent, merged.replaced]) if merged.added else merged.replaced
                        editor.corrected[target, day] = (
                            min(touched.starts),
                            max(touched.end(), max(touched.starts) + 1),
                        )
                    editor.put(target, day, merged.readings)
                    editor.keep_on_record(target, merged.replaced)
                    added, corrected = added + merged.added, corrected + len(merged.replaced)
        counts = {"added": added, "corrected": corrected, "unchanged": len(piece.readings) - added - corrected}
        for outcome, number in counts.items():
            if number:
                self.report.count("readings", outcome, number)
