"""The dotted codes of IEC 61968-9. ESPI took its own from the same model, so most carry over as they are."""

import re
from functools import lru_cache
from typing import NamedTuple

from espi import codes
from espi.codes import Quality
from espi.ingest import limits
from espi.ingest.systems.collector import Channel
from espi.ingest.systems.periods import Interval
from espi.localtime import DAY

# A reading type's 18 parts, by ESPI's names. The four without one are for harmonics and the like.
_PARTS = ("timeAttribute", "dataQualifier", "measuringPeriod", "accumulationBehaviour", "flowDirection", "commodity")
_PARTS += ("kind", "", "", "", "", "tou", "cpp", "consumptionTier", "phase", "multiplier", "uom", "currency")  # type: ignore[assignment]
_LARGEST_CODE = 2**15 - 1
# By measuring period: plain intervals, then the fixed and the rolling blocks of demand.
_MINUTES = {1: 10, 2: 15, 3: 1, 4: 1440, 5: 30, 6: 5, 7: 60, 10: 2, 14: 3, 31: 20}
_MINUTES |= {50: 60, 51: 30, 52: 20, 53: 15, 54: 10, 55: 5, 56: 1}
_MINUTES |= dict.fromkeys(range(57, 65), 60) | dict.fromkeys(range(65, 71), 30) | dict.fromkeys(range(71, 74), 15)
_MINUTES |= {74: 10, 75: 10, 76: 10, 77: 5}
_MACRO_PERIODS = {11: Interval(DAY), 24: Interval(7 * DAY), 13: Interval(months=1)}
# By a quality's category, its second part. ESPI's 7 to 12 are these categories; 5 and 6 are failed checks.
_QUALITIES = {0: Quality.VALID.value, 5: Quality.QUESTIONABLE.value, 6: Quality.QUESTIONABLE.value}
_QUALITIES |= {category: category for category in range(7, 13)}


class ReadingType(NamedTuple):
    channel: Channel
    # Empty where the code names none.
    interval: Interval
    is_register: bool
    is_summable: bool


@lru_cache(maxsize=1024)
def reading_type(ref: str) -> ReadingType | None:
    """None for what ESPI's series cannot tell apart or hold: harmonics, and numbers of no unit. Raises ValueError."""
    wrong = ValueError(f"the ReadingType {ref[:80]!r} is not {len(_PARTS)} dotted codes")
    if not re.fullmatch(r"(\d{1,5}\.){15}-?\d{1,2}(\.\d{1,5}){2}", ref, re.A):
        raise wrong
    numbers = [int(part) for part in ref.split(".")]
    given = {name: code for name, code in zip(_PARTS, numbers, strict=True) if code}
    exponent = given.pop("multiplier", 0)
    if max(numbers) > _LARGEST_CODE or abs(exponent) > limits.EXPONENT:
        raise wrong
    if "" in given or "uom" not in given:
        return None
    complete = codes.completed(given, service=None)
    is_summable = codes.is_summable(complete)
    interval = Interval(60 * _MINUTES.get(given.pop("measuringPeriod", 0), 0))
    if is_summable and not interval:
        interval = _MACRO_PERIODS.get(given.get("timeAttribute", 0), interval)
    unit = codes.Unit(given.pop("uom"), exponent)
    is_register = complete["accumulationBehaviour"] in codes.REGISTERS
    return ReadingType(Channel.of(unit, None, **given), interval, is_register, is_summable)


def quality(ref: str) -> int | None:
    """None for a code that tells of the meter, such as a power failure, and not of the value."""
    found = re.fullmatch(r"\d{1,3}\.(\d{1,3})\.\d{1,5}", ref, re.A)
    return _QUALITIES.get(int(found[1])) if found else None
