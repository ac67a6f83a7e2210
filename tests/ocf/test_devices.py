"""Clause 8: what each meter is shown as, and to whom."""

import json
import random
from datetime import timedelta
from decimal import Decimal

import pytest
from django.utils import timezone

from espi import localtime
from espi.feeds import usage as usage_feed
from espi.ingest import retention
from oauth.models import Disclosure
from tests.ocf.conftest import CBOR, Cloud, midnight
from tests.support import household
from tests.support.documents import DAY, GAS, HOUR, T0, WH, block, feed, nightly, point, series, usage
from tests.support.world import Client

EXPORT = WH | {"flowDirection": 19}


def period(start, stop):
    return {"startTime": localtime.rfc3339(start), "stopTime": localtime.rfc3339(stop)}


def types_in(device):
    return {link["href"].split("/", 2)[2]: link["rt"][-1] for link in device["links"]}


def test_each_meter_is_a_device_with_the_resources_of_its_kind(world, link):
    household.move_in(world, days=1)
    cloud = link()
    electricity, gas, water = map(types_in, cloud.get())
    assert electricity == {
        "oic/d": "oic.d.electricmeter",
        "oic/p": "oic.wk.p",
        "consumption": "oic.r.energy.consumption",
        "generation": "oic.r.energy.generation",
        "usage": "oic.r.energy.usage",
        "period": "oic.r.time.period",
    }
    assert (gas["consumption"], gas["usage"]) == ("oic.r.gas.consumption", "oic.r.gas.usage")
    assert water["consumption"] == "x.espi-custodian.water.consumption"
    # Its net, register and demand series hold the same values, and are in neither figure.
    assert cloud.get(f"{cloud.device()}/consumption") == {"energy": 300, "power": 24}
    assert cloud.get(f"{cloud.device()}/generation") == {"energygenerated": 300}
    assert cloud.get(f"{cloud.device('Water')}/consumption") == {"volume": 1.1356235352}


def test_every_resource_is_valid_under_every_interface_and_names_nobody(world, link):
    household.move_in(world, days=1)
    cloud = link()
    said = []
    for listed, whole in zip(cloud.get(), cloud.get("?content=all"), strict=True):
        path = f"/{listed['device']['di']}"
        assert (cloud.get(f"{path}?content=base"), cloud.get(f"{path}?content=all")) == (listed, whole)
        for each in whole["links"]:
            assert cloud.get(each["href"]) == cloud.get(each["href"], media_type=CBOR) == each["rep"]
        for each in listed["links"] + cloud.get(f"{path}/usage?if=oic.if.ll"):
            said += [cloud.get(f"{each['href']}?if={interface}") for interface in each["if"]]
    assert len(said) > 40
    assert "alice" not in json.dumps(said)


def test_an_id_outlasts_a_consent_and_differs_between_applications(world, cloud, link):
    other = link(app=world.app("Other"))
    assert cloud.device() == link().device() != other.device()
    assert cloud.get(f"{cloud.device()}/oic/p")["pi"] != other.get(f"{other.device()}/oic/p")["pi"]
    assert other.status_of(cloud.device()) == 404


def test_power_is_the_newest_intervals_mean_and_decimals_are_exact(world, link):
    rows = [("m", T0 + place * 900, 900, value, "Wh") for place, value in enumerate(["0.1", "0.2", "12.3"])]
    world.customer("alice", nightly(*rows))
    cloud = link()
    assert cloud.request("GET", f"{cloud.device()}/consumption").text == '{"energy":12.6,"power":49.2}'


@pytest.mark.parametrize(
    ("uoms", "resource_type", "said"),
    [
        ([169], "oic.r.gas.consumption", {"gas": 1055.05585262}),
        ([132], "oic.r.gas.consumption", {"gas": 0.0105505585262}),
        ([31], "oic.r.gas.consumption", {"gas": 0.00001}),
        ([72, 42], "oic.r.gas.consumption", {"gas": 0.036, "volume": 36}),
        ([72, 169], "oic.r.gas.consumption", {"gas": 0.036}),
        ([119], "x.espi-custodian.gas.consumption", {"volume": 1.019406477312}),
    ],
)
def test_gas_is_converted_by_definitions_alone(world, link, uoms, resource_type, said):
    all_series = (series(block([36]), name=uom, codes=GAS | {"uom": uom}) for uom in uoms)
    world.customer("alice", feed(point(kind=1), *all_series))
    cloud = link()
    assert types_in(cloud.get()[0])["consumption"] == resource_type
    assert cloud.get(f"{cloud.device('Gas')}/consumption") == said


