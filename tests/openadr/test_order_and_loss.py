"""Notifications when a worker is late, a client is on hold, or one message can never be sent."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from django.utils import timezone

from custodian.delivery import leases
from custodian.delivery.models import Attempt, Delivery
from custodian.openadr import operations
from custodian.openadr.models import Resource
from custodian.openadr.mqtt import topics
from custodian.openadr.privacy import UTILITY
from custodian.runtime.ports import free_port
from tests.delivery.conftest import deliver
from tests.openadr.test_mqtt import device as device
from tests.openadr.test_mqtt import names
from tests.openadr.test_mqtt import use as use
from tests.openadr.test_webhooks import event, gist, subscribe
from tests.support import brokers, sessions
from tests.support.receiver import wait_for
from tests.support.world import command


def test_a_late_workers_failure_does_not_send_an_old_version_after_a_newer(bl, ven, program, receiver):
    subscribe(ven, receiver.address)
    made = event(bl, program, "one")
    bl.put(f"events/{made['id']}", made | {"eventName": "two"})
    now = timezone.now()
    [stalled] = leases.claim_one_of_each(leases.due(at=now, crowd=True), at=now)
    deliver(seconds=30)
    leases.finish([leases.Outcome(stalled.id, stalled.attempt_id, "pending", "no answer", None, 30_000, now)])
    deliver(seconds=60)
    assert gist(receiver) == [("CREATE", "one"), ("UPDATE", "two")]


def test_what_changes_while_a_client_is_on_hold_waits_for_it(bl, ven, program, receiver):
    subscribe(ven, receiver.address)
    made = event(bl, program, "one")
    deliver()
    command("review_application", ven.id, "hold")
    bl.delete(f"events/{made['id']}")
    event(bl, program, "hidden", targets=["north"])
    deliver()
    assert gist(receiver) == [("CREATE", "one")]
    command("review_application", ven.id, "approve")
    deliver()
    assert gist(receiver) == [("CREATE", "one"), ("DELETE", "one")]


def test_a_ven_written_with_its_resources_does_not_deadlock_with_a_write_of_one(ven, receiver):
    earlier = ven.at("3.0.1")
    body = {"venName": "Mine", "resources": [{"resourceName": "heater"}]}
    mine = earlier.create("vens", **body)
    subscribe(ven, receiver.address, ["VEN", "RESOURCE"])
    with ThreadPoolExecutor(1) as pool, operations.writing(alone=False):
        # As far as a write of the resource has come when it holds its row.
        heater = Resource.objects.select_for_update(no_key=True).get()
        sent = pool.submit(earlier.put, f"vens/{mine['id']}", body)
        wait_for(sessions.waiting_for_us)
        operations.update("RESOURCE", heater.pk, heater.document, by=UTILITY, at=timezone.now())
    assert sent.result().status_code == 200


@pytest.mark.parametrize("kind", [brokers.Embedded, brokers.Mosquitto])
def test_a_message_too_large_for_the_broker_holds_up_no_other(use, device, tmp_path, bl, ven, program, kind):
    broker = kind(tmp_path)
    if kind is brokers.Mosquitto:
        with (tmp_path / "mosquitto.conf").open("a") as configuration:
            configuration.write("max_packet_size 100000\n")
    use(broker)
    names(bl, "vens")
    heater = device(ven, f"programs/{program['id']}/events")
    # Each of these takes one byte as it is sent, and six as it is stored.
    body = b'{"venName": "Large", "note": "%s"}' % (b"\x7f" * (1_500_000 if kind is brokers.Embedded else 20_000))
    assert ven.post("vens", data=body, headers={"Content-Type": "application/json"}).status_code == 201
    event(bl, program, "one")
    deliver()
    sent = Delivery.objects.filter(endpoint__kind=topics.KIND).order_by("pk")
    assert [each.status for each in sent] == ["dropped", "delivered"]
    assert "larger than the broker takes" in Attempt.objects.get(delivery=sent[0]).outcome
    assert heater.await_names(1) == ["one"]


def test_a_large_event_is_published_to_a_few_listeners_at_a_time(settings, monkeypatch, bl, ven, other_ven, program):
    brokers.configure(settings, monkeypatch, CUSTODIAN_MQTT_BIND=f"127.0.0.1:{free_port()}")
    monkeypatch.setattr(topics, "BYTES_AT_ONCE", 25_000)
    for party in (bl, ven, other_ven):
        names(party, f"programs/{program['id']}/events")
    event(bl, program, "small")
    assert Delivery.objects.filter(topic="event").count() == 1
    event(bl, program, "x" * 10_000)
    assert Delivery.objects.filter(topic="event").count() == 1 + 2


def test_mosquitto_gives_what_waits_in_a_session_to_no_other_client(use, device, tmp_path, bl, ven, other_ven, program):
    use(brokers.Mosquitto(tmp_path))
    events = f"programs/{program['id']}/events"
    other_ven.read("notifiers")
    device(ven, events, session="heater", keep=True).close()
    event(bl, program, "private")
    deliver()
    namesake = device(other_ven, session="heater", keep=True)
    assert namesake.subscribe(names(other_ven, events)["ALL"])
    event(bl, program, "next")
    deliver()
    assert namesake.await_names(1) == ["next"]
    assert namesake.heard[0][0].startswith(f"openadr3/{other_ven.id}/")
