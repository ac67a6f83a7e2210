"""Putting on record what a third party is about to receive."""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache

from django.utils.translation import gettext_lazy as _

from espi import sql
from espi.kinds import Kind
from espi.resources import Focus
from espi.selection import ALWAYS, Query, Selection

_INSERT = """
    INSERT INTO oauth_disclosure
        (at, pushed, personal, updated_min, resource, correlation_id,
         authorization_id, usage_point_ids, start, "end", parts)
    SELECT %s, %s, %s, %s, %s, %s, id, points::bigint[], nullif(low, {}), nullif(high, {}), parts
    FROM unnest(%s::bigint[], string_to_array(%s, ' '), %s::bigint[], %s::bigint[], %s::int[])
         w(id, points, low, high, parts)""".format(*ALWAYS)
# What was asked for and allowed. Each is stored as the bit of its place, so add only at the end.
_PARTS = (
    ("IntervalBlock", Kind.INTERVALS, _("readings")),
    ("IntervalBlock", Kind.INTERVAL_COST, _("their costs")),
    ("UsageSummary", Kind.SUMMARIES, _("use for each bill")),
    ("UsageSummary", Kind.BILL_AMOUNTS, _("bill amounts")),
    ("ElectricPowerQualitySummary", Kind.POWER_QUALITY, _("power quality")),
)


@lru_cache(maxsize=256)
def _bits(wanted: frozenset[str], kinds: frozenset[Kind]) -> int:
    return sum(1 << place for place, (name, kind, _label) in enumerate(_PARTS) if name in wanted and kind in kinds)


def parts_of(bits: int) -> list[str]:
    return [str(label) for place, (*_rest, label) in enumerate(_PARTS) if bits >> place & 1]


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
        parts = 0 if personal else _bits(focus.wanted, each.kinds)
        rows.append((each.authorization_id, sql.integers(holding.id for holding in held), start, end, parts))
    if rows:
        ids, points, *numbers = zip(*rows, strict=True)
        about = (at, pushed, personal, query.updated_min, resource[:64], correlation_id)
        sql.rows(_INSERT, *about, sql.integers(ids), " ".join(points), *map(sql.integers, numbers))
