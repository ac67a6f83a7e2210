"""The geometry of a chart of use against the baseline, a pair of bars for each hour of an event."""

import math
from collections.abc import Sequence
from typing import Any

from custodian.demand_response.measurement.method import Hour
from custodian.demand_response.measurement.totals import kwh
from custodian.portal.chart import Scale
from espi import localtime
from oauth.dates import date_format

# As many as fit a phone.
_MOST_LABELS = 4
# In percent, so that a short event has no slabs.
_WIDEST_BAR = 12


def _bar(scale: Scale, wh: int, *, x: float, width: float) -> dict[str, Any]:
    amount = float(kwh(wh))
    box = {"x": x, "width": width, "y": scale.y(max(amount, 0)), "height": abs(amount) * scale.pixels_per_unit}
    return {name: f"{size:.2f}" for name, size in box.items()} | {"kwh": kwh(wh)}


def geometry(hours: Sequence[Hour], zone: str) -> dict[str, Any]:
    scale = Scale(float(kwh(wh)) for hour in hours for wh in (hour.baseline_wh, hour.usage_wh))
    room = 100 / len(hours)
    width = min(0.38 * room, _WIDEST_BAR)
    pairs = []
    for place, hour in enumerate(hours):
        middle = (place + 0.5) * room
        end = localtime.moment(hour.end, zone)
        pairs.append(
            {
                "middle": f"{middle:.2f}",
                "start": date_format(localtime.moment(hour.start, zone), "CLOCK_FORMAT"),
                "end": f"{date_format(end, 'CLOCK_FORMAT')} {end.tzname()}",
                "is_labelled": place % math.ceil(len(hours) / _MOST_LABELS) == 0,
                "baseline": _bar(scale, hour.baseline_wh, x=middle - width, width=width),
                "usage": _bar(scale, hour.usage_wh, x=middle, width=width),
            }
        )
    return scale.frame(signed=True) | {"pairs": pairs}
