"""Deliveries, through a real scheduler, broker and worker."""

import http.client
import random
import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

import requests

from benchmarks import data, rig
from custodian.delivery.models import Attempt, Delivery
from custodian.runtime import ports

BODY = b"x" * 260


class Heard(NamedTuple):
    messages: int
    last_at: float


def heard(port: int) -> Heard:
    messages, last_at = rig.get("/", port=port).body.split()
    return Heard(int(messages), float(last_at))


def await_messages(port: int, count: int, every: float) -> float:
    deadline = time.monotonic() + 600
    while (so_far := heard(port)).messages < count:
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(every)
    return so_far.last_at


def _bare_rates(port: int) -> tuple[float, float]:
    connection = http.client.HTTPConnection("127.0.0.1", port)
    session = requests.Session()
    session.trust_env = False

    def plain() -> None:
        for _ in range(1000):
            connection.request("POST", "/", BODY)
            connection.getresponse().read()

    def usual() -> None:
        for _ in range(1000):
            session.post(f"http://127.0.0.1:{port}/", BODY)

    taken = rig.in_turns(3, plain=plain, usual=usual)
    return 1000 / taken["plain"], 1000 / taken["usual"]


def run(home: Path, meters: range, day: int) -> None:
    port = ports.free_port()
    chance = random.Random(1)
    app, _ = data.application(notify_uri=f"http://127.0.0.1:{port}/")
    data.authorize_all(app, meters)
    with rig.running([sys.executable, "-m", "benchmarks.sink", str(port)]), rig.serving():
        rig.wait_for(lambda: rig.answers("/", port) and b"false" not in rig.get("/health/ready").body)
        rig.wait_for(lambda: not Delivery.objects.filter(status=Delivery.Status.PENDING).exists())
        waits = []
        for meter in meters[:15]:
            time.sleep(chance.random())
            count = heard(port).messages
            began = time.time()
            data.load(data.nightly(home / "one.csv", range(meter, meter + 1), day))
            waits.append(await_messages(port, count + 1, 0.02) - began)
        wait = statistics.median(waits)
        rig.report(
            "Import to notification, in seconds", rig.ms(wait), f"the slowest of 15, {rig.ms(max(waits))}", wait, most=2
        )

        count = heard(port).messages
        before = Attempt.objects.latest("pk").pk
        data.load(data.nightly(home / "night.csv", meters, day + 1))
        ended = await_messages(port, count + len(meters), 0.5)
        rate = len(meters) / (ended - Attempt.objects.filter(pk__gt=before).earliest("pk").at.timestamp())
        plain, usual = _bare_rates(port)
    work = f"Drain {len(meters):,} deliveries"
    rig.report(work, f"{rate:,.0f}/s", f"a bare http.client loop, {plain:,.0f}/s", rate / plain, least=1 / 5)
    rig.report("The same", f"{rate:,.0f}/s", f"a requests.Session loop, {usual:,.0f}/s", rate / usual)
