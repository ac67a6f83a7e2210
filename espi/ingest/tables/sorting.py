"""Sorts a table's rows by series. Those that do not fit in memory wait in the spool."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy

from espi.ingest.spool import Place, Spool
from espi.ingest.tables import columns
from espi.ingest.tables.columns import Array

# Rows are set aside and handed over for so many series at a time, whose night stays in the processor's cache.
_SERIES_IN_A_GROUP = 256


class Rows(NamedTuple):
    """Columns of one length: `id` numbers each row's series, and each `value` is to be scaled by the exponent."""

    columns: dict[str, Array]
    exponent: int

    @property
    def size(self) -> int:
        return len(self.columns["id"])

    def firsts(self) -> Array:
        """Where each series starts, once they are sorted."""
        return _firsts(self.columns["id"])

    def as_lists(self, first: int, last: int) -> dict[str, Any]:
        return {name: column[first:last].tolist() for name, column in self.columns.items() if name != "id"}

    def pick(self, places: Array | slice) -> "Rows":
        return Rows({name: column[places] for name, column in self.columns.items()}, self.exponent)

    def scaled(self, exponent: int) -> "Rows":
        if exponent == self.exponent:
            return self
        factor = 10 ** (self.exponent - exponent)
        # As Python's integers, which cannot overflow.
        values = [value and value * factor for value in self.columns["value"].tolist()]
        return Rows(self.columns | {"value": columns.array(values)}, exponent)


class Sorter:
    def __init__(self, spool: Spool) -> None:
        self.spool = spool
        self.held: list[Rows] = []
        self.set_aside: dict[int, list[Place]] = defaultdict(list)

    def __len__(self) -> int:
        """The rows in memory."""
        return sum(rows.size for rows in self.held)

    def add(self, rows: Rows) -> None:
        self.held.append(rows)

    def make_room(self) -> None:
        for group, rows in self.held_by_group():
            narrow = {name: _narrowed(column) for name, column in rows.columns.items()}
            self.set_aside[group].append(self.spool.keep(Rows(narrow, rows.exponent)))

    def held_by_group(self) -> Iterator[tuple[int, Rows]]:
        if not self.held:
            return
        rows = _joined(self.held, self.held[-1].exponent)
        self.held = []
        order = _order_of(rows)
        ids = rows.columns["id"] if order is None else rows.columns["id"][order]
        groups = ids // _SERIES_IN_A_GROUP
        for first, last in pairwise([*_firsts(groups).tolist(), len(groups)]):
            yield int(groups[first]), rows.pick(slice(first, last) if order is None else order[first:last])

    def drain(self, exponent: int, most: int) -> Iterator[Rows]:
        """Some series at a time, each with its rows in the order of the file. Much over `most` rows come in pieces."""
        if not self.set_aside:
            for _, rows in self.held_by_group():
                yield rows.scaled(exponent)
            return
        self.make_room()
        for group in sorted(self.set_aside):
            for parts in _in_batches(map(self.spool.fetch, self.set_aside.pop(group)), most):
                rows = _joined(parts, exponent)
                order = _order_of(rows)
                yield rows if order is None else rows.pick(order)


def _in_batches(parts: Iterable[Rows], most: int) -> Iterator[list[Rows]]:
    batch = []
    size = 0
    for part in parts:
        batch.append(part)
        size += part.size
        if size >= most:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


def _narrowed(column: Array) -> Array:
    """In fewer bytes, where that loses nothing. Never as uint64, which numpy joins with int64 as floats."""
    if column.dtype == object or column.min() < 0 or column.max() >= 2**32:
        return column
    return column.astype(numpy.min_scalar_type(column.max()))


def _joined(parts: list[Rows], exponent: int) -> Rows:
    parts = [part.scaled(exponent) for part in parts]
    if len(parts) == 1:
        return parts[0]
    names = parts[0].columns
    return Rows({name: numpy.concatenate([part.columns[name] for part in parts]) for name in names}, exponent)


def _order_of(rows: Rows) -> Array | None:
    """None where they are in order already."""
    ids = rows.columns["id"]
    return _narrowed(ids).argsort(kind="stable") if (ids[1:] < ids[:-1]).any() else None


def _firsts(numbers: Array) -> Array:
    """Where each run of equal numbers starts."""
    return numpy.concatenate([[0], numpy.flatnonzero(numbers[1:] != numbers[:-1]) + 1])
