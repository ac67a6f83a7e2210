"""Text with a record on each line, whose first field names its kind. CMEP and NEM12 are written so."""

import csv
import re
from collections.abc import Iterator

from espi.ingest import limits, sources
from espi.ingest.report import Refused, Report
from espi.ingest.tables.rows import clean

# Both formats have commas. The others are what a spreadsheet saves them with.
_BETWEEN = "[\"' ]*[,;\t|][\"' ]*"
_END_OF_FILE = "\x1a"


def opening(*fields: str) -> re.Pattern[str]:
    """Finds a line that begins with fields of these patterns."""
    return re.compile(rf"^[\"' \ufeff]*{_BETWEEN.join(fields)}(?![^\"' ,;\t|\n])", re.I | re.M)


def head_of(document: sources.Document) -> str:
    document.stream.seek(0)
    head = next(sources.text_of(document.stream))
    document.stream.seek(0)
    return head


def _lines(document: sources.Document) -> Iterator[str]:
    rest = ""
    count = 0
    for text in sources.text_of(document.stream):
        *lines, rest = (rest + text).split("\n")
        yield from lines
        count += len(lines)
        if len(rest) > limits.LINE_BYTES:
            raise Refused(f"a line is longer than the limit of {limits.LINE_BYTES >> 20} MB", line=count + 1)
    yield rest.removesuffix(_END_OF_FILE)


def read(document: sources.Document, first: re.Pattern[str], report: Report) -> Iterator[tuple[int, list[str]]]:
    """Each record's line and fields, from the line that `first` finds. Only the kind is cleaned, and in upper case."""
    separator = ""
    for line, text in enumerate(_lines(document), start=1):
        if not separator and not first.match(text):
            _pass_over(text, line, report)
            continue
        separator = separator or next((each for each in text if each in ",;\t|"), ",")
        fields = _fields(text, separator, line)
        fields[0] = fields[0] if fields[0].isalnum() else clean(fields[0])
        fields[0] = fields[0].upper()
        if fields[0] or any(map(clean, fields)):
            yield line, fields


def _pass_over(text: str, line: int, report: Report) -> None:
    if len(re.findall(r"[,;\t|]\W*\d", text)) > 8:
        raise Refused("the line looks like the rest of a record, so the file's beginning is missing", line=line)
    if re.search(r"\w", text):
        report.warn("lines above the first record were left out", line)


def _fields(text: str, separator: str, line: int) -> list[str]:
    if separator == ";":
        # Spreadsheets that save semicolons also write decimal commas.
        text = text.replace(",", ".")
    if '"' not in text:
        return text.split(separator)
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise Refused(f"the record cannot be read: {error}", line=line) from error


def reference(field: str, line: int) -> str:
    """A meter's number, unless a spreadsheet has spoilt it."""
    if field.isalnum():
        return field
    if re.fullmatch(r"\d[.,]\d+e\+\d+", text := clean(field), re.I):
        raise Refused(f"a spreadsheet has rounded the meter to {text}; import the file as it was sent", line=line)
    return text
