"""The entries of a usage feed, in the order that clients rely on."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cache, lru_cache

from django.utils import timezone

from espi import codes, localtime, sql
from espi.atom import content
from espi.feeds import queries, summaries
from espi.kinds import Kind
from espi.models.base import PUBLIC_ID_LENGTH
from espi.resources import USAGE, Entry, Focus
from espi.revisions import NEVER
from espi.selection import BATCH, Holding, Query, Selection, kinds_of_series
from espi.series import Readings, unpack

_SERIES = frozenset({"MeterReading", "ReadingType", "IntervalBlock"})
_SUMMARIES = {"UsageSummary": "Usage summary", "ElectricPowerQualitySummary": "Power quality summary"}
_DATA = frozenset({"IntervalBlock", *_SUMMARIES})


@dataclass(slots=True)
class BlockContent:
    """A block's readings, with what gives them meaning."""

    readings: Readings
    reading_type: dict[str, int]
    zone: str


@cache
def zone_id(zone: str) -> str:
    return hashlib.sha256(zone.encode()).hexdigest()[:PUBLIC_ID_LENGTH]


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
    for selections in batches:
        chosen = [
            (selection, holding)
            for selection in selections
            for holding in selection.usage_points()
            if focus.passes("UsagePoint", holding.public_id)
        ]
        zones.update((holding.zone, None) for _, holding in chosen)
        for part in sql.batched(chosen, BATCH):
            for entry in _Batch(part, focus, query).entries():
                if entry.resource in _DATA or parents.admits(entry.updated_at):
                    yield entry
    if "LocalTimeParameters" in focus.wanted and parents.admits(NEVER):
        yield from (zone_entry(zone) for zone in zones if focus.passes("LocalTimeParameters", zone_id(zone)))


def _dated(holding: Holding, updated_at: datetime) -> datetime:
    return max(updated_at, holding.opened_at) if holding.opened_at else updated_at


@cache
def _usage_point_xml(service: int | None) -> bytes:
    return content.encode("UsagePoint", {} if service is None else {"ServiceCategory": {"kind": service}})


@lru_cache(maxsize=1024)
def _described(type_json: str, service: int | None) -> tuple[str, bytes, set[Kind]]:
    reading_type = queries.parsed(type_json)
    xml = content.encode("ReadingType", reading_type)
    return codes.series_name(reading_type), xml, kinds_of_series(reading_type, service)


