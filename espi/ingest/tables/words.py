"""What the words in a header, a title or a label cell say."""

import contextlib
import re
from functools import lru_cache

from espi import codes, localtime
from espi.codes import Flow
from espi.ingest.report import Refused
from espi.ingest.tables.rows import clean

_FLOWS = {
    Flow.NET: r"net",
    Flow.REVERSE: r"export(ed|s)?|reverse|rev|received|rec|(surplus ?)?generation|generated|injection|returned|feed in"
    r"|to (the )?(grid|utility)|outflow|surplus|excess|(sold|sell) ?back",
    Flow.FORWARD: r"import(ed|s)?|forward|fwd|delivered|del|offtake|from (the )?(grid|utility)|inflow",
}
# A unit with a factor or a rate beside it, which only the operator can name.
SCALED = codes.Unit(0, 0)
_USE = r"consumption|consumed|usage|use|used"
# In UsagekWh the k belongs to the unit, and in PeakWh it does not.
_KILO = re.compile(r"(?i:(pea|wee|bloc|wor|bul))k(?=[A-Z])|k(?=[A-Z])(?=(?i:wh?|var?h?|gal|btu|l)(?![a-z]))")
_FACTORS = r"per (h|hr|hour|min\w*|sec\w*)|x ?10+|10+ ?x|100+s?|(hundred|thousand|million|billion|tenth)s?|imperial"
# Just before a unit: a prefix that stands apart, or a power of ten, as in 1,000 or 10^3 or 0.1.
_MULTIPLE = re.compile(r"(^| )(kilo|mega|giga|milli|hecto|de[ck]a|centi|k|m|mm|10+|000|10 ?[2-9]|0 0*1)$")
_CURRENCY_SIGNS = {
    r"us (\$|dollars?)": "USD",
    r"ca? \$|canadian dollars?": "CAD",
    r"au? \$|australian dollars?": "AUD",
    "€|euros?": "EUR",
    "£|pence": "GBP",
}
# As words of their own between others, these are "and" and "is". In capitals only what follows tells.
_FRENCH = re.compile(r"(?<=[^\W_][ _])(?:es?t|Et|ET(?=[ _](?i:l.)?(?i:heure|temps|horaire)))(?=[ _][^\W_])|Et(?=Heure)")
_PER = re.compile(r"(h|hr|hour|min|minute|sec|second)s?|s")


def _apart(found: re.Match[str]) -> str:
    return found[0] if found[1] else " k"


@lru_cache(maxsize=4096)
def words(cell: str) -> str:
    """Lower-case words with single spaces, from snake_case, camelCase or prose."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _KILO.sub(_apart, clean(cell)[:300])).lower().replace("\u00b3", "3")
    return " ".join(re.findall(r"[^\W_]+|[$€£¢#%]", text))


def has(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<![^ ])(?:{pattern})(?![^ ])", text))


def flow_in(text: str, *, use_is_forward: bool = True) -> Flow | None:
    # Which way "delivered" and "received" point depends on who is said to do it.
    if has("received (from (the )?(grid|utility)|by (the )?customer)", text):
        return Flow.FORWARD
    if has("delivered (to (the )?(grid|utility)|by (the )?customer)", text):
        return Flow.REVERSE
    found = next((flow for flow, pattern in _FLOWS.items() if has(pattern, text)), None)
    return found or (Flow.FORWARD if use_is_forward and has(_USE, text) else None)


def doubt_of_flow(text: str) -> str | None:
    """Why words that name no direction cannot be taken for use."""
    if has("production|produced|solar|pv", text):
        return "may be all that is generated, or only what is sent to the grid"
    return "may mean to the customer or from them" if has("out|sent|sold|bought|purchased", text) else None


def unit_in(text: str) -> codes.Unit | None:
    parts = text.split()
    for size in (3, 2, 1):
        for place in reversed(range(len(parts) - size + 1)):
            end = place + size
            if parts[end - 1] != "s" and (unit := codes.unit_named("".join(parts[place:end]))):
                is_rate = parts[end:] and _PER.fullmatch(parts[end])
                is_multiple = _MULTIPLE.search(" ".join(parts[:place]))
                return SCALED if is_rate or is_multiple or has(_FACTORS, text) else unit
    return None


def service_in(text: str) -> codes.Service | None:
    found = {service for word in text.split() if word != "power" and (service := codes.service_named(word)) is not None}
    return found.pop() if len(found) == 1 else None


def currency_in(text: str) -> str | None:
    """The letter code that the words name. A bare dollar sign names none."""
    for code in codes.CURRENCIES:
        if code.lower() in text.split():
            return code
    return next((code for pattern, code in _CURRENCY_SIGNS.items() if has(pattern, text)), None)


def is_estimated(text: str, *, may_be_short: bool = True) -> bool:
    return has("estimated?|estimation" + "|e|est" * may_be_short, text) and not has("not|non", text)


def zone_in(cell: str) -> str | None:
    """The zone that a cell or a header states; None if it states none, and empty if it is unclear."""
    text = clean(cell).lower()
    if found := re.search(r"(?:^|utc|gmt) ?([+\u2212-])(\d\d?):?(\d\d)?\b", text):
        sign, whole_hours, minutes = found.groups("0")
        hours = int(whole_hours) * (1 if sign == "+" else -1)
        return f"Etc/GMT{-hours:+d}" if not int(minutes) and -12 <= hours <= 14 else ""
    if has("utc|gmt|z", words(cell)):
        return "UTC"
    if found := re.search(r"[a-z]+/[a-z_/-]+", text):
        with contextlib.suppress(localtime.UnknownZone):
            return localtime.zone_named(found[0])
    # EST is written for standard time all year, and also for local time.
    return "" if has("[ecmp][sd]?t|ces?t|bst|a[ecw][sd]t", words(_FRENCH.sub(" ", clean(cell)))) else None


def named_columns(option: str, header: list[str], roles: tuple[str, ...]) -> dict[str, list[int]] | None:
    """The places that --columns names, or None if this row lacks one of its names."""
    names = [words(cell) for cell in header]
    found: dict[str, list[int]] = {}
    for pair in filter(str.strip, re.split(r",(?=[^,]*=)", option)):
        role, _, wanted = pair.partition("=")
        role = role.strip().lower().replace("-", "_")
        if role not in roles or not wanted.strip():
            raise Refused(f"--columns takes ROLE=NAME pairs, and the roles are {', '.join(roles)}; not {pair!r}")
        found[role] = places = []
        for name in [wanted] if words(wanted) in names else wanted.split("+"):
            if name.strip().isdecimal() and 0 < int(name) <= len(header):
                places.append(int(name) - 1)
            elif names.count(words(name)) == 1:
                places.append(names.index(words(name)))
            elif words(name) in names:
                raise Refused(f"several columns are called {name!r}; give --columns a number in place of that name")
            else:
                return None
    return found
