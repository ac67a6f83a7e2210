"""Working out, as a revision is made, which tenancies it concerns. Another tenant must notice nothing of it."""

from collections.abc import Iterable

from espi import sql
from espi.feeds import queries
from espi.selection import ALWAYS

PERSONAL = frozenset({"Customer", "CustomerAgreement"})
OF_A_SERIES = frozenset({"MeterReading", "ReadingType"})
# The period of `espi_customeragreement a`.
START = f"coalesce(a.start, {ALWAYS[0]})"
END = f'coalesce(a."end", {ALWAYS[1]})'

_INSERT = """
    INSERT INTO espi_change
        (revision_id, usage_point_id, resource, agreement_id, widened, start, "end", reading_type)"""
_ATTRIBUTE_PERSONAL = f"""{_INSERT}
    SELECT r.id, a.usage_point_id, found.resource, a.id, found.widened, {ALWAYS[0]}, {ALWAYS[1]}, NULL
    FROM (SELECT %s::bigint) r(id), unnest(%s::bigint[]) point(id),
    LATERAL (SELECT * FROM espi_customeragreement WHERE usage_point_id = point.id OFFSET 0) a,
    LATERAL (
        SELECT 'CustomerAgreement', a.widened_id IS NOT DISTINCT FROM r.id WHERE a.revision_id = r.id
        UNION ALL
        SELECT 'Customer', false FROM espi_retailcustomer WHERE id = a.customer_id AND revision_id = r.id
    ) found(resource, widened)"""
_ATTRIBUTE_SERIES = f"""{_INSERT}
    SELECT t.revision_id, a.usage_point_id, 'ReadingType', a.id, false, {ALWAYS[0]}, {ALWAYS[1]}, t.content
    FROM espi_meterreading m
    JOIN espi_readingtype t ON t.id = m.reading_type_id
    JOIN espi_customeragreement a ON a.usage_point_id = m.usage_point_id
    WHERE t.revision_id = %s AND m.usage_point_id = ANY(%s::bigint[]) AND {queries.series_shows(START, END)}"""
# A tenancy with no dates is its meter's only one, and so is concerned by everything. That spares most of them a write.
_NOTE_QUIET = f"""
    WITH verdict AS (
        SELECT a.id, a.usage_point_id, bool_or(
            CASE WHEN c.agreement_id IS NOT NULL THEN c.agreement_id = a.id
                 WHEN c.resource = 'MeterReading' AND c.start = {ALWAYS[0]} THEN a.start IS NULL AND a."end" IS NULL
                 ELSE c.start < {END} AND c."end" > {START} END) AS is_concerned
        FROM espi_change c, LATERAL (
            SELECT id, usage_point_id, start, "end" FROM espi_customeragreement
            WHERE usage_point_id = c.usage_point_id
              AND (start IS NOT NULL OR "end" IS NOT NULL OR id = c.agreement_id) OFFSET 0) a
        WHERE c.revision_id = %s GROUP BY a.id, a.usage_point_id),
    woken AS (
        DELETE FROM espi_quiettenancy WHERE agreement_id = ANY(ARRAY(SELECT id FROM verdict WHERE is_concerned)))
    INSERT INTO espi_quiettenancy (agreement_id, revision_id)
    SELECT id, (SELECT latest_revision_id FROM espi_usagepoint WHERE id = verdict.usage_point_id)
    FROM verdict WHERE NOT is_concerned
    ON CONFLICT DO NOTHING"""
_LOCK = (
    "SELECT count(*) FROM (SELECT FROM espi_usagepoint WHERE id = ANY(%s::bigint[]) ORDER BY id FOR NO KEY UPDATE) p"
)
_ADVANCE = """
    UPDATE espi_usagepoint SET latest_revision_id = %s
    WHERE id = ANY(ARRAY(SELECT usage_point_id FROM espi_change WHERE revision_id = %s))"""


def lock(point_ids: Iterable[int]) -> None:
    """Two revisions of one meter must take turns, or one would call a tenancy quiet that the other has changed."""
    sql.rows(_LOCK, sql.integers(point_ids))


def attribute(revision_id: int, *, personal: set[int], described: set[int]) -> None:
    """Records a change for each tenancy of those usage points whose details, or whose series' codes, it changed."""
    if personal:
        sql.rows(_ATTRIBUTE_PERSONAL, revision_id, sql.integers(personal))
    if described:
        sql.rows(_ATTRIBUTE_SERIES, revision_id, sql.integers(described))


def advance(revision_id: int) -> None:
    """Makes the revision the version of each meter that it changed, and of the tenancies that it concerns."""
    sql.rows(_NOTE_QUIET, revision_id)
    sql.rows(_ADVANCE, revision_id, revision_id)
