"""The staff home says what needs attention, to those who can deal with it."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.db import connection, transaction
from django.test import Client
from django.test.utils import CaptureQueriesContext
from django.utils import timezone
from lxml import html

from custodian import tasks
from custodian.delivery import consumers
from custodian.delivery.models import Delivery, Endpoint
from custodian.monitoring import missing_data
from custodian.openadr.models import Event, Program
from espi import sql
from espi.arrivals import uncounted
from espi.models import Import
from oauth.models import Application
from tests.support import sessions
from tests.support.documents import DAY, usage
from tests.support.receiver import wait_for
from tests.support.world import Browser, command, text_of


def midnight(days_ago):
    return (int(timezone.now().timestamp()) // DAY - days_ago) * DAY


def lines(browser):
    """Each concern's title, and where it leads."""
    titles = html.fromstring(browser.open("/admin/").text).xpath("//*[@id='attention']//li/*[1]")
    return {" ".join(each.text_content().split()): each.get("href") for each in titles}


def listed(browser, address):
    page = browser.open(address)
    assert page.status_code == 200
    rows = html.fromstring(page.text).xpath("//*[@id='result_list']/tbody/tr/th")
    return [row.text_content().strip() for row in rows]


@pytest.fixture(autouse=True)
def running(time_machine):
    time_machine.move_to(timezone.now().replace(hour=12) + timedelta(days=1))
    consumers.run(timezone.now())
    consumers.mark_swept(timezone.now())


@pytest.fixture
def operator(world):
    return Browser(world.staff("olga", "data-operator"))


def test_a_new_store_says_what_to_do_first_and_a_sound_one_is_calm(world, operator):
    assert "Getting started Upload the roster A table" in text_of(operator.open("/admin/"))
    form = html.fromstring(operator.open("/admin/espi/import/add/", kind="roster").text).xpath("//main//form")[-1]
    assert form.fields["kind"] == "roster"
    others = text_of(Browser(world.staff("sam", "support")).open("/admin/"))
    assert ("No meter data has been loaded" in others, "Upload" in others) == (True, False)

    world.roster("alice,meter-1001,electricity,UTC,,")
    assert "Upload the roster Done" in text_of(operator.open("/admin/"))
    world.load(usage([1] * 24, midnight(1)))
    said = text_of(operator.open("/admin/"))
    assert ("Nothing needs your attention" in said, "Getting started" in said) == (True, False)
    assert "Import profiles" in said.partition("All records")[2]


def test_a_refused_file_is_listed_until_it_is_mended_or_a_week_old(world, operator):
    world.customer("alice")
    for name in ("mended.csv", "broken.csv", "old.csv"):
        world.refusal(world.file(f"nonsense in {name}", name))
    world.refusal(world.file("only tried", "tried.csv"), "--dry-run")
    Import.objects.filter(name__endswith="old.csv").update(received_at=timezone.now() - timedelta(days=8))
    world.load(world.file(usage([1] * 24, midnight(1)), "mended.csv"), "--customer", "alice")
    for name, minutes in (("stuck.csv", 20), ("fresh.csv", 1)):
        Import.objects.create(name=name, status="waiting", received_at=timezone.now() - timedelta(minutes=minutes))

    found = lines(operator)
    assert list(found) == ["Refused files: 1", "Files that still wait: 1"]
    assert [name.rpartition("/")[2] for name in listed(operator, found["Refused files: 1"])] == ["broken.csv"]
    assert listed(operator, found["Files that still wait: 1"]) == ["stuck.csv"]


def test_only_meters_whose_data_was_due_are_missed(world, operator):
    world.customer("alice", usage([1] * 24, midnight(20), number="retired"))
    assert list(lines(operator)) == ["Meters without yesterday's data: 1"]
    world.customer("bob", usage([1] * 24, midnight(1), number="sound"))
    world.load(usage([1], midnight(35), 30 * DAY, number="monthly"), "--customer", "bob")
    assert lines(operator) == {}

    world.app().on_paper(world.customer("carol", usage([1] * 24, midnight(5), number="late")))
    assert lines(operator) == {
        "Meters without yesterday's data: 1": "/admin/arrivals/#yesterday",
        "Shared meters that have fallen silent: 1": "/admin/arrivals/#silent",
    }


def test_where_meters_are_many_the_page_reads_the_workers_count(world, operator, monkeypatch):
    monkeypatch.setattr(missing_data, "FEW_METERS", 0)
    world.customer("alice", usage([1] * 24, midnight(2)))
    assert list(lines(operator)) == ["Yesterday's data has not been counted"]
    tasks.count_arrivals()
    assert list(lines(operator)) == ["Meters without yesterday's data: 1"]

    client = Client()
    client.force_login(User.objects.get(username="olga"))
    with CaptureQueriesContext(connection) as asked:
        assert b"Meters without" in client.get("/admin/", headers={"Host": "127.0.0.1"}).content
    assert [each for each in asked if "espi_arrivals" in each["sql"] or "espi_intervalblock" in each["sql"]] == []


