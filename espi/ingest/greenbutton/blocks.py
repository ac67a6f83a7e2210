"""The readings of one IntervalBlock element."""

import re
from datetime import datetime
from typing import Any

from lxml import etree

from espi import codes, quantities
from espi.atom import content
from espi.codes import Quality
from espi.ingest import spacing
from espi.ingest.greenbutton.runs import Runs
from espi.ingest.report import Refused, Report
from espi.series import DETAILS, LARGEST_VALUE, LINE, Readings

# A start or a length that the reading does not give.
UNKNOWN = -(2**62)
_QUALITY_WORDS = dict.fromkeys(("actual", "valid", "a"), Quality.VALID.value)
_QUALITY_WORDS |= dict.fromkeys(("estimated", "estimate", "e"), Quality.ESTIMATED.value)
_QUALITY_WORDS |= {"raw": Quality.RAW.value, "validated": Quality.VALIDATED.value}
_NUMBERS = {"cost": "cost", "consumptiontier": "consumptionTier", "tou": "tou", "cpp": "cpp"}


def read(elements: list[etree._Element], report: Report, runs: Runs | None = None) -> Readings:
    """From IntervalReading elements, of which some may stand for whole runs."""
    parts = []
    waiting: list[etree._Element] = []
    for element in elements:
        if run := runs and runs.pop(element):
            parts += [_one_by_one(waiting, report), run] if waiting else [run]
            waiting = []
        else:
            waiting.append(element)
    return Readings.joined(parts + ([_one_by_one(waiting, report)] if waiting else []))


def _one_by_one(elements: list[etree._Element], report: Report) -> Readings:
    rows = [row for element in elements if (row := _reading(element, report))]
    values = [row["value"] for row in rows]
    exponent = min([0, *(own for _, own in filter(None, values))])
    names = [name for name in (*DETAILS, LINE) if any(name in row for row in rows)]
    return Readings(
        [row.get("start", UNKNOWN) for row in rows],
        [row.get("duration", UNKNOWN) for row in rows],
        [_at_scale(exponent, *value) if value else UNKNOWN for value in values],
        exponent,
        {name: [row.get(name) for row in rows] for name in names},
    )


def _at_scale(wanted: int, digits: int, exponent: int) -> int:
    return digits * 10 ** (exponent - wanted)


def _reading(element: etree._Element, report: Report) -> dict[str, Any]:
    line = element.sourceline
    row: dict[str, Any] = {LINE: line}
    for node in element.iterdescendants("*"):
        name = content.local_name(node).lower()
        text = (node.text or "").strip()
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
            continue
        field, value = found
        if field == "quality":
            row["quality"] = (*row.get("quality", ()), value)
        elif row.setdefault(field, value) != value:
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
