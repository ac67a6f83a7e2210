"""No one client, least of all a stranger in the sandbox, can use up what all of them share."""

import contextlib
import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from django.db import connection
from django.utils import timezone

from custodian.delivery import sender
from custodian.openadr import callbacks, operations, privacy
from custodian.openadr.notification_models import Notice
from custodian.openadr.privacy import Viewer
from tests.openadr.conftest import new_client, usage_report
from tests.openadr.test_keeping import made_up_event
from tests.openadr.test_webhooks import event, subscribe, wish


def to_many(address, count):
    listed = [wish(f"{address}/{number}")["objectOperations"][0] for number in range(count)]
    return {"clientName": "A device", "objectOperations": listed}


def test_no_database_connection_is_held_while_a_callback_is_challenged(monkeypatch, receiver):
    held = []
    monkeypatch.setattr(sender.Line, "challenge", lambda line, headers: held.append(connection.connection))
    subscribe(new_client("ven"), receiver.address)
    assert held == [None]


def test_silent_callbacks_in_the_sandbox_keep_no_real_ven_from_subscribing(sandbox_ven, receiver):
    receiver.echoes = True
    ven = new_client("ven")
    with ThreadPoolExecutor(8) as pool, contextlib.ExitStack() as lines:
        silent = lines.enter_context(socket.create_server(("127.0.0.1", 0)))
        silent.settimeout(10)
        body = wish(f"http://127.0.0.1:{silent.getsockname()[1]}/")
        for _ in range(4):
            pool.submit(sandbox_ven.post, "subscriptions", body)
            lines.enter_context(silent.accept()[0])
        assert sandbox_ven.post("subscriptions", wish(receiver.address)).status_code == 429
        subscribe(ven, receiver.address)


def test_a_client_has_only_so_many_callbacks(monkeypatch, ven, other_ven, sandbox_ven, receiver):
    receiver.echoes = True
    full = sandbox_ven.create("subscriptions", **to_many(receiver.address, 20))
    refused = sandbox_ven.post("subscriptions", wish(receiver.address))
    assert (refused.status_code, "at most 20 callbacks" in refused.text) == (403, True)
    assert sandbox_ven.put(f"subscriptions/{full['id']}", to_many(f"{receiver.address}/new", 20)).ok

    monkeypatch.setattr(callbacks, "MOST_OF_A_CLIENT", 2)
    answers = [party.post("subscriptions", wish(receiver.address)) for party in (ven, ven, ven, other_ven)]
    assert [each.status_code for each in answers] == [201, 201, 403, 201]


def test_a_subscription_names_only_so_many_targets(ven, receiver):
    targets = [str(number) for number in range(1001)]
    refused = ven.post("subscriptions", wish(receiver.address, targets=targets))
    assert (refused.status_code, refused.json().get("path")) == (400, "$.targets")
    subscribe(ven, receiver.address, targets=targets[1:])


def test_a_real_write_does_no_work_for_the_sandboxs_subscriptions(monkeypatch, bl, ven, sandbox_ven, program, receiver):
    receiver.echoes = True
    subscribe(ven, receiver.address)
    subscribe(sandbox_ven, receiver.address)
    judged = []
    sights = privacy.sights
    monkeypatch.setattr(privacy, "sights", lambda subject, askers: judged.extend(askers) or sights(subject, askers))
    event(bl, program, "real")
    assert [each.client_id for each in judged] == [ven.id]


def test_a_sandbox_ven_cannot_fill_the_disk_with_notifications(sandbox_ven, receiver):
    receiver.echoes = True
    subscribe(sandbox_ven, receiver.address, ["REPORT"])
    large = usage_report(made_up_event()["id"], reportName="x" * 1_900_000)
    report = sandbox_ven.create("reports", **large)
    answers = [sandbox_ven.put(f"reports/{report['id']}", large) for _ in range(3)]
    assert [each.status_code for each in answers] == [200, 403, 403]
    assert Notice.objects.count() == 2
    assert sandbox_ven.delete(f"reports/{report['id']}").ok
    tomorrow = timezone.now() + timedelta(hours=25)
    operations.create("REPORT", large, by=Viewer.of(sandbox_ven.id, sandbox_ven.row.role), at=tomorrow)


def test_what_is_kept_only_for_301_takes_room_in_the_sandbox_too(sandbox_ven):
    earlier = sandbox_ven.at("3.0.1")
    path = f"vens/{earlier.create('vens', venName='Mine')['id']}/resources"
    ignored = [{"type": "GROUP", "values": ["x" * 120] * 15_000}]
    answers = [earlier.post(path, {"resourceName": name, "targets": ignored}) for name in "abc"]
    assert [each.status_code for each in answers] == [201, 201, 403]
