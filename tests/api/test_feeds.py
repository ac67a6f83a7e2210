"""Feeds: links, filters, paging, versions and formats."""

import csv
import gzip
import io
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
import requests
import time_machine
import xmlschema
from django.db import OperationalError, connection
from django.test import Client as InProcess
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from espi import revisions
from espi.atom import writer
from espi.feeds import short
from oauth.models import Disclosure
from tests.support import household
from tests.support.documents import DAY, HOUR, T0, bill, feed, nightly, point, usage
from tests.support.feeds import OPENSEARCH, ROOT
from tests.support.world import command, url

case = pytest.mark.case


@pytest.fixture
def app(world):
    return world.app()


@pytest.fixture
def holder(world, app):
    return app.on_paper(world.customer("alice", usage(range(5 * 24))))


def test_entries_come_in_the_order_that_clients_rely_on_with_the_same_ids_each_time(world, app):
    holder = app.on_paper(household.move_in(world, days=2), "FB=4_5_15")
    feed = holder.feed()
    assert [each.name for each in feed.entries] == [
        "UsagePoint",
        "MeterReading",
        "ReadingType",
        "IntervalBlock",
        "IntervalBlock",
        "UsageSummary",
        "LocalTimeParameters",
    ]
    assert holder.feed().body == feed.body
    assert feed.link("self") == holder.resource


def test_every_link_in_every_feed_opens_with_the_same_token(world, app):
    holder = app.on_paper(household.move_in(world, days=1))
    starts = {
        holder: [holder.resource, holder.said["customerResourceURI"], url("Subscription")],
        app.client(): [url("Authorization")],
        world.system(): [url("UsagePoint"), url("Customer")],
    }
    for client, waiting in starts.items():
        seen = set()
        while waiting:
            if (href := waiting.pop()) not in seen:
                seen.add(href)
                waiting += client.feed(href).root.xpath("//@href")
        assert len(seen) > 1


def test_a_second_validator_agrees(world, app):
    holder = app.on_paper(household.move_in(world, days=1))
    schema = xmlschema.XMLSchema([str(ROOT / f"schemas/{name}.xsd") for name in ("atom", "espi", "customer")])
    for path in (holder.resource, holder.said["customerResourceURI"]):
        assert not list(schema.iter_errors(holder.get(path).text))


@case("QRY001")
@pytest.mark.parametrize(
    ("low", "high"),
    [
        ("2024-01-11T00:00:00Z", "2024-01-14T00:00:00Z"),
        (T0 + DAY, T0 + 4 * DAY),
        ("2024-01-11", "2024-01-14"),
        ("2024-01-11T01:00:00.000+01:00", "2024-01-13T18:00:00-06:00"),
        ("2024-01-11T12:00:00Z", "2024-01-13T01:00:00Z"),
    ],
)
def test_published_filters_select_whole_blocks_by_the_time_of_their_readings(holder, low, high):
    feed = holder.feed(f"{holder.resource}?published-min={low}&published-max={high}")
    assert feed.values == list(range(24, 96))


def test_a_window_with_no_readings_still_has_the_parents(holder):
    names = [each.name for each in holder.feed(published_min="2090-01-01", published_max="9999-12-31").entries]
    assert names == ["UsagePoint", "MeterReading", "ReadingType", "LocalTimeParameters"]


@case("QRY002")
def test_a_malformed_parameter_is_named(holder):
    dates = [
        (f"{kind}-{end}", value)
        for kind in ("published", "updated")
        for end in ("min", "max")
        for value in ("All", "03/01/2016", "2024-13-01")
    ]
    for name, value in [
        *dates,
        *((name, "All") for name in ("max-results", "start-index", "depth", "format")),
        ("start-index", "0"),
    ]:
        answer = holder.get(f"{holder.resource}?{name}={value}")
        assert (answer.status_code, answer.headers["Content-Type"], answer.json()["parameter"]) == (
            400,
            "application/problem+json",
            name,
        )
    assert holder.get(published_min="2024-02-01", published_max="2024-01-01").status_code == 400


