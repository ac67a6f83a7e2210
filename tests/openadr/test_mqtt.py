"""Notifications through real brokers: the embedded one, and a Mosquitto of the test's own."""

import os
import signal
import socket
from pathlib import Path

import pytest
from django.core.exceptions import ImproperlyConfigured
from django.utils import timezone

from benchmarks.tls import Authority
from custodian.delivery.models import Attempt, Delivery
from custodian.openadr import clients, notifications
from custodian.openadr.mqtt import topics
from custodian.runtime.ports import free_port
from oauth.models import AccessToken
from tests.delivery.conftest import deliver
from tests.openadr.conftest import Party, prices, usage_report
from tests.support import brokers
from tests.support.processes import on_our_store, run
from tests.support.receiver import wait_for

TOPICS = "notifiers/mqtt/topics"


@pytest.fixture
def use(settings, monkeypatch):
    started = []

    def start(broker):
        brokers.configure(settings, monkeypatch, **broker.environment)
        settings.CUSTODIAN_CA_BUNDLE = str(broker.authority or "")
        broker.start()
        started.append(broker)
        return broker

    yield start
    for broker in started:
        broker.stop()


@pytest.fixture(params=[brokers.Embedded, brokers.Mosquitto])
def broker(request, use, tmp_path):
    return use(request.param(tmp_path))


@pytest.fixture
def device(settings):
    """Signs in as a client does, where `notifiers` says."""
    made = []

    def connect(party, *paths, password=None, **more):
        url = party.read("notifiers")["MQTT"]["URIS"][0] if paths else settings.MQTT.public_url
        more.setdefault("trusts", settings.CUSTODIAN_CA_BUNDLE)
        made.append(one := brokers.Device(url, party.id, password or party.token, **more))
        for path in paths:
            assert one.is_in
            assert one.subscribe(names(party, path)["ALL"])
        return one

    yield connect
    for each in made:
        each.close()


def names(party, path):
    return party.read(f"{TOPICS}/{path}")["topics"]


def event(bl, program, name, **more):
    return bl.create("events", **prices(program["id"], "2030-01-01T00:00:00Z", eventName=name, **more))


def test_without_a_broker_only_webhooks_are_offered(bl, public):
    assert bl.read("notifiers") == {"WEBHOOK": True}
    assert bl.get(f"{TOPICS}/programs").status_code == 404
    assert public.get("notifiers").status_code == 401


def test_who_may_ask_for_which_topics(settings, monkeypatch, bl, ven, other_ven, sandbox_ven, public, program):
    port = free_port()
    brokers.configure(settings, monkeypatch, CUSTODIAN_MQTT_BIND=f"127.0.0.1:{port}")
    assert ven.read("notifiers")["MQTT"] == {
        "URIS": [f"mqtt://127.0.0.1:{port}"],
        "serialization": "JSON",
        "authentication": {"method": "OAUTH2_BEARER_TOKEN", "username": "{clientID}"},
    }
    own = f"vens/{bl.grant(ven)['id']}"
    hidden = bl.create("programs", programName="Aimed", targets=["north"])
    expected = {
        "programs": [200, 200, 200, 200],
        **{path: [200, 403, 403, 403] for path in ("events", "reports", "subscriptions", "vens", "resources")},
        **{f"programs/{program['id']}{tail}": [200, 200, 200, 404] for tail in ("", "/events")},
        **{f"programs/{hidden['id']}{tail}": [200, 404, 404, 404] for tail in ("", "/events")},
        **{own + tail: [200, 200, 404, 404] for tail in ("", "/events", "/programs", "/resources")},
        "vens/none/events": [404] * 4,
    }
    for path, statuses in expected.items():
        got = [each.get(f"{TOPICS}/{path}").status_code for each in (bl, ven, other_ven, sandbox_ven, public)]
        assert got == [*statuses, 401], path
    assert list(names(ven, own)) == ["UPDATE", "DELETE", "ALL"]
    assert names(ven, f"{own}/events")["CREATE"] == f"openadr3/{ven.id}/3.1.0/{own}/events/create"


