"""Lines of text as columns, by numpy: a night has a million rows, and only its distinct cells become Python objects."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy
from numpy.typing import NDArray

Array = NDArray[Any]
# Turns cells, given with their lines, into as many values.
Reader = Callable[[Sequence[Any], Sequence[int]], list[Any]]

_LINE_END = ord("\n")
_QUOTE = ord('"')
_SPACE = ord(" ")
# Cells are compared as words of eight bytes. A column of longer cells is left as plain text.
_WORD = 8
_LONGEST_CELL = 8 * _WORD
_KEEP_BYTES = numpy.array([2 ** (8 * count) - 1 for count in range(_WORD + 1)], numpy.uint64)
_SCATTER = numpy.uint64(0x9E3779B97F4A7C15)


class Coded(Sequence[Any]):
    """A column as its distinct cells, in the order in which they first come."""

    def __init__(self, distinct: list[Any], first_rows: Array, codes: Array) -> None:
        self.distinct = distinct
        self.first_rows = first_rows
        # For each row, the place of its cell among the distinct ones.
        self.codes = codes

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self.distinct[code] for code in self.codes[row].tolist()]
        return self.distinct[self.codes[row]]

    def __iter__(self) -> Iterator[Any]:
        return map(self.distinct.__getitem__, self.codes.tolist())


def distinct(column: Sequence[Any]) -> Sequence[Any]:
    return column.distinct if isinstance(column, Coded) else list(dict.fromkeys(column))


def together(columns: Sequence[Sequence[Any]]) -> Sequence[tuple[Any, ...]]:
    """One column, of each row's cells."""
    coded = [column for column in columns if isinstance(column, Coded)]
    if len(coded) < len(columns):
        return list(zip(*columns, strict=True))
    first_rows, codes = _grouped([column.codes.astype(numpy.uint64) for column in coded])
    cells = (map(column.distinct.__getitem__, column.codes[first_rows].tolist()) for column in coded)
    return Coded(list(zip(*cells, strict=True)), first_rows, codes)


def array(values: Sequence[Any]) -> Array:
    """Of machine integers where they all fit; of the objects themselves where one is None, a tuple or too large."""
    if isinstance(values, range):
        return numpy.arange(values.start, values.stop)
    try:
        return numpy.fromiter(values, numpy.int64, len(values))
    except (TypeError, ValueError, OverflowError):
        return numpy.fromiter(values, object, len(values))


def read(reader: Reader, column: Sequence[Any], lines: Sequence[int]) -> Array:
    """Each row's value. The reader meets the distinct cells in the file's order, so it refuses the same line."""
    if not isinstance(column, Coded):
        return array(reader(column, lines))
    first_lines = _Picked(lines, column.first_rows)
    return array(reader(column.distinct, first_lines)).take(column.codes)


class _Picked(Sequence[int]):
    """Some rows' lines, which are looked up only for a message."""

    def __init__(self, lines: Sequence[int], rows: Array) -> None:
        self.lines = lines
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, place: Any) -> Any:
        return self.lines[self.rows[place]]


def _grouped(words: list[Array]) -> tuple[Array, Array]:
    """Rows are alike where all their words are. Gives the first row of each kind, and each row's kind."""
    count = len(words[0])
    words = [word for word in words if (word != word[0]).any()]
    if not words:
        return numpy.zeros(1, numpy.intp), numpy.zeros(count, numpy.intp)
    rows = numpy.arange(count)
    bits = count.bit_length() + 2
    hashes = numpy.zeros(count, numpy.uint64)
    for word in words:
        hashes += word
        hashes ^= hashes >> numpy.uint64(29)
        hashes *= _SCATTER
    slots = (hashes >> numpy.uint64(64 - bits)).view(numpy.intp)
    table = numpy.empty(2**bits, numpy.int32)
    # Backwards, so that each slot is left with its first row.
    table[slots[::-1]] = rows[::-1]
    firsts = table.take(slots).astype(numpy.intp)
    # A hash only proposes. Rows that differ from their slot's first are told apart by their words.
    differs = numpy.zeros(count, bool)
    for word in words:
        differs |= word.take(firsts) != word
    if len(others := numpy.flatnonzero(differs)):
        seen: dict[tuple[int, ...], int] = {}
        keys = zip(*(word[others].tolist() for word in words), strict=True)
        firsts[others] = list(map(seen.setdefault, keys, others.tolist()))
    first_rows = numpy.flatnonzero(firsts == rows)
    kinds = numpy.empty(count, numpy.intp)
    kinds[first_rows] = rows[: len(first_rows)]
    return first_rows, kinds.take(firsts)


