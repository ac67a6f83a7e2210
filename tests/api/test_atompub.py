"""The utility's own systems: AtomPub and uploads."""

import pytest
from lxml import etree

from espi.ingest import uploads
from espi.models import UploadPart
from tests.support import household
from tests.support.documents import DAY, HOUR, T0, WH, bill, block, element, entry, feed, nightly, tags, usage

POINT = element("UsagePoint", ServiceCategory={"kind": 0})


@pytest.fixture
def system(world):
    return world.system()


def post(system, path, content, *related, **more):
    answer = system.request("POST", path, entry(content, None, *related), **more)
    assert answer.status_code == 201, answer.text
    assert system.get(answer.headers["Location"]).status_code == 200
    return answer.headers["Location"]


def personal(name, **children):
    return element(name, **children).replace("naesb.org/espi", "naesb.org/espi/customer")


def test_a_customer_and_their_meter_can_be_built_entry_by_entry(world, system):
    point = post(system, "UsagePoint", POINT, headers={"Slug": "E-77"}, timezone="America/Chicago")
    series = post(
        system,
        f"{point}/MeterReading",
        element("MeterReading"),
        post(system, "ReadingType", element("ReadingType", **WH)),
    )
    post(system, f"{series}/IntervalBlock", block([1, 2]))
    post(system, "IntervalBlock", block([3], T0 + DAY), series)
    assert system.request("POST", f"{point}/UsageSummary", bill()).status_code == 201
    customer = post(system, "Customer", personal("Customer", customerName="A. Example"))
    account = post(system, f"{customer}/CustomerAccount", personal("CustomerAccount", accountId="0042"))
    agreement = post(system, f"{account}/CustomerAgreement", personal("CustomerAgreement", agreementId="SA-1"), point)
    location = post(
        system, f"{agreement}/ServiceLocation", personal("ServiceLocation", mainAddress={"postalCode": "00000"})
    )
    post(system, f"{location}/Meter", personal("Meter", serialNumber="SN-1"))
    world.load(nightly(("E-77", T0 + 2 * DAY, HOUR, 4, "Wh")))

    holder = world.app().on_paper("0042")
    assert (
        holder.feed().values,
        len(holder.feed().named("MeterReading")),
        len(holder.feed().named("UsageSummary")),
    ) == ([1, 2, 3, 4], 1, 1)
    assert holder.feed(holder.said["customerResourceURI"]).one("Meter").get("serialNumber") == "SN-1"
    assert system.request("POST", "UsagePoint", entry(POINT), headers={"Slug": "E-77"}).status_code == 409
    assert (
        system.request(
            "POST", f"{account}/CustomerAgreement", entry(personal("CustomerAgreement"), None, point)
        ).status_code
        == 409
    )
    assert system.request("DELETE", agreement).status_code == 200
    assert holder.feed().entries == []


@pytest.mark.clause("RFC 5023", "9.5")
def test_put_and_delete_honour_if_match(world, system):
    world.customer("alice", usage([1, 2, 3]))
    path = system.feed("IntervalBlock").one("IntervalBlock").url
    first = {"If-Match": system.get(path).headers["ETag"]}
    replaced = system.request("PUT", path, entry(block([1, 9])), first)
    assert (replaced.status_code, world.export().values) == (200, [1, 9])
    assert [system.request(method, path, entry(block([5])), first).status_code for method in ("PUT", "DELETE")] == [
        412,
        412,
    ]
    assert system.request("PUT", path, entry(block([5], T0 + 9 * DAY))).status_code == 400
    assert system.request("DELETE", path, headers={"If-Match": replaced.headers["ETag"]}).status_code == 200
    assert (system.get(path).status_code, world.export().values) == (404, [])


def test_every_entry_can_be_put_back_unchanged_and_deleted(world, system):
    household.move_in(world, days=1)
    entries = system.feed("UsagePoint", depth=3).entries + system.feed("Customer", depth=5).entries
    entries = [each for each in entries if each.name != "LocalTimeParameters"]
    for each in entries:
        copy = system.get(each.url)
        put = system.request("PUT", each.url, copy.content)
        assert etree.tostring(put.feed.entries[0].content) == etree.tostring(copy.feed.entries[0].content)
    for each in reversed(entries):
        assert system.request("DELETE", each.url).status_code == (409 if each.name == "ReadingType" else 200), each.name
    assert (
        system.feed("UsagePoint").entries == system.feed("Customer").entries == system.feed("ReadingType").entries == []
    )


