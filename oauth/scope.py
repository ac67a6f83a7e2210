"""The ESPI scope grammar, and what each function block allows.

It lies here, below its door, because the ceiling that staff set for an application is written in it.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

from espi.kinds import Kind

# The name of this grammar's door, as tokens and consents store it.
ESPI = "espi"
LONGEST = 256
# Our own term, by which an aggregator invites the customer into a demand-response program.
PROGRAM = "Program"


class Block(IntEnum):
    """The function blocks that bear on what a scope opens. A scope holds them as plain numbers."""

    COMMON = 1
    CONNECT_MY_DATA = 3
    INTERVALS = 4
    ELECTRICITY = 5
    DEMAND = 6
    NET = 7
    EXPORT = 8
    REGISTERS = 9
    GAS = 10
    WATER = 11
    INTERVAL_COST = 12
    SCOPE_SELECTION = 14
    SUMMARIES = 15
    BILL_AMOUNTS = 16
    POWER_QUALITY = 17
    SUMMARY_DEMANDS = 27
    BILL_TO_DATE = 28
    TEMPERATURE = 29
    BULK = 35
    CUSTOMER = 51
    CUSTOMER_API = 53
    NAME = 54
    CONTACT = 55
    ACCOUNT = 56
    AGREEMENT = 57
    SERVICE_ADDRESS = 58
    SUPPLIER = 59
    METER_NUMBER = 60
    PROGRAMS = 62


def _blocks(*numbers: int) -> frozenset[int]:
    return frozenset(map(int, numbers))


KINDS_OF_BLOCK: dict[int, set[Kind]] = {
    Block.INTERVALS: {Kind.INTERVALS},
    Block.ELECTRICITY: {Kind.ELECTRICITY, Kind.ELECTRIC_USE},
    Block.DEMAND: {Kind.ELECTRICITY, Kind.DEMAND},
    Block.NET: {Kind.ELECTRICITY, Kind.NET},
    Block.EXPORT: {Kind.ELECTRICITY, Kind.EXPORT},
    Block.REGISTERS: {Kind.ELECTRICITY, Kind.REGISTERS},
    Block.GAS: {Kind.GAS},
    Block.WATER: {Kind.WATER},
    Block.INTERVAL_COST: {Kind.INTERVAL_COST},
    Block.SUMMARIES: {Kind.SUMMARIES},
    Block.BILL_AMOUNTS: {Kind.BILL_AMOUNTS},
    Block.POWER_QUALITY: {Kind.ELECTRICITY, Kind.POWER_QUALITY},
    Block.SUMMARY_DEMANDS: {Kind.SUMMARY_DEMANDS},
    Block.BILL_TO_DATE: {Kind.BILL_TO_DATE},
    Block.TEMPERATURE: {Kind.OTHER_SERVICES, Kind.TEMPERATURE},
    Block.CUSTOMER: {Kind.CUSTOMER},
    Block.NAME: {Kind.NAME},
    Block.CONTACT: {Kind.CONTACT},
    Block.ACCOUNT: {Kind.ACCOUNT},
    Block.AGREEMENT: {Kind.AGREEMENT},
    Block.SERVICE_ADDRESS: {Kind.SERVICE_ADDRESS},
    Block.SUPPLIER: {Kind.SUPPLIER},
    Block.METER_NUMBER: {Kind.METER_NUMBER},
    Block.PROGRAMS: {Kind.PROGRAMS},
}
_ALWAYS = _blocks(Block.COMMON, Block.CONNECT_MY_DATA)
_SERVICES = _blocks(Block.ELECTRICITY, Block.GAS, Block.WATER)
_MORE_SERIES = _blocks(Block.DEMAND, Block.NET, Block.EXPORT, Block.REGISTERS)
COMMODITIES = _SERVICES | _MORE_SERIES | _blocks(Block.TEMPERATURE)
SUMMARIES = _blocks(Block.SUMMARIES, Block.BILL_AMOUNTS, Block.SUMMARY_DEMANDS, Block.BILL_TO_DATE)
USAGE = COMMODITIES | SUMMARIES | _blocks(Block.INTERVALS, Block.INTERVAL_COST, Block.POWER_QUALITY)
# What every utility has of a customer. Programs are shared only with whoever names their block.
USUAL_PERSONAL = frozenset(range(Block.NAME, Block.METER_NUMBER + 1))
PERSONAL = USUAL_PERSONAL | _blocks(Block.PROGRAMS)
# The older blocks for customer data, each of which stood for all that is usual.
_ALL_PERSONAL = _blocks(46, 47)
# EndDevice.
UNSERVED_PERSONAL = _blocks(61)
_CUSTOMER_FEED = _ALL_PERSONAL | _blocks(50, Block.CUSTOMER, 52, Block.CUSTOMER_API)
# These describe the protocol and open no data.
_PROTOCOL = _blocks(1, 2, 3, 13, 14, 18, 19, 30, 31, 32, 35, 36, 37, 38, 39, 40, 41, 44, 63, 64, 65, 67, 68, 69, 70)
SUPPORTED = USAGE | PERSONAL | _CUSTOMER_FEED | _PROTOCOL
BULK = int(Block.BULK)
_DEFAULT = _SERVICES | _MORE_SERIES | _blocks(Block.INTERVALS, Block.SUMMARIES)

_HOUR = 3600
_DAY = 24 * _HOUR
# A twelfth of a mean year.
_MONTH = 2_629_800
_SECONDS = {
    "hourly": _HOUR,
    "daily": _DAY,
    "weekly": 7 * _DAY,
    "monthly": _MONTH,
    "billingperiod": _MONTH,
    "seasonal": 3 * _MONTH,
    "yearly": 12 * _MONTH,
}
_PERIOD = rf"(\d{{1,10}}|{'|'.join(_SECONDS)})"
_TERMS = {
    "FB": r"\d{1,4}(_\d{1,4})*",
    "IntervalDuration": rf"{_PERIOD}(_{_PERIOD})*",
    "BlockDuration": rf"{_PERIOD}(_{_PERIOD})*",
    "HistoryLength": r"\d{1,18}",
    "SubscriptionFrequency": _PERIOD,
    "AccountCollection": r"\d{1,9}",
    "BR": r"[\w.@~-]+",
    "AdditionalScope": r".*",
    "PreferredAuthEndDate": r"\d{1,18}",
    "MinAuthEndDate": r"\d{1,18}",
    "dataCustodianId": r".*",
    PROGRAM: r".*",
}
_SPELLED = {name.lower(): name for name in _TERMS}
_PLACES = {name: place for place, name in enumerate(_TERMS)}


class BadScope(ValueError):
    pass


def _seconds(period: str) -> int:
    return int(period) if period.isdecimal() else _SECONDS[period.lower()]


@dataclass(frozen=True)
class Scope:
    """Two scopes are equal if they mean the same, however they were spelled."""

    blocks: frozenset[int] = frozenset()
    history_length: int | None = None
    terms: frozenset[tuple[str, str]] = frozenset()

    door = ESPI

    def __str__(self) -> str:
        parts = {"FB": "_".join(map(str, sorted(self.blocks))), **dict(sorted(self.terms))}
        if self.history_length is not None:
            parts["HistoryLength"] = str(self.history_length)
        names = sorted(filter(parts.get, parts), key=lambda name: _PLACES.get(name, len(_PLACES)))
        return ";".join(f"{name}={parts[name]}" for name in names)

    def term(self, name: str) -> str:
        return dict(self.terms).get(name, "")

    def without_term(self, name: str) -> "Scope":
        return replace(self, terms=frozenset(each for each in self.terms if each[0] != name))

    def in_seconds(self) -> "Scope":
        """A request in which a HistoryLength under an hour counts blocks, as in the Alliance's older samples.

        Of several BlockDurations the longest counts. A stored scope is in seconds already: never call this on one.
        """
        durations = self.term("BlockDuration")
        if not durations or not self.history_length or self.history_length >= _HOUR:
            return self
        longest = max(map(_seconds, durations.split("_")))
        return replace(self, history_length=self.history_length * max(longest, 1))

    def by_named_details(self) -> "Scope":
        """Less the blocks for all personal details, if it names only some. Read as a request, it would get them all."""
        if self.blocks & PERSONAL and not self.blocks >= USUAL_PERSONAL:
            return replace(self, blocks=self.blocks - _ALL_PERSONAL)
        return self

    def completed(self) -> "Scope":
        """A request with the blocks that it implies, less those that we do not serve."""
        blocks = set(self.blocks or _DEFAULT)
        if blocks & _ALL_PERSONAL:
            blocks |= USUAL_PERSONAL
        if blocks & _CUSTOMER_FEED and not blocks & (PERSONAL | UNSERVED_PERSONAL):
            blocks.add(Block.NAME)
        if blocks & PERSONAL:
            blocks |= {Block.CUSTOMER, Block.CUSTOMER_API}
        if blocks & SUMMARIES:
            blocks.add(Block.SUMMARIES)
        names_only_a_commodity = blocks & COMMODITIES and not blocks & {Block.SUMMARIES, Block.POWER_QUALITY}
        if Block.INTERVAL_COST in blocks or names_only_a_commodity:
            blocks.add(Block.INTERVALS)
        if Block.EXPORT in blocks:
            blocks.add(Block.ELECTRICITY)
        if blocks & USAGE and not blocks & COMMODITIES:
            blocks |= _SERVICES
        return replace(self, blocks=_blocks(*blocks & SUPPORTED)).without(())

    def without(self, removed: Iterable[int]) -> "Scope":
        """Less those blocks, and less whatever then has nothing to stand on. Never wider."""
        blocks = set(self.blocks) - set(removed)
        if Block.INTERVALS not in blocks:
            blocks -= {Block.INTERVAL_COST, Block.TEMPERATURE}
        if Block.SUMMARIES not in blocks:
            blocks -= SUMMARIES
        if not blocks & COMMODITIES or not blocks & {Block.INTERVALS, Block.SUMMARIES, Block.POWER_QUALITY}:
            blocks -= USAGE
        if Block.CUSTOMER not in blocks or not blocks & PERSONAL:
            blocks -= PERSONAL | _CUSTOMER_FEED
        return replace(self, blocks=_ALWAYS | blocks)

    def stating(self, facts: Mapping[str, str]) -> "Scope":
        """With the facts in place of the wishes that it expressed, and short enough for the schema."""
        terms = {name: facts.get(name, value) for name, value in self.terms if not name.endswith("AuthEndDate")}
        scope = replace(self, terms=frozenset((name, value) for name, value in terms.items() if value))

        def order_of_going(term: tuple[str, str]) -> tuple[bool, int]:
            """First the vendors' own terms go, longest first. The blocks alone always fit."""
            name, value = term
            return name in facts or name == PROGRAM, -len(value)

        for term in sorted(scope.terms, key=order_of_going):
            if len(str(scope)) > LONGEST:
                scope = replace(scope, terms=scope.terms - {term})
        return scope

    @property
    def kinds(self) -> frozenset[Kind]:
        return _kinds(self.blocks)

    @property
    def is_daily(self) -> bool:
        frequency = self.term("SubscriptionFrequency")
        return bool(frequency) and _seconds(frequency) >= _DAY

    @property
    def is_bulk(self) -> bool:
        return BULK in self.blocks or bool(self.term("BR"))


