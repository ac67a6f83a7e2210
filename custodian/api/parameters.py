"""The query parameters of a feed."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from custodian.web.problems import Problem
from espi.selection import UNFILTERED, Query, period

DATES = ("published-min", "published-max", "updated-min", "updated-max")
FORMATS = ("atom", "json", "csv")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_SECOND = 253_402_300_799
# On the links between pages: the first page's time, which every page gives as its own, and where the last one ended.
AS_OF, SEAM = "as-of", "seam"
_SPELLING = re.compile(
    r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[ +-]\d\d(?::?\d\d)?)?)?", re.I | re.A
)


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


def _moment(given: Mapping[str, str], name: str) -> datetime | None:
    if not (value := given.get(name, "").strip()):
        return None
    try:
        if re.fullmatch(r"-?\d{1,11}", value, re.A):
            return _EPOCH + timedelta(seconds=int(value))
        # A raw plus sign arrives as a space.
        if found := _SPELLING.fullmatch(value):
            zone = (found[3] or "Z").upper().replace(" ", "+")
            return datetime.fromisoformat(f"{found[1]}T{found[2] or '00:00'}{zone}").astimezone(UTC)
    except (ValueError, OverflowError):
        pass
    raise _bad(name, value, "a time such as 2026-06-08T00:00:00Z, a date, or epoch seconds")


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
    moments = [_moment(given, name) for name in DATES]
    for name, low, high in zip(DATES[::2], moments[::2], moments[1::2], strict=True):
        if low and high and low > high:
            raise Problem(400, f"{name} is later than {name[:-3]}max", parameter=name)
    start = min(math.floor(moments[0].timestamp()), _LAST_SECOND) if moments[0] else None
    end = min(math.ceil(moments[1].timestamp()), _LAST_SECOND) if moments[1] else None
    chosen = given.get("format", "").lower().replace("xml", "atom") or "atom"
    if chosen not in FORMATS:
        raise _bad("format", given["format"], "atom, json or csv")
    counts = (_count(given, "start-index", 1), _count(given, "max-results", 0), min(_count(given, "depth", 0) or 0, 9))
    if (seam := given.get(SEAM, "")) and not re.fullmatch(r"\d+\.\w+\.\w+", seam, re.A):
        raise _bad(SEAM, seam, "as a next link gave it")
    query = Query(period(start, end), moments[2], moments[3])
    return Parameters(query, *counts, chosen, _moment(given, AS_OF), seam)
