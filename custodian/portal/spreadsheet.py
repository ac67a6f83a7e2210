"""A customer's readings as CSV for people: local times, everyday units, and a column for each thing that adds up."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum
from typing import Any

from django.utils.translation import gettext as _

from custodian.portal.totals import EVERYDAY, is_estimated
from espi import codes, localtime, quantities, sql
from espi.codes import Flow
from espi.feeds.exports import as_text
from espi.resources import Entry


class _Column(IntEnum):
    USED = 0
    SENT = 1
    NET = 2
    DEMAND = 3
    OTHER = 4


# A series that names no direction is of use.
_BY_FLOW = {0: _Column.USED, Flow.FORWARD: _Column.USED, Flow.REVERSE: _Column.SENT, Flow.NET: _Column.NET}


def _column(reading_type: codes.ReadingTypeContent) -> _Column:
    if codes.is_summable(reading_type):
        return _BY_FLOW.get(reading_type["flowDirection"], _Column.OTHER)
    return _Column.DEMAND if reading_type["uom"] in codes.DEMAND_UNITS else _Column.OTHER


def _rows(blocks: Iterable[Entry], meters: Mapping[str, str], yes: str) -> Iterator[list[Any]]:
    for entry in blocks:
        block = entry.content
        uom = block.reading_type["uom"]
        unit, shift = EVERYDAY.get(uom, (codes.symbol(uom), 0))
        meter = as_text(meters[entry.ids["UsagePoint"]])
        column = _column(block.reading_type)
        for reading in block.readings:
            start = localtime.moment(reading.start, block.zone)
            end = localtime.moment(reading.start + reading.duration, block.zone)
            amounts = [""] * len(_Column)
            amounts[column] = quantities.text(reading.value, block.readings.exponent + shift)
            cost, *_others = reading.details
            yield [
                meter,
                f"{start:%Y-%m-%d %H:%M}",
                f"{end:%Y-%m-%d %H:%M}",
                f"UTC{start:%z}",
                *amounts,
                unit,
                yes if is_estimated(reading, block.reading_type) else "",
                "" if cost is None else quantities.text(cost, codes.MONEY_EXPONENT),
            ]


def chunks(blocks: Iterable[Entry], meters: Mapping[str, str]) -> Iterator[bytes]:
    """`meters` names each usage point by its public id."""
    # The mark makes Excel read it as UTF-8.
    text = io.StringIO("\ufeff")
    text.seek(1)
    writer = csv.writer(text)
    amounts = (_("Used"), _("Sent to the grid"), _("Net"), _("Demand"), _("Other reading"))
    writer.writerow((_("Meter"), _("Start"), _("End"), _("Time zone"), *amounts, _("Unit"), _("Estimated"), _("Cost")))
    for rows in sql.batched(_rows(blocks, meters, _("yes")), 2000):
        writer.writerows(rows)
        yield text.getvalue().encode()
        text.truncate(text.seek(0))
    if text.tell():
        yield text.getvalue().encode()
