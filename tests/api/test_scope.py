"""Scope is enforced, not just echoed."""

import time

import pytest
from django.core.management import CommandError

from oauth import scope
from tests.support import household
from tests.support.documents import DAY, HOUR, T0, usage
from tests.support.world import Browser, command, query_of, text_of

USE, GAS, WATER = (4, 1, 72), (4, 1, 169), (4, 1, 128)
DEMAND = {(12, 1, 38), (12, 1, 61), (12, 1, 63)}
MARKS = ("cost>", "UsageSummary", "billLastPeriod", "billToDate", "peakDemand", "ElectricPowerQualitySummary")


@pytest.fixture
def app(world):
    household.move_in(world)
    return world.app()


def test_function_blocks_choose_the_series_and_the_parts(app):
    for asked, series, marks in [
        ("4_5", {USE}, []),
        ("4", {USE, GAS, WATER}, []),
        ("4_6", DEMAND, []),
        ("4_7", {(4, 4, 72)}, []),
        ("4_8", {USE, (4, 19, 72)}, []),
        ("4_9", {(1, 1, 72)}, []),
        ("10", {GAS}, []),
        ("4_11_12", {WATER}, ["cost>"]),
        ("4_29", {(12, 1, 6)}, []),
        ("5_15", set(), ["UsageSummary"]),
        ("10_15", set(), []),
        ("16", set(), ["UsageSummary", "billLastPeriod"]),
        ("27_28", set(), ["UsageSummary", "billToDate", "peakDemand"]),
        ("17", set(), ["ElectricPowerQualitySummary"]),
        ("1_3_51", set(), []),
    ]:
        feed = app.on_paper("alice", f"FB={asked}").feed()
        found = {
            tuple(int(each.get(name)) for name in ("accumulationBehaviour", "flowDirection", "uom"))
            for each in feed.named("ReadingType")
        }
        assert (asked, found, [name for name in MARKS if f"<espi:{name}".encode() in feed.body]) == (
            asked,
            series,
            marks,
        )
        assert b"alice" not in feed.body


def test_each_kind_of_personal_data_needs_its_own_block(app):
    details = {
        54: b"Name of alice",
        55: b"alice@example.com",
        56: b"acct-alice",
        58: b"12 alice Street",
        59: b"Your utility",
        60: b"alice-gas",
    }
    for block, detail in details.items():
        holder = app.on_paper("alice", f"FB=4_51_{block}")
        body = holder.feed(holder.said["customerResourceURI"]).body
        assert [each for each in details.values() if each in body] == [detail]
    holder = app.on_paper("alice", "FB=4")
    assert "customerResourceURI" not in holder.said
    assert holder.get(f"Batch/RetailCustomer/{holder.id}").status_code == 403


def test_history_is_cut_exactly_at_its_edge(world):
    first = int(time.time()) // DAY * DAY - 3 * DAY
    world.customer("alice", usage(range(72), first))
    app, seconds = world.app(), int(time.time()) - (first + 30 * HOUR + 1800)
    assert app.on_paper("alice", f"FB=4_5;HistoryLength={seconds}").feed().values == list(range(31, 72))
    assert app.on_paper("alice", "FB=4_5;HistoryLength=0").feed().values == []


# The shapes in which real clients ask.
REAL = [
    "FB=1_3_4_5_13_15_16_28_31_37_39_51_53_54_55_56_57_58_59_60_61_64_65_68_69",
    "FB=1_3_4_5_6_7_8_9_12_15_16_17_27_28_36_37_40_51_54_55_56_57_58_59_60_61;SubscriptionFrequency=Daily",
    "FB=1_3_4_5_15_16_32_37_39;IntervalDuration=900_3600;BlockDuration=Monthly;SubscriptionFrequency=Daily;HistoryLength=94608000",
    "FB=4_16_51;AdditionalScope=historical-2y_ongoing-1y_meters-all_sou-default",
    "FB=4_16_51;HistoryLength=34128000",
    "FB=1_3_4_5_7_10_13_14_18_32_33_35_37_38_41_44;IntervalDuration=Monthly_3600_900_300;BlockDuration=Monthly_Daily;HistoryLength=63113904;",
    "FB=1_3_6_10_13_14_15_16_28_32_33_35_37_38_41_44;IntervalDuration=Monthly;BlockDuration=Monthly;HistoryLength=63113904;|FB=1_3_13_14_46_47;",
    "FB=1_3_13_14_46_47;",
    "MinAuthEndDate=4000000000;PreferredAuthEndDate=4100000000",
    "FB=1_3_8_13_14_18_19_31_32_35_37_38_39_40_4_5_10_15_16_46_47;AdditionalScope=Usage_Billing_Basic_Account_ProgramEnrollment;IntervalDuration=900_3600;BlockDuration=Daily;HistoryLength=63113904;AccountCollection=1;BR=50916;dataCustodianId=PGE",
    "FB=4_5_15_17;IntervalDuration=3600;BlockDuration=monthly;HistoryLength=34128000",
    f"{scope.EVERYTHING};Vendor={'x' * 200}",
    None,
]


