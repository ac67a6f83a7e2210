"""What of a summary a reader may see."""

from typing import Any

from espi.feeds.queries import Summary
from espi.kinds import Kind
from espi.localtime import DAY
from espi.selection import Holding

_NEEDS = {
    **dict.fromkeys(
        ("billLastPeriod", "costAdditionalLastPeriod", "costAdditionalDetailLastPeriod"), Kind.BILL_AMOUNTS
    ),
    "billToDate": Kind.BILL_TO_DATE,
    **dict.fromkeys(("peakDemand", "ratchetDemand", "ratchetDemandPeriod"), Kind.SUMMARY_DEMANDS),
}
# These speak of other times than the billing period: how long before the status time, from and to.
_LOOKS_BACK = {
    **dict.fromkeys(("currentDayNetConsumption", "currentDayOverallConsumption"), (DAY, 0)),
    **dict.fromkeys(("previousDayNetConsumption", "previousDayOverallConsumption"), (2 * DAY, 0)),
    "currentDayLastYearNetConsumption": (367 * DAY, 364 * DAY),
    "previousDayLastYearOverallConsumption": (368 * DAY, 365 * DAY),
}
AMOUNTS = frozenset(name for name, kind in _NEEDS.items() if kind in (Kind.BILL_AMOUNTS, Kind.BILL_TO_DATE))
_NEEDS |= dict.fromkeys(_LOOKS_BACK, Kind.SUMMARY_DEMANDS)


def visible(summary: Summary, holding: Holding, kinds: frozenset[Kind]) -> dict[str, Any] | None:
    """Its content, less what lies outside the kinds or the windows; None if its own period does."""

    def inside(start: int, end: int) -> bool:
        return any(low <= start and end <= high for low, high in holding.windows)

    needed = Kind.SUMMARIES if summary.resource == "UsageSummary" else Kind.POWER_QUALITY
    if needed not in kinds or not inside(summary.start, summary.end):
        return None
    if needed == Kind.POWER_QUALITY:
        return summary.content
    content = summary.content
    status_at = content["statusTimeStamp"]
    spans = {name: (status_at - first, status_at - last) for name, (first, last) in _LOOKS_BACK.items()}
    # A last bill may also tell of the period after it, when the next tenant was there.
    spans["billToDate"] = spans["currentBillingPeriodOverAllConsumption"] = (summary.start, status_at)
    if ratchet := content.get("ratchetDemandPeriod"):
        spans["ratchetDemand"] = spans["ratchetDemandPeriod"] = (
            ratchet["start"],
            min(ratchet["start"] + ratchet["duration"], status_at),
        )
    for name in ("peakDemand", "ratchetDemand"):
        if (at := content.get(name, {}).get("timeStamp")) is not None:
            first, last = spans.get(name, (at, at))
            spans[name] = (min(first, at), max(last, at))
    return {
        name: value
        for name, value in content.items()
        if _NEEDS.get(name, needed) in kinds and (name not in spans or inside(*spans[name]))
    }