def test_pages_yield_each_entry_once_and_only_they_carry_totals(holder):
    whole, href, pages = holder.feed(), f"{holder.resource}?max-results=4", []
    while href:
        pages.append(holder.feed(href))
        href = pages[-1].link("next")
    assert [each.id for page in pages for each in page.entries] == [each.id for each in whole.entries]
    assert [each.text for each in pages[1].root.findall(OPENSEARCH + "*")] == ["9", "5", "4"]
    assert holder.feed(pages[1].link("previous")).body == holder.feed(pages[2].link("first")).body == pages[0].body
    assert (pages[0].link("previous"), whole.link("first"), whole.root.find(OPENSEARCH + "*")) == (None, None, None)


def test_depth_expands_a_collections_children(holder):
    counts = [len(holder.feed(f"Subscription/{holder.id}/UsagePoint", depth=depth).entries) for depth in (0, 1, 2)]
    assert counts == [1, 3, 9]


def test_a_poller_gets_each_change_once(world, holder):
    first = holder.feed()
    assert holder.feed(updated_min=first.updated).readings == []
    world.load(usage([500], T0 + DAY))
    second = holder.feed(updated_min=first.updated)
    assert second.values == [500, *range(25, 48)]
    assert holder.feed(updated_min=second.updated).readings == []
    assert len(holder.feed(updated_max=first.updated).readings) == 4 * 24


def test_a_poller_misses_nothing_of_an_import_that_is_still_uncommitted(world, holder, monkeypatch):
    dated, polled, tick = threading.Event(), threading.Event(), revisions.tick

    def slow_commit():
        moment = tick()
        dated.set()
        polled.wait(30)
        return moment

    monkeypatch.setattr(revisions, "tick", slow_commit)
    importing = threading.Thread(target=lambda: (world.load(usage([500], T0 + 9 * DAY)), connection.close()))
    importing.start()
    dated.wait(30)
    with time_machine.travel(timezone.now() + timedelta(minutes=10)):
        during = holder.feed()
    polled.set()
    importing.join()
    assert 500 not in during.values
    assert holder.feed(updated_min=during.updated).values == [500]


def test_a_poller_gets_a_past_that_comes_into_view_later(world, app):
    world.roster("A,M1,,UTC,2024-01-11,", "B,M2,,UTC,,")
    world.load(nightly(("M1", T0, HOUR, 1, "Wh"), ("M1", T0 + DAY, HOUR, 2, "Wh"), ("M2", T0, HOUR, 3, "Wh")))
    holder, client = app.on_paper("A"), app.client()
    first, bulk = holder.feed(), client.feed()
    app.on_paper("B")
    assert client.feed(updated_min=bulk.updated).values == [3]
    world.roster("A,M1,,UTC,2024-01-01,")
    assert (first.values, holder.feed(updated_min=first.updated).values) == ([2], [1, 2])


def test_an_unchanged_feed_is_304_and_no_disclosure(world, holder):
    again = {"If-None-Match": holder.get().headers["ETag"]}
    world.customer("bob", usage([1], number="meter-2002"))
    assert (holder.get(headers=again).status_code, Disclosure.objects.count()) == (304, 1)
    assert holder.get(headers=again, published_min=T0).status_code == 200
    world.load(usage([500]))
    assert holder.get(headers=again).status_code == 200
    again = {"If-None-Match": holder.get().headers["ETag"]}
    command("revoke", holder.id)
    assert holder.get(headers=again).status_code == 401


def test_gzip_is_offered_in_a_stream_too(holder, monkeypatch):
    monkeypatch.setattr(writer, "CHUNK", 1000)
    plain = holder.get(headers={"Accept-Encoding": "identity"})
    packed = requests.get(holder.resource, headers={"Authorization": f"Bearer {holder.token}"}, stream=True)
    assert "Content-Encoding" not in plain.headers
    assert gzip.decompress(packed.raw.read()) == plain.content


def test_json_and_csv_give_the_same_readings_exactly(world, app):
    holder = app.on_paper(world.customer("alice", usage(["0.1", "-12345678.901"])))
    as_json, as_csv = (
        holder.get(format="json").json()["readings"],
        list(csv.DictReader(io.StringIO(holder.get(format="csv").text))),
    )
    for rows in (as_json, as_csv):
        assert [(row["start"], row["value"], row["unit"]) for row in rows] == [
            ("2024-01-10T00:00:00Z", "0.1", "Wh"),
            ("2024-01-10T01:00:00Z", "-12345678.901", "Wh"),
        ]


