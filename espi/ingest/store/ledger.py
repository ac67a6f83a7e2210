"""What the parts of one import do and then undo.

When an archive whose later file corrects its earlier is imported again, the earlier file puts the old values back
and the later one corrects them anew. The ledger notes such round trips, so that the import can be rolled back and
made again without them.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from django.db.models import Count, Model, Q

from espi.ingest.store import blocks
from espi.models import CustomerAgreement, Installation, RetailCustomer, Revision, UsagePoint
from espi.revisions import Writing
from espi.series import Span, union

Contents = list[dict[str, Any]]


class Measured(NamedTuple):
    """All the series whose readings may replace each other's."""

    point_id: int
    meaning: str


class Period(NamedTuple):
    """The place of a summary."""

    resource: str
    point_id: int
    start: int
    end: int


@dataclass
class RoundTrips:
    """What would end as it began, and is therefore left alone."""

    readings: dict[Measured, list[Span]] = field(default_factory=dict)
    summaries: set[Period] = field(default_factory=set)
    # Customers, tenancies and meters depend on each other, so they are left alone together or not at all.
    personal: bool = False


@dataclass(slots=True)
class _BlockEdit:
    before: bytes
    after: bytes
    span: Span


class _Outcome(NamedTuple):
    span: Span
    has_changed: bool


@dataclass
class PersonalRows:
    """Some customers, agreements and usage points, but for the revisions that date them."""

    rows: dict[type[Model], list[dict[str, Any]]]
    # A roster also settles these of usage points, with no revision.
    unsettled: dict[str, int]

    @classmethod
    def read(cls, conditions: dict[type[Model], Q]) -> "PersonalRows":
        rows = {}
        for model, condition in conditions.items():
            names = [each.attname for each in model._meta.concrete_fields if each.related_model is not Revision]
            rows[model] = list(model._default_manager.filter(condition).order_by("pk").values(*names))
        unsettled = UsagePoint.objects.aggregate(
            unlisted=Count("pk", filter=Q(listed=False)), assumed=Count("pk", filter=Q(zone_assumed=True))
        )
        return cls(rows, unsettled)

    def are_stored(self) -> bool:
        return self == self.read({model: Q(pk__in=[row["id"] for row in rows]) for model, rows in self.rows.items()})


class Ledger:
    def __init__(self, left_alone: RoundTrips | None = None) -> None:
        self.left_alone = left_alone or RoundTrips()
        self.edits: dict[Measured, dict[tuple[int, int, int], _BlockEdit]] = {}
        # Plain additions are kept as spans, so that memory does not grow with their number.
        self.additions: dict[Measured, list[Span]] = defaultdict(list)
        self.summaries_before: dict[Period, Contents] = {}
        self.summaries_after: dict[Period, Contents] = {}
        # At most how often customers and agreements were amended; None if no part was about them.
        self.amendments: int | None = None

    def note_blocks(self, editor: blocks.Editor) -> None:
        """Call it before the editor saves."""
        edited = [
            (target, day, editor.stored[target.id].get(day), block)
            for target, days in editor.edits.items()
            for day, block in days.items()
        ]
        for target, _, was, _ in edited:
            if was:
                self.edits.setdefault(Measured(target.point_id, target.meaning), {})
        for target, day, was, block in edited:
            measured = Measured(target.point_id, target.meaning)
            spans = [(each.start, each.end) for each in (was, block) if each]
            if measured not in self.edits:
                self.additions[measured] = union(self.additions[measured] + spans)
            elif spans:
                place = (target.interval, target.channel, day)
                edit = self.edits[measured].setdefault(place, _BlockEdit(_digest(was), b"", spans[0]))
                edit.after = _digest(block)
                edit.span = _extent([edit.span, *spans])

    def note_summaries(self, period: Period, before: Contents, after: Contents) -> None:
        self.summaries_before.setdefault(period, before)
        self.summaries_after[period] = after

    def note_amendments(self, at_most: int) -> None:
        self.amendments = (self.amendments or 0) + at_most

    def round_trips(self) -> RoundTrips:
        """Those of readings and summaries. Whether the personal rows made one shows only after the rollback."""
        found = RoundTrips()
        for measured, edits in self.edits.items():
            outcomes = [_Outcome(edit.span, edit.before != edit.after) for edit in edits.values()]
            outcomes += [_Outcome(span, has_changed=True) for span in self.additions[measured]]
            if spans := [each.span for each in _joined(outcomes) if not each.has_changed]:
                found.readings[measured] = spans
        for period, after in self.summaries_after.items():
            before = self.summaries_before[period]
            if len(before) == len(after) and all(content in before for content in after):
                found.summaries.add(period)
        return found

    def personal_rows(self, write: Writing) -> PersonalRows | None:
        """Those that the write has touched, if all of them may have ended as they began."""
        if self.amendments is None or not write.made:
            return None
        touched = Q(revision_id=write.revision_id)
        counts = {}
        for model in (RetailCustomer, CustomerAgreement, UsagePoint, Installation):
            found = model.objects.filter(touched).aggregate(
                rows=Count("pk"), new=Count("pk", filter=Q(published_at=write.began_at))
            )
            if found["new"]:
                return None
            counts[model] = found["rows"]
        amended = counts[RetailCustomer] + counts[CustomerAgreement]
        # A round trip takes two amendments. Those of usage points and installations are not counted.
        if counts[UsagePoint] or counts[Installation] or 0 < 2 * amended <= self.amendments:
            return PersonalRows.read(dict.fromkeys(counts, touched))
        return None


def _digest(block: blocks.Block | None) -> bytes:
    return hashlib.blake2b(block.packed, digest_size=16).digest() if block else b""


def _extent(spans: list[Span]) -> Span:
    return min(start for start, _ in spans), max(end for _, end in spans)


def _joined(outcomes: Iterable[_Outcome]) -> Iterator[_Outcome]:
    """Blocks that overlap may have displaced each other's readings, so they count as one."""
    current, *rest = sorted(outcomes)
    for outcome in rest:
        if outcome.span[0] < current.span[1]:
            current = _Outcome(_extent([current.span, outcome.span]), current.has_changed or outcome.has_changed)
        else:
            yield current
            current = outcome
    yield current
