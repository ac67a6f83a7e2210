"""The way out: the same table, with hashes."""

import csv
import io
import stat
from dataclasses import replace

from django.utils import timezone

from oauth import consent
from oauth.models import Authorization
from oauth.scope import Block
from tests.support import store
from tests.support.world import command, facts
from tests.switching.conftest import BOB, HEAT, app_of, days_of, holder, sha256, table


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_round_trip_keeps_credentials_ids_and_terms(switch, world):
    terms = {"scope": "FB=1_3_4_5_10;HistoryLength=2592000", "expires": "2090-01-01T00:00:00Z"}
    switch.load(table(terms, terms | {"meter": "G1"}, HEAT | BOB))
    native = world.app("=Native, Inc")
    paper = native.on_paper("A1", "FB=4_5_54")
    exported = command("export_consents")
    for secret in ("hunter2", "refresh-one", native.secret, paper.said["refresh_token"]):
        assert secret not in exported
        assert sha256(secret) in exported
    assert rows_of(exported)[-1]["client_name"] == "'=Native, Inc"
    said = switch.load(exported)
    assert (said["consents"], said["warnings"]) == ({"added": 0, "unchanged": 3, "ended": 0}, [])

    store.clear()
    switch.fill()
    assert switch.load(exported)["consents"]["added"] == 3
    assert command("export_consents") == exported
    assert days_of(holder()) == ["2024-02-20", "2024-06-01"]
    assert days_of(holder("refresh-two", HEAT)) == ["2024-06-01"]
    again = native.refresh(paper).json()
    assert again | {"access_token": ""} == paper.said | {"access_token": ""}


def test_limits_that_no_scope_states_survive_the_round_trip(switch, world):
    tenancies = ("A3,M3,electricity,UTC,2020-01-01,2021-01-01", "A3,M3,electricity,UTC,2023-01-01,")
    world.roster(*tenancies)
    switch.load(table({}, BOB | {"account": "A3", "meter": "M3", "tenancy": "2020-06-01"}))
    alices = Authorization.objects.get(former_id="7")
    narrower = replace(consent.terms_of(alices), data_start=1_709_337_600, data_end=1_719_792_000)
    consent.amend(authorization=alices, terms=narrower, by=consent.By.CUSTOMER, at=timezone.now())
    exported = command("export_consents")

    store.clear()
    switch.fill()
    world.roster(*tenancies)
    switch.read("M1", "2024-03-01", "2024-07-02")
    switch.read("M3", "2020-06-01", "2024-06-01")
    switch.load(exported)
    assert days_of(holder()) == ["2024-06-01"]
    assert days_of(holder("refresh-two")) == ["2020-06-01"]


def test_details_that_were_withheld_from_a_block_for_all_of_them_stay_withheld(switch, world):
    switch.load(table({"scope": "FB=4_5_47"}))
    alices = Authorization.objects.get()
    assert "alice@example.com" in holder().get("Batch/RetailCustomer/7").text
    narrower = replace(consent.terms_of(alices), scope=alices.granted.without([Block.CONTACT]))
    consent.amend(authorization=alices, terms=narrower, by=consent.By.CUSTOMER, at=timezone.now())
    exported = command("export_consents")

    store.clear()
    switch.fill()
    switch.load(exported)
    assert "alice@example.com" not in holder().get("Batch/RetailCustomer/7").text
    assert rows_of(exported)[0]["scope"] == "FB=1_3_4_5_51_53_54_56_57_58_59_60"


def test_a_client_may_still_send_its_first_request_and_no_vendors_words_are_written(switch, world):
    world.customer("alice", None, "--account", "A1")
    app = world.app()
    asked = "FB=4_5_15_51_54;AdditionalScope=historical-2y_ongoing-1y"
    # She leaves her name unticked.
    held = app.consent("alice", scope=asked)
    exported = command("export_consents")
    assert "AdditionalScope" not in exported
    assert not switch.load(exported)["warnings"]

    store.clear()
    switch.fill()
    switch.load(exported)
    assert app.refresh(held, scope=asked).json()["scope"] == "FB=1_3_4_5_15"


def test_a_meter_that_has_stood_at_two_of_the_accounts_places_goes_by_its_place(switch, world):
    stays = ("A5,SP-1,X1,,", "A5,SP-1,X2,2025-01-01,", "A5,SP-2,X3,,", "A5,SP-2,X1,2025-02-01,")
    header = "account,service_point,meter,installed,removed"
    world.roster(*stays, header=header)
    switch.load(table({"account": "A5", "meter": "SP-2"}))
    exported = command("export_consents")

    store.clear()
    world.roster(*stays, header=header)
    switch.load(exported)
    assert Authorization.objects.get().agreements.get().usage_point.service_point == "SP-2"


def test_only_what_is_live_at_this_door_is_written_and_only_its_owner_reads_it(switch, world):
    switch.load(table({}, BOB, HEAT))
    assert app_of().client().request("DELETE", "Authorization/8").status_code == 200
    command("review_application", "heat.co", "hold")
    world.app("Cloud").on_paper("A1", "r:* w:*")
    file = world.file("an earlier file that all could read")
    said = facts("export_consents", file)
    assert (said["consents"], said["left_out_suspended"], said["left_out_of_other_doors"]) == (1, 1, 1)
    assert [(row["client_id"], row["subscription_id"]) for row in rows_of(file.read_text())] == [("solar", "7")]
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert facts("export_consents") == rows_of(file.read_text())
    assert command("export_consents", file) == f"file: {file}\nconsents: 1\n"
