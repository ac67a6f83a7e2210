"""Programs and events as request bodies, made from what a person chooses.

Each interval has its own start and duration, which is the one form that every known client reads.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from espi import localtime
from espi.localtime import HOUR

OPEN_FOR_ENROLMENT = "OPEN_FOR_ENROLMENT"
PRICES = ("PRICE", "EXPORT_PRICE")
# The payload types that a person can call an event with, and their units.
SIGNALS = {"SIMPLE": None, "PRICE": "KWH", "IMPORT_CAPACITY_LIMIT": "KW", "EXPORT_CAPACITY_LIMIT": "KW"}
_UNITS = SIGNALS | {"EXPORT_PRICE": "KWH"}
_HOURS_ON_A_CLOCK = 24

Body = dict[str, Any]


class Step(NamedTuple):
    """What holds from `start` until `end`, both in epoch seconds."""

    start: int
    end: int
    # By payload type.
    values: Mapping[str, Decimal]


def attribute(body: Body, name: str) -> Any:
    found = (each["values"] for each in body.get("attributes") or () if each["type"] == name)
    return next(iter(next(found, ())), None)


def currency_of(program: Body) -> str:
    return next((each["currency"] for each in program.get("payloadDescriptors") or () if each.get("currency")), "")


def program(
    *, name: str, about: str, is_public: bool, targets: Sequence[str], currency: str, was: Body, is_open: bool = False
) -> Body:
    """`was` is the program as it stands, or empty. What a person is not asked about stays as it is."""
    chosen = {"PROGRAM_LONG_NAME": about, "PUBLIC": is_public, OPEN_FOR_ENROLMENT: is_open}
    attributes = [each for each in was.get("attributes") or () if each["type"] not in chosen]
    attributes += [{"type": kind, "values": [value]} for kind, value in chosen.items() if value]
    descriptors = was.get("payloadDescriptors") or []
    if currency != currency_of(was):
        descriptors = [each for each in descriptors if not each.get("currency")]
        descriptors += [_descriptor("PRICE", currency)] if currency else []
    return was | {
        "programName": name,
        "attributes": attributes,
        "targets": list(targets),
        "payloadDescriptors": descriptors,
    }


def name_for_prices(day: date) -> str:
    """Home Assistant's integration takes the day from the end of the name."""
    return f"prices-{day}"


def prices(*, day: date, steps: Sequence[Step], zone: str, currency: str, was: Body) -> Body:
    """`was` holds the `programID` and `targets`, or is the whole event that these prices correct."""
    kept = {name: value for name, value in was.items() if name != "duration"}
    return kept | {"eventName": name_for_prices(day)} | _schedule(steps, zone, currency)


def called(
    *,
    program_id: str,
    name: str,
    step: Step,
    zone: str,
    currency: str = "",
    targets: Sequence[str] = (),
    priority: int | None = None,
    asks_for_usage: bool = False,
) -> Body:
    day = localtime.moment(step.start, zone).date()
    body = {"programID": program_id, "eventName": f"{name.removesuffix(f' {day}')} {day}", "targets": list(targets)}
    more: Body = _schedule(list(_by_the_hour(step, zone)), zone, currency)
    if priority is not None:
        more["priority"] = priority
    if asks_for_usage:
        more["reportDescriptors"] = [{"payloadType": "USAGE", "readingType": "DIRECT_READ", "units": "KWH"}]
    return body | more


def cancelled(event: Body) -> Body:
    """The standard's cancellation. Some clients look only at the intervals or the name, so those change too."""
    kept = {name: value for name, value in event.items() if name not in ("duration", "reportDescriptors")}
    return kept | {
        "eventName": f"{event.get('eventName') or ''} (cancelled)".strip(),
        "intervalPeriod": {"start": "0001-01-01T00:00:00Z", "duration": "PT0S"},
        "intervals": [],
    }


def _descriptor(kind: str, currency: str) -> Body:
    descriptor = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": kind}
    if units := _UNITS[kind]:
        descriptor["units"] = units
    if kind in PRICES:
        descriptor["currency"] = currency
    return descriptor


def _by_the_hour(step: Step, zone: str) -> Iterator[Step]:
    start = step.start
    while start < step.end:
        past_the_hour = (start + localtime.offset(zone, start)) % HOUR
        end = min(start - past_the_hour + HOUR, step.end)
        yield Step(start, end, step.values)
        start = end


def _ids(steps: Sequence[Step], zone: str) -> list[int]:
    """Home Assistant's integration takes an id for the hour on the clock, so that is the id wherever it can be.

    Reports name intervals by id, so none may repeat: an hour that comes again is numbered from 24 on.
    """
    starts = [localtime.moment(step.start, zone) for step in steps]
    if any(step.end - step.start > HOUR for step in steps) or any(start.minute for start in starts[1:]):
        return list(range(len(steps)))
    ids: list[int] = []
    for start in starts:
        is_again = start.hour in ids or start.date() != starts[0].date()
        ids.append(max(_HOURS_ON_A_CLOCK - 1, *ids) + 1 if is_again else start.hour)
    return ids


def period(start: int, end: int, zone: str) -> Body:
    hours, rest = divmod(end - start, HOUR)
    parts = zip((hours, *divmod(rest, 60)), "HMS", strict=True)
    duration = "".join(f"{count}{letter}" for count, letter in parts if count)
    return {"start": localtime.moment(start, zone).isoformat(), "duration": f"PT{duration}"}


def _number(value: Decimal) -> int | float:
    """JSON writes a float of up to 15 digits as just those digits."""
    return int(value) if value == value.to_integral_value() else float(value)


def _schedule(steps: Sequence[Step], zone: str, currency: str) -> Body:
    intervals = [
        {
            "id": number,
            "intervalPeriod": period(step.start, step.end, zone),
            "payloads": [{"type": kind, "values": [_number(value)]} for kind, value in step.values.items()],
        }
        for number, step in zip(_ids(steps, zone), steps, strict=True)
    ]
    return {
        "payloadDescriptors": [_descriptor(kind, currency) for kind in steps[0].values],
        "intervalPeriod": period(steps[0].start, steps[0].end, zone),
        "intervals": intervals,
    }
