"""Our schemas give the verdicts of the standard's own files, but for the differences that are listed here."""

import copy
import json
import re

import pytest

from custodian.openadr import enumerations, validation
from custodian.openadr.enumerations import Table
from tests.openadr import official

ABSENT = object()
PROBES = [ABSENT, "", "x", "a b", "x" * 128, "x" * 129, -1, 0, 100, 101, 0.5, True, [], ["x"], {}, {"x": 1, "y": 2}]
PROBES += ["PT1H", "P1W", "-PT5M", "P", "PT", "1H", "P1W1D", "2030-01-01T00:00:00+01:00", "2030-02-30T00:00:00Z"]
SAMPLES = {"string": "x", "integer": 1, "number": 1.5, "boolean": True}
FORMATTED = {"uri": "https://ven.example/a", "date-time": "2030-01-01T00:00:00Z"}
REQUESTS = ["program", "event", "report", "subscription"]
PAIRS = [("3.1.0", f"{name}Request", f"{name}Request") for name in REQUESTS]
PAIRS += [("3.1.0", "BlVenRequest", "venRequest"), ("3.1.0", "BlResourceRequest", "resourceRequest")]
PAIRS += [("3.1.0", "VenVenRequest", "venRequest"), ("3.1.0", "VenResourceRequest", "resourceRequest")]
PAIRS += [("3.1.0", name, name) for name in [*REQUESTS, "ven", "resource"]]
PAIRS += [("3.1.0", name, name) for name in ("notifiersResponse", "notifierTopicsResponse", "authServerInfo")]
PAIRS += [("3.1.0", "clientCredentialResponse", "clientCredentialResponse")]
PAIRS += [("3.0.1", name, f"{name}Request") for name in [*REQUESTS, "ven", "resource"]]


def differs_on_purpose(version, ours, steps, probe, we_accept):
    if we_accept:
        is_label = steps[-1] == "objectType"
        may_be_left_out = is_label or (steps == ("clientID",) and ours.endswith("Request"))
        set_by_the_server = steps[-1] in ("id", "createdDateTime", "modificationDateTime", "objectType")
        is_ignored = version == "3.0.1" and set_by_the_server and len(steps) in (1, 3)
        return (probe is ABSENT and may_be_left_out) or is_ignored
    # The official validator is not asked about URLs, and the standard forgets that a description is an object.
    return (
        not {"URL", "callbackUrl", "tokenURL", "URIS", "programDescriptions"}.isdisjoint(steps[-2:])
        and probe is not ABSENT
    )


