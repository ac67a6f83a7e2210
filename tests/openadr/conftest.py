"""The cast of OpenADR's tests: clients made by the command, who speak to the tests' server over HTTP."""

import pytest
import requests
from django.utils import timezone

from custodian.openadr import clients
from custodian.openadr.models import Client
from tests.support.world import facts, kept_alive, url


class Party:
    """One client at one version. With no credentials it is the public."""

    def __init__(self, client_id="", secret="", *, version="3.1.0", token=None):
        self.id = client_id
        self.secret = secret
        self.base = url(f"/openadr3/{version}")
        self.token = token
        if secret:
            answer = self.ask_for_token()
            assert answer.status_code == 200, answer.text
            self.token = answer.json()["access_token"]

    @property
    def row(self):
        return Client.objects.get(pk=self.id)

    def at(self, version):
        return Party(self.id, self.secret, version=version)

    def ask_for_token(self, **form):
        form = {"grant_type": "client_credentials", "client_id": self.id, "client_secret": self.secret} | form
        return requests.post(f"{self.base}/auth/token", data=form, timeout=60)

    def request(self, method, path, body=None, *, headers=None, data=None, **query):
        sent = ({"Authorization": f"Bearer {self.token}"} if self.token is not None else {}) | (headers or {})
        return kept_alive.request(
            method, f"{self.base}/{path}", params=query, json=body, data=data, headers=sent, timeout=60
        )

    def get(self, path, **more):
        return self.request("GET", path, **more)

    def post(self, path, body=None, **more):
        return self.request("POST", path, body, **more)

    def put(self, path, body=None, **more):
        return self.request("PUT", path, body, **more)

    def delete(self, path, **more):
        return self.request("DELETE", path, **more)

    def read(self, path, **more):
        """The JSON of a GET that must succeed."""
        answer = self.get(path, **more)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def ids(self, path, **more):
        return [each["id"] for each in self.read(path, **more)]

    def create(self, path, **body):
        """The object from a POST that must succeed."""
        answer = self.post(path, body)
        assert answer.status_code == 201, answer.text
        return answer.json()

    def grant(self, ven, *targets):
        """As business logic, makes that client's ven."""
        body = {"objectType": "BL_VEN_REQUEST", "clientID": ven.id, "venName": f"ven-{ven.id}"}
        return self.create("vens", **body, targets=list(targets))


def new_client(role, name=None, *options):
    said = facts("add_openadr_client", name or f"A {role}", "--role", role, *options)
    return Party(said["client_id"], said["client_secret"])


def new_sandbox_ven(name="A sandbox VEN"):
    client, secret = clients.make_sandbox_ven(name, actor="test", at=timezone.now())
    return Party(client.pk, secret)


def prices(program_id, start, values=(0.1, 0.25), **more):
    """The body of an event with one price an hour."""
    return {
        "programID": program_id,
        "payloadDescriptors": [
            {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": "PRICE", "units": "KWH", "currency": "USD"}
        ],
        "intervalPeriod": {"start": start if isinstance(start, str) else start.isoformat(), "duration": "PT1H"},
        "intervals": [
            {"id": hour, "payloads": [{"type": "PRICE", "values": [value]}]} for hour, value in enumerate(values)
        ],
        **more,
    }


def usage_report(event_id, **more):
    """The body of a report."""
    intervals = [{"id": 0, "payloads": [{"type": "USAGE", "values": [1.5]}]}]
    resources = [{"resourceName": "heater", "intervals": intervals}]
    return {"eventID": event_id, "clientName": "A thermostat", "resources": resources, **more}


@pytest.fixture
def bl():
    return new_client("bl", "Pricing desk", "--trust-callbacks")


@pytest.fixture
def ven():
    return new_client("ven", "Thermostat", "--trust-callbacks")


@pytest.fixture
def other_ven():
    return new_client("ven", "The neighbour's charger", "--trust-callbacks")


@pytest.fixture
def sandbox_ven():
    return new_sandbox_ven()


@pytest.fixture
def public():
    return Party()


@pytest.fixture
def program(bl):
    return bl.create("programs", programName="Hourly prices")
