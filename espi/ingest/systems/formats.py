"""Telling a meter system's format by its content."""

import re
from collections.abc import Callable
from typing import NamedTuple

from espi.ingest import sources
from espi.ingest.options import Options
from espi.ingest.report import Refused, Report
from espi.ingest.spool import Spool
from espi.ingest.systems import cim, cmep, nem12, records
from espi.ingest.values import Parcel

_INSTEAD = "ask its sender for CMEP, NEM12, IEC 61968-9, Green Button XML or a table"
_X12 = re.compile(r"\s*(?:ISA([^\w\s])\d\d\1|GS([*|^~])[A-Z]{2}\2.*\bST\2\d{3}\2|ST\*\d{3}\*)", re.S)
_NEM13 = records.opening("100", "NEM13")


class Format(NamedTuple):
    name: str
    read: Callable[[sources.Document, Options, Spool, Report], Parcel]


def of(document: sources.Document) -> Format | None:
    """None for Green Button and for tables. Formats that are known and not read are refused by name."""
    if document.kind == sources.WORKBOOK:
        return None
    head = records.head_of(document)
    if document.kind == sources.XML:
        return Format("IEC 61968-9", cim.read) if cim.recognises(head) else None
    if _X12.match(head):
        numbered = re.search(r"(?<![A-Z\d])ST[^\w\s](\d{3})[^\w\s]", head)
        name = f"X12 {numbered[1]}" if numbered else "X12"
        raise Refused(f"the file is {name} (EDI), which is not read; {_INSTEAD}")
    if cmep.OPENING.search(head):
        return Format("CMEP", cmep.read)
    if nem12.OPENING.search(head):
        return Format("NEM12", nem12.read)
    if _NEM13.search(head):
        raise Refused(f"the file is NEM13, which is not read; {_INSTEAD}")
    return None


def require_table(document: sources.Document) -> None:
    """A roster or a file of bills must be none of these."""
    if found := of(document):
        raise Refused(f"the file is {found.name}, which holds readings", option="import_data")
