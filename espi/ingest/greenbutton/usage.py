"""From a document's items to usage points with their series and summaries."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from django.conf import settings

from espi import codes, localtime
from espi.atom import content
from espi.ingest import limits, spacing, wallclock
from espi.ingest.greenbutton import joins, titles
from espi.ingest.greenbutton.blocks import UNKNOWN
from espi.ingest.greenbutton.money import Money
from espi.ingest.greenbutton.scan import Item
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import SLICE, Spool
from espi.ingest.values import Point, Series, Summary
from espi.localtime import DAY
from espi.models.summaries import SUMMARIES
from espi.series import LINE, Readings


class Assembler:
    def __init__(self, items: Sequence[Item], options: Options, spool: Spool, report: Report) -> None:
        self.options = options
        self.spool = spool
        self.report = report
        self.money = Money(options, report)
        self.named: dict[str, list[Item]] = defaultdict(list)
        for item in items:
            self.named[item.name].append(item)

    def points(self) -> list[Point]:
        named = self.named
        report = self.report
        blocks = [block for block in named["IntervalBlock"] if block.chunks]
        of_series = self.blocks_by_series(blocks)
        owners = sorted({*named["MeterReading"], *of_series}, key=lambda each: each.order)
        types = joins.described_by(owners, named["ReadingType"], report)
        summaries = [item for name in SUMMARIES for item in named[name] if item.data]
        above = joins.parents(list(of_series), named["UsagePoint"], "UsagePoint", report)
        known = sorted({*named["UsagePoint"], *above.values()}, key=lambda each: each.order)
        above |= joins.parents(sorted(summaries, key=lambda each: each.order), known, "UsagePoint", report)
        known = sorted({*known, *above.values()}, key=lambda each: each.order)
        zones = joins.described_by(known, named["LocalTimeParameters"], report)

        points: dict[Item, Point] = {}
        distinct: dict[tuple[Any, ...], Point] = {}
        for place, item in enumerate(known, start=1):
            service = item.data.get("ServiceCategory", {}).get("kind")
            source = item.links.own or (f"#{place}" if len(known) > 1 else "")
            point = Point(source=source, service=service, zone=self.zone(zones.get(item)), line=item.line)
            point.agreement = {"title": item.links.title} if titles.can_be_address(item.links.title) else {}
            # A feed may repeat its UsagePoint before each day.
            points[item] = distinct.setdefault((source, service), point)
        for owner, its_blocks in of_series.items():
            point = points[above[owner]]
            point.series.append(self.series(owner, types.get(owner), its_blocks, point))
        for item in summaries:
            self.money.summary(item.data)
            self.localise(item.data, points[above[item]])
            points[above[item]].summaries.append(Summary(item.name, item.data, item.line))
        if empty := [each for each in named["MeterReading"] if each not in of_series]:
            report.warn("MeterReading entries with no readings were left out", empty[0].line, len(empty))
        self.money.check_bills()
        return list(distinct.values())

    def blocks_by_series(self, blocks: list[Item]) -> dict[Item, list[Item]]:
        owner_of = joins.parents(blocks, self.named["MeterReading"], "MeterReading", self.report)
        types = joins.Index(self.named["ReadingType"])
        real = set(self.named["MeterReading"])
        found: dict[Item, list[Item]] = defaultdict(list)
        stand_ins: dict[tuple[Any, ...], Item] = {}
        for block in blocks:
            owner = owner_of[block]
            if owner not in real and not owner.links.own:
                # With no MeterReading at all, a block stands for its own: its links and place still tell.
                near = [joins.nearest(each, block) for each in (types.items, self.named["UsagePoint"]) if each]
                key = (joins.named_in(block, "UsagePoint"), *(types.linked_from(block) or near))
                owner = stand_ins.setdefault(key, block)
            found[owner].append(block)
        return found

    def zone(self, parameters: Item | None) -> str:
        if self.options.timezone or not parameters or not parameters.data:
            return self.options.timezone
        zone, agrees = localtime.zone_for(parameters.data, preferred=settings.CUSTODIAN_TIME_ZONE, year=2025)
        if not agrees:
            taken = f"{zone} was taken from the offset" if zone else "they were left out"
            self.report.warn(f"the LocalTimeParameters fit no real zone; {taken} (see --timezone)", parameters.line)
        return zone or ""

    def local_zone(self, point: Point) -> str:
        if not point.zone:
            raise Refused("--local-times needs a zone, and the file names none", option="--timezone")
        return point.zone

    def localise(self, data: Any, point: Point) -> None:
        """Applies --local-times to the periods of a summary."""
        if not self.options.local_times:
            return
        for name in ("billingPeriod", "summaryInterval", "ratchetDemandPeriod"):
            if (period := data.get(name)) and 0 < period["start"] < 2**33:
                clocks = (period["start"], period["start"] + spacing.whole(period["duration"]))
                start, end = (wallclock.instants(self.local_zone(point), clock)[0] for clock in clocks)
                period.update(start=start, duration=max(end - start, 0))

    def series(self, owner: Item, described: Item | None, blocks: list[Item], point: Point) -> Series:
        given = {name: code for name, code in (described.data if described else {}).items() if isinstance(code, int)}
        exponent = given.get("powerOfTenMultiplier", 0)
        if not given.get("uom"):
            given.pop("uom", None)
        if abs(exponent) > limits.EXPONENT:
            raise Refused(f"powerOfTenMultiplier {exponent} is not believable", line=(described or owner).line)
        source = owner.links.own if owner.name == "MeterReading" else ""
        series = Series(given, source, exponent, blocks[0].line)
        resolver = wallclock.Resolver(self.local_zone(point)) if self.options.local_times else None
        series.clock_zone = resolver.zone if resolver else ""
        for readings in self.runs(blocks, given, point):
            if resolver:
                readings = self.localised(readings, resolver)
            if "uom" in given:
                readings.exponent += exponent
            if costs := readings.details.get("cost"):
                if self.money.shift:
                    readings.details["cost"] = [cost and self.money.amount(cost) for cost in costs]
                elif given.get("uom") == codes.Uom.WH:
                    used = sum(readings.values) * 10.0**readings.exponent
                    self.money.check_price(sum(filter(None, costs)), used, series.line)
            series.add(readings, self.spool)
        return series

    def localised(self, readings: Readings, resolver: wallclock.Resolver) -> Readings:
        if not 0 <= min(readings.starts) <= readings.end() < 2**33:
            return readings
        clocks = readings.starts
        readings.starts, missing = resolver.resolve(clocks)
        for place, duration in enumerate(readings.durations):
            if duration >= DAY:
                ends = wallclock.instants(resolver.zone, clocks[place] + duration)[0]
                readings.durations[place] = ends - readings.starts[place]
        for place in missing:
            if readings.values[place]:
                cause = f"a reading lies in the hour that clocks in {resolver.zone} skipped, so the times are not local"
                raise Refused(cause, line=readings.details[LINE][place])
        return readings.pick(sorted(set(range(len(readings))) - set(missing))) if missing else readings

    def runs(self, blocks: list[Item], given: dict[str, int], point: Point) -> Iterator[Readings]:
        """The blocks' readings with all their times, in file order, a slice at a time."""
        parts: list[Readings] = []
        size = at_utc_midnight = 0
        # Only use over a known interval cannot be of an instant.
        zero_is_unknown = given.get("intervalLength") and given.get("accumulationBehaviour") == codes.DELTA_DATA
        for block in blocks:
            period = _period(block)
            follows = period.start
            for chunk in block.chunks:
                readings = self.spool.get(chunk)
                if zero_is_unknown and 0 in readings.durations:
                    readings.durations = [length or UNKNOWN for length in readings.durations]
                if UNKNOWN in readings.starts or UNKNOWN in readings.durations:
                    self.complete(readings, block, given, follows)
                follows = readings.starts[-1] + spacing.whole(readings.durations[-1])
                if period.excludes_any(readings.starts):
                    self.report.warn("readings outside their block's interval were kept at their own times", block.line)
                parts.append(readings)
                size += len(readings)
                if size >= SLICE:
                    yield self.mended(Readings.joined(parts))
                    parts = []
                    size = 0
            at_utc_midnight += period.start % DAY == 0 and period.duration >= DAY - 1
        if parts:
            yield self.mended(Readings.joined(parts))
        zone = point.zone or settings.CUSTODIAN_TIME_ZONE
        if at_utc_midnight == len(blocks) and not self.options.local_times and localtime.offset(zone, 0):
            advice = "if its times are local clock times, import it with --local-times"
            self.report.warn(f"the file's days start at midnight UTC, and were stored so; {advice}", blocks[0].line)

    def complete(self, readings: Readings, block: Item, given: dict[str, int], follows: int) -> None:
        count = sum(chunk.size for chunk in block.chunks)
        length = _period(block).duration
        stated = block.data.get("secondsPerInterval", "")
        step = given.get("intervalLength") or int(stated if stated.isdecimal() else self.options.interval or 0)
        if UNKNOWN in readings.durations:
            if count == 1 and length > 0 and readings.starts[0] in (UNKNOWN, follows) and not 0 < step < DAY:
                lengths: list[int] | None = [length]
            elif step:
                lengths = [step] * len(readings)
            elif UNKNOWN in readings.starts:
                lengths = [length // count] * len(readings) if length > 0 and length % count == 0 else None
            else:
                lengths = spacing.inferred(readings.starts)
            if not lengths:
                raise Refused(
                    "nothing in the file tells how long its readings are", line=block.line, option="--interval"
                )
            self.report.warn("readings with no duration were given their series' interval", block.line)
            pairs = zip(readings.durations, lengths, strict=True)
            readings.durations = [found if own == UNKNOWN else own for own, found in pairs]
        for place, start in enumerate(readings.starts):
            if start == UNKNOWN:
                if follows == UNKNOWN:
                    raise Refused("neither a reading nor its block has a start", line=readings.details[LINE][place])
                self.report.warn("readings with no start were placed one after another in their block", block.line)
                readings.starts[place] = follows
            follows = readings.starts[place] + spacing.whole(readings.durations[place])

    def mended(self, readings: Readings) -> Readings:
        if readings.values and min(readings.values) <= UNKNOWN:
            blanks = {UNKNOWN * 10**shift for shift in range(50)}
            readings = readings.pick([place for place, value in enumerate(readings.values) if value not in blanks])
        short = {length for length in set(readings.durations) if length % 300 == 299}
        if short:
            # A reading that the next one follows at once is as long as it says.
            starts = set(readings.starts)
            pairs = zip(readings.starts, readings.durations, strict=True)
            lengths = [length + (length in short and start + length not in starts) for start, length in pairs]
            if lengths != readings.durations:
                self.report.warn("durations one second short (inclusive ends) were made whole")
                readings.durations = lengths
        return readings


class _Period(NamedTuple):
    """A block's own interval. Either part may be UNKNOWN."""

    start: int
    duration: int

    def excludes_any(self, starts: list[int]) -> bool:
        return UNKNOWN not in self and (min(starts) < self.start or max(starts) > self.start + self.duration)


def _period(block: Item) -> _Period:
    def number(name: str) -> int:
        try:
            return content.epoch(block.data[name])[0]
        except (KeyError, ValueError):
            return UNKNOWN

    return _Period(number("start"), number("duration"))
