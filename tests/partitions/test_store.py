"""All else works on a partitioned store, and on one where partitioning was cut short."""

import zipfile
from unittest import mock

import pytest
from django.db import connection, migrations, models
from django.db.migrations.loader import MigrationLoader

from custodian.runtime import backups
from custodian.runtime.partitions import layout, upkeep
from espi import prepared, sql
from espi.ingest.store import blocks
from tests.partitions.conftest import (
    FAR_FUTURE,
    FAR_PAST,
    TODAY,
    homes,
    in_threads,
    keep_house,
    killed_before,
    leftovers,
    load,
    moment,
    names,
    partition_on,
    served,
)
from tests.support import store
from tests.support.documents import DAY, HOUR, nightly, usage
from tests.support.poller import Poller
from tests.support.world import command

# The steps before which the table is bounded but still plain, and before which new partitions are full but unused.
HALF_CONVERTED = 4
HALF_EXTENDED = 8


@pytest.fixture(params=[None, HALF_CONVERTED, HALF_EXTENDED], ids=["whole", "half converted", "half extended"])
def spread(request, world, holder):
    load(world, {FAR_PAST: 2, TODAY + 95: 3, FAR_FUTURE: 4})
    if request.param:
        with killed_before(request.param):
            partition_on(TODAY)
    else:
        partition_on(TODAY)
    return holder


def test_a_poller_gets_corrections_across_a_bound(world, holder):
    bound = partition_on(TODAY).ranges[0].end
    world.load(usage([5] * 48, (bound - 1) * DAY))
    poller = Poller(holder)
    poller.poll()
    report = world.load(usage([6, 7], bound * DAY - HOUR))
    assert (report["added"], homes()[bound - 1] != homes()[bound]) == (0, True)
    assert poller.poll().values == [*[5] * 23, 6, 7, *[5] * 23]
    assert poller.readings == holder.feed().readings


def test_erasure_leaves_no_block_in_any_table(spread):
    command("erase_customer", "alice", "--yes")
    tables = sql.rows("SELECT relname::text FROM pg_class WHERE relname ~ '^espi_blocks' AND relkind = 'r'")
    assert tables
    assert [sql.rows(f"SELECT day FROM {name}") for (name,) in tables] == [[]] * len(tables)
    assert homes() == {}


def test_a_backup_holds_each_block_once_though_housekeeping_runs_during_it(world, spread, monkeypatch):
    monkeypatch.setattr(upkeep, "PATIENCE", 0)
    real = backups._columns

    def keep_house_meanwhile(table):
        if table == layout.TABLE:
            in_threads(lambda: keep_house(TODAY + 400))
        return real(table)

    with mock.patch.object(backups, "_columns", keep_house_meanwhile):
        command("backup", world.folder / "backup.zip")
    with zipfile.ZipFile(world.folder / "backup.zip") as archive:
        assert archive.read(f"tables/{layout.TABLE}").count(b"\n") == 4


def test_a_backup_restores_into_a_partitioned_store(world, holder):
    load(world, {FAR_PAST: 2, TODAY + 95: 3, FAR_FUTURE: 4})
    partition_on(TODAY)
    command("backup", world.folder / "backup.zip")
    before = homes()
    store.clear()
    command("restore", world.folder / "backup.zip")
    assert (homes(), served(holder)) == (before, [2, 1, 3, 4])


def test_later_migrations_reach_every_partition(world, spread):
    migration = migrations.Migration("later", "espi")
    migration.operations = [
        migrations.AddField("intervalblock", "note", models.IntegerField(db_default=7)),
        migrations.AlterField("intervalblock", "note", models.BigIntegerField(db_default=7)),
        migrations.RemoveIndex("intervalblock", "block_by_revision"),
        migrations.AddIndex("intervalblock", models.Index(fields=["note"], name="block_by_note")),
        migrations.AddConstraint("intervalblock", models.CheckConstraint(condition=models.Q(note=7), name="seven")),
    ]
    with upkeep.set_aside(), connection.schema_editor() as editor:
        migration.apply(MigrationLoader(connection).project_state(), editor)
    partition_on(TODAY + 400)
    load(world, {TODAY + 400: 5})

    assert (served(spread), leftovers()) == ([2, 1, 3, 5, 4], [])
    for name in [layout.TABLE, *names()]:
        with connection.cursor() as cursor:
            found = connection.introspection.get_constraints(cursor, name).values()
        indexes = [each["columns"] for each in found if each["index"]]
        assert indexes == [["note"]]
        assert sum(bool(each["foreign_key"]) for each in found) == sum(each["check"] for each in found) == 1


def partitions_read(query, parameters):
    """By the plan that the server's connections use, which is made without the parameters."""

    def scans(node):
        if node.get("Relation Name", "").startswith("espi_blocks") and node["Actual Loops"]:
            yield node["Relation Name"], node["Node Type"]
        for child in node.get("Plans", ()):
            yield from scans(child)

    places = tuple(f"${number}" for number in range(1, len(parameters) + 1))
    with connection.cursor() as cursor:
        cursor.execute(f"PREPARE watched AS {query % places}")
        cursor.execute(f"EXPLAIN (ANALYZE, FORMAT JSON) EXECUTE watched({', '.join(['%s'] * len(places))})", parameters)
        [[[explained]]] = cursor.fetchall()
        cursor.execute("DEALLOCATE watched")
    return dict(scans(explained["Plan"]))


@pytest.mark.parametrize("has_second_meter", [False, True])
def test_among_thirty_partitions_a_days_poll_and_a_nights_append_read_only_their_own(world, holder, has_second_meter):
    if has_second_meter:
        load(world, {TODAY: 1}, "--customer", "alice", number="meter-1002")
        holder = world.app("Other").on_paper("alice")
    partition_on(TODAY - 30 * 92)
    partition_on(TODAY)
    assert len(names()) > 30

    def night(day):
        world.load(nightly(*(("meter-1001", day * DAY + hour * HOUR, HOUR, 5, "Wh") for hour in range(24))))

    night(TODAY - 2)
    rows = mock.Mock(wraps=sql.rows)
    with mock.patch.object(sql, "rows", rows), mock.patch.object(prepared, "rows", rows):
        with mock.patch.object(blocks, "insert", wraps=blocks.insert) as quick_way:
            night(TODAY - 1)
        day = holder.feed(published_min=moment(TODAY - 1).isoformat(), published_max=moment(TODAY).isoformat())
    assert (quick_way.call_count, day.values[:24]) == (1, [5] * 24)

    asked = [call.args for call in rows.call_args_list if layout.TABLE in call.args[0] and "INSERT" not in call.args[0]]
    assert len(asked) >= 2
    for query, *parameters in asked:
        read = partitions_read(query, parameters)
        assert len(read) <= 2, query
