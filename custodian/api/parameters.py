"""The query parameters of a feed."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from django.http import QueryDict

from custodian.web.problems import Problem
from espi.selection import UNFILTERED, Query, period

DATES = ("published-min", "published-max", "updated-min", "updated-max")
FORMATS = ("atom", "json", "csv")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_SECOND = 253_402_300_799
# On the links between pages: the first page's time, which every page gives as its own, and where the last one ended.
AS_OF = "as-of"
SEAM = "seam"
DELETIONS = "deletions"
_MILLISECOND = timedelta(milliseconds=1)
_SPELLING = re.compile(
    r"""(?P<date>\d{4}-\d\d-\d\d)
        (?:[T ](?P<minute>\d\d:\d\d)(?::(?P<second>\d\d)(?P<fraction>\.\d+)?)?
           [ ]?(?P<zone>Z|UTC|GMT|[ +-]\d\d(?::?\d\d)?)?)?""",
    re.IGNORECASE | re.ASCII | re.VERBOSE,
)


class Seam(NamedTuple):
    """Where one page ended and the next begins: the marks of the entries on both sides, and when that page was read."""

    start_index: int = 0
    before: str = ""
    after: str = ""
    read_at: datetime | None = None

    @classmethod
    def of(cls, text: str) -> "Seam":
        if not text:
            return cls()
        if not (found := re.fullmatch(r"(\d{1,19})\.(\w+)\.(\w+)(?:\.(\d{1,14}))?", text, re.ASCII)):
            raise _bad(SEAM, text, "as a next link gave it")
        index, before, after, milliseconds = found.groups()
        return cls(int(index), before, after, _EPOCH + int(milliseconds) * _MILLISECOND if milliseconds else None)

    def __str__(self) -> str:
        marks = f"{self.start_index}.{self.before}.{self.after}"
        return f"{marks}.{(self.read_at - _EPOCH) // _MILLISECOND}" if self.read_at else marks


@dataclass(frozen=True)
class Parameters:
    query: Query = UNFILTERED
    start_index: int | None = None
    max_results: int | None = None
    depth: int = 0
    format: str = "atom"
    as_of: datetime | None = None
    seam: str = ""

    @property
    def is_paged(self) -> bool:
        return self.start_index is not None or self.max_results is not None


def _bad(name: str, value: str, wanted: str) -> Problem:
    return Problem(400, f"{name} is {value[:60]!r}, which is not {wanted}", parameter=name)


def _spelled(found: re.Match[str]) -> datetime:
    # A raw plus sign arrives as a space.
    zone = (found["zone"] or "Z").upper().replace(" ", "+").replace("UTC", "Z").replace("GMT", "Z")
    minute = datetime.fromisoformat(f"{found['date']}T{found['minute'] or '00:00'}{zone}").astimezone(UTC)
    second = int(found["second"] or 0)
    if second > 60:
        raise ValueError
    # Epoch time has no leap second, so all of one counts as the start of the next minute.
    microsecond = int((found["fraction"] or ".")[1:7].ljust(6, "0")) if second < 60 else 0
    return minute + timedelta(seconds=second, microseconds=microsecond)


def _moment(given: Mapping[str, str], name: str) -> datetime | None:
    if not (value := given.get(name, "").strip()):
        return None
    try:
        if re.fullmatch(r"-?\d{1,11}", value, re.A):
            return _EPOCH + timedelta(seconds=int(value))
        if found := _SPELLING.fullmatch(value):
            return _spelled(found)
    except (ValueError, OverflowError):
        pass
    raise _bad(name, value, "a time such as 2026-06-08T00:00:00Z, a date, or epoch seconds")


def _bounds(given: Mapping[str, str], name: str) -> tuple[datetime | None, datetime | None]:
    low = _moment(given, f"{name}-min")
    high = _moment(given, f"{name}-max")
    if low and high and low > high:
        raise Problem(400, f"{name}-min is later than {name}-max", parameter=f"{name}-min")
    return low, high


def _switch(given: Mapping[str, str], name: str) -> bool:
    value = given.get(name, "").strip().lower()
    if value not in ("", "true", "1", "false", "0"):
        raise _bad(name, value, "true or false")
    return value in ("true", "1")


def _count(given: Mapping[str, str], name: str, least: int) -> int | None:
    if not (value := given.get(name, "").strip()):
        return None
    if not re.fullmatch(r"\d{1,18}", value, re.A) or int(value) < least:
        raise _bad(name, value, f"a whole number of {least} or more")
    return int(value)


def read(given: Mapping[str, str]) -> Parameters:
    """Unknown parameters are ignored, since clients leak their own."""
    if not given:
        return Parameters()
    # A QueryDict raises and catches an exception for each name that it lacks.
    given = dict(given.items())
    published_min, published_max = _bounds(given, "published")
    start = min(math.floor(published_min.timestamp()), _LAST_SECOND) if published_min else None
    end = min(math.ceil(published_max.timestamp()), _LAST_SECOND) if published_max else None
    query = Query(period(start, end), *_bounds(given, "updated"), deletions=_switch(given, DELETIONS))
    chosen = given.get("format", "").lower().replace("xml", "atom") or "atom"
    if chosen not in FORMATS:
        raise _bad("format", given["format"], "atom, json or csv")
    if query.deletions and chosen != "atom":
        raise Problem(400, f"format={chosen} cannot show deletions; leave format out", parameter=DELETIONS)
    seam = Seam.of(given.get(SEAM, ""))
    return Parameters(
        query=query,
        start_index=_count(given, "start-index", 1),
        max_results=_count(given, "max-results", 0),
        depth=min(_count(given, "depth", 0) or 0, 9),
        format=chosen,
        as_of=_moment(given, AS_OF),
        seam=str(seam) if seam.before else "",
    )


def of(request: Any) -> Parameters:
    return _of_query(request.META.get("QUERY_STRING", ""))


@lru_cache(maxsize=256)
def _of_query(text: str) -> Parameters:
    """A third party asks the same of each of its customers in turn."""
    # WSGI hands bytes over as Latin-1.
    return read(QueryDict(text.encode("latin-1")))
