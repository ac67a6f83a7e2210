"""Holds OpenADR JSON to `schemas/`: first what can be stored, then its shape, then each enumerated type's values."""

import json
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from django.conf import settings

from custodian.openadr import bodies, enumerations, times
from custodian.openadr.enumerations import Table
from custodian.web.problems import Problem
from espi.atom.schema import FOLDER

if TYPE_CHECKING:
    import jsonschema_rs

CURRENT = "3.1.0"
EARLIER = "3.0.1"
OBJECT_TYPES = ("PROGRAM", "EVENT", "REPORT", "SUBSCRIPTION", "VEN", "RESOURCE")

Steps = tuple[str | int, ...]

# A notification, or a list of 3.0.1 vens, holds an object this much deeper than its request did.
_WRAPPING = 3
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_PLAIN_KEY = re.compile(r"[A-Za-z_]\w{0,127}", re.ASCII)
_FORMATS = {
    "instant": "a real date and time with a zone, such as 2030-01-31T17:00:00Z, or 0001-01-01 for now",
    "instant-or-zeros": "a real date and time with a zone, such as 2030-01-31T17:00:00Z, or 0000-00-00 for now",
    "date-time": "a real date and time with a zone, such as 2030-01-31T17:00:00Z",
    "length-of-time": "an ISO 8601 duration, such as PT1H",
    "uri": "an absolute URL",
}
_KINDS = {
    "integer": "an integer",
    "number": "a number",
    "string": "a string",
    "boolean": "a boolean",
    "array": "an array",
    "object": "an object",
}
_LIMITS = {
    "minimum": "must be at least {}",
    "maximum": "must be at most {}",
    "minLength": "must have a length of at least {}",
    "maxLength": "must have a length of at most {}",
    "minItems": "must hold at least {}",
    "maxItems": "must hold at most {}",
}


class Invalid(Problem):
    """`path` is a JSONPath, such as `$.intervals[0].id`. `rule` completes a sentence that starts with it."""

    def __init__(self, path: str, rule: str) -> None:
        super().__init__(400, f"{path} {rule}", path=path, rule=rule)
        self.path = path
        self.rule = rule


class InvalidOutput(Exception):
    """We were about to send something invalid. The fault is ours, so this is no refusal."""


def check_request(object_type: str, body: Any, *, version: str = CURRENT) -> None:
    """Raises Invalid for the first breach. A member that is null counts as absent."""
    for breach in breaches(f"{object_type.lower()}Request", body, version=version):
        raise breach


def check_output(name: str, value: Any, *, version: str = CURRENT) -> None:
    """Does nothing unless CUSTODIAN_VALIDATE_OUTPUT is on. A list is checked item by item.

    `name` is an object type, or another schema of that version: `notification`, `problem`, `authServerInfo`,
    `clientCredentialResponse`, `notifiersResponse` or `notifierTopicsResponse`.
    """
    if not settings.CUSTODIAN_VALIDATE_OUTPUT:
        return
    schema = name.lower() if name in OBJECT_TYPES else name
    for item in value if isinstance(value, list) else [value]:
        for breach in breaches(schema, item, version=version, null_is_absent=False):
            raise InvalidOutput(f"{schema} of {version}: {breach}")


def breaches(
    schema: str, value: Any, *, version: str = CURRENT, null_is_absent: bool = True, at: Steps = ()
) -> Iterator[Invalid]:
    """Those of the first stage that finds any: each stage relies on the one before."""
    if unstorable := _first_unstorable(value, at):
        yield unstorable
        return
    if null_is_absent:
        value = without_nulls(value)
    shape = _shape(version, schema)
    if not shape.is_valid(value):
        yield from _explained(shape, value, at)
        return
    for typed in typed_values(schema, value, version=version, at=at):
        name = typed.item["type"]
        if name in enumerations.names(typed.table):
            validator = _values(typed.table, name)
            if not validator.is_valid(typed.item["values"]):
                yield from _explained(validator, typed.item["values"], (*typed.steps, "values"), f" for {name}")


def without_nulls(value: Any) -> Any:
    """A copy in which no object has a member that is null. Some clients send one for all that they leave unset."""
    if isinstance(value, dict):
        return {key: without_nulls(member) for key, member in value.items() if member is not None}
    if isinstance(value, list):
        return [without_nulls(item) for item in value]
    return value


def path_of(steps: Sequence[str | int]) -> str:
    path = "$"
    for step in steps:
        if isinstance(step, int):
            path += f"[{step}]"
        elif _PLAIN_KEY.fullmatch(step):
            path += f".{step}"
        else:
            path += f"[{json.dumps(step[:128])}]"
    return path


class Typed(NamedTuple):
    """A `type` with its `values`, the table that may name that type, and the way to it."""

    table: Table
    item: dict[str, Any]
    steps: Steps


