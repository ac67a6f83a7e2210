"""A customer's readings as CSV for people: local times, everyday units, and a column for each thing that adds up."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from django.utils.translation import gettext as _

from custodian.portal.totals import EVERYDAY
from espi import codes, localtime, quantities, sql
from espi.codes import Flow
from espi.feeds.exports import as_text
from espi.resources import Entry


def _column(reading_type: codes.ReadingTypeContent) -> int:
    if not codes.is_summable(reading_type):
        return 3 if reading_type["uom"] in codes.DEMAND_UNITS else 4
    return {0: 0, Flow.FORWARD: 0, Flow.REVERSE: 1, Flow.NET: 2}.get(reading_type["flowDirection"], 4)


def _rows(blocks: Iterable[Entry], meters: Mapping[str, str], yes: str) -> Iterator[list[Any]]:
    for entry in blocks:
        readings, kind, zone = entry.content.readings, entry.content.reading_type, entry.content.zone
        unit, shift = EVERYDAY.get(kind["uom"], (codes.symbol(kind["uom"]), 0))
        meter, column = as_text(meters[entry.ids["UsagePoint"]]), _column(kind)
        for start, duration, value, (cost, quality, *_rest) in readings:
            first, last = (localtime.moment(at, zone) for at in (start, start + duration))
            amounts = [""] * 5
            amounts[column] = quantities.text(value, readings.exponent + shift)
            is_estimated = codes.ESTIMATED.intersection(quality or (kind.get("defaultQuality"),))
            yield [
                *(meter, f"{first:%Y-%m-%d %H:%M}", f"{last:%Y-%m-%d %H:%M}", f"UTC{first:%z}", *amounts, unit),
                *(yes if is_estimated else "", "" if cost is None else quantities.text(cost, codes.MONEY_EXPONENT)),
            ]


def chunks(blocks: Iterable[Entry], meters: Mapping[str, str]) -> Iterator[bytes]:
    """`meters` names each usage point by its public id."""
    # The mark makes Excel read it as UTF-8.
    text, yes = io.StringIO("\ufeff"), _("yes")
    text.seek(1)
    writer = csv.writer(text)
    amounts = (_("Used"), _("Sent to the grid"), _("Net"), _("Demand"), _("Other reading"))
    writer.writerow((_("Meter"), _("Start"), _("End"), _("Time zone"), *amounts, _("Unit"), _("Estimated"), _("Cost")))
    for rows in sql.batched(_rows(blocks, meters, yes), 2000):
        writer.writerows(rows)
        yield text.getvalue().encode()
        text.truncate(text.seek(0))
    if text.tell():
        yield text.getvalue().encode()
