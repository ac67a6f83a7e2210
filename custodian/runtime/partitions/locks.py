"""Changing the block table without holding up those who use it.

Whoever waits for an exclusive lock makes everyone after them wait too. So each step here waits only for an instant,
and is then tried again.
"""

import contextlib
import random
import time
from collections.abc import Callable, Iterator, Sequence

from django.db import OperationalError, connection, transaction
from psycopg.errors import DeadlockDetected, LockNotAvailable

from custodian.runtime import steps
from custodian.runtime.partitions.layout import TABLE
from espi import sql

_TURN = 0x45535003
# The foreign key has triggers on the series' table. Queries that read both begin with that one.
_TABLES = ("espi_meterreading", TABLE)
# Well under PostgreSQL's `deadlock_timeout`, so that in a deadlock it is never an import that fails.
_INSTANT = "100ms"
# Autovacuum gives way only to someone who has waited for `deadlock_timeout`.
_OUTWAITS_AUTOVACUUM = "3s"
_PAUSE = 0.5
_LONG_AT_WORK = """
    SELECT min(l.pid) FROM pg_locks l JOIN pg_stat_activity a USING (pid)
    WHERE l.relation = ANY(%s::text[]::regclass[]) AND a.datname = current_database()
      AND a.backend_type = 'client backend' AND l.pid <> pg_backend_pid() AND a.xact_start < now() - interval '1s'"""


class Busy(Exception):
    """The table stayed in use. What was done so far does no harm, and the next run goes on."""


@contextlib.contextmanager
def turn(*, waits: bool) -> Iterator[bool]:
    """One process at a time changes the partitions. Yields whether this is the one."""
    is_mine = sql.value("SELECT pg_try_advisory_lock(%s)", _TURN)
    if waits and not is_mine:
        steps.begin("Waiting for another process that is changing the partitions")
        sql.rows("SELECT pg_advisory_lock(%s)", _TURN)
        is_mine = True
    try:
        yield is_mine
    finally:
        if is_mine:
            sql.rows("SELECT pg_advisory_unlock(%s)", _TURN)


def exclusively(statements: Sequence[str], *, patience: float) -> None:
    """Runs them in one transaction, with the table to itself. Everyone else waits for them."""

    def work() -> None:
        if pid := sql.value(_LONG_AT_WORK, list(_TABLES)):
            raise Busy(f"a long transaction, such as an import or a backup, is using it (PostgreSQL process {pid})")
        # This lock holds up no reader and no writer.
        sql.rows(f"SET LOCAL lock_timeout = '{_OUTWAITS_AUTOVACUUM}'")
        sql.rows(f"LOCK {', '.join(_TABLES)} IN SHARE UPDATE EXCLUSIVE MODE")
        sql.rows(f"SET LOCAL lock_timeout = '{_INSTANT}'")
        # If this machine freezes or is cut off, PostgreSQL frees the table.
        sql.rows("SET LOCAL idle_in_transaction_session_timeout = '2s'")
        with connection.cursor() as cursor:
            cursor.execute("; ".join([f"LOCK {', '.join(_TABLES)} IN ACCESS EXCLUSIVE MODE", *statements]))

    giving_way(work, patience=patience)


def giving_way(work: Callable[[], object], *, patience: float) -> None:
    """Does the work in a transaction that waits for no lock, and tries for so many seconds."""
    deadline = time.monotonic() + patience
    has_said_why = False
    while True:
        try:
            return _attempt(work)
        except Busy as busy:
            if time.monotonic() >= deadline:
                raise
            if not has_said_why:
                steps.begin(f"Waiting for the table of readings: {busy}")
                has_said_why = True
        # Uneven, so as not to fall in step with other work that recurs.
        time.sleep(_PAUSE * random.uniform(0.5, 1.5))


def _attempt(work: Callable[[], object]) -> None:
    try:
        with transaction.atomic():
            sql.rows(f"SET LOCAL lock_timeout = '{_INSTANT}'")
            work()
    except OperationalError as error:
        if isinstance(error.__cause__, LockNotAvailable | DeadlockDetected):
            raise Busy("other transactions, such as an import or a backup, are using it") from error
        raise
