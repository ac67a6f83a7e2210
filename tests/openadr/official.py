"""The standard's own files, read where they lie. Tests that need them skip without them."""

import os
from functools import cache
from pathlib import Path

import jsonschema
import pytest
import yaml

_BESIDE_THE_CHECKOUT = Path(__file__).parents[3] / "shared" / "specs" / "openadr"


def path(name):
    found = Path(os.environ.get("OPENADR_SPECS", _BESIDE_THE_CHECKOUT)) / name
    if not found.exists():
        pytest.skip("the OpenADR specification is not here: name its folder in OPENADR_SPECS")
    return found


@cache
def document(name):
    return yaml.load(path(name).read_bytes(), Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def _as_json_schema(part):
    """OpenAPI 3.0 has a keyword of its own for null."""
    if isinstance(part, list):
        return [_as_json_schema(each) for each in part]
    if not isinstance(part, dict):
        return part
    plain = {key: _as_json_schema(value) for key, value in part.items()}
    if plain.get("nullable") and "type" in plain:
        plain["type"] = [plain["type"], "null"]
    return plain


@cache
def schemas(version):
    found = _as_json_schema(document(f"{version}/openadr3.yaml")["components"]["schemas"])
    if version == "3.1.0":
        # As published, a ven and a resource must each have two labels at once.
        for kind in ("Ven", "Resource"):
            request = found[f"Bl{kind}Request"]
            unlabelled = request | {"properties": request["properties"] | {"objectType": {"enum": [kind.upper()]}}}
            found[kind.lower()]["allOf"][1] = unlabelled
    return found


def validator(version, schema):
    whole = schema | {"components": {"schemas": schemas(version)}}
    return jsonschema.Draft4Validator(whole, format_checker=jsonschema.FormatChecker(["date-time"]))


def errors(version, name, value):
    if name == "notification":
        # A validator that is not OpenAPI's does not know that the label chooses among the objects.
        outer = schemas(version)[name]
        inner = {"$ref": f"#/components/schemas/{value['objectType'].lower()}"}
        schema = outer | {"properties": outer["properties"] | {"object": inner}}
    else:
        schema = {"$ref": f"#/components/schemas/{name}"}
    return [f"{error.json_path}: {error.message}" for error in validator(version, schema).iter_errors(value)]
