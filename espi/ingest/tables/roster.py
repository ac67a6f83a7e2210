"""The roster: accounts, their meters, and when each customer moved in and out."""

import re
from collections.abc import Iterator, Set
from itertools import islice
from typing import NamedTuple

from django.core.exceptions import ValidationError
from django.core.validators import validate_email

from espi import codes, localtime
from espi.ingest import limits, sources
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.tables import accounts, languages, layout, numbers, rows, samples, times
from espi.ingest.tables.readings import date_order
from espi.ingest.tables.sections import TITLE_ROWS
from espi.ingest.tables.words import has, named_columns, words
from espi.ingest.tenancies import Exchange, Move, Tenancy

_HEADERS = {
    "account": accounts.ACCOUNT,
    "name": r"(customer|account|full)? ?name|customer|account holder",
    "first_name": r"(first|given) ?name",
    "last_name": r"(last|family|sur) ?name",
    "email": r"(customer )?e ?mail( address)?",
    "language": r"((customer|preferred|correspondence) )?(language|lang|locale)( (code|preference))?|langue|idioma",
    "address": r"((service|premise|site|street) )?address|street",
    "city": r"(service )?(city|town)",
    "state": r"(service )?(state|province)",
    "postal_code": r"(service )?(zip( code)?|post(al)? ?code)",
    "meter": layout.METER,
    "commodity": r"commodity|service( type| kind)?|fuel",
    "zone": r"(time ?)?zone|tz",
    "move_in": r"((service|contract|tenancy) )?(moved? ?in|start|from|begin)( (date|dt|on))?",
    "move_out": r"((service|contract|tenancy) )?(moved? ?out|end|to|until|stop)( (date|dt|on))?",
}
_NUMBER = r"( ?(id|number|no|num|#|serial( number)?|ref(erence)?))?"
_SERVICE_POINT = (
    rf"((service( delivery)?|usage|metering|supply) point|sdp|sp|mprn|mpan|esi|nmi|icp|ean( code)?){_NUMBER}"
)
_REPLACES = rf"replace[sd] meter{_NUMBER}|replaces"
# These count only beside a service point or a replaced meter.
_EXCHANGE_DATES = {
    "installed": r"(meter )?(date )?(install(ed|ation)?( (date|dt|on|at|time))?|(set|exchange) date)",
    "removed": r"(meter )?(date )?remov(ed?|al)( (date|dt|on|at|time))?",
}
_ROLES = (*_HEADERS, "service_point", "replaces", *_EXCHANGE_DATES)
_DATES = {"move_in": "move-in", "move_out": "move-out", "installed": "installation", "removed": "removal"}
_NUMBERS = ("account", "meter", "service_point", "replaces")

_LONGEST_CELL = 254
# 9999-12-31 as a spreadsheet counts days.
_LAST_SPREADSHEET_DAY = r"2958465([.,]\d+)?"


class _Record(NamedTuple):
    line: int
    # By role, without the blank ones.
    cells: dict[str, str]
    # The roles that the header has.
    roles: Set[str]


def _places(role: str, pattern: str, row: list[str], found: dict[str, int]) -> list[int]:
    places = [at for at, cell in enumerate(row) if re.fullmatch(pattern, words(cell)) and at not in found.values()]
    return [at for at in places if words(row[at]) == words(role)] or places


def _find(patterns: dict[str, str], row: list[str], found: dict[str, int], line: int) -> None:
    for role, pattern in patterns.items():
        places = _places(role, pattern, row, found)
        if len(places) > 1 and role not in found:
            raise Refused(f"several columns could be the {role}", line=line, option=f"--columns {role}=NUMBER")
        if places:
            found.setdefault(role, places[0])


