"""A file that comes again, the same or changed."""

import contextlib
import io
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
import time_machine
from django.core.management import call_command
from django.db import connection
from django.utils import timezone

from custodian.monitoring import traffic
from tests.delivery.conftest import deliver
from tests.support.world import command, warnings_of
from tests.switching.conftest import BOB, GAS, HEAT, app_of, dump, holder, refresh, table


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


@pytest.mark.parametrize(
    ("first_id", "second_id", "granted", "zone"),
    [
        ("", "", "2024-03-01", "Asia/Tokyo"),
        ("", "", "2024-01-03", "UTC"),
        ("", "7", "2024-03-01", "UTC"),
        ("7", "", "2024-03-01", "UTC"),
        ("007", "7", "2024-03-01", "UTC"),
        ("7", "SUB-7", "2024-03-01", "UTC"),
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


def test_two_imports_at_once_store_it_once(switch, world):
    file = world.file(table({}, BOB, HEAT))

    def load(_):
        out = io.StringIO()
        with contextlib.closing(connection):
            call_command("import_consents", str(file), "--json", stdout=out)
        return json.loads(out.getvalue())["consents"]["added"]

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(load, range(2))) == [0, 3]


@pytest.mark.parametrize("first_id", ["007", ""])
def test_an_erased_customers_consent_does_not_come_back_under_another_id(switch, first_id):
    switch.load(table({"subscription_id": first_id}))
    command("erase_customer", "A1", "--yes")
    switch.fill()
    assert "seems to be here already" in switch.refusal(table())
    assert switch.load(table(BOB))["consents"]["added"] == 1


def test_a_later_file_is_told_of_each_way_in_which_the_stored_consent_differs(switch):
    both = {"scope": "FB=4_5_10"}
    switch.load(table(both, both | GAS))
    assert "a meter that the file lacks" in warnings_of(switch.load(table(both)))
    for change, warning in (
        ({"data_from": "2024-05-01"}, "a longer period of data"),
        ({"data_until": "2024-05-01"}, "a longer period of data"),
        ({"scope": "FB=4_5"}, "another scope"),
        ({"refresh_token": "rotated"}, "without this refresh_token"),
    ):
        assert warning in warnings_of(switch.load(table(both | change, both | change | GAS)))
    assert (refresh().status_code, refresh("rotated").status_code) == (200, 400)
