"""The entries of a usage feed, in the order that clients rely on."""

import hashlib
import heapq
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cache, lru_cache
from operator import attrgetter
from typing import NamedTuple

from django.utils import timezone

from espi import codes, currency, localtime, revisions, sql
from espi.atom import content
from espi.feeds import deletions, queries, short, summaries
from espi.kinds import Kind
from espi.models import FirstZoneId
from espi.models.base import PUBLIC_ID_LENGTH
from espi.resources import ALL, USAGE, BlockContent, Entry, Focus, Place
from espi.revisions import NEVER
from espi.selection import BATCH, Holding, Query, Selection, kinds_of_series
from espi.series import Readings, Span, unpack

_SERIES = frozenset({"MeterReading", "ReadingType", "IntervalBlock"})
_SUMMARIES = {"UsageSummary": "Usage summary", "ElectricPowerQualitySummary": "Power quality summary"}
_DATA = frozenset({"IntervalBlock", *_SUMMARIES})
_SECTIONS = {"MeterReading": 0, "UsageSummary": 1, "ElectricPowerQualitySummary": 2}
_NO_BLOCK: tuple[int, queries.Block | None] = (-1, None)
_LETTERS = str.maketrans("0123456789", "ghijklmnop")


@cache
def zone_id(zone: str) -> str:
    digest = hashlib.sha256(zone.encode()).hexdigest()[:PUBLIC_ID_LENGTH]
    if digest[0].isalpha() or FirstZoneId.objects.filter(zone=zone).exists():
        return digest
    return digest[0].translate(_LETTERS) + digest[1:]


def zone_entry(zone: str, *, prefix: str = "", family: str = USAGE) -> Entry:
    parameters = localtime.parameters(zone, timezone.now().year)
    return Entry(f"{prefix}LocalTimeParameters/{zone_id(zone)}", zone, parameters, NEVER, NEVER, family=family)


def block_id(series_id: str, day: int) -> str:
    return f"{series_id}{day + 1:05x}"


def block_day(public_id: str) -> int | None:
    try:
        return int(public_id[PUBLIC_ID_LENGTH:], 16) - 1 if len(public_id) == PUBLIC_ID_LENGTH + 5 else None
    except ValueError:
        return None


def reading_type_path(selection: Selection, public_id: str) -> str:
    # A bulk feed may hold one series under two authorizations, and no link may stand twice in a feed.
    return f"ReadingType/{public_id}{selection.holder}"


def entries(batches: Iterable[list[Selection]], focus: Focus, query: Query) -> Iterator[Entry]:
    """Streams all that the selections allow and that the focus and the query ask for."""
    zones: dict[str, None] = {}
    # Data is filtered and its parents stay. Where no data is wanted, the filters fall on what is.
    parents = Query() if focus.wanted & _DATA else query
    restored_at = revisions.last_restore() if query.updated_min else None
    for selections in batches:
        if restored_at:
            selections = [revisions.reopened_by_restore(each, query, restored_at) for each in selections]
        chosen = [
            (selection, holding)
            for selection in selections
            for holding in selection.usage_points()
            if focus.passes("UsagePoint", holding.public_id)
        ]
        zones.update((holding.zone, None) for _, holding in chosen)
        found = (
            entry
            for part in sql.batched(chosen, BATCH)
            for entry in _Batch(part, focus, query).entries()
            if entry.span or parents.admits(entry.updated_at)
        )
        if query.deletions:
            yield from heapq.merge(deleted(selections, focus, query, restored_at), found, key=attrgetter("place"))
        else:
            yield from found
    if "LocalTimeParameters" in focus.wanted and parents.admits(NEVER):
        yield from (zone_entry(zone) for zone in zones if focus.passes("LocalTimeParameters", zone_id(zone)))


def deleted(selections: list[Selection], focus: Focus, query: Query, restored_at: datetime | None) -> Iterator[Entry]:
    """What has gone from each selection, of what the focus asks for or of what that lay beneath."""
    above = {each.name for resource in ALL if resource.name in focus.wanted for each in resource.lineage()}
    for selection, recorded in zip(selections, deletions.of_selections(selections, query), strict=True):
        dropped_at = revisions.restore_as_news(selection, query, restored_at)
        # Whoever follows one usage point may have followed another that was joined to it.
        followed = {each.id for each in selection.holdings if focus.passes("UsagePoint", each.public_id)}
        joined = {
            selection.prefix + each.path for each in recorded if each.is_of_join and each.usage_point_id in followed
        }
        for entry in deletions.entries(selection, recorded, entries, dropped_at):
            is_asked = entry.path in joined or all(focus.passes(*each) for each in entry.ids.items())
            if entry.resource in above and is_asked:
                yield entry


def _dated(holding: Holding, updated_at: datetime) -> datetime:
    return max(updated_at, holding.opened_at) if holding.opened_at else updated_at


