"""Subscriptions and their callbacks. Nothing is sent but to the tests' own receivers on loopback."""

import json
import socket
import threading
from datetime import timedelta

import pytest
from django.db import connection
from django.utils import timezone
from standardwebhooks import Webhook

from custodian.delivery import crowd
from custodian.delivery.models import Attempt, Delivery, Endpoint
from custodian.management import housekeeping
from custodian.openadr import clients, notifications
from custodian.openadr.notification_models import Notice
from tests.delivery.conftest import deliver
from tests.openadr.conftest import Party, new_client, prices, usage_report
from tests.support.receiver import Receiver, wait_for
from tests.support.world import command, facts

START = "2030-01-01T00:00:00Z"
EVERYTHING = ["PROGRAM", "EVENT", "REPORT", "SUBSCRIPTION", "VEN", "RESOURCE"]


def wish(url, objects=("EVENT",), operations=("CREATE", "UPDATE", "DELETE"), token=None, **more):
    callback = {"objects": list(objects), "operations": list(operations), "callbackUrl": url, "bearerToken": token}
    return {"clientName": "A device", "objectOperations": [callback], **more}


def subscribe(party, url, *more, **named):
    return party.create("subscriptions", **wish(url, *more, **named))


def heard(receiver, path=None):
    return [json.loads(each.body) for each in receiver.accepted if path in (None, each.path)]


def gist(receiver, path=None):
    return [(each["operation"], each["object"].get("eventName")) for each in heard(receiver, path)]


def event(bl, program, name, **more):
    return bl.create("events", **prices(program["id"], START, eventName=name, **more))


def test_a_callback_must_echo_before_it_is_subscribed_or_changed_to(receiver):
    ven = new_client("ven")
    refused = ven.post("subscriptions", wish(receiver.address))
    assert refused.status_code == 400
    assert "$.objectOperations[0].callbackUrl" in refused.json()["detail"]
    assert "echo" in refused.json()["detail"]
    assert ven.read("subscriptions") == []

    receiver.echoes = True
    made = subscribe(ven, receiver.address)
    receiver.echoes = False
    assert ven.put(f"subscriptions/{made['id']}", wish(receiver.address, ["PROGRAM"])).status_code == 200
    assert ven.put(f"subscriptions/{made['id']}", wish(f"{receiver.address}/new")).status_code == 400


@pytest.fixture
def made_up_names(monkeypatch):
    """Names under .test lead where the test says, and nothing outside loopback can be dialled."""
    names = {}
    dialled = []
    resolve = socket.getaddrinfo
    connect = socket.socket.connect

    def resolver(host, port, *more, **named):
        if host == "127.0.0.1":
            return resolve(host, port, *more, **named)
        if host not in names:
            raise socket.gaierror
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (names[host], port))]

    def dial(self, address):
        if isinstance(address, tuple) and address[0] != "127.0.0.1":
            dialled.append(address)
            raise ConnectionRefusedError
        return connect(self, address)

    monkeypatch.setattr(socket, "getaddrinfo", resolver)
    monkeypatch.setattr(socket.socket, "connect", dial)
    yield names
    assert dialled == []


@pytest.mark.parametrize("options", [(), ("--trust-callbacks",)])
def test_the_address_guard_is_never_waived(made_up_names, options):
    made_up_names |= {"inside.test": "10.0.0.7", "outside.test": "93.184.216.34"}
    ven = new_client("ven", "A VEN", *options)
    for url, words in {
        "https://inside.test/": "private or reserved",
        "http://outside.test/": "must use https",
        "ftp://outside.test/": "https://",
        "https://user:secret@outside.test/": "without a login",
    }.items():
        refused = ven.post("subscriptions", wish(url))
        assert (refused.status_code, words in refused.json()["detail"]) == (400, True), refused.text


def test_a_trusted_name_may_lead_nowhere_yet_and_is_guarded_when_it_does(made_up_names, bl, ven, program):
    assert ven.post("subscriptions", wish("http://later.test/")).status_code == 400
    subscribe(ven, "https://later.test/")
    made_up_names["later.test"] = "10.0.0.7"
    event(bl, program, "one")
    deliver()
    assert "private or reserved" in Attempt.objects.get(delivery__topic="event").outcome


def test_a_token_that_fits_no_header_and_too_many_callbacks_are_refused(ven, receiver):
    refused = ven.post("subscriptions", wish(receiver.address, token="one\r\nTwo: lines"))
    assert (refused.status_code, "bearerToken" in refused.text) == (400, True)
    many = [wish(f"{receiver.address}/{number}")["objectOperations"][0] for number in range(21)]
    assert ven.post("subscriptions", {"clientName": "A", "objectOperations": many}).status_code == 400


