"""Storing all that one file holds."""

from collections.abc import Iterator

from espi import sql
from espi.ingest.options import Options
from espi.ingest.report import Report
from espi.ingest.spool import Spool
from espi.ingest.store import bills, customers, points, summaries
from espi.ingest.store.gaps import Gaps
from espi.ingest.store.ledger import Ledger
from espi.ingest.store.points import Row
from espi.ingest.store.readings import ReadingsWriter
from espi.ingest.store.routing import Router
from espi.ingest.values import Parcel, Point
from espi.revisions import Writing

POINTS_AT_ONCE = 2500


def _batches(matched: dict[Point, Row]) -> Iterator[list[tuple[Point, Row]]]:
    """The meters of one usage point are stored together."""
    if len(matched) <= POINTS_AT_ONCE or len({row.id for row in matched.values()}) == len(matched):
        yield from sql.batched(matched.items(), POINTS_AT_ONCE)
        return
    by_id: dict[int, list[tuple[Point, Row]]] = {}
    for point, row in matched.items():
        by_id.setdefault(row.id, []).append((point, row))
    for groups in sql.batched(by_id.values(), POINTS_AT_ONCE):
        yield [pair for group in groups for pair in group]


def store(
    parcel: Parcel,
    options: Options,
    spool: Spool,
    write: Writing,
    report: Report,
    *,
    ledger: Ledger | None = None,
    gaps: Gaps | None = None,
) -> dict[Point, Row]:
    """The files of one import share its ledger and its gaps."""
    customer = points.customer_named(options.customer) if options.customer else None
    router = Router(points.Matcher(options, customer, report), spool, write, report)
    matched = router.match(parcel.points) if parcel.points else {}
    writer = ReadingsWriter(options, spool, write, report, ledger=ledger, gaps=gaps)
    for batch in _batches(matched):
        writer.store(batch)
        if parcel.has_bills:
            bills.prepare(batch, options, write, report)
        summaries.store(batch, options, write, report, ledger=ledger)
        write.flush()
    if parcel.people and ledger and ledger.left_alone.personal:
        report.count("customers", "unchanged", len(parcel.people))
    elif parcel.people:
        customers.store(parcel.people, customer, options, write, report)
        if ledger:
            ledger.note_amendments(sum(1 + len(person.points) for person in parcel.people))
    return matched
