"""Each kind of quirk in Green Button XML, on a small file of our own."""

import re
from decimal import Decimal

import pytest

from tests.support import store
from tests.support.documents import (
    DAY,
    GAS,
    HOUR,
    T0,
    WH,
    at,
    bill,
    block,
    element,
    entry,
    feed,
    point,
    reading,
    series,
    tags,
    usage,
)
from tests.support.feeds import Reading
from tests.support.world import warnings_of

THREE = [Reading(T0 + place * HOUR, HOUR, value) for place, value in enumerate((10, 20, 30))]
CLEAN = usage([10, 20, 30])
BLOCK, TYPE, SERIES = block([10, 20, 30]), element("ReadingType", **WH), element("MeterReading")
POINT = element("UsagePoint", ServiceCategory={"kind": 0})


def with_block(inner, codes=WH):
    return feed(point(), series(element("IntervalBlock", inner), codes=codes))


def bare(*values):
    return "".join(f"<IntervalReading><value>{value}</value></IntervalReading>" for value in values)


QUIRKS = {
    "absolute links": CLEAN.replace('href="', 'href="https://utility.example/DataCustodian/espi/1_1/resource/'),
    "links that end in a slash": re.sub(r'(rel="up" href="[^"]*)', r"\1/", CLEAN),
    "no links": re.sub("<link[^>]*>", "", CLEAN),
    "no links, and the ReadingType last": feed(entry(POINT), entry(SERIES), entry(BLOCK), entry(TYPE)),
    "links to nothing": CLEAN.replace('rel="related" href="UsagePoint', 'rel="related" href="Elsewhere'),
    "one id for every entry": CLEAN.replace("<title>", "<id>urn:uuid:1</id><title>"),
    "several blocks in an entry": feed(point(), series(block([10]) + block([20, 30], T0 + HOUR))),
    "empty entries": CLEAN.replace("</feed>", entry("") + "<entry/></feed>"),
    "everything in one entry": entry(POINT + SERIES + TYPE + BLOCK),
    "no Atom": f"<export>{TYPE}{BLOCK}</export>",
    "no namespaces": re.sub(' xmlns="[^"]*"', "", CLEAN),
    "no UsagePoint": feed(series(BLOCK)),
    "a ReadingType inside its MeterReading": feed(point(), entry(element("MeterReading", TYPE)), entry(BLOCK)),
    "unknown elements": CLEAN.replace("<value>", "<colour>red</colour><value>").replace("<uom>", "<make>x</make><uom>"),
    "misordered elements": with_block(
        "".join(
            f"<IntervalReading>{tags(value=r.value, timePeriod={'start': r.start, 'duration': HOUR})}</IntervalReading>"
            for r in THREE
        )
    ),
    "milliseconds": re.sub(r"(<start>\d+)", r"\g<1>000", CLEAN),
    "durations in milliseconds too": re.sub(r"(<(start|duration)>\d+)", r"\g<1>000", CLEAN),
    "durations of zero": CLEAN.replace("<duration>3600", "<duration>0"),
    "words for codes": CLEAN.replace(">72<", ">Wh<").replace("<flowDirection>1", "<flowDirection>forward"),
    "fractional times": re.sub(r"(<start>\d+)", r"\1.25", CLEAN),
    "readings in a comment": CLEAN.replace("</IntervalBlock>", f"</IntervalBlock><!--{reading(T0 + DAY, 5)}-->"),
    "padded numbers": CLEAN.replace("<value>", "<value>\n +"),
    "no durations": re.sub(r"<duration>\d+</duration>", "", CLEAN),
    "no durations or intervalLength": re.sub(r"<(duration|intervalLength)>\d+</\w+>", "", CLEAN),
    "no timePeriod": with_block(tags(interval={"duration": 3 * HOUR, "start": T0}) + bare(10, 20, 30)),
    "inclusive ends": CLEAN.replace("<duration>3600", "<duration>3599"),
    "newest first": with_block("".join(reading(r.start, r.value) for r in reversed(THREE))),
    "repeated readings": feed(point(), series(BLOCK, block([20], T0 + HOUR))),
    "readings outside their block": with_block(
        tags(interval={"duration": 60, "start": T0 - DAY}) + "".join(reading(r.start, r.value) for r in THREE)
    ),
    "a reading with no value": with_block("".join(reading(r.start, r.value) for r in THREE) + reading(T0 + DAY, "")),
    "kilowatt-hours with decimals": usage(["0.010", "0.02", "3e-2"], codes=WH | {"powerOfTenMultiplier": 3}),
    "a multiplier that the standard lacks": usage([1000000, 2000000, 3000000], codes=WH | {"powerOfTenMultiplier": -5}),
    "blank lines before the declaration": "\n\n" + CLEAN,
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 that says it is UTF-8": CLEAN.encode("utf-16"),
    "Windows-1252 that says it is UTF-8": CLEAN.replace("<title>", "<title>Café").encode("cp1252"),
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_a_quirk_gives_the_same_readings_as_the_clean_file(world, quirk):
    world.customer("alice", QUIRKS[quirk])
    assert world.export().readings == THREE
    assert world.load(QUIRKS[quirk], "--customer", "alice")["unchanged"] == 3


@pytest.mark.parametrize(
    ("quirk", "said"),
    [
        ("unknown elements", "colour"),
        ("milliseconds", "milliseconds"),
        ("inclusive ends", "inclusive"),
        ("empty entries", "empty"),
        ("no UsagePoint", "no UsagePoint"),
        ("repeated readings", "repeated"),
    ],
)
def test_a_repair_is_reported(world, quirk, said):
    assert said in warnings_of(world.load(QUIRKS[quirk], "--customer", world.customer()))


def test_decimal_and_negative_values_are_exact(world):
    world.customer("alice", usage(["-1.5", "0.001", "7"]))
    assert world.export().values == [Decimal("-1.5"), Decimal("0.001"), 7]


def test_a_block_of_years_is_read_in_pieces(world):
    world.customer("alice", usage(range(20_000)).replace("<value>777<", "<value> 777.0<"))
    assert world.export().values == list(range(20_000))
    assert "line 19005 and line 20007" in world.refusal(
        usage(range(20_000)).replace("</IntervalBlock>", reading(T0 + 18998 * HOUR, 1) + "</IntervalBlock>")
    )


def test_alike_series_stay_two_and_find_themselves_again(world):
    world.customer("alice", feed(point(), series(block([1, 2])), series(block([5, 6]), name="2")))
    report = world.load(feed(point(), series(block([5, 7]), name="2")), "--customer", "alice")
    assert report["corrected"] == 1
    assert [[r.value for r in each] for each in world.export().series().values()] == [[1, 2], [5, 7]]
    assert "2 stored series are alike" in world.refusal(
        feed(point(), series(block([9]), name="3")), "--customer", "alice"
    )


def test_a_register_is_not_mixed_with_interval_energy(world):
    world.customer("alice", usage([10, 20]))
    world.load(usage([5000, 5020], codes=WH | {"accumulationBehaviour": 1}), "--customer", "alice")
    assert [[r.value for r in each] for each in world.export().series().values()] == [[10, 20], [5000, 5020]]


def test_a_blocks_own_link_outweighs_its_up_link(world):
    demand = entry(
        block([900]),
        "UsagePoint/meter-1001/MeterReading/2/IntervalBlock/1",
        up="UsagePoint/meter-1001/MeterReading/1/IntervalBlock",
    )
    world.customer(
        "alice",
        feed(
            point(), series(block([1])), series(name="2", codes=WH | {"uom": 38, "accumulationBehaviour": 12}), demand
        ),
    )
    assert (world.export().total(72), world.export().total(38)) == (1, 900)


def test_blocks_that_nothing_ties_to_a_series_are_refused(world):
    lost = feed(
        entry(POINT),
        entry(SERIES),
        entry(TYPE),
        entry(SERIES),
        entry(element("ReadingType", **GAS)),
        entry(BLOCK),
        entry(block([1])),
    )
    assert "neither links nor order" in world.refusal(lost, "--customer", world.customer())


def test_a_missing_unit_comes_from_an_option_or_the_store_and_never_a_guess(world):
    def unitless(values, start):
        return feed(entry(block(values, start), "UsagePoint/meter-1001/MeterReading/1/IntervalBlock/1"))

    assert "--unit" in world.refusal(unitless(["1.5"], T0), "--customer", world.customer())
    world.load(unitless(["1.5"], T0), "--customer", "alice", "--unit", "kWh")
    world.load(unitless([2], T0 + HOUR), "--customer", "alice")
    assert world.export().values == [1500, 2000]


@pytest.mark.parametrize(
    ("rules", "offset", "warned"),
    [
        (("B40E2000", 3600, "360E2000", -21600), "-21600", False),
        (("0000", -18000, "1234", -18000), "-18000", True),
        (("00", 0, "00", 99), "0", True),
    ],
)
def test_time_zone_rules_are_read_or_reported(world, rules, offset, warned):
    zone = element(
        "LocalTimeParameters", **dict(zip(("dstEndRule", "dstOffset", "dstStartRule", "tzOffset"), rules, strict=True))
    )
    report = world.load(
        feed(point("meter-1001", 0, "Zone/1"), series(BLOCK), entry(zone, "Zone/1")), "--customer", world.customer()
    )
    assert ("fit no real zone" in warnings_of(report)) == warned
    assert world.export().one("LocalTimeParameters").get("tzOffset") == offset


def test_local_times_written_as_utc_are_stored_as_written_until_the_operator_says(world, settings):
    settings.CUSTODIAN_TIME_ZONE = "America/Chicago"
    content = with_block(tags(interval={"duration": DAY, "start": T0}) + reading(T0, 10))
    said = warnings_of(world.load(content, "--customer", world.customer(), "--dry-run"))
    assert "--local-times" in said
    assert "America/Chicago" in said
    world.load(content, "--customer", "alice", "--local-times", "--timezone", "America/Chicago")
    assert world.export().readings[0].start == at("2024-01-10T00:00-06:00")


def test_money_in_another_scale_is_stored_as_written_until_the_operator_says(world):
    content = feed(
        point(),
        bill(billLastPeriod=42_500)
        .replace("UsageSummary ", "ElectricPowerUsageSummary ")
        .replace("</UsageSummary", "</ElectricPowerUsageSummary"),
    )
    assert "--money-digits" in warnings_of(world.load(content, "--customer", world.customer()))
    assert world.export().one("UsageSummary").get("billLastPeriod") == "42500"
    assert world.load(content, "--customer", "alice", "--money-digits", "3")["summaries"]["corrected"] == 1
    assert world.export().one("UsageSummary").get("billLastPeriod") == "4250000"


def test_details_of_readings_and_line_items_survive(world):
    detailed = block(
        [1, 2], before=tags(cost=1234, ReadingQuality={"quality": 8}), after=tags(consumptionTier=2, tou=3)
    )
    item = {"amount": -500, "note": "Credit &amp; &lt;more&gt;", "itemKind": 4}
    world.customer("alice", feed(point(), series(detailed), bill(costAdditionalDetailLastPeriod=item)))
    exported = world.export()
    got = [
        exported.one("IntervalBlock").get(f"IntervalReading/{path}")
        for path in ("cost", "ReadingQuality/quality", "consumptionTier", "tou")
    ]
    assert got == ["1234", "8", "2", "3"]
    assert exported.one("UsageSummary").get("costAdditionalDetailLastPeriod/note") == "Credit & <more>"


def test_a_customer_file_gives_its_details_to_the_right_meter(world):
    def personal(name, own, /, **children):
        return entry(element(name, **children).replace("naesb.org/espi", "naesb.org/espi/customer"), own)

    world.customer("alice", CLEAN)
    place = {
        "mainAddress": {"streetDetail": {"addressGeneral": "1 Elm St"}},
        "UsagePoints": {"UsagePoint": "https://x.example/espi/1_1/resource/UsagePoint/meter-1001"},
    }
    parts = (
        personal("Customer", "Customer/1", customerName="A. Example"),
        personal("CustomerAccount", "CustomerAccount/2", name="0042"),
    )
    world.load(
        feed(
            *parts,
            personal("ServiceLocation", "ServiceLocation/3", **place),
            personal("Meter", "Meter/4", serialNumber="SN-9"),
        ),
        "--customer",
        "alice",
    )
    details = world.export("alice", "--format", "customer")
    assert details.one("CustomerAccount").get("accountId") == "0042"
    assert details.one("Meter").get("serialNumber") == "SN-9"
    assert details.one("ServiceLocation").get("UsagePoints/UsagePoint") == world.export().one("UsagePoint").url


def test_a_file_cannot_write_to_a_neighbours_meter(world):
    world.customer("alice", CLEAN)
    assert "another customer's" in world.refusal(usage([99]), "--customer", world.customer("bob"))
    # Many downloads call their meter 1, and mean different ones.
    world.load(usage([1], number="1"), "--customer", "alice")
    world.load(usage([2], number="1"), "--customer", "bob")
    assert (sorted(world.export().values), world.export("bob").values) == ([1, 10, 20, 30], [2])


REFUSED = {
    "DOCTYPE": '<?xml version="1.0"?>\n<!-- x -->\n<!DOCTYPE feed [<!ENTITY a SYSTEM "secret.txt">]>\n<feed>&a;</feed>',
    "line 9.*not well-formed": CLEAN[:-60],
    "nested too deep": "<feed>" + "<a>" * 5000,
    "not a Green Button file": "<html><body>Sign in</body></html>",
    "line 7 and line 10 give different values, 10 and 11": feed(point(), series(BLOCK, block([11]).replace("\n", ""))),
    "line 8: .*'twenty' is not a number": usage([10, "twenty"]),
    "flowDirection is 'out'": CLEAN.replace("<flowDirection>1", "<flowDirection>out"),
    "escaped text": feed(entry(f"<![CDATA[{BLOCK}]]>")),
    "too large": usage([2**50]),
    "between the years": usage([1], start=-5000),
    "lasts -900 seconds": with_block(reading(T0, 1, -900)),
    "neither a reading nor its block has a start": with_block(bare(1)),
    "larger than the limit": "<feed><entry><title>" + "x" * 9_000_000,
    "deletion": feed(point(), series(element("IntervalBlock", batchItemInfo={"operation": 3}))),
    "empty": "",
    "not text": bytes(range(256)) * 20,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause_and_stores_nothing(world, cause):
    world.customer()
    before = store.contents("espi_import")
    message = world.refusal(world.file(REFUSED[cause], "bad.xml"), "--customer", "alice")
    assert re.search(rf"bad\.xml.*{cause}", message)
    assert store.contents("espi_import") == before
