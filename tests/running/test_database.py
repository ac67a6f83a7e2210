"""Connections to PostgreSQL: through a failover, through PgBouncer, and how many there are."""

import contextlib
import os
import subprocess
import sys

import pytest
import requests
from django.db import OperationalError, connection, transaction

from custodian.runtime.ports import free_port
from espi import sql
from espi.models import Revision
from tests.conftest import program
from tests.support import sessions, store
from tests.support.documents import DAY, T0, usage
from tests.support.processes import Server, on_our_store, run
from tests.support.receiver import wait_for
from tests.support.relay import Relay

OTHER_SESSIONS = """
    FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_type = 'client backend'"""
SESSION_SETTINGS = """
from espi import sql
print(*(sql.rows(f"SHOW {name}")[0][0] for name in ("plan_cache_mode", "jit")))
"""


@contextlib.contextmanager
def read_only_database():
    """As in a failover: sessions are cut, and those that begin meanwhile stay read-only for life."""
    name = connection.settings_dict["NAME"]
    sql.rows(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    try:
        sql.rows(f"SELECT pg_terminate_backend(pid, 5000) {OTHER_SESSIONS}")
        yield
    finally:
        sql.rows(f"ALTER DATABASE {name} RESET default_transaction_read_only")
        connection.close()
        connection.close_pool()


def test_a_read_only_database_is_a_503_and_service_resumes_after_it(world, receiver):
    world.customer("alice", usage([1]))
    app = world.app("A", "--batch-uri", f"{receiver.address}/push")
    holder = app.on_paper("alice", "FB=4_5")
    with Server(on_our_store(), world.folder) as serving:

        def answers():
            form = {"grant_type": "client_credentials"}
            return [
                holder.get(serving.at(holder.resource)),
                requests.post(f"{serving.address}/oauth/token", form, auth=(app.id, app.secret)),
                requests.get(f"{serving.address}/health/ready"),
            ]

        def statuses():
            return [answer.status_code for _ in range(4) for answer in answers()]

        wait_for(receiver.applied)
        with read_only_database():
            assert set(statuses()) == {503}
            feed, token, ready = answers()
            assert feed.headers["Retry-After"]
            assert token.json()["error"] == "temporarily_unavailable"
            assert ready.json()["database"] is False
        wait_for(lambda: set(statuses()) == {200}, 10)
        world.load(usage([2], T0 + DAY))
        wait_for(lambda: len(receiver.applied()) == 2, 30)
    assert '"ERROR"' not in serving.log.read_text()


def test_a_session_that_turns_read_only_is_an_outage_and_is_replaced():
    sql.rows("SET default_transaction_read_only = on")
    with pytest.raises(OperationalError, match="read-only"):
        Revision.objects.create()

    def is_writable():
        connection.close()
        return sql.rows("SHOW transaction_read_only") == [("off",)]

    wait_for(lambda: all(is_writable() for _ in range(50)), 10)


def test_a_read_only_database_can_be_backed_up_and_a_write_to_it_is_one_line(world):
    world.customer("alice", usage([1]))
    with read_only_database():
        run(on_our_store(), "backup", world.folder / "backup.zip")
        [line] = run(on_our_store(), "add_customer", "bob", check=False).stderr.splitlines()
    assert "read-only" in line


def test_a_database_that_cannot_be_reached_is_named_in_one_line():
    [line] = run(on_our_store(DATABASE_URL=store.url("absent")), "add_customer", "bob", check=False).stderr.splitlines()
    assert 'database "absent" does not exist' in line


def test_a_workers_threads_share_ten_connections(world, receiver):
    world.customer("alice", usage([1]))
    for number in range(24):
        world.app(f"App {number}", "--notify-uri", f"{receiver.address}/notify").on_paper("alice", "FB=4")
    environment = on_our_store(PGAPPNAME="capped")
    with (
        Server(environment, world.folder, "--only", "worker"),
        Server(on_our_store(), world.folder, "--only", "scheduler"),
    ):
        with transaction.atomic():
            # Every thread that begins a delivery now waits, holding its connection.
            sql.rows("LOCK delivery_attempt")
            wait_for(lambda: sessions.named("capped").waiting >= 10)
            sql.rows("SELECT pg_sleep(2)")
            assert sessions.named("capped").open == 10
        wait_for(lambda: len(receiver.accepted) == 48)


def test_a_forked_process_takes_connections_of_its_own():
    forking = """
import os, django
django.setup()
from django.db import connection
from espi import sql

parents = sql.rows("SELECT pg_backend_pid()")
connection.close()
if child := os.fork():
    assert os.waitpid(child, 0)[1] == 0
    assert sql.rows("SELECT 1")
else:
    assert sql.rows("SELECT pg_backend_pid()") != parents
"""
    environment = on_our_store(DJANGO_SETTINGS_MODULE="custodian.settings")
    subprocess.run([sys.executable, "-c", forking], env=environment, check=True, timeout=60)


@contextlib.contextmanager
def database_over_tcp():
    """PgBouncer refuses to run as root, and as another user it cannot enter the embedded socket's folder."""
    known = connection.settings_dict
    host, port = known["HOST"], known["PORT"] or 5432
    if host.startswith("/"):
        with Relay(f"{host}/.s.PGSQL.{port}") as relay:
            yield f"host=127.0.0.1 port={relay.port}"
    else:
        yield f"host={host} port={port}"


@contextlib.contextmanager
def pgbouncer(folder, server):
    """In session mode, and otherwise as it comes. Gives the address of the tests' database through it."""
    known, port = connection.settings_dict, free_port()
    target = f"{server} dbname={known['NAME']} user={known['USER']}"
    if known["PASSWORD"]:
        target += f" password={known['PASSWORD']}"
    lines = [
        "[databases]",
        f"pooled = {target}",
        "[pgbouncer]",
        "listen_addr = 127.0.0.1",
        f"listen_port = {port}",
        "unix_socket_dir =",
        "auth_type = any",
        "pool_mode = session",
    ]
    (folder / "pgbouncer.ini").write_text("\n".join(lines) + "\n")
    command = [program("pgbouncer"), folder / "pgbouncer.ini"]
    if os.geteuid() == 0:
        command += ["--user", "nobody"]
    log = folder / "pgbouncer.log"
    with log.open("w") as errors, subprocess.Popen(command, stderr=errors) as process:
        try:
            wait_for(lambda: "process up" in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            yield f"postgresql://custodian@127.0.0.1:{port}/pooled"
        finally:
            process.terminate()


def test_everything_works_through_pgbouncer_in_session_mode(world, receiver):
    world.customer("alice", usage([1]))
    holder = world.app("A", "--batch-uri", f"{receiver.address}/push").on_paper("alice", "FB=4_5")
    with database_over_tcp() as server, pgbouncer(world.folder, server) as address:
        environment = on_our_store(DATABASE_URL=address)
        assert run(environment, "shell", "-v0", "-c", SESSION_SETTINGS).stdout == "force_generic_plan off\n"
        with Server(environment, world.folder) as serving:
            run(environment, "import_data", "-", "--customer", "alice", stdin=usage([2], T0 + DAY))
            assert [holder.feed(serving.at(holder.resource)).values for _ in range(3)] == [[1, 2]] * 3
            wait_for(lambda: len(receiver.applied()) == 2)


def test_options_in_the_address_win_over_ours():
    environment = on_our_store(DATABASE_URL=f"{store.url()}?options=-cplan_cache_mode%3Dauto")
    assert run(environment, "shell", "-v0", "-c", SESSION_SETTINGS).stdout == "auto off\n"
