"""A program, its events, and meters whose every hour is known, so that each figure can be worked out by hand."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from django.utils import timezone

from custodian.delivery import consumers
from custodian.demand_response.measurement import measuring
from tests.openadr.conftest import new_client
from tests.support.world import command, facts

ZONE = "America/New_York"
# A Wednesday.
EVENT_DAY = date(2025, 7, 16)


def at(day, hour, minute=0, fold=0):
    return datetime(day.year, day.month, day.day, hour, minute, tzinfo=ZoneInfo(ZONE), fold=fold)


def july(number):
    return date(2025, 7, number)


def usual(moment):
    """In Wh. On the event's day, 400 less in each of its two hours."""
    return 600 if moment.date() == EVENT_DAY and moment.hour in (17, 18) else 1000


def rows(meter, wh=usual, *, last=EVENT_DAY, days=50, minutes=60):
    """`wh` takes a reading's local start, and gives None for a gap."""
    moment = at(last - timedelta(days - 1), 0).astimezone(UTC)
    while (local := moment.astimezone(ZoneInfo(ZONE))).date() <= last:
        if (value := wh(local)) is not None:
            yield f"{meter},{moment.isoformat()},{minutes * 60},{value},Wh"
        moment += timedelta(minutes=minutes)


def work():
    """What the worker does at each sweep."""
    consumers.run(timezone.now())
    measuring.work()


class Utility:
    def __init__(self, world):
        self.world = world
        self.bl = new_client("bl", "Control room")
        self.program = self.add_program("Peak savers")

    def add_program(self, name, target="peak"):
        attributes = [{"type": "OPEN_FOR_ENROLMENT", "values": [True]}]
        return self.bl.create("programs", programName=name, targets=[target], attributes=attributes)

    def customer(self, name="alice", wh=usual, *, since="2025-01-01", **more):
        """One meter, named after them, with readings. They are enrolled unless `since` is None."""
        self.world.customer(name)
        header = "account,email,meter,commodity,zone"
        self.world.roster(f"acct-{name},{name}@example.com,{name}-1,electricity,{ZONE}", header=header)
        if wh:
            self.load(rows(f"{name}-1", wh, **more))
        if since:
            self.enrol(name, since)

    def enrol(self, name, since, program=None):
        command("enrol", "--customer", f"acct-{name}", "--program", (program or self.program)["id"], "--from", since)

    def load(self, lines):
        return self.world.load("\n".join(["meter,start,duration,value,unit", *lines]))

    def body(self, start=None, duration="PT2H", *, kind="SIMPLE", program=None, **more):
        program = program or self.program
        return {
            "programID": program["id"],
            "targets": program["targets"],
            "intervalPeriod": {"start": (start or at(EVENT_DAY, 17)).isoformat(), "duration": duration},
            "intervals": [{"id": 0, "payloads": [{"type": kind, "values": [1]}]}],
        } | more

    def call(self, *arguments, **more):
        return self.bl.create("events", **self.body(*arguments, **more))["id"]

    def measure(self, event_id):
        """By meter."""
        return {each.pop("meter"): each for each in facts("measure_event", event_id)["meters"]}


@pytest.fixture
def utility(world):
    return Utility(world)
