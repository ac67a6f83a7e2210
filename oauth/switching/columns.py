"""The table's columns, and the cells beneath them."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from espi.ingest import sources
from espi.ingest.report import Refused
from espi.ingest.tables import accounts, layout
from espi.ingest.tables.sections import TITLE_ROWS
from espi.ingest.tables.words import has, words
from oauth.switching.report import Report

# In the order in which they are exported.
USUAL = (
    *("client_id", "client_name", "client_secret", "redirect_uri", "account", "meter", "scope", "granted", "expires"),
    *("subscription_id", "refresh_token", "notify_uri", "client_secret_sha256", "refresh_token_sha256"),
)
# For limits that the usual columns cannot state.
NARROWING = ("data_from", "data_until", "tenancy")
_SECRET = ("client_secret", "refresh_token")
_OPTIONAL = (*_SECRET, "notify_uri", "client_secret_sha256", "refresh_token_sha256")
_REQUIRED = tuple(name for name in USUAL if name not in _OPTIONAL)
_PATTERNS = {name: name.replace("_", " ?") for name in (*USUAL, *NARROWING)} | {
    "account": accounts.ACCOUNT,
    "meter": layout.METER,
    "granted": r"granted( (at|on|date))?",
    "expires": r"expires( (at|on))?|expiry( date)?",
    "redirect_uri": r"redirect ?ur[il]s?",
    "notify_uri": r"notify ?ur[il]",
    "client_secret_sha256": r"client ?secret ?sha ?256",
    "refresh_token_sha256": r"refresh ?token ?sha ?256",
}
_MAY_END_A_CONSENT = "status|state|revoked?|revocation|(in)?active|ended|cancell?ed|deleted|withdrawn|suspended"
# What databases write for nothing. Taken at its word, it would be a secret that anyone could guess.
_BLANKS = frozenset({"", "-", "null", "none", "nan", "n/a", "#n/a", "\\n"})
_MASKED = re.compile(r"[*•]+|\W?redacted\W?", re.I)


class Record(NamedTuple):
    line: int
    # By column, without the blank ones.
    cells: dict[str, str]


def _places(header: accounts.FilledRow) -> dict[str, int]:
    found: dict[str, int] = {}
    for place, cell in enumerate(header.cells):
        said = words(cell)
        for name, pattern in _PATTERNS.items():
            if re.fullmatch(pattern, said) and found.setdefault(name, place) != place:
                raise Refused(f"two columns could be the {name}; rename one", line=header.line)
    return found


def _find_header(remaining: Iterator[accounts.FilledRow], report: Report) -> tuple[list[str], dict[str, int]]:
    for row in islice(remaining, TITLE_ROWS + 1):
        places = _places(row)
        if "client_id" not in places or len(places) < 3:
            continue
        if missing := [name for name in _REQUIRED if name not in places]:
            raise Refused(f"the header lacks {', '.join(missing)}", line=row.line)
        # Named by number, since a row with its secrets may have run into the header.
        unused = [place for place, cell in enumerate(row.cells) if cell and place not in places.values()]
        for place in unused:
            if has(_MAY_END_A_CONSENT, words(row.cells[place])):
                cause = f"column {place + 1} may say that a consent has ended, and is not read"
                raise Refused(f"{cause}; take out the rows that have ended, and then that column", line=row.line)
        if unused:
            numbers = ", ".join(str(place + 1) for place in unused)
            report.warn(f"the columns of these numbers have unknown names, and were left out: {numbers}", row.line)
        return row.cells, places
    # The rows are not quoted, as they are for other tables: they hold secrets.
    raise Refused(f"no row is a header that names {', '.join(_REQUIRED)}")


def _exact(cell: str) -> str:
    """A secret keeps its quotes and inner spaces, which other cells lose."""
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return "" if _MASKED.fullmatch(cell) else cell


def _filled_rows(document: sources.Document) -> Iterator[accounts.FilledRow]:
    try:
        yield from accounts.filled_rows(document)
    except Refused as refusal:
        # A library's own words, in brackets, may quote a cell.
        raise Refused(refusal.cause.partition(" (")[0], line=refusal.line) from None


def records(document: sources.Document, report: Report) -> Iterator[Record]:
    remaining = _filled_rows(document)
    header, places = _find_header(remaining, report)
    needed = 1 + max(place for name, place in places.items() if name not in _OPTIONAL)
    for line, raw, cells, separator in remaining:
        if cells == header:
            continue
        if any(cells[len(header) :]) or (separator and len(cells) < needed):
            report.refuse(f"the row has {len(cells)} cells, and the header {len(header)}", line)
            continue
        said = {
            name: _exact(raw[place]) if name in _SECRET else cells[place]
            for name, place in places.items()
            if place < len(cells)
        }
        yield Record(line, {name: cell for name, cell in said.items() if cell.lower() not in _BLANKS})
