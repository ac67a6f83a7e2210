"""An object of 3.1.0, as its viewer may see it, in the shape of 3.0.1. What is passed in is left as it is."""

from datetime import datetime
from typing import Any

from custodian.openadr import validation
from custodian.openadr.kinds import ObjectType
from custodian.openadr.v301 import intervals, inward, targets
from custodian.openadr.v301.inward import Document

_VERBS = {"READ": "GET", "CREATE": "POST", "UPDATE": "PUT"}
_MEMBERS = {name: member for member, name in inward.ATTRIBUTES.items()}


def differences(sent: Document, translated: Document) -> Document:
    """The members of a request that its translation changed, to be kept beside it for `shaped`."""
    skipped = (*inward.SET_BY_THE_SERVER, "clientID", "attributes")
    return {key: value for key, value in sent.items() if key not in skipped and translated.get(key) != value}


def shaped(document: Document, *, program_id: str | None, as_sent: Document | None, at: datetime) -> Document:
    """`as_sent` is the `differences` of an object that was last written under 3.0.1, and otherwise None."""
    object_type = document["objectType"]
    shown = {key: value for key, value in document.items() if key != "clientID"}
    if object_type != ObjectType.REPORT and "targets" in shown:
        shown["targets"] = targets.as_typed(shown["targets"])
    match object_type:
        case ObjectType.PROGRAM:
            shown = _program(shown)
        case ObjectType.EVENT if "reportDescriptors" in shown:
            shown["reportDescriptors"] = list(map(_report_descriptor, shown["reportDescriptors"]))
        case ObjectType.SUBSCRIPTION:
            shown.setdefault("programID", inward.EVERY_PROGRAM)
        case ObjectType.VEN if shown.get("resources") != []:
            shown.pop("resources", None)
    if as_sent is not None:
        return shown | _still_true(as_sent, document)
    if object_type == ObjectType.REPORT:
        shown["programID"] = program_id or inward.EVERY_PROGRAM
    return intervals.spelled_out(shown, at=at)


def notification(current: Document, *, program_id: str | None, at: datetime) -> Document:
    """What a subscription made under 3.0.1 is sent in place of a notification of 3.1.0."""
    told = current | {
        "operation": _VERBS.get(current["operation"], current["operation"]),
        "object": shaped(current["object"], program_id=program_id, as_sent=None, at=at),
    }
    if current.get("targets"):
        told["targets"] = targets.as_typed(current["targets"])
    validation.check_output("notification", told, version=validation.EARLIER)
    return told


def _still_true(as_sent: Document, document: Document) -> Document:
    """What was sent may name targets that are hidden from this viewer, or that its sender had no right to grant."""
    kept = dict(as_sent)
    if "targets" in kept and targets.as_strings(kept["targets"]) != document.get("targets"):
        del kept["targets"]
    descriptors = kept.get("reportDescriptors")
    if descriptors and inward.report_descriptors(descriptors) != document.get("reportDescriptors"):
        del kept["reportDescriptors"]
    if "objectOperations" in kept:
        kept["objectOperations"] = [
            each | {"bearerToken": each.get("bearerToken")} for each in kept["objectOperations"]
        ]
    return kept


def _report_descriptor(descriptor: Document) -> Document:
    if "targets" not in descriptor:
        return descriptor
    return descriptor | {"targets": targets.as_typed(descriptor["targets"])}


def _program(shown: Document) -> Document:
    # To 3.1.0 these members are private, so they may hold anything.
    for member in (*inward.ATTRIBUTES, "timeZoneOffset"):
        if member in shown and not _is_valid_member(member, shown[member]):
            del shown[member]
    attributes = shown.pop("attributes", [])
    for attribute in attributes:
        if attribute["type"] in _MEMBERS:
            shown[_MEMBERS[attribute["type"]]] = attribute["values"][0]
    if others := unnamed(attributes):
        shown["attributes"] = others
    return shown


def unnamed(attributes: list[Document]) -> list[Document]:
    """Those of a program for which 3.0.1 has no member."""
    return [each for each in attributes if each["type"] not in _MEMBERS]


def _is_valid_member(member: str, value: Any) -> bool:
    program = {"programName": "any", member: value}
    return not any(validation.breaches("programRequest", program, version=validation.EARLIER))
