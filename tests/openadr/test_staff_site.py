"""What a program manager does on the staff site, as devices then see it."""

import json
import threading
from datetime import datetime, timedelta
from decimal import Decimal
from unittest import mock

import pytest
from django.contrib.admin.models import LogEntry
from django.contrib.auth.models import User
from django.db import connection
from django.utils import timezone
from lxml import html

from custodian.openadr import drafts, operations, publishing
from custodian.openadr.models import Client, Event, Program
from custodian.web.problems import Problem
from oauth.models import Application
from tests.delivery.conftest import deliver
from tests.openadr.conftest import Party, prices, usage_report
from tests.openadr.test_price_table import LONG, PLAIN, SHORT, ZONE, expected, table
from tests.support import store
from tests.support.world import Browser, text_of, url

PROGRAMS = "/admin/openadr/program"
EVENTS = "/admin/openadr/event"
CLIENTS = "/admin/openadr/client"
EVENING = {"name": "Heat wave", "start": "2030-01-31T22:30", "end": "2030-02-01T01:00", "value": "2"}


class Manager(Browser):
    def do(self, path, files=None, **values):
        return self.submit(self.open(path), files=files, **values)

    def made(self, path, files=None, **values):
        """The id of the row that it leads to."""
        answer = self.do(path, files, **values)
        assert answer.status_code == 302, text_of(answer)
        return answer.headers["Location"].split("/")[-3]

    def program(self, name="Tariff", **values):
        return self.made(f"{PROGRAMS}/add/", name=name, **{"currency": "usd"} | values)

    def upload(self, program_id, content, **values):
        return self.do(f"{PROGRAMS}/{program_id}/do/prices/", {"file": ("prices.csv", content)}, **values)

    def call(self, program_id, **values):
        return self.made(f"{PROGRAMS}/{program_id}/do/call/", **EVENING | values)

    def landing(self, answer):
        return text_of(self.open(answer.headers["Location"]))


@pytest.fixture(autouse=True)
def in_new_york(settings):
    settings.CUSTODIAN_TIME_ZONE = settings.TIME_ZONE = ZONE


@pytest.fixture
def manager(world):
    return Manager(world.staff("morgan", "program-manager"))


def by_id(page, name):
    return html.fromstring(page.text).get_element_by_id(name)


def rows_of(page, name):
    return [[" ".join(cell.text_content().split()) for cell in row] for row in by_id(page, name).xpath(".//tbody/tr")]


def subscribe(party, receiver):
    callback = {"objects": ["EVENT"], "operations": ["CREATE", "UPDATE"], "callbackUrl": receiver.address}
    party.create("subscriptions", clientName="A device", objectOperations=[callback])


@pytest.mark.parametrize("day", [PLAIN, SHORT, LONG])
def test_uploaded_prices_are_published_exactly(manager, public, day):
    answer = manager.upload(manager.program(is_public="on"), table(day=day))
    assert "1 new, 0 corrected" in manager.landing(answer)
    [event] = json.loads(public.get("events").text, parse_float=Decimal)
    assert (event["eventName"], event["payloadDescriptors"][0]["currency"]) == (f"prices-{day}", "USD")
    assert [
        (datetime.fromisoformat(each["intervalPeriod"]["start"]).timestamp(), each["payloads"][0]["values"])
        for each in event["intervals"]
    ] == [(step.start, [step.values["PRICE"]]) for step in expected(day)]
    assert {each["intervalPeriod"]["duration"] for each in event["intervals"]} == {"PT1H"}
    chart = html.fromstring(manager.open(answer.headers["Location"]).text).find_class("chart")[0]
    assert len(chart.xpath(".//rect")) == len(expected(day))


def test_uploading_a_day_again_corrects_its_event_and_a_repeat_tells_nobody(manager, ven, receiver):
    program_id = manager.program()
    subscribe(ven, receiver)
    manager.upload(program_id, table())
    [first] = ven.read("events")
    assert "0 corrected, 1 unchanged" in manager.landing(manager.upload(program_id, table()))
    assert ven.read("events") == [first]
    two_days = table().replace("0.055", "-0.5") + table(day=SHORT)
    assert "1 new, 1 corrected" in manager.landing(manager.upload(program_id, two_days))
    corrected, _added = ven.read("events")
    assert (corrected["id"], corrected["intervals"][5]["payloads"][0]["values"]) == (first["id"], [-0.5])
    deliver()
    assert [json.loads(each.body)["operation"] for each in receiver.accepted] == ["CREATE", "UPDATE", "CREATE"]


