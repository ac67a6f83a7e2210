"""The rows of a table of bills: which column holds what, and what each cell says."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from espi import codes, quantities
from espi.atom.content import plain
from espi.ingest import limits, sources
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.tables import accounts, cells, layout, numbers, samples, times
from espi.ingest.tables.readings import date_order
from espi.ingest.tables.sections import TITLE_ROWS
from espi.ingest.tables.times import Moment
from espi.ingest.tables.words import SCALED, currency_in, has, named_columns, unit_in, words
from espi.localtime import DAY
from espi.series import LARGEST_VALUE

_OF = r"((bill|billing|service|invoice|statement|read) )?(period )?"
_DATE = r"( (date|dt|time|on|at))?( (in|ex)clusive| local)?"
_MONEY = r"(amount|amt|total|cost|charges?)"
_IN_CURRENCY = rf"( in)?( ({'|'.join(codes.CURRENCIES).lower()}|(us |ca? |au? )?\$|[€£¢]|dollars|euros?|cents|pence))*"
_LINE = r"(line item|item|line|charge)"
# Tried in order; a column takes the first role that fits its header.
_HEADERS = {
    "account": accounts.ACCOUNT,
    "meter": layout.METER,
    "start": rf"{_OF}(start(ing)?|from|begin(ning)?){_DATE}|date from|start of period",
    "end": rf"{_OF}(end(ing)?|to|until){_DATE}|date to|end of period",
    "currency": r"((bill|billing) )?(currency( code)?|ccy)",
    "unit": r"((usage|consumption) )?(units?|uom)( of measure(ment)?)?",
    "item_amount": rf"{_LINE} {_MONEY}{_IN_CURRENCY}",
    "amount": rf"((total|current|new) )?((bill|billed|invoice) )?{_MONEY}( due| billed)?{_IN_CURRENCY}",
    "item": rf"{_LINE}( (name|description|desc|text))?|description",
    "consumption": r"((total|billed) )?(consumption|usage|use|used|quantity|volume|energy)( billed)?",
}
_DATES = ("start", "end")
_NUMBERS = ("amount", "item_amount", "consumption")
_OPTION = "--columns start=NUMBER,end=NUMBER,amount=NUMBER, and likewise for the other roles"


class Key(NamedTuple):
    """What tells one bill from another."""

    account: str
    meter: str
    start: Moment
    end: Moment


class Consumption(NamedTuple):
    value: int
    exponent: int
    uom: int


class Row(NamedTuple):
    """Its money is in the standard's hundred-thousandths."""

    line: int
    key: Key
    amount: int | None
    currency: str | None
    consumption: Consumption | None
    item: str
    item_amount: int | None


class _Table(NamedTuple):
    # Each role's header, as words.
    headers: dict[str, str]
    separator: str
    # Each row's line, and its cells that are not blank, by role.
    records: Iterator[tuple[int, dict[str, str]]]


def read(document: sources.Document, options: Options, report: Report) -> Iterator[Row]:
    spelling = _surveyed(_table(document, options.columns, Report()), options)
    table = _table(document, options.columns, report)
    reader = _Cells(table, spelling, options, report)
    key = None
    for line, record in table.records:
        try:
            # A bill's further lines may leave blank all that they share with it.
            if key is None or not _continues(record, key):
                key = reader.key_of(record)
            yield reader.row_of(record, key, line)
        except ValueError as error:
            raise Refused(str(error), line=line) from error


def within_range(number: int, line: int) -> int:
    if abs(number) >= LARGEST_VALUE:
        raise Refused("a number is too large, or has too many decimals, for the standard's 48 bits", line=line)
    return number


def _continues(record: dict[str, str], key: Key) -> bool:
    is_same_meter = record.get("account", key.account) == key.account and record.get("meter", key.meter) == key.meter
    return is_same_meter and record.keys().isdisjoint(_DATES) and not record.keys().isdisjoint(("item", "item_amount"))


def _role_of(header: str) -> str | None:
    if role := next((role for role, pattern in _HEADERS.items() if re.fullmatch(pattern, header)), None):
        return role
    # Such as "Usage (kWh)", "Billed therms" or "kWh".
    rest = " ".join(word for word in header.split() if word != "in" and not unit_in(word))
    is_use = re.fullmatch(f"{_HEADERS['consumption']}|total|billed|", rest) or header.startswith(
        ("consumption", "usage")
    )
    return "consumption" if is_use and unit_in(header) and not has("per|avg|average|daily", header) else None


