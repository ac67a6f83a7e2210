"""The cells of an xlsx workbook as text."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import IO, Any
from xml.etree.ElementTree import Element, ParseError, iterparse

from espi.ingest import limits, sources
from espi.ingest.report import Refused

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_FORMULA, _RESULT = f"{_MAIN}f", f"{_MAIN}v"
_LAST_ROW = 2**20
_ERROR = "e"
_UNCALCULATED = "is a formula with no stored result; open the workbook in a spreadsheet program, and save it again"


class Valueless(str):
    """A cell that stands for a value which the workbook does not hold. It matters only where the value is needed."""

    cause: str

    @classmethod
    def of(cls, text: str, cause: str) -> "Valueless":
        cell = cls(text)
        cell.cause = cause
        return cell


def require(cells: Iterable[str]) -> None:
    for cell in cells:
        if isinstance(cell, Valueless):
            raise Refused(cell.cause)


def cell_name(sheet: str, line: int, place: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"cell {get_column_letter(place + 1)}{line} of the sheet {sheet!r}"


def rows(stream: IO[bytes]) -> Iterator[tuple[int, list[str]]]:
    """Each sheet's name as line 0, and then its rows."""
    # Imported here because it takes longer than reading most files.
    import openpyxl

    try:
        with zipfile.ZipFile(stream) as archive:
            is_stale = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", archive.read("xl/workbook.xml")))
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            yield 0, [sheet.title]
            yield from _Sheet(sheet, asks_for_calculation=is_stale).rows()
    except (*sources.DAMAGE, ParseError, SyntaxError, LookupError, ValueError, TypeError, OSError) as error:
        raise Refused(f"the workbook cannot be read ({error})") from error


class _Sheet:
    """Drives openpyxl's parser itself: `iter_rows` shows no formula beside its result, and drops rows out of order."""

    def __init__(self, sheet: Any, *, asks_for_calculation: bool) -> None:
        from openpyxl.cell.read_only import ReadOnlyCell
        from openpyxl.worksheet._reader import WorkSheetParser

        self.sheet = sheet
        self.asks_for_calculation = asks_for_calculation
        self.cell_class = ReadOnlyCell
        self.parser_class = WorkSheetParser

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        book = self.sheet.parent
        with self.sheet._get_source() as source:
            parser: Any = self.parser_class(
                source,
                self.sheet._shared_strings,
                data_only=True,
                epoch=book.epoch,
                date_formats=book._date_formats,
                timedelta_formats=book._timedelta_formats,
            )
            parse_cell = parser.parse_cell
            parser.parse_cell = lambda element: (parse_cell(element), self.lacks_result(element))
            for line, cells in parser.parse():
                if not 0 < line <= _LAST_ROW:
                    raise Refused("a sheet has more rows than a workbook may")
                yield line, self.texts(line, cells)

    def texts(self, line: int, cells: list[tuple[dict[str, Any], bool]]) -> list[str]:
        row: list[str] = []
        for parsed, lacks_result in cells:
            if parsed["value"] is None and not lacks_result:
                continue
            place = parsed["column"] - 1
            if place >= limits.COLUMNS:
                raise Refused(f"{self.name(line, place)} lies beyond the limit of {limits.COLUMNS:,} columns")
            row += [""] * (place + 1 - len(row))
            if lacks_result:
                row[place] = Valueless.of("", f"{self.name(line, place)} {_UNCALCULATED}")
            elif parsed["data_type"] == _ERROR:
                cause = f"{self.name(line, place)} holds the error {parsed['value'][:20]}; mend it, or clear it"
                row[place] = Valueless.of(parsed["value"], cause)
            else:
                row[place] = _shown(self.cell_class(self.sheet, **parsed))
        return row

    def name(self, line: int, place: int) -> str:
        return cell_name(self.sheet.title, line, place)

    def lacks_result(self, cell: Element) -> bool:
        if cell.find(_FORMULA) is None or cell.get("t") == "inlineStr":
            return False
        result = cell.findtext(_RESULT)
        if result == "0":
            return self.has_only_placeholders
        is_empty_text = result == "" and cell.get("t") == "str"
        return not result and not is_empty_text

    @cached_property
    def has_only_placeholders(self) -> bool:
        """Some programs store 0 for every formula, and ask for the workbook to be calculated when it is opened."""
        if not self.asks_for_calculation:
            return False
        with self.sheet._get_source() as source:
            for _, element in iterparse(source):
                if element.find(_FORMULA) is not None and element.findtext(_RESULT) not in ("0", "", None):
                    return False
                if element.tag == f"{_MAIN}row":
                    element.clear()
        return True


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.date() == date(1900, 1, 1):
        # How a sheet holds 24:00.
        value = value - datetime.fromisoformat("1899-12-31")
    if isinstance(value, datetime):
        # A sheet holds a time as a fraction of a day, which is seldom exact.
        return str((value + timedelta(seconds=0.5)).replace(microsecond=0)).removesuffix(" 00:00:00")
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, int) and not cell.number_format.strip("0"):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, float):
        return f"{value:.15g}"
    return str(value)
