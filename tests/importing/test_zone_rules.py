"""One set of zone rules on every machine, and a change of rules that doubles and loses nothing."""

import subprocess
import sys
import zoneinfo

import pytest
from lxml import etree

from espi import localtime
from espi.atom import content, schema
from espi.models import IntervalBlock
from tests.support import processes, store
from tests.support.documents import DAY, HOUR, nightly
from tests.support.zones import (
    EARLIER_MIDNIGHT,
    MIDNIGHT,
    VANCOUVER,
    earlier_rules,
    hourly,
    in_local_time,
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


def test_local_times_go_to_where_the_later_rules_put_them(world):
    with under_earlier_rules(world):
        world.roster(METER)
        world.load(in_local_time("M1", VALUES))
        holder = world.app().on_paper("A")
        polled = holder.feed()
    assert timed(polled) == hourly(VALUES, EARLIER_MIDNIGHT)

    assert world.load(in_local_time("M1", range(172, 196), "2026-12-04"))["added"] == 24
    assert world.load(in_local_time("M1", VALUES))["unchanged"] == 72
    assert timed(holder.feed(updated_min=polled.updated)) == hourly(range(100, 196), MIDNIGHT)


def test_a_period_that_spans_the_change_of_rules_ends_at_the_new_midnight(world):
    bill = nightly(("M1", "2026-10-15 00:00", "2026-12-01 00:00", 5, "Wh"), header="meter,start,end,value,unit")
    with under_earlier_rules(world):
        world.roster(METER)
        world.load(bill)
    [reading] = world.export("A").readings
    assert reading.start + reading.duration == MIDNIGHT
    assert world.load(bill)["unchanged"] == 1


def test_a_clock_that_kept_the_earlier_rules_keeps_its_times(world):
    hours = [0, 1, *range(1, 24)]
    with under_earlier_rules(world):
        world.roster(METER)
        world.load(nightly(*(("M1", f"2026-11-01 {hour:02}:00", HOUR, at, "Wh") for at, hour in enumerate(hours))))
    assert timed(world.export("A")) == hourly(range(25), MIDNIGHT - 30 * DAY)


@pytest.mark.parametrize(("values", "stored"), [([0] * 24, [0] * 47), (range(24), range(50, 74))])
def test_a_reading_beyond_a_corrected_day_is_not_taken_for_a_left_over(world, values, stored):
    world.roster(METER)
    world.load(in_utc("M1", stored))
    IntervalBlock.objects.update(by_clock=None)
    assert world.load(in_local_time("M1", values))["withdrawn"] == 0


@pytest.mark.parametrize("shift", [HOUR, -HOUR])
def test_days_of_unknown_origin_are_put_right_one_file_at_a_time(world, shift):
    world.roster(METER)
    world.load(in_utc("M1", VALUES, MIDNIGHT + shift))
    IntervalBlock.objects.update(by_clock=None)
    for day in range(3):
        world.load(in_local_time("M1", VALUES[24 * day : 24 * day + 24], f"2026-12-0{day + 1}"))
    assert timed(world.export("A")) == hourly(VALUES, MIDNIGHT)
