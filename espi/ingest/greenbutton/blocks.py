"""The readings of one IntervalBlock element."""

import re
from datetime import datetime
from functools import lru_cache
from typing import Any

from lxml import etree

from espi import codes, quantities
from espi.atom import content
from espi.ingest import spacing
from espi.ingest.report import Refused, Report
from espi.series import DETAILS, LARGEST_VALUE, LINE, Readings

# A start or a length that the reading does not give.
UNKNOWN = -(2**62)
_QUALITY_WORDS = {"actual": 0, "valid": 0, "a": 0, "estimated": 8, "estimate": 8, "e": 8, "raw": 14, "validated": 17}
_NUMBERS = {"cost": "cost", "consumptiontier": "consumptionTier", "tou": "tou", "cpp": "cpp"}
_LEAF = re.compile(rb">(-?\d{1,11})</")
_PLAIN = {b"value", b"start", b"duration", b"cost", b"quality", b"consumptionTier", b"tou", b"cpp"}
_WRAPPERS = {b"IntervalReading", b"timePeriod", b"ReadingQuality"}
_DIGITS = b"-0123456789"
_ONLY_DIGITS = bytes(byte if byte in _DIGITS else 32 for byte in range(256))


def read(block: etree._Element, elements: list[etree._Element], report: Report) -> Readings:
    """`elements` are IntervalReading children of the block."""
    readings = _alike(block, elements)
    if readings is None:
        readings = _one_by_one(elements, report)
    return readings


@lru_cache(maxsize=64)
def _columns(shape: bytes) -> list[str] | None:
    """The names of the numbers in a reading of this shape, if it holds the standard's elements once and no more."""
    names = re.findall(rb"<(?:\w+:)?(\w+)>", shape)
    leaves = [name for name in names if name not in _WRAPPERS]
    if len(set(names)) < len(names) or not {b"value", b"start", b"duration"} <= set(leaves) <= _PLAIN:
        return None
    return [name.decode() for name in leaves] if shape.count(b"<") == 2 * len(names) else None


def _alike(block: etree._Element, elements: list[etree._Element]) -> Readings | None:
    """The quick way, for readings that differ in nothing but their whole numbers."""
    text = etree.tostring(block, with_tail=False)
    prefix = f"{elements[0].prefix}:".encode() if elements[0].prefix else b""
    closing = b"</" + prefix + b"IntervalReading>"
    first, last = text.find(b"<" + prefix + b"IntervalReading>"), text.rfind(closing)
    if first < 0 or last < 0:
        return None
    text = text[first : last + len(closing)]
    if prefix:
        text = text.replace(prefix, b"")
    one = text[: text.find(b"</IntervalReading>") + len(b"</IntervalReading>")]
    shape = one.translate(None, _DIGITS + b" \t\n")
    names = _columns(shape)
    if not names or text.translate(None, _DIGITS + b" \t\n") != shape * len(elements):
        return None
    numbers = _LEAF.findall(text)
    if len(numbers) != len(names) * len(elements) or len(_LEAF.findall(one)) != len(names):
        return None
    columns: dict[str, Any] = {name: list(map(int, numbers[at :: len(names)])) for at, name in enumerate(names)}
    for name in columns.keys() & {"quality", "consumptionTier", "tou", "cpp"}:
        if not 0 <= min(columns[name]) <= max(columns[name]) < 2**15:
            return None
    if "quality" in columns:
        columns["quality"] = list(zip(columns["quality"]))
    columns[LINE] = [element.sourceline for element in elements]
    return Readings(columns.pop("start"), columns.pop("duration"), columns.pop("value"), 0, columns)


def _one_by_one(elements: list[etree._Element], report: Report) -> Readings:
    rows = [row for element in elements if (row := _reading(element, report))]
    exponent = min((row["value"][1] for row in rows if row["value"]), default=0)
    exponent = min(exponent, 0)
    names = [name for name in (*DETAILS, LINE) if any(name in row for row in rows)]
    return Readings(
        [row.get("start", UNKNOWN) for row in rows],
        [row.get("duration", UNKNOWN) for row in rows],
        [row["value"][0] * 10 ** (row["value"][1] - exponent) if row["value"] else UNKNOWN for row in rows],
        exponent,
        {name: [row.get(name) for row in rows] for name in names},
    )


def _reading(element: etree._Element, report: Report) -> dict[str, Any]:
    line = element.sourceline
    row: dict[str, Any] = {LINE: line}
    for node in element.iterdescendants("*"):
        name, text = content.local_name(node).lower(), (node.text or "").strip()
        parent = content.local_name(node.getparent()).lower()  # type: ignore[arg-type]
        if len(node) or not text or parent not in ("intervalreading", "timeperiod", "readingquality", "interval"):
            continue
        try:
            found = _field(name, text, report, line)
        except ValueError as error:
            raise Refused(f"a reading's {content.local_name(node)} {error}", line=node.sourceline) from error
        row["is_precise"] = row.get("is_precise") or (name == "start" and len(text) > 11 and text.isdecimal())
        if not found:
            report.warn(f"{content.local_name(node)} in a reading was left out", node.sourceline)
        elif found[0] == "quality":
            row["quality"] = (*row.get("quality", ()), found[1])
        elif row.setdefault(*found) != found[1]:
            raise Refused(f"a reading has two different {name} elements", line=node.sourceline)
    if row.get("start", 0) and row.pop("is_precise", False) and _is_milliseconds(row.get("duration", 0)):
        row["duration"] //= 1000
    if "end" in row and "start" in row:
        row.setdefault("duration", row["end"] - row["start"])
    if row.setdefault("value", None) is None:
        report.warn("readings with no value were left out", line)
    elif row["value"][1] < 0:
        report.warn("values with decimals were kept exactly, at a finer multiplier", line)
    return row


def _is_milliseconds(duration: int) -> bool:
    return duration % 1000 == 0 and spacing.is_usual(codes.interval_of(duration // 1000))


def _field(name: str, text: str, report: Report, line: int | None) -> tuple[str, Any] | None:
    if name == "value":
        return name, quantities.parse(text)
    if name in ("start", "end"):
        if re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)", text):
            return name, int(datetime.fromisoformat(text).timestamp())
        seconds, mended = content.epoch(text)
        if mended:
            report.warn(mended, line)
        return name, seconds
    if name == "duration":
        return name, quantities.rounded(*quantities.parse(text))
    if name in ("quality", "readingquality"):
        code = int(text) if text.isdecimal() and len(text) < 5 else _QUALITY_WORDS.get(text.lower())
        return None if code is None else ("quality", code)
    if name in _NUMBERS:
        digits, exponent = quantities.parse(text)
        if exponent < 0:
            report.warn(f"{name} must be a whole number and was rounded", line)
        number = quantities.rounded(digits, exponent)
        if abs(number) >= (LARGEST_VALUE if name == "cost" else 2**15):
            raise ValueError(f"{text[:40]} is out of range")
        return _NUMBERS[name], number
    return None
