"""Dates, times and lengths of time as tables spell them."""

import contextlib
import re
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from espi.localtime import DAY

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
_ZONES |= {"pdt": -7, "cet": 1, "cest": 2, "bst": 1}
_SHEET_DAYS_BEFORE_1970 = 25569
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = (
    r"(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d|(?<=:)0)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(
    rf"{_WEEKDAY}{_PART}[-/., ]+{_PART}[-/., ]+(\d{{1,4}})\.?(?:(?:t|[, _-]+(?:at )?)(?:{_TIME}))?", re.A
)
_CLOCK = re.compile(_TIME, re.A)
_COMPACT = re.compile(r"((?:19|20|21)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d):?(\d\d):?(\d\d)?(.*))?", re.A)
_RANGE = re.compile(r" (?:to|through|until|-) | ?[\u2013\u2014] ?|(?<=[\dz])/(?=\d{4}-\d\d-)")
_CLOCK_RANGE = re.compile(r"(.*(?:^| )\d\d?:\d\d(?: ?[ap]m)?)-(\d\d?:\d\d(?: ?[ap]m)?)")
_LENGTHS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_LENGTHS |= {"hourly": 3600, "d": DAY, "day": DAY, "daily": DAY}


class NeedsOrder(Exception):
    """The date could be read day first or month first."""


class Moment(NamedTuple):
    """`clock` is what the cell shows, as epoch seconds. Without an offset it is a local time."""

    clock: int
    offset: int | None = None
    has_time: bool = True
    has_date: bool = True


def halves(text: str) -> list[str]:
    """A range's start and end, or a single time."""
    if found := _CLOCK_RANGE.fullmatch(text):
        return list(found.groups())
    parts = _RANGE.split(text)
    # "1 May 2024 - 10:00" is one time.
    if len(parts) != 2 or (" - " in text and ":" in parts[1] and ":" not in parts[0] and _CLOCK.fullmatch(parts[1])):
        return [text]
    return parts


def looks_like_one(text: str) -> bool:
    return bool(re.match(rf"{_WEEKDAY}(\d|({'|'.join(month[:3] for month in _MONTHS)})[a-z]*[-/., ]+\d)", text))


def _month(word: str) -> int:
    for number, name in enumerate(_MONTHS, start=1):
        if name.startswith(word):
            return number
    raise ValueError


def _day(parts: tuple[str, ...], order: str) -> int:
    first, second, third = parts
    if not first.isdecimal():
        parts = (str(_month(first)), second, third)
        order = "mdy"
    elif not second.isdecimal():
        parts = (first, str(_month(second)), third)
        order = "ymd" if len(first) == 4 else "dmy"
    elif len(first) == 4:
        order = "ymd"
    elif not order:
        raise NeedsOrder
    named = dict(zip(order, parts, strict=True))
    year = int(named["y"])
    if len(named["y"]) == 2:
        year += 2000 if year < 50 else 1900
    if not 1900 <= year <= 9999:
        raise ValueError
    return (date(year, int(named["m"]), int(named["d"])) - date(1970, 1, 1)).days


def _time(found: re.Match[str], day: int | None) -> Moment:
    if not found["hour"]:
        return Moment((day or 0) * DAY, None, has_time=False)
    hour, minute, second = (int(found[name] or 0) for name in ("hour", "minute", "second"))
    if found["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second > 59 or seconds > DAY:
        raise ValueError
    offset = _ZONES[found["zone"]] * 3600 if found["zone"] else None
    if found["sign"]:
        offset = int(found["sign"] + "1") * (int(found["hours"]) * 3600 + int(found["minutes"] or 0) * 60)
        if abs(offset) > 14 * 3600:
            raise ValueError
    return Moment((day or 0) * DAY + seconds, offset, has_date=day is not None)


def moment(text: str, order: str) -> Moment:
    """Reads a cleaned, lower-case cell. Raises ValueError if it is no date or time."""
    if re.fullmatch(r"\d{9,10}(\.\d+)?|\d{13}", text, re.A) and not re.fullmatch(r"20[0-4]\d[01]\d{5}", text):
        return Moment(int(text[:10].rstrip(".")), 0)
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text, re.A):
        # A spreadsheet's count of days from 1900.
        return Moment(
            round((float(text.replace(",", ".")) - _SHEET_DAYS_BEFORE_1970) * DAY), None, has_time=not text.isdecimal()
        )
    if re.fullmatch(r"\d{4}-\d\d", text, re.A):
        text += "-01"
    if re.fullmatch(r"[a-z]{3,9}\.?[ ,/-]+\d{4}", text, re.A):
        text = f"1 {text}"
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, rest = compact.groups()
        text = f"{year}-{month}-{day}"
        if hour:
            text += f" {hour}:{minute}:{second or '00'}{rest}"
    if (found := _CLOCK.fullmatch(text)) and text.count(".") < 2 + 2 * bool(found["half"]):
        return _time(found, None)
    if found := _DATE.fullmatch(text):
        return _time(found, _day(found.groups()[:3], order))
    raise ValueError


def is_date(text: str) -> bool:
    """In either order of day and month."""
    for order in ("dmy", "mdy"):
        with contextlib.suppress(ValueError):
            return moment(text, order).has_date
    return False


class Orders:
    """The orders of day, month and year that all the dates seen so far allow."""

    def __init__(self) -> None:
        self.possible = ["dmy", "mdy"]
        self.example: tuple[str, int] | None = None

    def see(self, texts: Iterable[tuple[str, int]]) -> None:
        for text, line in texts:
            for half in halves(text):
                found = _DATE.fullmatch(half)
                if found and found[1].isdecimal() and found[2].isdecimal() and len(found[1]) < 4:
                    days = {order: self.day(found.groups()[:3], order) for order in self.possible}
                    # A date that fits no order left is refused later, with its line.
                    self.possible = [order for order in days if days[order] is not None] or self.possible
                    if len(set(days.values())) > 1:
                        self.example = self.example or (half, line)

    @staticmethod
    def day(parts: tuple[str, ...], order: str) -> int | None:
        try:
            return _day(parts, order)
        except ValueError:
            return None


def length_unit(word: str) -> int | None:
    return _LENGTHS.get(word) or _LENGTHS.get(word.removesuffix("s") if len(word) > 2 else word)


def length(text: str) -> tuple[int, bool]:
    """A length of time, and whether the cell gave its unit, so that it is in seconds."""
    if found := re.fullmatch(r"(\d{1,3}):(\d\d)(?::(\d\d))?", text, re.A):
        hours, minutes, seconds = map(int, found.groups("0"))
        return hours * 3600 + minutes * 60 + seconds, True
    found = re.fullmatch(r"(?:pt?)?(\d{1,9}|\d{1,3}(?:[,. ]\d00)+)?(?:[.,]0+)?[ -]?([a-z]*)", text, re.A)
    number, unit = found.groups("") if found else ("", "")
    if not (length_unit(unit) if unit else number):
        raise ValueError
    return int(re.sub(r"\D", "", number or "1")) * (length_unit(unit) or 1), bool(unit)
