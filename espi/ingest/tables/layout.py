"""Which column of a table of readings holds what, by its header."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from espi import codes
from espi.codes import Flow
from espi.ingest.report import Refused
from espi.ingest.tables import samples, times
from espi.ingest.tables.rows import clean
from espi.ingest.tables.words import doubt_of_flow, flow_in, has, named_columns, service_in, unit_in, words

_VALUES = {"value": None, "forward": Flow.FORWARD, "reverse": Flow.REVERSE, "net": Flow.NET, "register": None}
_TIMES = ("start", "start_time", "end", "end_time")
ROLES = ("meter", *_TIMES, "duration", *_VALUES, "unit", "direction", "quality", "cost")
METER = (
    r"(meter|service point|usage point|metering point|device)( ?(id|number|no|num|#|serial( number)?|ref(erence)?))?"
    r"|mprn|mpan|esi ?id|nmi|icp|ean( code)?|sdp|spid|serial( number)?"
)
# Tried in order; the first to fit a header gives its role.
_RULES = (
    ("zone", r"^(time ?zone|tz|(utc|gmt) offset|offset)$"),
    ("half", r"^(am pm|ampm)$"),
    ("exponent", r"power of (ten|10)|exponent"),
    ("multiplier", r"multiplier|scal(e|er|ar|ing)|constant|(ct|pt|vt) ratio"),
    ("holder", r"^(account|customer|premises?|site|location|contract|service agreement)( ?(id|number|no|num|#))?$"),
    ("", r"forecast(ed)?|predicted|projected|typical|baseline|(last|previous|prior) (year|month)|neighbou?rs?"),
    ("", r"revision|revised|updated|created|modified|exported (at|on)|temp(erature)?|weather|co2|carbon|factor|%|due"),
    ("", r"rate|price|tariff|^(\w+ )?zone$|weekday|of week|meter type|account|address|name|events?|avg"),
    ("", r"(install(ed|ation)?|removal|move (in|out)) (date|time|on)"),
    ("direction", r"direction|flow( type)?$|consumption surplus ?generation|import export$"),
    ("quality", r"quality|status|flags?|estimated? actual|actual estimated?|^(is )?estimated?$"),
    ("currency", r"^((cost|billing) )?(currency( code)?|ccy)$"),
    ("cost", r"costs?|charges?|[$€£¢]|usd|cad|eur|gbp"),
    ("unit", r"^(\w+ )?(units?|uom)( of measure(ment)?)?$"),
    ("note", r"notes?|comments?|remarks?|description"),
    ("label", r"type|^register$|channel|commodity|^service$|fuel"),
    ("duration", r"duration|length|resolution|^interval( \(?(s|min\w*|sec\w*))?$|^(seconds|minutes|days)$"),
    ("duration", r"^((number|no|num|#)( of)?|bill(ed|ing)?|service|total) days$|^days (billed|(in|of) \w+( period)?)$"),
)
_WHEN = (
    r"date|time|datetime|timestamp|period|month|day|hour|interval|start|end|ending|from|until|to|begin|beginning|at|utc"
)
# The same in other languages, where that is all of a header.
_DATE_ELSEWHERE = r"datum|dato|fecha|giorno|jour|dag|d[ií]a|horodate|zeitstempel|zeitpunkt|fecha (y )?hora"
_CLOCK_ELSEWHERE = r"hora|heure|ora|uhrzeit|tijd"
DAILY_RATE = r"per day|(kwh|therms?|ccf|m3|gal|gallons|use|usage) day|daily (average|avg)|(average|avg) daily"
_SIDE = r"start|from|begin\w*|end\w*|to|until|month"
_VALUE = r"value|usage|use|used|consumption|volume|quantity|qty|energy|demand|amount|production"
REGISTER = r"readings?|reads?|index|cumulative|register"
_MAYBE_DIAL = rf"{REGISTER}|total|meter|odometer|totali[sz]er|accumulated|lifetime|counter|dial"
_LONGEST_HEADER = 80
_CHOOSE = "--columns value=NUMBER to choose one, or value=NUMBER+NUMBER to add all that are parts of the use"
# Columns of these roles count only where a channel has taken them.
_NOT_BY_THEMSELVES = ("", "reading", "cost", "currency", "holder")
# Money that is not what the row's reading cost.
_NOT_A_COST = r"per|unit|to date|cumulative|running|standing|fixed|average"


class Side(NamedTuple):
    """Whether a row's one time is its start or its end, where the operator says so or the rows show it."""

    name: str = ""
    is_given: bool = False