def _places(row: list[str], option: str, line: int) -> dict[str, int] | None:
    """None unless the row is a header."""
    named = named_columns(option, row, tuple(_HEADERS))
    if named is None:
        return None
    if any(len(places) > 1 for places in named.values()):
        raise Refused("--columns cannot add up the columns of a bill; give each role one")
    found = {role: places[0] for role, places in named.items()}
    roles = {place: _role_of(words(cell)) for place, cell in enumerate(row) if place not in found.values()}
    if not {*found, *roles.values()} >= set(_DATES):
        return None
    for role in [each for each in _HEADERS if each not in found]:
        places = [place for place in roles if roles[place] == role]
        places = [place for place in places if words(row[place]) == words(role)] or places
        if len(places) > 1:
            raise Refused(f"several columns could be the {role}", line=line, option=f"--columns {role}=NUMBER")
        if places:
            found[role] = places[0]
    if "item_amount" not in found and "description" in (words(row[found["item"]]) if "item" in found else ""):
        # With no amounts beside it, a description is more likely the whole bill's.
        found = {role: place for role, place in found.items() if role != "item" or role in named}
    return found


def _table(document: sources.Document, option: str, report: Report) -> _Table:
    remaining = accounts.filled_rows(document)
    passed = []
    for header in islice(remaining, TITLE_ROWS + 1):
        if places := _places(header.raw, option, header.line):
            break
        passed.append(header.cells)
    else:
        cause = f"no row names a bill's start and its end. {samples.listed(*samples.table_in(passed))}"
        raise Refused(cause, option=_OPTION)
    if places.keys().isdisjoint(_NUMBERS):
        raise Refused(
            "no column is a bill's amount or its consumption", line=header.line, option="--columns amount=NAME"
        )
    if has("inclusive", words(header.cells[places["end"]])):
        raise Refused("the end is inclusive; write the day after a bill's last, under the header end", line=header.line)
    if unused := [cell for place, cell in enumerate(header.cells) if cell and place not in places.values()]:
        report.warn(f"these columns were left out: {', '.join(unused)[:300]}", header.line)
    headers = {role: words(header.cells[place]) for role, place in places.items()}
    if times.is_date(header.cells[places["start"]].lower()):
        raise Refused("the row looks like a bill, and no header stands above it; put one there", line=header.line)
    report.read.columns = {role: header.cells[place] or f"column {place + 1}" for role, place in places.items()}
    return _Table(headers, header.separator, _records(remaining, header.cells, places, report))


def _records(
    remaining: Iterator[accounts.FilledRow], header: list[str], places: dict[str, int], report: Report
) -> Iterator[tuple[int, dict[str, str]]]:
    # A row may leave off its last cells, but not the bill's own amount.
    needed = places.get("amount", 0) + 1
    for row in remaining:
        if row.cells == header:
            continue
        said = {role: row.cells[place] for role, place in places.items() if place < len(row.cells)}
        record = {role: cell for role, cell in said.items() if cell.lower() not in numbers.BLANKS}
        if _is_remark(row.cells, record):
            report.warn("rows that hold no bill were left out", row.line)
        elif row.separator and (any(row.cells[len(header) :]) or len(row.cells) < needed):
            raise Refused(f"the row has {len(row.cells)} cells, and the header {len(header)}", line=row.line)
        else:
            yield row.line, record


def _is_remark(row: list[str], record: dict[str, str]) -> bool:
    """A total, or a line of prose."""
    if any(times.is_date(record.get(role, "").lower()) for role in _DATES):
        return False
    first = words(next(filter(None, row)))
    is_prose = len(list(filter(None, row))) == 1 and " " in first and "item" not in record
    return (
        is_prose or not record or has("^((grand|sub) ?)?totals?$|^total (rows|records|bills)|^end of|records$", first)
    )


def _surveyed(table: _Table, options: Options) -> cells.Spelling:
    """Reads the whole table for the one row that shows how its dates and numbers are written."""
    orders = times.Orders()
    marks = numbers.Marks()
    dates: dict[str, int] = {}
    for line, record in table.records:
        for role in record.keys() & _DATES:
            dates.setdefault(record[role].lower(), line)
        texts = (_without_credit(record[role].lower())[0] for role in _NUMBERS if role in record)
        marks.see((text, line) for text in texts if table.separator or "," in text)
    orders.see(dates.items())
    mark = options.decimal or marks.settled(table.separator)
    if not mark:
        assert marks.example
        cause = f"the mark in {marks.example[0]!r} could be for decimals or for thousands"
        raise Refused(cause, line=marks.example[1], option="--decimal point or comma")
    return cells.Spelling(options.date_order or date_order(orders), mark)


def _without_credit(text: str) -> tuple[str, bool]:
    """Bills write a negative amount as 12.00 CR."""
    return text.removesuffix("cr").strip(), text.endswith("cr")


