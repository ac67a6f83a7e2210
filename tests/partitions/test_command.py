"""`partition_blocks`, on a plain table and on one that was partitioned by hand."""

import subprocess

import pytest
from django.core.management import CommandError
from django.db import connection

from custodian.runtime.partitions import layout
from espi import sql
from tests.partitions.conftest import (
    FAR_FUTURE,
    FAR_PAST,
    TODAY,
    another_session,
    before_each_step,
    homes,
    in_threads,
    keep_house,
    killed_before,
    leftovers,
    load,
    names,
    served,
)
from tests.support import store
from tests.support.poller import Poller
from tests.support.processes import CUSTODIAN, on_our_store
from tests.support.receiver import wait_for
from tests.support.world import command, facts

# Diverting, moving, bounding, attaching, naming; then drafting, copying, exchanging.
STEPS = 8
# What the manual of release 0.1 said to type.
RELEASED_SQL = """
BEGIN;
ALTER TABLE espi_intervalblock RENAME TO blocks_past;
CREATE TABLE espi_intervalblock (LIKE blocks_past INCLUDING ALL) PARTITION BY RANGE (day);
ALTER TABLE espi_intervalblock ADD FOREIGN KEY (meter_reading_id) REFERENCES espi_meterreading
    DEFERRABLE INITIALLY DEFERRED;
ALTER TABLE espi_intervalblock ATTACH PARTITION blocks_past FOR VALUES FROM (MINVALUE) TO ({first});
CREATE TABLE blocks_21000 PARTITION OF espi_intervalblock FOR VALUES FROM ({first}) TO ({second});
CREATE TABLE blocks_later PARTITION OF espi_intervalblock DEFAULT;
COMMIT;
"""


def execute(statements):
    with connection.cursor() as cursor:
        cursor.execute(statements)


def partition_by_hand(first):
    execute(RELEASED_SQL.format(first=first, second=first + 100))


def test_it_keeps_every_row_copies_no_history_and_does_what_the_dry_run_said(world, holder):
    load(world, {FAR_PAST: 2, FAR_FUTURE: 3})
    poller = Poller(holder)
    poller.poll()
    stored = store.contents()
    file = sql.value(f"SELECT pg_relation_filenode('{layout.TABLE}')")

    foreseen = facts("partition_blocks", "--dry-run")
    assert "nothing was changed" in command("partition_blocks", "--dry-run")
    assert (layout.key(), leftovers()) == (None, [])
    said = facts("partition_blocks")

    assert said == foreseen | {"dry_run": False}
    assert said["was"] == "plain"
    assert [each["name"] for each in said["partitions"]] == names()
    assert said["partitions"][0]["first_day"] is said["partitions"][-1]["last_day"] is None
    assert layout.read().ranges[-1].start >= TODAY + 90
    assert sql.value(f"SELECT pg_relation_filenode('{names()[0]}')") == file
    assert homes() == {FAR_PAST: names()[0], TODAY: names()[0], FAR_FUTURE: names()[-1]}
    assert (store.contents(), leftovers()) == (stored, [])
    assert poller.poll().readings == []

    with before_each_step(lambda step: None) as taken:
        again = facts("partition_blocks")
    assert (again["was"], taken) == ("partitioned", [])
    assert not any(each["new"] for each in again["partitions"])


def test_imports_and_corrections_between_any_two_steps_are_kept(world, holder):
    expected = {TODAY: 1, FAR_FUTURE: 2}
    load(world, expected)

    def write(step):
        days = dict.fromkeys([TODAY, FAR_FUTURE, FAR_PAST + step, TODAY + 95 + step, FAR_FUTURE + step], step * 10)
        load(world, days)
        expected.update(days)
        assert served(holder) == [expected[day] for day in sorted(expected)]

    with before_each_step(write) as taken:
        command("partition_blocks")
    assert len(taken) == STEPS
    assert served(holder) == [expected[day] for day in sorted(expected)]


