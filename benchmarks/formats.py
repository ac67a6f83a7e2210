"""A night as CMEP and as NEM12, against the same readings as the nightly table. It makes a store of its own."""

import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import rig

METERS = range(10_000)
# In the market's own zone, a NEM12 day is one local day. For the others, which are in UTC, it is parts of two.
IN_BRISBANE = range(10_000, 20_000)
LOCAL_NEM12 = "NEM12 in its own zone"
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


def _nem12(midnight: int, day: int, meters: range) -> Iterator[str]:
    made = _stamp(midnight)
    yield f"100,NEM12,{made},PROVIDER,RETAILER\n"
    for meter in meters:
        yield f"200,M{meter:07},E1,E1,E1,N1,{meter},KWH,15,\n"
        yield f"300,{made[:8]},{','.join(_kilowatt_hours(meter, day))},A,,,{made}00,\n"
    yield "900\n"


def _night(name: str, path: Path, day: int) -> float:
    from benchmarks import data
    from espi import sql

    zone = "UTC" if name == "CMEP" else ""
    midnight = data.FIRST + day * data.DAY
    if name == "table":
        data.nightly(path, METERS, day)
    elif name == "CMEP":
        path.write_text("".join(_cmep(midnight, day)))
    else:
        path.write_text("".join(_nem12(midnight, day, IN_BRISBANE if name == LOCAL_NEM12 else METERS)))
    taken = rig.seconds(partial(data.load, path, timezone=zone))
    sql.rows("VACUUM ANALYZE")
    return taken


def main() -> None:
    home = rig.set_up()
    from benchmarks import data

    data.roster(METERS)
    data.roster(IN_BRISBANE, zone="Australia/Brisbane")
    # The first night also creates the series.
    _night("table", home / "night", 0)
    _night(LOCAL_NEM12, home / "night", 0)
    taken = defaultdict(list)
    for turn, name in enumerate(["table", "CMEP", "NEM12", LOCAL_NEM12] * ROUNDS, start=1):
        # Every other day, since NEM12's days begin at 14:00 UTC.
        taken[name].append(_night(name, home / "night", 2 * turn))
    table = statistics.median(taken.pop("table"))
    for name, nights in taken.items():
        ours = statistics.median(nights)
        work = f"A night of {len(METERS):,} meters as {name}, with quality flags"
        rig.report(work, rig.ms(ours), f"the table, {rig.ms(table)}", ours / table, most=1)


if __name__ == "__main__":
    main()
