"""The ESPI scope grammar, and what each function block allows."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from espi.kinds import Kind

LONGEST = 256
_KINDS: dict[int, set[Kind]] = {
    4: {Kind.INTERVALS},
    5: {Kind.ELECTRICITY, Kind.ELECTRIC_USE},
    6: {Kind.ELECTRICITY, Kind.DEMAND},
    7: {Kind.ELECTRICITY, Kind.NET},
    8: {Kind.ELECTRICITY, Kind.EXPORT},
    9: {Kind.ELECTRICITY, Kind.REGISTERS},
    10: {Kind.GAS},
    11: {Kind.WATER},
    12: {Kind.INTERVAL_COST},
    15: {Kind.SUMMARIES},
    16: {Kind.BILL_AMOUNTS},
    17: {Kind.ELECTRICITY, Kind.POWER_QUALITY},
    27: {Kind.SUMMARY_DEMANDS},
    28: {Kind.BILL_TO_DATE},
    29: {Kind.OTHER_SERVICES, Kind.TEMPERATURE},
    51: {Kind.CUSTOMER},
    54: {Kind.NAME},
    55: {Kind.CONTACT},
    56: {Kind.ACCOUNT},
    57: {Kind.AGREEMENT},
    58: {Kind.SERVICE_ADDRESS},
    59: {Kind.SUPPLIER},
    60: {Kind.METER_NUMBER},
}
COMMODITIES = frozenset({5, 6, 7, 8, 9, 10, 11, 29})
SUMMARIES = frozenset({15, 16, 27, 28})
USAGE = COMMODITIES | SUMMARIES | {4, 12, 17}
PERSONAL = frozenset(range(54, 61))
_CUSTOMER_FEED = frozenset({46, 47, 50, 51, 52, 53})
# These describe the protocol and open no data.
_PROTOCOL = frozenset({1, 2, 3, 13, 14, 18, 19, 30, 31, 32, 35, 36, 37, 38, 39, 40, 41, 44, 63, 64, 65, 67, 68, 69, 70})
SUPPORTED = USAGE | PERSONAL | _CUSTOMER_FEED | _PROTOCOL
BULK = 35
_DEFAULT = frozenset({4, 5, 6, 7, 8, 9, 10, 11, 15})

_PERIOD = r"(\d{1,10}|billingperiod|daily|weekly|monthly|seasonal|hourly|yearly)"
_TERMS = {
    "FB": r"\d{1,4}(_\d{1,4})*",
    "IntervalDuration": rf"{_PERIOD}(_{_PERIOD})*",
    "BlockDuration": rf"{_PERIOD}(_{_PERIOD})*",
    "HistoryLength": r"\d{1,18}",
    "SubscriptionFrequency": _PERIOD,
    "AccountCollection": r"\d{1,9}",
    "BR": r"[\w-]+",
    "AdditionalScope": r".*",
    "PreferredAuthEndDate": r"\d{1,18}",
    "MinAuthEndDate": r"\d{1,18}",
    "dataCustodianId": r".*",
}
_SPELLED = {name.lower(): name for name in _TERMS}


class BadScope(ValueError):
    pass


@dataclass(frozen=True)
class Scope:
    """Two scopes are equal if they mean the same, however they were spelled."""

    blocks: frozenset[int] = frozenset()
    history_length: int | None = None
    terms: frozenset[tuple[str, str]] = frozenset()

    def __str__(self) -> str:
        parts = {"FB": "_".join(map(str, sorted(self.blocks))), **dict(sorted(self.terms))}
        if self.history_length is not None:
            parts["HistoryLength"] = str(self.history_length)
        order = {name: place for place, name in enumerate(_TERMS)}
        names = sorted(filter(parts.get, parts), key=lambda name: order.get(name, len(order)))
        return ";".join(f"{name}={parts[name]}" for name in names)

    def term(self, name: str) -> str:
        return dict(self.terms).get(name, "")

    def completed(self) -> "Scope":
        """A request with the blocks that it implies, less those that we do not serve."""
        blocks = set(self.blocks or _DEFAULT)
        if blocks & {46, 47}:
            blocks |= PERSONAL
        if blocks & _CUSTOMER_FEED and not blocks & (PERSONAL | {61, 62}):
            blocks.add(54)
        if blocks & PERSONAL:
            blocks |= {51, 53}
        if blocks & SUMMARIES:
            blocks.add(15)
        if 12 in blocks or (blocks & COMMODITIES and not blocks & {15, 17}):
            blocks.add(4)
        if 8 in blocks:
            blocks.add(5)
        if blocks & USAGE and not blocks & COMMODITIES:
            blocks |= {5, 10, 11}
        return replace(self, blocks=frozenset(blocks & SUPPORTED) | {1, 3}).without(())

    def without(self, removed: Iterable[int]) -> "Scope":
        """Less those blocks, and less whatever then has nothing to stand on. Never wider."""
        blocks = set(self.blocks) - set(removed)
        if 4 not in blocks:
            blocks -= {12, 29}
        if 15 not in blocks:
            blocks -= SUMMARIES
        if not blocks & COMMODITIES or not blocks & {4, 15, 17}:
            blocks -= USAGE
        if 51 not in blocks or not blocks & PERSONAL:
            blocks -= PERSONAL | _CUSTOMER_FEED
        return replace(self, blocks=frozenset(blocks | {1, 3}))

    def stating(self, facts: Mapping[str, str]) -> "Scope":
        """With the facts in place of the wishes that it expressed, and short enough for the schema."""
        terms = {name: facts.get(name, value) for name, value in self.terms if not name.endswith("AuthEndDate")}
        scope = replace(self, terms=frozenset((name, value) for name, value in terms.items() if value))
        # First the vendors' own terms go, longest first; the blocks alone always fit.
        for name, value in sorted(scope.terms, key=lambda term: (term[0] in facts, -len(term[1]))):
            if len(str(scope)) > LONGEST:
                scope = replace(scope, terms=scope.terms - {(name, value)})
        return scope

    @property
    def kinds(self) -> frozenset[Kind]:
        return _kinds(self.blocks)

    @property
    def is_daily(self) -> bool:
        frequency = self.term("SubscriptionFrequency").lower()
        return int(frequency) >= 86400 if frequency.isdecimal() else frequency not in ("", "hourly")

    @property
    def is_bulk(self) -> bool:
        return BULK in self.blocks or bool(self.term("BR"))


@lru_cache(maxsize=1024)
def _kinds(blocks: frozenset[int]) -> frozenset[Kind]:
    kinds = {kind for block in blocks for kind in _KINDS.get(block, ())}
    if not blocks & USAGE:
        # The bare usage points, to which customer data links.
        kinds |= {Kind.ELECTRICITY, Kind.GAS, Kind.WATER, Kind.OTHER_SERVICES}
    elif blocks & COMMODITIES == {29}:
        kinds.add(Kind.ELECTRICITY)
    return frozenset(kinds)


@lru_cache(maxsize=1024)
def parse(text: str) -> Scope:
    """Reads one scope, or several joined by spaces or bars as their union."""
    if len(text) > 4096 or not re.fullmatch(r'[^"\\<>&]*', text) or not (text.isascii() and text.isprintable()):
        raise BadScope("the scope is too long, or has a character that a scope may not")
    found: dict[str, list[str]] = {}
    for part in filter(None, re.split(r"[;| ]+", re.sub(r" *([=_]) *", r"\1", text))):
        name, equals, value = part.partition("=")
        name = _SPELLED.get(name.lower(), name)
        if not (name and equals):
            raise BadScope(f"{part[:40]} is not of the form Name=value")
        if not re.fullmatch(_TERMS.get(name, ".*"), value := value.strip("_"), re.I):
            raise BadScope(f"{value[:40] or 'nothing'} is not a value of {name}")
        found.setdefault(name, []).append(value)
    if found and not found.keys() & _TERMS.keys():
        raise BadScope("the scope has no term of the standard, such as FB=1_3_4_5")
    blocks = frozenset(int(block) for value in found.pop("FB", ()) for block in value.split("_"))
    if blocks and not blocks & SUPPORTED:
        raise BadScope("the scope names no function block that this server supports")
    history_length = max(map(int, found.pop("HistoryLength", ())), default=None)
    for name in found.keys() & {"IntervalDuration", "BlockDuration", "SubscriptionFrequency"}:
        values = sorted({each.capitalize() for value in found[name] for each in value.split("_")})
        found[name] = [values[0] if name == "SubscriptionFrequency" else "_".join(values)]
    return Scope(blocks, history_length, frozenset((name, values[0]) for name, values in found.items()))


EVERYTHING = Scope(SUPPORTED)
