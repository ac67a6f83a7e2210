"""A scope that is carried over is never wider than it was."""

import pytest

from tests.support.world import warnings_of
from tests.switching.conftest import app_of, days_of, holder, table


def test_a_scope_gains_no_personal_detail_that_it_did_not_name(switch):
    assert "no personal detail" in warnings_of(switch.load(table({"scope": "FB=4_5_51"})))
    assert holder().get("Batch/RetailCustomer/7").status_code == 403


def test_details_that_a_scope_names_outweigh_a_block_for_all_of_them(switch):
    switch.load(table({"scope": "FB=4_5_47_54"}))
    assert holder().said["scope"] == "FB=1_3_4_5_51_53_54"
    asked = {"grant_type": "refresh_token", "refresh_token": "refresh-one", "scope": "FB=4_5_47_54"}
    assert app_of().token(**asked).status_code == 200


def test_a_scope_of_export_alone_gains_no_use(switch):
    assert "FB 8 without FB 5" in warnings_of(switch.load(table({"scope": "FB=4_8"})))
    assert holder().said["scope"] == "FB=1_3_4_8"
    assert days_of(holder()) == []
    assert app_of().token(grant_type="refresh_token", refresh_token="refresh-one", scope="FB=4_8").status_code == 200


def test_a_scope_without_fb_4_gains_no_readings(switch):
    assert "without FB 4" in switch.refusal(table({"scope": "FB=1_3_5"}))
    assert "without FB 4" in warnings_of(switch.load(table({"scope": "FB=1_3_5_51_54"})))
    assert holder().said["scope"] == "FB=1_3_51_53_54"
    assert "IntervalBlock" not in holder().get().text


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"expires": "2090-01-01"}, "give data_from or HistoryLength"),
        ({"data_from": "2024-01-01"}, "give expires or data_until"),
    ],
)
def test_a_period_in_the_vendors_own_words_must_be_stated(switch, limits, cause):
    row = {"scope": "FB=4_16;AdditionalScope=historical-1y_ongoing-1y_meters-all"}
    assert cause in switch.refusal(table(row | limits))
    switch.load(table(row | {"data_from": "2024-01-01", "data_until": "2024-03-01"}))
    assert days_of(holder()) == ["2024-02-20"]


def test_details_in_the_vendors_own_words_are_shared_only_once_they_are_named(switch):
    said = switch.load(table({"scope": "FB=4_5_46_47;AdditionalScope=Usage_Basic"}), "--dry-run")
    assert "as FB 54 to 60" in warnings_of(said)
    assert "as FB 54 to 60" in switch.refusal(table({"scope": "FB=46_47;AdditionalScope=Basic"}))
    named = {"scope": "FB=46_47_54_58;AdditionalScope=Basic", "subscription_id": "8", "refresh_token": "named"}
    switch.load(table({"scope": "FB=4_5_46_47;AdditionalScope=Usage_Basic"}, named))
    assert holder().get("Batch/RetailCustomer/7").status_code == 403
    assert holder("named").said["scope"] == "FB=1_3_51_53_54_58;AdditionalScope=Basic"
