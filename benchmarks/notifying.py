"""One event to 1,000 webhook subscribers, and to 1,000 MQTT clients. Alone: `python -m benchmarks.notifying`."""

from benchmarks import rig
from custodian.runtime import ports

if __name__ == "__main__":
    # Django must be set up before the models below are imported.
    rig.set_up()

import json
import os
import random
import resource
import selectors
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import requests
from django.utils import timezone
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks import delivering, openadr, serving
from benchmarks.openadr import Member
from custodian.delivery.models import Delivery
from custodian.openadr import clients, operations, privacy
from custodian.openadr.models import DOOR, Role
from custodian.openadr.versions import CURRENT
from oauth import tokens
from oauth.models import AccessToken

AUDIENCE = 1000
ROUNDS = 5
_ALL = ["CREATE", "UPDATE", "DELETE"]


class Desk:
    """Business logic. Its event has ten targets, and each VEN must be shown only its own."""

    def __init__(self, audience: list[Member]) -> None:
        client, _ = clients.make("Desk", role=Role.BL, actor="benchmark", at=timezone.now())
        self.headers = serving.bearer(tokens.issue(AccessToken.Kind.CLIENT, application=client.application, door=DOOR))
        self.targets = sorted({member.target for member in audience})
        self.http = requests.Session()
        self.http.trust_env = False
        self.chance = random.Random(1)

    def rounds(self, program_id: str, await_all: Callable[[int], float]) -> list[float]:
        """The seconds from the start of each POST to the last arrival."""
        taken = []
        for number in range(1, ROUNDS + 1):
            rig.wait_for(lambda: not Delivery.objects.filter(status=Delivery.Status.PENDING).exists())
            # At any point between two sweeps.
            time.sleep(self.chance.random())
            body = openadr.day_of_prices(program_id, timezone.now(), self.targets)
            began = time.time()
            self.http.post(f"{CURRENT.url}events", json=body, headers=self.headers).raise_for_status()
            taken.append(await_all(number * AUDIENCE) - began)
        return taken


def _report(work: str, taken: list[float], most: float) -> None:
    figure = f"{rig.ms(max(taken))}, the slowest of {ROUNDS}"
    rig.report(f"{work}, in seconds", figure, f"the median, {rig.ms(statistics.median(taken))}", max(taken), most=most)


def _program(name: str) -> str:
    return operations.create("PROGRAM", {"programName": name}, by=privacy.UTILITY, at=timezone.now())["id"]


def webhooks(desk: Desk, audience: list[Member]) -> None:
    port = ports.free_port()
    program_id = _program("By webhook")
    for member in audience:
        url = f"http://127.0.0.1:{port}/{member.client_id}"
        callback = {"objects": ["EVENT"], "operations": _ALL, "callbackUrl": url, "bearerToken": member.ven_id}
        body = {"clientName": "A device", "programID": program_id, "objectOperations": [callback]}
        operations.create("SUBSCRIPTION", body, by=privacy.Viewer(member.client_id, Role.VEN), at=timezone.now())
    with rig.running([sys.executable, "-m", "benchmarks.sink", str(port)]):
        rig.wait_for(lambda: rig.answers("/", port))
        taken = desk.rounds(program_id, lambda count: delivering.await_messages(port, count, 0.2))
    _report("One event to 1,000 webhook subscribers", taken, most=5)


class Devices:
    """Each has a connection and a token of its own, and takes its messages at least once. One thread reads all."""

    def __init__(self) -> None:
        self.selector = selectors.DefaultSelector()
        self.subscribed = 0
        self.heard: list[tuple[Member, bytes]] = []
        self.last_at = 0.0

    def add(self, member: Member, port: int) -> None:
        token = member.new_token()
        path = f"/{CURRENT.prefix}notifiers/mqtt/topics/vens/{member.ven_id}/events"
        topic = json.loads(rig.get(path, serving.bearer(token)).body)["topics"]["ALL"]
        client = paho.Client(CallbackAPIVersion.VERSION2, member.client_id, userdata=member)
        client.username_pw_set(member.client_id, token)
        client.on_connect = lambda *said: client.subscribe(topic, 1)  # type: ignore[assignment]
        client.on_subscribe = self.count_subscription
        client.on_message = self.hear
        client.connect("127.0.0.1", port, keepalive=600)
        self.selector.register(client.socket(), selectors.EVENT_READ, client)  # type: ignore[arg-type]
        self.read(0)

    def count_subscription(self, client: Any, member: Member, packet: int, reasons: Any, properties: Any) -> None:
        self.subscribed += not reasons[0].is_failure

    def hear(self, client: Any, member: Member, message: Any) -> None:
        self.heard.append((member, message.payload))
        self.last_at = time.time()

    def read(self, seconds: float) -> None:
        for key, _ in self.selector.select(seconds):
            key.data.loop_read()
            key.data.loop_write()

    def read_until(self, condition: Callable[[], bool]) -> float:
        deadline = time.monotonic() + 60
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError
            self.read(0.1)
        return self.last_at


def mqtt(desk: Desk, audience: list[Member], port: int) -> None:
    program_id = _program("By MQTT")
    devices = Devices()
    for member in audience:
        devices.add(member, port)
    devices.read_until(lambda: devices.subscribed == AUDIENCE)
    taken = desk.rounds(program_id, lambda count: devices.read_until(lambda: len(devices.heard) >= count))
    told = [(member, json.loads(payload)["object"]) for member, payload in devices.heard]
    is_each_once = len({(member, event["id"]) for member, event in told}) == ROUNDS * AUDIENCE
    if not is_each_once or any(event["targets"] != [member.target] for member, event in told):
        raise RuntimeError("a client did not get each event with its own target")
    _report("One event to 1,000 MQTT clients", taken, most=2)


def run(members: list[Member]) -> None:
    groups = {member.target for member in members[: AUDIENCE * openadr.PROGRAMS // len(members)]}
    audience = [member for member in members if member.target in groups]
    desk = Desk(audience)
    port = ports.free_port()
    # Each MQTT client is an open file.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4 * AUDIENCE), most))
    with mock.patch.dict(os.environ, CUSTODIAN_MQTT_BIND=f"127.0.0.1:{port}"), rig.serving():
        rig.wait_for(lambda: b"false" not in rig.get("/health/ready").body)
        webhooks(desk, audience)
        mqtt(desk, audience, port)


if __name__ == "__main__":
    run(openadr.build_store())