@lru_cache(maxsize=1024)
def _kinds(blocks: frozenset[int]) -> frozenset[Kind]:
    kinds = {kind for block in blocks for kind in KINDS_OF_BLOCK.get(block, ())}
    if not blocks & USAGE:
        # The bare usage points, to which customer data links.
        kinds |= {Kind.ELECTRICITY, Kind.GAS, Kind.WATER, Kind.OTHER_SERVICES}
    elif blocks & COMMODITIES == {Block.TEMPERATURE}:
        kinds.add(Kind.ELECTRICITY)
    return frozenset(kinds)


def _values_by_name(text: str) -> dict[str, list[str]]:
    if len(text) > 4096 or not re.fullmatch(r'[^"\\<>&]*', text) or not (text.isascii() and text.isprintable()):
        raise BadScope("the scope is too long, or has a character that a scope may not")
    found: dict[str, list[str]] = {}
    for part in filter(None, re.split(r"[;| ]+", re.sub(r" *([=_]) *", r"\1", text))):
        name, equals, value = part.partition("=")
        name = _SPELLED.get(name.lower(), name)
        value = value.strip("_")
        if not (name and equals):
            raise BadScope(f"{part[:40]} is not of the form Name=value")
        if not re.fullmatch(_TERMS.get(name, ".*"), value, re.I):
            raise BadScope(f"{value[:40] or 'nothing'} is not a value of {name}")
        found.setdefault(name, []).append(value)
    return found


@lru_cache(maxsize=1024)
def parse(text: str) -> Scope:
    """Reads one scope, or several joined by spaces or bars as their union."""
    found = _values_by_name(text)
    if found and not found.keys() & _TERMS.keys():
        raise BadScope("the scope has no term of the standard, such as FB=1_3_4_5")
    blocks = frozenset(int(block) for value in found.pop("FB", ()) for block in value.split("_"))
    if blocks and not blocks & SUPPORTED:
        raise BadScope("the scope names no function block that this server supports")
    history_length = max(map(int, found.pop("HistoryLength", ())), default=None)
    for name in found.keys() & {"IntervalDuration", "BlockDuration", "SubscriptionFrequency"}:
        values = sorted({each.capitalize() for value in found[name] for each in value.split("_")})
        found[name] = [values[0] if name == "SubscriptionFrequency" else "_".join(values)]
    if PROGRAM in found:
        found[PROGRAM] = ["_".join(dict.fromkeys(found[PROGRAM]))]
    return Scope(blocks, history_length, frozenset((name, values[0]) for name, values in found.items()))


EVERYTHING = Scope(SUPPORTED)
