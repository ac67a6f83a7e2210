"""What a table of consents comes to, and what is refused."""

import io
import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import openpyxl
import pytest
import time_machine
from django.urls import reverse
from django.utils import translation

from oauth import consent, wording
from oauth.models import Application, Authorization
from oauth.switching import planning
from tests.delivery.conftest import deliver
from tests.languages import conftest as languages
from tests.support import sessions
from tests.support.mutations import mutants
from tests.support.receiver import wait_for
from tests.support.world import Browser, text_of, warnings_of
from tests.switching.conftest import BOB, GAS, HEAT, SOLAR, days_of, dump, holder, refresh, sha256, table


def test_a_consent_keeps_its_date_scope_end_and_meters(switch):
    scope = "FB=1_3_4_5_10;HistoryLength=2592000"
    switch.load(table({"scope": scope, "expires": "2090-05-01"}))
    stored = Authorization.objects.get()
    assert (stored.granted_at, stored.ends_at.date().isoformat()) == (
        datetime(2024, 3, 1, 10, tzinfo=UTC),
        "2090-05-01",
    )
    alice = holder()
    assert alice.said["scope"] == scope
    assert days_of(alice) == ["2024-02-20", "2024-06-01"]
    assert len(alice.feed("Subscription/7/UsagePoint").entries) == 1
    with time_machine.travel(stored.ends_at):
        assert refresh().status_code == 400


def test_one_that_has_ended_is_left_out_whoever_it_was_for(switch):
    ended = [{"expires": "2024-04-01", "account": "closed"}, BOB | {"scope": "FB=4_5;PreferredAuthEndDate=1720000000"}]
    assert switch.load(table(*ended))["consents"] == {"added": 0, "unchanged": 0, "ended": 2}
    assert refresh().json()["error"] == "invalid_grant"


def test_it_reaches_neither_the_next_tenant_nor_a_later_return(switch, world):
    world.roster(
        "A3,M3,electricity,UTC,2023-01-01,2024-05-01",
        "A4,M3,electricity,UTC,2024-05-01,2024-08-01",
        "A3,M3,electricity,UTC,2024-08-01,",
    )
    switch.read("M3", "2022-06-01", "2024-04-01", "2024-06-01", "2024-09-01")
    assert "moved out" in warnings_of(switch.load(table({"account": "A3", "meter": "M3"})))
    assert days_of(holder()) == ["2024-04-01"]


def test_a_tenancy_that_began_after_the_grant_is_pointed_out(switch, world):
    world.roster("A3,M3,electricity,UTC,2025-08-01,")
    later = {"account": "A3", "meter": "M3"}
    assert "only after granted" in warnings_of(switch.load(table(later), "--dry-run"))
    world.roster("A3,M3,electricity,UTC,2024-01-01,2024-07-01", "A3,M3,electricity,UTC,2025-08-01,")
    switch.read("M3", "2024-06-01", "2025-09-01")
    assert "only after granted" not in warnings_of(switch.load(table(later)))
    assert days_of(holder()) == ["2024-06-01"]


def test_a_switch_of_language_meanwhile_waits_for_the_import(switch, world, monkeypatch):
    world.customer("carol", None, "--email", "carol@example.com")
    accounts = ("B1,N1,electricity,carol@example.com", "B2,N2,electricity,carol@example.com")
    world.roster(*accounts, header="account,meter,commodity,email")
    carol = Browser("carol")
    page = carol.open("/")
    pressed = []
    plan = planning.Planner.plan

    def plan_while_she_presses(*arguments):
        if not pressed:
            pressed.append(pool.submit(languages.switch, carol, page, "fr"))
            wait_for(sessions.waiting_for_us)
        return plan(*arguments)

    monkeypatch.setattr(planning, "_AT_ONCE", 1)
    monkeypatch.setattr(planning.Planner, "plan", plan_while_she_presses)
    with ThreadPoolExecutor(1) as pool:
        said = switch.load(table({"account": "B2", "meter": "N2"}, BOB | {"account": "B1", "meter": "N1"}))
    assert said["consents"]["added"] == 2
    assert languages.language_of(pressed[0].result()) == "fr"


