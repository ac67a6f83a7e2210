"""Other people's clients, unchanged."""

import asyncio
import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pytest

from tests.delivery.conftest import deliver
from tests.openadr import outsiders
from tests.openadr.conftest import prices, usage_report
from tests.support import brokers
from tests.support.receiver import wait_for

START = datetime(2030, 2, 1, tzinfo=UTC)


def test_openadr3_reads_and_writes_every_kind_of_object(bl, ven, receiver):
    from openadr3 import api, auth

    def connected(party, create, scopes):
        return create(party.base, auth.fetch_token(party.base, party.id, party.secret, scopes=sorted(scopes)))

    def made(response):
        assert response.status_code == 201, response.text
        return response.json()["id"]

    with (
        connected(bl, api.create_bl_client, api.BL_SCOPES) as desk,
        connected(ven, api.create_ven_client, api.VEN_SCOPES) as device,
    ):
        # It looks for a name on one page only.
        for number in range(51):
            program_id = made(desk.create_program({"programName": f"Tariff {number}"}))
        assert device.find_program_by_name("Tariff 50").id == program_id

        ven_id = made(device.create_ven({"objectType": "VEN_VEN_REQUEST", "venName": "Heater"}))
        granted = {"objectType": "BL_VEN_REQUEST", "venName": "Heater", "clientID": ven.id, "targets": ["north"]}
        desk.update_ven(ven_id, granted).raise_for_status()
        assert device.find_ven_by_name("Heater").targets == ["north"]
        made(device.create_resource({"objectType": "VEN_RESOURCE_REQUEST", "resourceName": "Tank", "venID": ven_id}))
        assert [each.client_id for each in desk.resources()] == [ven.id]

        event_id = made(desk.create_event(prices(program_id, START, targets=["north", "south"])))
        [event] = device.events(programID=program_id, targets=["north"])
        assert event.targets == ["north"]
        assert [(each.interval_period.start, *each.payloads[0].values) for each in event.resolved_intervals()] == [
            (START, Decimal("0.1")),
            (START + timedelta(hours=1), Decimal("0.25")),
        ]

        made(device.create_report(usage_report(event_id)))
        assert [each.event_id for each in desk.reports()] == [event_id]
        callback = {"objects": ["EVENT"], "operations": ["CREATE"], "callbackUrl": receiver.address}
        subscription_id = made(device.create_subscription({"clientName": "Heater", "objectOperations": [callback]}))
        assert device.subscription(subscription_id).client_id == ven.id
        desk.delete_event(event_id).raise_for_status()
        assert device.get_event_by_id(event_id).status_code == 404


def test_toadr3_follows_an_event_that_was_made_under_310(bl, ven, program, receiver):
    import toadr3
    from toadr3 import models

    bl.grant(ven, "RESOURCE_NAME:Tank")
    asked = {"targets": ["RESOURCE_NAME:Tank"], "reportDescriptors": [{"payloadType": "USAGE"}]}
    body = prices(program["id"], START, [0], **asked)
    body["intervals"][0] |= {"intervalPeriod": {"duration": "PT2H"}, "payloads": [{"type": "PRICE", "values": [1, 2]}]}
    bl.create("events", **body)
    base = ven.at("3.0.1").base

    def client(secret):
        config = toadr3.OAuthScopeConfig(f"{base}/auth/token", "client_credentials", "read_all", ven.id, secret)
        return toadr3.ToadrClient(base, config)

    async def follow():
        async with client(ven.secret) as device:
            assert [each.program_name for each in await device.get_programs()] == [program["programName"]]
            [event] = await device.get_events(program["id"], models.TargetType.RESOURCE_NAME, ["Tank"])
            assert [each.interval_period.start.hour for each in event.intervals] == [0, 1]

            report = await device.post_report(models.Report.create_report(event, "Heater", "USAGE", [1.5]))
            assert await device.get_reports(program["id"], event.id) == [report]

            callback = models.ObjectOperation(objects=["EVENT"], operations=["POST"], callback_url=receiver.address)
            wanted = models.Subscription(client_name="Heater", program_id=program["id"], object_operations=[callback])
            subscription = await device.post_subscription(wanted)
            assert await device.get_subscriptions(objects=["EVENT"]) == [subscription]
            assert (await device.put_subscription(subscription.id, subscription)).id == subscription.id
            assert (await device.delete_subscription(subscription.id)).id == subscription.id
            assert await device.get_subscription(subscription.id) is None
            with pytest.raises(toadr3.ToadrError) as refused:
                await device.delete_program(program["id"])
            assert refused.value.status_code == 403
        async with client("wrong") as stranger:
            with pytest.raises(toadr3.ToadrError, match="invalid_client"):
                await stranger.get_programs()

    # In a thread of its own, since Playwright may be running an event loop in this one.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, follow()).result()


