"""What a newcomer sees at the first start, and how it ends."""

import contextlib
import http.client
import os
import re
import signal
import socket
import subprocess
import sys
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import psycopg
import pytest

from custodian.runtime import gunicorn
from custodian.runtime.ports import free_port
from custodian.web import streaming
from tests.conftest import program
from tests.support import store
from tests.support.feeds import ROOT
from tests.support.processes import CUSTODIAN, Server, on_its_own, on_our_store, processes_with, run
from tests.support.receiver import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these look at processes through /proc")

SCHEMA = """
    SELECT concat_ws(' ', table_name, column_name, data_type, character_maximum_length, is_nullable, column_default)
    FROM information_schema.columns WHERE table_schema = 'public'
    UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = 'public'
    UNION ALL SELECT conname || pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace = 'public'::regnamespace
    UNION ALL SELECT app || name FROM django_migrations
    UNION ALL SELECT name || codename FROM auth_permission
    UNION ALL SELECT name FROM auth_group"""


@contextlib.contextmanager
def demo_in(home):
    """Starts the demo as a terminal would, and ends it with Ctrl-C, which must be quiet and leave nothing."""
    command = [*CUSTODIAN, "demo", "--bind", f"127.0.0.1:{free_port()}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, env=on_its_own(home), start_new_session=True, **pipes) as demo:
        try:
            yield demo
            os.killpg(demo.pid, signal.SIGINT)
            output, errors = demo.communicate(timeout=60)
        finally:
            demo.terminate()
    assert (demo.returncode, errors) == (0, "")
    assert all(line.endswith(" ...") for line in output.splitlines())
    wait_for(lambda: not processes_with(str(home), "environ"))


def lines_until(demo, words):
    lines = []
    while words not in (line := demo.stdout.readline()):
        assert line, demo.stderr.read()
        lines.append(line.strip())
    return lines


def test_ctrl_c_is_quiet_at_every_step_and_the_demo_then_starts_and_shows_something_readable(tmp_path):
    program("curl")
    home = tmp_path / "home"
    for step in ("embedded PostgreSQL", "Creating the tables", "Making sample customers", "Starting the web server"):
        with demo_in(home) as demo:
            lines_until(demo, step)
            time.sleep(0.2)

    with demo_in(home) as demo:
        assert lines_until(demo, "The demo is running") == [
            "Starting the embedded PostgreSQL ...",
            "Starting the embedded Valkey ...",
            "Bringing the sample readings up to date ...",
            "Starting the web server, the worker, the scheduler, the MQTT broker ...",
            "",
        ]
        said = lines_until(demo, "CUSTODIAN_HOME=")
        lines = [line for line in said if line.startswith(("curl", "python3 examples/ven.py"))]
        shown, prices, thermostat = (
            subprocess.run(line, shell=True, capture_output=True, text=True, check=True, cwd=ROOT) for line in lines
        )
    today = datetime.now(ZoneInfo("America/Chicago")).date()
    assert len(prices.stdout.splitlines()) in (23, 24, 25)
    assert all(re.fullmatch(rf"{today}T\d\d:00:00-0[56]:00 0\.\d+ USD/kWh", row) for row in prices.stdout.splitlines())
    assert re.search("Hourly prices.*PRICE.*Peak savers.*SIMPLE.*sent report", thermostat.stdout, re.S)
    header, *rows = shown.stdout.splitlines()
    assert (header, len(rows), shown.stderr) == ("start,end,value,unit,direction", 9, "")
    assert all(row.endswith(",Wh,forward") and len(row) < 80 for row in rows)


def test_a_first_start_makes_just_what_running_every_migration_makes():
    def schema_after(*command):
        with store.another_database() as address:
            run(on_our_store(DATABASE_URL=address), *command, check=False)
            with psycopg.connect(address) as database:
                return sorted(database.execute(SCHEMA))

    assert schema_after("revoke", "nothing") == schema_after("migrate") != []


def test_a_command_starts_without_loading_the_pages():
    listing = "import sys, django; django.setup(); import custodian.management.commands.serve; print(*sys.modules)"
    environment = on_our_store(DJANGO_SETTINGS_MODULE="custodian.settings")
    loaded = set(subprocess.check_output([sys.executable, "-c", listing], env=environment, text=True).split())
    assert "espi.models" in loaded
    assert not loaded & {"custodian.staff.customers", "custodian.portal.signin"}


def test_idle_connections_are_kept_and_hold_no_thread(world):
    def status(connection):
        connection.request("GET", "/health/live")
        response = connection.getresponse()
        response.read()
        return response.status

    with Server(on_our_store(), world.folder, "--only", "web") as web:
        kept = [http.client.HTTPConnection("127.0.0.1", web.port, timeout=30) for _ in range(streaming.THREADS + 20)]
        assert {status(each) for each in kept} == {200}
        with socket.create_connection(("127.0.0.1", web.port)):
            time.sleep(7)
            assert {status(each) for each in kept} == {200}
            # Neither they nor the connection that was never used hold up a stop.
            web.process.terminate()
            assert web.process.wait(30) == 0
    assert gunicorn.keepalive == 75
    assert "keepalive_timeout 75s;" in (ROOT / "docker/nginx.conf").read_text()
