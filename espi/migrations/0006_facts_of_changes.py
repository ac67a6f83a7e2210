"""Gives the changes that are still on record the facts that a revision now writes down as it is made."""

from django.db import migrations

LOW, HIGH = -(2**40), 2**40
# A later revision may have written the row again, so any as late as the change counts: a notice too many is harmless.
TENANCIES = f"""
    INSERT INTO espi_change (revision_id, usage_point_id, resource, agreement_id, widened, start, "end")
    SELECT DISTINCT c.revision_id, c.usage_point_id, c.resource, a.id,
           c.resource = 'CustomerAgreement' AND coalesce(a.widened_id >= c.revision_id, false), {LOW}, {HIGH}
    FROM espi_change c JOIN espi_customeragreement a ON a.usage_point_id = c.usage_point_id
    JOIN espi_retailcustomer r ON r.id = a.customer_id
    WHERE c.resource = 'CustomerAgreement' AND a.revision_id >= c.revision_id
       OR c.resource = 'Customer' AND r.revision_id >= c.revision_id;
    DELETE FROM espi_change WHERE resource IN ('Customer', 'CustomerAgreement') AND agreement_id IS NULL"""
# What was published after a move is the next tenant's, and the last must not hear of it.
# OFFSET 0 holds the planner to the index: where statistics are stale, it would read every block for each move.
DELETIONS = f"""
    INSERT INTO espi_deletion
        (revision_id, customer_id, agreement_id, usage_point_id, service, path, start, "end", reading_type)
    SELECT c.revision_id, a.customer_id, a.id, p.id, p.service, 'UsagePoint/' || p.public_id || '/' || gone.path,
           gone.start, gone."end", gone.reading_type
    FROM espi_change c JOIN espi_usagepoint p ON p.id = c.usage_point_id JOIN espi_revision r ON r.id = c.revision_id
    JOIN espi_customeragreement a ON a.usage_point_id = p.id AND a.id = coalesce(c.agreement_id, a.id),
    LATERAL (SELECT coalesce(a.start, {LOW}), coalesce(a."end", {HIGH})) tenancy(low, high),
    LATERAL (
        SELECT c.deleted_path, greatest(c.start, low), least(c."end", high), c.reading_type
        WHERE c.deleted_path <> '' AND CASE WHEN c.reading_type IS NULL OR c.start = {LOW}
            THEN low <= c.start AND c."end" <= high ELSE c.start < high AND c."end" > low END
        UNION ALL
        SELECT 'MeterReading/' || m.public_id || '/IntervalBlock/' || m.public_id || lpad(to_hex(b.day + 1), 5, '0'),
               greatest(b.start, c.start), least(b."end", c."end"), t.content
        FROM espi_meterreading m JOIN espi_readingtype t ON t.id = m.reading_type_id
        CROSS JOIN LATERAL (SELECT * FROM espi_intervalblock WHERE meter_reading_id = m.id OFFSET 0) b
        WHERE c.resource = 'Move' AND m.usage_point_id = p.id AND b.start < c."end" AND b."end" > c.start
          AND b.published_at <= r.at
        UNION ALL
        SELECT s.name || '/' || s.public_id, s.start, s."end", NULL
        FROM (SELECT 'UsageSummary' AS name, public_id, usage_point_id, start, "end", published_at
              FROM espi_usagesummary
              UNION ALL SELECT 'ElectricPowerQualitySummary', public_id, usage_point_id, start, "end", published_at
              FROM espi_electricpowerqualitysummary) s
        WHERE c.resource = 'Move' AND s.usage_point_id = p.id AND s.start < c."end" AND s."end" > c.start
          AND s.start >= least(low, c.start) AND s."end" <= greatest(high, c."end") AND s.published_at <= r.at
    ) gone(path, start, "end", reading_type)
    WHERE (c.deleted_path <> '' OR c.resource = 'Move') AND c.start < c."end"
    ORDER BY c.id"""
ZONE_IDS = "INSERT INTO espi_firstzoneid (zone) SELECT DISTINCT zone FROM espi_usagepoint"


class Migration(migrations.Migration):
    dependencies = [("espi", "0005_deletions")]

    operations = [migrations.RunSQL([TENANCIES, DELETIONS, ZONE_IDS], migrations.RunSQL.noop)]