def typed_values(schema: str, value: Any, *, version: str = CURRENT, at: Steps = ()) -> Iterator[Typed]:
    """The payloads and attributes of a value that has the schema's shape."""
    match schema.removesuffix("Request"):
        case "notification":
            yield from typed_values(value["objectType"].lower(), value["object"], version=version, at=(*at, "object"))
        case "program" if version == CURRENT:
            yield from _listed(Table.PROGRAM_ATTRIBUTES, value, "attributes", at)
        case "event":
            yield from _payloads(Table.EVENT_PAYLOADS, value, at)
        case "report":
            for index, resource in enumerate(value["resources"]):
                yield from _payloads(Table.REPORT_PAYLOADS, resource, (*at, "resources", index))
        case "resource":
            yield from _listed(Table.VEN_ATTRIBUTES, value, "attributes", at)
        case "ven":
            yield from _listed(Table.VEN_ATTRIBUTES, value, "attributes", at)
            if version == EARLIER:
                for index, resource in enumerate(value.get("resources") or ()):
                    yield from _listed(Table.VEN_ATTRIBUTES, resource, "attributes", (*at, "resources", index))


def _payloads(table: Table, holder: dict[str, Any], at: Steps) -> Iterator[Typed]:
    for index, interval in enumerate(holder.get("intervals") or ()):
        yield from _listed(table, interval, "payloads", (*at, "intervals", index))


def _listed(table: Table, holder: dict[str, Any], member: str, at: Steps) -> Iterator[Typed]:
    for index, item in enumerate(holder.get(member) or ()):
        yield Typed(table, item, (*at, member, index))


def _first_unstorable(value: Any, at: Steps) -> Invalid | None:
    """What JSON, UTF-8 or PostgreSQL cannot hold. Members that no schema names are stored too."""
    if isinstance(value, str):
        if _UNSTORABLE.search(value):
            return Invalid(path_of(at), "must not hold NUL or half of a surrogate pair")
    elif isinstance(value, int | float):
        # Also true of NaN.
        if not abs(value) <= sys.float_info.max:
            return Invalid(path_of(at), "must be a finite number that fits a double")
    elif isinstance(value, dict | list):
        if len(at) >= bodies.DEEPEST + _WRAPPING:
            return Invalid(path_of(at), f"is nested over {bodies.DEEPEST} deep")
        if isinstance(value, dict) and _UNSTORABLE.search("".join(value)):
            return Invalid(path_of(at), "must not have a member whose name holds NUL or half of a surrogate pair")
        for step, member in value.items() if isinstance(value, dict) else enumerate(value):
            if found := _first_unstorable(member, (*at, step)):
                return found
    elif value is not None:
        return Invalid(path_of(at), f"must be JSON, not {type(value).__name__}")
    return None


def _explained(validator: "jsonschema_rs.Validator", value: Any, at: Steps, suffix: str = "") -> Iterator[Invalid]:
    """The first error comes alone, since a request needs no more and the library finds all the rest at once."""
    try:
        validator.validate(value)
    except ValueError as first:
        breach = _breach(first, at, suffix)
        yield breach
        others = (_breach(error, at, suffix) for error in validator.iter_errors(value))
        yield from (other for other in others if other.detail != breach.detail)


def _breach(error: Any, at: Steps, suffix: str) -> Invalid:
    """In our words, which never repeat the value: it may be long, or a secret."""
    steps = (*at, *error.instance_path)
    keyword = error.schema_path[-1]
    if keyword == "required":
        return Invalid(path_of((*steps, error.kind.property)), "is required")
    return Invalid(path_of(steps), _rule(keyword, error.kind) + suffix)


def _rule(keyword: str, kind: Any) -> str:
    match keyword:
        case "type":
            return "must be " + " or ".join(words for name, words in _KINDS.items() if name in kind.types)
        case "enum":
            return f"must be one of {', '.join(kind.options)}"
        case "const":
            return f"must be {kind.expected_value}"
        case "format":
            return f"must be {_FORMATS[kind.format]}"
        case "pattern":
            return f"must match {kind.pattern}"
        case "minItems" | "maxItems":
            return _LIMITS[keyword].format(f"{kind.limit} value{'' if kind.limit == 1 else 's'}")
        case _ if keyword in _LIMITS:
            return _LIMITS[keyword].format(kind.limit)
    return f"breaks the schema's {keyword}"


@cache
def _shape(version: str, name: str) -> "jsonschema_rs.Validator":
    document = json.loads((FOLDER / f"openadr-{version}.json").read_bytes())
    return _compiled(document | {"$ref": f"#/$defs/{name}"})


@cache
def _values(table: Table, name: str) -> "jsonschema_rs.Validator":
    return _compiled(enumerations.schema_of(table, name))


def _compiled(schema: dict[str, Any]) -> "jsonschema_rs.Validator":
    # Imported here, so that a utility that never uses this door never loads it.
    import jsonschema_rs

    formats: dict[str, Callable[..., bool]] = {
        "instant": _is_instant,
        "instant-or-zeros": lambda text: text == times.EARLIER_NOW or _is_instant(text),
        "length-of-time": _is_duration,
    }
    return jsonschema_rs.Draft202012Validator(schema, formats=formats, validate_formats=True, offline=True)


def _is_instant(text: str) -> bool:
    return times.means_now(text) or _is_read_by(times.instant, text)


def _is_duration(text: str) -> bool:
    return _is_read_by(times.duration, text)


def _is_read_by(reader: Callable[[str], object], text: str) -> bool:
    try:
        reader(text)
    except ValueError:
        return False
    return True
