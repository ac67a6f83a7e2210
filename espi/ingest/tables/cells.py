"""Columns of text as columns of numbers. Each distinct cell is read once."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from espi import codes, localtime
from espi.ingest import limits
from espi.ingest.report import Refused
from espi.ingest.tables import numbers, times
from espi.ingest.tables.rows import clean
from espi.ingest.tables.words import currency_in, has, is_estimated, words
from espi.localtime import DAY

# Added to a time that still needs a zone.
LOCAL = 2**50
# Added to an end that still needs the date of its start.
NO_DATE = 2**52
# Added to twice the midnight of a day, plus the seconds that the number of an hour or a period counts from it.
NUMBERED = 2**53
# In place of a quality: the row is a gap, whatever its value says.
MISSING = (-1,)
ESTIMATED = (codes.Quality.ESTIMATED.value,)
_QUALITIES = dict.fromkeys(("a", "act", "actual", "valid", "read", "good", "ok", "measured"), codes.Quality.VALID)
_QUALITIES |= {"raw": codes.Quality.RAW, "validated": codes.Quality.VALIDATED}
_CURRENCY_NUMBERS = {str(number): code for code, number in codes.CURRENCIES.items()}
_YES = ("y", "yes", "true", "1", "x", "t")
_NO = ("n", "no", "false", "0", "f")
_REMEMBERED = 200_000


@dataclass(frozen=True)
class Spelling:
    """What only the whole file, or the operator, can tell. Empty while it is not known."""

    order: str = ""
    mark: str = ""
    # Where the times are numbers of hours or periods: the seconds of each.
    step: int = 0


class Memo(dict[Any, Any]):
    def __init__(self, read: Callable[[Any], Any], what: str) -> None:
        self.read = read
        self.what = what

    def __missing__(self, cell: Any) -> Any:
        self[cell] = value = self.read(cell)
        return value

    def column(self, cells: Sequence[Hashable], lines: Sequence[int]) -> list[Any]:
        if len(self) > _REMEMBERED:
            self.clear()
        try:
            if cells[0] == cells[-1] == cells[len(cells) // 2] and cells.count(cells[0]) == len(cells):
                return [self[cells[0]]] * len(cells)
            return list(map(self.__getitem__, cells))
        except ValueError as error:
            cell, line = next(pair for pair in zip(cells, lines, strict=True) if pair[0] not in self)
            shown = clean(cell if isinstance(cell, str) else " ".join(cell))[:60]  # type: ignore[arg-type]
            is_ours = isinstance(error, Unreadable)
            raise Refused(str(error) if is_ours else f"{shown!r} is not {self.what}", line=line) from error


class Unreadable(ValueError):
    """With a message for the operator."""


def joined(cell: str | tuple[str, ...]) -> str:
    """A date and a time from one column or two, as one lower-case text."""
    if isinstance(cell, str):
        return clean(cell).lower()
    date, *rest = (clean(part).lower() for part in cell)
    clock = " ".join(rest)
    if re.fullmatch(r"[2-7]\d{4}", date):
        date = localtime.rfc3339(times.moment(date, "").clock)[:10]
    if re.fullmatch(r"0[.,]\d{2,}", clock) and clock[2:] not in ("15", "30", "45"):
        # A spreadsheet's fraction of a day.
        clock = localtime.rfc3339(round(float(clock.replace(",", ".")) * DAY))[11:19]
    if len(clock) > 8 and re.match(r"\d{1,4}[-/]\w+[-/]\d", clock):
        return clock
    clock = f"{clock.zfill(4)[:2]}:{clock[-2:]}" if re.fullmatch(r"\d{3,4}", clock) else clock
    return f"{re.sub(r'[t ]0?0:00(:00)?$| 12:00(:00)? am$', '', date)} {clock}".strip()


def number_beside_date(cell: str | tuple[str, ...]) -> int | None:
    """Of an hour or a period, where that is all that a row gives for its time of day."""
    if isinstance(cell, str) or len(cell) != 2:
        return None
    found = re.fullmatch(r"(\d{1,3})(?:[.,]0)?", clean(cell[1]), re.A)
    return int(found[1]) if found else None


class Times:
    """Reads one column of times, or a date column and a time column."""

    def __init__(self, spelling: Spelling, *, is_end: bool) -> None:
        self.spelling = spelling
        self.is_end = is_end
        self.has_ranges = self.has_times = False
        self.firsts = Memo(lambda cell: self.read(cell, 0), "a date and time")
        self.lasts = Memo(lambda cell: self.read(cell, 1), "a range of time")

    def read(self, cell: str | tuple[str, ...], half: int) -> int:
        if self.spelling.step and (number := number_beside_date(cell)) is not None:
            midnight = (self.read((cell[0], "00:00"), 0) - LOCAL) // DAY * DAY
            return NUMBERED + 2 * midnight + number * self.spelling.step
        halves = times.halves(joined(cell))
        if half >= len(halves):
            raise ValueError
        moment = times.moment(halves[half], self.spelling.order)
        self.has_ranges |= len(halves) > 1
        self.has_times |= moment.has_time
        if not (self.is_end or half) and re.search(r" 24(:00)*$", halves[0]):
            raise Unreadable("a start at hour 24 suggests that the times are ends; use --times end")
        if not moment.has_date:
            if not (self.is_end or half):
                raise ValueError
            return NO_DATE + moment.clock
        if not limits.EARLIEST <= moment.clock <= limits.LATEST:
            raise Unreadable("a time is not between the years 1970 and 2200")
        return LOCAL + moment.clock if moment.offset is None else moment.clock - moment.offset


class Numbers:
    """Reads a column of numbers, all at the finest scale met so far."""

    def __init__(self, spelling: Spelling, separator: str) -> None:
        self.mark = spelling.mark
        self.separator = separator
        self.exponent = 0
        self.units: set[str] = set()
        self.has_blanks = self.has_negatives = False
        self.memo = Memo(self.read, "a number")

    def read(self, cell: str) -> int | None:
        text, unit = numbers.without_unit(clean(cell).lower())
        if not self.mark and self.separator == ";" and "." in text:
            raise numbers.NeedsMark
        # A workbook's numbers have a point, even where its text has decimal commas.
        found = numbers.number(text, "point" if not self.separator and "," not in text else self.mark)
        if found is None:
            self.has_blanks = True
            return None
        digits, exponent = found
        self.has_negatives |= digits < 0
        self.units.add(unit)
        if abs(exponent) > limits.EXPONENT:
            raise ValueError
        self.exponent = min(self.exponent, exponent)
        return digits * 10 ** (exponent - self.exponent)

    def column(self, cells: Sequence[str], lines: Sequence[int]) -> list[Any]:
        if quick := self.fixed_point(cells):
            return quick
        before = self.exponent
        values = self.memo.column(cells, lines)
        if self.exponent != before:
            self.memo.clear()
            return self.memo.column(cells, lines)
        return values

    def fixed_point(self, cells: Sequence[str]) -> list[int] | None:
        """The quick way for a column of so many decimals that few cells repeat."""
        places = -self.exponent
        if places < 4 or self.mark == "comma":
            return None
        text = " ".join(cells)
        if not re.fullmatch(rf"(?:-?\d{{1,9}}+\.\d{{{places}}} )++", text + " ", re.A):
            return None
        self.has_negatives |= "-" in text
        values = list(map(int, text.replace(".", "").split()))
        return values if len(values) == len(cells) else None


class Amounts(Numbers):
    """Reads a column of money, and notes the currencies that its cells name."""

    def __init__(self, spelling: Spelling, separator: str) -> None:
        super().__init__(spelling, separator)
        self.currencies: set[str] = set()

    def read(self, cell: str) -> int | None:
        is_bare = cell[:1].isdigit() and cell[-1:].isdigit()
        if not is_bare and (currency := currency_in(words(cell))):
            self.currencies.add(currency)
        return super().read(cell)


def currency(cell: str) -> str | None:
    text = words(cell)
    # Text in a foreign code page can hold a pound sign by chance, and pence are not whole units.
    is_plain = re.sub("[€£]", "", text).isascii() and text != "pence"
    found = _CURRENCY_NUMBERS.get(text.lstrip("0")) or (currency_in(text) if is_plain else None)
    if not found and text != "$" and clean(cell).lower() not in numbers.BLANKS:
        cause = f"the currency {clean(cell)[:20]!r} is not one of {', '.join(codes.CURRENCIES)}"
        raise Unreadable(f"{cause}; remove that column to store the amounts with none")
    return found


def quality(header: str, unknown: Callable[[str], None]) -> Memo:
    is_flag = has("estimated?", header) and not has("actual", header)

    def read(cell: str) -> tuple[int, ...] | None:
        text = words(cell)
        if is_flag and text in _YES + _NO:
            return ESTIMATED if text in _YES else None
        if re.fullmatch(r"\d{1,3}( \d{1,3})*", text, re.A):
            return tuple(map(int, text.split()))
        if text in ("missing", "no data", "no read", "gap"):
            return MISSING
        if is_estimated(text):
            return ESTIMATED
        if text in _QUALITIES:
            return (_QUALITIES[text].value,)
        if text:
            unknown(text)
        return None

    return Memo(read, "a quality")


def lengths(header: str) -> Memo:
    """Seconds; or, negated, a bare number whose unit the spacing of the rows must tell."""
    unit = next(filter(None, map(times.length_unit, header.split())), None)

    def read(cell: str) -> int | None:
        if (text := clean(cell).lower()) in numbers.BLANKS:
            return None
        if unit and re.fullmatch(r"\d{0,3}[.,]\d{1,4}", text, re.A):
            return round(float(text.replace(",", ".")) * unit)
        length, has_unit = times.length(text)
        if not length:
            raise Unreadable(
                "a reading lasts 0 seconds; for a dial's readings use --columns register=NAME and no duration"
            )
        if has_unit:
            return length
        if unit:
            return length * unit
        return -length if length < 300 or length == DAY // 60 else length

    return Memo(read, "a length of time")
