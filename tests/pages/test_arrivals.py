"""The staff page and the metrics that show whether meter data came."""

import pytest
import requests
import time_machine
from django.conf import settings
from django.db import connection
from django.utils import timezone
from lxml import html
from prometheus_client.parser import text_string_to_metric_families

from custodian.monitoring import arrivals as figures
from espi import arrivals
from espi.ingest import retention
from espi.models import Arrivals
from tests.openadr.test_journeys import check, follow
from tests.pages.test_journeys import sign_in
from tests.support.documents import DAY, HOUR, WH, at, block, feed, nightly, point, series, usage
from tests.support.world import Browser, command, text_of, url

# The clocks in Chicago went forward on the 10th.
TODAY = at("2024-03-12")
WHOLE, PARTLY, NONE = (1, 0, 0), (0, 1, 0), (0, 0, 1)


@pytest.fixture(autouse=True)
def clock():
    with time_machine.travel(TODAY + 9 * HOUR) as traveller:
        yield traveller


@pytest.fixture
def dee(world):
    return Browser(world.staff("dee", "data-operator"))


def hours(meter, days_ago, which=range(24), *more):
    return [(meter, TODAY - days_ago * DAY + hour * HOUR, HOUR, 1, "kWh", *more) for hour in which]


def meters(world, *names, zone="UTC"):
    world.roster(*(f"A-{name},{name},electricity,{zone},," for name in names))


def rows_of(browser, part):
    page = html.fromstring(browser.open("/admin/arrivals/").text)
    rows = page.xpath(f"//*[@id='{part}']//tbody/tr")
    return [[" ".join(cell.text_content().split()) for cell in row] for row in rows]


def days(browser):
    """From yesterday backwards."""
    return [tuple(map(int, row[1:])) for row in rows_of(browser, "days")]


def silent(browser):
    return [meter for meter, _ in rows_of(browser, "silent")]


def metrics():
    sent = {"Authorization": f"Bearer {settings.CUSTODIAN_METRICS_TOKEN}"}
    families = text_string_to_metric_families(requests.get(url("/metrics"), headers=sent, timeout=60).text)
    return {
        (sample.name.removeprefix("custodian_arrivals_"), *sorted(sample.labels.values())): sample.value
        for family in families
        for sample in family.samples
    }


def test_each_of_30_days_counts_its_meters_as_whole_partly_or_not_at_all(world, dee):
    meters(world, "all", "hole", "short", "never")
    world.customer("madeup", usage([1] * 24, TODAY - DAY), "--sandbox")
    hole = hours("hole", 1, [*range(5), *range(6, 24)])
    world.load(nightly(*hours("all", 31, range(31 * 24)), *hole, *hours("short", 2, range(47))))
    assert days(dee) == [(1, 2, 1), (2, 0, 2), *[(1, 0, 3)] * 28]
    said = metrics()
    assert [said["meters", "1", arrived] for arrived in ("whole", "partly", "none")] == [1, 2, 1]
    assert (said["meters", "30", "whole"], said["uncounted",]) == (1, 0)

    world.load(nightly(*hours("hole", 1, [5])))
    assert days(dee)[0] == (2, 1, 1)


def test_a_day_is_the_meters_own_even_when_the_clocks_change(world, dee):
    meters(world, "M", zone="America/Chicago")
    world.load(nightly(*hours("M", 2, range(6, 6 + 23))))
    assert days(dee)[:3] == [NONE, WHOLE, NONE]


def test_a_day_that_lacks_one_quantity_is_partial_for_a_week(world, dee):
    meters(world, "M")
    both = [*hours("M", 10, range(10 * 24), "forward"), *hours("M", 10, range(24), "reverse")]
    world.load(nightly(*both, header="meter,start,duration,value,unit,direction"))
    assert days(dee)[:11] == [WHOLE, WHOLE, *[PARTLY] * 7, WHOLE, NONE]


def test_times_of_use_make_a_day_whole_together(world, dee):
    night = series(block([1] * 8, TODAY - DAY), block([1] * 4, TODAY - 4 * HOUR), codes=WH | {"tou": 1})
    day = series(block([1] * 12, TODAY - 16 * HOUR), name="2", codes=WH | {"tou": 2})
    world.customer("alice", feed(point(), night, day))
    assert days(dee)[:2] == [WHOLE, NONE]


def test_a_monthly_reading_covers_its_days_and_is_not_late_within_the_month(world, dee, clock):
    meters(world, "M")
    world.app().on_paper("A-M")
    world.load(nightly(("M", TODAY - 50 * DAY, 30 * DAY, 300, "kWh")))
    assert (days(dee), silent(dee)) == ([NONE] * 20 + [WHOLE] * 10, [])
    clock.shift(12 * DAY)
    assert silent(Browser("dee")) == ["M"]


def test_a_dial_makes_a_day_whole_only_where_no_intervals_are_expected(world, dee):
    meters(world, "dial", "both")
    dials = [(meter, TODAY - ago * DAY + HOUR, 900 - ago) for meter in ("dial", "both") for ago in (2, 1)]
    world.load(nightly(*dials, header="meter,start,register kWh"), "--columns", "register=3")
    world.load(nightly(*hours("both", 2)))
    assert days(dee)[:3] == [(1, 1, 0), (2, 0, 0), (0, 0, 2)]


