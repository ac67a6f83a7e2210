"""Marks what the first release stored without saying: which moves were roster dates, and that its rules are unknown.

Nothing that is served changes here. `espi.ingest.zone_rules.catch_up` then moves the dates and recuts the days.
"""

import os
import sysconfig
from datetime import UTC, datetime, time
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from django.conf import settings
from django.db import migrations

AT_ONCE = 10_000
# The roster that last set each tenancy's dates. Other files change an agreement's details, and never its dates.
DATED_BY_ROSTERS = """
    SELECT a.id, a.start, a."end", p.zone, p.revision_id > dated.revision_id
    FROM espi_customeragreement a
    JOIN espi_usagepoint p ON p.id = a.usage_point_id
    JOIN espi_import last ON last.revision_id = a.revision_id
    JOIN espi_import dated ON dated.revision_id = CASE WHEN last.roster THEN a.revision_id ELSE a.widened_id END
    WHERE dated.roster AND (a.start IS NOT NULL OR a."end" IS NOT NULL)"""
SET_CLOCKS = """
    UPDATE espi_customeragreement a SET start_clock = c.start, end_clock = c."end"
    FROM unnest(%s::bigint[], %s::bigint[], %s::bigint[]) c(id, start, "end") WHERE a.id = c.id"""


@cache
def rules_for(zone: str) -> list[ZoneInfo]:
    """The pinned rules, and the host's, which that release preferred."""
    found = [ZoneInfo(zone)]
    folders = os.environ.get("PYTHONTZPATH", sysconfig.get_config_var("TZPATH") or "")
    for folder in filter(None, folders.split(os.pathsep)):
        if (path := Path(folder, zone)).is_file():
            with path.open("rb") as file:
                found.append(ZoneInfo.from_file(file))
    return found


def date_of(edge: int | None, zones: list[str]) -> int | None:
    """The date whose midnight the edge is in one of the zones, as if it were UTC."""
    if edge is None:
        return None
    for rules in (each for zone in zones for each in rules_for(zone)):
        shown = datetime.fromtimestamp(edge, rules)
        if shown.time() == time():
            return int(shown.replace(tzinfo=UTC).timestamp())
    return None


def mark(apps: Any, schema_editor: Any) -> None:
    points = apps.get_model("espi", "UsagePoint").objects
    rules = apps.get_model("espi", "ZoneRules")
    # Hosts have names of their own, such as "localtime".
    points.exclude(zone__in=available_timezones()).update(zone=settings.CUSTODIAN_TIME_ZONE, zone_assumed=True)
    zones = points.values_list("zone", flat=True).distinct()
    rules.objects.bulk_create([rules(zone=zone, digest="", tzif=b"") for zone in zones], ignore_conflicts=True)

    connection = schema_editor.connection
    with connection.chunked_cursor() as tenancies, connection.cursor() as cursor:
        tenancies.execute(DATED_BY_ROSTERS)
        while batch := tenancies.fetchmany(AT_ONCE):
            clocks = []
            for pk, start, end, zone, may_be_rezoned in batch:
                # Until its zone was named, a meter had the utility's, which is UTC until it is set.
                had = [zone, settings.CUSTODIAN_TIME_ZONE, "UTC"] if may_be_rezoned else [zone]
                clocks.append((pk, date_of(start, had), date_of(end, had)))
            cursor.execute(SET_CLOCKS, [list(column) for column in zip(*clocks, strict=True)])


class Migration(migrations.Migration):
    dependencies = [("espi", "0002_zone_rules")]

    operations = [migrations.RunPython(mark, migrations.RunPython.noop)]
