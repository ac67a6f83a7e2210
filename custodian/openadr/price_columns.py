"""What the header of a table of prices says: which column is which, and in what units."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from espi import codes
from espi.ingest.report import Refused
from espi.ingest.tables import cells
from espi.ingest.tables.rows import Row, clean
from espi.ingest.tables.words import currency_in, has, unit_in, words, zone_in

_HEADER_WITHIN = 30
_PRICE = "prices?|rates?|tariff|cost|lmp"
_END = "end|ending|ends|until|he|^to|to$"
# The first that fits a heading is its role.
_ROLES = {
    "currency": "^currency( code)?$",
    "unit": "^(price )?(units?|uom)$",
    "zone": "^(time ?zone|tz)$",
    "other": "name|type|period$|id|code|updated|created|published",
    "EXPORT_PRICE": "export|feed in|sell|buy ?back",
    "PRICE": _PRICE,
    "end_date": f"({_END}) (date|day)$|(date|day) ({_END})$",
    "end": _END,
    "date": "^(?!.*(time|hour)).*(date|day)",
    "start": "start|starting|starts|begin|beginning|from|time|datetime|timestamp|hour|when",
}
_VALUES = ("PRICE", "EXPORT_PRICE")
_HUNDREDTHS = "cents?|¢|c|ct|p|pence|ore|øre|öre|rp"
_KWH = codes.unit_named("kwh")
_MWH = codes.unit_named("mwh")


class Measure(NamedTuple):
    # From what a cell says to whole units of currency for a kWh.
    power_of_ten: int
    currencies: set[str]


@dataclass
class Columns:
    header: list[str]
    # The words of the lines above the header.
    title: str
    places: dict[str, int]
    # Of the file's clock times, if the header names one.
    zone: str | None = None

    @property
    def width(self) -> int:
        return len(self.header)

    @property
    def start(self) -> tuple[int, ...]:
        if "start" not in self.places and "end" in self.places and "end_date" not in self.places:
            return ()
        return self._of("date", "start")

    @property
    def end(self) -> tuple[int, ...]:
        return self._of("end_date", "end") if self.start else self._of("date", "end")

    @property
    def values(self) -> dict[str, int]:
        """By payload type."""
        return {kind: self.places[kind] for kind in _VALUES if kind in self.places}

    @property
    def unread(self) -> list[str]:
        return [name for place, name in enumerate(self.header) if name and place not in self.places.values()]

    def _of(self, *roles: str) -> tuple[int, ...]:
        return tuple(self.places[role] for role in roles if role in self.places)

    def heading(self, role: str) -> str:
        return self.header[self.places[role]]

    def measure(self, kind: str, row: list[str]) -> Measure:
        beside = [words(row[place]) for place in self._of("unit", "currency")]
        said = " ".join([words(self.heading(kind)), *beside])
        unit = unit_in(said) or unit_in(self.title) or _KWH
        if unit not in (_KWH, _MWH):
            raise cells.Unreadable("prices must be for a kWh or a MWh")
        power_of_ten = -3 if unit == _MWH else 0
        if has(_HUNDREDTHS, said) or has("cents|¢|pence", self.title):
            power_of_ten -= 2
        named = {currency_in(text) for text in (said, self.title, words(row[self.places[kind]]))}
        if "currency" in self.places and re.fullmatch("[A-Z]{3}", code := clean(row[self.places["currency"]])):
            named.add(code)
        return Measure(power_of_ten, {code for code in named if code})


def _role(heading: str) -> str | None:
    text = words(heading)
    role = next((role for role, pattern in _ROLES.items() if has(pattern, text)), None)
    # Such as "USD/kWh".
    if not role and unit_in(text) and (currency_in(text) or has(rf"\$|{_HUNDREDTHS}", text)):
        return "PRICE"
    return None if role == "other" else role


def find(found: list[Row]) -> tuple[Columns, list[Row]]:
    """The columns, and the rows under the header."""
    for place, (number, row) in enumerate(found[:_HEADER_WITHIN]):
        header = [clean(cell) for cell in row]
        roles = [_role(heading) for heading in header]
        if not (set(roles) & set(_VALUES) and set(roles) & {"date", "start", "end"}):
            continue
        for role in filter(None, roles):
            if roles.count(role) > 1:
                names = " and ".join(repr(name) for name, its in zip(header, roles, strict=True) if its == role)
                raise Refused(f"the columns {names} seem to hold the same thing; keep one", line=number)
        title = " ".join(words(cell) for _, above in found[:place] for cell in above)
        columns = Columns(header, title, {role: place for place, role in enumerate(roles) if role})
        body = [(line, cells) for line, cells in found[place + 1 :] if list(map(clean, cells)) != header]
        columns.zone = _zone(columns, number, body)
        return columns, body
    raise Refused(
        "no header names a column of times and one of prices; begin the file with: start,price",
        line=found[0][0] if found else None,
    )


def _zone(columns: Columns, header_line: int, body: list[Row]) -> str | None:
    said = [(header_line, columns.header[place]) for place in (*columns.start, *columns.end)]
    if has("utc|gmt", columns.title):
        raise Refused("a title names a time zone; name it in the heading of the times, as in: start (UTC)", line=1)
    if (place := columns.places.get("zone")) is not None:
        said += [(number, row[place]) for number, row in body if place < len(row) and clean(row[place])]
    zone = None
    for number, text in said:
        named = zone_in(text)
        if named == "" or (named is None and number != header_line) or (named and zone and named != zone):
            cause = f"the time zone in {clean(text)[:60]!r} is unclear; name one such as UTC or America/Chicago"
            raise Refused(cause, line=number)
        zone = named or zone
    return zone