def test_a_notification_has_the_object_the_bearer_token_and_our_signature(bl, program, receiver):
    said = facts("add_openadr_client", "A VEN", "--role", "ven", "--trust-callbacks")
    subscribe(bl, f"{receiver.address}/bl", ["SUBSCRIPTION"], ["UPDATE"])
    ven = Party(said["client_id"], said["client_secret"])
    mine = subscribe(ven, f"{receiver.address}/ven", token="first")
    made = event(bl, program, "one")
    ven.put(f"subscriptions/{mine['id']}", wish(f"{receiver.address}/ven", token="hush-hush"))
    deliver()
    [message] = [each for each in receiver.seen if each.path == "/ven"]
    told = Webhook(said["signing_secret"]).verify(message.body, message.headers)
    assert told == {"objectType": "EVENT", "operation": "CREATE", "object": made}
    assert (message.headers["Authorization"], message.headers["Content-Type"]) == (
        "Bearer hush-hush",
        "application/json",
    )
    assert heard(receiver, "/bl")[0]["object"]["objectOperations"][0]["bearerToken"] is None
    with connection.cursor() as cursor:
        for table in connection.introspection.table_names():
            cursor.execute(f"SELECT count(*) FROM {table} t WHERE t::text LIKE '%%hush-hush%%'")
            assert cursor.fetchone() == (0,), table
    assert [each[:4] for each in notifications.told(made["id"])] == [(ven.id, "webhook", "CREATE", "delivered")]


def test_each_callback_gets_what_it_asked_for_in_its_own_words(bl, ven, program, receiver):
    other = bl.create("programs", programName="Another")
    subscribe(ven, f"{receiver.address}/verbs", operations=["POST", "PUT", "GET"])
    subscribe(ven, f"{receiver.address}/ends", operations=["DELETE"])
    subscribe(ven, f"{receiver.address}/other", programID=other["id"])
    made = event(bl, program, "one")
    bl.put(f"events/{made['id']}", made | {"eventName": "two"})
    ven.read(f"events/{made['id']}")
    bl.delete(f"programs/{program['id']}")
    event(bl, other, "elsewhere")
    deliver()
    assert gist(receiver, "/verbs") == [("POST", "one"), ("PUT", "two"), ("POST", "elsewhere")]
    assert gist(receiver, "/ends") == [("DELETE", "two")]
    assert gist(receiver, "/other") == [("CREATE", "elsewhere")]


def test_a_subscription_of_the_earlier_version_gets_that_versions_shape(bl, ven, program, receiver):
    bl.grant(ven, "north")
    subscribe(ven.at("3.0.1"), receiver.address, operations=["POST"], programID=program["id"])
    made = event(bl, program, "one", targets=["north", "south"])
    deliver()
    [told] = heard(receiver)
    assert told["operation"] == "POST"
    assert told["object"] == ven.at("3.0.1").read(f"events/{made['id']}")
    assert [each["values"] for each in told["targets"]] == [["north"]]


def test_changes_arrive_in_order_through_retries(bl, ven, program, receiver):
    subscribe(ven, receiver.address)
    receiver.answer = lambda handler: 503 if len(receiver.seen) in (1, 3) else 200
    made = event(bl, program, "one")
    bl.put(f"events/{made['id']}", made | {"eventName": "two"})
    bl.delete(f"events/{made['id']}")
    deliver()
    assert len(receiver.seen) == 1
    deliver(seconds=10)
    deliver(seconds=20)
    assert gist(receiver) == [("CREATE", "one"), ("UPDATE", "two"), ("DELETE", "two")]
    assert receiver.seen[0].headers["webhook-id"] == receiver.seen[1].headers["webhook-id"]
    assert not Endpoint.objects.exclude(failing_since=None).exists()


def test_a_receiver_can_ask_for_rest_or_say_that_it_has_gone(bl, ven, program, receiver):
    subscribe(ven, f"{receiver.address}/tired")
    gone = subscribe(ven, f"{receiver.address}/gone")
    receiver.answer = lambda handler: 410 if handler.path == "/gone" else (429, {"Retry-After": "600"})
    event(bl, program, "one")
    deliver()
    receiver.answer = lambda handler: 200
    deliver(seconds=300)
    assert not receiver.accepted
    deliver(seconds=700)
    assert [each.path for each in receiver.accepted] == ["/tired"]
    ven.put(f"subscriptions/{gone['id']}", gone)
    deliver(seconds=700)
    assert gist(receiver, "/gone") == [("CREATE", "one")]


