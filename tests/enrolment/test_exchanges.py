"""An enrolment belongs to the place, and outlasts its meters."""

from custodian.demand_response.models import Enrolment
from tests.enrolment.conftest import TARGET, Aggregator, move_in, point_ids, receipts
from tests.enrolment.test_mappings import MAPPINGS, personal
from tests.support.world import facts


def exchange(world):
    world.roster("acct-alice,E-2,E-1,2024-06-01", header="account,meter,replaces,installed")


def test_an_exchange_changes_nothing(world, program):
    move_in(world, world.customer("alice"), "E-1")
    flex = Aggregator(world, program, "Flex")
    flex.enrol()
    before = flex.ven.read("resources")
    receipts()
    exchange(world)
    assert (receipts(), flex.ven.read("resources")) == ([], before)


def test_an_exchange_that_is_told_late_renames_the_resource(world, program):
    move_in(world, world.customer("alice"), "E-2")
    flex = Aggregator(world, program, "Flex")
    holder = flex.app.on_paper("alice", f"FB=4_5_62;Program={program['id']}")
    before = flex.resources()
    move_in(world, "alice", "E-1")
    receipts()

    exchange(world)

    [point_id] = point_ids(holder)
    assert flex.resources() == {point_id: [TARGET]} != before
    assert len(personal(holder).named(MAPPINGS)) == 1
    assert receipts() == []


def test_two_enrolled_meters_that_prove_to_be_one_are_in_once_at_any_time(world, program):
    move_in(world, world.customer("alice"), "E-1")
    facts("enrol", "--customer", "alice", "--program", "Peak savers", "--from", "2024-01-01")
    move_in(world, "alice", "E-2")
    flex = Aggregator(world, program, "Flex")
    holder = flex.enrol(keep="earlier")
    receipts()

    exchange(world)

    earlier, later = Enrolment.objects.order_by("started_at")
    assert (earlier.ended_at, later.ended_at) == (later.started_at, None)
    assert list(flex.resources()) == point_ids(holder)
    [receipt] = receipts()
    assert "stays in the program" in receipt.body
