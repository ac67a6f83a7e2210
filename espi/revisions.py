"""The store's clock, by which a poller misses nothing.

A write takes its time from one row as the last thing before it commits, and holds that row's lock until it has.
Times therefore rise in the order of commits: whatever a reader cannot see yet will be dated after the time
that the reader saw on the clock.
"""

import contextlib
import json
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

from django.db import transaction
from django.utils import timezone
from psycopg.types.json import Jsonb

from espi import sql
from espi.models import Revision
from espi.selection import ALWAYS
from espi.series import Span

TICK = timedelta(milliseconds=1)
NEVER = datetime(2000, 1, 1, tzinfo=UTC)


def now() -> datetime:
    moment = timezone.now()
    return moment.replace(microsecond=moment.microsecond // 1000 * 1000)


def tick() -> datetime:
    """The time of the current transaction's commit. Take no other lock after this one."""
    query = """
        INSERT INTO espi_clock AS clock (id, at) VALUES (1, %s)
        ON CONFLICT (id) DO UPDATE SET at = greatest(excluded.at, clock.at + %s) RETURNING at"""
    return sql.rows(query, now(), TICK)[0][0]


CLOCK_SQL = "(SELECT at FROM espi_clock WHERE id = 1)"


def horizon_after(clock: datetime | None) -> datetime:
    return (clock or NEVER) + TICK


def horizon() -> datetime:
    """The earliest time that a write not yet visible can have. Read it before the data that it vouches for."""
    return horizon_after(sql.rows(f"SELECT {CLOCK_SQL}")[0][0])


class Writing:
    """One revision in the making. A write that changes nothing makes none."""

    def __init__(self) -> None:
        self.began_at = now()
        self.changes: list[tuple[Any, ...]] = []
        self.made = False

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
        self.changes.append((usage_point_id, resource, *span, deleted_path, reading_type, agreement_id))

    def flush(self) -> None:
        if not self.changes:
            return
        revision_id, changes, self.changes = self.revision_id, self.changes, []
        columns = {"revision_id": "int8", "usage_point_id": "int8", "resource": "varchar", "start": "int8"}
        columns |= {"end": "int8", "deleted_path": "text", "reading_type": "jsonb", "agreement_id": "int8"}
        # Series share their ReadingType's content, so each is turned into JSON once.
        distinct = {id(change[5]): change[5] for change in changes}
        texts = {key: content and Jsonb(json.dumps(content), str) for key, content in distinct.items()}
        sql.copy("espi_change", columns, ((revision_id, *each[:5], texts[id(each[5])], each[6]) for each in changes))
        sql.rows(
            "UPDATE espi_usagepoint SET latest_revision_id = %s WHERE id = ANY(%s::bigint[])",
            revision_id,
            sql.integers({change[0] for change in changes}),
        )


@contextlib.contextmanager
def writing() -> Iterator[Writing]:
    """The transaction of every write to the store."""
    with transaction.atomic():
        write = Writing()
        yield write
        write.flush()
        if write.made:
            Revision.objects.filter(pk=write.revision_id).update(at=tick())
