"""Putting on record what a third party is about to receive."""

from collections.abc import Sequence
from datetime import datetime

from espi import sql
from espi.kinds import Kind
from espi.resources import Focus
from espi.selection import ALWAYS, Query, Selection

_INSERT = """
    INSERT INTO oauth_disclosure
        (at, pushed, personal, updated_min, resource, correlation_id, authorization_id, usage_point_ids, start, "end")
    SELECT %s, %s, %s, %s, %s, %s, id, points::bigint[], nullif(low, {}), nullif(high, {})
    FROM unnest(%s::bigint[], string_to_array(%s, ' '), %s::bigint[], %s::bigint[]) w(id, points, low, high)""".format(
    *ALWAYS
)


def record(
    selections: Sequence[Selection],
    *,
    focus: Focus,
    query: Query,
    resource: str,
    correlation_id: str,
    at: datetime,
    personal: bool = False,
    pushed: bool = False,
) -> None:
    rows = []
    for each in selections:
        if not each.authorization_id or (personal and Kind.CUSTOMER not in each.kinds):
            continue
        held = (
            each.holdings if personal else [h for h in each.usage_points() if focus.passes("UsagePoint", h.public_id)]
        )
        extents = [holding.extent for holding in held if holding.windows and not personal] or [ALWAYS]
        start = max(min(low for low, _ in extents), query.period[0])
        end = max(min(max(high for _, high in extents), query.period[1]), start)
        rows.append((each.authorization_id, sql.integers(holding.id for holding in held), start, end))
    if rows:
        ids, points, starts, ends = zip(*rows, strict=True)
        about = (at, pushed, personal, query.updated_min, resource[:64], correlation_id)
        sql.rows(_INSERT, *about, sql.integers(ids), " ".join(points), sql.integers(starts), sql.integers(ends))
