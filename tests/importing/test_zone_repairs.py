"""Stores in which the release, under the host's zone rules, doubled readings or left a move at the wrong midnight."""

import json
import subprocess
import sys

import pytest

from tests.support import processes, release, store
from tests.support.documents import HOUR, T0
from tests.support.feeds import Feed
from tests.support.zones import (
    EARLIER_MIDNIGHT,
    MIDNIGHT,
    VANCOUVER,
    earlier_rules,
    hourly,
    in_local_time,
    in_utc,
    timed,
)

VALUES = range(100, 172)
COMMANDS = """
import gc, io, json, sys, django
gc.disable()
django.setup()
from django.core.management import call_command
said = []
for arguments in json.load(sys.stdin):
    call_command(*arguments, stdout=(out := io.StringIO()), stderr=io.StringIO())
    said.append(out.getvalue())
print(json.dumps(said))"""
ROSTER = f"""account,meter,commodity,zone,move_in,move_out
utc,utc,electricity,{VANCOUVER},,
local,local,electricity,{VANCOUVER},,
once,once,electricity,{VANCOUVER},,
level,level,electricity,{VANCOUVER},,
left,bc,electricity,{VANCOUVER},,2026-12-02
came,bc,electricity,{VANCOUVER},2026-12-02,
old,la,electricity,,,2024-01-11
new,la,electricity,,2024-01-11,
first,unnamed,electricity,,,2024-01-11
second,unnamed,electricity,,2024-01-11,
stated,zoned,electricity,America/Los_Angeles,2024-01-11T00:00Z,
"""


class Store:
    def __init__(self, folder, database_url):
        self.folder = folder
        self.environment = processes.on_our_store(
            DATABASE_URL=database_url,
            DJANGO_SETTINGS_MODULE="custodian.settings",
            PYTHONTZPATH=str(earlier_rules(folder / "zoneinfo")),
        )

    def load(self, content, *options, using="import_data"):
        path = self.folder / f"file-{len(list(self.folder.iterdir()))}"
        path.write_text(content)
        return [using, str(path), *options]

    def run(self, tree, *commands, **variables):
        done = subprocess.run(
            [sys.executable, "-P", "-c", COMMANDS],
            input=json.dumps(commands),
            env=self.environment | {"PYTHONPATH": str(tree)} | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def feeds(self, tree, accounts, *commands, **variables):
        exports = [["export_data", "--customer", account] for account in accounts]
        said = self.run(tree, *commands, *exports, **variables)
        return dict(zip(accounts, map(Feed, said[len(commands) :]), strict=True))


@pytest.fixture(scope="module")
def damaged(database, tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    released = release.unpack(folder / "release")
    with store.another_database() as database_url:
        held = Store(folder, database_url)
        repeated = [held.load(in_utc("utc", VALUES)), held.load(in_local_time("local", VALUES))]
        held.run(
            released,
            held.load(ROSTER, using="import_customers"),
            *repeated,
            held.load(in_local_time("once", VALUES)),
            held.load(in_local_time("level", [5] * 72)),
            held.load(in_utc("bc", VALUES)),
            held.load(in_utc("la", VALUES, T0), "--timezone", "America/Los_Angeles"),
            held.load(in_utc("unnamed", VALUES, T0)),
            held.load(in_utc("zoned", VALUES, T0)),
        )
        before = held.feeds(released, ["utc", "local", "new"], *repeated, PYTHONTZPATH="")
        assert [len(feed.readings) for feed in before.values()] == [75, 75, 48]
        yield held


@pytest.fixture(scope="module")
def upgraded(damaged):
    return damaged.feeds(release.ROOT, ["utc", "local", "left", "came", "old", "new", "stated"])


def test_doubled_readings_are_there_once(upgraded):
    assert timed(upgraded["utc"]) == hourly(VALUES, EARLIER_MIDNIGHT)
    assert timed(upgraded["local"]) == hourly(VALUES, MIDNIGHT)


def test_a_date_goes_to_midnight_in_the_zone_that_was_named_after_it(upgraded):
    assert (upgraded["old"].values, upgraded["new"].values) == (list(VALUES[:32]), list(VALUES[32:]))


def test_a_date_goes_to_midnight_by_the_pinned_rules(upgraded):
    assert (upgraded["left"].values, upgraded["came"].values) == (list(VALUES[:23]), list(VALUES[23:]))


def test_an_instant_that_the_roster_stated_stays(upgraded):
    assert upgraded["stated"].readings[0].start == T0 + 24 * HOUR


def test_a_date_follows_a_zone_that_is_named_after_the_upgrade(damaged):
    naming = damaged.load(in_utc("unnamed", VALUES, T0), "--timezone", "America/Chicago")
    assert damaged.feeds(release.ROOT, ["second"], naming)["second"].values == list(VALUES[30:])


def test_local_times_that_were_stored_an_hour_off_are_put_right_by_importing_them_again(damaged):
    again = [damaged.load(in_local_time("once", VALUES)), damaged.load(in_local_time("level", [5] * 72))]
    feeds = damaged.feeds(release.ROOT, ["once", "level"], *again)
    assert timed(feeds["once"]) == hourly(VALUES, MIDNIGHT)
    assert timed(feeds["level"]) == hourly([5] * 72, MIDNIGHT)
