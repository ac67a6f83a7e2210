"""A program manager's and a developer's way through the pages, in a real browser."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.delivery.conftest import deliver
from tests.openadr.conftest import Party, usage_report
from tests.openadr.test_developers import Developer, shell
from tests.openadr.test_price_table import table
from tests.openadr.test_staff_site import subscribe
from tests.pages.test_journeys import sign_in


def check(page):
    """It has no serious accessibility violation, and does not overflow."""
    page.evaluate("[...document.querySelectorAll('main details')].slice(0, 3).forEach(it => it.open = true)")
    # To preload the admin's style sheets, axe would inline them, which the content policy forbids.
    violations = Axe().run(page, options={"preload": False, "resultTypes": ["violations"]}).response["violations"]
    serious = [
        (each["id"], each["nodes"][0]["html"]) for each in violations if each["impact"] in ("serious", "critical")
    ]
    assert serious == [], page.url
    assert not page.evaluate("document.documentElement.scrollWidth > innerWidth"), page.url


def follow(page, name):
    with page.expect_navigation():
        page.get_by_role("main").get_by_role("link", name=name).last.click()


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name).click()


@pytest.mark.parametrize("width", [375, 1280])
def test_a_manager_lets_a_device_in_publishes_prices_calls_an_event_and_cancels_it(world, new_page, receiver, width):
    page = new_page(width)
    page.goto("/admin/")
    sign_in(page, world.staff("morgan", "program-manager"))
    follow(page, "Clients")
    follow(page, "Add client")
    check(page)
    page.get_by_label("Name").fill("Hall thermostat")
    page.get_by_label("Trust its webhook addresses").check()
    press(page, "Create a client")
    check(page)
    ven = Party(page.locator("#client_id").inner_text(), page.locator("#client_secret").inner_text())
    subscribe(ven, receiver)
    follow(page, "Continue")
    follow(page, "Grant targets")
    page.get_by_label("Targets").fill("north-feeder")
    press(page, "Grant targets")
    check(page)

    page.goto("/admin/")
    follow(page, "Call an event or upload prices")
    follow(page, "Add program")
    check(page)
    page.get_by_label("Name", exact=True).fill("Hourly tariff")
    page.get_by_label("Currency").fill("USD")
    page.get_by_label("Public").check()
    press(page, "Create a program")
    address = page.locator("#address").inner_text()
    follow(page, "Upload prices")
    page.get_by_label("File", exact=True).set_input_files(world.file(table(hours=range(23)), "prices.csv"))
    press(page, "Upload prices")
    expect(page.get_by_role("alert")).to_contain_text("line 24: there is no price from")
    check(page)
    page.get_by_label("File", exact=True).set_input_files(world.file(table().replace("0.125", "-0.04"), "prices.csv"))
    press(page, "Upload prices")
    expect(page.locator(".chart rect")).to_have_count(24)
    check(page)
    assert '"values":[-0.04]' in shell(f"curl -s '{address}'")

    follow(page, "Hourly tariff")
    follow(page, "Call an event")
    check(page)
    page.get_by_label("Name").fill("Heat wave")
    page.get_by_label("Value").fill("2")
    page.get_by_label("Targets").fill("north-feeder")
    press(page, "Call an event")
    [event] = ven.read("events", targets="north-feeder")
    ven.create("reports", **usage_report(event["id"]))
    deliver()
    page.reload()
    check(page)
    expect(page.locator("#told tbody")).to_contain_text(re.compile("Hall thermostat.*Delivered", re.S))
    expect(page.locator("#reports tbody")).to_contain_text("Hall thermostat")
    follow(page, "Cancel the event")
    press(page, "Cancel the event")
    assert ven.read("events", targets="north-feeder", active="true") == []
    follow(page, "Hourly tariff")
    check(page)
    follow(page, "All its events")
    check(page)
    expect(page.locator("#result_list")).to_contain_text("Cancelled")


@pytest.mark.parametrize("width", [375, 1280])
def test_a_developer_gets_a_sandbox_ven_and_sees_a_webhook_arrive(world, bl, new_page, receiver, width):
    page = new_page(width)
    page.goto(Developer(world, "dana").home)
    sign_in(page, "dana")
    follow(page, "OpenADR")
    press(page, "Get a sandbox VEN")
    check(page)
    assert "Evening peak" in shell(page.locator("#curl").inner_text())
    ven = Party(page.locator("#client_id").inner_text(), page.locator("#client_secret").inner_text())
    receiver.echoes = True
    callback = {"objects": ["REPORT"], "operations": ["CREATE"], "callbackUrl": receiver.address}
    ven.create("subscriptions", clientName="Dana's", objectOperations=[callback])
    ven.create("reports", **usage_report(ven.ids("events")[0]))
    deliver()
    follow(page, "Deliveries")
    check(page)
    expect(page.locator("tbody")).to_contain_text("Delivered")
    follow(page, "OpenADR")
    follow(page, "Every route")
    check(page)
    expect(page.get_by_role("heading", level=1)).to_have_text("OpenADR reference")
