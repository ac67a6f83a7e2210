"""The store's clock, by which a poller misses nothing.

A write takes its time from one row as the last thing before it commits, and holds that row's lock until it has.
Times therefore rise in the order of commits: whatever a reader cannot see yet will be dated after the time
that the reader saw on the clock.
"""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple

from django.db import transaction
from django.utils import timezone
from psycopg.types.json import Jsonb

from espi import deletions, sql, tenancies
from espi.models import Change, Restore, Revision
from espi.selection import ALWAYS, Query, Selection
from espi.series import Span

TICK = timedelta(milliseconds=1)
NEVER = datetime(2000, 1, 1, tzinfo=UTC)
_MANY = 50


def now() -> datetime:
    moment = timezone.now()
    return moment.replace(microsecond=moment.microsecond // 1000 * 1000)


def tick() -> datetime:
    """The time of the current transaction's commit. Take no other lock after this one."""
    query = """
        INSERT INTO espi_clock AS clock (id, at) VALUES (1, %s)
        ON CONFLICT (id) DO UPDATE SET at = greatest(excluded.at, clock.at + %s) RETURNING at"""
    return sql.value(query, now(), TICK)


CLOCK_SQL = "(SELECT at FROM espi_clock WHERE id = 1)"


def horizon_after(clock: datetime | None) -> datetime:
    return (clock or NEVER) + TICK


def horizon() -> datetime:
    """The earliest time that a write not yet visible can have. Read it before the data that it vouches for."""
    return horizon_after(sql.value(f"SELECT {CLOCK_SQL}"))


class _Change(NamedTuple):
    usage_point_id: int
    resource: str
    span: Span
    deleted_path: str | None
    reading_type: Mapping[str, int] | None
    agreement_id: int | None


_COLUMNS = {
    "revision_id": "int8",
    "usage_point_id": "int8",
    "resource": "varchar",
    "start": "int8",
    "end": "int8",
    "deleted_path": "text",
    "reading_type": "jsonb",
    "agreement_id": "int8",
}


class Writing:
    """One revision in the making. A write that changes nothing makes none."""

    def __init__(self) -> None:
        self.began_at = now()
        self.changes: list[_Change] = []
        self.made = False
        self.point_ids: set[int] = set()
        # Which tenancies these concern is known only when the write is complete.
        self.personal_point_ids: set[int] = set()
        self.described_point_ids: set[int] = set()
        self.takes_away = False

    @cached_property
    def revision_id(self) -> int:
        self.made = True
        return Revision.objects.create().pk

    def touch(self) -> int:
        """Moves the clock for a write that leaves no row to date."""
        return self.revision_id

    def new(self) -> dict[str, Any]:
        """The fields that date a new row."""
        return {"revision_id": self.revision_id, "published_at": self.began_at}

    def changed(
        self,
        usage_point_id: int,
        resource: str,
        span: Span = ALWAYS,
        *,
        deleted_path: str | None = None,
        reading_type: Mapping[str, int] | None = None,
        agreement_id: int | None = None,
    ) -> None:
        self.point_ids.add(usage_point_id)
        if resource in tenancies.PERSONAL:
            self.personal_point_ids.add(usage_point_id)
        elif resource in tenancies.OF_A_SERIES and deleted_path is None:
            self.described_point_ids.add(usage_point_id)
        else:
            self.takes_away |= deleted_path is not None or resource == Change.MOVE
            self.changes.append(_Change(usage_point_id, resource, span, deleted_path, reading_type, agreement_id))

    def gained_blocks(self, point_ids: Sequence[int], span: Span, reading_type: Mapping[str, int]) -> None:
        """As `changed` for each usage point, but in one statement where they are many."""
        if len(point_ids) < _MANY:
            for point_id in point_ids:
                self.changed(point_id, "IntervalBlock", span, reading_type=reading_type)
            return
        self.flush()
        self.point_ids.update(point_ids)
        query = """
            INSERT INTO espi_change (revision_id, usage_point_id, resource, start, "end", reading_type)
            SELECT %s, unnest(%s::bigint[]), 'IntervalBlock', %s, %s, %s"""
        sql.rows(query, self.revision_id, sql.integers(point_ids), *span, Jsonb(reading_type))

    def flush(self) -> None:
        if not self.changes:
            return
        revision_id = self.revision_id
        changes, self.changes = self.changes, []
        # Series share their ReadingType's content, so each is turned into JSON once.
        distinct = {id(change.reading_type): change.reading_type for change in changes}
        texts = {key: content and Jsonb(json.dumps(content), str) for key, content in distinct.items()}
        records = (
            (revision_id, point_id, resource, *span, deleted_path, texts[id(reading_type)], agreement_id)
            for point_id, resource, span, deleted_path, reading_type, agreement_id in changes
        )
        sql.copy("espi_change", _COLUMNS, records)

    def complete(self) -> None:
        """Writes down what readers and subscribers will need to know of this revision, and dates it."""
        self.flush()
        if self.point_ids:
            tenancies.lock(self.point_ids)
            tenancies.attribute(self.revision_id, personal=self.personal_point_ids, described=self.described_point_ids)
            tenancies.advance(self.revision_id)
        if self.takes_away:
            deletions.record(self.revision_id)
        if self.made:
            Revision.objects.filter(pk=self.revision_id).update(at=tick())


@contextlib.contextmanager
def writing() -> Iterator[Writing]:
    """The transaction of every write to the store."""
    with transaction.atomic():
        write = Writing()
        yield write
        write.complete()


def restored() -> None:
    """Notes that the store has just been filled from a backup, and so may have lost what readers have seen."""
    with transaction.atomic():
        backed_up_at = horizon() - TICK
        Restore.objects.create(revision=Revision.objects.create(at=tick()), backed_up_at=backed_up_at)


def last_restore() -> datetime | None:
    return sql.value("SELECT max((SELECT at FROM espi_revision WHERE id = revision_id)) FROM espi_restore")


def restore_as_news(selection: Selection, query: Query, restored_at: datetime | None) -> datetime | None:
    """How a restore is dated for that reader, if it is news to them. All that they may see is then news too.

    An `updated-min` from before the backup does not show that they saw nothing later: the pages of a feed are all
    dated by its first, and a push may have come since.
    """
    if not (restored_at and query.updated_min) or (selection.granted_at or NEVER) > restored_at:
        return None
    # A poller of Bulk goes on while a customer is out of its view, and so passes the restore by.
    dated = max(restored_at, selection.opened_at or NEVER)
    return dated if query.admits(dated) else None


def reopened_by_restore(selection: Selection, query: Query, restored_at: datetime | None) -> Selection:
    dated = restore_as_news(selection, query, restored_at)
    return selection.reopened(dated) if dated else selection
