"""A mixed run of imports, polls, pushes, OpenADR events and revocations, with a process killed at intervals.

Linux only. It exits with 1 if a reading is lost, a delivery dropped or out of order, or data served after a revocation.
"""

import argparse
import contextlib
import http.client
import itertools
import os
import random
import signal
import subprocess
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from lxml import etree

from benchmarks import rig

METERS = range(40)
# A push that was checked just before a revocation committed may still be on the wire just after.
IN_FLIGHT = 1.0
NO_ANSWER = 0
VICTIMS = ("worker", "MQTT broker", "postgresql", "gunicorn worker", "valkey", "import", "doorman", "beat", "gunicorn")
# A word in the command line of the server's child that is the victim, or its parent.
PROGRAMS = {"gunicorn worker": "gunicorn", "MQTT broker": "custodian.openadr.mqtt", "doorman": "custodian.openadr.mqtt"}
Readings = dict[int, int]


@dataclass
class Consent:
    meter: int
    path: str
    token: str
    polled: Readings = field(default_factory=dict)
    since: str = ""
    is_ending: bool = False
    revoked_at: float = float("inf")


def readings_in(body: bytes) -> tuple[etree._Element, Readings]:
    root = etree.fromstring(body)
    found = root.iterfind(".//{*}IntervalReading")
    return root, {
        int(each.findtext("{*}timePeriod/{*}start", "")): int(each.findtext("{*}value", "")) for each in found
    }


