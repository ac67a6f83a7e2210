"""Deliveries, through a real scheduler, broker and worker."""

import http.client
import random
import statistics
import sys
import time
from pathlib import Path

import requests

from benchmarks import data, rig
from custodian.delivery.models import Attempt, Delivery

BODY = b"x" * 260


def _heard(port: int) -> tuple[int, float]:
    count, last = rig.get("/", port=port)[1].split()
    return int(count), float(last)


def _await(port: int, count: int, every: float) -> float:
    deadline = time.monotonic() + 600
    while (heard := _heard(port))[0] < count:
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(every)
    return heard[1]


def _bare_rates(port: int) -> tuple[float, float]:
    connection, session = http.client.HTTPConnection("127.0.0.1", port), requests.Session()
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
    port, chance = rig.free_port(), random.Random(1)
    app, _ = data.application(notify_uri=f"http://127.0.0.1:{port}/")
    data.authorize_all(app, meters)
    with rig.running([sys.executable, "-m", "benchmarks.sink", str(port)]), rig.serving():
        rig.wait_for(lambda: rig.answers("/", port) and b"false" not in rig.get("/health/ready")[1])
        rig.wait_for(lambda: not Delivery.objects.filter(status="pending").exists())
        waits = []
        for meter in meters[:15]:
            time.sleep(chance.random())
            count, began = _heard(port)[0], time.time()
            data.load(data.nightly(home / "one.csv", range(meter, meter + 1), day))
            waits.append(_await(port, count + 1, 0.02) - began)
        wait = statistics.median(waits)
        rig.report(
            "Import to notification, in seconds", rig.ms(wait), f"the slowest of 15, {rig.ms(max(waits))}", wait, most=2
        )

        count, before = _heard(port)[0], Attempt.objects.latest("pk").pk
        data.load(data.nightly(home / "night.csv", meters, day + 1))
        ended = _await(port, count + len(meters), 0.5)
        rate = len(meters) / (ended - Attempt.objects.filter(pk__gt=before).earliest("pk").at.timestamp())
        plain, usual = _bare_rates(port)
    work = f"Drain {len(meters):,} deliveries"
    rig.report(work, f"{rate:,.0f}/s", f"a bare http.client loop, {plain:,.0f}/s", rate / plain, least=1 / 5)
    rig.report("The same", f"{rate:,.0f}/s", f"a requests.Session loop, {usual:,.0f}/s", rate / usual)
