"""Made-up OpenADR programs, with hourly prices and a daily event, for today and tomorrow."""

import random
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from custodian.openadr import drafts, operations, privacy, publishing
from custodian.openadr.drafts import Step
from custodian.openadr.kinds import ObjectType
from custodian.openadr.models import Program
from custodian.samples.meters import PEAK_HOURS
from espi import localtime
from espi.ingest import wallclock
from espi.localtime import HOUR

# In cents for a kWh, by the hour on the clock: cheap under the midday sun, and dear in the evening.
_USUAL_PRICES = (11, 10, 9, 9, 10, 12, 16, 19, 17, 12, 8, 6, 5, 5, 7, 12, 22, 34, 39, 35, 26, 19, 15, 12)
_PEAK = "Evening peak"
_KEPT = timedelta(days=7)


class Sample(NamedTuple):
    name: str
    about: str
    has_prices: bool = False
    has_events: bool = False
    is_public: bool = False
    targets: Sequence[str] = ()
    sandbox: bool = False
    is_open: bool = False


def _prices(day: date, zone: str) -> list[Step]:
    chance = random.Random(f"prices {day}")
    steps = []
    for start in range(localtime.midnight(zone, day), localtime.midnight(zone, day + timedelta(1)), HOUR):
        hundredths_of_a_cent = _USUAL_PRICES[localtime.moment(start, zone).hour] * chance.randint(90, 110)
        steps.append(Step(start, start + HOUR, {"PRICE": Decimal(hundredths_of_a_cent).scaleb(-4)}))
    return steps


def peak_of(program: Program, day: date, zone: str) -> drafts.Body:
    start, end = (wallclock.instants(zone, localtime.midnight("UTC", day) + hour * HOUR)[0] for hour in PEAK_HOURS)
    step = Step(start, end, {"SIMPLE": Decimal(1 + day.toordinal() % 3)})
    return drafts.called(
        program_id=program.pk, name=_PEAK, step=step, zone=zone, targets=program.targets, asks_for_usage=True
    )


def _create(sample: Sample, at: datetime) -> Program:
    body = drafts.program(
        name=sample.name,
        about=sample.about,
        is_public=sample.is_public,
        targets=sample.targets,
        currency="USD" if sample.has_prices else "",
        was={},
        is_open=sample.is_open,
    )
    by = privacy.SANDBOX_UTILITY if sample.sandbox else privacy.UTILITY
    return Program.objects.get(pk=operations.create(ObjectType.PROGRAM, body, by=by, at=at)["id"])


def _add_what_is_missing(program: Program, sample: Sample, day: date, zone: str, at: datetime) -> None:
    """What a visitor to the demo has corrected or cancelled stays so."""
    if sample.has_prices and not program.events.filter(name__startswith=drafts.name_for_prices(day)).exists():
        publishing.set_prices(program, {day: _prices(day, zone)}, zone=zone, at=at)
    peak = peak_of(program, day, zone)
    if sample.has_events and not program.events.filter(name__startswith=peak["eventName"]).exists():
        operations.create(ObjectType.EVENT, peak, by=publishing.utility_of(program), at=at)


def find(sample: Sample) -> Program | None:
    return Program.objects.filter(name=sample.name, sandbox=sample.sandbox).first()


def ensure(sample: Sample, zone: str, *, at: datetime) -> Program:
    today = localtime.moment(int(at.timestamp()), zone).date()
    with operations.writing(alone=True):
        program = find(sample) or _create(sample, at)
        for day in (today, today + timedelta(1)):
            _add_what_is_missing(program, sample, day, zone, at)
        if sample.sandbox:
            for event_id in program.events.filter(ends_at__lt=at - _KEPT).values_list("pk", flat=True):
                operations.delete(ObjectType.EVENT, event_id, by=privacy.SANDBOX_UTILITY, at=at)
    return program