def sample_of(schema, schemas):
    """With every member that the schema names."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return "PT1H" if name == "duration" else sample_of(schemas[name], schemas)
    if "allOf" in schema:
        return {key: value for part in schema["allOf"] for key, value in sample_of(part, schemas).items()}
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return sample_of(choices[-1], schemas)
    if "enum" in schema:
        return schema["enum"][0]
    if "properties" in schema:
        return {key: sample_of(member, schemas) for key, member in schema["properties"].items()}
    if "items" in schema:
        return [sample_of(schema["items"], schemas)]
    kind = schema["type"] if isinstance(schema["type"], str) else schema["type"][0]
    return FORMATTED.get(schema.get("format"), SAMPLES[kind])


def places_in(value, steps=()):
    if isinstance(value, dict | list):
        for step, member in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*steps, step)
            yield from places_in(member, (*steps, step))


def changed(value, steps, probe):
    whole = holder = copy.deepcopy(value)
    for step in steps[:-1]:
        holder = holder[step]
    if probe is ABSENT:
        del holder[steps[-1]]
    else:
        holder[steps[-1]] = probe
    return whole


def accepts(version, schema, value):
    return next(validation.breaches(schema, value, version=version), None) is None


@pytest.mark.parametrize(("version", "theirs", "ours"), PAIRS)
def test_each_member_of_each_shape_gets_the_official_verdict(version, theirs, ours):
    schemas = official.schemas(version)
    sample = sample_of(schemas[theirs], schemas)
    if ours.upper() in validation.OBJECT_TYPES:
        sample["objectType"] = ours.upper()
    is_valid = official.validator(version, schemas[theirs]).is_valid
    assert is_valid(sample)
    assert accepts(version, ours, sample)
    # An object is its request and these, so the rest need not be tried twice.
    is_stored = version == "3.1.0" and ours.upper() in validation.OBJECT_TYPES
    differences = []
    for steps in places_in(sample):
        if is_stored and len(steps) > 1:
            continue
        for probe in PROBES:
            value = changed(sample, steps, probe)
            we_accept = accepts(version, ours, value)
            if we_accept != is_valid(value) and not differs_on_purpose(version, ours, steps, probe, we_accept):
                differences.append((steps, probe, we_accept))
    assert differences == []


FILES = {
    Table.EVENT_PAYLOADS: "event-interval-payloads",
    Table.REPORT_PAYLOADS: "report-payloads",
    Table.PROGRAM_ATTRIBUTES: "program-attributes",
    Table.VEN_ATTRIBUTES: "ven-resource-attributes",
    Table.UNITS: "units",
    Table.READING_TYPES: "reading-types",
}
POINT = {"x": 1, "y": 2}
VALUES = [-181, -180, -11, -10, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 10, 11, 100, 101, 180, 181]
VALUES += [True, "", "x", "x" * 128, "x" * 129, POINT]


def enumeration(table):
    return official.document(f"3.1.0/enumerations/{FILES[table]}.schema.yaml")


def holding(table, name, values):
    typed = [{"type": name, "values": values}]
    intervals = [{"id": 0, "payloads": typed}]
    return {
        Table.EVENT_PAYLOADS: ("eventRequest", {"programID": "p", "intervals": intervals}),
        Table.REPORT_PAYLOADS: (
            "reportRequest",
            {"eventID": "e", "clientName": "c", "resources": [{"resourceName": "r", "intervals": intervals}]},
        ),
        Table.PROGRAM_ATTRIBUTES: ("programRequest", {"programName": "p", "attributes": typed}),
        Table.VEN_ATTRIBUTES: ("venRequest", {"venName": "v", "attributes": typed}),
    }[table]


def as_meant(table, name, schema):
    """The official schema, with its slips mended and packed values allowed."""
    schema = {key: value for key, value in copy.deepcopy(schema).items() if key != "$id"}
    if table == Table.PROGRAM_ATTRIBUTES:
        return {"type": "array", "minItems": 1, "items": schema}
    if "oneOf" in schema["items"]:
        # An integer is a number too, so it could never match only one.
        schema["items"] = {"anyOf": schema["items"]["oneOf"]}
    if name == "CURVE":
        schema["items"] = schema["items"]["items"]
    if name == "STORAGE_CHARGE_LEVEL":
        schema["items"]["maximum"] = 100
    if table != Table.VEN_ATTRIBUTES:
        assert enumerations.packs(table, name) == (schema.pop("maxItems", None) == 1)
    return schema


@pytest.mark.parametrize("table", FILES)
def test_we_know_the_official_names(table):
    listed = enumeration(table)
    assert enumerations.names(table) == set(listed.get("definitions") or listed["enum"])


@pytest.mark.parametrize("table", list(FILES)[:4])
def test_each_enumerated_type_takes_the_official_values(table):
    for name, schema in enumeration(table)["definitions"].items():
        meant = as_meant(table, name, schema)
        is_valid = official.validator("3.1.0", meant).is_valid
        singles = VALUES + meant["items"].get("enum", [])
        for values in [[], *([value] * count for value in singles for count in (1, 2, 3))]:
            assert accepts("3.1.0", *holding(table, name, values)) == is_valid(values), (name, values)


def test_the_user_guides_requests_pass():
    guide = official.path("3.1.0/User_Guide.md").read_text()
    checked = 0
    for block in re.findall(r"```json(.*?)```", guide, re.DOTALL):
        try:
            # One of them misspells a member.
            example = json.loads(block.replace("payLoadType", "payloadType"))
        except ValueError:
            continue
        for schema, member in (("reportRequest", "eventID"), ("eventRequest", "programID")):
            if member in example:
                assert [str(each) for each in validation.breaches(schema, example)] == [], block
                checked += 1
                break
    assert checked >= 15
