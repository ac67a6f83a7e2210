"""The customer's pages, and what they must not show."""

import re
import time
from datetime import timedelta

import pytest
import requests
from django.core import mail
from django.utils import timezone
from lxml import html

from custodian.monitoring import traffic
from oauth.models import AuthorizationEvent
from tests.delivery.conftest import deliver
from tests.support import household
from tests.support.documents import DAY, HOUR, T0, at, nightly, usage
from tests.support.feeds import Feed
from tests.support.world import Browser, command, text_of, url


def rows_of(page):
    return [
        [" ".join(cell.text_content().split()) for cell in row]
        for row in html.fromstring(page.text).xpath("//details[not(@class)]//tbody/tr")
    ]


def test_the_chart_sums_in_local_time_and_marks_export_estimates_and_gaps(world):
    first = at("2023-11-05T00:00-05:00")
    rows = [
        ("M1", first + hour * HOUR, HOUR, 1000, "Wh", "forward", "estimated" if hour == 30 else "")
        for hour in range(73)
        if hour != 60
    ]
    rows += [
        ("M1", first + 12 * HOUR, HOUR, 2500, "Wh", "reverse", ""),
        ("M1", first, HOUR, 9, "kW", "forward", ""),
        ("M1", first, HOUR, 1000, "Wh", "net", ""),
    ]
    world.load(
        nightly(*rows, header="meter,start,duration,value,unit,direction,quality"),
        "--customer",
        world.customer(),
        "--timezone",
        "America/Chicago",
    )
    browser = Browser("alice")
    page = browser.open("/")
    assert rows_of(page) == [
        ["Sun, Nov 5", "25.00", "2.50", ""],
        ["Mon, Nov 6", "24.00", "\u2013", "Includes estimates"],
        ["Tue, Nov 7", "23.00", "\u2013", "Readings missing"],
    ]
    assert re.search("From the grid ?72.0 kWh.*Sent to the grid ?2.5 kWh.*Highest demand ?9.0 kW", text_of(page))
    [sent], [axis] = (
        html.fromstring(page.text).xpath(path) for path in ("//g/rect[@class='sent']/@y", "//line[@class='axis']/@y1")
    )
    assert sent == axis
    hours = [row[0] for row in rows_of(browser.open("/", view="day", date="2023-11-05"))]
    assert (len(hours), hours[1:3]) == (25, ["1 AM CDT", "1 AM CST"])
    assert [row[:2] for row in rows_of(browser.open("/", view="year", date="junk"))] == [["November", "72.00"]]


def test_download_my_data_by_meter_and_dates_with_the_customer_file_apart(world):
    browser = Browser(household.move_in(world))
    gas = html.fromstring(browser.open("/download/").text).xpath("//label[contains(., 'Gas')]/input/@value")
    chosen = {"meters": gas, "first": "2024-01-11", "last": "2024-01-11"}
    answer = browser.open("/download/", format="xml", **chosen)
    assert (
        Feed(answer.content).values,
        "attachment" in answer.headers["Content-Disposition"],
        b"alice" in answer.content,
    ) == (list(range(25, 49)), True, False)
    assert len(browser.open("/download/", format="csv", **chosen).text.splitlines()) == 25
    assert (
        Feed(browser.open("/download/", format="customer").content).one("Customer").get("customerName")
        == "Name of alice"
    )


def test_the_spreadsheet_is_in_local_time_and_everyday_units_with_demand_apart(world):
    rows = [("M1", T0, HOUR, 1250, "Wh", "forward", "estimated"), ("M1", T0, HOUR, 500, "Wh", "reverse", "")]
    content = nightly(
        *rows, ("M1", T0, HOUR, 9, "kW", "", ""), header="meter,start,duration,value,unit,direction,quality"
    )
    world.load(content, "--customer", world.customer(), "--timezone", "America/Chicago")
    browser = Browser("alice")
    meters = html.fromstring(browser.open("/download/").text).xpath("//input[@name='meters']/@value")
    when = '"Electricity, meter M1",2024-01-09 18:00,2024-01-09 19:00,UTC-0600'
    header, *lines = browser.open("/download/", meters=meters, format="csv").content.decode("utf-8-sig").splitlines()
    assert header == "Meter,Start,End,Time zone,Used,Sent to the grid,Net,Demand,Other reading,Unit,Estimated,Cost"
    assert set(lines) == {f"{when},1.25,,,,,kWh,yes,", f"{when},,0.5,,,,kWh,,", f"{when},,,,9,,kW,,"}
    assert "no readings" in text_of(browser.open("/download/", meters=meters, format="xml", first="2025-01-01"))


def test_no_page_shows_a_scope_a_block_number_or_an_id(world):
    holder = world.app().on_paper(household.move_in(world))
    holder.get()
    browser, number = Browser("alice"), AuthorizationEvent.objects.get().confirmation_number
    for path in (
        "/",
        "/download/",
        "/sharing/",
        f"/sharing/{holder.id}/",
        f"/sharing/{holder.id}/change/",
        "/activity/",
        f"/receipts/{number}/",
        "/directory/",
    ):
        # A confirmation number is random, and may hold those letters.
        shown = text_of(browser.open(path)).replace(number, "")
        assert not re.search(r"FB|[0-9a-f]{20}|urn:", shown), path


