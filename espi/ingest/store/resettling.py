"""Moving stored readings and bills to where the roster now says that their meters stood."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import Spool
from espi.ingest.store import blocks, division, installations, points, series
from espi.ingest.store.division import Division
from espi.ingest.store.installations import Stay
from espi.ingest.store.points import Row
from espi.ingest.store.readings import ReadingsWriter
from espi.ingest.store.series import TABLE, Stored
from espi.ingest.values import Point, Series
from espi.models import MeterReading
from espi.models.summaries import SUMMARIES
from espi.models.usage_points import Sent
from espi.revisions import Writing
from espi.selection import ALWAYS
from espi.series import Readings, pack, unpack

_MEND = "if they belong here, mend installed and removed, and import them again"


def resettle(homes: Mapping[int, int], before: Mapping[int, list[Stay]], write: Writing, report: Report) -> None:
    """For some usage points: the one that each goes on as, and its stays before the roster. All are locked."""
    if not homes:
        return
    at_points = installations.at_points(homes.values())
    of_meters = installations.of_meters({stay.meter for pk in homes for stay in before[pk]})
    with Spool() as spool:
        sources = [
            _Source(row, before[row.id], at_points[homes[row.id]], of_meters, spool, write, report)
            for row in points.lock(list(homes)).values()
        ]
        # All leave before any arrives, since two usage points may have traded meters.
        for source in sources:
            source.give_up_readings()
            source.give_up_summaries()
        for source in sources:
            source.deliver()
        for source in sources:
            for target in source.emptied:
                blocks.drop_if_empty(target, write)


class _Source:
    """A usage point, and what it holds that may belong elsewhere."""

    def __init__(
        self,
        row: Row,
        before: list[Stay],
        home_stays: list[Stay],
        of_meters: Mapping[str, list[Stay]],
        spool: Spool,
        write: Writing,
        report: Report,
    ) -> None:
        self.row = row
        self.before = before
        self.home_stays = home_stays
        self.home_id = home_stays[0].point_id
        self.is_joined = row.id != self.home_id
        self.stays = {stay.meter: of_meters[stay.meter] for stay in before}
        self.spool = spool
        self.write = write
        self.report = report
        # By usage point, stored series and meter.
        self.leaving: dict[tuple[int, Stored, int], Series] = {}
        self.leaving_summaries: list[tuple[str, Any]] = []
        self.emptied: set[Stored] = set()
        if before and not self.is_joined:
            # History is often loaded under the number of the meter of the day. It stays, unless that stood elsewhere.
            first, *later = self.stays[before[0].meter]
            if first.point_id == row.id:
                self.stays[first.meter] = [first._replace(start=ALWAYS[0]), *later]

    def divided(self, target: Stored, readings: Readings) -> list[Division]:
        sent = self.row.sent & Sent.READINGS
        if not self.before or not (sent & Sent.BY_METER or self.is_joined):
            return [Division(division.by_usage_point(readings, self.home_stays))]
        own = [each for each in self.before if each.meter_index == target.meter_index]
        senders = own if own and division.is_register(target.reading_type) else self.before
        divisions = []
        for stay, share in division.by_usage_point(readings, senders).items():
            divided = division.by_meter(share, self.stays[stay.meter])
            divisions.append(self.cautious(share, divided) if sent & Sent.BY_USAGE_POINT else divided)
        return divisions

    def cautious(self, readings: Readings, by_meter: Division) -> Division:
        """What may have come under either number goes to no other place, and stays unless it may be that place's."""
        doubtful = [share for stay, share in by_meter.shares.items() if stay.point_id != self.home_id]
        if self.is_joined:
            at_home = {stay: share for stay, share in by_meter.shares.items() if stay.point_id == self.home_id}
            return Division(at_home, Readings.joined([by_meter.strays, *doubtful]), by_meter.shortened)
        spans = [span for share in doubtful for span in share.spans()]
        is_doubtful = [
            any(low < start + (duration or 1) and start < high for low, high in spans)
            for start, duration in zip(readings.starts, readings.durations, strict=True)
        ]
        kept = readings.pick([place for place, doubt in enumerate(is_doubtful) if not doubt])
        gone = readings.pick([place for place, doubt in enumerate(is_doubtful) if doubt])
        return Division(division.by_usage_point(kept, self.home_stays), gone)

    def give_up_readings(self) -> None:
        for target in series.load([self.row.id])[self.row.id]:
            # A register's series goes on with the meter of its first reading.
            meter_index = None
            for span in list(blocks.years(target)):
                editor = blocks.Editor(self.write, [(target, span)])
                for day, block in list(editor.overlapping(target, span)):
                    meter_index = self.give_up(target, day, block, meter_index, editor)
                editor.save()
                self.emptied |= editor.emptied
            if meter_index not in (None, target.meter_index):
                MeterReading.objects.filter(pk=target.id).update(meter_index=meter_index)

    def give_up(
        self, target: Stored, day: int, block: blocks.Block, meter_index: int | None, editor: blocks.Editor
    ) -> int | None:
        is_register = division.is_register(target.reading_type)
        kept = []
        for divided in self.divided(target, unpack(block.packed)):
            for stay, share in divided.shares.items():
                index = stay.meter_index if is_register else 0
                if stay.point_id == self.row.id and meter_index in (None, index):
                    meter_index = index
                    kept.append(share)
                else:
                    self.send(share, target, block, stay.point_id, index)
            if strays := divided.strays:
                editor.keep_on_record(target, _in_order(strays))
                self.report.count("readings", "withdrawn", len(strays))
                cause = f"stored readings of {self.name} were withdrawn, since their meter was not there"
                self.report.warn(f"{cause}; {_MEND}", times=len(strays))
        staying = Readings.joined(kept)
        if not staying or pack(staying) != block.packed:
            editor.put(target, day, staying)
        return meter_index

    @property
    def name(self) -> str:
        return ", ".join(self.stays) or self.row.reference

    def send(self, readings: Readings, target: Stored, block: blocks.Block, point_id: int, meter_index: int) -> None:
        if not (sent := self.leaving.get((point_id, target, meter_index))):
            sent = self.leaving[point_id, target, meter_index] = Series(
                target.reading_type,
                source=target.source,
                source_exponent=target.source_exponent,
                from_table=target.source == TABLE,
                clock_zone=self.row.zone,
                meter_index=meter_index,
            )
        if not block.by_clock:
            sent.clock_zone = ""
        division.add(sent, target.interval, readings, self.spool)
        if point_id != self.home_id:
            message = f"stored readings of {self.name} were moved to the usage point where their meter stood"
            self.report.warn(message, times=len(readings))

    def place_of(self, summary: Any) -> int | None:
        sent = self.row.sent & Sent.SUMMARIES
        span = (summary.start, summary.end)
        meters = [each.meter for each in self.before if each.overlaps(*span)] or list(self.stays)
        point_ids = {stay.point_id for meter in meters for stay in self.stays[meter] if stay.overlaps(*span)}
        if self.home_id in point_ids or not self.before:
            return self.home_id
        if sent == sent & Sent.BY_METER:
            return point_ids.pop() if len(point_ids) == 1 else None
        may_be_anothers = self.is_joined or (point_ids and sent & Sent.BY_METER)
        return None if may_be_anothers else self.home_id

    def give_up_summaries(self) -> None:
        for resource, model in SUMMARIES.items():
            for summary in model.objects.filter(usage_point=self.row.id).order_by("pk"):
                point_id = self.place_of(summary)
                if point_id == self.row.id:
                    continue
                path = f"{resource}/{summary.public_id}"
                self.write.changed(self.row.id, resource, (summary.start, summary.end), deleted_path=path)
                summary.delete()
                if point_id:
                    summary.usage_point_id = point_id
                    self.leaving_summaries.append((resource, summary))
                else:
                    self.report.warn(
                        f"stored bills of {self.name} were deleted, since their meter was not there; {_MEND}"
                    )

    def deliver(self) -> None:
        arriving: dict[int, Point] = defaultdict(Point)
        for (point_id, _, _), sent in self.leaving.items():
            arriving[point_id].series.append(sent)
        for row in points.lock(list(arriving)).values():
            points.note_sent([row], self.row.sent & Sent.READINGS)
            try:
                ReadingsWriter(Options(overlap="replace"), self.spool, self.write, Report()).store(
                    [(arriving[row.id], row)]
                )
            except Refused as refusal:
                cause = f"the stored readings of {self.name} cannot join those of {row.reference}: {refusal.cause}"
                raise Refused(cause) from refusal
        for resource, summary in self.leaving_summaries:
            points.note_sent(points.lock([summary.usage_point_id]).values(), self.row.sent & Sent.SUMMARIES)
            _add_summary(resource, summary, self.write)


def _in_order(readings: Readings) -> Readings:
    return readings.pick(sorted(range(len(readings)), key=readings.starts.__getitem__))


def _add_summary(resource: str, summary: Any, write: Writing) -> None:
    """A bill that came under both numbers is one. Different ones for one period are both kept."""
    place = {"usage_point": summary.usage_point_id, "start": summary.start, "end": summary.end}
    alike = list(SUMMARIES[resource].objects.filter(**place))
    if any(each.content == summary.content for each in alike):
        return
    summary.channel = max((each.channel for each in alike), default=-1) + 1
    summary.revision_id = write.revision_id
    summary.save()
    write.changed(summary.usage_point_id, resource, (summary.start, summary.end))
