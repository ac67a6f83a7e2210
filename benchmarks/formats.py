"""A night as CMEP and as NEM12, against the same readings as the nightly table. It makes a store of its own."""

import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import rig

METERS = range(10_000)
ROUNDS = 5


def _stamp(seconds: int) -> str:
    return time.strftime("%Y%m%d%H%M", time.gmtime(seconds))


def _kilowatt_hours(meter: int, day: int) -> list[str]:
    from benchmarks import data

    return [f"{value / 1000:.3f}" for value in data.values(meter + day)]


def _cmep(midnight: int, day: int) -> Iterator[str]:
    ends = [_stamp(midnight + number * 900) for number in range(1, 97)]
    for meter in METERS:
        triples = ",".join(f"{end},R0,{value}" for end, value in zip(ends, _kilowatt_hours(meter, day), strict=True))
        yield f"MEPMD01,20080501,HEADEND,UTILITY,{meter},,{ends[-1]},M{meter:07},OK,E,KWH,1.0,00000015,96,{triples}\n"


def _nem12(midnight: int, day: int) -> Iterator[str]:
    made = _stamp(midnight)
    yield f"100,NEM12,{made},PROVIDER,RETAILER\n"
    for meter in METERS:
        yield f"200,M{meter:07},E1,E1,E1,N1,{meter},KWH,15,\n"
        yield f"300,{made[:8]},{','.join(_kilowatt_hours(meter, day))},A,,,{made}00,\n"
    yield "900\n"


def _night(name: str, path: Path, day: int) -> float:
    from benchmarks import data
    from espi import sql

    zone = "UTC" if name == "CMEP" else ""
    if name == "table":
        data.nightly(path, METERS, day)
    else:
        lines = _cmep if name == "CMEP" else _nem12
        path.write_text("".join(lines(data.FIRST + day * data.DAY, day)))
    taken = rig.seconds(partial(data.load, path, timezone=zone))
    sql.rows("VACUUM ANALYZE")
    return taken


def main() -> None:
    home = rig.set_up()
    from benchmarks import data

    data.roster(METERS)
    # The first night also creates the series.
    _night("table", home / "night", 0)
    taken = defaultdict(list)
    for turn, name in enumerate(["table", "CMEP", "NEM12"] * ROUNDS, start=1):
        # Every other day, since NEM12's days begin at 14:00 UTC.
        taken[name].append(_night(name, home / "night", 2 * turn))
    table = statistics.median(taken.pop("table"))
    for name, nights in taken.items():
        ours = statistics.median(nights)
        work = f"A night of {len(METERS):,} meters as {name}, with quality flags"
        rig.report(work, rig.ms(ours), f"the table, {rig.ms(table)}", ours / table, most=1)


if __name__ == "__main__":
    main()
