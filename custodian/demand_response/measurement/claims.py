"""What each VEN says of an event, in its own reports. It is only ever set beside the meters' figures."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from custodian.demand_response.measurement.models import Call
from custodian.openadr import timeline
from custodian.openadr.models import Report
from espi.series import Span, overlap

_TYPES = ("BASELINE", "USAGE", "DELTA_USAGE")
# The resourceName under which a VEN gives the sum of its resources.
_AGGREGATE = "AGGREGATED_REPORT"
# In kWh. No grid comes near it, and a page could not show what lies beyond.
_LARGEST = 10**12


class Claim(NamedTuple):
    """In kWh. None where the VEN has not said."""

    baseline: Decimal | None = None
    usage: Decimal | None = None
    reduction: Decimal | None = None


NONE = Claim()


class _Said(NamedTuple):
    type: str
    resource_name: str
    # A start, or failing that an interval's id.
    when: object


def _units(descriptors: list[dict[str, Any]]) -> dict[str, str]:
    return {each["payloadType"]: each["units"] for each in descriptors if each.get("units")}


def _intervals(resource: dict[str, Any], report: Report, spans: list[Span]) -> Iterator[tuple[object, dict[str, Any]]]:
    """Those that start during the event. One with no time of its own is the event's interval of that id."""
    intervals = resource["intervals"]
    if not any("start" in each.get("intervalPeriod", {}) for each in (resource, *intervals)):
        yield from ((each["id"], each) for each in intervals)
        return
    for start, interval in zip(timeline.stated_starts(resource, created_at=report.created_at), intervals, strict=True):
        second = int(start.timestamp())
        if overlap(spans, second, second + 1):
            yield start, interval


def _is_amount(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < _LARGEST


def _amounts(report: Report, spans: list[Span], asked_units: dict[str, str]) -> Iterator[tuple[_Said, Decimal]]:
    document = report.document
    units = asked_units | _units(document.get("payloadDescriptors", []))
    wanted = {kind for kind in _TYPES if units.get(kind, "KWH") == "KWH"}
    for resource in document["resources"]:
        for when, interval in _intervals(resource, report, spans):
            for payload in interval["payloads"]:
                values = payload["values"]
                if payload["type"] in wanted and values and all(map(_is_amount, values)):
                    amount = sum((Decimal(str(value)) for value in values), Decimal())
                    yield _Said(payload["type"], resource["resourceName"], when), amount


def _total(said: dict[_Said, Decimal], kind: str) -> Decimal | None:
    of_kind = {key: amount for key, amount in said.items() if key.type == kind}
    aggregated = [amount for key, amount in of_kind.items() if key.resource_name == _AGGREGATE]
    return sum(aggregated or of_kind.values(), Decimal()) if of_kind else None


def _claim(said: dict[_Said, Decimal]) -> Claim:
    baseline, usage, change = (_total(said, kind) for kind in _TYPES)
    if change is not None:
        return Claim(baseline, usage, -change)
    return Claim(baseline, usage, None if baseline is None or usage is None else baseline - usage)


def of(call: Call) -> dict[str, Claim]:
    """By client id. Where a VEN has reported the same thing twice, the later stands."""
    asked_units = _units(call.event.document.get("reportDescriptors", []))
    said: dict[str, dict[_Said, Decimal]] = defaultdict(dict)
    for report in Report.objects.filter(event=call.pk).order_by("modified_at").iterator(chunk_size=50):
        said[report.owner].update(_amounts(report, call.spans, asked_units))
    return {client_id: _claim(theirs) for client_id, theirs in said.items()}
