"""Putting on record what a third party receives, before it leaves."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from enum import IntFlag, auto
from itertools import groupby, islice
from operator import attrgetter
from typing import Any, NamedTuple

from django.utils.translation import gettext_lazy as _

from espi.feeds import customer, summaries, usage
from espi.resources import BlockContent, Entry, Focus
from espi.selection import Query, Selection
from espi.series import Span, union
from oauth import folding
from oauth.models import Disclosure

# How many entries are read ahead, so that one commit covers them. Few at first, for the sake of the first byte.
FIRST_ENTRIES = 250
LATER_ENTRIES = 1000
_whose = attrgetter("place.authorization_id", "place.usage_point_id")
_NO_READINGS: Span = (0, 0)


class Part(IntFlag):
    """Each is stored as its bit, so add only at the end."""

    READINGS = auto()
    COSTS = auto()
    SUMMARIES = auto()
    BILL_AMOUNTS = auto()
    POWER_QUALITY = auto()
    BASELINES = auto()


_LABELS = {
    Part.READINGS: _("readings"),
    Part.COSTS: _("their costs"),
    Part.SUMMARIES: _("use for each bill"),
    Part.BILL_AMOUNTS: _("bill amounts"),
    Part.POWER_QUALITY: _("power quality"),
    Part.BASELINES: _("use during an event, and usual use worked out from earlier days"),
}
# Plain numbers, since a flag's operators would slow every block.
_READINGS = int(Part.READINGS)
_READINGS_AND_COSTS = int(Part.READINGS | Part.COSTS)


def parts_of(bits: int) -> list[str]:
    return [str(label) for part, label in _LABELS.items() if bits & part]


class Share(NamedTuple):
    """Some meters, of each of which the same was sent."""

    usage_point_ids: list[int]
    parts: int
    periods: list[Span]


def shares_of(disclosure: Disclosure) -> list[Share]:
    """Empty where the record's own meters, parts and period say it all."""
    return [Share(**each) for each in disclosure.exactly or ()]


# Of one meter: the periods of each combination of parts.
_Sent = dict[int, list[Span]]


def _add(sent: _Sent, parts: int, span: Span) -> None:
    spans = sent.setdefault(parts, [])
    if spans and spans[-1][1] == span[0]:
        spans[-1] = (spans[-1][0], span[1])
    else:
        spans.append(span)


def _parts_in(entry: Entry) -> int:
    if isinstance(entry.content, BlockContent):
        return _READINGS_AND_COSTS if "cost" in entry.content.readings.details else _READINGS
    if entry.resource != "UsageSummary":
        return int(Part.POWER_QUALITY)
    return int(Part.SUMMARIES | Part.BILL_AMOUNTS if summaries.AMOUNTS & entry.content.keys() else Part.SUMMARIES)


def _shares(meters: dict[int, _Sent]) -> list[Share]:
    alike: dict[tuple[int, tuple[Span, ...]], list[int]] = {}
    for point_id, sent in meters.items():
        for parts, spans in sent.items() or [(0, [])]:
            alike.setdefault((parts, tuple(union(spans))), []).append(point_id)
    return [Share(point_ids, parts, list(periods)) for (parts, periods), point_ids in alike.items()]


def _row(authorization_id: int, meters: dict[int, _Sent]) -> dict[str, Any]:
    if len(meters) == 1:
        # Most rows of a night's Bulk are one period of one meter, and skipping the grouping shows in its time.
        [(point_id, sent)] = meters.items()
        if len(sent) == 1:
            [(parts, spans)] = sent.items()
            if len(spans) == 1:
                [(start, end)] = spans
                return {
                    "authorization": authorization_id,
                    "points": [point_id],
                    "start": start,
                    "end": end,
                    "parts": parts,
                }
    shares = _shares(meters)
    periods = [span for share in shares for span in share.periods] or [_NO_READINGS]
    parts = 0
    for share in shares:
        parts |= share.parts
    return {
        "authorization": authorization_id,
        "points": list(meters),
        "start": min(start for start, _end in periods),
        "end": max(end for _start, end in periods),
        "parts": parts,
        "exactly": [share._asdict() for share in shares] if len(shares) > 1 or len(periods) > 1 else None,
    }


