"""An event's values over whole local days: a chart for each kind of number, and rows for a table."""

import json
from collections import defaultdict
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from django.utils.translation import gettext_lazy as _

from custodian.openadr import timeline
from custodian.openadr.models import Event
from custodian.portal.chart import Scale
from custodian.staff.openadr.base import when
from espi import localtime
from espi.ingest import wallclock
from espi.localtime import HOUR

MOST_DAYS = 7
MOST_INTERVALS = 1000
_LABELLED_HOURS = (0, 6, 12, 18)
# Beyond these an axis has no room for its numbers.
_SMALLEST = 1e-9
_LARGEST = 1e12
# Of a day, between one bar and the next, in percent.
_GAP = 0.5
_NAMES = {
    "SIMPLE": _("Level"),
    "PRICE": _("Price"),
    "EXPORT_PRICE": _("Export price"),
    "GHG": _("Emissions"),
    "IMPORT_CAPACITY_LIMIT": _("Limit on power drawn"),
    "EXPORT_CAPACITY_LIMIT": _("Limit on power sent"),
}
_UNITS = {"KWH": "kWh", "KW": "kW"}


class Row(NamedTuple):
    start: str
    end: str
    value: str


class Series(NamedTuple):
    name: Any
    unit: str
    rows: list[Row]
    # None if its values are not plain numbers.
    chart: dict[str, Any] | None


class Window(NamedTuple):
    days: list[date]
    zone: str

    @property
    def start(self) -> datetime:
        return localtime.moment(localtime.midnight(self.zone, self.days[0]))

    @property
    def end(self) -> datetime:
        return localtime.moment(localtime.midnight(self.zone, self.days[-1] + timedelta(1)))

    def across(self, moment: datetime | None) -> float:
        """In percent."""
        share = ((moment or self.end) - self.start) / (self.end - self.start)
        return 100 * min(max(share, 0), 1)

    def labels(self) -> list[dict[str, str]]:
        is_one_day = len(self.days) == 1
        labels = []
        for day in self.days:
            for hour in _LABELLED_HOURS if is_one_day else (0,):
                instant, _second = wallclock.instants(self.zone, localtime.midnight("UTC", day) + hour * HOUR)
                moment = localtime.moment(instant)
                labels.append({"x": f"{self.across(moment):.2f}", "text": when(moment, "H:i" if is_one_day else "j M")})
        return labels


class Picture(NamedTuple):
    series: list[Series]
    # The event goes on beyond what is shown.
    is_part: bool = False


def of(event: Event, *, zone: str, at: datetime) -> Picture:
    start = event.starts_at
    if event.ends_at - start > timedelta(MOST_DAYS) and start < at < event.ends_at:
        start = at
    if event.cancelled or not 1970 < start.year < 9000:
        return Picture([])
    first = localtime.moment(int(start.timestamp()), zone).date()
    week = (first + timedelta(count) for count in range(1, MOST_DAYS))
    window = Window([first, *(day for day in week if localtime.midnight(zone, day) < event.ends_at.timestamp())], zone)
    document = event.document
    intervals = timeline.resolve(
        document, created_at=event.created_at, start=window.start, end=window.end, limit=MOST_INTERVALS
    )
    by_type = defaultdict(list)
    for interval in intervals:
        if interval.type:
            by_type[interval.type].append(interval)
    descriptors = [*event.program.document.get("payloadDescriptors", ()), *document.get("payloadDescriptors", ())]
    units = {each["payloadType"]: _unit(each) for each in descriptors}
    series = [_series(kind, units.get(kind, ""), found, window) for kind, found in by_type.items()]
    is_part = len(intervals) == MOST_INTERVALS or event.starts_at < window.start or event.ends_at > window.end
    return Picture(series, is_part)


def _unit(descriptor: dict[str, Any]) -> str:
    units = descriptor.get("units", "")
    return "/".join(filter(None, (descriptor.get("currency"), _UNITS.get(units, units))))


def _text(value: Any) -> str:
    if _is_drawable(value):
        return f"{Decimal(str(value)):f}"
    return value if isinstance(value, str) else json.dumps(value)


def _is_drawable(value: Any) -> bool:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return is_number and (not value or _SMALLEST <= abs(value) <= _LARGEST)


def _series(kind: str, unit: str, intervals: list[timeline.Interval], window: Window) -> Series:
    form = "H:i T" if len(window.days) == 1 else "j M, H:i T"
    rows = [Row(when(each.start, form), when(each.end, form), ", ".join(map(_text, each.values))) for each in intervals]
    is_drawable = all(len(each.values) == 1 and _is_drawable(each.values[0]) for each in intervals)
    return Series(_NAMES.get(kind, kind), unit, rows, _chart(kind, intervals, rows, window) if is_drawable else None)


def _chart(kind: str, intervals: list[timeline.Interval], rows: list[Row], window: Window) -> dict[str, Any]:
    values = [float(each.values[0]) for each in intervals]
    # A level is shown against the highest that there is.
    scale = Scale([*values, 3] if kind == "SIMPLE" else values)
    bars = []
    for interval, value, row in zip(intervals, values, rows, strict=True):
        left = window.across(interval.start)
        width = window.across(interval.end) - left
        gap = min(_GAP, width / 4)
        # A value of zero still shows, since it differs from no value.
        height = max(abs(value) * scale.pixels_per_unit, 2)
        box = {"x": left + gap / 2, "width": width - gap, "y": scale.zero - height * (value >= 0), "height": height}
        bars.append({name: f"{size:.2f}" for name, size in box.items()} | {"row": row, "is_negative": value < 0})
    return scale.frame(signed=True) | {"bars": bars, "labels": window.labels()}
