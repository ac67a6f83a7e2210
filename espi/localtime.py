"""Local days, and the translation between IANA zones and LocalTimeParameters."""

import calendar
import hashlib
import os
import zoneinfo
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

import tzdata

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


_RULES = Path(tzdata.__file__).parent / "zoneinfo"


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
    return datetime.fromtimestamp(seconds, UTC).isoformat()[:-6] + "Z"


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
    return midnight(zone, _EPOCH + timedelta(day_of(zone, seconds)[0]))


def bounds_of_day(zone: str, day: int) -> tuple[int, int]:
    """When a local day, counted from 1970, starts and ends."""
    return midnight(zone, _EPOCH + timedelta(day)), midnight(zone, _EPOCH + timedelta(day + 1))


def offset(zone: str, seconds: int) -> int:
    return int((moment(seconds, zone).utcoffset() or timedelta()).total_seconds())


def _changes(zone: str, year: int) -> Iterator[tuple[bool, datetime]]:
    """Whether each change of the year is forward, and what the clock shows just before it."""
    first = calendar.timegm((year, 1, 1, 0, 0, 0))
    for low in range(first, first + 364 * DAY, 14 * DAY):
        high, before = low + 14 * DAY, offset(zone, low)
        if offset(zone, high) == before:
            continue
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if offset(zone, middle) == before else (low, middle)
        yield offset(zone, high) > before, moment(high + before)


def _rule(changes: list[datetime]) -> str:
    """The ESPI rule that gives the first of these yearly changes, and all the others if one can."""
    first, days = changes[0], [change.day for change in changes]
    weekday, monthday = first.isoweekday(), 0
    if all(change.day + 7 > calendar.monthrange(change.year, change.month)[1] for change in changes):
        operator = 7
    elif len({(day - 1) // 7 for day in days}) == 1 and len(set(days)) > 1:
        operator = 2 + (first.day - 1) // 7
    elif len(set(days)) > 1 and max(days) - min(days) < 7:
        operator, monthday = 1, min(days)
    else:
        operator, monthday, weekday = 0, first.day, 0
    bits = first.month << 28 | operator << 25 | monthday << 20 | weekday << 17 | first.hour << 12
    return f"{bits | first.minute * 60 + first.second:08X}"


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
        "dstEndRule": _rule([clock for forward, clock in changes if not forward]),
        "dstOffset": max(offsets) - min(offsets),
        "dstStartRule": _rule([clock for forward, clock in changes if forward]),
        "tzOffset": min(offsets),
    }


def zone_for(given: dict[str, int | str], *, preferred: str, year: int) -> tuple[str | None, bool]:
    """The zone that LocalTimeParameters describe, and whether its daylight saving rules agree with theirs too."""
    standard, saves = given.get("tzOffset"), bool(given.get("dstOffset"))
    alike = [zone for zone in (preferred, *_USUAL) if parameters(zone, year)["tzOffset"] == standard]
    for zone in alike:
        ours = parameters(zone, year)
        if ours == given or not (saves or ours["dstOffset"]):
            return zone, True
    if saves:
        return next(iter(sorted(alike, key=lambda zone: not parameters(zone, year)["dstOffset"])), None), False
    if alike[:1] == [preferred]:
        return preferred, False
    if isinstance(standard, int) and standard % 3600 == 0 and -12 <= standard // 3600 <= 14:
        return f"Etc/GMT{-standard // 3600:+d}", True
    return None, False
