"""Recognising a file of local times that the first release stored an hour off, by its host's zone rules.

Importing it again corrects every hour but the one at the end of the run, which would then count twice.
"""

from collections.abc import Sequence
from itertools import takewhile

from espi import localtime
from espi.ingest.store import blocks
from espi.ingest.store.series import Stored
from espi.localtime import HOUR
from espi.series import Readings, unpack

# Fewer readings might match by chance.
_ENOUGH = 12


def withdraw(sent: Sequence[tuple[Stored, Readings, str]], near: blocks.Editor) -> int:
    """For each series, its readings in local time and their zone. `near` holds their days, and is stale afterwards."""
    count = 0
    for target, readings, zone in sent:
        if len(readings) < _ENOUGH or all(block.by_clock is not None for block in near.stored[target.id].values()):
            continue
        editor = blocks.Editor(near.write, [(target, blocks.span_of(readings))])
        old = {day: unpack(block.packed) for day, block in editor.stored[target.id].items()}
        exponent = min(readings.exponent, target.reading_type["powerOfTenMultiplier"])
        stored = _by_start(Readings.joined(list(old.values())).scaled(exponent))
        new = _by_start(readings.scaled(exponent))
        left_over = _left_over(new, stored, zone, HOUR) or _left_over(new, stored, zone, -HOUR)
        for day, held in old.items():
            gone = [place for place, start in enumerate(held.starts) if start in left_over]
            if gone and editor.stored[target.id][day].by_clock is None:
                editor.keep_on_record(target, held.pick(gone))
                editor.put(target, day, held.pick([place for place in range(len(held)) if place not in gone]))
                count += len(gone)
        editor.save()
    return count


def _by_start(readings: Readings) -> dict[int, int]:
    return dict(zip(readings.starts, readings.values, strict=True))


def _left_over(sent: dict[int, int], stored: dict[int, int], zone: str, shift: int) -> set[int]:
    """The starts of the stored readings beyond the sent ones, if the stored run is the sent one, shifted."""
    inwards = sorted(sent, reverse=shift > 0)
    edge = inwards[0]
    matching = list(takewhile(lambda start: stored.get(start + shift) == sent[start], inwards))
    # Where the run goes on, that hour is the next file's to correct.
    goes_on = any(1 < (start - edge) / shift <= 2 for start in stored)
    if len(matching) < _ENOUGH or goes_on:
        return set()
    is_corrected = any(stored.get(start, sent[start]) != sent[start] for start in matching)
    # Readings that are all alike match anywhere, so they count only as whole days, shifted as a whole.
    first = min(sent)
    is_whole = len(matching) == len(sent) and inwards[-1] not in stored and localtime.start_of_day(zone, first) == first
    return {start + shift for start in matching} - sent.keys() if is_corrected or is_whole else set()
