"""The entries that a reader may hold and should drop."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from espi import sql
from espi.atom import content
from espi.feeds.queries import parsed
from espi.kinds import Kind
from espi.localtime import DAY
from espi.resources import USAGE, Entry, Focus, Place
from espi.revisions import NEVER
from espi.selection import ALWAYS, Query, Selection, intersect, kind_of_service, kinds_of_series
from espi.series import Span

# BatchItemInfo's code for it.
DELETE = 3
_GONE = content.encode("BatchItemInfo", {"operation": DELETE})
# The section of a feed in which a restore drops usage points, after every recorded deletion.
_AFTER_RESTORE = 2**62
Reader = Callable[[list[list[Selection]], Focus, Query], Iterator[Entry]]


class Deleted(NamedTuple):
    id: int
    deleted_at: datetime
    agreement_id: int | None
    authorization_id: int | None
    usage_point_id: int
    path: str
    start: int
    end: int
    service: int | None
    type_json: str | None

    @property
    def is_of_join(self) -> bool:
        """The entry is a usage point that has become part of the one that `usage_point_id` names."""
        return not self.authorization_id and self.path.count("/") == 1

    def was_seen(self, kinds: frozenset[Kind], within: Span) -> bool:
        """Whether a consent of those kinds and that period could have had the entry."""
        if self.authorization_id:
            return True
        if kind_of_service(self.service) not in kinds:
            return False
        if self.is_of_join:
            return True
        if self.type_json:
            overlaps = intersect((self.start, self.end), within) is not None
            return overlaps and kinds_of_series(parsed(self.type_json), self.service) <= kinds
        needed = Kind.SUMMARIES if "/UsageSummary/" in self.path else Kind.POWER_QUALITY
        return needed in kinds and within[0] <= self.start and self.end <= within[1]


# For `espi_deletion d`, in the order of Deleted's fields.
COLUMNS = """d.id, (SELECT at FROM espi_revision WHERE id = d.revision_id), d.agreement_id, d.authorization_id,
    d.usage_point_id, d.path, d.start, d."end", d.service, d.reading_type::text"""
# Adding 0 keeps the planner on the index by time.
_SINCE = f"""
    SELECT d.customer_id, {COLUMNS} FROM espi_deletion d
    WHERE d.customer_id = ANY(%s::bigint[]) AND d.revision_id >= (SELECT min(id + 0) FROM espi_revision WHERE at >= %s)
    ORDER BY d.id"""
_ALL = f"SELECT d.customer_id, {COLUMNS} FROM espi_deletion d WHERE d.customer_id = ANY(%s::bigint[]) ORDER BY d.id"


def entry_for(path: str, at: datetime, place: Place) -> Entry:
    return Entry(path, "Deleted", _GONE, at, at, (), USAGE, place, is_deleted=True)


def is_of_restore(entry: Entry) -> bool:
    return entry.is_deleted and entry.place.section == _AFTER_RESTORE


def of_selections(selections: Sequence[Selection], query: Query) -> list[list[Deleted]]:
    """For each: what it could once see, and has been recorded as gone in the time that the query asks about."""
    since = query.updated_min
    customers = sql.integers({each.customer_id for each in selections if each.customer_id})
    if since and not any(each.opened_at and each.opened_at >= since for each in selections):
        rows = sql.rows(_SINCE, customers, since)
    else:
        rows = sql.rows(_ALL, customers)
    by_customer: dict[int | None, list[Deleted]] = defaultdict(list)
    for customer_id, *columns in rows:
        by_customer[customer_id].append(Deleted._make(columns))
    return [list(_theirs(each, by_customer[each.customer_id], query)) for each in selections]


def _theirs(selection: Selection, recorded: list[Deleted], query: Query) -> Iterator[Deleted]:
    agreement_ids = {pk for holding in selection.holdings for pk in holding.agreement_ids}
    for each in recorded:
        if each.agreement_id not in agreement_ids and each.authorization_id != (selection.authorization_id or 0):
            continue
        if each.deleted_at < (selection.granted_at or NEVER) or not each.was_seen(selection.kinds, selection.period):
            continue
        # A poller of Bulk goes on while a customer is out of its view, and so passes their deletions by.
        dated = each._replace(deleted_at=max(each.deleted_at, selection.opened_at or NEVER))
        if query.admits(dated.deleted_at) and intersect((each.start, each.end), query.period):
            yield dated


def entries(
    selection: Selection, recorded: list[Deleted], read: Reader, restored_at: datetime | None
) -> Iterator[Entry]:
    """`read` is `espi.feeds.usage.entries`. `restored_at` is a restore that may have undone what the reader saw."""
    if recorded:
        yield from _out_of_view(selection, recorded, read)
    if restored_at:
        yield from _everything(selection, restored_at)


def _out_of_view(selection: Selection, recorded: list[Deleted], read: Reader) -> Iterator[Entry]:
    in_view = _in_view(selection, recorded, read)
    # One for each path, at its first place and with its latest time.
    gone: dict[str, Entry] = {}
    for each in recorded:
        series, is_block, _ = each.path.partition("/IntervalBlock/")
        for step, path in enumerate([each.path, series] if is_block else [each.path]):
            place = Place(selection.authorization_id or 0, 0, each.id, step)
            entry = gone.setdefault(path, entry_for(selection.prefix + path, each.deleted_at, place))
            entry.updated_at = max(entry.updated_at, each.deleted_at)
    yield from (entry for entry in gone.values() if entry.path not in in_view)


def _in_view(selection: Selection, recorded: list[Deleted], read: Reader) -> set[str]:
    point_ids = {each.usage_point_id for each in recorded}
    near = replace(selection, holdings=[holding for holding in selection.holdings if holding.id in point_ids])
    # A block may live on beside the part of it that went, and a summary under another period.
    span = (min(each.start for each in recorded) - 2 * DAY, max(each.end for each in recorded) + 2 * DAY)
    blocks = read([[near]], Focus(frozenset({"IntervalBlock"})), Query(intersect(span, ALWAYS) or ALWAYS))
    others = Focus(frozenset({"UsagePoint", "MeterReading", "UsageSummary", "ElectricPowerQualitySummary"}))
    return {entry.path for entry in (*blocks, *read([[near]], others, Query()))}


def _everything(selection: Selection, at: datetime) -> Iterator[Entry]:
    """After a restore nobody knows what the reader was sent, so it drops each usage point before reading it again."""
    for holding in selection.usage_points():
        place = Place(selection.authorization_id or 0, 0, _AFTER_RESTORE, holding.id)
        yield entry_for(f"{selection.prefix}UsagePoint/{holding.public_id}", at, place)
