"""A table's first rows: what their cells look like, and how a refusal shows them."""

import contextlib
import re
from collections.abc import Sequence
from itertools import zip_longest

from espi.atom.content import plain
from espi.ingest.tables import numbers, times
from espi.ingest.tables.rows import clean

ROWS = 100
_COLUMNS_LISTED = 30
_VALUES_LISTED = 2
_LONGEST_SHOWN = 40


def column(rows: Sequence[Sequence[str]], place: int) -> list[str]:
    """Its cells that are not blank, cleaned and in lower case."""
    texts = (clean(row[place]).lower() for row in rows if place < len(row))
    return [text for text in texts if text not in numbers.BLANKS]


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d", text))


def is_date(text: str) -> bool:
    """A bare number may pass for a date, and may as well be an account's."""
    return not re.fullmatch(r"\d+([.,]\d+)?", text) and times.is_date(times.halves(text)[0])


def has_date_and_time(text: str) -> bool:
    for order in ("dmy", "mdy"):
        with contextlib.suppress(ValueError):
            moment = times.moment(text, order)
            return moment.has_date and moment.has_time
    return False


def table_in(rows: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    """The header, if there is one, and the rows below it. They are the commonest kind of row, by its cells."""
    if not rows:
        return [], []
    widths = [len(row) for row in rows]
    width = max(sorted(set(widths), reverse=True), key=widths.count)
    first = next((at for at, row in enumerate(rows) if len(row) == width and _is_data(row)), None)
    if first is None:
        first = widths.index(width) + 1
    header = rows[first - 1] if first and len(rows[first - 1]) > 1 else []
    return header, rows[first:]


def _is_data(row: list[str]) -> bool:
    texts = [text for place in range(len(row)) for text in column([row], place)]
    return any(map(is_date, texts)) and any(map(is_number, texts))


def listed(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The columns that hold anything, each with its number, its header and its first distinct values."""
    said = []
    for number, (name, *cells) in enumerate(zip_longest(header, *rows, fillvalue=""), start=1):
        values = [text[:_LONGEST_SHOWN] for text in dict.fromkeys(map(clean, cells)) if text]
        shown = f"{number} {clean(name)[:_LONGEST_SHOWN]!r}" if clean(name) else str(number)
        if values:
            said.append(f"{shown} ({' | '.join(values[:_VALUES_LISTED])})")
        elif clean(name) and not rows:
            said.append(shown)
    more = f", and {len(said) - _COLUMNS_LISTED} more" if len(said) > _COLUMNS_LISTED else ""
    return plain(f"The columns are {', '.join(said[:_COLUMNS_LISTED])}{more}") if said else ""
