"""Putting new partitions in the place of old ones, which may hold rows and may be written to meanwhile.

The new ones are filled out of sight, while a trigger repeats in them each write to the old. One short transaction
then exchanges them. Until it does, the store's own table is as it was, so an interruption loses nothing.
"""

from functools import partial

from django.db import connection

from custodian.runtime.partitions import layout, locks
from custodian.runtime.partitions.layout import TABLE, Exchange, Partition
from espi import sql

_DRAFT = "espi_blocks_draft"
_MIRROR = "espi_blocks_mirror"
_SERIES_AT_ONCE = 200


def has_begun() -> bool:
    return layout.exists(_DRAFT)


def undo(*, patience: float) -> None:
    """Clears away a replacement that was cut short."""
    if has_begun():
        locks.exclusively(_clearing(), patience=patience)


def replace(exchange: Exchange, *, patience: float, expired_by: int | None = None) -> None:
    """Blocks that ended by `expired_by` are left behind, but for one of each series.

    Retention then finds that one, and as it deletes it gives the meter a new version. So ETags and totals follow,
    even if this process dies right after the exchange.
    """
    with connection.cursor() as cursor:
        described = connection.introspection.get_table_description(cursor, TABLE)
    columns = [connection.ops.quote_name(column.name) for column in described]
    locks.exclusively(_drafting(exchange, columns), patience=patience)
    for old in exchange.old:
        following = f"SELECT min(meter_reading_id) FROM {old.table} WHERE meter_reading_id >= %s::bigint"
        next_id = 0
        while (first_id := sql.value(following, next_id)) is not None:
            next_id = first_id + _SERIES_AT_ONCE
            locks.giving_way(partial(_copy, old, columns, range(first_id, next_id), expired_by), patience=patience)
    for new in exchange.new:
        # Plans for a partition that is known to be empty would read all of it, and would outlast its first night.
        if sql.rows(f"SELECT 1 FROM {new.table} LIMIT 1"):
            sql.rows(f"ANALYZE {new.table}")
    locks.exclusively(_exchanging(exchange), patience=patience)


def _drafting(exchange: Exchange, columns: list[str]) -> list[str]:
    values = ", ".join(f"NEW.{column}" for column in columns)
    statements = [
        *layout.creating(_DRAFT, partitioned=True),
        f"""CREATE FUNCTION {_MIRROR}() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN
                IF TG_OP <> 'INSERT' THEN
                    DELETE FROM {_DRAFT} WHERE meter_reading_id = OLD.meter_reading_id AND day = OLD.day;
                END IF;
                IF TG_OP <> 'DELETE' THEN
                    INSERT INTO {_DRAFT} ({", ".join(columns)}) VALUES ({values});
                END IF;
                RETURN NULL;
            END $$""",
    ]
    for new in exchange.new:
        statements.append(f"CREATE TABLE {new.table} PARTITION OF {_DRAFT} ({new.check}) {new.bounds}")
    for old in exchange.old:
        statements.append(f"""
            CREATE TRIGGER {_MIRROR} AFTER INSERT OR UPDATE OR DELETE ON {old.table}
            FOR EACH ROW EXECUTE FUNCTION {_MIRROR}()""")
    return statements


def _copy(old: Partition, columns: list[str], series_ids: range, expired_by: int | None) -> None:
    of_series = f"meter_reading_id >= {series_ids.start} AND meter_reading_id < {series_ids.stop}"
    is_kept = "true"
    if expired_by is not None:
        is_kept = f"""("end" > {expired_by} OR (meter_reading_id, day) IN (
            SELECT meter_reading_id, max(day) FROM {old.table}
            WHERE {of_series} AND "end" <= {expired_by} GROUP BY 1))"""
    names = ", ".join(columns)
    # Without the lock, a block that is being deleted could be copied after the trigger had looked for its copy.
    sql.rows(f"""
        INSERT INTO {_DRAFT} ({names})
        SELECT {names} FROM {old.table} WHERE {of_series} AND {is_kept} FOR SHARE
        ON CONFLICT DO NOTHING""")


def _exchanging(exchange: Exchange) -> list[str]:
    return [
        *(f"DROP TABLE {old.table}" for old in exchange.old),
        *(f"ALTER TABLE {_DRAFT} DETACH PARTITION {new.table}" for new in exchange.new),
        *(statement for new in exchange.new for statement in layout.attaching(new)),
        *_clearing(),
    ]


def _clearing() -> list[str]:
    return [f"DROP FUNCTION {_MIRROR} CASCADE", f"DROP TABLE {_DRAFT}"]
