"""Changing a tenancy, and telling pollers and subscribers what its customer gained or lost by that."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from django.db import IntegrityError, transaction

from espi import sql
from espi.ingest import wallclock
from espi.ingest.report import Conflict, Refused
from espi.ingest.store import blocks, series
from espi.models import Change, CustomerAgreement
from espi.revisions import Writing
from espi.selection import ALWAYS, intersect, period
from espi.series import Span

# For each edge, the field that holds the local time which it stands for. No feed shows those.
_CLOCKS = {"start": "start_clock", "end": "end_clock"}
_NOTHING: Span = (0, 0)


def period_of(agreement: CustomerAgreement) -> Span:
    return period(agreement.start, agreement.end)


def _changes(agreement: CustomerAgreement, details: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in details.items() if getattr(agreement, name) != value}


def differs(agreement: CustomerAgreement, details: dict[str, Any]) -> bool:
    """Whether the details would change what is served."""
    return bool(_changes(agreement, details).keys() - _CLOCKS.values())


def amend(agreement: CustomerAgreement, details: dict[str, Any], write: Writing) -> bool:
    """Sets fields, and says whether what is served differs. An edge that is set without its clock is an instant."""
    if not _changes(agreement, details):
        return False
    # Whoever holds the usage point may be moving its tenancies to another zone's midnights.
    sql.rows("SELECT FROM espi_usagepoint WHERE id = %s FOR NO KEY UPDATE", agreement.usage_point_id)
    agreement.refresh_from_db()
    was = period_of(agreement)
    is_news = differs(agreement, details)
    for name, value in _changes(agreement, details).items():
        setattr(agreement, name, value)
        if name in _CLOCKS:
            setattr(agreement, _CLOCKS[name], details.get(_CLOCKS[name]))
    now = period_of(agreement)
    if is_news:
        agreement.revision_id = write.revision_id
    if intersect(now, was) != now:
        agreement.widened_id = write.revision_id
    save(agreement)
    if is_news:
        write.changed(agreement.usage_point_id, "CustomerAgreement")
    if now != was:
        _moved(agreement, was, now, write)
    return is_news


def _moved(agreement: CustomerAgreement, was: Span, now: Span, write: Writing) -> None:
    point_id = agreement.usage_point_id
    start, end = now
    outside = [(ALWAYS[0], start), (end, ALWAYS[1])]
    lost = [part for span in outside if (part := intersect(was, span))]
    for span in lost or [_NOTHING]:
        write.changed(point_id, Change.MOVE, span, agreement_id=agreement.pk)
    if not lost:
        return
    # The day of the move is now cut elsewhere, which to a reader is a correction.
    for edge in set(now) - set(was) - set(ALWAYS):
        for target in series.load([point_id])[point_id]:
            blocks.redate(target, write, (edge, edge))


def save(agreement: CustomerAgreement) -> None:
    try:
        with transaction.atomic():
            agreement.save()
    except IntegrityError as error:
        start, end = period_of(agreement)
        if start >= end:
            raise Refused("the move-out is not after the move-in") from error
        meter = agreement.usage_point.reference
        raise Conflict(f"the meter {meter} has another tenant in that period; give their move-out first") from error


def follow_zone(point_ids: Sequence[int], zone: str, write: Writing) -> None:
    """Moves each edge that was given as a local date or time to where the zone has it. The points are locked."""
    held: dict[int, list[CustomerAgreement]] = defaultdict(list)
    for agreement in CustomerAgreement.objects.filter(usage_point__in=point_ids):
        held[agreement.usage_point_id].append(agreement)
    for tenancies in held.values():
        tenancies.sort(key=period_of)
        edges = _edges_in(zone, tenancies)
        # The database refuses even a passing overlap, so one that ends later waits until the next has made room.
        waiting = []
        for agreement, start, end in zip(tenancies, edges[::2], edges[1::2], strict=True):
            details = {
                "start": None if agreement.start is None else start,
                "end": None if agreement.end is None else end,
                "start_clock": agreement.start_clock,
                "end_clock": agreement.end_clock,
            }
            if agreement.end is not None and end > agreement.end:
                waiting.append((agreement, details))
            else:
                amend(agreement, details, write)
        for agreement, details in reversed(waiting):
            amend(agreement, details, write)


def _edges_in(zone: str, tenancies: list[CustomerAgreement]) -> list[int]:
    """Each tenancy's start and end in turn. A local time gives way to an instant, and never passes one."""
    edges = [edge for each in tenancies for edge in period_of(each)]
    clocks = [clock for each in tenancies for clock in (each.start_clock, each.end_clock)]
    for place, clock in enumerate(clocks):
        if clock is not None:
            edges[place] = wallclock.instants(zone, clock)[0]
    # Each pair of neighbours, and the least time between them: a tenancy lasts a second, and a vacancy need not.
    neighbours = [(left, right, right % 2) for left, right in pairwise(range(len(edges)))]
    for left, right, least in neighbours:
        if clocks[right] is not None:
            edges[right] = max(edges[right], edges[left] + least)
    for left, right, least in reversed(neighbours):
        if clocks[left] is not None:
            edges[left] = min(edges[left], edges[right] - least)
    return edges