def _header(row: list[str], option: str, line: int) -> dict[str, int] | None:
    named = named_columns(option, row, _ROLES)
    if named is None:
        return None
    found = {role: places[0] for role, places in named.items()}
    # With no column for meters beside it, a service point's number stands for the meter's.
    numbered = _places("service_point", _SERVICE_POINT, row, found)
    has_meter = "meter" in found or any(at not in numbered for at in _places("meter", layout.METER, row, found))
    if has_meter and len(numbered) == 1:
        found.setdefault("service_point", numbered[0])
    _find(_HEADERS | {"replaces": _REPLACES}, row, found, line)
    if found.keys() & {"service_point", "replaces"}:
        _find(_EXCHANGE_DATES, row, found, line)
    elif found.keys() & _EXCHANGE_DATES.keys():
        raise Refused("installed and removed need a column for service_point or replaces", line=line)
    if "account" not in found or len(found) < 2:
        return None
    if "move_out" in found and not option and _is_of_bills(row, found["move_out"]):
        cause = "the table looks like bills, whose ends would be taken for move-outs"
        raise Refused(cause, line=line, option="import_bills, or --columns move_out=NAME if it is a roster")
    for place, cell in enumerate(row):
        # Without its dates a tenancy would reach into other people's.
        is_date = has("moved?|start|end|effective|date|dt|since|until", words(cell))
        if is_date and place not in found.values() and not (option or found.keys() >= {"move_in", "move_out"}):
            cause = f"the column {rows.clean(cell)!r} may be a move-in or move-out date"
            raise Refused(cause, line=line, option="--columns move_in=NAME,move_out=NAME, or account=NAME if it is not")
    return found


def _is_of_bills(row: list[str], end_place: int) -> bool:
    has_amounts = any(has("^(amount( due)?|consumption|item amount)$", words(cell)) for cell in row)
    return has_amounts and not has("moved?|tenancy|service", words(row[end_place]))


def _is_blank(role: str, cell: str) -> bool:
    # Null and Nan are names.
    is_name = role.endswith("name") and cell.istitle()
    return (cell.lower() in numbers.BLANKS and not is_name) or cell.startswith("0000-00-00")


def _is_footer(cells: list[str]) -> bool:
    first = next(filter(None, cells))
    return has("^(grand )?total|^end of|records$", words(first)) and not any(cells[2:])


def _find_header(
    remaining: Iterator[accounts.FilledRow], option: str, report: Report
) -> tuple[list[str], dict[str, int]]:
    """The header's cells, and the place of each role. The titles above it are passed over."""
    passed = []
    for row in islice(remaining, TITLE_ROWS + 1):
        if places := _header(row.raw, option, row.line):
            if unused := [cell for place, cell in enumerate(row.cells) if cell and place not in places.values()]:
                report.warn(f"these columns were left out: {', '.join(unused)[:300]}", row.line)
            if any(words(cell) in _EXCHANGE_DATES for cell in unused):
                cause = "no meter exchange was read, so a new meter is a usage point that no consent covers"
                report.warn(f"{cause}; installed and removed need a column for service_point or replaces", row.line)
            report.read.columns = {role: row.cells[place] or f"column {place + 1}" for role, place in places.items()}
            return row.cells, places
        passed.append(row.cells)
    cause = f"no row names an account column and another. {samples.listed(*samples.table_in(passed))}"
    raise Refused(cause, option="--columns with the NUMBER of each role, such as account, meter, move_in and move_out")


def _records(document: sources.Document, option: str, report: Report) -> Iterator[_Record]:
    remaining = accounts.filled_rows(document)
    header, places = _find_header(remaining, option, report)
    longest = 0
    for line, _, cells, separator in remaining:
        if cells == header:
            continue
        if any(cells[len(header) :]):
            raise Refused(f"the row has {len(cells)} cells, and the header {len(header)}", line=line)
        if _is_footer(cells):
            report.warn("rows that hold no account were left out", line)
            continue
        if separator and len(cells) <= places.get("move_in", -1) < longest:
            raise Refused(f"the row is cut short: it has {len(cells)} cells, and the header {len(header)}", line=line)
        longest = max(longest, len(cells))
        said = {role: cells[place] for role, place in places.items() if place < len(cells)}
        yield _Record(line, {role: cell for role, cell in said.items() if not _is_blank(role, cell)}, places.keys())


