"""What the tables from a billing system share: the roster and the bills."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from espi.ingest import sources
from espi.ingest.tables import rows

ACCOUNT = r"(customer )?(account|acct)( ?(id|number|no|num|#))?|customer (id|number|no)"


class FilledRow(NamedTuple):
    line: int
    raw: list[str]
    cells: list[str]
    # Empty for a workbook, which leaves out the blank cells at a row's end.
    separator: str


def filled_rows(document: sources.Document) -> Iterator[FilledRow]:
    for block in rows.blocks(document):
        for line, row in block.rows():
            cells = [rows.clean(cell) for cell in row]
            if line and any(cells):
                yield FilledRow(line, row, cells, block.separator)


def check_not_rounded(role: str, cell: str) -> None:
    """For the number of an account or a meter. Raises ValueError."""
    if re.fullmatch(r"\d[.,]\d+e\+\d+|\d+\.0", cell, re.I):
        raise ValueError(f"a spreadsheet has rounded the {role} to the number {cell}; save that column as text")
