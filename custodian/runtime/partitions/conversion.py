"""Making the plain table the first partition of a new one, without copying it.

That takes a validated constraint on its days, which alone would refuse a later day. So later days are first given a
table of their own. It inherits from the plain one, where every query therefore finds its rows, and a trigger sends
new rows there. The store works after each step, for however long the next one fails to come.
"""

from functools import partial

from custodian.runtime import steps
from custodian.runtime.partitions import layout, locks
from custodian.runtime.partitions.layout import NO_END, NO_START, TABLE, Layout, Partition
from espi import sql, tenancies

_DIVERT = "espi_blocks_divert"
_POINTS_AT_ONCE = 100

_BOUND_CHOSEN = f"""
    SELECT substring(pg_get_constraintdef(c.oid) FROM '[0-9]+')::int
    FROM pg_inherits i JOIN pg_constraint c ON c.conrelid = i.inhrelid
    WHERE i.inhparent = to_regclass('{TABLE}') AND c.conname ~ '^espi_blocks_from_.*_bound$'"""
_HAS_CONSTRAINT = f"SELECT 1 FROM pg_constraint WHERE conrelid = '{TABLE}'::regclass AND conname = %s"
_WITH_LATER_DAYS = f"""
    SELECT DISTINCT m.usage_point_id FROM ONLY {TABLE} b JOIN espi_meterreading m ON m.id = b.meter_reading_id
    WHERE b.day >= %s ORDER BY 1"""
_GRANTS = f"""
    SELECT a.privilege_type, CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END
    FROM pg_class c, aclexplode(c.relacl) a WHERE c.oid = '{TABLE}'::regclass"""
_VIEWS = f"""
    SELECT DISTINCT r.ev_class::regclass::text FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid
    WHERE d.classid = 'pg_rewrite'::regclass AND d.refobjid = '{TABLE}'::regclass ORDER BY 1"""


def has_begun() -> bool:
    return bool(sql.rows(_BOUND_CHOSEN))


def views() -> list[str]:
    """Those that read the table. They would go on reading only its first partition."""
    return [name for (name,) in sql.rows(_VIEWS)]


def outcome(today: int) -> Layout:
    """The table as it is, and a partition for the days after it."""
    chosen = sql.rows(_BOUND_CHOSEN)
    # Somewhere it is already tomorrow.
    return _divided_at(chosen[0][0] if chosen else layout.next_quarter(today + 1))


def _divided_at(bound: int) -> Layout:
    first = Partition(NO_START, bound, f"espi_blocks_until_{layout.date_of(bound):%Y%m%d}")
    return Layout([first, Partition.of(bound, NO_END)])


def convert(today: int, *, patience: float) -> None:
    first, later = outcome(today).ranges
    if not has_begun():
        locks.exclusively(_diverting(later), patience=patience)
    if not sql.rows(_HAS_CONSTRAINT, first.check_name):
        steps.begin("Looking for readings of later days")
        point_ids = [point_id for (point_id,) in sql.rows(_WITH_LATER_DAYS, later.start)]
        for batch in sql.batched(point_ids, _POINTS_AT_ONCE):
            locks.giving_way(partial(_move, batch, later), patience=patience)
        bounding = f"ALTER TABLE {TABLE} ADD {first.check} NO INHERIT NOT VALID"
        locks.exclusively([bounding], patience=patience)
    steps.begin("Checking the stored days")
    sql.rows(f"ALTER TABLE {TABLE} VALIDATE CONSTRAINT {first.check_name}")
    steps.begin("Partitioning the table")
    locks.exclusively(_attaching(first, later), patience=patience)


def undo(*, patience: float) -> None:
    """Makes the table plain again, if a conversion was cut short."""
    for (bound,) in sql.rows(_BOUND_CHOSEN):
        first, later = _divided_at(bound).ranges
        statements = [
            f"DROP FUNCTION {_DIVERT} CASCADE",
            f"ALTER TABLE {TABLE} DROP CONSTRAINT IF EXISTS {first.check_name}",
            f"INSERT INTO {TABLE} SELECT * FROM {later.table}",
            f"DROP TABLE {later.table}",
        ]
        locks.exclusively(statements, patience=patience)


def _diverting(later: Partition) -> list[str]:
    return [
        *layout.creating(later.table, partitioned=False),
        f"ALTER TABLE {later.table} ADD {later.check}",
        f"ALTER TABLE {later.table} INHERIT {TABLE}",
        f"""CREATE FUNCTION {_DIVERT}() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN INSERT INTO {later.table} VALUES (NEW.*); RETURN NULL; END $$""",
        f"""CREATE TRIGGER {_DIVERT} BEFORE INSERT ON {TABLE}
            FOR EACH ROW WHEN (NEW.day >= {later.start}) EXECUTE FUNCTION {_DIVERT}()""",
    ]


def _move(point_ids: list[int], later: Partition) -> None:
    # An import that was replacing one of these blocks would miss it as it moved.
    tenancies.lock(point_ids)
    query = f"""
        WITH moved AS (
            DELETE FROM ONLY {TABLE} WHERE day >= {later.start} AND meter_reading_id = ANY(ARRAY(
                SELECT id FROM espi_meterreading WHERE usage_point_id = ANY(%s::bigint[]))) RETURNING *)
        INSERT INTO {later.table} SELECT * FROM moved"""
    sql.rows(query, sql.integers(point_ids))


def _attaching(first: Partition, later: Partition) -> list[str]:
    return [
        f"DROP FUNCTION {_DIVERT} CASCADE",
        f"ALTER TABLE {later.table} NO INHERIT {TABLE}",
        f"ALTER TABLE {TABLE} RENAME TO {first.table}",
        *layout.creating(TABLE, partitioned=True, like=first.table),
        *(f"GRANT {privilege} ON {TABLE} TO {role}" for privilege, role in sql.rows(_GRANTS)),
        *layout.attaching(first),
        *layout.attaching(later),
    ]
