"""Spells out the times that 3.1.0 can leave unsaid, since a device of 3.0.1 would refuse them or misread them."""

from datetime import UTC, datetime, timedelta
from typing import Any

from custodian.openadr import bodies, documents, enumerations, timeline, times
from custodian.openadr.enumerations import Table
from custodian.openadr.kinds import ObjectType

Document = dict[str, Any]

# An event that repeats for longer than this is shown a part at a time, from the day before the one that it is read on.
WINDOW = timedelta(days=9)
_DAY = timedelta(days=1)
_LAST_START = datetime(9998, 12, 31, tzinfo=UTC)


def spelled_out(document: Document, *, at: datetime) -> Document:
    created_at = times.instant(document["createdDateTime"])
    match document["objectType"]:
        case ObjectType.PROGRAM if "intervalPeriod" in document:
            return document | {"intervalPeriod": _started(document["intervalPeriod"], created_at)}
        case ObjectType.REPORT:
            return document | {"resources": [_with_starts(each, created_at) for each in document["resources"]]}
        case ObjectType.EVENT:
            return _event(document, created_at, at)
    return document


def _event(event: Document, created_at: datetime, at: datetime) -> Document:
    extent = timeline.extent(event, created_at=created_at)
    shown = {key: value for key, value in event.items() if key != "duration"}
    listed = shown.setdefault("intervals", [])
    if extent.cancelled:
        shown["intervalPeriod"] = {"start": times.NOW, "duration": "PT0S"}
        shown["intervals"] = [{key: each[key] for key in each if key != "intervalPeriod"} for each in listed]
        return shown
    is_reshaped = extent != timeline.extent(shown, created_at=created_at)
    payloads = [payload for interval in listed for payload in interval["payloads"]]
    if not listed or not (is_reshaped or any(map(_is_packed, payloads))):
        return _with_starts(shown, created_at)

    since = until = None
    if is_reshaped and (extent.end is None or extent.end - extent.start > WINDOW):
        yesterday = at.astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - _DAY
        since = max(extent.start, min(yesterday, extent.end - WINDOW) if extent.end else yesterday)
        until = since + WINDOW
    resolved = timeline.resolve(event, created_at=created_at, start=since, end=until, limit=_most_of(payloads))
    shown["intervals"] = _intervals(resolved)
    if "intervalPeriod" in shown:
        first = shown["intervals"][0]["intervalPeriod"] if resolved else {}
        shown["intervalPeriod"] = _started(shown["intervalPeriod"], extent.start) | first
    return shown


def _is_packed(payload: Document) -> bool:
    return len(payload["values"]) > 1 and enumerations.packs(Table.EVENT_PAYLOADS, payload["type"])


def _most_of(payloads: list[Document]) -> int:
    """A large payload that repeats often must not make a huge reply."""
    pieces = (piece for each in payloads for piece in (each["values"] if _is_packed(each) else [each["values"]]))
    largest = max((len(documents.dumps(piece)) for piece in pieces), default=1)
    return max(len(payloads), min(timeline.MOST_INTERVALS, bodies.MOST_BYTES // largest), 1)


def _intervals(resolved: list[timeline.Interval]) -> list[Document]:
    by_period: dict[tuple[datetime, datetime | None], list[Document]] = {}
    for each in resolved:
        payloads = by_period.setdefault((each.start, each.end), [])
        if each.type:
            payloads.append({"type": each.type, "values": each.values})
    return [
        {"id": number, "intervalPeriod": {"start": _text(start), "duration": _length(start, end)}, "payloads": payloads}
        for number, ((start, end), payloads) in enumerate(by_period.items())
    ]


def _with_starts(holder: Document, created_at: datetime) -> Document:
    """In 3.0.1 every period has a start, and one with no duration inherits none."""
    starts = timeline.stated_starts(holder, created_at=created_at)
    shown = dict(holder)
    inherited = {}
    if "intervalPeriod" in holder:
        shown["intervalPeriod"] = _started(holder["intervalPeriod"], starts[0] if starts else created_at)
        inherited = {key: value for key, value in holder["intervalPeriod"].items() if key == "duration"}
    shown["intervals"] = [
        each | {"intervalPeriod": _started(inherited | each["intervalPeriod"], start)}
        if "intervalPeriod" in each
        else each
        for each, start in zip(holder["intervals"], starts, strict=True)
    ]
    return shown


def _started(period: Document, start: datetime) -> Document:
    stated = period.get("start")
    if stated and not times.means_now(stated):
        return period | {"start": stated.replace(" ", "T")}
    return period | {"start": _text(start)}


def _text(moment: datetime) -> str:
    return min(moment, _LAST_START).astimezone(UTC).isoformat().replace("+00:00", "Z")


def _length(start: datetime, end: datetime | None) -> str:
    if end is None:
        return "P9999Y"
    hours, rest = divmod(end - start, timedelta(hours=1))
    minutes, rest = divmod(rest, timedelta(minutes=1))
    seconds = f"{rest.total_seconds():f}".rstrip("0").rstrip(".")
    parts = ((str(hours), "H"), (str(minutes), "M"), (seconds, "S"))
    return "PT" + "".join(number + unit for number, unit in parts if number != "0")
