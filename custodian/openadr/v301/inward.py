"""A valid request of 3.0.1, with no nulls, in the shape of 3.1.0. What is passed in is left as it is."""

from typing import Any

from custodian.openadr import enumerations, times
from custodian.openadr.enumerations import Table
from custodian.openadr.kinds import ObjectType
from custodian.openadr.v301 import targets

Document = dict[str, Any]

# Each member of a program that 3.1.0 made an attribute.
TEXT_ATTRIBUTES = {
    "programLongName": "PROGRAM_LONG_NAME",
    "retailerName": "RETAILER_NAME",
    "retailerLongName": "RETAILER_LONG_NAME",
    "programType": "PROGRAM_TYPE",
    "country": "COUNTRY",
    "principalSubdivision": "PRINCIPAL_SUBDIVISION",
}
FLAG_ATTRIBUTES = {"bindingEvents": "BINDING_EVENTS", "localPrice": "LOCAL"}
ATTRIBUTES = TEXT_ATTRIBUTES | FLAG_ATTRIBUTES
# A subscription of 3.0.1 must name a program, so this stands for none. No program has this id.
EVERY_PROGRAM = "ALL"
SET_BY_THE_SERVER = ("id", "createdDateTime", "modificationDateTime", "objectType")
_OPERATIONS = {"GET": "READ", "POST": "CREATE", "PUT": "UPDATE"}
_LONGEST_NAME = 128


def request(object_type: str, body: Document) -> Document:
    document = {key: value for key, value in body.items() if key not in SET_BY_THE_SERVER}
    if object_type != ObjectType.REPORT and "targets" in document:
        document["targets"] = targets.as_strings(document["targets"])
    match object_type:
        case ObjectType.PROGRAM:
            return _program(_described(_timed(document, has_intervals=False), object_type))
        case ObjectType.EVENT:
            return _event(_described(_timed(document), object_type))
        case ObjectType.REPORT:
            return _described(document, object_type) | {"resources": list(map(_timed, document["resources"]))}
        case ObjectType.SUBSCRIPTION:
            return _subscription(document)
    return document


def _fits_a_name(text: str) -> bool:
    return 0 < len(text) <= _LONGEST_NAME


def _program(document: Document) -> Document:
    attributes = []
    for member, name in ATTRIBUTES.items():
        # Text that no attribute can hold stays where it is.
        if member in document and (member in FLAG_ATTRIBUTES or _fits_a_name(document[member])):
            attributes.append({"type": name, "values": [document.pop(member)]})
    others = document.get("attributes", [])
    if attributes and isinstance(others, list):
        document["attributes"] = others + attributes
    return document


def _event(document: Document) -> Document:
    if "reportDescriptors" in document:
        document["reportDescriptors"] = report_descriptors(document["reportDescriptors"])
    return document


def report_descriptors(descriptors: list[Document]) -> list[Document]:
    translated = list(map(_without_unfit_names, descriptors))
    for index, descriptor in enumerate(translated):
        if "targets" in descriptor:
            descriptor["targets"] = targets.as_strings(descriptor["targets"], ("reportDescriptors", index, "targets"))
    return translated


def _subscription(document: Document) -> Document:
    if document["programID"] == EVERY_PROGRAM:
        del document["programID"]
    document["objectOperations"] = [
        each | {"operations": [_OPERATIONS.get(name, name) for name in each["operations"]]}
        for each in document["objectOperations"]
    ]
    return document


def _timed(holder: Document, *, has_intervals: bool = True) -> Document:
    holder = dict(holder)
    if holder.get("intervalPeriod", {}).get("start") == times.EARLIER_NOW:
        holder["intervalPeriod"] = holder["intervalPeriod"] | {"start": times.NOW}
    if has_intervals:
        holder["intervals"] = [_timed(interval, has_intervals=False) for interval in holder["intervals"]]
    return holder


def _described(document: Document, object_type: str) -> Document:
    """3.1.0 requires each payload descriptor's label."""
    if "payloadDescriptors" not in document:
        return document
    descriptors = [
        {"objectType": _label(each, object_type)} | _without_unfit_names(each)
        for each in document["payloadDescriptors"]
    ]
    return document | {"payloadDescriptors": descriptors}


def _label(descriptor: Document, object_type: str) -> str:
    if object_type == ObjectType.PROGRAM:
        is_for_reports = descriptor["payloadType"] in enumerations.names(Table.REPORT_PAYLOADS)
        is_for_reports |= not descriptor.keys().isdisjoint(("readingType", "accuracy", "confidence"))
        object_type = ObjectType.REPORT if is_for_reports else ObjectType.EVENT
    return f"{object_type}_PAYLOAD_DESCRIPTOR"


def _without_unfit_names(descriptor: Document) -> Document:
    """3.0.1 lets a unit or a reading type be empty."""
    return {
        key: value for key, value in descriptor.items() if key not in ("units", "readingType") or _fits_a_name(value)
    }
