from typing import IO

from espi.ingest import sources
from espi.ingest.greenbutton import customer
from espi.ingest.greenbutton.scan import PERSONAL, Item, Scanner
from espi.ingest.greenbutton.usage import Assembler
from espi.ingest.options import Options
from espi.ingest.report import Report
from espi.ingest.spool import Spool
from espi.ingest.values import Parcel


def read(stream: IO[bytes], options: Options, spool: Spool, report: Report) -> Parcel:
    items = Scanner(spool, report).scan(sources.text_of(stream))
    if not items:
        report.warn("the feed holds no meter or customer data")
    personal = [item for item in items if item.name in PERSONAL]
    points = Assembler(items, options, spool, report).points()
    people = customer.people(personal, report)
    if people and not any(person.details or any(each.agreement for each in person.points) for person in people):
        # Other standards have elements of these names too.
        report.warn("the file holds no details of a customer that can be read")
        people = []
    has_data = any(point.summaries or any(each.parts for each in point.series) for point in points)
    if not has_data and _is_for_readings(items):
        # Its usage points, and any meters beside them, are there only for the readings' sake.
        report.warn("the file holds no readings that can be read")
        return Parcel(people=people if any(item.name != "Meter" for item in personal) else [])
    return Parcel(points, people)


def _is_for_readings(items: list[Item]) -> bool:
    """False of a feed that only announces its usage points and their series."""
    names = {item.name for item in items}
    announces_points = any(item.name == "UsagePoint" and item.links.own for item in items)
    return "IntervalBlock" in names or ("MeterReading" in names and not announces_points)
