"""Finds the series of a table that need no look at their rows: a day or less of even readings, with plain values."""

import numpy

from espi.ingest import even, limits
from espi.ingest.spool import EvenRun, Spool
from espi.ingest.tables.columns import Array
from espi.ingest.tables.sorting import Rows
from espi.localtime import DAY, HOUR
from espi.series import LARGEST_VALUE

_COLUMNS = {"id", "line", "start", "duration", "value"}
_SHORTEST = 300
_LONGEST_DAY = DAY + HOUR
_UNFIT = -1


def runs(rows: Rows, spool: Spool, *, may_be_dials: bool) -> list[EvenRun | None]:
    """For each series of the sorted rows: its run in the spool, or None if its rows must be read one by one."""
    firsts = rows.firsts()
    found: list[EvenRun | None] = [None] * len(firsts)
    if rows.columns.keys() != _COLUMNS or rows.columns["line"].max() > numpy.iinfo(even.LINE).max:
        return found
    starts, lengths, values = (_integers(rows.columns[name]) for name in ("start", "duration", "value"))
    sizes = numpy.diff(firsts, append=rows.size)
    is_odd = numpy.zeros(rows.size, bool)
    is_odd[1:] = (lengths[1:] != lengths[:-1]) | (starts[1:] != starts[:-1] + lengths[:-1])
    is_odd[firsts] = False
    is_odd |= (values < 0) | (values > LARGEST_VALUE)
    starts = starts[firsts]
    steps = lengths[firsts]
    ends = starts + steps * sizes
    # As the quick way of `Periods.settle`. Local times lie beyond the latest.
    is_even = (steps >= _SHORTEST) & (steps <= HOUR) & (steps % 60 == 0) & (ends - starts <= _LONGEST_DAY)
    is_even &= (starts >= limits.EARLIEST) & (ends <= limits.LATEST)
    is_even &= ~numpy.logical_or.reduceat(is_odd, firsts)
    if may_be_dials:
        # A dial goes back at most once.
        falls = numpy.diff(values, prepend=0) < 0
        falls[firsts] = False
        is_even &= numpy.add.reduceat(falls, firsts, dtype=int) > 1
    if not is_even.any():
        return found
    kept = slice(None) if is_even.all() else is_even.repeat(sizes)
    made = spool.put_even(starts[is_even], ends[is_even], sizes[is_even], values[kept], rows.columns["line"][kept])
    for place, run in zip(numpy.flatnonzero(is_even).tolist(), made, strict=True):
        found[place] = run
    return found


def _integers(column: Array) -> Array:
    """With a negative number for each blank, and for all if one is too large."""
    if column.dtype == object:
        column = numpy.where(numpy.equal(column, None), _UNFIT, column)  # type: ignore[call-overload]
    try:
        return column.astype(numpy.int64, copy=False)
    except OverflowError:
        return numpy.full(len(column), _UNFIT)