@pytest.mark.parametrize("step", range(2, STEPS + 1))
def test_after_an_interruption_any_day_is_taken_and_the_next_run_finishes(world, holder, step):
    load(world, {FAR_FUTURE: 4})
    with killed_before(step):
        command("partition_blocks")
    # A finer value rewrites every block of the series in place.
    world.load(f"meter,start,duration,value,unit\nmeter-1001,{FAR_PAST * 86400},3600,0.5,Wh\n")
    load(world, {TODAY + 100: 2, FAR_FUTURE - 1: 3})
    assert served(holder) == [0.5, 1, 2, 3, 4]

    if step % 2:
        keep_house()
    else:
        command("partition_blocks")
    assert layout.read().is_ours
    assert (len(names()) > 2, leftovers()) == (True, [])
    assert served(holder) == [0.5, 1, 2, 3, 4]


def test_it_waits_for_a_long_transaction_holds_up_no_one_and_may_be_killed(world, holder):
    with another_session() as importer:
        importer.execute(f"UPDATE {layout.TABLE} SET by_clock = true")
        with pytest.raises(CommandError, match=r"an import or a backup.*run this again"):
            command("partition_blocks", "--wait", "0")
        with subprocess.Popen([*CUSTODIAN, "partition_blocks"], env=on_our_store()) as waiting:
            try:
                holds_turn = """SELECT 1 FROM pg_locks l JOIN pg_database d ON d.oid = l.database
                                WHERE objid = x'45535003'::int AND datname = current_database()"""
                wait_for(lambda: sql.rows(holds_turn), 120)
                load(world, {FAR_FUTURE: 2})
                assert served(holder) == [1, 2]
                assert waiting.poll() is None
            finally:
                waiting.kill()
    command("partition_blocks")
    assert served(holder) == [1, 2]


def test_two_at_once_take_turns(holder):
    def run():
        return [each["name"] for each in facts("partition_blocks")["partitions"]]

    assert in_threads(run, run) == [names(), names()]
    assert served(holder) == [1]


@pytest.mark.parametrize("first", [TODAY + 200, TODAY - 400], ids=["in time", "long neglected"])
def test_a_store_partitioned_by_hand_is_adopted_with_the_rows_of_its_default(world, first):
    partition_by_hand(first)
    world.customer("alice")
    load(world, {first - 1: 1, first: 2, first + 100: 3, first + 300: 4, FAR_FUTURE: 5}, "--customer", "alice")
    keep_house()
    assert homes()[FAR_FUTURE] == "blocks_later"

    foreseen = facts("partition_blocks", "--dry-run")
    assert facts("partition_blocks") == foreseen | {"dry_run": False}
    assert foreseen["was"] == "partitioned by hand"
    assert names()[:2] == ["blocks_past", "blocks_21000"]
    assert (layout.read().is_ours, layout.exists("blocks_later"), leftovers()) == (True, False, [])
    assert world.export().values == [1, 2, 3, 4, 5]
    assert sql.value("SELECT tablename::text FROM pg_indexes WHERE indexname = 'block_by_revision'") == layout.TABLE


def test_the_days_of_a_partition_that_was_dropped_by_hand_get_one_again(world):
    partition_by_hand(TODAY)
    execute("DROP TABLE blocks_past")
    world.customer("alice")
    load(world, {FAR_PAST: 1, TODAY: 2}, "--customer", "alice")
    command("partition_blocks")
    load(world, {FAR_PAST + 1: 3})
    assert world.export().values == [1, 3, 2]
    assert layout.exists("block_by_revision")


def test_a_view_is_named_before_anything_changes_and_grants_are_kept():
    execute(f"CREATE VIEW nightly AS SELECT day FROM {layout.TABLE}; GRANT SELECT ON {layout.TABLE} TO pg_monitor")
    with pytest.raises(CommandError, match="nightly; drop them"):
        command("partition_blocks")
    assert (layout.key(), leftovers()) == (None, [])
    execute("DROP VIEW nightly")
    command("partition_blocks")
    assert sql.value(f"SELECT has_table_privilege('pg_monitor', '{layout.TABLE}', 'SELECT')")


def test_a_table_partitioned_some_other_way_is_left_alone():
    execute(f"""
        ALTER TABLE {layout.TABLE} RENAME TO plain;
        CREATE TABLE {layout.TABLE} (LIKE plain) PARTITION BY HASH (meter_reading_id);
        DROP TABLE plain""")
    with pytest.raises(CommandError, match=r"partitioned by HASH \(meter_reading_id\)"):
        command("partition_blocks")
    keep_house()
    assert (names(), leftovers()) == ([], [])
