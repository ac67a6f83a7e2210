"""Imports, against a bare parse of the same bytes."""

import csv
import itertools
import json
import statistics
import subprocess
import sys
from collections import deque
from pathlib import Path

from greenbutton_objects import parse
from lxml import etree

from benchmarks import data, rig
from espi import sql

# Run apart, so that the peak memory is the import's own.
_APART = """
import sys, django; django.setup()
from pathlib import Path
from benchmarks import data, rig
print([rig.seconds(lambda: data.load(Path(sys.argv[1]))), rig.peak_megabytes("self")])"""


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


def nightly(home: Path, meters: range, nights: range) -> tuple[float, float, float]:
    """The median seconds of a night after the first, those of a bare pass, and the peak megabytes."""
    rounds = []
    for night in nights:
        path = data.nightly(home / "night.csv", meters, night)
        taken, peak = json.loads(subprocess.check_output([sys.executable, "-c", _APART, path]))
        rounds.append((taken, _bare_pass(path), peak))
        # As autovacuum would, between nights.
        sql.rows("VACUUM ANALYZE")
    rig.report(
        f"First night of {len(meters):,} meters, which also creates their series",
        rig.ms(rounds[0][0]),
        f"csv.reader {rig.ms(rounds[0][1])}",
        rounds[0][0] / rounds[0][1],
    )
    ours, bare = (statistics.median(each[place] for each in rounds[1:]) for place in (0, 1))
    return ours, bare, max(each[2] for each in rounds)


def storage() -> None:
    sizes = """SELECT pg_total_relation_size('espi_intervalblock'), pg_database_size(current_database()),
                      (SELECT count(*) * 96 FROM espi_intervalblock)"""
    blocks, whole, readings = sql.rows(sizes)[0]
    about = f"{readings / 1e6:.0f} million readings; {whole / readings:.1f} with customers, consents and logs"
    rig.report("Bytes a reading, with indexes", f"{blocks / readings:.1f}", about, blocks / readings, most=8)