class _Batch:
    """Some usage points, read with a fixed number of queries."""

    def __init__(self, chosen: list[tuple[Selection, Holding]], focus: Focus, query: Query) -> None:
        self.chosen, self.focus, self.query = chosen, focus, query
        self.series: list[list[queries.Series]] = [[] for _ in chosen]
        self.summaries: list[list[queries.Summary]] = [[] for _ in chosen]
        kinds = frozenset().union(*(selection.kinds for selection, _ in chosen))
        if focus.wanted & _SERIES and Kind.INTERVALS in kinds:
            found = queries.series([(holding.id, *holding.extent) for _, holding in chosen])
            self.series = [
                [each for each in series if self.allows(*pair, each)]
                for pair, series in zip(chosen, found, strict=True)
            ]
        if focus.wanted & _SUMMARIES.keys() and kinds & {Kind.SUMMARIES, Kind.POWER_QUALITY}:
            self.summaries = queries.summaries([(holding.id, *query.period) for _, holding in chosen])
        wanted = [
            self.wanted(holding, each)
            for (_, holding), series in zip(chosen, self.series, strict=True)
            for each in series
            if "IntervalBlock" in focus.wanted
        ]
        self.blocks = queries.blocks(wanted, query.updated_min)
        self.next_block = next(self.blocks, None)
        self.place = 0

    def allows(self, selection: Selection, holding: Holding, series: queries.Series) -> bool:
        return (
            _described(series.type_json, holding.service)[2] <= selection.kinds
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
        since = self.query.updated_min
        recent_only = bool(since and not (holding.opened_at and holding.opened_at >= since))
        return queries.Wanted(series.id, *days, *span, int(recent_only))

    def entries(self) -> Iterator[Entry]:
        for (selection, holding), series, found in zip(self.chosen, self.series, self.summaries, strict=True):
            path = f"{selection.prefix}UsagePoint/{holding.public_id}"
            if "UsagePoint" in self.focus.wanted:
                related = [f"{path}/MeterReading", f"{path}/UsageSummary"]
                if Kind.POWER_QUALITY in selection.kinds and holding.service == codes.Service.ELECTRICITY:
                    related.append(f"{path}/ElectricPowerQualitySummary")
                related.append(f"LocalTimeParameters/{zone_id(holding.zone)}")
                title, xml = codes.service_name(holding.service), _usage_point_xml(holding.service)
                dates = (holding.published_at, _dated(holding, holding.updated_at))
                yield Entry(path, title, xml, *dates, related, USAGE, (selection.authorization_id or 0, holding.id))
            for each in series:
                yield from self.series_entries(selection, holding, each, path)
            for summary in found:
                name, updated_at = summary.resource, _dated(holding, summary.updated_at)
                if (
                    name in self.focus.wanted
                    and self.focus.passes(name, summary.public_id)
                    and self.query.admits(updated_at)
                    and (shown := summaries.visible(summary, holding, selection.kinds))
                ):
                    where = f"{path}/{name}/{summary.public_id}"
                    place = (
                        selection.authorization_id or 0,
                        holding.id,
                        1 + (name != "UsageSummary"),
                        summary.start,
                        summary.id,
                    )
                    yield Entry(where, _SUMMARIES[name], shown, summary.published_at, updated_at, [path], USAGE, place)

    def series_entries(
        self, selection: Selection, holding: Holding, series: queries.Series, parent: str
    ) -> Iterator[Entry]:
        title, xml, _ = _described(series.type_json, holding.service)
        path, type_path = f"{parent}/MeterReading/{series.public_id}", reading_type_path(selection, series.type_id)
        if "MeterReading" in self.focus.wanted:
            related = [f"{path}/IntervalBlock", type_path, parent]
            updated_at = _dated(holding, series.updated_at)
            yield Entry(path, title, b"<espi:MeterReading/>", series.published_at, updated_at, related)
        if "ReadingType" in self.focus.wanted:
            dates = (series.published_at, _dated(holding, series.type_updated_at))
            yield Entry(
                type_path, title, xml, *dates, (), USAGE, (selection.authorization_id or 0, holding.id, 0, series.id)
            )
        while self.next_block and self.next_block[0] == self.place:
            block, self.next_block = self.next_block[1], next(self.blocks, None)
            updated_at = _dated(holding, block.updated_at)
            if self.query.admits(updated_at) and (readings := self.readings(selection, holding, block)):
                # Raises if the series was made finer after its ReadingType went out: no feed beats a wrong one.
                readings = readings.scaled(series.reading_type["powerOfTenMultiplier"])
                where = f"{path}/IntervalBlock/{block_id(series.public_id, block.day)}"
                shown = BlockContent(readings, series.reading_type, holding.zone)
                place = (selection.authorization_id or 0, holding.id, 0, series.id, block.day)
                yield Entry(where, "Interval block", shown, block.published_at, updated_at, (), USAGE, place)
        self.place += 1

    def readings(self, selection: Selection, holding: Holding, block: queries.Block) -> Readings | None:
        readings = unpack(block.packed)
        windows = holding.windows
        if not (len(windows) == 1 and windows[0][0] <= block.start and block.end <= windows[0][1]):
            readings = readings.clipped(holding.windows)
            low, high = self.query.period
            if not readings or readings.starts[0] >= high or readings.spans()[-1][1] <= low:
                return None
        return (
            readings
            if "cost" not in readings.details or Kind.INTERVAL_COST in selection.kinds
            else readings.without("cost")
        )
