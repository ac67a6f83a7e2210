"""The OCF door beside ESPI's: a read of two years' total, and a night's events. Alone: `python -m benchmarks.ocf`."""

from benchmarks import rig
from custodian.runtime import ports

if __name__ == "__main__":
    # Django must be set up before the models below are imported.
    rig.set_up()

import json
import os
import statistics
import sys
import time
import uuid
from pathlib import Path
from urllib.parse import urlsplit

from django.utils import timezone

from benchmarks import data, delivering, load, serving
from custodian.delivery.models import Attempt, Delivery, Endpoint
from custodian.ocf import devices, media, resources
from custodian.ocf.models import DOOR, EventType, Subscription, Tally
from custodian.ocf.protocol import ROOT
from espi import sql
from oauth import access, secrets
from oauth.models import Application

# Apart from the other benchmarks' meters.
SUBSCRIBED = range(200_000, 210_000)
NOTIFIED = range(210_000, 220_000)
NIGHTS = 3
_DAYS_BEFORE = 4
_TWO_YEARS = 730


def reads() -> None:
    app, _ = data.application()
    expected = sum(sum(data.values(day)) for day in range(_TWO_YEARS))
    accounts = [f"home-{number}" for number in range(load.CLIENTS)]
    for account in accounts:
        data.load(f"account,meter,commodity,zone\n{account},{account},electricity,UTC\n".encode(), roster=True)
        data.load(data.feed(account, _TWO_YEARS), meter=account)
    sql.rows("ANALYZE")
    asked = []
    polls = []
    with rig.serving("--only", "web"):
        for account in accounts:
            headers = serving.bearer(data.authorize(app, account, "r:*")["access_token"])
            [device] = json.loads(rig.get(f"/{ROOT}", headers).body)
            path = f"/{ROOT}/{device['device']['di']}/{resources.CONSUMPTION}"
            if json.loads(rig.get(path, headers).body)["energy"] != expected:
                raise RuntimeError("a read did not give the total of two years")
            asked.append((path, headers))
            said = data.authorize(app, account)
            polls.append(
                (urlsplit(said["resourceURI"]).path + serving.one_day(-1), serving.bearer(said["access_token"]))
            )
        taken = load.in_turns(
            3,
            read=([load.request(*each) for each in asked], 200),
            poll=([load.request(*each) for each in polls], 200),
        )
        Tally.objects.all().delete()
        first = statistics.median(rig.get(*each).seconds_to_first_byte for each in asked)
    rig.report(
        "OCF: reading a consumption resource over two years, 16 clients",
        f"{taken['read'].rate:,.0f}/s; a meter's first read alone, {rig.ms(first)}",
        f"a one-day ESPI poll, {taken['poll'].rate:,.0f}/s",
        taken["read"].rate / taken["poll"].rate,
        least=1,
    )


def _subscribe_all(app: Application, url: str) -> None:
    """The rows that a subscription to each meter's consumption would write, each with a secret of its own."""
    now = timezone.now()
    for selections in access.of_application(app.pk, timezone.now, door=DOOR):
        endpoints = Endpoint.objects.bulk_create(
            Endpoint(
                application=app,
                kind=DOOR,
                name=str(uuid.uuid4()),
                url=url,
                encrypted_credential=secrets.encrypt(uuid.uuid4().hex),
                ordered=True,
            )
            for _ in selections
        )
        Subscription.objects.bulk_create(
            Subscription(
                endpoint=endpoint,
                authorization_id=selection.authorization_id or 0,
                device_id=min(devices.meters_of(selection, app.pk)),
                href=resources.CONSUMPTION,
                event_types=[EventType.RESOURCE_CONTENTCHANGED],
                media_type=media.JSON,
                created_at=now,
                due_at=now,
            )
            for endpoint, selection in zip(endpoints, selections, strict=True)
        )


def _night(home: Path, meters: range, day: int, port: int) -> tuple[float, float]:
    """The seconds to the last arrival: from the import's commit, and from the first attempt."""
    rig.wait_for(lambda: not Delivery.objects.filter(status=Delivery.Status.PENDING).exists())
    count = delivering.heard(port).messages
    before = Attempt.objects.latest("pk").pk
    data.load(data.nightly(home / "night.csv", meters, day))
    committed = time.time()
    ended = delivering.await_messages(port, count + len(meters), 0.5)
    first_attempt = Attempt.objects.filter(pk__gt=before).earliest("pk").at.timestamp()
    return ended - committed, ended - first_attempt


def nights(home: Path) -> None:
    port = ports.free_port()
    url = f"http://127.0.0.1:{port}/"
    first_night = (int(time.time()) - data.FIRST) // data.DAY - NIGHTS
    data.roster(SUBSCRIBED)
    data.roster(NOTIFIED)
    for day in range(first_night - _DAYS_BEFORE, first_night):
        data.load(data.nightly(home / "night.csv", SUBSCRIBED, day))
    data.load(data.nightly(home / "night.csv", NOTIFIED, first_night - 1))
    data.authorize_all(data.application(notify_uri=url)[0], NOTIFIED)
    cloud, _ = data.application()
    data.authorize_all(cloud, SUBSCRIBED, "r:*")
    _subscribe_all(cloud, url)
    sql.rows("ANALYZE")
    announced = []
    drained = []
    with rig.running([sys.executable, "-m", "benchmarks.sink", str(port)]):
        rig.wait_for(lambda: rig.answers("/", port))
        with rig.serving():
            delivering.await_messages(port, len(SUBSCRIBED), 0.5)
            for day in range(first_night, first_night + NIGHTS):
                _from_commit, from_first_attempt = _night(home, NOTIFIED, day, port)
                drained.append(from_first_attempt)
                from_commit, _from_first_attempt = _night(home, SUBSCRIBED, day, port)
                announced.append(from_commit)
    ours = statistics.median(announced)
    theirs = statistics.median(drained)
    work = "OCF: a night of 10,000 subscribed meters, all announced"
    rig.report(work, rig.ms(ours), f"as many ESPI notices drain in {rig.ms(theirs)}", ours / theirs, most=3)


def run() -> None:
    reads()
    nights(Path(os.environ["CUSTODIAN_HOME"]))


if __name__ == "__main__":
    run()
