"""Lines of text as columns, by numpy: a night has a million rows, and only its distinct cells become Python objects."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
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
_MANY_CELLS = 2000
_REMEMBERED = 200_000
_SCATTER = numpy.uint64(0x9E3779B97F4A7C15)


class Coded(Sequence[Any]):
    """A column as its distinct cells, in the order in which they first come."""

    def __init__(
        self, first_rows: Array, codes: Array, cells_at: Callable[[Array], list[Any]], words: list[Array]
    ) -> None:
        self.first_rows = first_rows
        # For each row, the place of its cell among the distinct ones.
        self.codes = codes
        self.cells_at = cells_at
        # For each row, numbers that are the same for the same cell in any block. Empty if there are none.
        self.words = words

    @cached_property
    def distinct(self) -> list[Any]:
        return self.cells_at(self.first_rows)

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

    def cells_at(rows: Array) -> list[Any]:
        cells = (map(column.distinct.__getitem__, column.codes[rows].tolist()) for column in coded)
        return list(zip(*cells, strict=True))

    return Coded(first_rows, codes, cells_at, words=[])


def array(values: Sequence[Any]) -> Array:
    """Of machine integers where they all fit; of the objects themselves where one is None, a tuple or too large."""
    if isinstance(values, range):
        return numpy.arange(values.start, values.stop, dtype=numpy.int32 if values.stop < 2**31 else numpy.int64)
    for kind in (numpy.int32, numpy.int64):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return numpy.fromiter(values, kind, len(values))
    return numpy.fromiter(values, object, len(values))


def count_lines(text: str) -> int:
    """Several times quicker than `str.count`."""
    return int(numpy.count_nonzero(numpy.frombuffer(text.encode(errors="replace"), numpy.uint8) == _LINE_END))


def read(reader: Reader, column: Sequence[Any], lines: Sequence[int]) -> Array:
    """Each row's value. The reader meets the distinct cells in the file's order, so it refuses the same line."""
    if not isinstance(column, Coded):
        return array(reader(column, lines))
    first_lines = _Picked(lines, column.first_rows)
    return array(reader(column.distinct, first_lines)).take(column.codes)


class Recurring:
    """Reads a column whose many cells come again in each block, as the meters do in order of time.

    Those that it has met are found by their bytes. The reader must always give a cell the same integer.
    """

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.words: list[Array] = []
        self.values: Array = numpy.empty(0, numpy.int32)

    def read(self, column: Sequence[Any], lines: Sequence[int]) -> Array:
        if not (isinstance(column, Coded) and column.words and len(column.first_rows) >= _MANY_CELLS):
            return read(self.reader, column, lines)
        if len(self.words) != len(column.words) or len(self.values) > _REMEMBERED:
            self.words = [word[:0] for word in column.words]
            self.values = self.values[:0]
        known = len(self.values)
        pairs = zip(self.words, column.words, strict=True)
        both = [numpy.concatenate([old, new[column.first_rows]]) for old, new in pairs]
        firsts, kinds = _grouped(both)
        if len(firsts) > known:
            new_rows = column.first_rows[firsts[known:] - known]
            values = self.reader(column.cells_at(new_rows), _Picked(lines, new_rows))
            self.values = numpy.concatenate([self.values, array(values)])
            self.words = [word[firsts] for word in both]
        return self.values.take(kinds[known:]).take(column.codes)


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
    bits = count.bit_length() + 1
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

    def __init__(self, data: bytes, ends: Array, *, has_spaces: bool, has_quotes: bool) -> None:
        self.data = data
        self.octets = numpy.frombuffer(data, numpy.uint8)
        # By row and column: where the separator or the line end after each cell lies.
        self.ends = ends
        self.has_spaces = has_spaces
        self.has_quotes = has_quotes
        self.made: dict[int, Sequence[str]] = {}

    def __len__(self) -> int:
        return self.ends.shape[1]

    def __getitem__(self, place: Any) -> Any:
        if place not in self.made:
            starts, ends = self.bounds(range(len(self))[place])
            if self.has_quotes:
                is_quoted = self.octets.take(starts) == _QUOTE
                starts, ends = starts + is_quoted, ends - is_quoted
            self.made[place] = self.column(starts, ends)
        return self.made[place]

    def bounds(self, place: int) -> tuple[Array, Array]:
        """Where a column's cells start and end, less the spaces before them."""
        starts = self.ends[:, place - 1] + 1
        if not place:
            starts = numpy.concatenate([[0], starts[:-1]])
        if self.has_spaces:
            padded = numpy.flatnonzero(self.octets.take(starts) == _SPACE)
            while len(padded):
                starts[padded] += 1
                padded = padded[self.octets.take(starts[padded]) == _SPACE]
        return starts, self.ends[:, place]

    def quotes_enclose_cells(self) -> bool:
        """Whether every quote is the first or the last of a cell that has both."""
        enclosed = 0
        for place in range(len(self)):
            starts, ends = self.bounds(place)
            has_both = (self.octets.take(starts) == _QUOTE) & (self.octets.take(ends - 1) == _QUOTE)
            enclosed += int(numpy.count_nonzero(has_both & (ends - starts > 1)))
        return 2 * enclosed == int(numpy.count_nonzero(self.octets == _QUOTE))

    def column(self, starts: Array, ends: Array) -> Sequence[str]:
        lengths = ends - starts
        shortest, longest = int(lengths.min()), int(lengths.max())
        if longest > _LONGEST_CELL:
            return _texts(self.octets, starts, ends, numpy.arange(len(starts)))
        words = []
        for offset in range(0, longest or 1, _WORD):
            # The word that begins at each byte of the data.
            from_each_byte: Array = numpy.ndarray(len(self.data) - _LONGEST_CELL, "<u8", self.data, offset, (1,))
            word = from_each_byte[starts]
            if shortest < offset + _WORD:
                word &= _KEEP_BYTES.take((longest if shortest == longest else lengths) - offset, mode="clip")
            words.append(word)
        first_rows, codes = _grouped(words)
        return Coded(first_rows, codes, partial(_texts, self.octets, starts, ends), words)


