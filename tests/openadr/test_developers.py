"""What a developer gets: the sandbox VEN, the reference, the example, and the manual's commands."""

import json
import re
import shlex
import subprocess
from datetime import timedelta

import pytest
import requests
from django.conf import settings
from django.contrib.auth.models import User
from django.urls import resolve
from django.utils import timezone
from drf_spectacular.validation import validate_schema

from custodian.management import housekeeping
from custodian.openadr.models import Client, Event, Program
from custodian.samples import sandbox
from espi import localtime
from oauth.models import Application
from tests.conftest import program as installed
from tests.delivery.conftest import deliver
from tests.openadr import official
from tests.openadr.conftest import Party, prices, usage_report
from tests.openadr.test_price_table import table
from tests.openadr.test_staff_site import CLIENTS, EVENTS, PROGRAMS, Manager, by_id
from tests.support.feeds import ROOT
from tests.support.world import PASSWORD, Browser, command, text_of, url


class Developer(Browser):
    def __init__(self, world, name):
        command("add_customer", name, "--password-stdin", stdin=PASSWORD)
        self.name = name
        self.sign_in()
        self.app = world.app(f"{name}'s app", approve=False)
        Application.objects.filter(client_id=self.app.id).update(user=User.objects.get(username=name))
        self.home = f"/developers/applications/{self.app.id}/"

    def sign_in(self):
        """Again, once housekeeping on a later day has ended the session."""
        super().__init__(self.name)

    def page(self):
        return self.open(f"{self.home}openadr/")

    def ven(self):
        if "Get a sandbox VEN" in self.page().text:
            self.submit(self.page())
        return Party(by_id(self.page(), "client_id").text, by_id(self.page(), "client_secret").text)


