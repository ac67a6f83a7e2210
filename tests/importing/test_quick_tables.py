"""Long tables are split by numpy and sorted through the spool. They must read as they do row by row."""

import csv
import io
import random
from collections import Counter

import pytest
from django.core.management import CommandError
from hypothesis import given, settings
from hypothesis import strategies as st

from espi import localtime
from espi.ingest import sources
from espi.ingest.tables import columns, readings, rows, sorting
from espi.models import IntervalBlock, ReadingType
from tests.support.documents import T0, nightly

METERS = ["M1", "M2", "Zähler-3", "a meter with a long name " * 3 + "4"]
TIMES = {
    "start": lambda time: localtime.rfc3339(time),
    "start time": lambda time: f"{localtime.moment(time):%m/%d/%Y %H:%M}",
    "date,time": lambda time: (f"{localtime.moment(time):%Y-%m-%d}", f"{localtime.moment(time):%H:%M}"),
    "interval start": lambda time: str(time),
}
VALUES = [
    lambda chance: f"{chance.randrange(3000) / 1000:.3f}",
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


def made_up_table(chance):
    """A small nightly table in one of many spellings, with at most one fault."""
    time_header = chance.choice(list(TIMES))
    value = chance.choice(VALUES)
    extras = chance.sample(list(EXTRAS), chance.randrange(3))
    directions = chance.choice([["forward"], ["forward", "reverse"]])
    length = chance.choice([["900"], ["15 min"], []])
    header = ["meter", *time_header.split(","), *["duration"] * len(length), "value", "unit", "direction", *extras]
    places = [(meter, direction, step) for meter in METERS for direction in directions for step in range(12)]
    order = chance.choice(["by meter", "by time", "by time", "none"])
    if order == "by time":
        places.sort(key=lambda place: place[2])
    if order == "none":
        chance.shuffle(places)
    table = []
    for meter, direction, step in places:
        when = TIMES[time_header](T0 + 5 * 86400 - 3600 + step * 900)
        cells = [meter, *([when] if isinstance(when, str) else when), *length, value(chance), "kWh", direction]
        table.append(cells + [chance.choice(EXTRAS[name]) for name in extras])
    quote = chance.choice(["", "", '"'])
    table = [[f"{quote}{cell}{quote}" for cell in row] for row in [header, *table]]
    row = chance.randrange(1, len(table))
    fault = chance.choice(["none", "none", "cell", "cell", "cell", "short", "long", "blank", "repeat", "total"])
    if fault == "cell":
        table[row][chance.randrange(len(header))] = chance.choice(FAULTS)
    elif fault != "none":
        others = {"short": table[row][:-2], "long": [*table[row], "1"], "repeat": table[row], "total": ["Total"]}
        table.insert(row, others.get(fault, []))
    separator = chance.choice([",", ",", ", ", ";", "\t"])
    return chance.choice(["\n", "\r\n"]).join(map(separator.join, table))


def outcome(world, path):
    """What is said and what is stored. The store is left without readings."""
    try:
        said = world.load(path)
    except CommandError as refusal:
        return str(refusal)
    described = ("meter_reading__usage_point__reference", "meter_reading__meaning", "meter_reading__interval", "day")
    blocks = IntervalBlock.objects.order_by(*described)
    stored = list(blocks.values_list(*described, "meter_reading__reading_type__content", "packed"))
    ReadingType.objects.all().delete()
    said["warnings"].sort(key=lambda warning: warning["message"])
    return {name: value for name, value in said.items() if name not in ("id", "seconds")}, stored


def test_the_quick_way_gives_the_values_and_messages_of_the_plain_one(world, monkeypatch):
    world.roster(*(f"A{number},{meter},electricity,America/Chicago,," for number, meter in enumerate(METERS)))
    monkeypatch.setattr(sources, "BLOCK", 512)
    monkeypatch.setattr(rows, "BLOCKS_IN_A_BATCH", 3)
    seen = Counter()

    def watched_split(*arguments):
        grid = columns.split(*arguments)
        seen["quick blocks"] += grid is not None
        return grid

    for seed in range(120):
        path = world.file(made_up_table(random.Random(seed)))
        with monkeypatch.context() as plainly:
            plainly.setattr(rows, "split", lambda *arguments: None)
            plain = outcome(world, path)
        with monkeypatch.context() as quickly:
            quickly.setattr(rows, "split", watched_split)
            quickly.setattr(readings, "ROWS_AT_ONCE", 20)
            quickly.setattr(sorting, "_SERIES_IN_A_GROUP", 1)
            assert outcome(world, path) == plain, seed
        seen["refused" if isinstance(plain, str) else "stored"] += 1
    assert min(seen["refused"], seen["stored"], seen["quick blocks"]) > 20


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
    assert [f"{value:f}" for value in world.export("B").values] == ["0.000000001"]


def test_ranges_that_begin_far_down_a_column_of_times_are_refused(world, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK", 22)
    monkeypatch.setattr(rows, "BLOCKS_IN_A_BATCH", 1)
    content = "Start,kWh\n2024-01-15 00:00,1\n2024-01-15 01:00,1\n2024-01-15 02:00 - 03:00,1\n"
    refusal = world.refusal(content, "--customer", world.customer(), "--timezone", "UTC")
    assert "line 2: '2024-01-15 00:00' is not a range of time" in refusal