def test_every_real_scope_works_and_comes_back_true(app):
    for asked in REAL:
        holder = app.consent("alice", scope=asked)
        granted = holder.said["scope"]
        assert len(granted) <= 256
        assert " " not in granted
        assert scope.parse(granted).term("BlockDuration") in ("", "Daily")
        assert scope.parse(granted).term("IntervalDuration") in ("", "3600")
        assert holder.feed().named("UsagePoint")
        assert app.client().feed(holder.said["authorizationURI"]).one("Authorization").get("scope") == granted
        assert [app.refresh(holder, scope=each).status_code for each in (granted, asked)] == [200, 200]


def test_scopes_are_compared_by_meaning():
    assert scope.parse("fb=5_4_4; historylength = 60;blockduration=DAILY;") == scope.parse(
        "FB=4_5;BlockDuration=Daily;HistoryLength=60"
    )


def test_implied_blocks_are_shown_in_words_and_may_be_withheld(app):
    browser = Browser("alice")
    page = browser.open(app.link(scope="FB=4_16_51"))
    for words in (
        "Solar Quotes",
        "Gas at 12 alice Street",
        "Meter readings",
        "total use for each bill",
        "Bill amounts",
        "Your name",
        "All your past data",
    ):
        assert words in text_of(page)
    assert "FB" not in text_of(page)
    assert query_of(browser.submit(page, allow="1"))["scope"] == "FB=1_3_4_5_10_11_15_16"
    assert query_of(browser.submit(page, allow="1", personal="name"))["scope"] == "FB=1_3_4_5_10_11_15_16_51_53_54"
    assert (
        query_of(browser.submit(page, allow="1", usage=["readings", "bills"], personal=[]))["scope"]
        == "FB=1_3_4_5_10_11"
    )


def test_withholding_the_only_series_does_not_open_the_others(app):
    holder = app.consent("alice", {"usage": "readings", "personal": "name"}, scope="FB=4_6_51")
    assert (holder.said["scope"], holder.feed().readings) == ("FB=1_3_51_53_54", [])
    browser = Browser("alice")
    refused = browser.submit(browser.open(app.link(scope="FB=4_6_51")), allow="1", usage="readings")
    assert "What you ticked cannot be shared on its own" in text_of(refused)


def test_one_time_only_shares_nothing_later(world, app):
    holder = app.consent("alice", {"end": "once"}, scope="FB=4_5")
    world.load(usage([777], int(time.time()) + 60, number="alice-electricity"))
    assert (len(holder.feed().readings), max(each.start for each in holder.feed().readings)) == (96, T0 + 95 * HOUR)


def test_an_application_may_not_ask_beyond_what_was_approved(app):
    command("review_application", app.id, "approve", "--scope", "FB=4_5;HistoryLength=100")
    assert query_of(Browser().open(app.link(scope="FB=4_5_16")))["error"] == "invalid_scope"
    assert app.on_paper("alice", "FB=4").said["scope"] == "FB=1_3_4_5;HistoryLength=100"


def test_an_application_in_review_reaches_only_the_sandbox_and_an_approved_one_never(world, app):
    trial = world.app("Trial", approve=False)
    world.customer("madeup", usage([5], number="meter-9009"), "--sandbox")
    assert Browser("alice").open(trial.link()).status_code == 403
    for application, customer in ((trial, "alice"), (app, "madeup")):
        with pytest.raises(CommandError, match="sandbox"):
            application.on_paper(customer)
    holder = trial.consent("madeup")
    assert holder.feed().values == [5]
    command("review_application", trial.id, "approve")
    assert (holder.get().status_code, trial.client().feed().entries) == (401, [])


def test_an_application_on_hold_or_revoked_reaches_nothing_from_the_next_request_on(app):
    holder, client = app.on_paper("alice"), app.client()

    def statuses():
        answers = (
            holder.get(),
            client.get(),
            app.registration.get(app.information),
            app.token(grant_type="client_credentials"),
        )
        return [each.status_code for each in answers]

    command("review_application", app.id, "hold")
    assert statuses() == [403, 403, 403, 401]
    command("review_application", app.id, "approve")
    assert statuses() == [200] * 4
    command("review_application", app.id, "revoke")
    assert statuses() == [401, 403, 403, 401]
