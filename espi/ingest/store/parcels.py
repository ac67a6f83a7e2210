"""Storing all that one file holds."""

from espi import sql
from espi.ingest.options import Options
from espi.ingest.report import Report
from espi.ingest.spool import Spool
from espi.ingest.store import customers, points, summaries
from espi.ingest.store.points import Row
from espi.ingest.store.readings import ReadingsWriter
from espi.ingest.values import Parcel, Point
from espi.revisions import Writing

POINTS_AT_ONCE = 2500


def store(parcel: Parcel, options: Options, spool: Spool, write: Writing, report: Report) -> dict[Point, Row]:
    customer = points.customer_named(options.customer) if options.customer else None
    matched = points.Matcher(options, customer, report).match(parcel.points, write) if parcel.points else {}
    writer = ReadingsWriter(options, spool, write, report)
    for batch in sql.batched(matched.items(), POINTS_AT_ONCE):
        writer.store(batch)
        summaries.store(batch, options, write, report)
        write.flush()
    if parcel.people:
        customers.store(parcel.people, customer, options, write, report)
    return matched
