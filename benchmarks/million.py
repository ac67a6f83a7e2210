"""A roster and two nights for a million meters, loaded by two importers at once, while third parties poll."""

import argparse
import statistics
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import rig

IMPORTERS = 2
FEW = 10_000
# One meter in ten is shared, and each of those is polled hourly.
ONE_IN = 10
MOST_TIMES = 1.5
Writer = Callable[[Path, range], Path]


class Step(NamedTuple):
    name: str
    write: Writer
    is_roster: bool
    # In a store that holds only the few meters, with one importer and no server.
    seconds_for_few: float


def _steps(home: Path, few: range) -> list[Step]:
    from benchmarks import data, importing

    roster = importing.apart(data.roster_file(home / "roster.csv", few), roster=True)
    first, *later = (importing.night(home, few, day).seconds for day in range(4))
    return [
        Step("The roster", data.roster_file, True, roster.seconds),
        Step("The first night", partial(data.nightly, day=0), False, first),
        Step("The second night", partial(data.nightly, day=1), False, statistics.median(later)),
    ]


def _load(home: Path, step: Step, parts: Sequence[range], polls: Sequence[bytes], rate: float) -> None:
    from benchmarks import importing, paced

    files = [step.write(home / f"part-{number}.csv", part) for number, part in enumerate(parts)]
    imports: list[importing.Apart] = []
    with paced.polling(polls, rate) as waits, ThreadPoolExecutor(IMPORTERS) as importers:
        elapsed = rig.seconds(
            lambda: imports.extend(importers.map(partial(importing.apart, roster=step.is_roster), files))
        )
    for file in files:
        file.unlink()

    meters = sum(map(len, parts))
    for_few = step.seconds_for_few / FEW
    yardstick = f"{for_few * 1e6:,.0f} µs a meter for {FEW:,}"
    figure = f"{elapsed:,.0f} s, {elapsed / meters * 1e6:,.0f} µs a meter"
    rig.report(f"{step.name} of {meters:,} meters", figure, yardstick, elapsed / meters / for_few, most=MOST_TIMES)
    in_each = sum(each.seconds for each in imports) / meters
    rig.report("Both importers' time, added up", f"{in_each * 1e6:,.0f} µs a meter", "the same", in_each / for_few)
    rig.report("An importer's peak memory", f"{max(each.megabytes for each in imports):,.0f} MB", "")
    p95 = statistics.quantiles(waits, n=20)[-1]
    about = f"{len(waits):,} polls; the slowest, {rig.ms(max(waits))}"
    rig.report("The polls' p95 meanwhile, in seconds", rig.ms(p95), about, p95, most=1.5)


def _check_whole(meters: int) -> None:
    from espi import sql

    query = 'SELECT count(*) FROM espi_intervalblock WHERE "end" - start = 86400'
    if (blocks := sql.value(query)) != 2 * meters + 4 * FEW:
        raise RuntimeError(f"the store holds {blocks:,} whole days, which is not what was imported")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=1_000_000)
    parser.add_argument("--files", type=int, default=10, help="How many files hold a night.")
    chosen = parser.parse_args(arguments)
    home = rig.set_up()
    from benchmarks import data, importing, load, serving

    few = range(FEW)
    many = range(FEW, FEW + chosen.meters)
    size = -(-len(many) // chosen.files)
    parts = [many[start : start + size] for start in range(0, len(many), size)]
    rate = len(many) / ONE_IN / 3600
    roster, *nights = _steps(home, few)
    app, _ = data.application()
    polls = [load.request(*each) for each in serving.one_day_polls(app, few, day=0)]

    print(rig.HEADING)
    with rig.serving():
        _load(home, roster, parts, polls, rate)
        data.authorize_all(app, many[::ONE_IN])
        polls += [load.request(*each) for each in serving.one_day_polls(app, many, day=0)]
        for night in nights:
            _load(home, night, parts, polls, rate)
    _check_whole(len(many))
    importing.storage()


if __name__ == "__main__":
    main()
