"""The reads behind a usage feed. Each serves many usage points at once, and none needs a transaction."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from espi import sql
from espi.localtime import DAY
from espi.selection import ALWAYS, Holding
from espi.series import Span

BLOCKS_AT_ONCE = 1000


class Series(NamedTuple):
    id: int
    public_id: str
    published_at: datetime
    updated_at: datetime
    longest: int
    type_id: str
    type_updated_at: datetime
    type_json: str

    @property
    def reading_type(self) -> dict[str, int]:
        return parsed(self.type_json)


parsed = lru_cache(maxsize=1024)(json.loads)


def arrays(wanted: Sequence[Sequence[int]]) -> Iterator[str]:
    return map(sql.integers, zip(*wanted, strict=True))


def series_shows(low: str, high: str) -> str:
    """SQL for whether `espi_meterreading m` shows in a window. That another tenant had solar stays private."""
    return f"""(({low}, {high}) = {ALWAYS} OR (
        SELECT true FROM espi_intervalblock b
        WHERE b.meter_reading_id = m.id AND b.day BETWEEN {low} / {DAY} - 2 AND {high} / {DAY} + 1
          AND b."end" > {low} AND b.start < {high} AND (b.start >= {low} OR b."end" <= {high} OR m.longest < {DAY})
        LIMIT 1))"""


SERIES_COLUMNS = """
    m.id, m.public_id, m.published_at, (SELECT at FROM espi_revision WHERE id = m.revision_id), m.longest,
    t.public_id, (SELECT at FROM espi_revision WHERE id = t.revision_id), t.content::text"""
_SERIES = f"""
    SELECT w.n, {SERIES_COLUMNS}
    FROM unnest(%s::bigint[], %s::bigint[], %s::bigint[]) WITH ORDINALITY w(point, low, high, n)
    JOIN espi_meterreading m ON m.usage_point_id = w.point
    JOIN espi_readingtype t ON t.id = m.reading_type_id
    WHERE {series_shows("w.low", "w.high")}
    ORDER BY w.n, m.id"""


def series(wanted: Sequence[tuple[int, int, int]]) -> list[list[Series]]:
    """For each usage point, start and end: its series then."""
    found: list[list[Series]] = [[] for _ in wanted]
    for number, *columns in sql.rows(_SERIES, *arrays(wanted)) if wanted else ():
        found[number - 1].append(Series._make(columns))
    return found


def series_held(holdings: Sequence[Holding]) -> list[list[Series]]:
    """For each: the series in any of its windows, and none that lies only between them."""
    by_window = series([(holding.id, *window) for holding in holdings for window in holding.windows])
    if all(len(holding.windows) == 1 for holding in holdings):
        return by_window
    remaining = iter(by_window)
    return [sorted({each for _ in holding.windows for each in next(remaining)}) for holding in holdings]


class Wanted(NamedTuple):
    series_id: int
    first_day: int
    last_day: int
    start: int
    end: int
    # 1 to pass over blocks from before `updated_min`.
    recent_only: int


def days_of(span: Span, longest: int) -> tuple[int, int]:
    """The local days on which a block that overlaps the span can start, in any zone."""
    return (span[0] - longest) // DAY - 1, span[1] // DAY + 1


class Block(NamedTuple):
    day: int
    start: int
    end: int
    packed: bytes
    published_at: datetime
    updated_at: datetime


BLOCK_COLUMNS = """
    b.day, b.start, b."end", b.packed, b.published_at, (SELECT at FROM espi_revision WHERE id = b.revision_id)"""
# The blocks that a row `w` asks for.
_OF_SERIES = """
    SELECT * FROM espi_intervalblock WHERE meter_reading_id = w.series AND "end" > w.low AND start < w.high"""
BLOCKS_BY_DAY = f"{_OF_SERIES} AND day BETWEEN w.first_day AND w.last_day ORDER BY day"
# Adding 0 keeps the planner off the index by day, which would visit a series' whole history.
BLOCKS_BY_REVISION = f"""{_OF_SERIES} AND
    revision_id >= CASE w.recent_only WHEN 0 THEN 0 ELSE (SELECT min(id + 0) FROM espi_revision WHERE at >= %s) END
    AND day + 0 BETWEEN w.first_day AND w.last_day ORDER BY day + 0"""
_BLOCKS = f"""
    SELECT w.n, {BLOCK_COLUMNS}
    FROM unnest(%s::bigint[], %s::int[], %s::int[], %s::bigint[], %s::bigint[], %s::int[])
         WITH ORDINALITY w(series, first_day, last_day, low, high, recent_only, n),
    LATERAL ({{}} LIMIT {BLOCKS_AT_ONCE}) b
    ORDER BY w.n, b.day LIMIT {BLOCKS_AT_ONCE}"""
_BY_DAY = _BLOCKS.format(BLOCKS_BY_DAY)
_BY_REVISION = _BLOCKS.format(BLOCKS_BY_REVISION)


def blocks(wanted: Sequence[Wanted], updated_min: datetime | None) -> Iterator[tuple[int, Block]]:
    """The blocks of each wanted series in turn, oldest first, with that series' place in `wanted`."""
    done = 0
    pending = list(wanted)
    while pending:
        if updated_min:
            rows = sql.rows(_BY_REVISION, *arrays(pending), updated_min)
        else:
            rows = sql.rows(_BY_DAY, *arrays(pending))
        for number, *columns in rows:
            block = Block._make(columns)
            yield done + number - 1, block
        if len(rows) < BLOCKS_AT_ONCE:
            return
        unfinished, *later = pending[number - 1 :]
        pending = [unfinished._replace(first_day=block.day + 1), *later]
        done += number - 1


class Summary(NamedTuple):
    resource: str
    id: int
    public_id: str
    start: int
    end: int
    published_at: datetime
    updated_at: datetime
    content: dict[str, Any]


def summaries_within(point: str, low: str, high: str) -> str:
    """SQL for a usage point's summaries of both kinds that overlap a period."""
    return " UNION ALL ".join(
        f"""SELECT '{name}' AS resource, id, public_id, start, "end", published_at, revision_id, content
            FROM espi_{name.lower()} WHERE usage_point_id = {point} AND start < {high} AND "end" > {low}"""
        for name in ("UsageSummary", "ElectricPowerQualitySummary")
    )


_SUMMARIES = f"""
    SELECT w.n, s.resource, s.id, s.public_id, s.start, s."end", s.published_at,
           (SELECT at FROM espi_revision WHERE id = s.revision_id), s.content::text
    FROM unnest(%s::bigint[], %s::bigint[], %s::bigint[]) WITH ORDINALITY w(point, low, high, n),
    LATERAL ({summaries_within("w.point", "w.low", "w.high")}) s ORDER BY w.n, s.resource DESC, s.start, s.id"""


def summaries(wanted: Sequence[tuple[int, int, int]]) -> list[list[Summary]]:
    """For each usage point, start and end: the summaries that overlap."""
    found: list[list[Summary]] = [[] for _ in wanted]
    for number, *columns, content in sql.rows(_SUMMARIES, *arrays(wanted)):
        found[number - 1].append(Summary._make((*columns, json.loads(content))))
    return found