def test_a_reading_type_keeps_the_meaning_of_its_readings(world, system):
    world.customer("alice", usage([1]))
    path = system.feed("ReadingType").one("ReadingType").url
    assert (
        system.request("PUT", path, entry(element("ReadingType", **WH | {"powerOfTenMultiplier": 3}))).status_code
        == 409
    )


def test_a_body_is_validated_at_the_door(world, system):
    world.customer("alice", usage([1]))
    path = system.feed("IntervalBlock").one("IntervalBlock").up
    for body, element_at_fault in (
        (entry(block(["1.5"])), "value"),
        (entry(POINT), "IntervalBlock"),
        ("<!DOCTYPE a []><a/>", None),
        ("", None),
    ):
        answer = system.request("POST", path, body)
        assert (answer.status_code, answer.json().get("element")) == (400, element_at_fault)
    assert world.export().values == [1]


def test_a_feed_may_mix_operations_and_each_stands_alone(world, system):
    world.customer("alice", usage(range(48)))
    first, second = system.feed("IntervalBlock").named("IntervalBlock")

    def item(name, operation, content, own=None, up=None):
        return entry(
            content.replace('">', '">' + tags(batchItemInfo={"name": name, "operation": operation}), 1), own, up=up
        )

    reply = system.request(
        "POST",
        first.up,
        feed(
            item("01", 2, block([7]), first.url),
            item("02", 3, element("IntervalBlock"), second.url),
            item("03", 0, block(["x"], T0 + 3 * DAY)),
            item("04", 0, block([8], T0 + 4 * DAY)),
            item("05", 3, element("IntervalBlock"), second.url),
            item("06", 0, POINT, "UsagePoint/new"),
            item("07", 3, POINT, "UsagePoint/new"),
        ),
    ).feed
    said = [(each.get("name"), each.get("statusCode")) for each in reply.entries]
    assert said == [
        ("01", "200"),
        ("02", "200"),
        ("03", "400"),
        ("04", "201"),
        ("05", "404"),
        ("06", "201"),
        ("07", "200"),
    ]
    assert "value" in reply.entries[2].get("statusReason")
    assert world.export().values == [7, 8]


def test_an_upload_goes_through_the_same_intake(world):
    world.customer()
    uploader, path = world.system("upload"), "Batch/RetailCustomer/alice/UsagePoint"
    made = uploader.request("POST", path, usage(["1.5"]))
    assert (made.status_code, uploader.get(made.headers["Location"]).json()["added"], uploader.feed(path).values) == (
        201,
        1,
        [1.5],
    )
    refused = uploader.request("POST", "Import", nightly(("M9", T0, HOUR, 1, "Wh")), name="night.csv")
    assert (refused.status_code, refused.json()["unknown_meters"], refused.json()["detail"][:17]) == (
        400,
        ["M9"],
        "night.csv, line 2",
    )
    assert (
        uploader.request("POST", "Import", "account,meter\nA,M9\n", kind="roster", dry_run=1).json()["status"]
        == "checked"
    )


def test_a_large_upload_waits_for_a_worker(world, monkeypatch):
    monkeypatch.setattr(uploads, "AT_ONCE", 100)
    monkeypatch.setattr(uploads, "PART", 300)
    uploader = world.system("upload")
    answers = [
        uploader.request("POST", "Import", usage([value] * 9), customer=name)
        for value, name in ((1, world.customer()), (2, "alice"), (3, "nobody"))
    ]
    assert [(each.status_code, each.json()["status"]) for each in answers] == [(202, "waiting")] * 3
    uploads.work()
    assert [uploader.get(each.headers["Location"]).json()["status"] for each in answers] == [
        "stored",
        "stored",
        "refused",
    ]
    assert (world.export().values, UploadPart.objects.count()) == ([2] * 9, 0)


def test_an_agreement_put_without_dates_keeps_its_tenancy(world, system):
    world.roster("A,meter-1001,electricity,UTC,2024-01-11,")
    world.load(usage(range(48)))
    path = system.feed("CustomerAgreement").entries[0].url
    assert system.request("PUT", path, entry(personal("CustomerAgreement", agreementId="77"))).status_code == 200
    assert world.export("A").values == list(range(24, 48))
