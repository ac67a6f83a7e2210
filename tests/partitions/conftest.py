import contextlib
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from unittest import mock

import psycopg
import pytest
from django.db import connection

from custodian.management import housekeeping
from custodian.runtime.partitions import layout, locks, upkeep
from espi import sql
from espi.models import IntervalBlock
from tests.support import store
from tests.support.documents import DAY, usage

TODAY = int(time.time()) // DAY
FAR_PAST = 4000
FAR_FUTURE = TODAY + 5000


class Killed(BaseException):
    """Nothing in the product catches it."""


@pytest.fixture(autouse=True)
def plain_afterwards(empty_store, monkeypatch):
    monkeypatch.setattr(locks, "_PAUSE", 0.02)
    yield
    with upkeep.set_aside(), connection.schema_editor() as editor:
        editor.execute(f"DROP TABLE {layout.TABLE} CASCADE")
        editor.create_model(IntervalBlock)


def moment(day):
    return datetime.fromtimestamp(day * DAY, UTC)


def partition_on(day):
    return upkeep.partition(at=moment(day), patience=10)


def keep_house(day=TODAY):
    housekeeping.run(at=moment(day))


def load(world, days, *options, **more):
    """One reading on each day, whose value is given."""
    for day, value in days.items():
        world.load(usage([value], day * DAY, **more), *options)


def served(holder):
    return holder.feed().values


def names():
    return [each.name for each in layout.read().ranges]


def homes():
    """The table that holds each day."""
    return dict(sql.rows(f"SELECT day, tableoid::regclass::text FROM {layout.TABLE}"))


def leftovers():
    query = """
        SELECT relname::text FROM pg_class
        WHERE relname ~ '^espi_blocks' AND relkind IN ('r', 'p') AND NOT relispartition
        UNION ALL SELECT proname::text FROM pg_proc WHERE proname ~ '^espi_blocks'
        UNION ALL SELECT conname::text FROM pg_constraint WHERE conname ~ '^espi_blocks.*_bound$'"""
    return sql.rows(query)


@contextlib.contextmanager
def before_each_step(action):
    """Calls it with the step's number, between the transactions that partitioning makes."""
    real = locks.giving_way
    taken = []

    def step(work, **options):
        taken.append(work)
        action(len(taken))
        real(work, **options)

    with mock.patch.object(locks, "giving_way", step):
        yield taken


@contextlib.contextmanager
def killed_before(fatal_step):
    def die(step):
        if step == fatal_step:
            raise Killed

    with before_each_step(die), pytest.raises(Killed):
        yield


def in_threads(*jobs):
    """Does them at once, each on a connection of its own."""

    def do(job):
        try:
            return job()
        finally:
            connection.close()

    with ThreadPoolExecutor() as pool:
        return list(pool.map(do, jobs))


def another_session():
    return psycopg.connect(store.url())


@pytest.fixture
def holder(world):
    """A third party that sees all of Alice's meter, which has one reading today."""
    return world.app().on_paper(world.customer("alice", usage([1], TODAY * DAY)))
