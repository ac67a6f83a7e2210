"""The standard's own schemas, read where they lie. Tests that need them skip without them."""

import json
from functools import cache
from pathlib import Path

import jsonschema
import pytest

FOLDER = Path(__file__).parents[3] / "shared" / "specs" / "ocf"
# By resource type: its file, and its definition under each interface.
_OF_TYPE = {
    "oic.r.energy.consumption": ("EnergyConsumption", {"": "Consumption"}),
    "oic.r.energy.generation": ("EnergyGeneration", {"": "EnergyGeneration"}),
    "oic.r.gas.consumption": ("GasConsumption", {"": "Consumption"}),
    "oic.r.time.period": ("TimePeriod", {"": "TimePeriod"}),
    "oic.r.energy.usage": (
        "EnergyUsage",
        {"": "Usage-ll", "oic.if.b": "EnergyUsageBatch-Retrieve", "oic.if.baseline": "Usage-baseline"},
    ),
    "oic.r.gas.usage": ("GasUsage", {"": "links", "oic.if.b": "batch", "oic.if.baseline": "Usage"}),
    "oic.wk.d": ("cloud-api", {"": "DeviceProperties"}),
}
# The files refer to OCF's core schemas, which are not among them. These stand in, and any other allows nothing.
_STAND_INS = {
    "uuid": {"type": "string", "format": "uuid"},
    "n": {"type": "string", "maxLength": 64},
    "href": {"type": "string", "maxLength": 256},
    "language-tag": {"type": "string", "pattern": "^[a-z]{2,3}(-|$)"},
    "oic.oic-link": {"type": "object", "required": ["href", "rt", "if"]},
}


def _file(name):
    return FOLDER / f"{name}.swagger.json"


def _without_remote_references(part):
    if isinstance(part, list):
        return [_without_remote_references(each) for each in part]
    if not isinstance(part, dict):
        return part
    if not part.get("$ref", "").startswith("http"):
        return {key: _without_remote_references(value) for key, value in part.items()}
    address, _, name = part["$ref"].partition("#/definitions/")
    beside = address.rpartition("/")[2].removesuffix("ResURI.swagger.json")
    return _definitions(beside)[name] if _file(beside).exists() else _STAND_INS.get(name, {"not": {}})


@cache
def _definitions(file):
    if not _file(file).exists():
        pytest.skip("OCF's schemas are not in ../shared/specs/ocf")
    return _without_remote_references(json.loads(_file(file).read_text())["definitions"])


def check(value, definition, file="cloud-api"):
    schema = {"$ref": f"#/definitions/{definition}", "definitions": _definitions(file)}
    jsonschema.Draft4Validator(schema, format_checker=jsonschema.FormatChecker()).validate(value)


def check_representation(value, types, interface=""):
    if types[0] in _OF_TYPE:
        file, definitions = _OF_TYPE[types[0]]
        check(value, definitions.get(interface, definitions[""]), file)
    else:
        assert types[0].startswith("x.") or types == ["oic.wk.p"]


def check_list_event(value, event_type):
    """The schema describes the array as a property `content`. The text has it sent bare."""
    assert isinstance(value, list)
    check({"content": value}, event_type.title().replace("_", "") + "Event")
