"""`oic.r.time.period`: the time that a device's usage collection totals."""

import contextlib
from datetime import datetime
from typing import Any, NamedTuple

from custodian.ocf.models import Period
from custodian.ocf.tallies import Meter
from custodian.web.problems import Problem
from espi import localtime
from espi.ingest.limits import EARLIEST, LATEST
from espi.series import Span

_SECONDS_IN = {"interval": 60, "intervalsecond": 1}
# A client may send back what it read.
_IGNORED = frozenset({"rt", "if", "n", "id"})
_KNOWN = _IGNORED | {"startTime", "stopTime", *_SECONDS_IN}


class TimePeriod(NamedTuple):
    start: int
    stop: int | None
    # When it changes by itself.
    lasts_until: int | None = None

    @property
    def span(self) -> Span:
        return self.start, LATEST if self.stop is None else self.stop

    @property
    def properties(self) -> dict[str, Any]:
        times = {"startTime": self.start, "stopTime": self.stop}
        return {name: localtime.rfc3339(seconds) for name, seconds in times.items() if seconds is not None}


def of(meter: Meter, *, at: datetime) -> TimePeriod:
    """The last whole day in the meter's zone, until one is written."""
    authorization_id, point_id = meter.key
    if written := Period.objects.filter(authorization=authorization_id, usage_point_id=point_id).first():
        return TimePeriod(written.start, written.stop)
    today, midnight = localtime.day_of(meter.holding.zone, int(at.timestamp()))
    return TimePeriod(*localtime.bounds_of_day(meter.holding.zone, today - 1), lasts_until=midnight)


def write(meter: Meter, period: TimePeriod) -> None:
    authorization_id, point_id = meter.key
    times = {"start": period.start, "stop": period.stop}
    Period.objects.update_or_create(authorization_id=authorization_id, usage_point_id=point_id, defaults=times)


def parse(sent: Any) -> TimePeriod:
    """Raises a Problem."""
    if not isinstance(sent, dict):
        raise Problem(400, "a time period is an object with startTime and stopTime")
    if unknown := sent.keys() - _KNOWN:
        name = min(map(ascii, unknown))[:40]
        raise Problem(400, f"{name} cannot be written; send startTime, with stopTime, interval or intervalsecond")
    start = _time(sent, "startTime")
    lengths = [_count(sent, name) * seconds for name, seconds in _SECONDS_IN.items() if name in sent]
    if lengths and "stopTime" in sent:
        raise Problem(400, "stopTime cannot stand beside interval or intervalsecond")
    if not lengths and "stopTime" not in sent:
        return TimePeriod(start, None)
    stop = start + sum(lengths) if lengths else _time(sent, "stopTime")
    if not start <= stop <= LATEST:
        raise Problem(400, "the period must stop no earlier than it starts, and by the year 2200")
    return TimePeriod(start, stop)


def _time(sent: dict[str, Any], name: str) -> int:
    with contextlib.suppress(TypeError, ValueError, AttributeError, KeyError, OverflowError):
        moment = datetime.fromisoformat(sent[name].upper())
        if moment.tzinfo and EARLIEST <= moment.timestamp() <= LATEST:
            return int(moment.timestamp())
    raise Problem(400, f"{name} must be a time with its offset, such as 2025-01-09T14:30:00Z, from 1970 to 2200")


def _count(sent: dict[str, Any], name: str) -> int:
    if type(sent[name]) is not int or sent[name] < 0:
        raise Problem(400, f"{name} must be a whole number, 0 or more")
    return sent[name]
