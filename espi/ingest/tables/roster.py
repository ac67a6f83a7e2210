"""The roster: accounts, their meters, and when each customer moved in and out."""

import re
from collections.abc import Iterator
from itertools import islice

from django.core.exceptions import ValidationError
from django.core.validators import validate_email

from espi import codes, localtime
from espi.ingest import limits, sources
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.tables import accounts, layout, numbers, rows, samples, times
from espi.ingest.tables.readings import date_order
from espi.ingest.tables.sections import TITLE_ROWS
from espi.ingest.tables.words import has, named_columns, words
from espi.ingest.tenancies import Move, Tenancy

_HEADERS = {
    "account": accounts.ACCOUNT,
    "name": r"(customer|account|full)? ?name|customer|account holder",
    "first_name": r"(first|given) ?name",
    "last_name": r"(last|family|sur) ?name",
    "email": r"(customer )?e ?mail( address)?",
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


_LONGEST_CELL = 254
# 9999-12-31 as a spreadsheet counts days.
_LAST_SPREADSHEET_DAY = r"2958465([.,]\d+)?"


def _header(row: list[str], option: str, line: int) -> dict[str, int] | None:
    named = named_columns(option, row, tuple(_HEADERS))
    if named is None:
        return None
    found = {role: places[0] for role, places in named.items()}
    for role, pattern in _HEADERS.items():
        places = [at for at, cell in enumerate(row) if re.fullmatch(pattern, words(cell)) and at not in found.values()]
        places = [at for at in places if words(row[at]) == role] or places
        if len(places) > 1 and role not in found:
            raise Refused(f"several columns could be the {role}", line=line, option=f"--columns {role}=NUMBER")
        if places:
            found.setdefault(role, places[0])
    if "account" not in found or len(found) < 2:
        return None
    for place, cell in enumerate(row):
        # Without its dates a tenancy would reach into other people's.
        is_date = has("moved?|start|end|effective|date|dt|since|until", words(cell))
        if is_date and place not in found.values() and not (option or found.keys() >= {"move_in", "move_out"}):
            cause = f"the column {rows.clean(cell)!r} may be a move-in or move-out date"
            raise Refused(cause, line=line, option="--columns move_in=NAME,move_out=NAME, or account=NAME if it is not")
    return found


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
            report.read.columns = {role: row.cells[place] or f"column {place + 1}" for role, place in places.items()}
            return row.cells, places
        passed.append(row.cells)
    cause = f"no row names an account column and another. {samples.listed(*samples.table_in(passed))}"
    raise Refused(cause, option="--columns with the NUMBER of each role, such as account, meter, move_in and move_out")


def _records(document: sources.Document, option: str, report: Report) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line, and its cells by role."""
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
        yield line, {role: cell for role, cell in said.items() if not _is_blank(role, cell)}


def read(document: sources.Document, options: Options, report: Report) -> Iterator[Tenancy]:
    if document.kind == sources.XML:
        raise Refused("a roster is a table; import_data reads Green Button customer files")
    if document.kind == sources.TABLE and not sources.is_unicode(document.stream):
        report.warn("the file is not UTF-8, and was read as Windows-1252; if names look wrong, use --encoding")
    orders = times.Orders()
    if not options.date_order:
        for line, record in _records(document, options.columns, Report()):
            orders.see((record[role].lower(), line) for role in record.keys() & {"move_in", "move_out"})
    order = options.date_order or date_order(orders)
    for line, record in _records(document, options.columns, report):
        try:
            yield _tenancy(line, record, order)
        except ValueError as error:
            raise Refused(str(error), line=line) from error


def _tenancy(line: int, record: dict[str, str], order: str) -> Tenancy:
    if "account" not in record:
        raise ValueError("the account is blank")
    if names := [record.pop(part) for part in ("first_name", "last_name") if part in record]:
        record.setdefault("name", " ".join(names))
    for role, cell in record.items():
        if len(cell) > _LONGEST_CELL:
            raise ValueError(f"the {role} is over {_LONGEST_CELL} characters long")
        if role in ("account", "meter"):
            accounts.check_not_rounded(role, cell)
    if "email" in record:
        try:
            validate_email(record["email"])
        except ValidationError:
            raise ValueError(f"{record['email']!r} is not an e-mail address") from None
    service = codes.service_named(record.get("commodity", ""))
    if service is None and "commodity" in record:
        raise ValueError(f"the commodity {record['commodity']!r} is not electricity, gas or water")
    zone = localtime.zone_named(record["zone"]) if "zone" in record else ""
    move_in = _move(record, "move_in", order)
    if move_in and move_in.clock > limits.LATEST:
        raise ValueError(f"the move-in {record['move_in']!r} is after the year 2200")
    move_out = _move(record, "move_out", order)
    # Billing systems write 9999-12-31 for "still here", and 1900-01-01 for a blank.
    has_no_end = move_out is not None and move_out.clock >= limits.LATEST
    if move_out and (has_no_end or move_out.clock <= limits.EARLIEST):
        move_out = None
    return Tenancy(line, record, service, zone, move_in, move_out, has_no_end)


def _move(record: dict[str, str], role: str, order: str) -> Move | None:
    if role not in record:
        return None
    text = "9999-12-31" if re.fullmatch(_LAST_SPREADSHEET_DAY, record[role]) else record[role].lower()
    try:
        moment = times.moment(text, order)
    except ValueError:
        moment = None
    if not moment or not moment.has_date:
        raise ValueError(f"the {role.replace('_', '-')} {record[role]!r} is not a date")
    return Move(moment.clock, moment.offset)
