"""The roster: accounts, their meters, and when each customer moved in and out."""

import re
from collections.abc import Iterator

from django.core.exceptions import ValidationError
from django.core.validators import validate_email

from espi import codes, localtime
from espi.ingest import limits, sources
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.tables import layout, numbers, rows, times
from espi.ingest.tables.readings import date_order
from espi.ingest.tables.sections import TITLE_ROWS
from espi.ingest.tables.words import has, named_columns, words
from espi.ingest.tenancies import Move, Tenancy

_HEADERS = {
    "account": r"(customer )?(account|acct)( ?(id|number|no|num|#))?|customer (id|number|no)",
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


def _records(document: sources.Document, option: str, report: Report) -> Iterator[tuple[int, dict[str, str]]]:
    places, header, titles, longest = None, list[str](), 0, 0
    for block in rows.blocks(document):
        for line, row in block.rows():
            cells = [rows.clean(cell) for cell in row]
            if not line or not any(cells) or cells == header:
                continue
            if places is None:
                places, header, titles = _header(row, option, line), cells, titles + 1
                if titles > TITLE_ROWS:
                    break
                if places and (unused := [cell for at, cell in enumerate(cells) if cell and at not in places.values()]):
                    report.warn(f"these columns were left out: {', '.join(unused)[:300]}", line)
            elif any(cells[len(header) :]):
                raise Refused(f"the row has {len(cells)} cells, and the header {len(header)}", line=line)
            elif has("^(grand )?total|^end of|records$", words(next(filter(None, cells)))) and not any(cells[2:]):
                report.warn("rows that hold no account were left out", line)
            elif block.separator and len(cells) <= places.get("move_in", -1) < longest:
                raise Refused(
                    f"the row is cut short: it has {len(cells)} cells, and the header {len(header)}", line=line
                )
            else:
                longest = max(longest, len(cells))
                said = {role: cells[at] for role, at in places.items() if at < len(cells)}
                yield (
                    line,
                    {role: cell for role, cell in said.items() if not _is_blank(role, cell)},
                )
    if places is None:
        raise Refused(
            "no row names an account column and another", option="--columns, such as --columns account=1,meter=2"
        )


def read(document: sources.Document, options: Options, report: Report) -> Iterator[Tenancy]:
    if document.kind == sources.XML:
        raise Refused("a roster is a table; import_data reads Green Button customer files")
    if document.kind == sources.TABLE and not sources.is_unicode(document.stream):
        report.warn("the file is not UTF-8, and was read as Windows-1252; if names look wrong, save it as UTF-8")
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
        if len(cell) > 254:
            raise ValueError(f"the {role} is over 254 characters long")
        if role in ("account", "meter") and re.fullmatch(r"\d[.,]\d+e\+\d+|\d+\.0", cell, re.I):
            raise ValueError(f"a spreadsheet has rounded the {role} to the number {cell}; save that column as text")
    if "email" in record:
        try:
            validate_email(record["email"])
        except ValidationError:
            raise ValueError(f"{record['email']!r} is not an e-mail address") from None
    service = codes.service_named(record.get("commodity", ""))
    if service is None and "commodity" in record:
        raise ValueError(f"the commodity {record['commodity']!r} is not electricity, gas or water")
    zone = localtime.zone_named(record["zone"]) if "zone" in record else ""
    return Tenancy(line, record, service, zone, _date(record, "move_in", order), _date(record, "move_out", order))


def _date(record: dict[str, str], role: str, order: str) -> Move | None:
    if role not in record:
        return None
    try:
        moment = times.moment(record[role].lower(), order)
    except ValueError:
        moment = None
    if not moment or not moment.has_date:
        raise ValueError(f"the {role.replace('_', '-')} {record[role]!r} is not a date")
    if role == "move_in" and moment.clock > limits.LATEST:
        raise ValueError(f"the move-in {record[role]!r} is after the year 2200")
    # Billing systems write 9999-12-31 or 1900-01-01 for "still here".
    return None if role == "move_out" and not 0 < moment.clock < limits.LATEST else Move(moment.clock, moment.offset)