def _texts(octets: Array, starts: Array, ends: Array, rows: Array) -> list[str]:
    """Copies those rows' cells end to end, each with a line end, so that one step decodes them and one parts them."""
    sizes = ends[rows] - starts[rows] + 1
    stops = sizes.cumsum()
    joined = octets.take(numpy.arange(stops[-1]) + (starts[rows] - stops + sizes).repeat(sizes))
    joined[stops - 1] = _LINE_END
    return joined[:-1].tobytes().decode().split("\n")


def split(text: str, separator: str, width: int, count: int, longest: int) -> Grid | None:
    """The cells of `count` lines, as `csv.reader` gives them.

    None unless each line has `width` cells of at most `longest` bytes, and quotes only enclose whole cells.
    """
    if "\0" in text or not separator.isascii() or separator in ' "':
        return None
    # Padded, so that the last cells can be read as whole words.
    data = text.encode() + bytes(_LONGEST_CELL)
    octets = numpy.frombuffer(data, numpy.uint8)
    is_end = octets == ord(separator)
    is_end |= octets == _LINE_END
    ends = numpy.flatnonzero(is_end)
    if len(ends) != count * width or (octets.take(ends[width - 1 :: width]) != _LINE_END).any():
        return None
    line_lengths = numpy.diff(ends[width - 1 :: width], prepend=-1)
    if line_lengths.max() > longest or line_lengths.min() == 1:
        return None
    grid = Grid(data, ends.reshape(count, width), has_spaces=" " in text, has_quotes='"' in text)
    return None if grid.has_quotes and not grid.quotes_enclose_cells() else grid
