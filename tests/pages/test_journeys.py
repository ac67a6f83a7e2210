"""Each journey, in a real browser."""

import re
import subprocess
import time
from datetime import UTC, datetime
from urllib.parse import parse_qs, urlsplit

import pytest
from axe_playwright_python.sync_playwright import Axe
from django.contrib.auth.models import User
from django.core import mail
from django.utils.formats import date_format
from playwright.sync_api import expect

from custodian.monitoring import traffic
from oauth.models import Application
from tests.delivery.conftest import deliver
from tests.support import household
from tests.support.documents import DAY, HOUR, nightly, usage
from tests.support.feeds import Feed
from tests.support.world import PASSWORD, App, code_in, facts


def sign_in(page, username):
    page.get_by_label("Username or e-mail address").fill(username)
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()


def by_code(page, email):
    page.locator("input[type=email]").fill(email)
    page.get_by_role("button", name="E-mail me a code").click()
    page.get_by_label("Code").fill(code_in(mail.outbox[-1]))
    page.get_by_role("button", name="Confirm").click()


def allow(page, app, back):
    page.get_by_role("button", name="Allow", exact=True).click()
    page.wait_for_url(f"{back}*")
    return app.client(
        grant_type="authorization_code", code=parse_qs(urlsplit(page.url).query)["code"][0], redirect_uri=back
    )


@pytest.fixture
def back(receiver):
    return f"{receiver.address}/callback"


@pytest.fixture
def app(back):
    return App(facts("add_application", "Solar Quotes", "--redirect-uri", back, "--approve"))


def test_a_customer_signs_in_consents_and_revokes(world, new_page, app, back):
    world.customer("alice", usage([1, 2, 3]))
    page = new_page()
    page.goto(app.link(redirect_uri=back))
    sign_in(page, "alice")
    expect(page.get_by_role("heading", level=1)).to_have_text("Share your data with Solar Quotes?")
    holder = allow(page, app, back)
    assert holder.feed().values == [1, 2, 3]
    page.goto("/sharing/")
    page.get_by_role("button", name="Stop sharing").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Sharing stopped")
    assert (holder.get().status_code, app.refresh(holder).status_code) == (401, 400)


def test_a_customer_with_no_password_consents_by_code_sees_the_fetch_narrows_and_revokes_from_the_receipt(
    world, new_page, app, back
):
    world.roster(
        "0042,pat@example.com,1 Elm St,E1,electricity",
        "0042,pat@example.com,1 Elm St,G1,gas",
        header="account,email,address,meter,commodity",
    )
    start = int(time.time()) // HOUR * HOUR - DAY
    world.load(nightly(("E1", start, HOUR, 5, "Wh"), ("G1", start, HOUR, 7, "therm")))
    page = new_page(375)
    page.goto(app.link(redirect_uri=back, scope="FB=4_5_10"))
    by_code(page, "Pat@example.com")
    holder = allow(page, app, back)
    assert holder.feed().values == [5, 7]

    page.goto("/activity/")
    day = date_format(datetime.fromtimestamp(start, UTC).date(), "DATE_FORMAT")
    expect(page.get_by_role("table", name="Day by day").locator("tbody tr")).to_contain_text(
        re.compile(rf"Fetched by Solar Quotes.*Electricity at 1 Elm St.*Gas at.*{re.escape(day)}", re.S),
        use_inner_text=True,
    )
    page.goto("/sharing/")
    page.get_by_role("link", name="Change").click()
    page.get_by_label("Gas at 1 Elm St").uncheck()
    page.get_by_role("button", name="Save changes").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Sharing changed")
    assert holder.feed().values == [5]

    deliver()
    assert [each.subject for each in mail.outbox[-2:]] == [
        "Sharing started: Solar Quotes",
        "Sharing changed: Solar Quotes",
    ]
    assert "Gas at 1 Elm St" in mail.outbox[-2].body
    stranger = new_page()
    stranger.goto(re.search(r"http\S+/r/\S+", mail.outbox[-2].body)[0])
    assert not re.search("Elm|pat@|0042|E1", stranger.locator("main").inner_text().split("receipt ")[0])
    assert holder.get().status_code == 200
    stranger.get_by_role("button", name="Stop sharing").click()
    expect(stranger.get_by_role("heading", level=1)).to_have_text("Sharing has stopped")
    assert holder.get().status_code == 401


