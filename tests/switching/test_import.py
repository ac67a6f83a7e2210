"""What a table of consents comes to, and what is refused."""

import contextlib
import io
import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest
import time_machine
from django.core.management import call_command
from django.db import connection
from django.urls import reverse
from django.utils import timezone, translation

from custodian.monitoring import traffic
from oauth import consent, wording
from oauth.models import Application, Authorization
from tests.delivery.conftest import deliver
from tests.support.mutations import mutants
from tests.support.world import Browser, command, text_of, warnings_of
from tests.switching.conftest import BOB, HEAT, SOLAR, app_of, days_of, holder, refresh, sha256, table

GAS = {"meter": "G1"}


def dump():
    """All that the database holds."""
    with connection.cursor() as cursor:
        tables = connection.introspection.table_names()
        cursor.execute(" UNION ALL ".join(f"SELECT t::text FROM {name} t" for name in tables) + " ORDER BY 1")
        return "\n".join(row for (row,) in cursor.fetchall())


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


def test_a_scope_gains_no_personal_detail_that_it_did_not_name(switch):
    assert "no personal detail" in warnings_of(switch.load(table({"scope": "FB=4_5_51"})))
    assert holder().get("Batch/RetailCustomer/7").status_code == 403


def test_details_that_a_scope_names_outweigh_a_block_for_all_of_them(switch):
    switch.load(table({"scope": "FB=4_5_47_54"}))
    assert holder().said["scope"] == "FB=1_3_4_5_51_53_54"
    asked = {"grant_type": "refresh_token", "refresh_token": "refresh-one", "scope": "FB=4_5_47_54"}
    assert app_of().token(**asked).status_code == 200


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


def test_a_repeat_changes_nothing_and_revives_nothing(switch, world):
    world.roster("A3,M3,electricity,UTC,,")
    soon = (timezone.now() + timedelta(days=1)).isoformat()
    content = table(
        {"scope": "FB=1_3_4_5_15_16"},
        BOB,
        {"subscription_id": "", "refresh_token": "no-id"},
        {"subscription_id": "9", "refresh_token": "erased", "account": "A3", "meter": "M3"},
        {"subscription_id": "10", "refresh_token": "lapses", "expires": soon},
        HEAT,
        HEAT | {"client_id": "gone"},
    )
    switch.load(content)
    own = app_of().client()
    narrower = own.get("Authorization/7").text.replace("_15_16", "")
    assert own.request("PUT", "Authorization/7", narrower).status_code == 200
    for name in ("8", holder("no-id").id):
        assert own.request("DELETE", f"Authorization/{name}").status_code == 200
    command("erase_customer", "A3", "--yes")
    command("review_application", "heat.co", "hold")
    command("review_application", "gone", "revoke")
    with time_machine.travel(timezone.now() + timedelta(days=2)):
        deliver()
        traffic.flush()
        before = dump()
        said = switch.load(content)
        assert dump() == before
    assert (said["consents"], said["warnings"]) == ({"added": 0, "unchanged": 7, "ended": 0}, [])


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


def test_a_scope_of_export_alone_gains_no_use(switch):
    assert "FB 8 without FB 5" in warnings_of(switch.load(table({"scope": "FB=4_8"})))
    assert holder().said["scope"] == "FB=1_3_4_8"
    assert days_of(holder()) == []
    assert app_of().token(grant_type="refresh_token", refresh_token="refresh-one", scope="FB=4_8").status_code == 200


@pytest.mark.parametrize(
    ("first_id", "second_id", "granted", "zone"),
    [
        ("", "", "2024-03-01", "Asia/Tokyo"),
        ("", "", "2024-01-03", "UTC"),
        ("", "7", "2024-03-01", "UTC"),
        ("7", "", "2024-03-01", "UTC"),
        ("007", "7", "2024-03-01", "UTC"),
    ],
)
def test_a_repeat_that_names_a_consent_otherwise_does_not_revive_it(switch, first_id, second_id, granted, zone):
    first = {"granted": "2024-03-01", "subscription_id": first_id}
    switch.load(table(first), "--timezone", "UTC")
    assert app_of().client().request("DELETE", f"Authorization/{holder().id}").status_code == 200
    second = {"granted": granted, "subscription_id": second_id}
    assert "seems to be here already" in switch.refusal(table(second), "--timezone", zone)
    assert refresh().status_code == 400
    another = first | GAS | {"scope": "FB=4_10", "subscription_id": "9", "refresh_token": "gas"}
    assert switch.load(table(first, another), "--timezone", "UTC")["consents"]["added"] == 1


def test_a_later_file_adds_its_new_consents_and_warns_of_changed_ones(switch):
    switch.load(table())
    said = switch.load(table({"expires": "2024-04-01"}, BOB))
    assert said["consents"] == {"added": 1, "unchanged": 1, "ended": 0}
    assert "was not changed" in warnings_of(said)
    assert "for another account" in switch.refusal(table(BOB | {"subscription_id": "7"}))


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


def test_two_imports_at_once_store_it_once(switch, world):
    file = world.file(table({}, BOB, HEAT))

    def load(_):
        out = io.StringIO()
        with contextlib.closing(connection):
            call_command("import_consents", str(file), "--json", stdout=out)
        return json.loads(out.getvalue())["consents"]["added"]

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(load, range(2))) == [0, 3]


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


def test_each_receipt_has_its_own_terms_in_its_customers_language(switch, world):
    world.roster("A2,fr", header="account,language")
    dated = {"scope": "FB=4_5;HistoryLength=86400", "expires": "2090-01-01"}
    later = {"subscription_id": "9", "refresh_token": "", "granted": "2024-04-01", "expires": "2091-01-01"}
    switch.load(table(dated, dated | BOB, dated | later, HEAT, HEAT | later | {"data_until": "2025-01-01"}))
    for each in Authorization.objects.all():
        with translation.override(each.customer.language):
            assert each.events.get().terms == wording.terms(each, consent.terms_of(each).agreements)
    assert Authorization.objects.get(former_id="8").events.get().language == "fr"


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