@dataclass
class Channel:
    """A column of quantities, or several to be added, with the columns that qualify it."""

    places: list[int]
    header: str
    flow: Flow | None = None
    unit: codes.Unit | None = None
    service: codes.Service | None = None
    is_register: bool = False
    # Headed "reading" or "total", which may be a dial's as well as an interval's.
    is_doubtful: bool = False
    beside: dict[str, int] = field(default_factory=dict)
    # Headed "per day", which is no total for a longer period.
    is_daily_rate: bool = False
    # Headed like a dial's, and the operator says that it is use.
    is_named_as_use: bool = False


@dataclass
class Layout:
    line: int
    header: list[str]
    roles: dict[str, list[int]]
    channels: list[Channel]
    is_named: bool
    cells: list[str]
    side: Side = field(default_factory=Side)
    # Where the table was unfolded: what the columns that it gained stand for in the file.
    origins: dict[int, str] = field(default_factory=dict)

    @property
    def start(self) -> list[int]:
        """The columns that, joined, give a start."""
        return self._headed_end if self._is_turned else self._headed_start

    @property
    def end(self) -> list[int]:
        return self._headed_start if self._is_turned else self._headed_end

    @cached_property
    def _is_turned(self) -> bool:
        """Whether the one time is the other side than its header would make it."""
        if (self._headed_start and self._headed_end) or (self.says_side and not self.side.is_given):
            return False
        return self.side.name == ("end" if self._headed_start else "start")

    @property
    def _headed_start(self) -> list[int]:
        clocks = self.roles.get("start_time", [])
        if self.roles.get("end_time") and not clocks and not self.roles.get("end"):
            # The one date belongs to the time of the end.
            return []
        places = self.roles.get("start", []) + clocks
        return places + self.roles.get("half", []) if places else []

    @property
    def _headed_end(self) -> list[int]:
        dates = self.roles.get("end") or ([] if self._headed_start else self.roles.get("start", []))
        halves = [] if self._headed_start else self.roles.get("half", [])
        return dates + self.roles.get("end_time", []) + halves

    @property
    def when(self) -> int:
        """The column by which a row of readings is told from other rows."""
        return (self.start or self.end)[0]

    @cached_property
    def used(self) -> list[int]:
        """The columns that bear on the readings."""
        places = {place for role, places in self.roles.items() if role not in _NOT_BY_THEMSELVES for place in places}
        for channel in self.channels:
            places |= {*channel.places, *channel.beside.values()}
        return sorted(places)

    @cached_property
    def is_anchored(self) -> bool:
        """Whether it is said which end of a period the times are."""
        return self.is_named or bool(self.side.name) or self.says_side

    @property
    def says_side(self) -> bool:
        return self.says(_SIDE, self._headed_start or self._headed_end)

    def columns_of(self, channel: Channel) -> dict[str, str]:
        """For a report: the header of each role's columns, or their numbers."""
        places = {"start": self.start, "end": self.end, "register" if channel.is_register else "value": channel.places}
        places |= {role: self.roles.get(role, []) for role in ("meter", "direction", "zone", "label")}
        places |= {role: [place] for role, place in channel.beside.items()}
        return {role: " + ".join(map(self._name_of, some)) for role, some in places.items() if some}

    def _name_of(self, place: int) -> str:
        if place in self.origins:
            return self.origins[place]
        name = clean(self.cells[place])[:_LONGEST_HEADER] if self.line else ""
        is_unique = name and self.header.count(self.header[place]) == 1
        if is_unique:
            return name
        return f"{name} (column {place + 1})" if name else f"column {place + 1}"

    def says(self, pattern: str, places: list[int]) -> bool:
        return any(has(pattern, self.header[place]) for place in places)

    def is_data(self, cell: str) -> bool:
        return times.looks_like_one(clean(cell).lower())


def role_of(header: str) -> str:
    if re.fullmatch(METER, header):
        return "meter"
    for role, pattern in _RULES:
        if has(pattern, header):
            return "" if role == "cost" and has(_NOT_A_COST, header) else role
    if header == "he":
        return "end_time"
    if re.fullmatch(_DATE_ELSEWHERE, header):
        return "start"
    if re.fullmatch(_CLOCK_ELSEWHERE, header):
        return "start_time"
    is_value = has(_VALUE, header) or unit_in(header) or flow_in(header)
    if has(r"date|time|datetime|timestamp", header) or (has(_WHEN, header) and not is_value):
        side = "end" if has(r"end|ending|until|to|stop|ends|ended", header) else "start"
        if has("start|from", header) and has("end|to", header):
            side = "start"
        is_clock = has("time|hour", header) and not has("date|period|stamp", header)
        return f"{side}_time" if is_clock else side
    if is_value:
        return "value"
    return "reading" if has(REGISTER, header) else ""