class Grid(Sequence[Sequence[str]]):
    """The columns of some lines, each made when it is first asked for."""

    def __init__(self, data: bytes, starts: Array, ends: Array) -> None:
        self.data = data
        # Where each cell lies in the data, by row and column.
        self.starts = starts
        self.ends = ends
        self.made: dict[int, Sequence[str]] = {}

    def __len__(self) -> int:
        return self.starts.shape[1]

    def __getitem__(self, place: Any) -> Any:
        if place not in self.made:
            self.made[place] = self.column(self.starts[:, place].copy(), self.ends[:, place])
        return self.made[place]

    def column(self, starts: Array, ends: Array) -> Sequence[str]:
        lengths = ends - starts
        shortest, longest = int(lengths.min()), int(lengths.max())
        if longest > _LONGEST_CELL:
            return self.texts(starts, ends)
        words = []
        for offset in range(0, longest or 1, _WORD):
            # The word that begins at each byte of the data.
            from_each_byte: Array = numpy.ndarray(len(self.data) - _LONGEST_CELL, "<u8", self.data, offset, (1,))
            word = from_each_byte[starts]
            if shortest < offset + _WORD:
                word &= _KEEP_BYTES.take((longest if shortest == longest else lengths) - offset, mode="clip")
            words.append(word)
        first_rows, codes = _grouped(words)
        return Coded(self.texts(starts[first_rows], ends[first_rows]), first_rows, codes)

    def texts(self, starts: Array, ends: Array) -> list[str]:
        """Copies the cells end to end with a line end after each, so that one step decodes them and one parts them."""
        sizes = ends - starts + 1
        stops = sizes.cumsum()
        places = numpy.arange(stops[-1]) + (starts - stops + sizes).repeat(sizes)
        joined = numpy.frombuffer(self.data, numpy.uint8).take(places)
        joined[stops - 1] = _LINE_END
        return joined[:-1].tobytes().decode().split("\n")


def split(text: str, separator: str, width: int, count: int, longest: int) -> Grid | None:
    """The cells of `count` lines, as `csv.reader` gives them.

    None unless each line has `width` cells of at most `longest` bytes, and quotes only enclose whole cells.
    """
    if "\0" in text or not separator.isascii() or separator in ' "':
        return None
    # Padded, so that the last cells can be read as whole words.
    data = (text + "\0" * _LONGEST_CELL).encode()
    octets = numpy.frombuffer(data, numpy.uint8)
    is_end = octets == ord(separator)
    is_end |= octets == _LINE_END
    ends = numpy.flatnonzero(is_end)
    if len(ends) != count * width or (octets.take(ends[width - 1 :: width]) != _LINE_END).any():
        return None
    line_lengths = numpy.diff(ends[width - 1 :: width], prepend=-1)
    if line_lengths.max() > longest or line_lengths.min() == 1:
        return None
    starts = numpy.empty_like(ends)
    starts[0] = 0
    numpy.add(ends[:-1], 1, out=starts[1:])
    if " " in text:
        padded = numpy.flatnonzero(octets.take(starts) == _SPACE)
        while len(padded):
            starts[padded] += 1
            padded = padded[octets.take(starts[padded]) == _SPACE]
    if '"' in text:
        is_quoted = (octets.take(starts) == _QUOTE) & (octets.take(ends - 1) == _QUOTE) & (ends - starts > 1)
        if 2 * numpy.count_nonzero(is_quoted) != numpy.count_nonzero(octets == _QUOTE):
            return None
        starts += is_quoted
        ends -= is_quoted
    return Grid(data, starts.reshape(count, width), ends.reshape(count, width))
