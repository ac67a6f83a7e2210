"""An import's report as lines of text, for the commands and the staff site."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from espi import quantities
from espi.ingest.report import COUNTS

OUTCOMES = (*COUNTS, "withdrawn")
_GAPS_SHOWN = 5
_SERIES_SHOWN = 5
# Nobody thinks of a month in watt-hours.
_IN_THOUSANDS = ("Wh", "VAh", "VArh", "W", "VA", "VAr")


def lines_of(said: dict[str, Any]) -> Iterator[str]:
    yield f"{said['file']}: {'checked, and nothing stored' if said['status'] == 'checked' else 'stored'}"
    for what in ("readings", "summaries", "usage_points", "installations", "customers", "agreements"):
        counts = said if what == "readings" else said.get(what, {})
        if summary := ", ".join(f"{counts[outcome]:,} {outcome}" for outcome in OUTCOMES if counts.get(outcome)):
            yield f"  {what.replace('_', ' ')}: {summary}"
    # The reports of release 0.1 do not have it.
    if "read" in said:
        yield from _what_was_read(said["read"])
    for warning in said["warnings"]:
        yield f"  warning: {warning['message']}{_place_of(warning)}"
    for gap in said["gaps"][:_GAPS_SHOWN]:
        yield f"  gap: {gap['meter']} has no readings from {gap['start']} to {gap['end']}"
    if said["gap_count"] > _GAPS_SHOWN:
        yield f"  and {said['gap_count'] - _GAPS_SHOWN:,} more gaps"


def _place_of(warning: dict[str, Any]) -> str:
    parts = []
    if warning["member"]:
        parts.append(warning["member"])
    if warning["line"]:
        parts.append(f"line {warning['line']}")
    if warning["count"] > 1:
        parts.append(f"{warning['count']:,} times")
    return f" ({', '.join(parts)})" if parts else ""


def _what_was_read(read: dict[str, Any]) -> Iterator[str]:
    shown = read["series"][:_SERIES_SHOWN]
    columns: Mapping[str, str] = {}
    for series in shown:
        yield from _measured(f"meter {series['meter']}", series)
        if series["columns"] and series["columns"] != columns:
            yield f"    columns: {_columns(series['columns'])}"
        columns = series["columns"]
    if read["series_count"] > len(shown):
        for whole in read["sums"]:
            yield from _measured(f"in all, {whole['series']:,} series", whole)
    billed = read["bills"][:_SERIES_SHOWN]
    for bills in billed:
        yield from _billed(f"meter {bills['meter']}", bills)
    if read["bill_sum"] and read["bill_sum"]["count"] > sum(each["count"] for each in billed):
        yield from _billed("in all", read["bill_sum"])
    if read["columns"]:
        yield f"  read: columns {_columns(read['columns'])}"


def _measured(whose: str, said: dict[str, Any]) -> Iterator[str]:
    unit = said["unit"]
    measures = said["measures"].replace(f" ({unit})", "").lower()
    if said["total"] is None:
        amount = f"lowest {_quantity(said['lowest'], unit)}, highest {_quantity(said['highest'], unit)}"
    else:
        amount = f"total {_quantity(said['total'], unit)}"
    yield f"  read: {whose}: {said['commodity'] or 'no commodity'}, {measures}"
    yield f"    {_counted(said['count'], 'reading')}, {amount}"
    ending = f", ending {_clock(said['end'])}" if said["end"] != said["last"] else ""
    yield f"    first {_clock(said['first'])}, last {_clock(said['last'])}{ending} ({said['zone']})"


def _billed(whose: str, said: dict[str, Any]) -> Iterator[str]:
    amounts = [f"{_number(amount, places=2)} {name}".strip() for name, amount in said["amounts"].items()]
    amounts += [_quantity(amount, unit) for unit, amount in said["consumption"].items()]
    total = f", total {' and '.join(amounts)}" if amounts else ""
    yield f"  read: {whose}: {_counted(said['count'], 'bill')}{total}"
    yield f"    from {_clock(said['first'])} to {_clock(said['end'])} ({said['zone']})"


def _columns(columns: Mapping[str, str]) -> str:
    # PostgreSQL reorders JSON's keys, so the order is given here.
    first = ("account", "meter", "start", "start_time", "end", "end_time", "duration", "value")
    roles = sorted(columns, key=lambda role: (first.index(role) if role in first else len(first), role))
    return ", ".join(f"{role}={columns[role]}" for role in roles)


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _clock(local_time: str) -> str:
    return local_time[:19].replace("T", " ").removesuffix(":00")


def _number(text: str, *, places: int = 0) -> str:
    return f"{Decimal(text):,.{max(places, len(text.partition('.')[2]))}f}"


def _quantity(text: str, unit: str) -> str:
    if unit not in _IN_THOUSANDS:
        return f"{_number(text)} {unit}"
    digits, exponent = quantities.parse(text)
    return f"{_number(quantities.text(digits, exponent - 3))} k{unit}"