def layout_of(row: list[str], line: int, option: str, below: Callable[[], list[list[str]]] = list) -> Layout | None:
    """The layout, if this row is a header. `below` gives the next rows, for where the header leaves a choice."""
    header = [words(cell) for cell in row]
    named = named_columns(option, row, ROLES)
    if named is None or len(list(filter(None, header))) < 2:
        return None
    is_data = any(times.looks_like_one(clean(cell).lower()) and not has(r"\d+ ?min\w*", words(cell)) for cell in row)
    roles: dict[str, list[int]] = {}
    if not is_data:
        roles = _roles_by_header(header, row, claimed={place for places in named.values() for place in places})
        if {"year", "month", "day"} <= set(header) and not any(has("date|timestamp", each) for each in header):
            named.setdefault("start", [header.index(part) for part in ("year", "month", "day")])
        found = [place for role in _TIMES for place in roles.get(role, ())]
        if found and len(found) + len(named.keys() & set(_TIMES)) > 1:
            roles = _without_stray_times(roles, named, header, below())
    roles = _with_named(roles, named)
    if not roles.keys() & {"start", "end"} or not roles.keys() & _VALUES.keys():
        return None
    for role in _TIMES:
        if len(roles.get(role, ())) > 1 and role not in named:
            roles[role] = [_one_time(roles[role], header, row, role, line)]
    if "meter" in roles:
        roles["meter"] = [min(roles["meter"], key=lambda place: header[place] != "meter")]
    if named.keys() & _VALUES.keys():
        roles.pop("multiplier", None)
        roles.pop("exponent", None)
    is_named = bool(named.keys() & {"start", "end"})
    layout = Layout(line=0 if is_data else line, header=header, roles=roles, channels=[], is_named=is_named, cells=row)
    for role in _VALUES:
        # Columns that the operator names together are added. Those found by their headers stand alone.
        for places in [roles[role]] if role in named else [[place] for place in roles.get(role, ())]:
            layout.channels.append(_channel(layout, role, places, is_named=role in named))
    _qualify(layout, line)
    return layout


def _roles_by_header(header: list[str], row: list[str], claimed: set[int]) -> dict[str, list[int]]:
    roles: dict[str, list[int]] = defaultdict(list)
    for place, text in enumerate(header):
        if text and place not in claimed and len(text) < _LONGEST_HEADER:
            role = role_of(text)
            is_price = role == "cost" and "/" in row[place] and unit_in(text)
            roles["" if is_price else role].append(place)
    # Beside a column of readings, a bare amount is the bill's.
    values = roles.get("value", ())
    if others := [place for place in values if not re.fullmatch(r"((bill|billed|total) )?amount", header[place])]:
        roles["value"] = others
    # And use for each day, or on average, is worked out from them.
    if others := [place for place in roles.get("value", ()) if not _is_worked_out(header[place])]:
        roles["value"] = others
    return roles


def _is_worked_out(header: str) -> bool:
    unit = unit_in(header)
    is_demand = has("demand", header) or (unit and unit.uom in codes.DEMAND_UNITS)
    return has(rf"{DAILY_RATE}|average|mean", header) and not is_demand


def _without_stray_times(
    roles: dict[str, list[int]], named: dict[str, list[int]], header: list[str], rows: list[list[str]]
) -> dict[str, list[int]]:
    """Less the columns that are headed like times, and whose cells show that they are not those of the readings."""
    places = [place for role in _TIMES for place in (*roles.get(role, ()), *named.get(role, ()))]
    rows = [row for row in rows if any(times.is_date(text) for at in places for text in samples.column([row], at))]
    if not rows:
        return roles
    chosen = samples.column(rows, (named.get("start") or named.get("end") or [len(header)])[0])
    is_settled = bool(chosen) and all(map(samples.has_date_and_time, chosen))
    clocks = (samples.column(rows, at) for role in ("start_time", "end_time") for at in roles.get(role, ()))
    has_clock = any(texts and not samples.is_date(texts[0]) for texts in clocks)

    def is_stray(place: int) -> bool:
        texts = samples.column(rows, place)
        if not any(map(times.looks_like_one, texts)):
            return True
        if not is_settled or not all(map(samples.is_date, texts)):
            return False
        # Beside the time that the operator names: another of the same kind, or a date of the contract.
        is_constant = len(set(texts)) == 1 < len(set(chosen)) and not has_clock
        is_alike = any(map(samples.has_date_and_time, texts)) and not has(_SIDE, header[place])
        return is_constant or is_alike

    kept = {role: [at for at in some if role not in _TIMES or not is_stray(at)] for role, some in roles.items()}
    return {role: some for role, some in kept.items() if some}


