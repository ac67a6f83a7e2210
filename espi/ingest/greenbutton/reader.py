from typing import IO

from espi.ingest import sources
from espi.ingest.greenbutton import customer
from espi.ingest.greenbutton.scan import PERSONAL, Scanner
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
    return Parcel(Assembler(items, options, spool, report).points(), customer.people(personal, report))
