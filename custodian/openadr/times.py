"""OpenADR's instants and durations, read from their text."""

import calendar
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal

_NOW = re.compile(r"0001-01-01([Tt ]00:00:00(\.0+)?([Zz]|[+-]\d\d:\d\d)?)?", re.ASCII)
_INSTANT = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d{1,20})?([Zz]|[+-]\d\d:[0-5]\d)", re.ASCII)
_DURATION = re.compile(
    r"(?P<minus>-)?P(?=T?\d)((?P<years>\d+)Y)?((?P<months>\d+)M)?((?P<days>\d+)D|(?P<weeks>\d+)W)?"
    r"(T((?P<hours>\d+)H)?((?P<minutes>\d+)M)?((?P<seconds>\d+(\.\d+)?)S)?)?",
    re.ASCII,
)
_LONGEST_DURATION_TEXT = 64
# A year is kept free at each end of the calendar, so that any instant can be shown in any zone.
_YEARS = range(2, 9999)
NOW = "0001-01-01T00:00:00Z"
# How clients of 3.0 write it.
EARLIER_NOW = "0000-00-00"
MICROSECOND = timedelta(microseconds=1)
NEVER = datetime(9999, 1, 2, tzinfo=UTC)


def means_now(text: str) -> bool:
    return _NOW.fullmatch(text) is not None


def instant(text: str) -> datetime:
    """With the offset that it was written in. Raises ValueError."""
    if not _INSTANT.fullmatch(text):
        raise ValueError(f"{text!r} is not a date and time with a zone")
    moment = datetime.fromisoformat(text.upper())
    if moment.year not in _YEARS:
        raise ValueError(f"{text!r} is too near the end of the calendar")
    return moment


@dataclass(frozen=True)
class Duration:
    """Months and days are steps on a calendar. The rest is time that passes, whatever the clocks do."""

    months: int = 0
    days: int = 0
    microseconds: int = 0

    def __bool__(self) -> bool:
        return bool(self.months or self.days or self.microseconds)

    def __add__(self, other: "Duration") -> "Duration":
        return Duration(self.months + other.months, self.days + other.days, self.microseconds + other.microseconds)

    def __mul__(self, times: int) -> "Duration":
        return Duration(self.months * times, self.days * times, self.microseconds * times)

    def after(self, start: datetime) -> datetime:
        """In UTC, by the calendar of `start`'s zone. NEVER if the calendar ends first."""
        try:
            if self.months:
                year, month = divmod(start.year * 12 + start.month - 1 + self.months, 12)
                last_day = calendar.monthrange(year, month + 1)[1]
                start = start.replace(year=year, month=month + 1, day=min(start.day, last_day))
            if self.days:
                start += timedelta(days=self.days)
            return min(start.astimezone(UTC) + self.microseconds * MICROSECOND, NEVER)
        except (OverflowError, ValueError):
            return NEVER


FOR_EVER = Duration(months=9999 * 12)


def duration(text: str) -> Duration:
    """A negative duration is valid, and holds no time. Raises ValueError."""
    found = _DURATION.fullmatch(text) if len(text) <= _LONGEST_DURATION_TEXT else None
    if not found:
        raise ValueError(f"{text!r} is not an ISO 8601 duration")
    if found["minus"]:
        return Duration()
    parts = found.groupdict("0")
    minutes = int(parts["hours"]) * 60 + int(parts["minutes"])
    return Duration(
        months=int(parts["years"]) * 12 + int(parts["months"]),
        days=int(parts["weeks"]) * 7 + int(parts["days"]),
        microseconds=minutes * 60_000_000 + int(Decimal(parts["seconds"]) * 1_000_000),
    )