def _with_named(found: dict[str, list[int]], named: dict[str, list[int]]) -> dict[str, list[int]]:
    """What the operator names takes the place of all its like."""
    roles = dict(found)
    for group in (_VALUES.keys() | {"reading"}, {"start"}, {"end"}):
        if named.keys() & group:
            roles = {role: places for role, places in roles.items() if role not in group}
    roles |= named
    for side in ("start", "end"):
        # A lone "Start time" holds the date too.
        if f"{side}_time" in roles and side not in roles and not (side == "end" and "start" in roles):
            roles[side] = roles.pop(f"{side}_time")
    if not roles.keys() & _VALUES.keys() and "reading" in roles:
        roles["value"] = roles["reading"]
    return roles


def _channel(layout: Layout, role: str, places: list[int], *, is_named: bool) -> Channel:
    text = layout.header[places[0]] if layout.line else ""
    flow = _VALUES[role] or flow_in(text, use_is_forward=False)
    channel = Channel(places, clean(layout.cells[places[0]]), flow, unit_in(text))
    channel.service = _service(text, channel.unit)
    if is_named:
        channel.is_register = role == "register"
        channel.is_named_as_use = not channel.is_register and has(REGISTER, text)
        return channel
    channel.is_register = has("cumulative|index|register", text)
    channel.is_daily_rate = has(DAILY_RATE, text)
    channel.is_doubtful = not channel.is_register and has(_MAYBE_DIAL, text)
    if not flow and (doubt := doubt_of_flow(text)):
        option = (
            "--columns with forward=NAME for energy used and reverse=NAME for energy sent out, as far as there are any"
        )
        raise Refused(f"the column {channel.header!r} {doubt}", line=layout.line, option=option)
    return channel


def _service(header: str, unit: codes.Unit | None) -> codes.Service | None:
    """Gas may be billed in kWh, but "Hot water (kWh)" is electricity."""
    named = service_in(header)
    implied = unit and codes.service_of({"uom": unit.uom})
    return named if named == codes.Service.GAS or (named == codes.Service.WATER and implied is None) else None


def _one_time(places: list[int], header: list[str], row: list[str], role: str, line: int) -> int:
    for pattern in ("utc|gmt", "start|from|end", "date|datetime|timestamp"):
        places = [place for place in places if has(pattern, header[place])] or places
    if len(places) > 1:
        names = " and ".join(repr(clean(row[place])) for place in places)
        option = f"--columns {role}=NUMBER"
        if role.startswith("start"):
            option += ", with --times end if it is the only time and ends its interval"
        raise Refused(f"the columns {names} could each be the {role}", line=line, option=option)
    return places[0]


def _qualify(layout: Layout, line: int) -> None:
    seen: dict[tuple[object, ...], Channel] = {}
    for channel in layout.channels:
        for role in ("unit", "duration", "quality", "cost"):
            places = layout.roles.get(role, [])
            if role == "cost":
                flows = {place: flow_in(layout.header[place]) or Flow.FORWARD for place in places}
                places = [place for place in places if flows[place] == (channel.flow or Flow.FORWARD)]
                is_taken = any(other.beside.get("cost") in places for other in seen.values())
                places = places if len(places) == 1 and not is_taken else []
            # "Flow unit" is about the column "Flow", wherever it stands.
            own = layout.header[channel.places[0]]
            places = [place for place in places if own and layout.header[place].startswith(f"{own} ")] or places
            if places:
                channel.beside[role] = next((place for place in places if place > channel.places[0]), places[-1])
        if "cost" in channel.beside and "currency" in layout.roles:
            channel.beside["currency"] = layout.roles["currency"][0]
        measure = (channel.unit or "demand" in channel.header.lower(), channel.is_register)
        other = seen.setdefault((channel.flow or Flow.FORWARD, channel.service or 0, *measure), channel)
        if other is not channel:
            one, two = other.places[0] + 1, channel.places[0] + 1
            cause = f"column {one} ({other.header}) and column {two} ({channel.header}) could each hold the readings"
            if channel.is_doubtful and other.is_doubtful:
                cause += ", or be a meter's dial while another column holds them"
            raise Refused(cause, line=line, option=_CHOOSE)
