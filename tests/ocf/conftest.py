"""An Origin Cloud, which checks all that it gets against the standard."""

import hashlib
import hmac
import json
import time
from typing import Any, NamedTuple

import cbor2
import pytest
from django.utils import timezone

from oauth import consent
from oauth.models import Authorization
from tests.delivery.conftest import deliver
from tests.ocf import official
from tests.support.documents import DAY, GAS, HOUR, usage
from tests.support.world import Client

JSON = "application/json"
CBOR = "application/vnd.ocf+cbor"
SECRET = "0123456789abcdefghijklmnopqrstuv"
DEVICE_EVENTS = ["devices_registered", "devices_unregistered", "devices_online", "devices_offline"]
RESOURCE_EVENTS = ["resources_published", "resources_unpublished"]
CHANGED = "resource_contentchanged"
CANCELLED = "subscription_cancelled"


def midnight(days_ago=0):
    return (int(time.time()) // DAY - days_ago) * DAY


def decoded(body, media_type):
    return {JSON: json.loads, CBOR: cbor2.loads}[media_type](body)


def signature_by_clause_9_2(headers, body, secret):
    text = b""
    for name in ("Content-Type", "Event-Type", "Subscription-ID", "Sequence-Number", "Event-Timestamp"):
        text += headers.get(name, "").encode("ascii") + b"\x3a"
    return hmac.new(secret.encode(), text + body, hashlib.sha256).hexdigest()


class Event(NamedTuple):
    number: int
    type: str
    payload: Any = None


def used(number, energy, power=200):
    return Event(number, CHANGED, {"energy": energy, "power": power})


def ids(*devices):
    return [{"di": each.removeprefix("/")} for each in devices]


def add_hour(world, hour, value=200):
    world.load(usage([value], midnight() + hour * HOUR))


def narrow(cloud, **changes):
    authorization = Authorization.objects.get(public_id=cloud.authorization)
    terms = consent.Terms(**vars(consent.terms_of(authorization)) | changes)
    consent.amend(authorization=authorization, terms=terms, by=consent.By.CUSTOMER, at=timezone.now())


class Cloud:
    def __init__(self, holder, receiver=None):
        self.holder = holder
        self.receiver = receiver
        self.authorization = Authorization.objects.latest("pk").public_id
        self.types = {}
        self.targets = {}
        self.taken = {}

    def request(self, method, path="", body=None, headers=None, media_type=JSON):
        if body is not None and not isinstance(body, bytes):
            body = cbor2.dumps(body) if media_type == CBOR else json.dumps(body)
        sent = {"Accept": media_type} | ({} if body is None else {"Content-Type": media_type}) | (headers or {})
        answer = Client.request(self.holder, method, f"/api/v1/devices{path}", body, sent)
        assert answer.headers["Correlation-ID"]
        if answer.status_code >= 400:
            assert answer.headers["Content-Type"].startswith("text/plain")
        elif answer.content:
            answer.value = decoded(answer.content, answer.headers["Content-Type"])
            self.check(path, answer.value)
        return answer

    def check(self, path, value):
        href, _, query = path.partition("?")
        if href.endswith("/subscriptions"):
            official.check(value, "SubscribeResponse")
        elif href.count("/") > 1:
            official.check_representation(value, self.types_of(href), query.removeprefix("if="))
        else:
            for device in [value] if href else value:
                official.check(device, "DeviceContentAll" if query == "content=all" else "Device")
                for link in device["links"]:
                    if "rep" in link:
                        official.check_representation(link["rep"], self.types_of(link["href"]))
                    else:
                        self.types[link["href"]] = link["rt"]

    def types_of(self, href):
        href = href.replace("/usage/consumption", "/consumption")
        if href not in self.types:
            self.get()
        return self.types[href]

    def get(self, path="", **more):
        answer = self.request("GET", path, **more)
        assert answer.status_code == 200, answer.text
        return answer.value

    def status_of(self, path=""):
        return self.request("GET", path).status_code

    def device(self, name="Electricity"):
        """The path of the one device of that kind."""
        [found] = [each["device"]["di"] for each in self.get() if each["device"]["n"].startswith(name)]
        return f"/{found}"

    def try_to_subscribe(self, path, event_types, *, headers=None, media_type=JSON, **changes):
        body = {"eventsUrl": f"{self.receiver.address}/events", "eventTypes": event_types, "signingSecret": SECRET}
        href, mark, query = path.partition("?")
        return self.request("POST", f"{href}/subscriptions{mark}{query}", body | changes, headers, media_type)

    def subscribe(self, path, event_types=(CHANGED,), **more):
        answer = self.try_to_subscribe(path, event_types, **more)
        assert answer.status_code == 201, answer.text
        self.targets[answer.value["subscriptionId"]] = path
        return answer.value["subscriptionId"]

    def messages(self, subscription):
        return [each for each in self.receiver.seen if each.headers.get("Subscription-ID") == subscription]

    def event(self, message):
        headers = message.headers
        assert headers["Event-Signature"] == signature_by_clause_9_2(headers, message.body, SECRET)
        event = Event(int(headers["Sequence-Number"]), headers["Event-Type"])
        if event.type == CANCELLED:
            assert (message.body, headers.get("Content-Type")) == (b"", None)
            return event
        payload = decoded(message.body, headers["Content-Type"])
        if event.type == CHANGED:
            self.check(self.targets[headers["Subscription-ID"]], payload)
        else:
            official.check_list_event(payload, event.type)
        return event._replace(payload=payload)

    def heard(self, subscription, **later):
        """The events since it was last asked, once the worker has done all that is due."""
        deliver(**later)
        messages = self.messages(subscription)
        new = messages[self.taken.get(subscription, 0) :]
        self.taken[subscription] = len(messages)
        return [self.event(each) for each in new]


@pytest.fixture(autouse=True)
def noon(time_machine):
    """So that no test runs over a midnight. It lies ahead, since the database has a clock of its own."""
    time_machine.move_to(midnight(-1) + DAY // 2)


@pytest.fixture
def app(world):
    return world.app("Hearth")


@pytest.fixture
def link(app, receiver):
    def make(customer="alice", scope="r:* w:*", app=app):
        return Cloud(app.on_paper(customer, scope), receiver)

    return make


@pytest.fixture
def cloud(world, link):
    """Alice used 100 Wh in each hour of the day before yesterday, and 200 in each of yesterday."""
    world.customer("alice", usage([100] * 24 + [200] * 24, midnight(2)))
    return link()


@pytest.fixture
def watched(cloud):
    """A subscription to Alice's consumption, whose first event has come."""
    subscription = cloud.subscribe(f"{cloud.device()}/consumption")
    assert cloud.heard(subscription) == [used(0, 7200)]
    return subscription


@pytest.fixture
def two_meters(world, link):
    """Electricity is online, and gas long silent."""
    world.customer("alice", usage([1], midnight(1)))
    world.load(usage([1], number="gas", codes=GAS), "--customer", "alice")
    return link()
