"""Long tables are split, sorted and packed by numpy. All must come out as it does row by row."""

import csv
import io
import random
from collections import Counter
from decimal import Decimal

import numpy
import pytest
from django.core.management import CommandError
from hypothesis import given, settings
from hypothesis import strategies as st

from espi import localtime, revisions
from espi.ingest import sources
from espi.ingest.spool import Chunk, Spool
from espi.ingest.store.appending import Appender
from espi.ingest.tables import columns, evenness, readings, rows, sorting
from espi.models import Change, IntervalBlock, ReadingType, SupersededReadings
from espi.series import LARGEST_VALUE, LINE, Readings, pack
from tests.support.documents import DAY, HOUR, T0, nightly

SEEDS = 100
# In Chicago, on the 15th.
NOON = T0 + 5 * DAY + 18 * HOUR
METERS = ["M1", "M2", "Zähler-3", "M 4", "a meter with a long name " * 3 + "5"]
TIMES = {
    "start": lambda time: localtime.rfc3339(time),
    "start time": lambda time: f"{localtime.moment(time):%m/%d/%Y %H:%M}",
    "date,time": lambda time: (f"{localtime.moment(time):%Y-%m-%d}", f"{localtime.moment(time):%H:%M}"),
    "interval start": lambda time: str(time),
}
VALUES = [
    lambda chance: f"{chance.randrange(3000) / 1000:.3f}",
    lambda chance: str(chance.choice([0, 10, 2500, 70_000])),
    lambda chance: f"{chance.uniform(-1, 9):.6f}",
    lambda chance: chance.choice(["0", "1", "1.5", "12.25", "0.30000000000000004", "1e-3", "(2)", "", "n/a"]),
    lambda chance: "0.000001" if chance.random() < 0.02 else str(chance.randrange(99)),
]
EXTRAS = {
    "quality": ["A", "A", "estimated", "missing", "", "8", "odd"],
    "cost": ["0.12", "$1.50", "", "0.1234567"],
    "notes": ["", "", "This data was estimated"],
    "remark": ["", "x", "y" * 70, "é"],
}
FAULTS = ["x", "", "1.2.3", "9" * 30, "-", '"', 'a"b', "1,5", "\0", " 7", "2024-13-01", "M9", "00:00 - 00:15"]


def made_up_table(seed, chance, first):
    """A small table in one of many spellings, with at most one fault. A nightly job's tables share their layout."""
    is_nightly = seed % 3
    layout = random.Random(f"layout {seed}") if is_nightly else chance
    time_header = layout.choice(["start", "interval start"] if is_nightly else list(TIMES))
    value = layout.choice(VALUES)
    extras = layout.sample(list(EXTRAS), layout.choice([0, 0, 0, 1] if is_nightly else [0, 1, 2]))
    directions = layout.choice([["forward"], ["forward", "reverse"]])
    length = layout.choice([["900"], ["15 min"], ["900"] if is_nightly else []])
    unit = layout.choice(["kWh", "kWh", "Wh", "kW"])
    header = ["meter", *time_header.split(","), *["duration"] * len(length), "value", "unit", "direction", *extras]
    meters = METERS[: chance.choice([4, 4, 5])]
    places = [(meter, direction, step) for meter in meters for direction in directions for step in range(12)]
    order = chance.choice(["by meter", "by time", "by time", "none"])
    if order == "by time":
        places.sort(key=lambda place: place[2])
    if order == "none":
        chance.shuffle(places)
    table = []
    for meter, direction, step in places:
        when = TIMES[time_header](first + step * 900)
        cells = [meter, *([when] if isinstance(when, str) else when), *length, value(chance), unit, direction]
        table.append(cells + [chance.choice(EXTRAS[name]) for name in extras])
    quote = chance.choice(["", "", '"'])
    table = [[f"{quote}{cell}{quote}" for cell in row] for row in [header, *table]]
    row = chance.randrange(1, len(table))
    fault = chance.choice([*["none"] * 4, "cell", "cell", "cell", "short", "long", "blank", "repeat", "total"])
    if fault == "cell":
        table[row][chance.randrange(len(header))] = chance.choice(FAULTS)
    elif fault != "none":
        others = {"short": table[row][:-2], "long": [*table[row], "1"], "repeat": table[row], "total": ["Total"]}
        table.insert(row, others.get(fault, []))
    separator = chance.choice([",", ",", ", ", ";", "\t"])
    return chance.choice(["\n", "\r\n"]).join(map(separator.join, table))


def outcome(world, nights):
    """What is said, stored and noted for subscribers. The store is left without readings."""
    said = []
    for path in nights:
        try:
            report = world.load(path)
        except CommandError as refusal:
            said.append(str(refusal))
            continue
        report["warnings"].sort(key=lambda warning: warning["message"])
        said.append({name: value for name, value in report.items() if name not in ("id", "seconds")})
    series = ("meter_reading__usage_point", "meter_reading__reading_type__content", "meter_reading__longest")
    found = [
        IntervalBlock.objects.values_list(*series, "day", "start", "end", "by_clock", "packed"),
        Change.objects.values_list("usage_point_id", "resource", "start", "end", "reading_type", "agreement_id"),
        SupersededReadings.objects.values_list("usage_point", "packed"),
    ]
    stored = [sorted(map(repr, rows)) for rows in found]
    for model in (ReadingType, Change, SupersededReadings):
        model.objects.all().delete()
    return said, stored


