"""Made-up meters, files and consents, from a fixed seed."""

import io
import random
from functools import cache
from pathlib import Path
from typing import Any

from django.utils import timezone

from espi import localtime, sql
from espi.ingest import intake
from espi.ingest.options import Options
from espi.models import RetailCustomer
from oauth import consent, doors, registry, tokens
from oauth.models import Application

DAY = 86400
# The start of 2024.
FIRST = 1_704_067_200
SCOPE = "FB=1_3_4_5_15"
_DISTINCT_DAYS = 9900
_chance = random.Random(1)
# Watt-hours in a quarter of an hour, as varied as a home's.
_VALUES = [int(_chance.lognormvariate(5.3, 0.8)) for _ in range(10_007)]


def values(key: int) -> list[int]:
    return _VALUES[key * 97 % _DISTINCT_DAYS :][:96]


def feed(meter: str, days: int) -> bytes:
    """Compact, as most utilities write it: a smaller file makes a harder yardstick."""

    def entry(path: str, name: str, inner: str, related: str = "") -> str:
        links = f'<link rel="self" href="{path}"/><link rel="up" href="{path.rpartition("/")[0]}"/>'
        links += f'<link rel="related" href="{related}"/>' if related else ""
        return (
            f'<entry>{links}<title/><content><{name} xmlns="http://naesb.org/espi">{inner}</{name}></content></entry>\n'
        )

    series = f"UsagePoint/{meter}/MeterReading/1"
    parts = [entry(f"UsagePoint/{meter}", "UsagePoint", "<ServiceCategory><kind>0</kind></ServiceCategory>")]
    parts += [
        entry(series, "MeterReading", "", "ReadingType/1"),
        entry("ReadingType/1", "ReadingType", "<uom>72</uom>"),
    ]
    one = (
        "<IntervalReading><timePeriod><duration>900</duration><start>"
        "{}</start></timePeriod><value>{}</value></IntervalReading>"
    )
    for day in range(days):
        readings = "".join(
            one.format(FIRST + (day - days) * DAY + at * 900, value) for at, value in enumerate(values(day))
        )
        parts.append(entry(f"{series}/IntervalBlock/{day}", "IntervalBlock", readings))
    return f'<feed xmlns="http://www.w3.org/2005/Atom">\n{"".join(parts)}</feed>'.encode()


def nightly(path: Path, meters: range, day: int, *, by_time: bool = False) -> Path:
    """A day's rows, meter by meter or in order of time."""
    starts = [localtime.rfc3339(FIRST + day * DAY + at * 900) for at in range(96)]

    @cache
    def after_meter(key: int) -> list[str]:
        return [f",{start},900,{value / 1000:.3f},kWh\n" for start, value in zip(starts, values(key), strict=True)]

    days = {f"M{meter:07}": after_meter((meter + day) % _DISTINCT_DAYS) for meter in meters}
    with path.open("w") as file:
        file.write("meter,start,duration,value,unit\n")
        if by_time:
            file.writelines(meter + rows[at] for at in range(96) for meter, rows in days.items())
        else:
            file.writelines(meter + meter.join(rows) for meter, rows in days.items())
    return path


def load(file: Any, *, roster: bool = False, **options: Any) -> dict[str, Any]:
    stream = io.BytesIO(file) if isinstance(file, bytes) else file.open("rb")
    with stream:
        said = intake.run(
            intake.record_for("benchmark", Options(**options), by="benchmark", roster=roster), stream
        ).report
    if "error" in said:
        raise RuntimeError(said["error"])
    return said


def _roster(meters: range, zone: str) -> bytes:
    rows = "".join(f"A{meter},M{meter:07},electricity,{zone}\n" for meter in meters)
    return f"account,meter,commodity,zone\n{rows}".encode()


def roster(meters: range, zone: str = "UTC") -> None:
    load(_roster(meters, zone), roster=True)


def roster_file(path: Path, meters: range) -> Path:
    path.write_bytes(_roster(meters, "UTC"))
    return path


def application(**details: Any) -> tuple[Application, registry.Credentials]:
    details = {"name": "Benchmark", "redirect_uris": ["https://app.example/"], **details}
    made, credentials = registry.register(details, actor="benchmark", at=timezone.now(), vouched=True)
    return registry.review(made, "approve", actor="benchmark", at=timezone.now()), credentials


def authorize(app: Application, account: str, scope: str = SCOPE) -> dict[str, Any]:
    customer = RetailCustomer.objects.get(account=account)
    now = timezone.now()
    return tokens.issue_for(
        consent.grant_on_paper(app, customer, doors.read_request(app, scope), actor="benchmark", at=now), at=now
    )


def authorize_all(app: Application, meters: range, scope: str = SCOPE) -> None:
    """The rows that consent would write, in one statement, without the events and their mail."""
    query = """
        WITH z AS (
            INSERT INTO oauth_authorization (public_id, application_id, customer_id, scope, requested_scope, granted_at,
                                             one_time, opened_at, updated_at, reminded, door)
            SELECT left(md5(random()::text), 20), %s, c.id, %s, '', at, false, at, at, false, %s
            FROM espi_clock, generate_series(%s::int, %s::int, %s::int) n
            JOIN espi_retailcustomer c ON c.account = 'A' || n
            ORDER BY n RETURNING id, customer_id, door),
        s AS (INSERT INTO oauth_subscription (authorization_id, method, daily, usage_point, published_at, updated_at)
              SELECT id, '', false, '', now(), now() FROM z WHERE door = %s)
        INSERT INTO oauth_authorization_agreements (authorization_id, customeragreement_id)
        SELECT z.id, a.id FROM z JOIN espi_customeragreement a USING (customer_id)"""
    sql.rows(query, app.pk, scope, doors.addressed(app, scope).name, meters[0], meters[-1], meters.step, doors.ESPI)