def test_a_new_developer_reaches_a_sandbox_feed_and_a_reviewer_approves(world, new_page):
    page = new_page()
    page.goto("/developers/")
    by_code(page, "dev@example.com")
    page.get_by_label("Name", exact=True).fill("Heat Planner")
    page.get_by_label("What it does with the data").fill("Plans heat pumps.")
    page.get_by_label("I accept").check()
    page.get_by_role("button", name="Create").click()
    expect(page.locator("#client_secret")).not_to_be_empty()
    page.get_by_role("link", name="Continue").click()
    page.get_by_role("button", name=re.compile("Get a token.*gas and water")).click()
    feed = Feed(subprocess.run(page.locator("#curl").inner_text(), shell=True, capture_output=True, check=True).stdout)
    assert {each.uom for each in feed.readings} == {169, 128}
    traffic.flush()
    page.get_by_role("link", name="Activity").click()
    expect(page.locator("main")).to_contain_text("GET /espi/1_1/resource/Batch/Subscription")
    page.get_by_role("link", name="Overview").click()
    page.get_by_role("button", name="Ask for review").click()

    staff = new_page()
    staff.goto("/admin/")
    sign_in(staff, world.staff("rae", "reviewer"))
    staff.get_by_role("link", name="Waiting for review: 1").click()
    staff.get_by_role("link", name="Heat Planner").click()
    expect(staff.locator("#content")).to_contain_text("Sandbox authorizations")
    staff.get_by_role("link", name="Approve").click()
    staff.get_by_label("Reason").fill("Looks sound.")
    staff.get_by_role("button", name="Approve").click()
    expect(staff.locator(".messagelist")).to_contain_text("Done")

    page.reload()
    expect(page.locator("main")).to_contain_text("Looks sound.")
    deliver()
    assert (mail.outbox[-1].to, mail.outbox[-1].subject) == (["dev@example.com"], "Approved: Heat Planner")


@pytest.mark.parametrize("width", [375, 1280])
def test_no_page_has_a_serious_accessibility_violation_or_overflows(world, new_page, app, back, receiver, width):
    holder = app.on_paper(household.move_in(world))
    holder.get()
    trial = world.app("Trial", "--notify-uri", receiver.address, approve=False)
    Application.objects.update(user=User.objects.get(username="alice"))
    page, found, mine = new_page(width), {}, f"/developers/applications/{trial.id}/"
    receiver.answer = lambda handler: 500
    Application.objects.filter(client_id=app.id).update(notify_uri=receiver.address)
    deliver()
    traffic.flush()

    def check(*paths):
        for path in paths:
            if path:
                page.goto(path)
            page.evaluate("[...document.querySelectorAll('details')].slice(0, 20).forEach(it => it.open = true)")
            violations = Axe().run(page).response["violations"]
            found[page.url] = [
                (each["id"], each["nodes"][0]["html"])
                for each in violations
                if each["impact"] in ("serious", "critical")
            ]
            found[page.url] += ["overflows"] * page.evaluate("document.documentElement.scrollWidth > innerWidth")

    check(
        "/",
        "/developers/",
        "/status/",
        "/directory/",
        "/nowhere",
        "/accounts/password/reset/",
        re.search(r"/r/\S+", mail.outbox[-1].body)[0],
        "/accounts/login/",
    )
    sign_in(page, "alice")
    check(
        "/",
        "/?view=day",
        "/download/",
        "/sharing/",
        "/activity/",
        f"/sharing/{holder.id}/change/",
        f"/sharing/{holder.id}/",
    )
    page.locator("a[href^='/receipts/']").click()
    check(
        "",
        app.link(redirect_uri=back, scope="FB=4_15_16_51_58"),
        "/developers/",
        "/developers/new/",
        "/developers/reference/",
        mine,
        mine + "edit/",
    )
    check(*(f"/developers/applications/{app.id}/{each}/" for each in ("activity", "deliveries")))
    assert {address: problems for address, problems in found.items() if problems} == {}