def test_the_quick_ways_give_the_values_and_messages_of_the_plain_ones(world, monkeypatch):
    world.roster(*(f"A{number},{meter},electricity,America/Chicago,," for number, meter in enumerate(METERS)))
    Change.objects.all().delete()
    monkeypatch.setattr(sources, "BLOCK", 512)
    monkeypatch.setattr(rows, "BLOCKS_IN_A_BATCH", 3)
    seen = Counter()

    def watch(patch, owner, name, is_taken=bool):
        quick_way = getattr(owner, name)

        def watched(*arguments, **more):
            result = quick_way(*arguments, **more)
            seen[name] += is_taken(result)
            return result

        patch.setattr(owner, name, watched)

    for seed in range(SEEDS):
        chance = random.Random(seed)
        # The second is a new day, one that spans a midnight, the rest of the first day, or a correction.
        firsts = [NOON, NOON + chance.choice([DAY, DAY, DAY, DAY + 11 * HOUR, 4 * HOUR, 0])]
        nights = [world.file(made_up_table(seed, chance, first)) for first in firsts]
        with monkeypatch.context() as plainly:
            plainly.setattr(rows, "split", lambda *arguments: None)
            plainly.setattr(evenness, "runs", lambda rows, *_, **__: [None] * len(rows.firsts()))
            plainly.setattr(Appender, "append", lambda *arguments: False)
            plain = outcome(world, nights)
        with monkeypatch.context() as quickly:
            watch(quickly, rows, "split")
            watch(quickly, evenness, "runs", any)
            watch(quickly, Appender, "append")
            quickly.setattr(columns, "_MANY_CELLS", 2)
            quickly.setattr(revisions, "_MANY", 3)
            if seed % 4 == 1:
                quickly.setattr(readings, "ROWS_AT_ONCE", 20)
                quickly.setattr(sorting, "_SERIES_IN_A_GROUP", 1)
            assert outcome(world, nights) == plain, seed
        seen.update("refused" if isinstance(each, str) else "stored" for each in plain[0])
    assert min(seen[name] for name in ("refused", "stored", "split", "runs", "append")) >= 15, seen


EDGES = st.sampled_from([0, 1, 255, 256, 65_535, 65_536, 2**32 - 1, 2**32, 10**9])
RUN = st.builds(
    lambda base, offsets, factor: [min((base + offset) * factor, LARGEST_VALUE) for offset in offsets],
    EDGES,
    st.lists(EDGES | st.integers(0, 300), min_size=1, max_size=4),
    st.sampled_from([0, 1, 1, 10, 1000]),
)


@settings(max_examples=300)
@given(st.lists(RUN, min_size=1, max_size=4))
def test_runs_packed_together_have_the_bytes_of_those_packed_alone(runs):
    sizes = numpy.array([len(values) for values in runs])
    starts = numpy.full(len(runs), T0)
    lines = iter(range(sizes.sum()))
    with Spool() as spool:
        made = spool.put_even(starts, starts + 900 * sizes, sizes, numpy.concatenate(runs), numpy.arange(sizes.sum()))
        for values, run in zip(runs, made, strict=True):
            times = list(range(T0, T0 + 900 * len(values), 900))
            alone = Readings(times, [900] * len(values), values, -3, {LINE: [next(lines) for _ in values]})
            chunk = Chunk(*run, -3)
            assert spool.get(chunk) == alone
            assert spool.as_even(chunk) == (
                pack(alone),
                -3,
                sum(values),
                min(values),
                max(values),
                alone.coarsest_exponent(),
            )


CELLS = st.text('ab1 ,"é\t', max_size=3) | st.sampled_from(['"a"', '""', ' "a b"', "12345678", "123456789", "x" * 65])


@settings(max_examples=400)
@given(st.integers(1, 3).flatmap(lambda width: st.lists(st.tuples(*[CELLS] * width), min_size=1, max_size=6)))
def test_lines_are_split_as_csv_splits_them_or_not_at_all(table):
    text = "".join(",".join(row) + "\n" for row in table)
    grid = columns.split(text, ",", len(table[0]), len(table), longest=1000)
    if grid is None:
        assert '"' in text or any("," in "".join(row) or row == ("",) for row in table)
    else:
        found = [list(row) for row in zip(*grid, strict=True)]
        assert found == list(csv.reader(io.StringIO(text), skipinitialspace=True))


def test_cells_that_share_a_hash_are_told_apart():
    chance = random.Random(1)
    cells = [f"{chance.randrange(20_000):019}" for _ in range(30_000)]
    [column] = columns.split("\n".join(cells) + "\n", ",", 1, len(cells), longest=1000)
    assert (list(column), column.distinct) == (cells, list(dict.fromkeys(cells)))


@pytest.mark.parametrize("rows_at_once", [50, 1_000_000])
def test_a_value_stays_exact_when_a_later_one_takes_it_past_64_bits(world, monkeypatch, rows_at_once):
    monkeypatch.setattr(sources, "BLOCK", 256)
    monkeypatch.setattr(rows, "BLOCKS_IN_A_BATCH", 2)
    monkeypatch.setattr(readings, "ROWS_AT_ONCE", rows_at_once)
    world.roster("A,M1,electricity,UTC,,", "B,M2,electricity,UTC,,")
    large = [("M1", T0 + step * 900, 900, 10**13 + step, "Wh") for step in range(90)]
    world.load(nightly(*large, ("M2", T0, 900, "0.000000001", "Wh")))
    assert world.export("A").values == [10**13 + step for step in range(90)]
    assert world.export("B").values == [Decimal("0.000000001")]


def test_ranges_that_begin_far_down_a_column_of_times_are_refused(world, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK", 22)
    monkeypatch.setattr(rows, "BLOCKS_IN_A_BATCH", 1)
    content = "Start,kWh\n2024-01-15 00:00,1\n2024-01-15 01:00,1\n2024-01-15 02:00 - 03:00,1\n"
    refusal = world.refusal(content, "--customer", world.customer(), "--timezone", "UTC")
    assert "line 2: '2024-01-15 00:00' is not a range of time" in refusal
