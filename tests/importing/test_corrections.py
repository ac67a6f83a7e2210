"""Promise 2: nothing is lost or invented."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest
from django.db import connection
from hypothesis import given, settings
from hypothesis import strategies as st

from espi.ingest import intake
from espi.ingest.options import Options
from espi.models import Import, SupersededReadings
from espi.series import unpack
from tests.support import store
from tests.support.documents import DAY, HOUR, T0, WH, at, element, feed, nightly, point, reading, series, tags, usage
from tests.support.feeds import NS
from tests.support.world import World, facts

ALICE = ("--customer", "alice")


def test_a_correction_keeps_the_old_value_and_moves_updated_on_its_block_alone(world):
    world.customer("alice", usage(range(72)))
    before = {each.id: each.updated for each in world.export().entries}
    report = world.load(usage([24, 99], T0 + DAY), *ALICE)
    after = world.export()
    assert (report["added"], report["unchanged"], report["corrected"]) == (0, 1, 1)
    assert [each.id for each in after.entries if each.updated != before[each.id]] == [
        after.named("IntervalBlock")[1].id
    ]
    assert after.values[24:27] == [24, 99, 26]
    old = unpack(SupersededReadings.objects.get().packed)
    assert (old.starts, old.values) == ([T0 + 25 * HOUR], [25])


def test_finer_values_rescale_the_series_exactly(world):
    world.customer("alice", usage([7]))
    world.load(usage(["0.25"], T0 + DAY), *ALICE)
    assert world.export().values == [7, Decimal("0.25")]
    assert "48 bits" in world.refusal(usage([2**46], T0 + 2 * DAY), *ALICE)


def test_a_period_resent_at_a_finer_interval_is_counted_once(world):
    world.customer("alice", usage([100, 200, 300]))
    report = world.load(usage([50, 50, 50, 50], T0 + HOUR, 900), *ALICE)
    exported = world.export()
    assert (report["withdrawn"], exported.total(), len(exported.named("UsagePoint"))) == (1, 600, 1)
    assert world.load(usage([100, 200, 300]), *ALICE)["unchanged"] == 3
    assert world.export().readings == exported.readings
    world.load(usage([25] * 12, T0, 900), *ALICE)
    assert (world.export().total(), len(world.export().named("MeterReading"))) == (300, 1)


@pytest.mark.parametrize(("choice", "total"), [("keep", 110), ("replace", 10)])
def test_the_operator_settles_a_partial_overlap(world, choice, total):
    world.customer("alice", usage([100]))
    assert "--overlap" in world.refusal(usage([10], T0, 900), *ALICE)
    world.load(usage([10], T0, 900), *ALICE, "--overlap", choice)
    assert world.export().total() == total


def test_a_bill_does_not_wipe_out_finer_readings(world):
    world.customer("alice", usage([1] * 30, T0, DAY))
    assert "--overlap" in world.refusal(usage([31], T0, 30 * DAY), *ALICE)
    assert world.load(usage([30], T0, 30 * DAY), *ALICE)["unchanged"] == 1


def test_a_dry_run_gives_the_same_report_and_stores_nothing(world):
    world.customer("alice", usage([1, 2]))
    path, before = world.file(usage([1, 5, 6])), store.contents()
    rehearsed = world.load(path, *ALICE, "--dry-run")
    assert store.contents() == before
    done = world.load(path, *ALICE)
    assert rehearsed | {"id": done["id"], "status": "stored"} == done
    record = Import.objects.get(public_id=done["id"])
    assert (record.sha256, record.report["corrected"]) == (hashlib.sha256(path.read_bytes()).hexdigest(), 1)
    assert record.by.startswith("command line")


def test_a_folder_is_imported_file_by_file(world):
    world.customer()
    for name, content in (("1.xml", usage([1])), ("2.xml", usage([2], T0 + HOUR)), ("notes.md", "hello")):
        world.file(content, name)
    assert facts("import_data", world.folder, *ALICE)["added"] == 2


def test_imports_at_once_on_one_day_lose_nothing_of_each_others(world):
    world.customer()

    def load(hour):
        with world.file(nightly(("M1", T0 + hour * HOUR, HOUR, hour, "Wh")), f"{hour}.csv").open("rb") as file:
            record = intake.run(intake.record_for("day", Options(customer="alice"), by="test"), file)
        connection.close()
        return record.status

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(load, range(24))) == {"stored"}
    assert world.export().values == list(range(24))


CHANGES = [
    ("America/Chicago", "2024-03-09"),
    ("America/Chicago", "2023-11-04"),
    ("Australia/Lord_Howe", "2024-04-05"),
    ("America/Havana", "2023-11-04"),
]
READINGS = st.lists(
    st.tuples(
        st.sampled_from([0, 0, 0, 1, 900, DAY]),
        st.sampled_from([900, 900, HOUR, 7, 5 * HOUR, DAY]),
        st.integers(-(2**40), 2**40) | st.integers(0, 300),
        st.none() | st.integers(-(2**40), 2**40),
        st.lists(st.sampled_from([0, 8, 19]), max_size=2),
        st.none() | st.integers(-5, 5),
    ),
    min_size=1,
    max_size=60,
)


@settings(max_examples=40)
@given(st.sampled_from(CHANGES), st.sampled_from([-3, 0, 3]), READINGS)
def test_any_series_survives_store_and_export_exactly(tmp_path, change, multiplier, drawn):
    store.clear()
    world, start, written, expected = World(tmp_path), at(change[1]), "", []
    for gap, duration, value, cost, qualities, tou in drawn:
        start += gap
        before = tags(**{} if cost is None else {"cost": cost}) + "".join(
            tags(ReadingQuality={"quality": each}) for each in qualities
        )
        written += reading(start, value, duration, before, "" if tou is None else tags(tou=tou))
        expected.append((start, duration, Decimal(value).scaleb(multiplier), cost, qualities, tou))
        start += duration
    content = feed(point(), series(element("IntervalBlock", written), codes=WH | {"powerOfTenMultiplier": multiplier}))
    world.load(content, "--customer", world.customer(), "--timezone", change[0])
    exported = world.export()

    def numbers(each, name):
        return [int(text) for text in each.xpath(f".//e:{name}/text()", namespaces=NS)]

    details = {
        numbers(each, "start")[0]: (
            next(iter(numbers(each, "cost")), None),
            numbers(each, "quality"),
            next(iter(numbers(each, "tou")), None),
        )
        for each in exported.root.iterfind(".//e:IntervalReading", NS)
    }
    assert [(*each[:3], *details[each.start]) for each in exported.readings] == expected


@pytest.mark.parametrize(("day", "hours"), [("2024-03-10T00:00-06:00", 23), ("2023-11-05T00:00-05:00", 25)])
def test_a_block_is_one_local_day(world, day, hours):
    world.load(usage(range(100 + 96), at(day), 900), "--customer", world.customer(), "--timezone", "America/Chicago")
    exported = world.export()
    assert [each.get("interval/duration") for each in exported.named("IntervalBlock")][:2] == [
        str(hours * HOUR),
        str(DAY),
    ]
    zone = exported.one("LocalTimeParameters")
    assert (zone.get("dstStartRule"), zone.get("dstEndRule")) == ("360E2000", "B40E2000")


def test_format_1_of_packed_readings_still_opens():
    column = "3d{}".format
    packed = bytes.fromhex(
        "01fd000200000000e1f50500000000" + column("00" * 8) + column("8403000000000000") + "42" + "00" * 8 + "0507"
    )
    readings = unpack(packed)
    assert (readings.starts, readings.durations, readings.values, readings.exponent) == (
        [10**8, 10**8 + 900],
        [900, 900],
        [5, 7],
        -3,
    )