def test_each_client_hears_only_what_it_could_read(bl, ven, other_ven, sandbox_ven, program, receiver):
    receiver.echoes = True
    for name, party in {"bl": bl, "ven": ven, "other": other_ven, "sandbox": sandbox_ven}.items():
        subscribe(party, f"{receiver.address}/{name}", [each for each in EVERYTHING if each != "SUBSCRIPTION"])
    subscribe(ven, f"{receiver.address}/named", targets=["south"])
    bl.grant(ven, "north")
    made = event(bl, program, "aimed", targets=["north", "south"])
    ven.create("reports", **usage_report(made["id"]))
    event(bl, program, "open")
    deliver()

    def types(path):
        return [each["objectType"] for each in heard(receiver, path)]

    assert types("/bl") == types("/ven") == ["VEN", "EVENT", "REPORT", "EVENT"]
    assert gist(receiver, "/other") == [("CREATE", "open")]
    assert types("/sandbox") == types("/named") == []
    assert heard(receiver, "/bl")[1]["targets"] == ["north", "south"]
    assert b"south" not in b"".join(each.body for each in receiver.seen if each.path == "/ven")
    assert Delivery.objects.filter(endpoint__application__client_id=other_ven.id).count() == 1


def test_privacy_is_judged_again_when_sending(bl, ven, other_ven, program, receiver):
    granted = bl.grant(ven, "north")
    bl.grant(other_ven, "south")
    subscribe(ven, f"{receiver.address}/ven")
    subscribe(other_ven, f"{receiver.address}/other")
    event(bl, program, "ungranted since", targets=["north"])
    mistake = event(bl, program, "aimed elsewhere since", targets=["south"])
    assert bl.put(f"vens/{granted['id']}", granted | {"objectType": "BL_VEN_REQUEST", "targets": []}).ok
    bl.put(f"events/{mistake['id']}", mistake | {"targets": ["west"]})
    deliver()
    assert heard(receiver, "/ven") == []
    [withdrawal] = heard(receiver, "/other")
    assert (withdrawal["operation"], withdrawal["object"]["id"]) == ("DELETE", mistake["id"])
    assert set(withdrawal["object"]) == {"id", "createdDateTime", "modificationDateTime", "objectType", "programID"}


def test_whoever_still_sees_an_event_after_its_targets_change_is_told_of_no_deletion(bl, ven, program, receiver):
    bl.grant(ven, "north")
    subscribe(ven, f"{receiver.address}/ven")
    subscribe(bl, f"{receiver.address}/bl")
    made = event(bl, program, "one")
    bl.put(f"events/{made['id']}", made | {"targets": ["north"]})
    deliver()
    assert gist(receiver, "/ven") == gist(receiver, "/bl") == [("CREATE", "one"), ("UPDATE", "one")]


@pytest.mark.parametrize("ending", ["deleted", "moved", "revoked", "revoked as any application"])
def test_nothing_more_is_sent_once_it_has_ended(bl, ven, program, receiver, ending):
    mine = subscribe(ven, receiver.address, EVERYTHING, token="hush")
    event(bl, program, "waiting")
    if ending == "deleted":
        ven.delete(f"subscriptions/{mine['id']}")
    elif ending == "moved":
        ven.put(f"subscriptions/{mine['id']}", wish(f"{receiver.address}/new", ["PROGRAM"]))
    elif ending == "revoked":
        clients.revoke(ven.row, actor="test", at=timezone.now())
    else:
        command("review_application", ven.id, "revoke")
    event(bl, program, "later")
    deliver(dispatch=False)
    deliver()
    assert not receiver.seen
    assert Endpoint.objects.get(url=receiver.address).encrypted_credential == ""


def test_hanging_receivers_delay_only_themselves(bl, ven, program, receiver):
    release = threading.Event()
    with Receiver() as stuck:
        stuck.httpd.socket.listen(128)
        stuck.answer = lambda handler: release.wait(60) and 200
        for number in range(3):
            hanging = [wish(f"{stuck.address}/{number}/{each}")["objectOperations"][0] for each in range(20)]
            ven.create("subscriptions", clientName="Stuck", objectOperations=hanging)
        subscribe(ven, receiver.address)
        event(bl, program, "one")
        worker = threading.Thread(target=lambda: (crowd.serve(), connection.close()))
        worker.start()
        try:
            wait_for(lambda: len(stuck.seen) == 60)
            event(bl, program, "two")
            wait_for(lambda: len(receiver.accepted) == 2)
            assert (len(stuck.seen), stuck.accepted) == (60, [])
        finally:
            release.set()
            worker.join()
        assert len(stuck.accepted) == 120


def test_a_notice_is_kept_while_it_is_owed_and_none_is_made_for_nobody(bl, ven, program, receiver):
    event(bl, program, "unheard")
    assert not Notice.objects.exists()
    subscribe(ven, receiver.address)
    event(bl, program, "sent")
    deliver()
    event(bl, program, "owed")
    housekeeping.run(at=timezone.now() + timedelta(days=31))
    assert ["owed" in each.text for each in Notice.objects.all()] == [True]


def test_staff_can_see_why_a_client_has_not_been_told(bl, ven, program, receiver):
    subscribe(ven, f"{receiver.address}/down")
    receiver.answer = lambda handler: 503
    made = bl.create("events", programID=program["id"])
    deliver()
    [told] = notifications.told(made["id"])
    assert (told.status, told.trouble) == ("pending", "the receiver answered 503")