def read(document: sources.Document, options: Options, report: Report) -> Iterator[Tenancy]:
    if document.kind == sources.XML:
        raise Refused("a roster is a table; import_data reads Green Button customer files")
    if document.kind == sources.TABLE and not sources.is_unicode(document.stream):
        report.warn("the file is not UTF-8, and was read as Windows-1252; if names look wrong, use --encoding")
    orders = times.Orders()
    if not options.date_order:
        for line, record, _ in _records(document, options.columns, Report()):
            orders.see((record[role].lower(), line) for role in record.keys() & _DATES.keys())
    order = options.date_order or date_order(orders)
    for line, record, roles in _records(document, options.columns, report):
        try:
            yield _tenancy(line, record, roles, order)
        except ValueError as error:
            raise Refused(str(error), line=line) from error


def _tenancy(line: int, record: dict[str, str], roles: Set[str], order: str) -> Tenancy:
    if "account" not in record:
        raise ValueError("the account is blank")
    if names := [record.pop(part) for part in ("first_name", "last_name") if part in record]:
        record.setdefault("name", " ".join(names))
    for role, cell in record.items():
        if len(cell) > _LONGEST_CELL:
            raise ValueError(f"the {role} is over {_LONGEST_CELL} characters long")
        if role in _NUMBERS:
            accounts.check_not_rounded(role, cell)
    if "email" in record:
        try:
            validate_email(record["email"])
        except ValidationError:
            raise ValueError(f"{record['email']!r} is not an e-mail address") from None
    if "language" in record:
        record["language"] = languages.code_of(record["language"])
    service = codes.service_named(record.get("commodity", ""))
    if service is None and "commodity" in record:
        raise ValueError(f"the commodity {record['commodity']!r} is not electricity, gas or water")
    zone = localtime.zone_named(record["zone"]) if "zone" in record else ""
    move_in = _start(record, "move_in", order)
    move_out, has_no_end = _end(record, "move_out", order)
    exchange = _exchange(record, roles, order) if roles & {"service_point", "replaces"} else None
    return Tenancy(line, record, service, zone, move_in, move_out, has_no_end, exchange)


def _exchange(record: dict[str, str], roles: Set[str], order: str) -> Exchange:
    installed = _start(record, "installed", order)
    if installed and installed.clock <= limits.EARLIEST:
        installed = None
    removed, has_no_removal = _end(record, "removed", order)
    service_point = record.pop("service_point", "")
    replaces = record.pop("replaces", "")
    if replaces and record.get("meter") in (None, replaces):
        raise ValueError(f"the meter {replaces} is replaced, and the row names no other")
    if replaces and not installed:
        raise ValueError(f"the meter {replaces} is replaced, and the row does not say when the new one was installed")
    if service_point and record.setdefault("meter", service_point) == service_point and not replaces:
        # One number for both says nothing of meters.
        return Exchange(has_dates="installed" in roles)
    if "meter" not in record:
        return Exchange(has_dates="installed" in roles)
    return Exchange(service_point, replaces, installed, removed, has_no_removal, has_dates="installed" in roles)


def _start(record: dict[str, str], role: str, order: str) -> Move | None:
    move = _move(record, role, order)
    if move and move.clock > limits.LATEST:
        raise ValueError(f"the {_DATES[role]} {record[role]!r} is after the year 2200")
    return move


def _end(record: dict[str, str], role: str, order: str) -> tuple[Move | None, bool]:
    """The end, and whether the cell says that there is none."""
    move = _move(record, role, order)
    # Billing systems write 9999-12-31 for "still here", and 1900-01-01 for a blank.
    if move and limits.EARLIEST < move.clock < limits.LATEST:
        return move, False
    return None, move is not None and move.clock >= limits.LATEST


def _move(record: dict[str, str], role: str, order: str) -> Move | None:
    if role not in record:
        return None
    text = "9999-12-31" if re.fullmatch(_LAST_SPREADSHEET_DAY, record[role]) else record[role].lower()
    try:
        moment = times.moment(text, order)
    except ValueError:
        moment = None
    if not moment or not moment.has_date:
        raise ValueError(f"the {_DATES[role]} {record[role]!r} is not a date")
    return Move(moment.clock, moment.offset)