class Record:
    """What one reply or push discloses: a count for each authorization, made from the entries themselves."""

    def __init__(
        self,
        *,
        resource: str,
        correlation_id: str,
        at: datetime,
        updated_min: datetime | None = None,
        personal: bool = False,
        pushed: bool = False,
    ) -> None:
        self.occasion = folding.Occasion(at=at, pushed=pushed, personal=personal, updated_min=updated_min)
        self.request = {"resource": resource[:64], "correlation_id": correlation_id}
        self.row_ids: list[int] = []
        # By authorization: what has passed and is not yet counted.
        self.uncounted: dict[int, dict[int, _Sent]] = {}
        # A long feed may go on with its last authorization, which has a row of its own until it is known to be whole.
        self.growing_id = 0
        self.has_more = False
        self.is_held = False

    def passing(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """The same entries, each committed to the record before it is handed on, unless the record is `held`."""
        remaining = iter(entries)
        count = FIRST_ENTRIES
        self.has_more = True
        while self.has_more:
            ahead = list(islice(remaining, count))
            self.has_more = len(ahead) == count
            self.write(ahead)
            yield from ahead
            count = LATER_ENTRIES

    @contextmanager
    def held(self) -> Iterator[None]:
        """For while nothing can leave. What passes meanwhile is committed at the end, and not at all after an error."""
        self.is_held = True
        try:
            yield
        finally:
            self.is_held = False
        self._commit()

    def write(self, entries: Iterable[Entry]) -> None:
        """Commits them. An authorization's entries must come together."""
        for (authorization_id, point_id), of_meter in groupby(entries, key=_whose):
            if not authorization_id:
                continue
            meters = self.uncounted.setdefault(authorization_id, {})
            if point_id <= 0:
                continue
            periods = meters.setdefault(point_id, {})
            for entry in of_meter:
                if entry.span:
                    _add(periods, _parts_in(entry), entry.span)
        self._commit()

    def write_derived(self, part: Part, periods: Mapping[int, Mapping[int, list[Span]]]) -> None:
        """Commits figures that were worked out from the readings of those periods, by authorization and usage point."""
        for authorization_id, meters in periods.items():
            self.uncounted[authorization_id] = {point_id: {int(part): spans} for point_id, spans in meters.items()}
        self._commit()

    def _commit(self) -> None:
        if self.is_held or not self.uncounted:
            return
        rows = [_row(*each) | self.request for each in self.uncounted.items()]
        growing = rows.pop() if self.has_more else None
        written = folding.count(rows, self.occasion, growing=growing, outgrown_id=self.growing_id)
        self.row_ids += written.whole_ids
        self.growing_id = written.growing_id
        self.uncounted = dict([self.uncounted.popitem()]) if self.has_more else {}

    def retract(self) -> None:
        """For a reply that failed before any of it left. Prefer `held`, since this cannot take back a last time."""
        folding.uncount([*self.row_ids, self.growing_id])
        self.row_ids = []
        self.growing_id = 0
        self.uncounted = {}


class Summed(NamedTuple):
    """A message that holds figures made from readings, and no entries."""

    authorization_id: int
    resource: str
    correlation_id: str
    # For each usage point that it names, the time of the readings behind its figures, if it has any.
    spans: Mapping[int, Span | None]


def record_summed(messages: Iterable[Summed], *, at: datetime, pushed: bool = False) -> None:
    rows = []
    for each in messages:
        meters: dict[int, _Sent] = {pk: {_READINGS: [span]} if span else {} for pk, span in each.spans.items()}
        own = {"resource": each.resource, "correlation_id": each.correlation_id}
        rows.append(_row(each.authorization_id, meters) | own)
    if rows:
        folding.count(rows, folding.Occasion(at=at, pushed=pushed))


def record(
    selections: Sequence[Selection],
    *,
    focus: Focus,
    query: Query,
    resource: str,
    correlation_id: str,
    at: datetime,
    personal: bool = False,
    pushed: bool = False,
) -> None:
    """Records all that the selections now hold, for a caller that does not have the entries in hand."""
    made = Record(
        resource=resource,
        correlation_id=correlation_id,
        at=at,
        updated_min=query.updated_min,
        personal=personal,
        pushed=pushed,
    )
    made.write((customer if personal else usage).entries([list(selections)], focus, query))
