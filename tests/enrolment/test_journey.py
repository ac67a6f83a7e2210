"""From the aggregator's link to the customer's result, in a real browser."""

import time_machine
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.enrolment.conftest import Aggregator, point_ids
from tests.measurement.conftest import Utility, at, july, rows, work
from tests.pages.test_journeys import allow, sign_in


def is_accessible(page):
    return not Axe().run(page).response["violations"]


def test_from_the_aggregators_link_to_the_customers_result(world, new_page, receiver):
    back = f"{receiver.address}/callback"
    with time_machine.travel(at(july(16), 9)) as clock:
        utility = Utility(world)
        utility.customer(since=None, last=july(15))
        flex = Aggregator(world, utility.program, "Flex", "--redirect-uri", back)

        page = new_page()
        page.goto(flex.app.link(scope=flex.scope, redirect_uri=back))
        sign_in(page, "alice")
        expect(page.get_by_label("Join Peak savers through Flex")).to_be_checked()
        assert is_accessible(page)
        [point_id] = point_ids(allow(page, flex.app, back))
        assert flex.resources() == {point_id: ["peak"]}

        event_id = utility.call(eventName="Heat wave")
        assert flex.ven.ids("events", targets="peak") == [event_id]
        page.goto("/")
        page.get_by_role("link", name="Programs").click()
        expect(page.locator("#coming")).to_contain_text("Peak savers: Heat wave")
        assert is_accessible(page)

        clock.move_to(at(july(17), 6))
        utility.load(rows("alice-1", days=1))
        work()

        phone = new_page(width=375)
        phone.goto("/programs/")
        sign_in(phone, "alice")
        expect(phone.locator("#coming")).to_contain_text("None is planned")
        phone.locator("#past-events").get_by_role("link").click()
        expect(phone.get_by_role("main")).to_contain_text("You used 1.2 kWh during this event, which is 0.8 kWh less")
        expect(phone.locator("svg.chart rect.baseline")).to_have_count(2)
        assert is_accessible(phone)
        ven = flex.ven.at("3.1.0")
        [report] = ven.read("reports", eventID=event_id)
        assert [each["resourceName"] for each in report["resources"]] == [point_id]

        phone.goto("/sharing/")
        phone.get_by_role("button", name="Stop sharing").click()
        expect(phone.get_by_role("heading", level=1)).to_have_text("Sharing stopped")
        assert ven.read("resources") == ven.read("reports") == []