def test_two_uploads_of_one_day_at_once_make_one_event(manager):
    program = Program.objects.get(pk=manager.program())

    def upload():
        publishing.set_prices(program, {PLAIN: expected(PLAIN)}, zone=ZONE, at=timezone.now())
        connection.close()

    threads = [threading.Thread(target=upload) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert Event.objects.count() == 1


def test_a_refused_upload_stores_nothing(manager):
    program_id = manager.program()
    without_currency = manager.program("Shed", currency="")
    two_days = table() + table(day=SHORT)
    before = store.contents("django_session", "custodian_traffic", "custodian_cacheentry")
    assert "line 49: 'dear' is not a number" in text_of(manager.upload(program_id, two_days[:-6] + "dear"))
    assert "in EUR, and the program's are in USD" in text_of(manager.upload(program_id, table("start,price (€)")))
    assert "has no currency" in text_of(manager.upload(without_currency, table()))
    create = operations.create

    def fails_on_the_second_day(object_type, body, **more):
        if str(SHORT) in body["eventName"]:
            raise Problem(409, "no room")
        return create(object_type, body, **more)

    with mock.patch.object(operations, "create", fails_on_the_second_day):
        assert "no room" in text_of(manager.upload(program_id, two_days))
    assert store.contents("django_session", "custodian_traffic", "custodian_cacheentry") == before


def test_a_called_event_reaches_only_those_granted_its_programs_target(manager, ven, other_ven, receiver):
    program_id = manager.program(targets="north, south")
    manager.made(f"{CLIENTS}/{ven.id}/do/targets/", targets="north")
    subscribe(ven, receiver)
    subscribe(other_ven, receiver)
    event_id = manager.call(program_id)
    [event] = ven.read("events", targets="north")
    assert event["eventName"] == "Heat wave 2030-01-31"
    assert [(each["id"], *each["intervalPeriod"].values()) for each in event["intervals"]] == [
        (22, "2030-01-31T22:30:00-05:00", "PT30M"),
        (23, "2030-01-31T23:00:00-05:00", "PT1H"),
        (24, "2030-02-01T00:00:00-05:00", "PT1H"),
    ]
    assert event["intervals"][0]["payloads"] == [{"type": "SIMPLE", "values": [2]}]
    assert (other_ven.read("events"), other_ven.get(f"events/{event_id}").status_code) == ([], 404)

    path = f"{EVENTS}/{event_id}/change/"
    assert [row[-1] for row in rows_of(manager.open(path), "told")] == ["Waiting"]
    deliver()
    ven.create("reports", **usage_report(event_id))
    manager.made(f"{EVENTS}/{event_id}/do/cancel/")
    deliver()
    page = manager.open(path)
    assert [(row[0], row[1], row[-1]) for row in rows_of(page, "told")] == [
        ("Thermostat", "The cancellation", "Delivered"),
        ("Thermostat", "The new event", "Delivered"),
    ]
    assert [(row[0], row[-1]) for row in rows_of(page, "reports")] == [("Thermostat", "USAGE: 1")]
    assert ven.read("events", targets="north", active="true") == []
    cancelled = json.loads(receiver.accepted[-1].body)["object"]
    assert (cancelled["intervalPeriod"], cancelled["intervals"]) == (
        {"start": "0001-01-01T00:00:00Z", "duration": "PT0S"},
        [],
    )
    assert "cancelled already" in text_of(manager.do(f"{EVENTS}/{event_id}/do/cancel/"))

    manager.made(f"{CLIENTS}/{ven.id}/do/targets/", targets="")
    assert ven.get(f"events/{event_id}").status_code == 404
    assert LogEntry.objects.filter(user__username="morgan").count() == 5


def test_a_bad_event_or_program_is_refused_in_plain_words_and_a_second_click_calls_nothing(manager):
    call = f"{PROGRAMS}/{manager.program(currency='')}/do/call/"
    for said, values in {
        "must end after it starts": {"end": "2030-01-31T22:00"},
        "has passed": {"start": "2020-01-01T10:00", "end": "2020-01-01T11:00"},
        "at most 7 days": {"end": "2030-03-01T00:00"},
        "ambiguous or it may not exist": {"start": f"{SHORT}T02:30", "end": f"{SHORT}T05:00"},
        "between 1971 and 2099": {"end": "9999-12-31T23:00"},
        "This field is required": {"start": ""},
        "0, 1, 2 or 3": {"value": "1.5"},
        "cannot be below 0": {"signal": "IMPORT_CAPACITY_LIMIT", "value": "-1"},
        "has no currency": {"signal": "PRICE"},
        "at most 128": {"targets": "x" * 129},
    }.items():
        assert said in text_of(manager.do(call, **EVENING | values))
    assert "another program has" in text_of(manager.do(f"{PROGRAMS}/add/", name="Tariff"))
    assert "for everyone" in text_of(manager.do(f"{PROGRAMS}/add/", name="Other", is_public="on", targets="north"))
    form = manager.open(call)
    assert [manager.submit(form, **EVENING).status_code for _click in range(2)] == [302, 302]
    assert (Program.objects.count(), Event.objects.count()) == (1, 1)


def test_changes_keep_what_business_logic_and_the_ven_wrote(manager, bl, ven, public):
    country = {"type": "COUNTRY", "values": ["US"]}
    program = bl.create("programs", programName="Old", attributes=[country], targets=["a,b"])
    change = f"{PROGRAMS}/{program['id']}/do/change/"
    manager.made(change, name="New")
    assert [bl.read("programs")[0][key] for key in ("programName", "targets")] == ["New", ["a,b"]]
    manager.made(change, targets="", is_public="on")
    assert public.read("programs")[0]["attributes"] == [country, {"type": "PUBLIC", "values": [True]}]
    own = ven.create("vens", objectType="VEN_VEN_REQUEST", venName="Hall")
    manager.made(f"{CLIENTS}/{ven.id}/do/targets/", targets="north")
    assert [ven.read("vens")[0][key] for key in ("id", "venName", "targets")] == [own["id"], "Hall", ["north"]]


def test_whatever_event_business_logic_writes_has_a_page(manager, bl, program):
    def lasting(start, length, *values, kind="PRICE", **more):
        intervals = [{"id": 0, "payloads": [{"type": kind, "values": list(values)}]}]
        return {"intervalPeriod": {"start": start, "duration": length}, "intervals": intervals, **more}

    for body, bars in [
        ({}, 0),
        (lasting("0001-01-01", "P9999Y", "<script>", kind="ALERT_FIRE", eventName="<script>"), 0),
        (lasting("0001-01-01", "P9999Y", 0), 1),
        (lasting("2020-01-01T05:00:00Z", "PT24H", 1, -2, duration="P9999Y"), 14),
        (lasting("2030-01-01T00:00:00Z", "PT1S", 1, duration="P9999Y"), 1000),
        (lasting("2030-01-01T00:00:00Z", "PT1H", 1e308, -1e308), 0),
        (lasting("2030-01-01T00:00:00Z", "PT1H", {"x": 1, "y": 2}, kind="CURVE"), 0),
        (lasting("0002-01-01T00:00:00Z", "PT1H", 1), 0),
        (lasting("9998-12-31T22:00:00Z", "PT1H", 1), 0),
    ]:
        event = bl.create("events", programID=program["id"], **body)
        page = manager.open(f"{EVENTS}/{event['id']}/change/")
        assert page.status_code == 200, body
        assert "<script>" not in page.text
        assert bars <= page.text.count("<rect") <= bars * 1.1, body
    for path in (f"{EVENTS}/?program={program['id']}", f"{EVENTS}/?q=script", f"{PROGRAMS}/{program['id']}/change/"):
        assert manager.get(url(path), allow_redirects=False).status_code == 200


@pytest.mark.parametrize("role", ["bl", "ven"])
def test_a_clients_secret_is_shown_once_and_can_be_replaced_and_revoked(manager, role):
    form = manager.open(f"{CLIENTS}/add/")
    page = manager.submit(form, name="Desk", role=role)
    first = Party(by_id(page, "client_id").text, by_id(page, "client_secret").text)
    assert "no-store" in page.headers["Cache-Control"]
    assert first.post("programs", {"programName": "A"}).status_code == {"bl": 201, "ven": 403}[role]
    assert (manager.submit(form, name="Desk", role=role).status_code, Client.objects.count()) == (302, 1)
    assert first.secret not in manager.open(f"{CLIENTS}/{first.id}/change/").text
    assert first.secret not in str(store.contents())
    assert first.id in manager.open(f"{CLIENTS}/", q=first.id).text.partition('id="result_list"')[2]

    second = Party(first.id, by_id(manager.do(f"{CLIENTS}/{first.id}/do/secret/"), "client_secret").text)
    assert [first.get("programs").status_code, first.ask_for_token().ok, second.get("programs").ok] == [
        401,
        False,
        True,
    ]
    manager.made(f"{CLIENTS}/{first.id}/do/revoke/")
    assert [second.get("programs").status_code, second.ask_for_token().ok] == [401, False]
    assert "not revoked" in text_of(manager.do(f"{CLIENTS}/{first.id}/do/targets/", targets="north"))


def test_no_other_role_can_do_any_of_it_and_a_manager_can_do_nothing_else(world, manager, bl, ven, program):
    event = bl.create("events", **prices(program["id"], timezone.now() + timedelta(1)))
    writes = [
        *(
            f"{PROGRAMS}/{path}/"
            for path in ("add", *(f"{program['id']}/do/{it}" for it in ("call", "prices", "change")))
        ),
        *(f"{CLIENTS}/{path}/" for path in ("add", *(f"{ven.id}/do/{it}" for it in ("targets", "secret", "revoke")))),
        f"{EVENTS}/{event['id']}/do/cancel/",
    ]
    records = [f"{PROGRAMS}/{program['id']}", f"{EVENTS}/{event['id']}", f"{CLIENTS}/{ven.id}"]
    reads = [f"{PROGRAMS}/", f"{EVENTS}/", f"{CLIENTS}/", *(f"{each}/change/" for each in records)]
    assert {manager.open(path).status_code for path in (*reads, *writes)} == {200}

    def posted(browser, path):
        return browser.post(url(path), data={"csrfmiddlewaretoken": browser.cookies["csrftoken"]}).status_code

    others = Browser(world.staff("sam", "reviewer", "support", "data-operator"))
    assert "openadr" not in others.open("/admin/").text.lower()
    assert {others.open(path).status_code for path in (*reads, *writes)} == {403}
    assert {posted(others, path) for path in writes} == {403}
    # Nor can a reviewer reach a client as if it were a third party.
    assert (
        others.open(f"/admin/oauth/application/{Application.objects.get(client_id=ven.id).pk}/do/revoke/").status_code
        == 404
    )
    assert "Third parties registered 0" in text_of(others.open("/admin/report/"))
    assert {posted(manager, f"{each}/{action}/") for each in records for action in ("change", "delete")} == {403}
    elsewhere = ("oauth/application", "espi/retailcustomer", "delivery/endpoint", "auth/user", "report")
    assert {manager.open(f"/admin/{path}/").status_code for path in elsewhere} == {403}


def test_a_utility_that_does_not_use_openadr_sees_none_of_it(world):
    root = Browser(world.staff("root", "administrator"))
    mine = f"/developers/applications/{world.app().id}/"
    Application.objects.update(user=User.objects.get())
    everyday = (
        "/admin/",
        "/admin/espi/import/",
        "/admin/delivery/endpoint/",
        "/developers/reference/",
        mine,
        "/status/",
    )
    its_own = (f"{PROGRAMS}/", f"{CLIENTS}/add/", "/developers/reference/openadr/", f"{mine}openadr/")
    assert [path for path in everyday if "openadr" in root.open(path).text.lower()] == []
    assert [root.open(path).status_code for path in its_own] == [403, 403, 404, 404]
    world.staff("morgan", "program-manager")
    assert {root.open(path).status_code for path in its_own} == {200}


def test_every_signal_that_the_form_offers_can_be_called(manager, bl):
    program_id = manager.program()
    for signal in drafts.SIGNALS:
        event = bl.read(f"events/{manager.call(program_id, signal=signal, priority='0')}")
        assert (event["priority"], event["intervals"][0]["payloads"][0]["type"]) == (0, signal)


def test_real_clients_read_prices_a_called_event_and_a_cancelled_one(manager, ven):
    import toadr3
    from openadr3 import api

    program_id = manager.program()
    manager.upload(program_id, table(day=LONG))
    manager.call(program_id)
    manager.made(f"{EVENTS}/{manager.call(program_id)}/do/cancel/")
    with api.create_ven_client(ven.base, ven.token) as device:
        assert [len(each.intervals or ()) for each in device.events()] == [3, 25, 0]
    earlier = [toadr3.models.Event.model_validate(each) for each in ven.at("3.0.1").read("events")]
    assert [len(each.intervals) for each in earlier] == [3, 25, 0]
