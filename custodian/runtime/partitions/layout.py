"""Which partitions the block table has, and which it should have.

Ours cover every day between them: the first has no start, and the last no end. A default partition would do that too,
but with one PostgreSQL must look into every partition to find a series' newest block.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from django.db import connection

from espi import sql

TABLE = "espi_intervalblock"
# These stand for MINVALUE and MAXVALUE. Like every day here, they count from 1970.
NO_START = -(2**31)
NO_END = 2**31
_DAYS_AHEAD = 90
_EPOCH = date(1970, 1, 1)

_CHILDREN = """
    SELECT c.relname::text, pg_get_expr(c.relpartbound, c.oid)
    FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid WHERE i.inhparent = to_regclass(%s) AND c.relispartition"""
_CONSTRAINTS = """
    SELECT quote_ident(conname), pg_get_constraintdef(oid) FROM pg_constraint
    WHERE conrelid = to_regclass(%s) AND contype IN ('c', 'f') AND conname !~ '^espi_blocks_.*_bound$'"""
_BOUNDS = re.compile(r"FOR VALUES FROM \('?(?P<start>[-\w]+)'?\) TO \('?(?P<end>[-\w]+)'?\)")


class Partition(NamedTuple):
    start: int
    # Exclusive.
    end: int
    name: str

    @classmethod
    def of(cls, start: int, end: int) -> "Partition":
        if start == NO_START:
            return cls(start, end, f"espi_blocks_before_{date_of(end):%Y%m%d}")
        if end == NO_END:
            return cls(start, end, f"espi_blocks_from_{date_of(start):%Y%m%d}")
        return cls(start, end, f"espi_blocks_{date_of(start):%Y%m%d}")

    @property
    def table(self) -> str:
        return connection.ops.quote_name(self.name)

    @property
    def bounds(self) -> str:
        start = "MINVALUE" if self.start == NO_START else self.start
        end = "MAXVALUE" if self.end == NO_END else self.end
        return f"FOR VALUES FROM ({start}) TO ({end})"

    @property
    def check_name(self) -> str:
        return f"{self.name}_bound"

    @property
    def check(self) -> str:
        """With this constraint on a table, PostgreSQL attaches it without reading its rows."""
        conditions = []
        if self.start != NO_START:
            conditions.append(f"day >= {self.start}")
        if self.end != NO_END:
            conditions.append(f"day < {self.end}")
        return f"CONSTRAINT {self.check_name} CHECK ({' AND '.join(conditions)})"


class Exchange(NamedTuple):
    """The new partitions take the days of the old ones."""

    old: Sequence[Partition]
    new: Sequence[Partition]


class Layout(NamedTuple):
    # In order of days.
    ranges: Sequence[Partition]
    # Only a table that was partitioned by hand has one.
    default: Partition | None = None

    @property
    def is_ours(self) -> bool:
        return not self.default and not any(self._gaps())

    def _gaps(self) -> Iterator[tuple[int, int]]:
        ends = [NO_START, *(each.end for each in self.ranges)]
        starts = [*(each.start for each in self.ranges), NO_END]
        return ((end, start) for end, start in zip(ends, starts, strict=True) if end < start)

    def after(self, exchange: Exchange) -> "Layout":
        kept = [each for each in self.ranges if each not in exchange.old]
        return Layout(sorted([*kept, *exchange.new]))

    def extension(self, today: int) -> Exchange | None:
        """What gives every day a partition, and the days ahead one for each quarter."""
        old = [self.default] if self.default else []
        new = [each for start, end in self._gaps() for each in _quarters(start, end, today)]
        if self.ranges and (last := self.ranges[-1]).end == NO_END:
            pieces = _quarters(last.start, last.end, today)
            if len(pieces) > 1:
                old.append(last)
                new += pieces
        return Exchange(old, new) if old or new else None

    def retirement(self, first_kept_day: int) -> Exchange | None:
        """What puts one small partition in the place of all that end by that day."""
        old = [each for each in self.ranges if each.end <= first_kept_day]
        if not old:
            return None
        new = [Partition.of(NO_START, old[-1].end)]
        return Exchange(old, new) if old != new else None


def key() -> str | None:
    """What the table is partitioned by, if it is."""
    return sql.value("SELECT pg_get_partkeydef(to_regclass(%s))", TABLE)


def read() -> Layout:
    ranges = []
    default = None
    for name, bounds in sql.rows(_CHILDREN, TABLE):
        if found := _BOUNDS.fullmatch(bounds):
            start = NO_START if found["start"] == "MINVALUE" else int(found["start"])
            end = NO_END if found["end"] == "MAXVALUE" else int(found["end"])
            ranges.append(Partition(start, end, name))
        else:
            default = Partition(NO_START, NO_END, name)
    return Layout(sorted(ranges), default)


def exists(table: str) -> bool:
    return sql.value("SELECT to_regclass(%s) IS NOT NULL", table)


def creating(table: str, *, partitioned: bool, like: str = TABLE) -> list[str]:
    """Statements that make a table with the block table's columns, indexes and constraints, but not its bound."""
    kind = "PARTITION BY RANGE (day)" if partitioned else ""
    constraints = sql.rows(_CONSTRAINTS, TABLE)
    return [
        f"CREATE TABLE {table} (LIKE {like} INCLUDING ALL EXCLUDING CONSTRAINTS) {kind}",
        *(f"ALTER TABLE {table} ADD CONSTRAINT {name} {definition}" for name, definition in constraints),
    ]


def attaching(partition: Partition) -> list[str]:
    """For a table that has its bound as a constraint."""
    return [
        f"ALTER TABLE {TABLE} ATTACH PARTITION {partition.table} {partition.bounds}",
        f"ALTER TABLE {partition.table} DROP CONSTRAINT {partition.check_name}",
    ]


def date_of(day: int) -> date:
    """A bound that was set by hand may lie outside the calendar."""
    return _EPOCH + timedelta(min(max(day, (date.min - _EPOCH).days), (date.max - _EPOCH).days))


def next_quarter(day: int) -> int:
    """The first day of the quarter after that day's."""
    now = date_of(day)
    years, month = divmod((now.month - 1) // 3 * 3 + 3, 12)
    return (date(now.year + years, month + 1, 1) - _EPOCH).days


def _quarters(start: int, end: int, today: int) -> list[Partition]:
    """Those days, cut at each quarter until far enough ahead."""
    cuts = []
    day = today if start == NO_START else start
    while day < today + _DAYS_AHEAD and (day := next_quarter(day)) < end:
        cuts.append(day)
    return [Partition.of(*bounds) for bounds in zip([start, *cuts], [*cuts, end], strict=True)]
