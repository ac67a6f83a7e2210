"""Measuring an event for 10,000 meters, against a night's import. Alone: `python -m benchmarks.measuring`."""

import statistics
from decimal import Decimal
from functools import partial
from pathlib import Path

from benchmarks import rig

if __name__ == "__main__":
    # Django must be set up before the models below are imported.
    HOME = rig.set_up()

from django.utils import timezone

from benchmarks import data
from custodian.demand_response.measurement import measuring
from custodian.demand_response.measurement.models import Call, Result
from custodian.openadr import drafts, operations, privacy
from custodian.openadr.kinds import ObjectType
from custodian.openadr.models import Event
from espi import sql
from espi.localtime import DAY, HOUR

# Three weeks, up to a Thursday.
_HISTORY = range(18, 39)
# One meter in twenty lacks this weekday, and so has to look further back.
_DAY_WITH_GAPS = 36
_ROUNDS = 3
_ENROL = """
    INSERT INTO demand_response_enrolment
        (public_id, program_id, program_name, targets, customer_id, agreement_id, usage_point_id, resource_name,
         started_at, ending, actor, in_feeds)
    SELECT left(md5(random()::text), 20), %s, '', '{}', c.id, a.id, a.usage_point_id, '',
           to_timestamp(%s::bigint), '', '', true
    FROM generate_series(%s::int, %s::int) n JOIN espi_retailcustomer c ON c.account = 'A' || n
    JOIN espi_customeragreement a ON a.customer_id = c.id ORDER BY n"""


def _called(meters: range) -> Event:
    create = partial(operations.create, by=privacy.UTILITY, at=timezone.now())
    program = create(ObjectType.PROGRAM, {"programName": "Measured"})
    sql.rows(_ENROL, program["id"], data.FIRST, meters[0], meters[-1])
    start = data.FIRST + _HISTORY[-1] * DAY + 17 * HOUR
    step = drafts.Step(start, start + 3 * HOUR, {"SIMPLE": Decimal(2)})
    body = drafts.called(program_id=program["id"], name="Peak", step=step, zone="UTC")
    return Event.objects.get(pk=create(ObjectType.EVENT, body)["id"])


def run(home: Path, meters: range) -> None:
    """For meters that are on the roster."""
    night = home / "night.csv"
    for day in _HISTORY:
        data.load(data.nightly(night, meters[: len(meters) * 19 // 20] if day == _DAY_WITH_GAPS else meters, day))
    event = _called(meters)
    imports = []
    measurements = []
    for day in range(_HISTORY.stop, _HISTORY.stop + _ROUNDS):
        Call.objects.all().delete()
        sql.rows("VACUUM ANALYZE")
        data.nightly(night, meters, day)
        imports.append(rig.seconds(lambda: data.load(night)))
        measurements.append(rig.seconds(lambda: measuring.measure(event, at=timezone.now())))
        if Result.objects.filter(figures__days__9__isnull=False).count() != len(meters):
            raise RuntimeError("not every meter was measured against ten days")
    ours = statistics.median(measurements)
    yardstick = statistics.median(imports)
    work = f"Measure a three-hour event for {len(meters):,} meters"
    rig.report(work, rig.ms(ours), f"a night's import of them, {rig.ms(yardstick)}", ours / yardstick, most=5)


if __name__ == "__main__":
    data.roster(range(10_000))
    run(HOME, range(10_000))
