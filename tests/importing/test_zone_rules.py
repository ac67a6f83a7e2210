"""One set of zone rules on every machine, and a change of rules that doubles and loses nothing."""

import subprocess
import sys
import zoneinfo

from lxml import etree

from espi import localtime
from espi.atom import content, schema
from tests.support import processes, store
from tests.support.documents import DAY, nightly
from tests.support.zones import (
    EARLIER_MIDNIGHT,
    MIDNIGHT,
    VANCOUVER,
    earlier_rules,
    hourly,
    in_utc,
    timed,
    under_earlier_rules,
)

METER = f"A,M1,electricity,{VANCOUVER},,"
VALUES = range(100, 172)


def test_python_django_and_the_c_library_pass_over_the_hosts_zone_files(tmp_path):
    program = f"""
import time, django
django.setup()
from datetime import UTC, datetime
from django.utils import timezone
from espi import localtime
print(localtime.moment({MIDNIGHT}, "{VANCOUVER}").hour)
print(timezone.localtime(datetime.fromtimestamp({MIDNIGHT}, UTC)).hour)
print(time.localtime({MIDNIGHT}).tm_hour)"""
    host = str(earlier_rules(tmp_path / "zoneinfo"))
    environment = processes.on_our_store(
        PYTHONTZPATH=host, TZDIR=host, CUSTODIAN_TIME_ZONE=VANCOUVER, DJANGO_SETTINGS_MODULE="custodian.settings"
    )
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["0", "0", "0"], done.stderr


def test_a_name_that_only_a_host_has_is_no_zone(world):
    assert "not an IANA time zone" in world.refusal("account,meter,zone\nA,M1,localtime", using="import_customers")


def test_every_zone_has_valid_local_time_parameters():
    for zone in sorted(zoneinfo.available_timezones()):
        schema.check(etree.fromstring(content.encode("LocalTimeParameters", localtime.parameters(zone, 2026))))


def test_a_file_repeated_under_later_rules_changes_nothing(world):
    with under_earlier_rules(world):
        world.roster(METER)
        world.load(in_utc("M1", VALUES))
        holder = world.app().on_paper("A")
        polled = holder.feed()

    report = world.load(in_utc("M1", VALUES))
    assert (report["added"], report["corrected"], report["unchanged"]) == (0, 0, 72)
    feed = holder.feed()
    assert timed(feed) == hourly(VALUES, EARLIER_MIDNIGHT)
    starts = [int(block.get("interval/start")) for block in feed.named("IntervalBlock")]
    assert starts == [EARLIER_MIDNIGHT, MIDNIGHT + DAY, MIDNIGHT + 2 * DAY, MIDNIGHT + 3 * DAY]
    assert timed(holder.feed(updated_min=polled.updated)) == timed(feed)

    before = store.contents("espi_import")
    world.load(in_utc("M1", VALUES))
    assert store.contents("espi_import") == before


def test_going_back_to_earlier_rules_doubles_nothing(world):
    world.roster(METER)
    world.load(in_utc("M1", VALUES))
    with under_earlier_rules(world):
        assert world.load(in_utc("M1", VALUES))["unchanged"] == 72
    assert timed(world.export("A")) == hourly(VALUES, EARLIER_MIDNIGHT)


def test_a_server_that_is_still_running_follows_its_own_rules_before_it_writes(world):
    world.roster(METER)
    uploads = world.system()
    with under_earlier_rules(world):
        world.load(in_utc("M1", VALUES))
    report = uploads.request("POST", "Import", in_utc("M1", VALUES)).json()
    assert (report["added"], report["unchanged"]) == (0, 72)
    assert timed(world.export("A")) == hourly(VALUES, EARLIER_MIDNIGHT)


def test_days_that_the_change_does_not_touch_are_not_sent_again(world):
    with under_earlier_rules(world):
        world.roster(METER)
        world.load(in_utc("M1", range(48), MIDNIGHT - 150 * DAY))
        world.load(nightly(("M1", MIDNIGHT - 400 * DAY, 30 * DAY, 5, "Wh")))
        holder = world.app().on_paper("A")
        polled = holder.feed()
    assert timed(world.export("A")) == timed(polled)
    assert holder.feed(updated_min=polled.updated).values == []


def test_a_roster_date_follows_the_later_rules(world):
    with under_earlier_rules(world):
        world.roster(f"A,M1,electricity,{VANCOUVER},,2026-12-02", "B,M1,,,2026-12-02,")
        world.load(in_utc("M1", VALUES))
    assert [world.export(name).values for name in "AB"] == [list(VALUES[:23]), list(VALUES[23:])]
