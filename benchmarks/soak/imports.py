"""Nights of readings with corrections, and what each meter should therefore hold."""

import random
import subprocess
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from benchmarks import data, rig
from benchmarks.soak import wire
from benchmarks.soak.run import PAUSE, Run
from oauth import tokens
from oauth.models import AccessToken

METERS = range(40)
_ROUTE = "/espi/1_1/resource/Import"
_HOUR = 3600
# Watt-hours, by the start of their hour.
Readings = dict[int, int]


class Night(NamedTuple):
    began_at: float
    first_hour: int
    # Of each meter, once this night is in.
    totals: dict[int, int]


class Imports:
    def __init__(self, run: Run, door: wire.Door, home: Path) -> None:
        self.run = run
        self.door = door
        self.file = home / "night.csv"
        self.chance = random.Random(1)
        self.truth: dict[int, Readings] = defaultdict(dict)
        # The last may still be on its way in.
        self.nights: list[Night] = []
        self.acknowledged = 0
        self.importer: subprocess.Popen[bytes] | None = None
        self.token = tokens.issue(AccessToken.Kind.UPLOAD, name="soak")
        data.roster(METERS)

    def load(self) -> None:
        """A new day for each meter and some corrections: by the command and by upload, in turns."""
        number = len(self.nights)
        first_hour = data.FIRST + number * data.DAY
        rows = {
            (meter, first_hour + hour * _HOUR): self.chance.randrange(5000) for meter in METERS for hour in range(24)
        }
        rows |= {
            (self.chance.choice(METERS), data.FIRST + self.chance.randrange(number * 24 + 1) * _HOUR): number
            for _ in range(10)
        }
        lines = "".join(f"M{meter:07},{start},{_HOUR},{value},Wh\n" for (meter, start), value in rows.items())
        self.file.write_text(f"meter,start,duration,value,unit\n{lines}")
        for (meter, start), value in rows.items():
            self.truth[meter][start] = value
        self.nights.append(Night(time.time(), first_hour, {meter: sum(self.truth[meter].values()) for meter in METERS}))
        if number % 2:
            self.upload()
        else:
            self.command()
        self.acknowledged += 1
        self.run.counts["imports"] += 1
        self.run.counts["readings"] = sum(map(len, self.truth.values()))

    def command(self) -> None:
        """Run again until it succeeds."""
        while not self.importer or self.importer.wait():
            self.importer = subprocess.Popen(
                [*rig.COMMAND, "import_data", self.file], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
        self.importer = None

    def upload(self) -> None:
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "text/csv"}
        answer = self.door.insist(wire.Request("POST", _ROUTE, headers, self.file.read_bytes()))
        while answer.status < 300 and answer.json()["status"] == "waiting":
            time.sleep(PAUSE)
            answer = self.door.insist(wire.bearing(self.token, "GET", f"{_ROUTE}/{answer.json()['id']}"))
        if answer.status >= 300 or answer.json()["status"] != "stored":
            self.run.fault("an upload was not stored", f"night {len(self.nights)} ({answer.status})")

    def nights_since(self, moment: float) -> list[Night]:
        return [night for night in self.nights if night.began_at > moment]

    def has_stored_since(self, moment: float) -> bool:
        return self.nights[self.acknowledged - 1].began_at > moment