def shell(line):
    done = subprocess.run(line, shell=True, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return done.stdout


def names_for(at):
    today = localtime.moment(int(at.timestamp()), sandbox.ZONE).date()
    return {f"{name}{day}" for name in ("prices-", "Evening peak ") for day in (today, today + timedelta(1))}


def test_a_developer_gets_a_ven_at_once_which_reaches_only_the_made_up_program(world, bl, program, ven):
    installed("curl")
    bl.create("events", **prices(program["id"], timezone.now()))
    dana = Developer(world, "dana")
    form = dana.page()
    assert [dana.submit(form).status_code for _click in range(2)] == [302, 302]
    theirs = dana.ven()
    assert Client.objects.filter(third_party__client_id=dana.app.id).count() == 1
    fetched = json.loads(shell(by_id(dana.page(), "curl").text))
    assert fetched == theirs.read("events", active="true") != []
    assert {each["eventName"] for each in theirs.read("events")} == names_for(timezone.now())
    assert [each["programName"] for each in theirs.read("programs")] == ["Sandbox"]
    assert bl.ids("programs") == ven.ids("programs") == [program["id"]]

    manager = Manager(world.staff("morgan", "program-manager"))
    for path in (PROGRAMS, EVENTS, CLIENTS):
        assert not re.search("Sandbox|Evening peak|dana", text_of(manager.open(f"{path}/")))
    assert manager.open(f"{EVENTS}/{fetched[0]['id']}/do/cancel/").status_code == 404

    dana.submit(dana.page(), form="secret")
    assert (theirs.get("programs").status_code, dana.ven().get("programs").status_code) == (401, 200)


def test_housekeeping_tops_it_up_and_its_webhooks_show_only_to_its_developer(world, bl, receiver):
    housekeeping.run(at=timezone.now())
    assert not Program.objects.exists()
    dana = Developer(world, "dana")
    nosy = Developer(world, "nosy")
    theirs = dana.ven()
    receiver.echoes = True
    callback = {"objects": ["EVENT", "REPORT"], "operations": ["CREATE"], "callbackUrl": f"{receiver.address}/hook"}
    theirs.create("subscriptions", clientName="Dana's", objectOperations=[callback])
    theirs.create("reports", **usage_report(theirs.ids("events")[0]))
    later = timezone.now() + timedelta(days=10)
    for _hour in range(2):
        housekeeping.run(at=later)
    assert sorted(Event.objects.values_list("name", flat=True)) == sorted(names_for(later))
    deliver(days=10, seconds=1)
    assert [json.loads(each.body)["objectType"] for each in receiver.accepted] == ["REPORT", *["EVENT"] * 4]

    for each in (dana, nosy):
        each.sign_in()
    page = dana.open(f"{dana.home}deliveries/")
    assert (f"{receiver.address}/hook" in page.text, text_of(page).count("Delivered")) == (True, 5)
    replay = re.search(r'action="([^"]*/replay/)"', page.text)[1]
    other = nosy.ven()
    assert other.read("reports") == other.read("subscriptions") == bl.at("3.1.0").read("reports") == []
    assert "/hook" not in nosy.open(f"{nosy.home}deliveries/").text
    assert [nosy.open(dana.home + path).status_code for path in ("openadr/", "deliveries/")] == [404, 404]
    form = {"csrfmiddlewaretoken": nosy.cookies["csrftoken"]}
    for path in (replay, replay.replace(dana.app.id, nosy.app.id), f"{dana.home}openadr/secret/"):
        assert nosy.post(url(path), data=form).status_code == 404
    deliver(days=10, seconds=1)
    assert dana.submit(page, form=replay).headers["Location"].endswith("/deliveries/")


@pytest.mark.parametrize("how", ["deleted", "held", "revoked by command"])
def test_a_sandbox_ven_ends_with_its_application(world, bl, how):
    dana = Developer(world, "dana")
    theirs = dana.ven()
    neighbours = Developer(world, "nosy").ven()
    if how == "deleted":
        dana.submit(dana.open(dana.home), form="delete")
    elif how == "held":
        row = Application.objects.get(client_id=dana.app.id)
        Manager(world.staff("rae", "reviewer")).made(f"/admin/oauth/application/{row.pk}/do/hold/", reason="Abuse.")
    else:
        Application.objects.filter(client_id=dana.app.id).update(status=Application.Status.REVOKED)
        housekeeping.run(at=timezone.now())
    assert (theirs.get("programs").status_code, neighbours.get("programs").status_code) == (401, 200)
    dana.post(url(f"{dana.home}openadr/"), data={"csrfmiddlewaretoken": dana.cookies["csrftoken"]})
    assert "cannot get a sandbox VEN" in text_of(dana.page())


def routes_of(description):
    return {(method, path) for path, item in description["paths"].items() for method in item if method != "parameters"}


def test_the_description_is_valid_and_each_of_its_routes_is_served_and_on_the_page(bl):
    description = requests.get(url("/developers/reference/openadr.json"), timeout=60).json()
    validate_schema(description)
    named = set(re.findall(r'"#/components/schemas/(\w+)"', json.dumps(description)))
    assert named <= set(description["components"]["schemas"])
    page = text_of(Browser().open("/developers/reference/openadr/"))
    for method, path in routes_of(description):
        assert resolve(f"/openadr3/3.1.0{re.sub('{.*?}', 'x', path)}")
        assert f"{method.upper()} {path} " in page


def test_the_description_has_just_the_specifications_routes(bl):
    description = requests.get(url("/developers/reference/openadr.json"), timeout=60).json()
    assert routes_of(description) == routes_of(official.document("3.1.0/openadr3.yaml"))


def test_the_example_pages_finds_targeted_events_reports_once_and_explains_a_refusal(bl, ven, program):
    bl.grant(ven, "north")
    for number in range(51):
        bl.create("events", **prices(program["id"], "2030-01-01T00:00:00Z", eventName=f"day {number}"))
    asks = {"reportDescriptors": [{"payloadType": "USAGE"}]}
    ours = bl.create("events", **prices(program["id"], "2030-01-01T00:00:00Z", targets=["north"], **asks))
    bl.create("events", **prices(program["id"], "2030-01-01T00:00:00Z", targets=["south"], **asks))
    line = f"python3 examples/ven.py {ven.base} {ven.id} "
    first, second = (shell(line + ven.secret) for _run in range(2))
    assert first.count("2030-01-01T00:00:00Z  PT1H  PRICE 0.1 USD/KWH") == 52
    assert (first.count("sent report"), second.count("sent report")) == (1, 0)
    assert [each["eventID"] for each in bl.read("reports")] == [ours["id"]]
    refused = subprocess.run(line + "wrong", shell=True, capture_output=True, text=True, cwd=ROOT)
    assert (refused.returncode, "invalid_client" in refused.stderr, "Traceback" in refused.stderr) == (1, True, False)


def test_the_manuals_commands_work_and_its_links_lead_somewhere():
    installed("curl")
    manual = (ROOT / "docs/openadr.md").read_text().replace("http://127.0.0.1:8000", settings.CUSTODIAN_BASE_URL)
    login, fetch, example, add_client, as_client = "".join(re.findall("```sh\n(.*?)```", manual, re.S)).splitlines()
    echo, add_staff = map(shlex.split, login.split("|"))
    command(*add_staff[1:], stdin=echo[1])
    manager = Manager()
    manager.submit(manager.open("/accounts/login/"), form=0, login=add_staff[2], password=echo[1])
    [shown] = re.findall("```text\n(.*?)```", manual, re.S)
    manager.upload(manager.program(is_public="on"), shown + table(header="", hours=range(2, 24)))

    assert json.loads(shell(fetch))[0]["intervals"][0]["payloads"][0]["values"] == [0.1125]
    assert "PT1H  PRICE 0.098 USD/KWH" in shell(example)
    said = json.loads(command(*shlex.split(add_client)[1:], "--json"))
    as_client = as_client.replace("CLIENT_ID", said["client_id"]).replace("CLIENT_SECRET", said["client_secret"])
    assert shell(as_client) == shell(example)
    assert [name for name in re.findall(r"\]\(([\w-]+\.md)", manual) if not (ROOT / "docs" / name).exists()] == []