@pytest.mark.parametrize("version", ["3.1.0", "3.0.1"])
def test_openadr3_client_reads_and_writes_every_kind_of_object(version, bl, ven, receiver):
    python = outsiders.program("openadr3-client", "python")
    given = {
        "version": version,
        "base": bl.at(version).base,
        "callback": receiver.address,
        "bl": {"client_id": bl.id, "client_secret": bl.secret},
        "ven": {"client_id": ven.id, "client_secret": ven.secret},
    }
    command = [python, "-I", Path(__file__).parent / "outsiders" / "elaad.py", json.dumps(given)]
    environment = os.environ | {"OAUTHLIB_INSECURE_TRANSPORT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=180)
    assert done.stdout == "finished with 404\n", done.stderr


@pytest.fixture
def oa3_device(ven):
    from openadr3_client import VenClient

    with VenClient(url=ven.base, client_id=ven.id, client_secret=ven.secret, discovery="never") as device:
        yield device.register("Heater")


def test_python_oa3_client_polls_and_hears_by_webhook(oa3_device, bl, program):
    channel = oa3_device.add_webhook(host="127.0.0.1", callback_host="127.0.0.1", bearer_token="made-up")
    channel.start()
    oa3_device.subscribe([program["programName"]], ["EVENT"], ["CREATE", "DELETE"], channel)
    event = bl.create("events", **prices(program["id"], START))
    assert [each.id for each in oa3_device.poll_events(program["programName"])] == [event["id"]]
    bl.delete(f"events/{event['id']}")
    deliver()
    told = [each.payload for each in channel.await_messages(2, timeout=30)]
    assert [(each.operation, each.object.id) for each in told] == [("CREATE", event["id"]), ("DELETE", event["id"])]
    assert not oa3_device.vtn_supports_mqtt()


@pytest.fixture
def open_broker(tmp_path, settings, monkeypatch):
    """python-oa3-client has no way to sign in to a broker, so it can use only one that asks for nothing."""
    running = brokers.Mosquitto(tmp_path, with_accounts=False)
    brokers.configure(settings, monkeypatch, **running.environment)
    running.start()
    yield f"mqtt://127.0.0.1:{running.port}"
    running.stop()


def test_python_oa3_client_hears_by_mqtt(open_broker, oa3_device, bl, program):
    assert oa3_device.get_mqtt_broker_uris() == [open_broker]
    channel = oa3_device.add_mqtt(open_broker)
    channel.start()
    wait_for(lambda: channel.is_connected)
    assert oa3_device.subscribe([program["programName"]], ["EVENT"], ["CREATE"], channel)

    # It does not say when the broker has taken its subscription, so events are made until one is heard.
    def heard():
        bl.create("events", **prices(program["id"], START, eventName="hidden", targets=["north"]))
        bl.create("events", **prices(program["id"], START, eventName="open"))
        deliver()
        return channel.await_messages(1, timeout=2)

    assert {(each.payload.operation, each.payload.object.event_name) for each in wait_for(heard)} == {
        ("CREATE", "open")
    }