@pytest.mark.parametrize(
    ("others", "energy"),
    [
        pytest.param([(WH | {"intervalLength": DAY}, block([240, 500], step=DAY))], 740, id="a coarser copy"),
        pytest.param([(WH | {"tou": 1}, block([4] * 24)), (WH | {"tou": 2}, block([6] * 24))], 240, id="price bands"),
        pytest.param([(WH, block([1] * 24))], 264, id="another circuit"),
        pytest.param(
            [(GAS | {"uom": 72, "intervalLength": DAY}, block([9], T0 + DAY, DAY))], 240, id="gas filed under it"
        ),
    ],
)
def test_nothing_is_counted_twice_or_left_out(world, link, others, energy):
    more = (series(blocks, name=f"other-{place}", codes=codes) for place, (codes, blocks) in enumerate(others))
    world.customer("alice", feed(point(), series(block([10] * 24)), *more))
    cloud = link()
    assert cloud.get(f"{cloud.device()}/consumption")["energy"] == energy


def test_a_meter_of_net_use_alone_has_no_consumption(world, link):
    world.customer("alice", usage([5], codes=WH | {"flowDirection": 4}))
    cloud = link()
    assert types_in(cloud.get()[0]).keys() == {"oic/d", "oic/p", "period"}
    assert cloud.status_of(f"{cloud.device()}/consumption") == 404


@pytest.mark.parametrize(
    ("step", "hours_ago", "status"),
    [(HOUR, 47, "online"), (HOUR, 49, "offline"), (7 * DAY, 13 * 24, "online"), (7 * DAY, 15 * 24, "offline")],
)
def test_it_is_online_for_48_hours_or_two_intervals(world, link, step, hours_ago, status):
    world.customer("alice", usage([1], midnight() + (12 - hours_ago) * HOUR - step, step))
    assert link().get()[0]["status"] == status


def test_the_neighbour_and_the_next_tenant_see_nothing_of_each_other(world, link):
    for name in ("alice", "bob", "carol"):
        world.customer(name)
    move = "2024-01-11T06:00:00Z"
    world.roster(
        f"alice,flat,electricity,UTC,,{move}", f"bob,flat,electricity,UTC,{move},", "carol,house,electricity,UTC,,"
    )
    world.load(usage([1] * 30 + [1000] * 18, number="flat"))
    world.load(usage([50], T0 + 40 * HOUR, number="flat", codes=EXPORT))
    alice, bob, carol = link("alice"), link("bob"), link("carol")
    for cloud, said in ((alice, {"energy": 30, "power": 1}), (bob, {"energy": 18_000, "power": 1000})):
        cloud.request("POST", f"{cloud.device()}/period", period(0, midnight()))
        assert cloud.get(f"{cloud.device()}/consumption") == cloud.get(f"{cloud.device()}/usage/consumption") == said
    assert (alice.status_of(f"{alice.device()}/generation"), bob.status_of(f"{bob.device()}/generation")) == (404, 200)
    for outsider in (bob, carol):
        assert {outsider.status_of(alice.device() + rest) for rest in ("", "/consumption", "/period")} == {404}
        assert outsider.request("POST", f"{alice.device()}/period", period(0, 1)).status_code == 404
        assert outsider.try_to_subscribe(alice.device(), ["resources_published"]).status_code == 404

    earlier = "2024-01-10T10:00:00Z"
    world.roster(f"alice,flat,electricity,UTC,,{earlier}", f"bob,flat,electricity,UTC,{earlier},")
    assert [each.get(f"{each.device()}/consumption")["energy"] for each in (alice, bob)] == [10, 18_020]


def test_each_read_is_in_the_log_with_the_time_that_it_rests_on(cloud):
    device = cloud.device()
    Disclosure.objects.all().delete()
    for path in ("/consumption", "/consumption", "/usage?if=oic.if.b", "/oic/d", "/nothing"):
        cloud.request("GET", device + path, headers={"Correlation-ID": "c1"})
    fields = ("resource", "start", "end", "correlation_id", "count")
    assert list(Disclosure.objects.order_by("pk").values_list(*fields)) == [
        ("consumption", midnight(2), midnight(), "c1", 2),
        ("usage", midnight(1), midnight(), "c1", 1),
        ("oic/d", 0, 0, "c1", 1),
    ]


def test_the_period_starts_as_the_last_whole_day_of_the_meters_zone(world, link):
    world.customer("alice")
    world.roster("alice,meter-1001,electricity,Asia/Seoul,,")
    yesterday = midnight(1) - 9 * HOUR
    world.load(usage([1] * 24 + [10] * 24 + [100], yesterday - DAY))
    cloud = link()
    device = cloud.device()
    assert cloud.get(f"{device}/usage?if=oic.if.b") == [
        {"href": f"{device}/period", "rep": period(yesterday, yesterday + DAY)},
        {"href": f"{device}/usage/consumption", "rep": {"energy": 240, "power": 10}},
    ]


