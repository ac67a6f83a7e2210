"""The length of readings, where a file leaves it out or misstates it."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from espi import codes
from espi.localtime import DAY

_INTERVALS = frozenset({60, 300, 600, 900, 1800, 3600, DAY, codes.BILLING_INTERVAL})


def whole(duration: int) -> int:
    """899 seconds is a quarter of an hour whose end was written as its last second."""
    return duration + 1 if duration % 60 == 59 else duration


def inferred(times: Sequence[int], *, are_ends: bool = False) -> list[int] | None:
    """Each reading's length from the spacing of the times; a longer step is a gap. None if nothing shows it."""
    ordered = sorted(set(times), reverse=are_ends)
    steps = [abs(after - before) for before, after in pairwise(ordered)]
    if not steps:
        return None
    kinds = [codes.interval_of(step) for step in steps]
    counts = Counter(kinds)
    usual = max(sorted(counts), key=counts.__getitem__)
    # The interval is believed to change only where the new one holds for some readings running.
    steady = [
        kind if kind in _INTERVALS and kinds[at : at + 4].count(kind) == 4 else 0 for at, kind in enumerate(kinds)
    ]
    current = next(filter(None, steady), min(kinds) if usual % min(kinds) == 0 else usual)
    lengths = {}
    for time, step, kind, settled in zip(ordered, [*steps, 0], [*kinds, 0], [*steady, 0], strict=True):
        current = settled or current
        is_gap = not step or kind > current or (kind == codes.BILLING_INTERVAL and step > 1.5 * _median(steps))
        if not is_gap:
            lengths[time] = step
        elif current == codes.BILLING_INTERVAL:
            lengths[time] = min(_median(steps), step or 2**32)
        else:
            lengths[time] = current
    return [lengths[time] for time in times]


def _median(steps: list[int]) -> int:
    return sorted(steps)[(len(steps) - 1) // 2]


def is_usual(interval: int) -> bool:
    return interval in _INTERVALS


def shortened(starts: Sequence[int], durations: Sequence[int]) -> list[int]:
    """The stated lengths, but the spacing where a run of rows follow each other evenly within them."""
    order = sorted(range(len(starts)), key=lambda place: (durations[place], starts[place]))
    lengths = list(durations)
    for run in zip(order, order[1:], order[2:], order[3:], strict=False):
        first, second, _, last = run
        stated = durations[first]
        step = starts[second] - starts[first]
        divides = 0 < step < stated == durations[last] and stated % step == 0
        if divides and all(starts[after] - starts[before] == step for before, after in pairwise(run)):
            for place in run:
                lengths[place] = step
    # A row between gaps has no spacing of its own, and is as long as the one before it.
    for before, place in pairwise(order):
        if lengths[before] < lengths[place] == durations[before] and (starts[place] - starts[before]) % lengths[place]:
            lengths[place] = lengths[before]
    return lengths
