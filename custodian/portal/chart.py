"""The geometry of a bar chart. Widths are percentages, so that it fits any screen and its text keeps its size.

Coordinates are given as text, since a template would write a number with the language's decimal comma.
"""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from django.utils.formats import number_format

from custodian.portal.totals import Bucket

TOP = 22
HEIGHT = 220


def _step(span: float) -> float:
    """A round distance between gridlines."""
    power = 10.0 ** math.floor(math.log10(span / 4))
    return next(power * factor for factor in (1, 2, 5, 10) if span / (power * factor) <= 5)


def _label(mark: float, digits: int) -> str:
    return number_format(Decimal(f"{mark:.{digits}f}"), force_grouping=True)


class Scale:
    """The upright axis, which takes in zero and all the values."""

    def __init__(self, values: Iterable[float]) -> None:
        values = [0.0, *values]
        self.step = _step(max(values) - min(values) or 1)
        # Gridlines above and below zero. A chart of nothing still has one above.
        self.high = max(math.ceil(max(values) / self.step), 0 if min(values) else 1)
        self.low = math.floor(min(values) / self.step)
        self.pixels_per_unit = HEIGHT / ((self.high - self.low) * self.step)
        self.zero = TOP + self.high * self.step * self.pixels_per_unit

    def y(self, value: float) -> float:
        return self.zero - value * self.pixels_per_unit

    def frame(self, *, signed: bool) -> dict[str, Any]:
        """What a chart has beside its bars."""
        digits = max(-math.floor(math.log10(self.step)), 0)
        marks = [count * self.step for count in range(self.low, self.high + 1)]
        lines = [{"y": f"{self.y(mark):.1f}", "text": _label(mark if signed else abs(mark), digits)} for mark in marks]
        return {"lines": lines, "zero": f"{self.zero:.1f}", "top": TOP, "height": HEIGHT, "foot": TOP + HEIGHT + 20}


def geometry(buckets: list[Bucket], labels: list[str]) -> dict[str, Any]:
    scale = Scale([*(float(each.used or 0) for each in buckets), *(-float(each.sent or 0) for each in buckets)])
    width = 100 / len(buckets)
    bars = []
    for place, (bucket, label) in enumerate(zip(buckets, labels, strict=True)):
        used = float(bucket.used or 0) * scale.pixels_per_unit
        sent = float(bucket.sent or 0) * scale.pixels_per_unit
        across = {"x": (place + 0.14) * width, "width": 0.72 * width, "middle": (place + 0.5) * width}
        upright = {"y": scale.zero - max(used, 0), "used": abs(used), "sent": sent}
        bars.append(
            {name: f"{value:.2f}" for name, value in (across | upright).items()} | {"bucket": bucket, "label": label}
        )
    return scale.frame(signed=False) | {"bars": bars}
