"""While a login is deactivated, its customer's consents are out of view, and pollers of Bulk go on without them.

Reactivating it must therefore make their data new again. A trigger does that, because the user model is Django's and
any tool may write to it. It runs at the commit, so that the store's clock is the last lock taken.
"""

from django.db import migrations

LOW, HIGH = -(2**40), 2**40
# The function may be there already: restoring an older backup drops only the tables.
TRIGGER = f"""
    CREATE OR REPLACE FUNCTION oauth_reopen_consents() RETURNS trigger LANGUAGE plpgsql AS $$
    DECLARE
        consents bigint[];
        moment timestamptz;
        revision bigint;
    BEGIN
        consents := ARRAY(
            SELECT z.id FROM oauth_authorization z JOIN espi_retailcustomer c ON c.id = z.customer_id
            WHERE c.user_id = NEW.id AND z.ended_at IS NULL ORDER BY z.id FOR NO KEY UPDATE OF z);
        IF cardinality(consents) = 0 THEN
            RETURN NULL;
        END IF;
        UPDATE espi_clock SET at = greatest(date_trunc('milliseconds', clock_timestamp()), at + interval '1 ms')
        RETURNING at INTO moment;
        INSERT INTO espi_revision (at) VALUES (moment) RETURNING id INTO revision;
        UPDATE oauth_authorization SET widened_at = moment, updated_at = moment WHERE id = ANY(consents);
        INSERT INTO espi_change (revision_id, usage_point_id, resource, agreement_id, widened, start, "end")
        SELECT revision, a.usage_point_id, 'Login', a.id, true, {LOW}, {HIGH}
        FROM espi_customeragreement a JOIN espi_retailcustomer c ON c.id = a.customer_id WHERE c.user_id = NEW.id;
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER login_reactivated AFTER UPDATE OF is_active ON auth_user DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW WHEN (NEW.is_active AND NOT OLD.is_active) EXECUTE FUNCTION oauth_reopen_consents()"""
# Whether an event widened or narrowed was not recorded, so any change to a consent that was ever widened counts.
WAITING_EVENTS = """
    UPDATE oauth_authorizationevent e SET
        dated_at = CASE e.kind WHEN 'granted' THEN z.opened_at ELSE z.widened_at END,
        reopened = e.kind = 'changed' AND z.widened_at IS NOT NULL,
        usage_point_ids = ARRAY(
            SELECT DISTINCT a.usage_point_id FROM oauth_authorization_agreements za
            JOIN espi_customeragreement a ON a.id = za.customeragreement_id WHERE za.authorization_id = z.id)
    FROM oauth_authorization z WHERE z.id = e.authorization_id AND NOT e.dispatched"""


class Migration(migrations.Migration):
    dependencies = [
        ("oauth", "0002_event_facts"),
        ("espi", "0005_deletions"),
        ("auth", "0012_alter_user_first_name_max_length"),
    ]

    operations = [
        migrations.RunSQL([TRIGGER], "DROP FUNCTION oauth_reopen_consents CASCADE"),
        migrations.RunSQL([WAITING_EVENTS], migrations.RunSQL.noop),
    ]