def test_each_topic_carries_what_its_client_may_see(broker, device, monkeypatch, bl, ven, other_ven, program):
    monkeypatch.setattr(topics, "LISTENERS_AT_ONCE", 2)
    mine = bl.grant(ven, "north")
    own = f"vens/{mine['id']}"
    theirs = f"vens/{bl.grant(other_ven, 'south')['id']}"
    desk = device(bl, "programs", "events", "reports", "subscriptions", "vens", "resources")
    watcher = device(bl, f"{theirs}/events")
    heater = device(ven, own, f"{own}/events", f"{own}/programs", f"{own}/resources")
    charger = device(other_ven, theirs, f"{theirs}/resources", f"programs/{program['id']}/events")
    aimed = event(bl, program, "aimed", targets=["north", "west"])
    ven.create("reports", **usage_report(aimed["id"]))
    ven.create("resources", objectType="VEN_RESOURCE_REQUEST", resourceName="heater", venID=mine["id"])
    ven.put(own, {"objectType": "VEN_VEN_REQUEST", "venName": "renamed"})
    event(bl, bl.create("programs", programName="Another"), "elsewhere")
    last = event(bl, program, "open")
    deliver()

    def types(one, count):
        one.await_names(count)
        return sorted(each["objectType"] for each in one.told)

    assert types(desk, 7) == ["EVENT", "EVENT", "EVENT", "PROGRAM", "REPORT", "RESOURCE", "VEN"]
    assert types(heater, 6) == ["EVENT", "EVENT", "EVENT", "PROGRAM", "RESOURCE", "VEN"]
    assert watcher.await_names(2) == ["elsewhere", "open"]
    assert charger.await_names(1) == ["open"]
    assert charger.told == [{"objectType": "EVENT", "operation": "CREATE", "object": last}]
    assert charger.heard[0][0] == names(other_ven, f"programs/{program['id']}/events")["CREATE"]
    assert b"west" not in b"".join(payload for _, payload in heater.heard)
    assert {each.client_id for each in notifications.told(aimed["id"])} == {bl.id, ven.id}


def test_a_client_needs_its_own_token_keeps_to_its_tree_and_publishes_nothing(
    broker, device, world, bl, ven, other_ven, program
):
    events = f"programs/{program['id']}/events"
    honest = device(ven, events)
    forged = names(ven, events)["CREATE"]
    nosy = device(other_ven, events)
    assert not device(Party()).is_in
    assert not device(ven, password=other_ven.token).is_in
    assert not device(ven, password=ven.secret).is_in
    assert not device(Party("custodian", token=ven.token)).is_in

    others = ["#", "+/#", "openadr3/#", "openadr3/+/#", f"openadr3/+/3.1.0/{events}/+", topics.tree(ven.id), forged]
    for topic in [*others, "$SYS/#", "$MQTT/sub/#", "$MQTT/#", "$CONTROL/#", "openadr3/*/>"]:
        for qos in (0, 1):
            assert not nosy.subscribe(topic, qos), topic
    whole = device(other_ven)
    assert whole.subscribe(topics.tree(other_ven.id))

    for party in (ven, other_ven, bl):
        party.read("notifiers")
        writer = device(party, will=forged)
        if writer.is_in:
            writer.client.publish(forged, b"{}", retain=True)
            writer.client.publish(forged, b"{}", qos=1, retain=True)
            writer.subscribe(topics.tree(party.id))
            writer.client.socket().shutdown(socket.SHUT_RDWR)
    late = device(ven, events)
    event(bl, program, "real")
    deliver()
    for each in (honest, late, nosy, whole):
        assert each.await_names(1) == ["real"]
    assert nosy.heard[0][0].startswith(f"openadr3/{other_ven.id}/")


def test_a_session_is_no_use_to_another_client(broker, device, bl, ven, other_ven, program):
    events = f"programs/{program['id']}/events"
    device(ven, events, session="heater", keep=True).close()
    event(bl, program, "private")
    deliver()
    # The embedded broker has then forgotten whose the name is.
    broker.stop()
    broker.start()
    other_ven.read("notifiers")
    namesake = device(other_ven, session="heater", keep=True)
    assert namesake.subscribe(names(other_ven, events)["ALL"])
    event(bl, program, "next")
    deliver()
    assert namesake.await_names(1) == ["next"]
    assert all(topic.startswith(f"openadr3/{other_ven.id}/") for topic, _ in namesake.heard)


def test_a_client_that_is_revoked_or_whose_token_ends_is_dropped(broker, device, bl, ven, other_ven, program):
    events = f"programs/{program['id']}/events"
    revoked = device(ven, events)
    lapsing = device(other_ven, events, session="charger", keep=True)
    event(bl, program, "owed before")
    clients.revoke(ven.row, actor="test", at=timezone.now())
    deliver(dispatch=False)
    assert lapsing.await_names(1) == ["owed before"]

    AccessToken.objects.filter(application__client_id=other_ven.id).update(expires=timezone.now())
    deliver()
    wait_for(lambda: revoked.is_dropped and lapsing.is_dropped)
    assert revoked.heard == []
    assert not device(ven).is_in
    assert not device(other_ven).is_in

    event(bl, program, "meanwhile")
    deliver()
    renewed = device(Party(other_ven.id, other_ven.secret), session="charger", keep=True)
    assert renewed.await_names(1) == ["meanwhile"]


