"""Each way out removes the resource and its target, and sends a receipt."""

from datetime import timedelta

import pytest
from django.utils import timezone

from custodian.demand_response.models import Enrolment
from custodian.openadr import clients
from custodian.openadr.models import Client
from tests.enrolment.conftest import TARGET, join_alone, move_in, point_ids, receipts, resources_of
from tests.enrolment.test_joining import call, make_credential, meter_ticks
from tests.openadr.conftest import usage_report
from tests.support import store
from tests.support.world import Browser, command, text_of


@pytest.fixture
def holder(flex):
    made = flex.enrol()
    receipts()
    return made


def only_receipt(**later):
    [receipt] = receipts(**later)
    assert (receipt.to, receipt.subject) == (["alice@example.com"], "Enrolment ended: Peak savers")
    return receipt.body


def test_leaving_keeps_the_sharing_and_the_record(flex, holder, alice):
    alice.submit(alice.open("/programs/"), form="/leave/")
    assert len(flex.resources()) == 1
    assert "Flex still gets the data" in text_of(alice.open("/programs/"))
    body = only_receipt()
    assert "You left" in body
    assert ("E-1" in body, "E-2" in body) == (True, False)
    assert len(point_ids(holder)) == 2
    assert Enrolment.objects.count() == 2


@pytest.mark.parametrize("by", ["customer", "aggregator", "utility", "review"])
def test_revoking_needs_no_worker(bl, program, flex, holder, alice, by):
    event = call(bl, program, timezone.now())
    if by == "customer":
        alice.submit(alice.open("/sharing/"), form="/stop/")
    elif by == "aggregator":
        flex.app.client().request("DELETE", f"Authorization/{holder.id}")
    elif by == "utility":
        command("revoke", holder.id)
    else:
        command("review_application", flex.app.id, "revoke", "--reason", "Gone")
    assert bl.read("resources") == []
    assert flex.ven.get(f"events/{event['id']}").status_code == 404
    assert "Sharing with the company stopped" in only_receipt()


def test_a_meter_taken_out_of_the_consent_leaves_alone(flex, holder, alice):
    page = alice.open(f"/sharing/{holder.id}/change/")
    alice.submit(page, meters=meter_ticks(page)[0])
    assert list(flex.resources()) == point_ids(holder)
    assert "E-2" in only_receipt()


def test_expiry_is_dated_by_the_consent_however_late_the_worker(bl, flex):
    flex.enrol(end="date", end_date=str(timezone.localdate() + timedelta(days=2)))
    receipts()
    assert "reached its end date" in only_receipt(days=9)
    assert flex.resources() == {}
    assert all(each.ended_at == each.authorization.ends_at for each in Enrolment.objects.all())


def test_a_move_out_ends_it_on_the_day_and_the_next_tenant_inherits_nothing(world, flex, holder):
    day = timezone.localdate() + timedelta(days=3)
    move_in(world, "alice", "E-1", move_out=day)
    move_in(world, world.customer("bob"), "E-1", move_in=day)
    assert (receipts(days=1), len(flex.resources())) == ([], 2)

    assert "no longer have this meter" in only_receipt(days=5)

    assert len(flex.resources()) == 1
    [ended] = Enrolment.objects.exclude(ended_at=None)
    assert timezone.localtime(ended.ended_at).isoformat().startswith(f"{day}T00:00:00")
    assert "Joined" not in text_of(Browser("bob").open("/programs/"))


def test_the_next_tenant_can_join_before_the_worker_has_seen_the_move(world, flex, holder):
    day = timezone.localdate() - timedelta(days=1)
    move_in(world, "alice", "E-1", move_out=day)
    move_in(world, world.customer("bob"), "E-1", move_in=day)
    alices = {each["resourceName"]: each["id"] for each in flex.ven.read("resources")}
    [point_id] = point_ids(flex.enrol("bob"))
    assert sorted(each.to[0] for each in receipts()) == ["alice@example.com", "bob@example.com"]
    assert flex.resources()[point_id] == [TARGET]
    assert flex.ven.get(f"resources/{alices[point_id]}").status_code == 404


def test_a_move_in_that_is_put_off_ends_it(world, flex, holder):
    move_in(world, "alice", "E-1", move_in=timezone.localdate() + timedelta(days=60))
    assert "no longer have this meter" in only_receipt()
    assert len(flex.resources()) == 1


def test_a_deleted_meter_takes_its_resource_along(world, program, alice):
    join_alone(alice)
    device = make_credential(alice)
    receipts()
    gone, kept = resources_of(device)
    assert world.system().request("DELETE", f"UsagePoint/{gone}").status_code == 200
    assert list(resources_of(device)) == [kept]
    assert "no longer have this meter" in only_receipt()


def test_erasure_sends_a_last_receipt_and_leaves_nothing(bl, program, flex, alice, receiver):
    flex.enrol(meters=meter_ticks(flex.page(alice))[0])
    join_alone(alice)
    device = make_credential(alice)
    Client.objects.filter(pk=device.id).update(trust_callbacks=True)
    for party, path, objects in ((device, "alice-home", ["EVENT"]), (bl, "desk", ["REPORT", "SUBSCRIPTION"])):
        callback = {"objects": objects, "operations": ["CREATE", "DELETE"], "callbackUrl": f"{receiver.address}/{path}"}
        party.create("subscriptions", clientName="Hub", objectOperations=[callback])
    device.create("reports", **usage_report(call(bl, program, timezone.now())["id"]))

    command("erase_customer", "alice", "--yes")

    assert bl.read("resources") == bl.read("reports") == []
    assert device.get("events").status_code == 401
    last = receipts()
    assert [each.to for each in last] == [["alice@example.com"]] * 2
    assert all("Your account was erased" in each.body for each in last)
    held = store.contents()
    assert not any(rows for table, rows in held.items() if table.startswith("demand_response"))
    assert not any(word in str(held) for word in ("alice", "heater"))


@pytest.mark.parametrize("gone", ["program", "resources", "ven", "client"])
def test_what_the_utility_or_the_aggregator_withdraws_ends_it(bl, program, flex, holder, gone):
    if gone == "program":
        bl.delete(f"programs/{program['id']}")
    elif gone == "client":
        clients.revoke(flex.ven.row, actor="test", at=timezone.now())
    else:
        collection = "vens" if gone == "ven" else gone
        for object_id in flex.ven.ids(collection):
            assert flex.ven.delete(f"{collection}/{object_id}").status_code == 200
    said = "".join(each.body for each in receipts())
    assert all(word in said for word in ("no longer offered", "E-1", "E-2"))
    assert bl.read("resources") == []
    assert not Enrolment.objects.current().exists()
