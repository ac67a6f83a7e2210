"""Carrying 100,000 consents over from another vendor. `python -m benchmarks.consents` runs it alone."""

import json
import subprocess
from pathlib import Path

from benchmarks import rig

_CLIENTS = 200
_HEADER = (
    "client_id,client_name,client_secret,redirect_uri,account,meter,scope,granted,expires,subscription_id,refresh_token"
)
_SCOPES = (
    "FB=1_3_4_5_15;IntervalDuration=900_3600;BlockDuration=Daily;HistoryLength=63072000",
    "FB=1_3_4_5_15_16_51_53_54_56_58;SubscriptionFrequency=Daily",
    "FB=4_5_8;HistoryLength=34128000",
)


def _row(number: int) -> str:
    """Each consent has a time of its own, and every other one has an end."""
    from benchmarks import data
    from espi.localtime import rfc3339

    client = number % _CLIENTS
    granted = data.FIRST + number * 601
    expires = rfc3339(granted + 20 * 365 * data.DAY) if number % 2 else ""
    company = f"app-{client},Company {client},secret-{client},https://app{client}.example/back"
    terms = f"{_SCOPES[number % len(_SCOPES)]},{rfc3339(granted)},{expires}"
    return f"{company},A{number},M{number:07},{terms},{number // _CLIENTS + 1},token-{number}"


def _load(file: Path, expected: dict[str, int]) -> None:
    done = subprocess.run([*rig.COMMAND, "import_consents", str(file), "--json"], stdout=subprocess.PIPE, check=True)
    if (counts := json.loads(done.stdout)["consents"]) != expected:
        raise RuntimeError(f"the import counted {counts}")


def run(home: Path, meters: range) -> None:
    """For meters that are on the roster. The whole command is timed, with its start."""
    file = home / "consents.csv"
    file.write_text("\n".join([_HEADER, *map(_row, meters)]) + "\n")
    count = len(meters)
    first = rig.seconds(lambda: _load(file, {"added": count, "unchanged": 0, "ended": 0}))
    rig.report(f"Import {count:,} consents of {_CLIENTS} third parties, in seconds", rig.ms(first), "", first, most=60)
    again = rig.seconds(lambda: _load(file, {"added": 0, "unchanged": count, "ended": 0}))
    rig.report("The same file again", rig.ms(again), "")


def _alone(home: Path, meters: range) -> None:
    from benchmarks import data

    data.roster(meters)
    run(home, meters)


if __name__ == "__main__":
    _alone(rig.set_up(), range(100_000))
