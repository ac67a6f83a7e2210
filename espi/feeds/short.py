"""All that a short feed needs, in one trip to the database. Most polls are short, and a trip costs more than a row."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import NamedTuple

from espi import prepared
from espi.feeds import queries
from espi.feeds.queries import Block, Series
from espi.localtime import DAY

# Of one series. A day in another zone than the meter's touches two.
MOST_BLOCKS = 3
_SERIES_WIDTH = len(Series._fields)
_READ = f"""
    SELECT p.n, p.has_summaries, m.*, {queries.BLOCK_COLUMNS}
    FROM (
        SELECT *, EXISTS ({queries.summaries_within("w.point", "w.asked_from", "w.asked_to")}) AS has_summaries
        FROM {{wanted}} w(point, held_from, held_to, asked_from, asked_to, recent_only, n)) p
    LEFT JOIN LATERAL (
        SELECT {queries.SERIES_COLUMNS} FROM espi_meterreading m JOIN espi_readingtype t ON t.id = m.reading_type_id
        WHERE m.usage_point_id = p.point AND {queries.series_shows("p.held_from", "p.held_to")} OFFSET 0
    ) m ({", ".join(Series._fields)}) ON true,
    LATERAL (SELECT greatest(p.held_from, p.asked_from) AS low, least(p.held_to, p.asked_to) AS high) s,
    LATERAL (
        SELECT m.id AS series, s.low, s.high, p.recent_only,
               ((s.low - m.longest) / {DAY} - 2)::int AS first_day, (s.high / {DAY} + 1)::int AS last_day) w
    LEFT JOIN LATERAL ({{blocks}} LIMIT {MOST_BLOCKS + 1}) b ON true"""
_MANY = "unnest(%s::bigint[], %s::bigint[], %s::bigint[], %s::bigint[], %s::bigint[], %s::int[]) WITH ORDINALITY"
# Most consents are for one usage point, and PostgreSQL starts the plan sooner without arrays.
_ONE = "(VALUES (%s::bigint, %s::bigint, %s::bigint, %s::bigint, %s::bigint, %s::int, 1))"


class Wanted(NamedTuple):
    usage_point_id: int
    held_from: int
    held_to: int
    asked_from: int
    asked_to: int
    # 1 to pass over blocks from before `updated_min`.
    recent_only: int


@dataclass(slots=True)
class Found:
    """Of one usage point."""

    has_summaries: bool = False
    # Each series' blocks, in no order. One that has over MOST_BLOCKS may have more still.
    blocks: dict[Series, list[Block]] = field(default_factory=dict)


@cache
def _statement(wanted: str, blocks: str) -> str:
    return _READ.format(wanted=wanted, blocks=blocks)


def read(wanted: Sequence[Wanted], updated_min: datetime | None) -> list[Found]:
    source = _MANY
    values = queries.arrays(wanted)
    if len(wanted) == 1:
        source = _ONE
        # As text, or the statement would be prepared anew for each size of number.
        values = map(str, wanted[0])
    if updated_min:
        rows = prepared.rows(_statement(source, queries.BLOCKS_BY_REVISION), *values, updated_min)
    else:
        rows = prepared.rows(_statement(source, queries.BLOCKS_BY_DAY), *values)
    found = [Found() for _ in wanted]
    for number, has_summaries, *columns in rows:
        of_point = found[number - 1]
        of_point.has_summaries = has_summaries
        series = Series._make(columns[:_SERIES_WIDTH])
        block = Block._make(columns[_SERIES_WIDTH:])
        if series.id:
            blocks = of_point.blocks.setdefault(series, [])
            if block.packed:
                blocks.append(block)
    return found
