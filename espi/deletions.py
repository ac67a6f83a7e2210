"""Recording, as a revision is made, which entries it took from which tenancy. `espi.feeds.deletions` serves them."""

from espi import sql
from espi.models import Change
from espi.selection import ALWAYS
from espi.tenancies import END, START

_INSERT = """
    INSERT INTO espi_deletion
        (revision_id, customer_id, agreement_id, usage_point_id, service, path, start, "end", reading_type)"""
# The planner cannot know how many changes the revision has. These maps by tenancy, and each OFFSET 0, leave it no plan
# that reads all of something for every change.
_LOST = f"""
    WITH lost AS MATERIALIZED (
        SELECT jsonb_object_agg(agreement_id, low) AS lows, jsonb_object_agg(agreement_id, high) AS highs
        FROM (SELECT agreement_id, min(start) AS low, max("end") AS high FROM espi_change
              WHERE revision_id = %s AND resource = '{Change.MOVE}' AND start < "end" GROUP BY agreement_id) moves)"""
# The tenancies that the change `c` may concern, with all that each has reached, before the revision or after.
_TENANCY = f"""LATERAL (
    SELECT a.id, a.customer_id, p.service, 'UsagePoint/' || p.public_id || '/' AS point,
           least({START}, ((SELECT lows FROM lost) ->> a.id::text)::bigint) AS low,
           greatest({END}, ((SELECT highs FROM lost) ->> a.id::text)::bigint) AS high
    FROM espi_customeragreement a JOIN espi_usagepoint p ON p.id = a.usage_point_id
    WHERE a.usage_point_id = c.usage_point_id AND a.id = coalesce(c.agreement_id, a.id) OFFSET 0) a"""
# A tenancy saw a series only through its own blocks, whose deletion speaks for the series too.
_DELETED = f"""{_LOST} {_INSERT}
    SELECT c.revision_id, a.customer_id, a.id, c.usage_point_id, a.service, a.point || c.deleted_path,
           greatest(c.start, a.low), least(c."end", a.high), c.reading_type
    FROM espi_change c, {_TENANCY}
    WHERE c.revision_id = %s AND c.deleted_path <> '' AND
        CASE WHEN c.reading_type IS NULL OR c.start = {ALWAYS[0]} THEN a.low <= c.start AND c."end" <= a.high
             ELSE c.start < a.high AND c."end" > a.low END"""
_SUMMARIES = " UNION ALL ".join(
    f"""SELECT '{name}/' || public_id, start, "end", NULL FROM espi_{name.lower()}
        WHERE usage_point_id = c.usage_point_id AND start < c."end" AND "end" > c.start
          AND start >= a.low AND "end" <= a.high"""
    for name in ("UsageSummary", "ElectricPowerQualitySummary")
)
# The block's id is that of `espi.feeds.usage.block_id`.
_MOVED_AWAY = f"""{_LOST} {_INSERT}
    SELECT c.revision_id, a.customer_id, a.id, c.usage_point_id, a.service, a.point || gone.path,
           gone.start, gone."end", gone.reading_type
    FROM espi_change c, {_TENANCY}, LATERAL (
        SELECT 'MeterReading/' || m.public_id || '/IntervalBlock/' || m.public_id || lpad(to_hex(b.day + 1), 5, '0'),
               greatest(b.start, c.start), least(b."end", c."end"), t.content
        FROM espi_meterreading m JOIN espi_readingtype t ON t.id = m.reading_type_id
        CROSS JOIN LATERAL (
            SELECT day, start, "end" FROM espi_intervalblock WHERE meter_reading_id = m.id
              AND day BETWEEN (c.start - m.longest) / 86400 - 2 AND c."end" / 86400 + 1 OFFSET 0) b
        WHERE m.usage_point_id = c.usage_point_id AND b.start < c."end" AND b."end" > c.start
        UNION ALL {_SUMMARIES}) gone(path, start, "end", reading_type)
    WHERE c.revision_id = %s AND c.resource = '{Change.MOVE}' AND c.start < c."end" """


def record(revision_id: int) -> None:
    sql.rows(_DELETED, revision_id, revision_id)
    sql.rows(_MOVED_AWAY, revision_id, revision_id)
