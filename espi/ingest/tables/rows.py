"""The cells of a table as text, whatever saved it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, NamedTuple

from espi import sql
from espi.ingest import limits, sources
from espi.ingest.report import Refused
from espi.ingest.tables import workbooks
from espi.ingest.tables.columns import Grid, count_lines, split

Row = tuple[int, list[str]]
_SEPARATORS = (",", ";", "\t", "|")
ROWS_IN_A_BLOCK = 5000
# About 2 MB: enough rows that most cells repeat, and few enough to stay in the processor's cache.
BLOCKS_IN_A_BATCH = 32


def clean(cell: str) -> str:
    """A cell less its padding, and less what people add to keep a spreadsheet from dropping zeros."""
    cell = " ".join(re.sub("\x1b\\[[0-9;]*m|[\0-\x08\x0e-\x1f\ufeff\u200b]", "", cell).split())
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell[1:].removesuffix("'").strip() if cell.startswith("'") else cell


class Block:
    """Some rows of a table."""

    def __init__(self, rows: Sequence[Row] = (), separator: str = "") -> None:
        self.held = rows
        self.separator = separator

    def rows(self) -> Iterator[Row]:
        return iter(self.held)

    def columns(self, width: int) -> tuple[range, Grid] | None:
        """The lines and the columns, if they can be had faster than by rows."""
        return None


class TextBlock(Block):
    def __init__(self, text: str, line: int, separator: str, count: int | None = None) -> None:
        self.text = text
        self.line = line
        self.separator = separator
        self.count = count_lines(text) if count is None else count

    def rows(self) -> Iterator[Row]:
        lines = (line + "\n" for line in self.text.split("\n")[:-1])
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = self.line
        try:
            for row in reader:
                if len(row) > limits.COLUMNS:
                    raise Refused(f"a row has over {limits.COLUMNS:,} cells", line=line)
                if reader.line_num > line - self.line + 1 or (row and row[-1].endswith("\n")):
                    self.check_quotes(row, line, is_last=reader.line_num == self.count)
                yield line, row
                line = self.line + reader.line_num
        except csv.Error as error:
            raise Refused(f"the row cannot be read: {error}", line=line) from error

    def check_quotes(self, row: list[str], line: int, *, is_last: bool) -> None:
        """A quote that is never closed would swallow the rows after it."""
        swallowed = [text for cell in row for text in cell.split("\n")[1:]]
        is_open = is_last and row[-1].endswith("\n") and not self.text.endswith('\n"\n')
        if is_open or any(text.count(self.separator) >= max(len(row) - 1, 2) for text in swallowed):
            raise Refused("a quote is opened and not closed", line=line)

    def columns(self, width: int) -> tuple[range, Grid] | None:
        grid = split(self.text, self.separator, width, self.count, csv.field_size_limit())
        return None if grid is None else (range(self.line, self.line + self.count), grid)

    def split(self, ending: str, width: int) -> tuple[range, list[list[str]]] | None:
        """The columns as lists, of rows that all close with `ending`."""
        found = TextBlock(self.text.replace(ending, "\n"), self.line, self.separator).columns(width)
        return found and (found[0], [list(column) for column in found[1]])


class Batch(NamedTuple):
    """Blocks that follow each other, and all their rows as one block."""

    whole: Block
    parts: Sequence[Block]


def batches(blocks: Iterable[Block]) -> Iterator[Batch]:
    """Text is split faster in long blocks. The short ones are for where a long one holds more than data."""
    texts: list[TextBlock] = []
    for block in blocks:
        if isinstance(block, TextBlock):
            texts.append(block)
            if len(texts) < BLOCKS_IN_A_BATCH:
                continue
        if texts:
            yield _batch_of(texts)
            texts = []
        if not isinstance(block, TextBlock):
            yield Batch(block, [block])
    if texts:
        yield _batch_of(texts)


def _batch_of(blocks: list[TextBlock]) -> Batch:
    text = "".join(block.text for block in blocks)
    count = sum(block.count for block in blocks)
    return Batch(TextBlock(text, blocks[0].line, blocks[0].separator, count), blocks)


class _Score(NamedTuple):
    """Of the rows that a separator divides alike."""

    has_header: bool
    cells: int


def _separator(text: str) -> str:
    if declared := re.match(r'"?sep=(.)"?\n', text, re.I):
        return declared[1]
    lines = re.sub(r'"[^"]*"', "x", text[:65536]).split("\n")[:300]

    def score(separator: str) -> _Score:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        # Decimal commas make many rows alike too, but no header to go with them.
        headers = {line.count(separator) for line in lines if not re.search(rf"(^|[{separator}])\W*\d", line)}
        scores = (_Score(count in headers, rows * count) for count, rows in counts.items())
        return max(scores, default=_Score(has_header=False, cells=0))

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    fullest = max(scores, key=lambda separator: scores[separator].cells)
    return best if 4 * scores[best].cells > scores[fullest].cells else fullest


def _text_blocks(stream: IO[bytes]) -> Iterator[Block]:
    rest = separator = ""
    line = 1
    for text in sources.text_of(stream):
        text = rest + text
        separator = separator or _separator(text)
        cut = text.rfind("\n") + 1
        # A quoted cell may hold line ends, so a block ends only where the quotes are closed.
        if '"' in text and text.count('"', 0, cut) % 2 and len(text) < limits.LINE_BYTES:
            cut = 0
        if len(text) - cut > limits.LINE_BYTES:
            raise Refused(f"a line is longer than the limit of {limits.LINE_BYTES >> 20} MB", line=line)
        if cut:
            yield (block := TextBlock(text[:cut], line, separator))
            line += block.count
        rest = text[cut:]
    if rest:
        yield TextBlock(rest.removesuffix("\x1a") + "\n", line, separator)


def _with_every_value(rows: Iterator[Row]) -> Iterator[Row]:
    for line, row in rows:
        workbooks.require(row)
        yield line, row


def blocks(document: sources.Document, *, needs_every_cell: bool = True) -> Iterator[Block]:
    """The table from its start. In a workbook, each sheet's name comes first, as line 0.

    A caller that needs only some cells passes those to `workbooks.require` itself.
    """
    document.stream.seek(0)
    if document.kind != sources.WORKBOOK:
        return _text_blocks(document.stream)
    rows = workbooks.rows(document.stream)
    return map(Block, sql.batched(_with_every_value(rows) if needs_every_cell else rows, ROWS_IN_A_BLOCK))