def test_a_slow_count_is_not_joined_by_the_next(world, operator, monkeypatch):
    monkeypatch.setattr(missing_data, "FEW_METERS", 0)
    world.customer("alice", usage([1] * 24, midnight(2)))
    with ThreadPoolExecutor(2) as worker, transaction.atomic():
        # The count's last query waits for this table.
        sql.rows("LOCK oauth_authorization_agreements")
        worker.submit(tasks.count_arrivals)
        wait_for(sessions.waiting_for_us)
        worker.submit(tasks.count_arrivals).result(timeout=30)
        assert len(sessions.waiting_for_us()) == 1
    assert list(lines(operator)) == ["Meters without yesterday's data: 1"]


def test_the_count_goes_slowly_beside_an_import_and_catches_up_after_it(world, monkeypatch):
    monkeypatch.setattr("espi.arrivals._METERS_AT_ONCE", 1)
    monkeypatch.setattr("espi.arrivals._SECONDS_BESIDE_AN_IMPORT", 0)
    for number in "abcd":
        world.load(usage([1] * 24, midnight(2), number=number))
    with ThreadPoolExecutor(1) as worker, transaction.atomic():
        world.load(usage([2] * 24, midnight(1), number="d"))
        worker.submit(tasks.count_arrivals).result(timeout=30)
    assert len(uncounted(at=timezone.now())) == 3
    tasks.count_arrivals()
    assert uncounted(at=timezone.now()) == []


def test_failing_endpoints_and_overdue_messages_lead_to_just_those(world, operator):
    long_ago = timezone.now() - timedelta(hours=1)

    def owe(name, kind="notify", due_at=long_ago, **health):
        application = Application.objects.get(client_id=world.app(name).id)
        endpoint, _ = Endpoint.objects.update_or_create(application=application, kind=kind, defaults=health)
        return Delivery.objects.create(endpoint=endpoint, topic="usage", created_at=long_ago, due_at=due_at)

    overdue = owe("Overdue")
    owe("Daily", due_at=timezone.now() + timedelta(hours=5))
    owe("Failing", failing_since=long_ago)
    owe("Cloud", "ocf", paused_at=long_ago)
    command("review_application", owe("Held").endpoint.application.client_id, "hold")

    found = lines(operator)
    assert {title: listed(operator, address) for title, address in found.items()} == {
        "Failing endpoints (Notify address): 1": ["Failing notify address"],
        "Failing endpoints (OCF subscription): 1": ["Cloud ocf subscription"],
        "Overdue messages: 1": [overdue.webhook_id],
    }


def test_each_role_sees_only_its_own_and_all_hear_that_no_worker_runs(world, time_machine):
    world.app("Newcomer", approve=False)
    Application.objects.update(review_requested_at=timezone.now())
    world.refusal("nonsense")
    time_machine.shift(timedelta(minutes=5))
    expected = {
        "support": [],
        "program-manager": [],
        "reviewer": ["Waiting for review: 1"],
        "data-operator": ["Refused files: 1"],
        "administrator": ["Refused files: 1", "Waiting for review: 1"],
    }
    for role, titles in expected.items():
        browser = Browser(world.staff(role, role))
        found = lines(browser)
        assert list(found) == ["No worker is running", *titles]
        assert all(browser.open(address).status_code == 200 for address in found.values() if address)


def test_todays_events_are_listed_only_where_openadr_is_used(world, operator):
    root = Browser(world.staff("root", "administrator"))
    assert "event" not in text_of(root.open("/admin/")).partition("All records")[0]
    now = timezone.now()
    stored = {"text": "{}", "created_at": now, "modified_at": now}
    program = Program.objects.create(name="Peak <saver>", **stored)
    for name, hours, more in (
        ("Evening", 5, {}),
        ("Morning", -4, {}),
        ("Tomorrow", 24, {}),
        ("Called off", 1, {"cancelled": True}),
        ("Made up", 1, {"sandbox": True}),
    ):
        start = now + timedelta(hours=hours)
        times = {"starts_at": start, "ends_at": start + timedelta(hours=1)}
        Event.objects.create(name=name, program=program, **times, **stored, **more)

    card = html.fromstring(root.open("/admin/").text).get_element_by_id("events")
    assert [each.text for each in card.xpath(".//a | .//span")] == ["Evening", "Coming", "Morning", "Ended"]
    assert "Peak <saver>" in card.text_content()
    assert "Evening" not in operator.open("/admin/").text