def test_the_days_move_on_without_an_import(world, clock):
    meters(world, "M")
    world.load(nightly(*hours("M", 1), *hours("M", -24)))
    assert metrics()["meters", "1", "whole"] == 1
    clock.shift(3 * DAY)
    assert [metrics()["meters", ago, "whole"] for ago in "14"] == [0, 1]
    clock.shift(22 * DAY)
    assert [metrics()["meters", ago, "whole"] for ago in ("1", "2", "26")] == [1, 0, 1]


def test_only_a_meter_that_is_shared_now_is_listed_as_silent(world, dee):
    meters(world, "fresh", "=quiet", "older", "never", "private", "revoked", "moved")
    app = world.app()
    holders = {name: app.on_paper(f"A-{name}") for name in ("fresh", "=quiet", "older", "never", "revoked", "moved")}
    world.app("Second").on_paper("A-older")
    command("revoke", holders["revoked"].id)
    world.roster("A-moved,moved,electricity,UTC,,2024-03-11")
    world.app("Trial", approve=False).on_paper(world.customer("madeup", usage([1]), "--sandbox"))
    ages = {"fresh": 2, "=quiet": 3, "older": 60, "private": 5, "revoked": 5, "moved": 5}
    world.load(nightly(*(row for meter, days_ago in ages.items() for row in hours(meter, days_ago))))
    assert silent(dee) == ["=quiet", "older", "never"]
    assert metrics()["silent_meters",] == 3
    listed = dee.open("/admin/arrivals/", format="csv").text.splitlines()
    assert listed == ["meter,read_until", "'=quiet,2024-03-10T00:00:00Z", "older,2024-01-13T00:00:00Z", "never,"]

    world.load(nightly(*hours("older", 1)))
    assert silent(dee) == ["=quiet", "never"]


def test_refused_files_are_listed_with_their_cause(world, clock):
    world.refusal(world.file("long ago", "old.csv"))
    clock.shift(32 * DAY)
    early = world.file(nightly(*hours("M", 1)), "early.csv")
    world.refusal(early)
    meters(world, "M")
    world.load(early)
    world.refusal(world.file(nightly(("M", TODAY, HOUR, "<b>", "kWh")), "bad.csv"))
    world.refusal("a trial", "--dry-run")
    bad, mended = rows_of(Browser(world.staff("dee", "data-operator")), "refused")
    assert (bad[0], bad[2]) == ("bad.csv", "line 2: '<b>' is not a number")
    assert mended[0] == "early.csv Stored since"
    assert metrics()["refused_files",] == 2


def test_the_page_says_what_a_late_worker_has_not_counted(world, dee, monkeypatch):
    monkeypatch.setattr(arrivals, "_METERS_AT_ONCE", 1)
    monkeypatch.setattr(figures, "_PATIENCE", -1)
    meters(world, *"ABCDE")
    world.load(nightly(*(row for meter in "ABCDE" for row in hours(meter, 1))))
    assert "data of 4 meters is not counted" in text_of(dee.open("/admin/arrivals/"))
    assert metrics()["uncounted",] == 3
    assert sum(arrivals.count(arrivals.uncounted(at=timezone.now()), at=timezone.now(), gives_way=True)) == 3
    assert "not counted" not in text_of(dee.open("/admin/arrivals/"))
    assert days(dee)[0] == (5, 0, 0)


def test_a_database_that_takes_no_writes_gives_the_earlier_counts(world):
    meters(world, "M")
    with connection.cursor() as cursor:
        cursor.execute("SET default_transaction_read_only = on")
        try:
            assert figures.catch_up(at=timezone.now()) == 1
        finally:
            cursor.execute("RESET default_transaction_read_only")


def test_retention_and_erasure_take_their_days_away(world, dee):
    world.customer("alice", usage([1] * 72, TODAY - 3 * DAY))
    assert days(dee)[:3] == [WHOLE] * 3
    retention.age_out(before=TODAY - 2 * DAY)
    assert days(dee)[:3] == [WHOLE, WHOLE, NONE]
    command("erase_customer", "alice", "--yes")
    assert (days(dee)[0], Arrivals.objects.count()) == ((0, 0, 0), 0)


@pytest.mark.parametrize("width", [375, 1280])
def test_an_operator_finds_the_chart_from_the_first_page(world, new_page, width):
    meters(world, "M1", "M2")
    world.app().on_paper("A-M2")
    world.load(nightly(*hours("M1", 2, range(40))))
    world.refusal("nothing of use")
    page = new_page(width)
    page.goto("/admin/")
    sign_in(page, world.staff("dee", "data-operator"))
    follow(page, "Arrivals of meter data")
    assert [page.locator(f".chart rect.{look}").count() for look in ("whole", "partly", "none")] == [1, 1, 30]
    check(page)
    follow(page, "M2")
    assert "/espi/usagepoint/" in page.url
