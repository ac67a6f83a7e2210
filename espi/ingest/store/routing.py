"""Finding the usage point of each reading and bill of a file, by its meter's number and its time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from espi import localtime
from espi.ingest.report import Refused, Report, StartAgain
from espi.ingest.spool import Spool
from espi.ingest.store import agreements, division, installations, points, summaries
from espi.ingest.store.installations import Stay
from espi.ingest.store.points import Row
from espi.ingest.values import Point, Series, Summary
from espi.models import CustomerAgreement, UsagePoint
from espi.models.usage_points import Sent
from espi.revisions import Writing
from espi.selection import ALWAYS, intersect
from espi.series import LINE, Readings

_MEND = "mend the roster's installed and removed, to the hour if need be, and import them again"


class Router:
    """It leaves the file's own points as they are, since an import may be made again."""

    def __init__(self, matcher: points.Matcher, spool: Spool, write: Writing, report: Report) -> None:
        self.matcher = matcher
        self.spool = spool
        self.write = write
        self.report = report

    def match(self, sent: Sequence[Point]) -> dict[Point, Row]:
        """Each point's locked row. A meter that has stood at several usage points gives a point for each."""
        self.matcher.name(sent)
        numbers = {point: point.reference or points.tail(point.source) for point in sent if not point.stored_id}
        stays = installations.of_meters(numbers.values())
        routed = sent
        by_meter: set[Point] = set()
        if stays:
            of_meters = self.of_meters(numbers, stays)
            if self.learn_zones(of_meters, stays):
                stays = installations.of_meters(numbers.values())
            shares = {point: list(self.by_meter(point, stays[number])) for point, number in of_meters.items()}
            routed = [share for point in sent for share in shares.get(point, [point])]
            by_meter = {share for some in shares.values() for share in some}
        try:
            matched = self.matcher.match(routed, self.write)
        except Refused:
            self.check_unchanged(numbers, stays)
            raise
        self.check_unchanged(numbers, stays)
        by_place = {
            point: row
            for point, row in matched.items()
            if point not in by_meter and (numbers.get(point) != row.reference or row.service_point)
        }
        note_sent({point: matched[point] for point in by_meter}, Sent.BY_METER)
        note_sent(by_place, Sent.BY_USAGE_POINT)
        # A bill that names its account was held to that customer's place.
        billed = (row for point, row in matched.items() if point.summaries and point.summaries[0].payer_id)
        points.note_sent(billed, Sent.SUMMARIES_BY_USAGE_POINT)
        if parted := self.with_registers_apart(by_place):
            return {parted.get(point, point): row for point, row in matched.items()}
        return matched

    def check_unchanged(self, numbers: dict[Point, str], before: dict[str, list[Stay]]) -> None:
        """A roster may have been stored while this file waited for its usage points."""
        for meter, stays in installations.of_meters(numbers.values()).items():
            if stays != before.get(meter):
                own = self.write.revision_id if self.write.made else None
                if any(each.revision_id != own for each in set(stays) - set(before.get(meter, ()))):
                    raise StartAgain

    def of_meters(self, numbers: dict[Point, str], stays: dict[str, list[Stay]]) -> dict[Point, str]:
        """The points that name a meter on record: by its number, or by a link that ends in it and is no other's."""
        found = {point: number for point, number in numbers.items() if number in stays}
        linked = self.matcher.find([point for point in found if not point.reference])
        return {
            point: number
            for point, number in found.items()
            if point.reference or any(stay.point_id == linked.get(point) for stay in stays[number])
        }

    def learn_zones(self, of_meters: dict[Point, str], stays: dict[str, list[Stay]]) -> bool:
        """A file that is the first to name the zone moves the roster's local times, by which it is to be divided."""
        named = {stay.point_id: point.zone for point in of_meters if point.zone for stay in stays[of_meters[point]]}
        if not named:
            return False
        assumed = list(UsagePoint.objects.filter(pk__in=list(named), zone_assumed=True).values_list("pk", flat=True))
        for row in points.lock(assumed).values():
            if row.zone_assumed:
                points.rezone(row, named[row.id], self.write)
        return bool(assumed)

    def by_meter(self, point: Point, stays: list[Stay]) -> Iterator[Point]:
        if _is_plain(point, stays[-1]):
            yield replace(point, stored_id=stays[-1].point_id)
            return
        shares = {stay.point_id: replace(point, stored_id=stay.point_id, series=[], summaries=[]) for stay in stays}
        for series in point.series:
            for point_id, part in self.divided(series, stays):
                shares[point_id].series.append(part)
        for summary in point.summaries:
            if billed_id := self.place_of(summary, stays):
                shares[billed_id].summaries.append(summary)
        yield from (share for share in shares.values() if share.series or share.summaries)

    def divided(self, series: Series, stays: list[Stay]) -> Iterator[tuple[int, Series]]:
        parts: dict[tuple[int, int], Series] = {}
        for interval, readings in self.slices(series):
            divided = division.by_meter(readings, stays)
            for stay, share in divided.shares.items():
                part = parts.setdefault((stay.point_id, stay.meter_index), _part_of(series, stay))
                division.add(part, interval, share, self.spool)
            if divided.shortened:
                message = "readings that span a meter's exchange were shortened to its own time, and keep their values"
                self.report.warn(message, series.line, divided.shortened)
            if strays := divided.strays:
                line = strays.details[LINE][0] if LINE in strays.details else series.line
                self.warn_of_strays("readings", stays[0].meter, min(strays.starts), line, len(strays))
        return ((point_id, part) for (point_id, _), part in parts.items())

    def slices(self, series: Series) -> Iterator[tuple[int, Readings]]:
        for interval, part in series.parts.items():
            for readings in self.spool.slices(part.chunks):
                yield interval, readings

    def place_of(self, summary: Summary, stays: list[Stay]) -> int | None:
        """A bill is for the usage point, so one that spans an exchange may name either meter."""
        span = summaries.settled(replace(summary, content=dict(summary.content)), Report())
        if not span:
            # It will be left out, with its own warning.
            return stays[-1].point_id
        point_ids = {stay.point_id for stay in stays if stay.overlaps(*span)}
        if len(point_ids) != 1 and summary.payer_id:
            # Billing systems put the present meter's number on earlier bills too. The account tells the place.
            held = CustomerAgreement.objects.filter(customer=summary.payer_id)
            theirs = {each.usage_point_id for each in held if intersect(agreements.period_of(each), span)}
            point_ids = theirs & {stay.point_id for stay in stays}
        if len(point_ids) == 1:
            return point_ids.pop()
        self.warn_of_strays("bills", stays[0].meter, span[0], summary.line, 1)
        return None

    def warn_of_strays(self, what: str, meter: str, start: int, line: int | None, count: int) -> None:
        cause = f"the meter {meter} was not at one usage point from {localtime.rfc3339(start)}"
        self.report.warn(f"{what} were left out, since {cause}; {_MEND}", line, count)

    def with_registers_apart(self, by_place: dict[Point, Row]) -> dict[Point, Point]:
        """Under a usage point's own number too, each meter's register is a series."""
        with_registers = {point: row for point, row in by_place.items() if any(map(_is_free_register, point.series))}
        if not with_registers:
            return {}
        stays = installations.at_points(row.id for row in with_registers.values())
        return {
            point: replace(point, series=[part for each in point.series for part in self.apart(each, stays[row.id])])
            for point, row in with_registers.items()
            if len(stays[row.id]) > 1
        }

    def apart(self, series: Series, stays: list[Stay]) -> list[Series]:
        if not _is_free_register(series):
            return [series]
        parts: dict[Stay, Series] = {}
        for interval, readings in self.slices(series):
            for stay, share in division.by_usage_point(readings, stays).items():
                division.add(parts.setdefault(stay, _part_of(series, stay)), interval, share, self.spool)
        return list(parts.values())


def _is_plain(point: Point, latest: Stay) -> bool:
    """Whether all that is sent lies in the meter's latest stay, as it does on most nights."""
    if point.summaries or latest.end != ALWAYS[1]:
        return False
    for series in point.series:
        if latest.meter_index and division.is_register(series.reading_type):
            return False
        for part in series.parts.values():
            if part.spans[0][0] < latest.start:
                return False
    return True


def _is_free_register(series: Series) -> bool:
    return not series.stored_id and division.is_register(series.reading_type)


def _part_of(series: Series, stay: Stay) -> Series:
    meter_index = stay.meter_index if division.is_register(series.reading_type) else 0
    return replace(series, parts={}, meter_index=meter_index)


def note_sent(matched: dict[Point, Row], how: Sent) -> None:
    """Keeps under which number data came, for the day when the roster says that a meter had left by then."""
    with_readings = [row for point, row in matched.items() if point.series]
    points.note_sent(with_readings, how & Sent.READINGS)
    with_summaries = [row for point, row in matched.items() if point.summaries]
    points.note_sent(with_summaries, how & Sent.SUMMARIES)
