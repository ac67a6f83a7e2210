"""Local days, and the translation between IANA zones and LocalTimeParameters."""

import calendar
import hashlib
import os
import zoneinfo
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from enum import IntEnum
from functools import cache, lru_cache
from importlib import resources
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

HOUR = 3600
DAY = 86400
NO_RULE = "FFFFFFFF"
_EPOCH = date(1970, 1, 1)
# Many zones share their rules; a file's rules are taken to mean the first of these that fits.
_USUAL = (
    *("UTC", "America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles", "America/Phoenix"),
    *("America/Anchorage", "America/Halifax", "America/St_Johns", "America/Regina", "Pacific/Honolulu"),
    *("Europe/London", "Europe/Paris", "Europe/Helsinki", "Australia/Sydney", "Australia/Adelaide"),
    *("Pacific/Auckland", "Asia/Kolkata", "Asia/Seoul"),
)


_RULES = Path(str(resources.files("tzdata")), "zoneinfo")


def _use_pinned_rules() -> None:
    """Python would prefer the host's zone files to `tzdata`, and hosts differ. The settings import this module."""
    zoneinfo.reset_tzpath([])
    ZoneInfo.clear_cache()
    # For the C library, which dates log lines.
    os.environ["TZDIR"] = str(_RULES)


_use_pinned_rules()


class UnknownZone(ValueError):
    pass


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def zone_named(name: str) -> str:
    try:
        return _zones()[name.strip().lower()]
    except KeyError:
        raise UnknownZone(f"{name!r} is not an IANA time zone, such as America/Chicago") from None


def rules_of(zone: str) -> bytes:
    """The zone's rules, as a TZif file."""
    return (_RULES / zone).read_bytes()


@cache
def rules_digest(zone: str) -> str:
    return hashlib.sha256(rules_of(zone)).hexdigest()[:16]


def midnight(zone: str, day: date) -> int:
    return int(datetime.combine(day, time(), ZoneInfo(zone)).timestamp())


def moment(seconds: int, zone: str = "UTC") -> datetime:
    return datetime.fromtimestamp(seconds, ZoneInfo(zone))


def rfc3339(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().removesuffix("+00:00") + "Z"


@lru_cache(maxsize=4096)
def day_of(zone: str, seconds: int) -> tuple[int, int]:
    """The local day of an instant, counted from 1970, and the instant at which that day ends."""
    day = moment(seconds, zone).date()
    # A clock that goes back over midnight shows the old date again.
    while (ends := midnight(zone, day + timedelta(1))) <= seconds:
        day += timedelta(1)
    return (day - _EPOCH).days, ends


@lru_cache(maxsize=4096)
def start_of_day(zone: str, seconds: int) -> int:
    day, _ = day_of(zone, seconds)
    return midnight(zone, _EPOCH + timedelta(day))


def bounds_of_day(zone: str, day: int) -> tuple[int, int]:
    """When a local day, counted from 1970, starts and ends."""
    return midnight(zone, _EPOCH + timedelta(day)), midnight(zone, _EPOCH + timedelta(day + 1))


def offset(zone: str, seconds: int) -> int:
    return int((moment(seconds, zone).utcoffset() or timedelta()).total_seconds())


class _Change(NamedTuple):
    is_forward: bool
    clock_before: datetime


class _Operator(IntEnum):
    """How a DstRuleType picks its day. The second to fifth weekday follow the first."""

    DAY_OF_MONTH = 0
    WEEKDAY_ON_OR_AFTER = 1
    FIRST_WEEKDAY = 2
    LAST_WEEKDAY = 7


def _changes(zone: str, year: int) -> Iterator[_Change]:
    """The year's changes of the clock, found by halving each fortnight that holds one."""
    first = calendar.timegm((year, 1, 1, 0, 0, 0))
    for low in range(first, first + 364 * DAY, 14 * DAY):
        high = low + 14 * DAY
        before = offset(zone, low)
        if offset(zone, high) == before:
            continue
        while high - low > 1:
            middle = (low + high) // 2
            if offset(zone, middle) == before:
                low = middle
            else:
                high = middle
        yield _Change(offset(zone, high) > before, moment(high + before))


def _rule(changes: list[datetime]) -> str:
    """The ESPI rule that gives the first of these yearly changes, and all the others if one can."""
    first = changes[0]
    days = {change.day for change in changes}
    weekday = first.isoweekday()
    monthday = 0
    operator: int
    if all(change.day + 7 > calendar.monthrange(change.year, change.month)[1] for change in changes):
        operator = _Operator.LAST_WEEKDAY
    elif len(days) > 1 and len({(day - 1) // 7 for day in days}) == 1:
        operator = _Operator.FIRST_WEEKDAY + (first.day - 1) // 7
    elif len(days) > 1 and max(days) - min(days) < 7:
        operator = _Operator.WEEKDAY_ON_OR_AFTER
        monthday = min(days)
    else:
        operator = _Operator.DAY_OF_MONTH
        monthday = first.day
        weekday = 0
    seconds = first.minute * 60 + first.second
    bits = first.month << 28 | operator << 25 | monthday << 20 | weekday << 17 | first.hour << 12 | seconds
    return f"{bits:08X}"


@cache
def parameters(zone: str, year: int) -> dict[str, int | str]:
    """The LocalTimeParameters of a zone as its rules stand in that year."""
    offsets = {offset(zone, calendar.timegm((year, month, 15, 0, 0, 0))) for month in range(1, 13)}
    if len(list(_changes(zone, year))) != 2:
        standard = offset(zone, calendar.timegm((year, 12, 31, 0, 0, 0)))
        return {"dstEndRule": NO_RULE, "dstOffset": 0, "dstStartRule": NO_RULE, "tzOffset": standard}
    # Within twelve years a weekday falls on every date that it can.
    changes = [change for each in range(year, year + 12) for change in _changes(zone, each)]
    return {
        "dstEndRule": _rule([change.clock_before for change in changes if not change.is_forward]),
        "dstOffset": max(offsets) - min(offsets),
        "dstStartRule": _rule([change.clock_before for change in changes if change.is_forward]),
        "tzOffset": min(offsets),
    }


def zone_for(given: dict[str, int | str], *, preferred: str, year: int) -> tuple[str | None, bool]:
    """The zone that LocalTimeParameters describe, and whether its daylight saving rules agree with theirs too."""
    standard = given.get("tzOffset")
    saves = bool(given.get("dstOffset"))
    alike = [zone for zone in (preferred, *_USUAL) if parameters(zone, year)["tzOffset"] == standard]
    for zone in alike:
        ours = parameters(zone, year)
        if ours == given or not (saves or ours["dstOffset"]):
            return zone, True
    if saves:
        saving = [zone for zone in alike if parameters(zone, year)["dstOffset"]]
        return next(iter(saving or alike), None), False
    if alike[:1] == [preferred]:
        return preferred, False
    if isinstance(standard, int) and standard % HOUR == 0 and -12 <= standard // HOUR <= 14:
        return f"Etc/GMT{-standard // HOUR:+d}", True
    return None, False
