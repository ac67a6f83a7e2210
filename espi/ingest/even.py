"""Even readings are of one length and follow each other, as a meter's day does on most nights.

Many such runs are summed and packed at once by numpy, and are then stored without a look at any one reading.
"""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy
from numpy.typing import NDArray

from espi.series import LARGEST_VALUE, SAME, WIDTHS, Readings, pack, pack_even

Array = NDArray[Any]
# A record is these, then the packed column of values, which begins with its code and base.
_SUMS = struct.Struct("<qqqqb")
_RECORD = numpy.dtype(
    [
        *((name, "<i8") for name in ("lines_offset", "total", "lowest", "highest")),
        ("tens", "i1"),
        ("code", "S1"),
        ("base", "<i8"),
    ]
)
_LIMITS = numpy.array([limit for limit, _ in WIDTHS[:-1]])
_CODES = [SAME, *(code for _, code in WIDTHS)]
LINE = numpy.dtype(numpy.uint32)


class Even(NamedTuple):
    """What storing needs to know of a run. Its values are at the power of ten `exponent`."""

    packed: bytes
    exponent: int
    total: int
    lowest: int
    highest: int
    # The largest power of ten at which every value is whole; None if all are zero.
    coarsest_exponent: int | None

    @classmethod
    def of(cls, readings: Readings) -> "Even | None":
        """None if they are not even, or are too large to pack."""
        lowest = min(readings.values)
        highest = max(readings.values)
        if not readings.is_regular() or max(highest, -lowest) > LARGEST_VALUE:
            return None
        coarsest = readings.coarsest_exponent()
        return cls(pack(readings), readings.exponent, sum(readings.values), lowest, highest, coarsest)

    @classmethod
    def of_record(cls, record: bytes, start: int, step: int, count: int, exponent: int) -> "Even":
        _, total, lowest, highest, tens = _SUMS.unpack_from(record)
        coarsest = exponent + tens if highest else None
        packed = pack_even(start, step, count, coarsest or 0) + record[_SUMS.size :]
        return cls(packed, exponent, total, lowest, highest, coarsest)


def lines_offset(record: bytes) -> int:
    return _SUMS.unpack_from(record)[0]


def records(values: Array, sizes: Array, lines_offset: int) -> Iterator[bytes]:
    """One for each run of the values, which are not negative. Their lines lie end to end from that offset."""
    firsts = sizes.cumsum() - sizes
    heads = numpy.empty(len(sizes), _RECORD)
    heads["lines_offset"] = lines_offset + LINE.itemsize * firsts
    heads["total"] = numpy.add.reduceat(values, firsts)
    heads["lowest"] = lowest = numpy.minimum.reduceat(values, firsts)
    heads["highest"] = highest = numpy.maximum.reduceat(values, firsts)
    heads["tens"] = tens = _common_tens(values, firsts, highest > 0)
    if tens.any():
        factors = 10**tens
        values = values // factors.repeat(sizes)
        lowest = lowest // factors
        highest = highest // factors
    # As `espi.series.pack` chooses: the narrowest code for the range, and a base only where it is needed.
    widths = _LIMITS.searchsorted(highest - lowest, "right")
    needs_base = (lowest == highest) | (_LIMITS.searchsorted(highest, "right") > widths)
    heads["base"] = bases = numpy.where(needs_base, lowest, 0)
    codes = numpy.where(lowest == highest, 0, widths + 1)
    heads["code"] = numpy.array(_CODES)[codes]
    offsets = values - bases.repeat(sizes) if bases.any() else values
    bodies = {code: offsets.astype(f"<{_CODES[code].decode()}") for code in set(codes.tolist()) - {0}}
    for head, code, first, size in zip(_each(heads), codes.tolist(), firsts.tolist(), sizes.tolist(), strict=True):
        yield head + bodies[code][first : first + size].tobytes() if code else head


def _each(heads: Array) -> list[bytes]:
    return heads.view(f"V{heads.itemsize}").tolist()


def _common_tens(values: Array, firsts: Array, has_digits: Array) -> Array:
    """How many zeros end all the values of each run."""
    tens = numpy.zeros(len(firsts), numpy.int64)
    while True:
        tenths = values // 10
        has_digits = has_digits & numpy.logical_and.reduceat(tenths * 10 == values, firsts)
        if not has_digits.any():
            return tens
        tens += has_digits
        values = tenths
