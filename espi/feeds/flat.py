"""The readings of a usage feed as CSV or JSON: RFC 3339 times and exact decimals."""

import json
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import lru_cache
from typing import Any

from espi import codes, localtime, quantities
from espi.atom.writer import timestamp
from espi.resources import BlockContent, Entry
from espi.sql import batched

COLUMNS = (
    *("subscription", "usage_point", "meter_reading", "start", "end", "value", "unit", "direction", "accumulation"),
    *("quality", "cost", "currency", "tier", "tou", "cpp", "updated"),
)
_FLOWS = {int(flow): flow.name.lower() for flow in codes.Flow} | {0: "forward"}
_CURRENCIES = {number: code for code, number in codes.CURRENCIES.items()}
_time = lru_cache(maxsize=4096)(localtime.rfc3339)


def _accumulation(kind: codes.ReadingTypeContent) -> str:
    if kind["accumulationBehaviour"] in codes.REGISTERS:
        return "register"
    return "interval" if codes.is_summable(kind) else "instantaneous"


def records(entries: Iterable[Entry]) -> Iterator[tuple[Any, ...]]:
    """A value for each of `COLUMNS`, for each reading. All of them are ids, codes and numbers of our own making."""
    for entry in entries:
        if not isinstance(entry.content, BlockContent):
            continue
        readings = entry.content.readings
        kind = entry.content.reading_type
        named = entry.ids
        ids = (named.get("Subscription"), named["UsagePoint"], named["MeterReading"])
        unit = codes.symbol(kind["uom"])
        direction = _FLOWS.get(kind["flowDirection"], str(kind["flowDirection"]))
        accumulation = _accumulation(kind)
        currency = _CURRENCIES.get(kind.get("currency", 0))
        updated = timestamp(entry.updated_at)
        for start, duration, value, (cost, quality, tier, tou, cpp) in readings:
            yield (
                *(*ids, _time(start), _time(start + duration), quantities.text(value, readings.exponent)),
                *(unit, direction, accumulation, quality),
                *((None, None) if cost is None else (quantities.text(cost, codes.MONEY_EXPONENT), currency)),
                *(tier or kind.get("consumptionTier"), tou or kind.get("tou"), cpp or kind.get("cpp"), updated),
            )


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return " ".join(map(str, value)) if isinstance(value, tuple) else str(value)


def as_csv(entries: Iterable[Entry]) -> Iterator[bytes]:
    header = ",".join(COLUMNS) + "\r\n"
    for batch in batched(records(entries), 2000):
        yield (header + "".join(",".join(map(_cell, record)) + "\r\n" for record in batch)).encode()
        header = ""
    if header:
        yield header.encode()


def as_json(entries: Iterable[Entry], *, updated_at: datetime) -> Iterator[bytes]:
    """Quantities are strings, since most JSON readers would make floats of numbers."""
    lead = f'{{"updated":"{timestamp(updated_at)}","readings":['
    for batch in batched(records(entries), 2000):
        objects = [
            {name: value for name, value in zip(COLUMNS, record, strict=True) if value is not None} for record in batch
        ]
        yield (lead + json.dumps(objects, separators=(",", ":"))[1:-1]).encode()
        lead = ","
    yield (lead.rstrip(",") + "]}\n").encode()
