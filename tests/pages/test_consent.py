"""The consent page: what a customer is asked is what is shared, whatever they do with the form."""

from datetime import timedelta

from django.core import mail
from django.utils import timezone

from tests.delivery.conftest import deliver
from tests.support import household
from tests.support.documents import DAY, T0, bill, feed, point, usage
from tests.support.world import Browser, text_of


def test_a_last_day_is_never_ignored(world):
    browser, day = Browser(world.customer("alice", usage([1]))), timezone.localdate() + timedelta(9)
    answer = browser.submit(browser.open(world.app().link()), allow="1", end_date=day.isoformat())
    assert (answer.status_code, "You gave a last day" in text_of(answer)) == (200, True)
    assert "not sharing your data with anyone" in text_of(browser.open("/sharing/"))


def test_beside_usage_a_personal_detail_goes_only_if_it_is_ticked(world):
    app, customer = world.app(), household.move_in(world, days=1)
    assert app.consent(customer, scope="FB=4_5_54_58").said["scope"] == "FB=1_3_4_5"
    assert app.consent(customer, {"personal": "name"}, scope="FB=4_5_54_58").said["scope"] == "FB=1_3_4_5_51_53_54"
    assert app.consent(customer, scope="FB=54").said["scope"] == "FB=1_3_51_53_54"


def test_the_peak_demand_on_a_bill_is_asked_for_by_name(world):
    world.customer("alice", feed(point(), bill(peakDemand={"timeStamp": T0 + DAY, "uom": 38, "value": 9})))
    app, asked = world.app(), "FB=5_15_27"
    assert "peak demand" in text_of(Browser("alice").open(app.link(scope=asked)))
    holders = (app.consent("alice", choices, scope=asked) for choices in ({}, {"usage": "summaries"}))
    assert [each.feed().one("UsageSummary").get("peakDemand/value") for each in holders] == ["9", None]


def test_a_second_consent_is_pointed_out_and_may_replace_the_first(world):
    app, browser = world.app(), Browser(world.customer("alice", usage([1])))
    assert "You have shared with" not in text_of(browser.open(app.link()))
    first, second = app.consent("alice"), app.consent("alice")
    others = (app.on_paper(world.customer("bob")), world.app("Rival").on_paper("alice"))
    assert "You have shared with Solar Quotes since" in text_of(browser.open(app.link()))

    stopped = browser.submit(browser.open(f"/sharing/{first.id}/"), form="/stop/")
    assert "still gets data" in text_of(browser.open(stopped.headers["Location"]))
    deliver()
    assert ["still gets data" in each.body for each in mail.outbox if "stopped" in each.subject] == [True]

    third = app.consent("alice", {"replace": "on"})
    assert [each.get().status_code for each in (second, third, *others)] == [401, 200, 200, 200]
    stopped = browser.submit(browser.open(f"/sharing/{third.id}/"), form="/stop/")
    assert "gets nothing more" in text_of(browser.open(stopped.headers["Location"]))


def test_a_stale_page_says_so_in_words(world):
    holder, browser = world.app().on_paper(household.move_in(world, days=1)), Browser("alice")
    stale = browser.open(f"/sharing/{holder.id}/change/")
    assert browser.submit(stale, personal="name").status_code == 302
    assert "The choices have changed" in text_of(browser.submit(stale))


def test_the_log_says_which_kinds_of_data_went(world):
    holder, browser = world.app().on_paper(household.move_in(world, days=2), "FB=4_5_15_16"), Browser("alice")
    holder.feed("UsageSummary")
    assert "Solar Quotes Use for each bill, bill amounts Electricity" in text_of(browser.open("/activity/"))
    holder.feed()
    assert "Readings, use for each bill, bill amounts" in text_of(browser.open("/activity/"))


def test_sharing_and_its_log_show_for_every_account_of_a_login(world):
    world.customer("alice")
    rows = ("alice,alice@example.com,M1", "A2,alice@example.com,M2", "B,bob@example.com,M3")
    world.roster(*rows, header="account,email,meter")
    world.app().on_paper("A2").feed()
    world.app("Rival").on_paper("B").feed()
    for path in ("/sharing/", "/activity/"):
        said = text_of(Browser("alice").open(path))
        assert ("Solar Quotes" in said, "meter M2" in said, "Rival" in said) == (True, True, False)
