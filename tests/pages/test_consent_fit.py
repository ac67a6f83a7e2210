"""The consent page offers what applies to this customer's meters, and always has a way forward."""

import threading

import pytest
from django.db import transaction
from django.utils import timezone
from lxml import html

from espi import revisions, sql
from espi.models import CustomerAgreement
from oauth import consent
from oauth.models import Authorization
from tests.support import sessions
from tests.support.documents import GAS, WH, block, feed, point, series, usage
from tests.support.household import WATER
from tests.support.processes import wait_for
from tests.support.world import EVERYTHING, Browser, query_of, text_of

ELECTRIC_ONLY = {"export", "demand", "registers", "quality", "temperature"}


def offered(page, name):
    return html.fromstring(page.text).xpath(f"//input[@name='{name}']/@value")


@pytest.fixture
def app(world):
    """Alice has gas and water."""
    gas = (point("gas-1001", 1), series(block([1]), number="gas-1001", codes=GAS))
    water = (point("water-1002", 2), series(block([2]), number="water-1002", codes=WATER))
    world.customer("alice", feed(*gas, *water))
    return world.app()


def test_a_request_for_electricity_and_a_name_is_no_dead_end_for_gas_and_water(app):
    browser = Browser("alice")
    page = browser.open(app.link(scope="FB=4_5_15_51_54"))
    assert [offered(page, name) for name in ("meters", "usage", "personal")] == [[], [], ["name"]]
    assert "You have no meter of the kind that it asks about" in text_of(page)
    assert query_of(browser.submit(page, allow="1"))["scope"] == "FB=1_3"
    assert query_of(browser.submit(page, allow="1", personal="name"))["scope"] == "FB=1_3_51_53_54"


def test_meters_that_are_offered_only_for_their_address_go_only_with_it(app):
    page = Browser("alice").open(app.link(scope="FB=4_5_58"))
    assert (len(offered(page, "meters")), offered(page, "usage")) == (2, [])
    assert app.consent("alice", scope="FB=4_5_58").feed().entries == []
    holder = app.consent("alice", {"personal": "address"}, scope="FB=4_5_58")
    assert len(holder.feed(holder.said["customerResourceURI"]).named("ServiceLocation")) == 2


def test_a_meter_of_another_service_is_not_offered_or_shared(app):
    assert len(offered(Browser("alice").open(app.link(scope="FB=4_10_54")), "meters")) == 1
    app.consent("alice", scope="FB=4_10_58")
    assert Authorization.objects.get().agreements.count() == 1


def test_electric_choices_are_neither_shown_nor_granted_for_gas_and_water(world, app):
    page = Browser("alice").open(app.link(scope=EVERYTHING))
    assert offered(page, "usage") == ["readings", "costs", "summaries", "peaks", "bills"]
    holder = app.consent("alice", scope=EVERYTHING)
    assert holder.said["scope"] == "FB=1_3_4_5_10_11_12_15_16_27_28"

    register = series(block([900]), number="gas-1001", name="register", codes=GAS | {"accumulationBehaviour": 1})
    world.load(feed(point("gas-1001", 1), register), "--customer", "alice")
    assert holder.feed().values == [1, 2]
    page = Browser("alice").open(app.link(scope=EVERYTHING))
    assert ELECTRIC_ONLY & set(offered(page, "usage")) == {"registers"}


def test_the_change_page_offers_the_same_and_saving_it_untouched_changes_nothing(app):
    browser = Browser("alice")
    for scope in (EVERYTHING, "FB=4_5_58", "FB=4_5"):
        holder = app.on_paper("alice", scope)
        page = browser.open(f"/sharing/{holder.id}/change/")
        assert not ELECTRIC_ONLY & set(offered(page, "usage"))
        assert browser.submit(page).headers["Location"] == f"/sharing/{holder.id}/"
        changed = browser.submit(page, end="date", end_date="2098-01-01")
        assert changed.headers["Location"].startswith("/receipts/")


def test_what_cannot_stand_alone_is_not_blamed_on_the_meters(world):
    browser = Browser(world.customer("alice", usage([1])))
    refused = browser.submit(browser.open(world.app().link(scope="FB=4_7_10")), allow="1", usage="readings")
    assert "What you ticked cannot be shared on its own" in text_of(refused)


def test_a_name_can_be_shared_without_a_meter_but_readings_cannot(world):
    app = world.app()
    browser = Browser(world.customer("alice", usage([1])))
    page = browser.open(app.link(scope="FB=4_5_54"))
    assert "Choose at least one meter" in text_of(browser.submit(page, allow="1", meters=[], personal="name"))
    assert browser.submit(page, allow="1", meters=[], usage=[], personal="name").status_code == 302


def test_a_request_that_can_match_nothing_says_why_to_both_sides(world, app):
    world.customer(
        "nina", feed(point("net-1003"), series(block([5]), number="net-1003", codes=WH | {"flowDirection": 4}))
    )
    developer = Browser(world.customer("developer"))
    developer.submit(developer.open("/developers/claim/"), token=app.registration.token)

    def activity_after(customer, scope):
        Authorization.objects.all().delete()
        app.consent(customer, scope=scope)
        return text_of(developer.open(f"/developers/applications/{app.id}/activity/"))

    warning = "so it would get no readings"
    said = text_of(Browser("nina").open(app.link(scope="FB=4_5")))
    assert (warning in said, "only net use" in said) == (True, True)
    assert warning not in text_of(Browser("nina").open(app.link(scope="FB=4_5_7")))
    assert "FB=7" in activity_after("nina", "FB=4_5")
    assert "FB=7" not in activity_after("nina", "FB=4_5_7")
    assert "no readings in the granted period" in activity_after("nina", "FB=4_7;HistoryLength=13")
    assert "covers no meter" in activity_after("alice", "FB=4_5")


def while_allowing(page, browser, first, then, **choices):
    """Does `first` in a transaction, presses Allow, and does `then` once that waits for a lock."""
    answers = []
    pressing = threading.Thread(target=lambda: answers.append(browser.submit(page, allow="1", **choices)))
    with transaction.atomic():
        first()
        pressing.start()
        wait_for(sessions.waiting_for_us)
        # It fails at once if the waiting consent holds the clock.
        sql.rows("SELECT FROM espi_clock FOR UPDATE NOWAIT")
        then()
    pressing.join()
    return answers[0]


def test_replacing_a_consent_that_is_being_revoked_is_no_deadlock(app):
    app.consent("alice", scope="FB=4_10")
    browser = Browser("alice")
    earlier = Authorization.objects.all()
    answer = while_allowing(
        browser.open(app.link(scope="FB=4_10")),
        browser,
        first=lambda: list(earlier.select_for_update(no_key=True)),
        then=lambda: consent.revoke_all(earlier, by=consent.By.THIRD_PARTY, at=timezone.now()),
        replace="on",
    )
    assert "code" in query_of(answer)
    assert Authorization.objects.filter(ended_at=None).count() == 1


def test_allowing_while_the_utility_deletes_the_meter_is_no_deadlock(app):
    browser = Browser("alice")
    answer = while_allowing(
        browser.open(app.link(scope="FB=4_10")),
        browser,
        first=CustomerAgreement.objects.all().delete,
        then=revisions.tick,
    )
    assert "The choices have changed" in text_of(answer)
    assert not Authorization.objects.exists()