class _Cells:
    def __init__(self, table: _Table, spelling: cells.Spelling, options: Options, report: Report) -> None:
        self.headers = table.headers
        self.separator = table.separator
        self.spelling = spelling
        self.options = options
        self.report = report
        self.moments = cells.Memo(self.moment, "")
        self.currencies = cells.Memo(cells.currency, "")
        money = [self.headers[role] for role in ("amount", "item_amount") if role in self.headers]
        self.in_headers = set(filter(None, map(currency_in, money)))
        self.in_hundredths = {role for role, header in self.headers.items() if has("cents|pence|¢", header)}

    def key_of(self, record: dict[str, str]) -> Key:
        for role in ("account", "meter"):
            accounts.check_not_rounded(role, record.get(role, ""))
        for role in _DATES:
            if role not in record:
                raise ValueError(f"the bill's {role} is blank")
        start, end = (self.moments[record[role]] for role in _DATES)
        return Key(record.get("account", ""), record.get("meter", ""), start, end)

    def moment(self, cell: str) -> Moment:
        try:
            moment = times.moment(cell.lower(), self.spelling.order)
        except ValueError:
            moment = None
        if not (moment and moment.has_date and limits.EARLIEST + DAY <= moment.clock <= limits.LATEST):
            raise ValueError(f"{cell[:40]!r} is not a date between the years 1970 and 2200")
        # So that a date and its midnight are one bill.
        return Moment(moment.clock, moment.offset)

    def row_of(self, record: dict[str, str], key: Key, line: int) -> Row:
        return Row(
            line=line,
            key=key,
            amount=self.money(record, "amount", line),
            currency=self.currency(record),
            consumption=self.consumption(record, line),
            item=plain(record.get("item", "")),
            item_amount=self.money(record, "item_amount", line),
        )

    def number(self, text: str, role: str) -> tuple[int, int]:
        # A workbook's numbers have a point, even where its text has decimal commas.
        mark = self.spelling.mark if self.separator or "," in text else "point"
        try:
            found = numbers.number(text, mark)
        except ValueError:
            found = None
        if not found or abs(found[1]) > limits.EXPONENT:
            raise ValueError(f"the {role} {text[:40]!r} is not a number")
        return found

    def money(self, record: dict[str, str], role: str, line: int) -> int | None:
        if role not in record:
            return None
        text, is_credit = _without_credit(record[role].lower())
        digits, exponent = self.number(text, role)
        shift = exponent - codes.MONEY_EXPONENT - 2 * (role in self.in_hundredths)
        if shift < 0:
            self.report.warn("amounts were rounded to hundred-thousandths", line)
        return within_range(quantities.rounded(-abs(digits) if is_credit else digits, shift), line)

    def currency(self, record: dict[str, str]) -> str | None:
        named = {*self.in_headers, self.currencies[record.get("currency", "")]}
        for role in record.keys() & {"amount", "item_amount"}:
            if not (record[role][0].isdigit() and record[role][-1].isdigit()):
                named.add(currency_in(words(record[role])))
        found = sorted(filter(None, named))
        if len(found) > 1:
            raise ValueError(f"the row mixes the currencies {' and '.join(found)}")
        return found[0] if found else None

    def consumption(self, record: dict[str, str], line: int) -> Consumption | None:
        if "consumption" not in record:
            return None
        text, beside = numbers.without_unit(record["consumption"].lower())
        digits, exponent = self.number(text, "consumption")
        unit = self.unit(beside or record.get("unit", ""), line)
        # At one scale however it is written, so that a repeat is seen as one.
        digits, exponent = quantities.parse(quantities.text(digits, exponent + unit.exponent))
        multiplier = codes.multiplier_for(exponent)
        if multiplier not in codes.MULTIPLIERS:
            raise ValueError(f"the consumption {text[:40]!r} has too many decimals")
        return Consumption(within_range(digits * 10 ** (exponent - multiplier), line), multiplier, unit.uom)

    def unit(self, cell: str, line: int) -> codes.Unit:
        stated = codes.unit_named(cell) or unit_in(words(cell) or self.headers["consumption"])
        given = codes.unit_named(self.options.unit)
        if cell and not stated:
            raise ValueError(f"{cell[:40]!r} is not a known unit, such as kWh, therm, ccf, m3 or gal")
        if stated and stated != SCALED:
            if given and given != stated:
                self.report.warn("the file names its own unit, so --unit was not used", line)
            return stated
        if not given:
            raise Refused("nothing tells the unit of the consumption", line=line, option="--unit")
        return given