def test_no_id_in_an_address_opens_a_neighbours_page(world):
    app = world.app()
    holder = app.on_paper(household.move_in(world))
    meter, number = (
        holder.feed().entries[0].url.rpartition("/")[2],
        AuthorizationEvent.objects.get().confirmation_number,
    )
    world.customer("bob", usage([1]))
    app.on_paper("bob")
    browser = Browser("bob")
    for path in (
        f"/?meter={meter}",
        f"/sharing/{holder.id}/",
        f"/sharing/{holder.id}/change/",
        f"/receipts/{number}/",
        f"/r/{number}.forged/",
        f"/developers/applications/{app.id}/",
    ):
        assert browser.open(path).status_code == 404, path
    assert (
        browser.post(
            url(f"/sharing/{holder.id}/stop/"), data={"csrfmiddlewaretoken": browser.cookies["csrftoken"]}
        ).status_code
        == 404
    )
    assert b"<feed" not in browser.open("/download/", meters=meter, format="xml").content
    assert (holder.get().status_code, Browser().open("/sharing/").status_code) == (200, 302)


def test_a_customer_can_put_off_the_end_and_the_receipt_keeps_its_days_words(world):
    world.customer("alice", usage([1]))
    app, browser, soon = world.app(), Browser("alice"), timezone.localdate() + timedelta(3)
    holder = app.consent("alice", {"end": "date", "end_date": soon.isoformat()})
    first = AuthorizationEvent.objects.get().confirmation_number
    assert "Choose today or a later day" in text_of(
        browser.submit(browser.open(f"/sharing/{holder.id}/change/"), end_date="2020-01-01")
    )
    assert browser.submit(browser.open(f"/sharing/{holder.id}/change/"), end="revoked").status_code == 302
    assert app.client().feed("Authorization").one("Authorization").get("authorizedPeriod/duration") == "0"
    assert "Until you stop it" in text_of(browser.open("/sharing/"))
    assert f", {soon.year}" in text_of(browser.open(f"/receipts/{first}/")).partition("Until")[2]


def test_the_directory_lists_only_approved_companies_and_starts_a_consent(world):
    app, trial = world.app(), world.app("In Review", approve=False)
    browser = Browser(world.customer("alice", usage([1])))
    assert (
        "Solar Quotes" in text_of(browser.open("/directory/")),
        "In Review" in text_of(browser.open("/directory/")),
    ) == (True, False)
    assert "Share your data with Solar Quotes" in browser.get(url(f"/directory/{app.id}/")).text
    assert browser.open(f"/directory/{trial.id}/").status_code == 404


@pytest.mark.parametrize("name", ['<script>alert("x")</script> & co', "Evil\r\nBcc: x@example.com", "=HYPERLINK(1)"])
def test_an_applications_name_stays_text_in_pages_feeds_mail_and_csv(world, name):
    app, shown = world.app(name), " ".join(name.split())
    app.on_paper(world.customer("alice", usage([1])))
    browser, staff = Browser("alice"), Browser(world.staff("root", "administrator"))
    for page in (
        browser.open(app.link()),
        browser.open("/sharing/"),
        browser.open("/directory/"),
        staff.open("/admin/oauth/application/"),
        staff.open("/admin/report/"),
    ):
        assert shown in text_of(page)
        assert "<script>alert" not in page.text
    assert app.registration.feed(app.information).one("ApplicationInformation").get("client_name") == shown
    deliver()
    assert (mail.outbox[0].subject, mail.outbox[0].recipients(), shown in mail.outbox[0].body) == (
        f"Sharing started: {shown}",
        ["alice@example.com"],
        True,
    )
    assert not re.search(r'(^|,)"?=', staff.open("/admin/report/", format="csv").text, re.M)


def test_the_utilitys_brand_comes_from_settings(settings, world):
    settings.CUSTODIAN_UTILITY_NAME, settings.CUSTODIAN_COLOUR = "Elm Power", "#123456"
    settings.CUSTODIAN_PRIVACY_URL, settings.CUSTODIAN_LOGO = (
        "https://elm.example/privacy",
        str(world.file("<svg/>", "elm.svg")),
    )
    page = requests.get(url("/"))
    assert (
        "Elm Power" in page.text,
        "https://elm.example/privacy" in page.text,
        "unsafe" in page.headers["Content-Security-Policy"],
    ) == (True, True, False)
    assert ("#123456" in requests.get(url("/brand.css")).text, requests.get(url("/logo")).text) == (True, "<svg/>")


def test_the_status_page_reports_real_records(world):
    holder = world.app().on_paper(world.customer("alice", usage([1], int(time.time()) - 6 * HOUR)))
    for _ in range(3):
        holder.get()
    traffic.note("api", 500, 0.1, application_id=None, about=("GET", "x", "y"))
    traffic.flush()
    said = text_of(requests.get(url("/status/")))
    assert re.search(r"e-mail are delayed.*Requests ?4 Errors of ours ?25.00%.*newest reading ?5 h", said)


def test_the_log_is_paged(world):
    holder = world.app().on_paper(world.customer("alice", usage(range(51), step=DAY)))
    for start in range(T0, T0 + 51 * DAY, DAY):
        holder.get(published_min=start, published_max=start + DAY)
    command("revoke", holder.id)
    browser = Browser("alice")
    page = browser.open("/activity/")
    older = browser.open("/activity/" + html.fromstring(page.text).xpath("//a[.='Older']/@href")[0])
    assert [text_of(each).count("Fetched by") for each in (page, older)] == [50, 1]
    assert ["Jan. 10, 2024" in text_of(each) for each in (page, older)] == [False, True]
