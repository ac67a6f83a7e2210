"""Imports, against a bare parse of the same bytes."""

import csv
import itertools
import json
import statistics
import subprocess
import sys
from collections import deque
from pathlib import Path
from typing import NamedTuple

from greenbutton_objects import parse
from lxml import etree

from benchmarks import data, rig
from espi import sql

# Run apart, so that the peak memory is the import's own.
_APART = """
import sys, django; django.setup()
from pathlib import Path
from benchmarks import data, rig
seconds = rig.seconds(lambda: data.load(Path(sys.argv[1]), roster=sys.argv[2] == "True"))
print([seconds, rig.peak_megabytes("self")])"""


def xml(home: Path) -> None:
    files = [data.feed(f"two-years-{number}", 730) for number in range(7)]
    (home / "feed.xml").write_bytes(files[0])
    data.load(b"account,name\ntwo,Two years\ntwenty,Twenty years\nrest,The rest\n", roster=True)
    turns = zip(files, itertools.chain(["two"], itertools.repeat("rest")), strict=False)

    def store() -> None:
        file, customer = next(turns)
        data.load(file, customer=customer)

    taken = rig.in_turns(len(files), ours=store, parse=lambda: etree.fromstring(files[0]))
    work = "Import 70,080 readings from XML"
    rig.report(
        work,
        rig.ms(taken["ours"]),
        f"lxml parses it in {rig.ms(taken['parse'])}",
        taken["ours"] / taken["parse"],
        most=4,
    )
    theirs = rig.seconds(lambda: parse.parse_feed(str(home / "feed.xml")))
    rig.report("greenbutton-objects only parses it", rig.ms(theirs), "the same", theirs / taken["parse"])


def _bare_pass(path: Path) -> float:
    with path.open(newline="") as file:
        return rig.seconds(lambda: deque(csv.reader(file), maxlen=0))


class Apart(NamedTuple):
    seconds: float
    megabytes: float


def apart(path: Path, *, roster: bool = False) -> Apart:
    return Apart(*json.loads(subprocess.check_output([sys.executable, "-c", _APART, path, str(roster)])))


class Night(NamedTuple):
    seconds: float
    bare: float
    megabytes: float


def night(home: Path, meters: range, day: int, *, by_time: bool = False) -> Night:
    path = data.nightly(home / "night.csv", meters, day, by_time=by_time)
    taken, peak = apart(path)
    one = Night(taken, _bare_pass(path), peak)
    # As autovacuum would, between nights.
    sql.rows("VACUUM ANALYZE")
    return one


def _first_night(home: Path, meters: range, day: int) -> Night:
    one = night(home, meters, day)
    work = f"First night of {len(meters):,} meters, which also creates their series"
    rig.report(work, rig.ms(one.seconds), f"csv.reader {rig.ms(one.bare)}", one.seconds / one.bare)
    return one


def _report_nights(work: str, nights: list[Night], most: float) -> None:
    ours = statistics.median(each.seconds for each in nights)
    bare = statistics.median(each.bare for each in nights)
    rig.report(work, rig.ms(ours), f"csv.reader {rig.ms(bare)}", ours / bare, most=most)


def nightly(home: Path, meters: range, days: range) -> None:
    _first_night(home, meters, days[0])
    nights = [night(home, meters, day) for day in days[1:]]
    _report_nights(f"A night of {len(meters):,} meters ({96 * len(meters):,} rows)", nights, most=2.5)


def in_order_of_time(home: Path, meters: range, days: range) -> None:
    nights = [night(home, meters, day, by_time=True) for day in days]
    _report_nights(f"A night of {len(meters):,} meters in order of time", nights, most=2.5)


def tenfold_in_order_of_time(home: Path, many: range, day: int) -> None:
    one = night(home, many, day, by_time=True)
    _report_nights(f"A night of {len(many):,} meters in order of time", [one], most=0)
    rig.report("Its peak memory, in MB", f"{one.megabytes:.0f} MB", "", one.megabytes, most=500)


def tenfold(home: Path, few: range, many: range, days: range) -> None:
    """Nights of many meters and of few, in turns."""
    first = _first_night(home, many, days[0])
    nights = [night(home, meters, day) for meters, day in zip(itertools.cycle((many, few)), days[1:])]
    large = statistics.median(each.seconds for each in nights[0::2])
    small = statistics.median(each.seconds for each in nights[1::2])
    about = f"{rig.ms(small)} for {len(few):,}"
    rig.report(f"A night of {len(many):,} meters", rig.ms(large), about, large / small, most=12)
    peak = max(each.megabytes for each in (first, *nights))
    rig.report("Its peak memory, in MB", f"{peak:.0f} MB", "", peak, most=500)


def storage() -> None:
    sizes = """SELECT pg_total_relation_size('espi_intervalblock'), pg_database_size(current_database()),
                      (SELECT count(*) * 96 FROM espi_intervalblock)"""
    blocks, whole, readings = sql.rows(sizes)[0]
    about = f"{readings / 1e6:.0f} million readings; {whole / readings:.1f} with customers, consents and logs"
    rig.report("Bytes a reading, with indexes", f"{blocks / readings:.1f}", about, blocks / readings, most=8)