def test_each_request_is_a_disclosure_with_its_correlation_id(holder):
    answer = holder.get(headers={"Correlation-ID": "ticket-7"}, published_min=T0 + DAY, published_max=T0 + 2 * DAY)
    record = Disclosure.objects.get()
    assert (answer.headers["Correlation-ID"], record.correlation_id) == ("ticket-7", "ticket-7")
    assert (record.start, record.end, len(record.usage_point_ids)) == (T0 + DAY, T0 + 2 * DAY, 1)
    holder.feed(answer.feed.one("IntervalBlock").url)
    assert Disclosure.objects.latest("pk").start == T0 + DAY
    assert len(holder.get("Nowhere", headers={"Correlation-ID": "<b>"}).headers["Correlation-ID"]) == 36


def test_a_database_failure_before_the_first_byte_is_503(holder, monkeypatch):
    def fail(*arguments):
        raise OperationalError

    monkeypatch.setattr(short, "read", fail)
    answer = holder.get()
    assert (answer.status_code, answer.headers["Retry-After"], answer.json()["status"]) == (503, "5", 503)


def test_each_application_has_its_own_rate_limit(world, holder, settings):
    other = world.app("Other").on_paper("alice")
    settings.CUSTODIAN_RATE_LIMIT = (3, 60)
    answers = [holder.get() for _ in range(4)]
    assert [each.status_code for each in (*answers, other.get())] == [200, 200, 200, 429, 200]
    assert 0 < int(answers[-1].headers["Retry-After"]) <= 60


def test_the_rate_limit_is_exact_for_requests_that_come_at_once(world, holder, settings):
    other = world.app("Other").on_paper("alice")
    settings.CUSTODIAN_RATE_LIMIT = (20, 600)
    with ThreadPoolExecutor(8) as threads:
        answers = threads.map(lambda client: (client.id, client.get().status_code), [holder, holder, other] * 15)
    assert Counter(answers) == {(holder.id, 200): 20, (holder.id, 429): 10, (other.id, 200): 15}


def test_the_hot_paths_make_a_fixed_number_of_queries(world, app):
    world.roster(*(f"A{number},M{number},,UTC,," for number in range(30)))
    world.load(nightly(*((f"M{number}", T0, HOUR, 1, "Wh") for number in range(30))))
    holder = [app.on_paper(f"A{number}", "FB=4_5_15") for number in range(30)][-1]

    def count(client, **headers):
        with CaptureQueriesContext(connection) as made:
            InProcess().get(client.resource, headers={"Authorization": f"Bearer {client.token}", **headers}).getvalue()
        return len(made)

    tag = holder.get().headers["ETag"]
    assert (count(holder), count(holder, If_None_Match=tag), count(app.client())) == (3, 1, 5)
    form = {
        "grant_type": "refresh_token",
        "refresh_token": holder.said["refresh_token"],
        "client_id": app.id,
        "client_secret": app.secret,
    }
    with CaptureQueriesContext(connection) as made:
        assert InProcess().post("/oauth/token", form).status_code == 200
    assert len([each for each in made if each["sql"] not in ("BEGIN", "COMMIT")]) == 3


def test_later_pages_keep_the_first_pages_time_so_that_a_correction_between_them_is_not_missed(world, holder):
    first = holder.feed(max_results=5)
    world.load(usage([500]))
    last = holder.feed(first.link("next"))
    assert 500 in holder.feed(updated_min=last.updated).values
    assert len(holder.get(format="csv", max_results=2).text.splitlines()) == 1 + 48


def test_a_demand_from_outside_the_tenancy_is_left_out_of_a_bill(world, app):
    world.roster("A,meter-1001,electricity,UTC,2024-01-05,2024-01-20")
    stamps = {"peakDemand": T0 + DAY, "ratchetDemand": T0 - 100 * DAY}
    world.load(feed(point(), bill(**{name: {"timeStamp": at, "uom": 38, "value": 9} for name, at in stamps.items()})))
    summary = app.on_paper("A").feed().one("UsageSummary")
    assert [summary.get(f"{name}/value") for name in stamps] == ["9", None]