def test_an_exchanged_meter_names_its_place(switch, world):
    world.roster("A1,M1b,M1,2024-07-01", header="account,meter,replaces,installed")
    switch.read("M1b", "2024-08-01")
    switch.load(table({}, {"meter": "M1b"}))
    assert days_of(holder())[-2:] == ["2024-06-01", "2024-08-01"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (BOB | {"meter": "M1"}, "does not give the meter M1 to the account A2"),
        (BOB | {"meter": ""}, "meter is blank"),
        (BOB | {"scope": ""}, "names no function block"),
        (BOB | {"scope": "FB=1_3_13"}, "opens no data"),
        (BOB | {"granted": "2190-01-01"}, "granted is in the future"),
        (BOB | {"expires": "soon"}, "expires is not a date"),
        (BOB | {"granted": "03/04/2024"}, "--date-order"),
        (BOB | {"refresh_token": "refresh-one"}, "the same refresh_token"),
        (BOB | {"subscription_id": "1.23E+11"}, "rounded subscription_id"),
        (BOB | {"subscription_id": "a/b"}, "the id alone"),
        (BOB | {"client_secret": "other-secret"}, "another client_secret"),
        (BOB | {"client_secret_sha256": "abc"}, "64 hexadecimal"),
        (BOB | {"client_secret_sha256": sha256("other")}, "not the SHA-256"),
        (BOB | {"status": "revoked"}, "may say that a consent has ended"),
        (BOB | {"account": "hunter2", "meter": "refresh-one", "scope": "refresh-two"}, "hidden"),
        (BOB | {"granted": "other-secret"}, "granted is not a date"),
        (HEAT | {"redirect_uri": "hunter2"}, "redirect_uri must be https"),
        (GAS | {"scope": "FB=4_10"}, "differs in scope from line 2"),
        (GAS | {"expires": "2090-01-01"}, "differs in expires"),
        (BOB | {"subscription_id": "7"}, "differs in account and refresh_token"),
    ],
)
def test_one_bad_row_stores_nothing_and_shows_no_secret(switch, row, cause):
    said = switch.refusal(table({}, row))
    assert cause in said
    assert not re.search("hunter2|refresh-one|refresh-two|other-secret|sesame", said)
    assert not Application.objects.exists()


def test_a_table_without_its_header_or_its_ends_is_refused(switch):
    header, row = table().splitlines()
    assert "hunter2" not in switch.refusal(row)
    assert "lacks expires" in switch.refusal(table().replace("expires", "until"))
    assert "has 8 cells" in switch.refusal(f"{header}\n{row.rsplit(',', 3)[0]}")


def test_a_dry_run_lists_all_that_is_lacking_and_stores_nothing(switch):
    before = dump()
    assert switch.load(table(), "--dry-run", "--tell-customers")["customers_told"] == 1
    rows = [{"account": "A9", "meter": "M8"}, BOB | {"meter": "M9", "scope": "FB=999"}]
    printed, cause = switch.run(table(*rows), "--dry-run", "--json")
    said = json.loads(printed)
    assert "Nothing was stored" in cause
    assert (said["unknown_accounts"], said["unknown_meters"]) == (["A9"], ["M8", "M9"])
    assert said["unservable_scopes"] == ["FB=999"]
    assert dump() == before


def test_the_database_holds_no_secret_and_no_plain_hash_of_one(switch):
    switch.load(table())
    assert refresh().status_code == 200
    assert not re.search(f"hunter2|refresh-one|{sha256('hunter2')}", dump())


def test_the_regulators_report_counts_imported_applications_as_live(switch, world):
    switch.load(table({}, HEAT))
    report = Browser(world.staff("rae", "reviewer")).open("/admin/report/", format="csv").text
    assert "Third parties live at the end,2" in report
    assert "Third parties onboarding at the end,0" in report


def test_a_dry_run_says_so_if_local_dates_are_read_as_utc_for_want_of_a_zone(switch):
    local = table({"granted": "2024-03-01"})
    assert "give --timezone" in warnings_of(switch.load(local, "--dry-run"))
    assert not switch.load(local, "--timezone", "America/Toronto")["warnings"]
    assert Authorization.objects.get().granted_at == datetime(2024, 3, 1, 5, tzinfo=UTC)


def test_no_application_is_taken_over_or_given_anothers_consents(switch, world):
    native = world.app("Solar Quotes")
    switch.load(table())
    for other in (
        {"client_id": native.id},
        {"client_id": native.id, "client_secret": ""},
        {"client_secret": "another"},
        {"client_secret": "", "client_name": "Another Company"},
    ):
        assert "already an application here" in switch.refusal(table(BOB | other))
    assert Authorization.objects.count() == 1
    assert native.client().token


