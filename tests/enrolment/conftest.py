"""A utility with one open program, Alice with two electricity meters and a gas meter, and an aggregator."""

import pytest
from django.core import mail

from tests.delivery.conftest import deliver
from tests.openadr.conftest import new_client
from tests.support.world import Browser, text_of

TARGET = "peak-savers"
OPEN = {"type": "OPEN_FOR_ENROLMENT", "values": [True]}
ABOUT = {"type": "PROGRAM_LONG_NAME", "values": ["Use less on hot evenings"]}


class Aggregator:
    """A third party, and the VEN that is tied to it."""

    def __init__(self, world, program, name, *options):
        self.app = world.app(name, *options)
        self.ven = new_client("ven", f"{name} VEN", "--application", self.app.id, "--trust-callbacks")
        self.scope = f"FB=4_5;Program={program['id']}"

    def page(self, browser, scope=None):
        return browser.open(self.app.link(scope=scope or self.scope))

    def enrol(self, customer="alice", scope=None, **choices):
        return self.app.consent(customer, choices, scope=scope or self.scope)

    def resources(self):
        return resources_of(self.ven)


def resources_of(ven):
    return {each["resourceName"]: each.get("targets") or [] for each in ven.read("resources")}


def move_in(world, name, *meters, move_in="", move_out=""):
    header = "account,name,email,address,meter,commodity,move_in,move_out"
    rows = [
        f"acct-{name},Name of {name},{name}@example.com,12 {name} Street,{meter},"
        f"{'gas' if meter.startswith('G') else 'electricity'},{move_in},{move_out}"
        for meter in meters
    ]
    world.roster(*rows, header=header)


def point_ids(holder):
    return sorted(each.url.rpartition("/")[2] for each in holder.feed().named("UsagePoint"))


def join_alone(browser, **choices):
    assert browser.submit(browser.open("/programs/"), form="/join/", **choices).status_code == 302
    return text_of(browser.open("/programs/"))


def receipts(**later):
    """The mail about programs that is sent by then, and was not read before."""
    deliver(**later)
    found = [each for each in mail.outbox if each.subject.startswith("Enrolment")]
    mail.outbox.clear()
    return found


@pytest.fixture
def bl():
    return new_client("bl", "Program desk", "--trust-callbacks")


@pytest.fixture
def program(bl):
    return bl.create("programs", programName="Peak savers", targets=[TARGET], attributes=[OPEN, ABOUT])


@pytest.fixture
def alice(world):
    world.customer("alice")
    move_in(world, "alice", "E-1", "E-2", "G-1")
    return Browser("alice")


@pytest.fixture
def flex(world, program, alice):
    return Aggregator(world, program, "Flex")