class Soak:
    def __init__(self, home: Path) -> None:
        from benchmarks import data

        self.data = data
        self.home = home
        self.chance = random.Random(1)
        self.truth: dict[int, Readings] = defaultdict(dict)
        self.pushed: dict[str, Readings] = defaultdict(dict)
        self.told_of_end: set[str] = set()
        self.consents: dict[str, Consent] = {}
        self.counts: Counter[str] = Counter()
        self.faults: list[str] = []
        self.stopping = threading.Event()
        self.nights = itertools.count()
        self.importer: subprocess.Popen[bytes] | None = None
        self.app, _ = data.application(batch_uri=f"http://127.0.0.1:{self.listen()}/")
        data.roster(METERS)
        self.load()
        for meter in METERS:
            self.grant(meter)

    def listen(self) -> int:
        soak = self

        class Receiver(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                arrived_at = time.time()
                length = int(self.headers["Content-Length"])
                body = self.rfile.read(length)
                if len(body) == length:
                    soak.receive(body, arrived_at)
                    with contextlib.suppress(OSError):
                        self.send_response(200)
                        self.end_headers()

            def log_message(self, format: str, *args: Any) -> None:
                """Counted instead."""

        server = ThreadingHTTPServer(("127.0.0.1", 0), Receiver)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return server.server_port

    def receive(self, body: bytes, arrived_at: float) -> None:
        root, readings = readings_in(body)
        self.counts["pushes"] += 1
        if root.findtext(".//{*}Authorization/{*}status") == "0":
            self.told_of_end.add(root.findtext(".//{*}resourceURI", "").rpartition("/")[2])
        elif readings:
            holder = root.findall("{*}link")[0].attrib["href"].rpartition("/")[2]
            self.pushed[holder] |= readings
            if holder in self.consents and arrived_at > self.consents[holder].revoked_at + IN_FLIGHT:
                self.faults.append(f"data was pushed for {holder} after its revocation")

    def surely(self, work: Callable[[], Any]) -> Any:
        """Tries again through an outage of the database."""
        from django.db import Error, connection

        while True:
            try:
                return work()
            except Error:
                connection.close()
                time.sleep(0.5)

    def grant(self, meter: int) -> None:
        said = self.surely(lambda: self.data.authorize(self.app, f"A{meter}"))
        path = urlsplit(said["resourceURI"]).path
        self.consents[path.rpartition("/")[2]] = Consent(meter, path, said["access_token"])

    def load(self) -> None:
        """A new day for each meter and some corrections, by the command, run again until it succeeds."""
        night = next(self.nights)
        rows = {
            (meter, self.data.FIRST + night * 86400 + hour * 3600): self.chance.randrange(5000)
            for meter in METERS
            for hour in range(24)
        }
        rows |= {
            (self.chance.choice(METERS), self.data.FIRST + self.chance.randrange(night * 24 + 1) * 3600): night
            for _ in range(10)
        }
        lines = "".join(f"M{meter:07},{start},3600,{value},Wh\n" for (meter, start), value in rows.items())
        (self.home / "night.csv").write_text(f"meter,start,duration,value,unit\n{lines}")
        while not self.importer or self.importer.wait():
            self.importer = subprocess.Popen(
                [*rig.COMMAND, "import_data", self.home / "night.csv"],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        self.importer = None
        for (meter, start), value in rows.items():
            self.truth[meter][start] = value
        self.counts["imports"] += 1

    def poll(self, each: Consent) -> bool:
        was_revoked = each.revoked_at < time.time()
        try:
            status, body, _ = rig.get(
                f"{each.path}?updated-min={each.since}", {"Authorization": f"Bearer {each.token}"}
            )
        except (OSError, http.client.HTTPException):
            status = NO_ANSWER
        self.counts[f"polls answered {status or 'not at all'}"] += 1
        allowed = {NO_ANSWER, 503}
        if not was_revoked:
            allowed.add(200)
        if each.is_ending:
            allowed.add(401)
        if status not in allowed:
            self.faults.append(f"a poll of {'a revoked' if was_revoked else 'a live'} consent got {status}")
        if status == 200:
            root, readings = readings_in(body)
            each.polled |= readings
            each.since = root.findtext("{*}updated", "")
        return status == 200

    def poll_all(self) -> None:
        for each in list(self.consents.values()):
            self.poll(each)

    def revoke_one(self) -> None:
        from django.utils import timezone

        from oauth import consent
        from oauth.models import Authorization

        holder = self.chance.choice([name for name, each in self.consents.items() if not each.is_ending])
        self.consents[holder].is_ending = True
        self.surely(
            lambda: consent.revoke_all(Authorization.objects.filter(public_id=holder), by="customer", at=timezone.now())
        )
        self.consents[holder].revoked_at = time.time()
        self.counts["revocations"] += 1
        self.grant(self.consents[holder].meter)

    def kill(self, victim: str, server: int) -> None:
        if victim in ("postgresql", "valkey"):
            pid = int((self.home / f"run/{victim}.lock").read_text())
        elif victim == "import":
            rig.wait_for(lambda: self.importer)
            pid = self.importer.pid if self.importer else 0
        else:
            word = f"\0{PROGRAMS.get(victim, victim)}\0".encode()
            pid = next(each for each in rig.children(server) if word in Path(f"/proc/{each}/cmdline").read_bytes())
            pid = rig.children(pid)[0] if victim in ("gunicorn worker", "MQTT broker") else pid
        print(f"kill -9 {victim}", flush=True)
        with contextlib.suppress(ProcessLookupError):
            if pid:
                os.kill(pid, signal.SIGKILL)
                self.counts["kills"] += 1

    def repeat(self, work: Callable[[], None], pause: float) -> threading.Thread:
        def loop() -> None:
            try:
                while not self.stopping.wait(pause):
                    work()
            except Exception as error:
                self.faults.append(f"the run itself failed: {error!r}")

        thread = threading.Thread(target=loop, daemon=True)
        thread.start()
        return thread

    def settle(self) -> None:
        live = {name: each for name, each in self.consents.items() if not each.is_ending}
        ended = self.consents.keys() - live.keys()

        def behind() -> list[str]:
            return [name for name, each in live.items() if self.pushed[name] != self.truth[each.meter]]

        with contextlib.suppress(TimeoutError):
            rig.wait_for(lambda: not behind() and ended <= self.told_of_end, 180)
        self.faults += [f"pushes for {name} do not add up to what was imported" for name in behind()]
        self.faults += [f"the revocation of {name} was never delivered" for name in ended - self.told_of_end]
        for name, each in live.items():
            rig.wait_for(lambda: self.poll(each))  # noqa: B023
            if each.polled != self.truth[each.meter]:
                self.faults.append(f"polls of {name} do not add up to what was imported")
        self.counts["readings"] = sum(map(len, self.truth.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--kill-every", type=float, default=60, metavar="SECONDS")
    given = parser.parse_args()
    soak = Soak(rig.set_up(CUSTODIAN_MQTT_BIND=f"127.0.0.1:{rig.free_port()}"))
    from benchmarks import soak_openadr

    events = soak_openadr.Events(soak.surely, soak.counts, soak.faults)
    victims = itertools.cycle(VICTIMS)
    with rig.serving() as server:
        events.begin()
        threads = [soak.repeat(soak.load, 2), soak.repeat(soak.poll_all, 1), soak.repeat(soak.revoke_one, 5)]
        threads += [soak.repeat(events.change_one, 0.5), soak.repeat(events.revoke_one, 15)]
        for _ in range(max(round(given.minutes * 60 / given.kill_every), 1)):
            time.sleep(given.kill_every / 2)
            soak.kill(next(victims), server.pid)
            time.sleep(given.kill_every / 2)
        soak.stopping.set()
        for thread in threads:
            thread.join()
        soak.settle()
        events.settle()
    print(", ".join(f"{count:,} {name}" for name, count in sorted(soak.counts.items())))
    well = "No reading was lost, no delivery dropped or out of order, and nothing served after a revocation."
    print("\n".join(soak.faults) or well)
    sys.exit(bool(soak.faults))


if __name__ == "__main__":
    main()
