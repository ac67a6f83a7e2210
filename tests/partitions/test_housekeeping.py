"""Partitions come ahead of their days, and go with retention."""

from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

from custodian.runtime.partitions import layout, upkeep
from espi import sql
from espi.ingest import retention
from tests.partitions.conftest import (
    FAR_PAST,
    TODAY,
    Killed,
    another_session,
    before_each_step,
    homes,
    in_threads,
    keep_house,
    leftovers,
    load,
    names,
    partition_on,
    served,
)
from tests.support.documents import DAY, usage
from tests.support.poller import Poller
from tests.support.receiver import wait_for

LONG_AGO = TODAY - 700
KEPT_DAYS = 200


@pytest.fixture
def aged(world, holder, settings):
    """Two years of partitions, with five days in a row that are long past retention."""
    partition_on(LONG_AGO - 100)
    partition_on(TODAY)
    world.load(usage([7] * 5 * 24, LONG_AGO * DAY))
    load(world, {TODAY - KEPT_DAYS - 1: 8, TODAY - KEPT_DAYS: 9})
    settings.CUSTODIAN_RETENTION_DAYS = KEPT_DAYS
    return holder


def test_a_plain_table_stays_plain():
    keep_house()
    assert (layout.key(), leftovers()) == (None, [])


def test_a_worker_that_is_a_year_late_moves_each_day_to_its_quarter(world, holder):
    partition_on(TODAY)
    load(world, {TODAY + 200: 2, TODAY + 300: 3, TODAY + 400: 4})
    assert homes()[TODAY + 200] == homes()[TODAY + 400]
    keep_house(TODAY + 400)
    assert len(set(homes().values())) == 4
    assert layout.read().ranges[-1].start >= TODAY + 490
    assert served(holder) == [1, 2, 3, 4]


def test_expired_partitions_go_whole_and_their_days_can_be_imported_again(world, aged):
    poller = Poller(aged)
    poller.poll()
    old_home = homes()[LONG_AGO]
    first = names()[0]
    left_to_retention = []

    def age_out(real=retention.age_out, **options):
        left_to_retention.extend(day for day in homes() if day < LONG_AGO + 5)
        real(**options)

    with mock.patch.object(retention, "age_out", age_out):
        keep_house()
    # One for each partition, and the five days may lie in two.
    assert len(left_to_retention) in (1, 2)
    assert (layout.exists(old_home), layout.exists(first), leftovers()) == (False, False, [])
    assert served(aged) == [9, 1]
    assert poller.poll().readings == []

    with before_each_step(lambda step: None) as taken:
        keep_house()
    assert taken == []
    load(world, {FAR_PAST: 5, LONG_AGO: 6})
    assert poller.poll().values == [5, 6]
    keep_house()
    assert served(aged) == [9, 1]


def test_a_meter_whose_blocks_were_dropped_gets_a_new_version_even_if_the_worker_dies(world, aged):
    bob = world.app("Other").on_paper(world.customer("bob", usage([3] * 72, LONG_AGO * DAY, number="meter-2002")))
    with mock.patch.object(retention, "age_out", side_effect=Killed), pytest.raises(Killed):
        keep_house()
    tag = {"If-None-Match": bob.get().headers["ETag"]}
    keep_house()
    assert bob.feed(headers=tag).values == []


def test_a_long_reading_outlives_its_partition_even_if_it_comes_as_that_is_dropped(world, aged):
    def import_long_reading(step):
        long = usage([step], LONG_AGO * DAY, 600 * DAY, number=f"meter-{step}")
        world.load(long, "--customer", "bob")

    world.customer("bob")
    import_long_reading(100)
    with before_each_step(import_long_reading) as taken:
        keep_house()
    assert homes()[LONG_AGO].startswith("espi_blocks_before_")
    assert sorted(world.export("bob").values) == [*range(1, len(taken) + 1), 100]


def test_a_write_that_is_not_yet_committed_keeps_the_partition_and_retention_goes_on(aged, monkeypatch):
    monkeypatch.setattr(upkeep, "PATIENCE", 0)
    before = names()
    with another_session() as importer:
        importer.execute(f"""
            INSERT INTO {layout.TABLE} (meter_reading_id, day, start, "end", packed, published_at, revision_id)
            SELECT meter_reading_id, {LONG_AGO - 1}, start, "end", packed, published_at, revision_id
            FROM {layout.TABLE} WHERE day = {TODAY}""")
        keep_house()
        assert (names(), served(aged)) == (before, [9, 1])
    keep_house()
    assert names() != before
    assert sorted(homes()) == [LONG_AGO - 1, TODAY - KEPT_DAYS, TODAY]


def test_a_block_that_is_being_deleted_as_it_is_copied_does_not_come_back(world, holder):
    partition_on(TODAY)
    load(world, {TODAY + 300: 2, TODAY + 301: 3})
    with another_session() as eraser, ThreadPoolExecutor() as pool:

        def commit_once_waited_for():
            with another_session() as watcher:
                waits = "SELECT 1 FROM pg_locks WHERE NOT granted AND %s = ANY(pg_blocking_pids(pid))"
                wait_for(lambda: watcher.execute(waits, [eraser.info.backend_pid]).fetchone())
            eraser.commit()

        def delete(step):
            if step == 2:
                eraser.execute(f"DELETE FROM {layout.TABLE} WHERE day = {TODAY + 300}")
                pool.submit(commit_once_waited_for)

        with before_each_step(delete):
            keep_house(TODAY + 300)
    assert (served(holder), leftovers()) == ([1, 3], [])


def test_two_workers_at_once(aged):
    in_threads(*[lambda: keep_house(TODAY + 100)] * 2)
    assert (layout.read().is_ours, leftovers(), served(aged)) == (True, [], [1])
    assert names()[0].startswith("espi_blocks_before_")


def test_retention_goes_on_when_a_partition_cannot_be_dropped(aged):
    sql.rows(f"CREATE VIEW in_the_way AS SELECT day FROM {names()[0]}")
    keep_house()
    assert served(aged) == [9, 1]
    sql.rows("DROP VIEW in_the_way")
    keep_house()
    assert (names()[0].startswith("espi_blocks_before_"), leftovers()) == (True, [])
