"""All that a short feed needs, in one trip to the database. Most polls are short, and a trip costs more than a row."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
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
        FROM unnest(%s::bigint[], %s::bigint[], %s::bigint[], %s::bigint[], %s::bigint[], %s::int[])
             WITH ORDINALITY w(point, held_from, held_to, asked_from, asked_to, recent_only, n)) p
    LEFT JOIN LATERAL (
        SELECT {queries.SERIES_COLUMNS} FROM espi_meterreading m JOIN espi_readingtype t ON t.id = m.reading_type_id
        WHERE m.usage_point_id = p.point AND {queries.series_shows("p.held_from", "p.held_to")} OFFSET 0
    ) m ({", ".join(Series._fields)}) ON true,
    LATERAL (SELECT greatest(p.held_from, p.asked_from) AS low, least(p.held_to, p.asked_to) AS high) s,
    LATERAL (
        SELECT m.id AS series, s.low, s.high, p.recent_only,
               ((s.low - m.longest) / {DAY} - 2)::int AS first_day, (s.high / {DAY} + 1)::int AS last_day) w
    LEFT JOIN LATERAL ({{}} LIMIT {MOST_BLOCKS + 1}) b ON true"""
_BY_DAY = _READ.format(queries.BLOCKS_BY_DAY)
_BY_REVISION = _READ.format(queries.BLOCKS_BY_REVISION)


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


def read(wanted: Sequence[Wanted], updated_min: datetime | None) -> list[Found]:
    if updated_min:
        rows = prepared.rows(_BY_REVISION, *queries.arrays(wanted), updated_min)
    else:
        rows = prepared.rows(_BY_DAY, *queries.arrays(wanted))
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