def test_a_written_period_is_totalled_and_belongs_to_that_authorization(cloud, link):
    device = cloud.device()
    start = midnight(1) - 2 * HOUR
    written = period(start, start + 3 * HOUR)
    assert cloud.request("POST", f"{device}/period", written, media_type=CBOR).value == written
    assert cloud.get(f"{device}/usage/consumption") == {"energy": 400, "power": 200}
    assert link().get(f"{device}/period") == period(midnight(1), midnight())

    for rep, energy in (
        ({"interval": 59, "intervalsecond": 60}, 100),
        ({"interval": 119}, 100),
        ({"interval": 0}, 0),
        ({}, 5000),
    ):
        batch = [{"href": f"{device}/period", "rep": {"startTime": written["startTime"], **rep}}]
        assert cloud.request("POST", f"{device}/usage?if=oic.if.b", batch).value[1]["rep"]["energy"] == energy
    assert cloud.get(f"{device}/consumption")["energy"] == 7200


def test_nothing_else_can_be_written_and_nothing_without_the_scope(cloud, link):
    device = cloud.device()
    for href in ("consumption", "usage/consumption", "usage", "oic/d", "oic/p"):
        assert cloud.request("POST", f"{device}/{href}", {"energy": 0}).status_code == 403
    theirs = {"href": f"{device}/usage/consumption", "rep": {"energy": 0}}
    for batch in ([theirs], [{"href": f"{device}/period", "rep": period(0, 1)}, theirs]):
        assert cloud.request("POST", f"{device}/usage?if=oic.if.b", batch).status_code == 403
    refused = link(scope="r:*").request("POST", f"{device}/period", period(0, 1))
    assert (refused.status_code, refused.headers["WWW-Authenticate"]) == (403, 'Bearer error="insufficient_scope"')
    assert cloud.get(f"{device}/period") == period(midnight(1), midnight())


def test_a_bad_period_is_refused_with_its_cause(cloud):
    device = cloud.device()
    start = {"startTime": "2024-01-10T00:00:00Z"}
    for sent, cause in (
        ([], "an object"),
        ({}, "startTime must be"),
        ({"startTime": 5}, "startTime must be"),
        ({"startTime": "2024-01-10T00:00:00"}, "with its offset"),
        ({"startTime": "0001-01-01T00:00:00+14:00"}, "from 1970"),
        (start | {"stopTime": "2024-01-09T00:00:00Z"}, "no earlier than it starts"),
        (start | {"stopTime": "2024-01-11T00:00:00Z", "interval": 5}, "cannot stand beside"),
        (start | {"interval": True}, "whole number"),
        (start | {"interval": 10**30}, "by the year 2200"),
        (start | {"repeat": 2}, "'repeat' cannot be written"),
    ):
        answer = cloud.request("POST", f"{device}/period", sent)
        assert (answer.status_code, cause in answer.text) == (400, True), sent
    assert cloud.request("POST", f"{device}/usage?if=oic.if.b", start).status_code == 400


def test_a_night_adds_up_only_its_last_days(world, link, monkeypatch):
    world.customer("alice", usage([1] * 24 * 60, midnight(61)))
    cloud = link()
    path = f"{cloud.device()}/consumption"
    unpacked = []
    monkeypatch.setattr(usage_feed, "unpack", lambda packed, real=usage_feed.unpack: unpacked.append(1) or real(packed))
    assert (cloud.get(path)["energy"], len(unpacked)) == (1440, 0)
    world.load(usage([2] * 24, midnight(1)))
    assert cloud.get(path)["energy"] == 1488
    assert 0 < len(unpacked) < 6


def test_kept_totals_equal_the_feeds_whatever_happens(world, app, time_machine):
    """Nights, corrections, finer decimals and retention."""
    chance = random.Random(13)
    world.customer("alice", usage([1] * 24 * 20, midnight(20)))
    holders = [app.on_paper("alice", scope) for scope in ("r:*", "FB=4_5")]
    for step in range(24):
        time_machine.shift(timedelta(days=chance.randrange(3)))
        start = midnight(chance.choice([1, 1, 2, 4, 15]))
        rows = [("meter-1001", start + hour * HOUR, HOUR, chance.randrange(999) / 10, "Wh") for hour in range(24)]
        world.load(nightly(*rows))
        if step % 8 == 7:
            retention.age_out(before=int(timezone.now().timestamp()) - 18 * DAY)
        cloud, espi = (Client(app.refresh(each).json()["access_token"], each.said) for each in holders)
        cloud = Cloud(cloud)
        readings = espi.get(format="json").json()["readings"]
        kept = cloud.get(f"{cloud.device()}/consumption")
        assert Decimal(str(kept["energy"])) == sum(Decimal(each["value"]) for each in readings), step
        assert kept["power"] == float(readings[-1]["value"])


def test_a_long_reading_gives_way_to_finer_ones_that_come_later(world, link):
    world.customer("alice", usage([1000, 2000], midnight(61), 30 * DAY))
    cloud = link()
    path = f"{cloud.device()}/consumption"
    assert cloud.get(path)["energy"] == 3000
    world.load(usage([1] * 48, midnight(3)), "--overlap", "keep")
    assert cloud.get(path) == {"energy": 1048, "power": 1}