@cache
def _title_and_xml(service: int | None) -> tuple[str, bytes]:
    said = {} if service is None else {"ServiceCategory": {"kind": service}}
    return codes.service_name(service), content.encode("UsagePoint", said)


class _Described(NamedTuple):
    """A ReadingType as it is served."""

    title: str
    content: dict[str, int]
    xml: bytes
    needs: set[Kind]


@lru_cache(maxsize=1024)
def _described(type_json: str, service: int | None, default_currency: int | None) -> _Described:
    reading_type = queries.parsed(type_json)
    if default_currency and not reading_type.get("currency"):
        reading_type = reading_type | {"currency": default_currency}
    xml = content.encode("ReadingType", reading_type)
    return _Described(codes.series_name(reading_type), reading_type, xml, kinds_of_series(reading_type, service))


class _Batch:
    """Some usage points, read with a fixed number of queries."""

    def __init__(self, chosen: list[tuple[Selection, Holding]], focus: Focus, query: Query) -> None:
        self.chosen = chosen
        self.focus = focus
        self.query = query
        self.currency = currency.default()
        self.series: list[list[queries.Series]] = [[] for _ in chosen]
        self.summaries: list[list[queries.Summary]] = [[] for _ in chosen]
        kinds = frozenset().union(*(selection.kinds for selection, _ in chosen))
        found = None
        if focus.wanted & _SERIES and Kind.INTERVALS in kinds:
            found = self.read_as_short()
            if found:
                held = [sorted(each.blocks) for each in found]
            else:
                held = queries.series_held([holding for _, holding in chosen])
            self.series = [
                [each for each in series if self.allows(selection, holding, each)]
                for (selection, holding), series in zip(chosen, held, strict=True)
            ]
        wants_summaries = focus.wanted & _SUMMARIES.keys() and kinds & {Kind.SUMMARIES, Kind.POWER_QUALITY}
        if wants_summaries and (not found or any(each.has_summaries for each in found)):
            self.summaries = queries.summaries([(holding.id, *query.period) for _, holding in chosen])
        self.blocks = self.read_blocks(found)
        # The next block, the number of the series that it belongs to, and that of the series being served.
        self.next_of, self.next_block = next(self.blocks, _NO_BLOCK)
        self.serving = 0

    def read_as_short(self) -> list[short.Found] | None:
        """None unless the blocks of a period are asked for, and each usage point was held in one stretch."""
        if "IntervalBlock" not in self.focus.wanted or "IntervalBlock" in self.focus.ids:
            return None
        if any(len(holding.windows) != 1 for _, holding in self.chosen):
            return None
        wanted = [
            short.Wanted(holding.id, *holding.extent, *self.query.period, self.recent_only(holding))
            for _, holding in self.chosen
        ]
        return short.read(wanted, self.query.updated_min)

    def read_blocks(self, found: list[short.Found] | None) -> Iterator[tuple[int, queries.Block]]:
        if found:
            in_hand = [
                of_point.blocks[each] for of_point, series in zip(found, self.series, strict=True) for each in series
            ]
            if all(len(blocks) <= short.MOST_BLOCKS for blocks in in_hand):
                return ((place, block) for place, blocks in enumerate(in_hand) for block in sorted(blocks))
        wanted = [
            self.wanted(holding, each)
            for (_, holding), series in zip(self.chosen, self.series, strict=True)
            for each in series
            if "IntervalBlock" in self.focus.wanted
        ]
        return queries.blocks(wanted, self.query.updated_min)

    def recent_only(self, holding: Holding) -> int:
        since = self.query.updated_min
        return int(bool(since and not (holding.opened_at and holding.opened_at >= since)))

    def allows(self, selection: Selection, holding: Holding, series: queries.Series) -> bool:
        return (
            _described(series.type_json, holding.service, self.currency).needs <= selection.kinds
            and self.focus.passes("MeterReading", series.public_id)
            and self.focus.passes("ReadingType", series.type_id + selection.holder)
            and self.focus.ids.get("IntervalBlock", series.public_id).startswith(series.public_id)
        )

    def wanted(self, holding: Holding, series: queries.Series) -> queries.Wanted:
        span = (max(holding.extent[0], self.query.period[0]), min(holding.extent[1], self.query.period[1]))
        days = queries.days_of(span, series.longest)
        if "IntervalBlock" in self.focus.ids:
            day = block_day(self.focus.ids["IntervalBlock"])
            days = (1, 0) if day is None else (day, day)
        return queries.Wanted(series.id, *days, *span, self.recent_only(holding))

    def entries(self) -> Iterator[Entry]:
        for (selection, holding), series, found in zip(self.chosen, self.series, self.summaries, strict=True):
            path = f"{selection.prefix}UsagePoint/{holding.public_id}"
            if "UsagePoint" in self.focus.wanted:
                yield self.point_entry(selection, holding, path)
            for each in series:
                yield from self.series_entries(selection, holding, each, path)
            for summary in found:
                if entry := self.summary_entry(selection, holding, summary, path):
                    yield entry

    def point_entry(self, selection: Selection, holding: Holding, path: str) -> Entry:
        related = [f"{path}/MeterReading", f"{path}/UsageSummary"]
        if Kind.POWER_QUALITY in selection.kinds and holding.service == codes.Service.ELECTRICITY:
            related.append(f"{path}/ElectricPowerQualitySummary")
        related.append(f"LocalTimeParameters/{zone_id(holding.zone)}")
        return Entry(
            path,
            *_title_and_xml(holding.service),
            holding.published_at,
            _dated(holding, holding.updated_at),
            related,
            place=Place(selection.authorization_id or 0, holding.id),
        )

    def series_entries(
        self, selection: Selection, holding: Holding, series: queries.Series, parent: str
    ) -> Iterator[Entry]:
        described = _described(series.type_json, holding.service, self.currency)
        path = f"{parent}/MeterReading/{series.public_id}"
        type_path = reading_type_path(selection, series.type_id)
        place = Place(selection.authorization_id or 0, holding.id, _SECTIONS["MeterReading"], series.id)
        if "MeterReading" in self.focus.wanted:
            # No link to its usage point: a client that matches blocks by prefix would add up all the meter's series.
            related = [f"{path}/IntervalBlock", type_path]
            dates = (series.published_at, _dated(holding, series.updated_at))
            yield Entry(path, described.title, b"<espi:MeterReading/>", *dates, related, place=place)
        if "ReadingType" in self.focus.wanted:
            dates = (series.published_at, _dated(holding, series.type_updated_at))
            yield Entry(type_path, described.title, described.xml, *dates, place=place)
        while self.next_block and self.next_of == self.serving:
            block = self.next_block
            self.next_of, self.next_block = next(self.blocks, _NO_BLOCK)
            if not (seen := self.seen(selection, holding, block)):
                continue
            readings, span, updated_at = seen
            # Raises if the series was made finer after its ReadingType went out: no feed beats a wrong one.
            readings = readings.scaled(described.content["powerOfTenMultiplier"])
            yield Entry(
                f"{path}/IntervalBlock/{block_id(series.public_id, block.day)}",
                "Interval block",
                BlockContent(readings, described.content, holding.zone, series.type_updated_at, holding.updated_at),
                block.published_at,
                updated_at,
                place=Place(place.authorization_id, holding.id, place.section, series.id, block.day),
                span=span,
            )
        self.serving += 1

    def seen(
        self, selection: Selection, holding: Holding, block: queries.Block
    ) -> tuple[Readings, Span, datetime] | None:
        """What the reader may have of a block, the time that this covers, and when it last changed."""
        windows = holding.windows
        is_whole = len(windows) == 1 and windows[0][0] <= block.start and block.end <= windows[0][1]
        updated_at = block.updated_at
        if not is_whole and holding.changed_at:
            # On the day of a move, the block's own time may be that of the other tenant's readings.
            updated_at = min(updated_at, holding.changed_at)
        updated_at = _dated(holding, updated_at)
        if not self.query.admits(updated_at):
            return None
        readings = unpack(block.packed)
        span = (block.start, block.end)
        if not is_whole:
            if not (readings := readings.clipped(windows)):
                return None
            span = (readings.starts[0], readings.spans()[-1][1])
            if span[0] >= self.query.period[1] or span[1] <= self.query.period[0]:
                return None
        if "cost" in readings.details and Kind.INTERVAL_COST not in selection.kinds:
            readings = readings.without("cost")
        return readings, span, updated_at

    def summary_entry(
        self, selection: Selection, holding: Holding, summary: queries.Summary, parent: str
    ) -> Entry | None:
        name = summary.resource
        # Consent goes by service, so a summary may come into view when its usage point's is named.
        updated_at = _dated(holding, max(summary.updated_at, holding.updated_at))
        is_asked = name in self.focus.wanted and self.focus.passes(name, summary.public_id)
        if not (is_asked and self.query.admits(updated_at)):
            return None
        if not (shown := summaries.visible(summary, holding, selection.kinds)):
            return None
        if self.currency and name == "UsageSummary" and not shown.get("currency"):
            shown["currency"] = self.currency
        return Entry(
            f"{parent}/{name}/{summary.public_id}",
            _SUMMARIES[name],
            shown,
            summary.published_at,
            updated_at,
            [parent],
            place=Place(selection.authorization_id or 0, holding.id, _SECTIONS[name], summary.start, summary.id),
            span=(summary.start, summary.end),
        )