def test_what_is_owed_waits_for_the_broker_however_long(broker, device, bl, ven, program):
    device(ven, f"programs/{program['id']}/events", session="heater", keep=True).close()
    broker.stop()
    made = event(bl, program, "one")
    bl.put(f"events/{made['id']}", made | {"eventName": "two"})
    for minutes in range(12):
        deliver(minutes=minutes)
    assert list(Delivery.objects.filter(topic="event").values_list("status", flat=True)) == ["pending"] * 2
    assert "cannot be reached" in Attempt.objects.latest("pk").outcome
    broker.start()
    deliver(minutes=12)
    assert device(ven, session="heater", keep=True).await_names(2) == ["one", "two"]


def test_the_embedded_broker_speaks_tls_keeps_session_names_and_is_restarted(use, device, tmp_path, bl, ven, program):
    authority = Authority(tmp_path)
    broker = use(brokers.Embedded(tmp_path, CUSTODIAN_MQTT_CERTIFICATE=authority.issue("broker")))
    assert broker.server.said["mqtt"].startswith("mqtts://")
    secure = {"trusts": authority.path, "session": "heater", "keep": True}
    first = device(ven, f"programs/{program['id']}/events", **secure)
    assert not device(bl, **secure).is_in
    assert not device(ven).is_in
    assert not first.is_dropped

    doorman = broker.server.child("custodian.openadr.mqtt")
    os.kill(int(Path(f"/proc/{doorman}/task/{doorman}/children").read_text()), signal.SIGKILL)
    event(bl, program, "one")

    def is_sent():
        deliver()
        return Delivery.objects.get(topic="event").status == "delivered"

    wait_for(is_sent)
    assert device(ven, **secure).await_names(1) == ["one"]


def test_a_broker_whose_accounts_are_not_ours_is_only_published_to(use, device, tmp_path, bl, ven, program):
    use(brokers.Mosquitto(tmp_path, with_accounts=False))
    listening = device(ven, f"programs/{program['id']}/events")
    event(bl, program, "one")
    deliver()
    assert listening.await_names(1) == ["one"]


def test_an_account_that_is_asked_for_while_mosquitto_is_down_is_made_later(use, device, tmp_path, ven):
    broker = use(brokers.Mosquitto(tmp_path))
    broker.stop()
    ven.read("notifiers")
    broker.start()
    assert not device(ven).is_in
    deliver()
    assert device(ven).is_in


@pytest.mark.parametrize(
    ("environment", "advice"),
    [
        ({"CUSTODIAN_MQTT_BIND": "0.0.0.0:18883"}, "set CUSTODIAN_MQTT_CERTIFICATE"),
        ({"CUSTODIAN_MQTT_BIND": "18883"}, "HOST:PORT"),
        ({"CUSTODIAN_MQTT_BIND": "127.0.0.1:70000"}, "at most 65535"),
        ({"CUSTODIAN_MQTT_BIND": "127.0.0.1:18883", "MQTT_URL": "mqtt://127.0.0.1:18884"}, "not both"),
        ({"MQTT_URL": "mqtt://us:hush@broker.test"}, "needs TLS"),
        ({"MQTT_URL": "mqtts://broker.test"}, "a sign-in"),
        ({"MQTT_URL": "https://us:hush@broker.test"}, "cannot be read"),
        ({"MQTT_URL": "mqtt://127.0.0.1:18883", "CUSTODIAN_MQTT_PUBLIC_URL": "mqtt://broker.test:1"}, "mqtts://"),
    ],
)
def test_a_bad_setting_is_refused_with_what_to_set(settings, monkeypatch, environment, advice):
    with pytest.raises(ImproperlyConfigured, match=advice) as refusal:
        brokers.configure(settings, monkeypatch, **environment)
    assert "hush" not in str(refusal.value)


def test_serve_says_why_its_broker_cannot_start():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        environment = on_our_store(CUSTODIAN_MQTT_BIND=f"127.0.0.1:{taken.getsockname()[1]}")
        done = run(environment, "serve", "--only", "mqtt", check=False)
    assert done.returncode
    assert "choose another with CUSTODIAN_MQTT_BIND" in done.stderr
