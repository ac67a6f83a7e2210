"""What a client of 3.0.1 is told, by webhook and on the topics of the draft's `brokers` routes."""

import json

import pytest

from tests.delivery.conftest import deliver
from tests.openadr import official
from tests.openadr.conftest import prices, usage_report
from tests.support import brokers

START = "2030-02-01T00:00:00Z"
NORTH = [{"type": "GROUP", "values": ["north"]}]


def test_a_subscription_made_under_301_is_told_in_its_shapes(bl, ven, other_ven, program, receiver):
    bl.grant(ven, "north")
    for party in (ven, other_ven):
        callback = {"objects": ["EVENT", "REPORT"], "operations": ["CREATE", "PUT", "DELETE"]}
        callback["callbackUrl"] = f"{receiver.address}/{party.id}"
        party.at("3.0.1").create("subscriptions", clientName="c", programID=program["id"], objectOperations=[callback])
    event = bl.create("events", programID=program["id"], targets=["north", "south"])
    bl.put(f"events/{event['id']}", prices(program["id"], START, targets=["north", "south"]))
    ven.create("reports", **usage_report(event["id"]))
    bl.delete(f"events/{event['id']}")
    deliver()

    assert {each.path for each in receiver.accepted} == {f"/{ven.id}"}
    told = [json.loads(each.body) for each in receiver.accepted]
    assert [(each["operation"], each.get("targets")) for each in told] == [
        ("POST", NORTH),
        ("PUT", NORTH),
        ("POST", None),
        ("DELETE", NORTH),
    ]
    assert [official.errors("3.0.1", "notification", each) for each in told] == [[]] * 4
    assert told[2]["object"]["programID"] == program["id"]
    assert "south" not in str(told)


def test_with_no_broker_there_is_no_binding(ven, public):
    assert ven.at("3.0.1").read("brokers") == {"bindings": {}}
    assert ven.at("3.0.1").get("brokers/mqtt/topics/programs").status_code == 404
    assert public.at("3.0.1").get("brokers").status_code == 401


@pytest.fixture
def broker(tmp_path, settings, monkeypatch):
    running = brokers.Mosquitto(tmp_path)
    brokers.configure(settings, monkeypatch, **running.environment)
    settings.CUSTODIAN_CA_BUNDLE = str(running.authority)
    running.start()
    yield running
    running.stop()


def test_the_drafts_routes_name_topics_that_carry_301(broker, bl, ven, other_ven, program):
    ven_id = bl.grant(ven, "north")["id"]
    old_ven = ven.at("3.0.1")
    address = f"mqtts://127.0.0.1:{broker.port}"
    binding = {"connectionURI": address, "serialization": "json", "auth": "clientID-token"}
    assert old_ven.read("brokers") == {"bindings": {"mqtt": binding}}

    device = brokers.Device(address, ven.id, old_ven.token, trusts=broker.authority)
    ours = f"programs/{program['id']}"
    for path in ("programs", f"{ours}/", f"{ours}/events", f"{ours}/reports", f"{ours}/subscriptions"):
        said = old_ven.read(f"brokers/mqtt/topics/{path}")
        assert (said["request"], said["binding"]) == (f"brokers/mqtt/topics/{path.rstrip('/')}", "mqtt")
        assert device.subscribe(said["topics"]["ALL"])
    assert device.subscribe(old_ven.read(f"brokers/mqtt/topics/vens/{ven_id}/resources")["topics"]["CREATE"])
    assert old_ven.get("brokers/mqtt/topics/vens").status_code == 403
    assert bl.at("3.0.1").get("brokers/mqtt/topics/vens").status_code == 200
    assert other_ven.at("3.0.1").get(f"brokers/mqtt/topics/vens/{ven_id}/resources").status_code == 404

    bl.create("events", **prices(program["id"], START, targets=["south"]))
    event = bl.create("events", **prices(program["id"], START))
    other_ven.create("reports", **usage_report(event["id"]))
    report = ven.create("reports", **usage_report(event["id"]))
    resource = bl.create("resources", resourceName="r", venID=ven_id, targets=["north"])
    deliver()
    device.await_names(3)
    device.close()
    assert [each["object"]["id"] for each in device.told] == [event["id"], report["id"], resource["id"]]
    assert [official.errors("3.0.1", "notification", each) for each in device.told] == [[]] * 3
