"""The staff page of arrivals, on a month of readings. `python -m benchmarks.arrivals` runs it alone."""

import io
import time
from pathlib import Path

from benchmarks import rig

_DAYS = 30
# Of a hundred meters, each day and by chance.
_MISSING = 2
_PARTIAL = 3
# Every so many meters have had nothing for a week.
_SILENT_EVERY = 20


def _add_month() -> None:
    """The blocks that 30 nights would write, in a statement for each, for every meter that `data.nightly` named."""
    from benchmarks import data
    from espi import sql
    from espi.series import Readings, pack

    query = f"""
        INSERT INTO espi_intervalblock (meter_reading_id, day, start, "end", packed, published_at, revision_id)
        SELECT m.id, d.day, d.start, d.start + CASE WHEN is_partial THEN {data.DAY // 2} ELSE {data.DAY} END,
               CASE WHEN is_partial THEN d.half ELSE d.whole END, now(), m.revision_id
        FROM (SELECT %s::int, %s::bigint, %s::bytea, %s::bytea, %s::bool) d(day, start, whole, half, is_recent),
             espi_meterreading m JOIN espi_usagepoint p ON p.id = m.usage_point_id,
             LATERAL (SELECT (hashint8(m.id * 100000 + d.day) & 65535) %% 100) chance(lot),
             LATERAL (SELECT lot < {_MISSING + _PARTIAL}) kind(is_partial)
        WHERE p.reference LIKE 'M%%' AND lot >= {_MISSING} AND NOT (d.is_recent AND p.id %% {_SILENT_EVERY} = 0)
        ON CONFLICT DO NOTHING"""
    today = int(time.time()) // data.DAY
    for day in range(today - _DAYS, today):
        start = day * data.DAY
        readings = Readings(list(range(start, start + data.DAY, 900)), [900] * 96, data.values(day))
        sql.rows(query, day, start, pack(readings), pack(readings[:48]), day >= today - 7)
    sql.rows("DELETE FROM espi_arrivals")


def _signed_in() -> dict[str, str]:
    from django.conf import settings
    from django.contrib.auth.models import User
    from django.core.management import call_command
    from django.test import Client

    call_command("add_staff", "benchmark", "--role=data-operator", "--email=staff@example.com", stdout=io.StringIO())
    client = Client()
    client.force_login(User.objects.get(username="benchmark"))
    return {"Cookie": f"{settings.SESSION_COOKIE_NAME}={client.cookies[settings.SESSION_COOKIE_NAME].value}"}


def run(meters: range) -> None:
    """The meters have their series, and are shared."""
    from django.conf import settings
    from django.utils import timezone

    from espi import arrivals, sql

    def fetch(path: str, headers: dict[str, str], wanted: bytes) -> None:
        if wanted not in rig.get(path, headers).body:
            raise RuntimeError(f"{path} lacks {wanted!r}")

    _add_month()
    sql.rows("VACUUM ANALYZE")
    now = timezone.now()
    counting = rig.seconds(lambda: sum(arrivals.count(arrivals.uncounted(at=now), at=now)))
    rig.report(f"A worker counts the arrivals of {len(meters):,} meters", rig.ms(counting), "")
    sql.rows("ANALYZE espi_arrivals")
    staff = _signed_in()
    scraper = {"Authorization": f"Bearer {settings.CUSTODIAN_METRICS_TOKEN}"}
    with rig.serving("--only", "web"):
        taken = rig.in_turns(
            7,
            page=lambda: fetch("/admin/arrivals/", staff, b"These fell silent last"),
            metrics=lambda: fetch("/metrics", scraper, b"custodian_arrivals_uncounted 0.0"),
        )
    work = f"The page of arrivals for {len(meters):,} shared meters, in seconds"
    rig.report(work, rig.ms(taken["page"]), "", taken["page"], most=1)
    rig.report("The metrics, which hold the same", rig.ms(taken["metrics"]), "", taken["metrics"], most=1)


def _alone(home: Path, meters: range) -> None:
    from benchmarks import data

    data.roster(meters)
    data.load(data.nightly(home / "night.csv", meters, 0))
    app, _ = data.application()
    data.authorize_all(app, meters)
    run(meters)


if __name__ == "__main__":
    _alone(rig.set_up(), range(100_000))
