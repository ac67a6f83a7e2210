"""The geometry of a bar chart. Widths are percentages, so that it fits any screen and its text keeps its size."""

import math
from typing import Any

from custodian.portal.totals import Bucket

TOP = 22
HEIGHT = 220


def _step(span: float) -> float:
    """A round distance between gridlines."""
    power = 10.0 ** math.floor(math.log10(span / 4))
    return next(power * factor for factor in (1, 2, 5, 10) if span / (power * factor) <= 5)


def geometry(buckets: list[Bucket], labels: list[str]) -> dict[str, Any]:
    values = [0.0, *(float(each.used or 0) for each in buckets), *(-float(each.sent or 0) for each in buckets)]
    step = _step(max(values) - min(values) or 1)
    # Gridlines above and below zero. A chart of nothing still has one above.
    high = max(math.ceil(max(values) / step), 0 if min(values) else 1)
    low = math.floor(min(values) / step)
    scale = HEIGHT / ((high - low) * step)
    width = 100 / len(buckets)
    zero = TOP + high * step * scale
    bars = []
    for place, (bucket, label) in enumerate(zip(buckets, labels, strict=True)):
        used = float(bucket.used or 0) * scale
        sent = float(bucket.sent or 0) * scale
        across = {"x": (place + 0.14) * width, "width": 0.72 * width, "middle": (place + 0.5) * width}
        upright = {"y": zero - max(used, 0), "used": abs(used), "sent": sent}
        bars.append(
            {name: f"{value:.2f}" for name, value in (across | upright).items()} | {"bucket": bucket, "label": label}
        )
    digits = max(-math.floor(math.log10(step)), 0)
    lines = [
        {"y": f"{zero - count * step * scale:.1f}", "text": f"{abs(count) * step:,.{digits}f}"}
        for count in range(low, high + 1)
    ]
    return {
        "bars": bars,
        "lines": lines,
        "zero": f"{zero:.1f}",
        "top": TOP,
        "height": HEIGHT,
        "foot": TOP + HEIGHT + 20,
    }
