"""A night's messages to one address that takes 100 ms for each, through a real scheduler, broker and worker."""

import sys
from datetime import timedelta
from pathlib import Path

from benchmarks import rig
from custodian.runtime import ports

# More than one turn's worth, so that the pause between turns counts.
METERS = range(2000)
# One at a time, this many take as long.
FEWER = range(300)
TIMES_AS_MANY = 6


def _rate(home: Path, port: int, meters: range, day: int) -> float:
    """From the first attempt to the last answer."""
    from benchmarks import data, delivering
    from custodian.delivery.models import Attempt, Delivery

    rig.wait_for(lambda: not Delivery.objects.filter(status=Delivery.Status.PENDING).exists())
    count = delivering.heard(port).messages
    before = Attempt.objects.order_by("pk").values_list("pk", flat=True).last() or 0
    data.load(data.nightly(home / "night.csv", meters, day))
    ended = delivering.await_messages(port, count + len(meters), 0.5)
    return len(meters) / (ended - Attempt.objects.filter(pk__gt=before).earliest("pk").at.timestamp())


def main() -> None:
    home = rig.set_up()
    from django.utils import timezone

    from benchmarks import data
    from custodian.delivery import consumers
    from custodian.delivery.models import Endpoint

    port = ports.free_port()
    with rig.running([sys.executable, "-m", "benchmarks.sink", str(port)]), rig.serving():
        for place, (messages, field) in enumerate({"Notifications": "notify_uri", "Pushes": "batch_uri"}.items()):
            meters = range(place * len(METERS), (place + 1) * len(METERS))
            data.roster(meters)
            data.load(data.nightly(home / "night.csv", meters, 0))
            consumers.run(timezone.now())
            app, _ = data.application(**{field: f"http://127.0.0.1:{port}/slow"})
            data.authorize_all(app, meters)
            rig.wait_for(lambda: b"false" not in rig.get("/health/ready").body)
            together = _rate(home, port, meters, day=1)
            Endpoint.objects.filter(application=app).update(one_at_a_time_until=timezone.now() + timedelta(days=1))
            singly = _rate(home, port, meters[: len(FEWER)], day=2)
            work = f"{messages} to one address that takes 100 ms"
            yardstick = f"one at a time, {singly:.1f}/s"
            rig.report(work, f"{together:.1f}/s", yardstick, together / singly, least=TIMES_AS_MANY)


if __name__ == "__main__":
    main()
