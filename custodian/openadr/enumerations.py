"""The types, units and reading types that the standard names. Any other name is private."""

import json
from enum import StrEnum
from functools import cache
from typing import Any

from espi.atom.schema import FOLDER


class Table(StrEnum):
    """The parts of `schemas/openadr-types.json`."""

    EVENT_PAYLOADS = "eventPayloads"
    REPORT_PAYLOADS = "reportPayloads"
    PROGRAM_ATTRIBUTES = "programAttributes"
    VEN_ATTRIBUTES = "venAttributes"
    UNITS = "units"
    READING_TYPES = "readingTypes"


@cache
def _document() -> dict[str, Any]:
    return json.loads((FOLDER / "openadr-types.json").read_bytes())


@cache
def names(table: Table) -> frozenset[str]:
    return frozenset(_document()[table])


def schema_of(table: Table, name: str) -> dict[str, Any]:
    """For the `values` of an enumerated type."""
    schema = _document()[table][name]
    if "$ref" in schema:
        return _document()["$defs"][schema["$ref"].rpartition("/")[2]]
    return schema


def packs(table: Table, name: str) -> bool:
    """Whether several values of this type follow one another in time. Those of a curve, say, hold together."""
    return name in names(table) and schema_of(table, name).get("packs", False)