def test_a_workbook_and_other_spellings_are_read(switch):
    book = openpyxl.Workbook()
    book.active.append(["Consents at the cut-over"])
    book.active.append([name.replace("_", " ").title() for name in SOLAR])
    changes = {"subscription_id": 7, "granted": datetime.fromisoformat("2024-03-01 05:00"), "expires": "9999-12-31"}
    book.active.append(list((SOLAR | changes | {"client_secret": "'two  words'"}).values()))
    book.save(saved := io.BytesIO())
    switch.load(saved.getvalue(), "--timezone", "America/Toronto")
    stored = Authorization.objects.get()
    assert (stored.granted_at, stored.ends_at) == (datetime(2024, 3, 1, 10, tzinfo=UTC), None)
    assert refresh(client_secret="'two  words'").status_code == 200


def test_each_customer_gets_one_mail_however_often_it_is_run(switch, mailoutbox):
    content = table({}, GAS, HEAT, BOB)
    switch.load(content)
    assert [switch.load(content, "--tell-customers")["customers_told"] for _ in range(2)] == [2, 0]
    deliver()
    switch.load(content, "--tell-customers")
    deliver()
    alices, bobs = sorted(mailoutbox, key=lambda mail: mail.to)
    assert (alices.to, bobs.to) == (["alice@example.com"], ["bob@example.com"])
    assert "Solar Quotes, since March 1, 2024" in alices.body
    assert "Heat Pumps" in alices.body
    assert "Heat Pumps" not in bobs.body
    browser = Browser()
    browser.submit(browser.open(re.search(r"signing in:\n(\S+)", bobs.body)[1]))
    assert (refresh("refresh-two").status_code, refresh().status_code) == (400, 200)


def test_no_consent_is_in_two_mails_when_the_worker_is_late(switch, mailoutbox):
    third = {"subscription_id": "9", "refresh_token": "nine"}
    switch.load(table({}, HEAT, third))
    switch.load(table({}, third), "--tell-customers")
    switch.load(table(HEAT), "--tell-customers")
    deliver()
    assert sorted((each.body.count("Heat Pumps"), each.body.count("Solar Quotes")) for each in mailoutbox) == [
        (0, 2),
        (1, 0),
    ]


def test_an_account_with_very_many_consents_is_owed_its_mail(switch):
    many = [{"subscription_id": number, "refresh_token": ""} for number in range(1, 2000)]
    assert switch.load(table(*many), "--tell-customers")["customers_told"] == 1


def test_each_receipt_has_its_own_terms_in_its_customers_language(switch, world):
    world.roster("A2,fr", header="account,language")
    dated = {"scope": "FB=4_5;HistoryLength=86400", "expires": "2090-01-01"}
    later = {"subscription_id": "9", "refresh_token": "", "granted": "2024-04-01", "expires": "2091-01-01"}
    switch.load(table(dated, dated | BOB, dated | later, HEAT, HEAT | later | {"data_until": "2025-01-01"}))
    for each in Authorization.objects.all():
        with translation.override(each.customer.language):
            assert each.events.get().terms == wording.terms(each, consent.terms_of(each).agreements)
    french = Authorization.objects.get(former_id="8").events.get()
    assert (french.language, french.terms["history"]) == ("fr", "À partir du 29 février 2024")
    switch.load(table(BOB | {"subscription_id": "10", "refresh_token": "", "granted": "2024-05-02", **dated}))
    assert Authorization.objects.get(former_id="10").events.get().terms["history"] == "À partir du 1er mai 2024"


def test_a_damaged_table_is_stored_or_refused_and_shows_no_secret(switch):
    outcomes = [switch.run(each, "--dry-run") for each in mutants(table({}, GAS, BOB), seed="consents", count=50)]
    assert any(cause for _, cause in outcomes)
    assert not [each for each in outcomes if re.search("hunter2|refresh-(one|two)", str(each))]


def test_the_history_says_that_it_was_carried_over_and_from_which_file(switch, world):
    world.customer("alice", None, "--account", "A1")
    switch.load(table())
    stored = Authorization.objects.get()
    browser = Browser("alice")
    for path in (
        reverse("authorization", args=[stored.public_id]),
        reverse("receipt", args=[stored.events.get().confirmation_number]),
    ):
        said = text_of(browser.open(path))
        assert "Sharing carried over" in said
        assert "From the file old.csv" in said
