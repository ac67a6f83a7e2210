"""Checks a file of OpenADR JSON, for `custodian validate`: a request, an object, a notification, or a list of them."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

from custodian.openadr import bodies, enumerations, validation
from custodian.openadr.enumerations import Table
from custodian.openadr.validation import CURRENT, EARLIER, OBJECT_TYPES, Invalid, Steps
from custodian.web.problems import Problem
from espi.ingest import sources

# A page of a list holds 50 objects.
_MOST_BYTES = 50 * bodies.MOST_BYTES
MOST_FINDINGS = 1000
_REQUEST_LABEL = re.compile(r"(?:BL|VEN)_(VEN|RESOURCE)_REQUEST")
# In this order, since reports and subscriptions may name a program too.
_TELLING_MEMBERS = {
    "SUBSCRIPTION": ("objectOperations",),
    "REPORT": ("eventID", "reportName"),
    "PROGRAM": ("programName",),
    "VEN": ("venName",),
    "RESOURCE": ("resourceName", "venID"),
    "EVENT": ("programID", "intervals", "eventName"),
}
_EARLIER_PROGRAM_MEMBERS = frozenset(
    {"programLongName", "retailerName", "retailerLongName", "programType", "country", "principalSubdivision"}
    | {"timeZoneOffset", "bindingEvents", "localPrice"}
)


class Finding(NamedTuple):
    """`path` is empty if the file is not JSON."""

    path: str
    rule: str

    def __str__(self) -> str:
        return f"{self.path} {self.rule}".lstrip()


@dataclass
class Result:
    findings: list[Finding] = field(default_factory=list)
    # What each object was taken for, such as "3.1.0 event request".
    kinds: list[str] = field(default_factory=list)
    # These pass, but a misspelt name would be among them.
    private_names: set[str] = field(default_factory=set)


def is_json(file: IO[bytes], name: str) -> bool:
    """By how it starts. One that only has the name is broken JSON, and is told so."""
    head = file.read(sources.BLOCK)
    file.seek(0)
    text = head.decode(sources.encoding_of(head), "replace").lstrip("\ufeff \t\r\n")
    return text.startswith(("{", "[")) or (name.lower().endswith(".json") and not text.startswith("<"))


def check(file: IO[bytes], *, version: str | None = None) -> Result:
    """With no `version`, each object is 3.1.0 unless it has something that only 3.0.1 has."""
    result = Result()
    try:
        content = _in_utf8(file.read(_MOST_BYTES + 1))
        value = bodies.parse(content, most_bytes=_MOST_BYTES if content.lstrip()[:1] == b"[" else bodies.MOST_BYTES)
    except Problem as problem:
        return Result([Finding("", problem.detail)])
    found: Iterator[Invalid]
    if isinstance(value, list):
        found = (breach for index, item in enumerate(value) for breach in _breaches(item, (index,), version, result))
    else:
        found = _breaches(value, (), version, result)
    result.findings = [Finding(each.path, each.rule) for each in itertools.islice(found, MOST_FINDINGS)]
    return result


def _in_utf8(content: bytes) -> bytes:
    """Windows saves what a command prints as UTF-16. A code page has no mark, so it is refused and not guessed."""
    encoding = sources.encoding_of(content[: sources.BLOCK])
    if encoding == "utf-8":
        return content
    try:
        return content.decode(encoding).encode()
    except UnicodeError as error:
        raise Problem(400, f"the file starts as {encoding}, and does not go on so") from error


def _breaches(item: Any, at: Steps, version: str | None, result: Result) -> Iterator[Invalid]:
    schema = _schema_of(item) if isinstance(item, dict) else None
    if not schema:
        rule = "must be a program, event, report, subscription, ven, resource or notification"
        yield Invalid(validation.path_of(at), rule)
        return
    version = version or (EARLIER if _is_earlier(schema, item) else CURRENT)
    result.kinds.append(f"{version} {schema.replace('Request', ' request')}")
    is_valid = True
    for breach in validation.breaches(schema, item, version=version, at=at):
        is_valid = False
        yield breach
    if is_valid:
        result.private_names.update(_private_names(schema, item, version))


def _schema_of(item: dict[str, Any]) -> str | None:
    if "operation" in item and "object" in item:
        return "notification"
    label = str(item.get("objectType"))
    if request := _REQUEST_LABEL.fullmatch(label):
        return f"{request[1].lower()}Request"
    told = (kind for kind, members in _TELLING_MEMBERS.items() if any(member in item for member in members))
    kind = label if label in OBJECT_TYPES else next(told, None)
    if not kind:
        return None
    return kind.lower() if item.get("id") and item.get("createdDateTime") else f"{kind.lower()}Request"


def _is_earlier(schema: str, item: dict[str, Any]) -> bool:
    targets = item.get("targets")
    if isinstance(targets, list) and targets:
        return isinstance(targets[0], dict)
    if schema == "notification":
        inner = item["object"]
        inner_schema = _schema_of(inner) if isinstance(inner, dict) else None
        return item["operation"] in ("GET", "POST", "PUT") or bool(inner_schema and _is_earlier(inner_schema, inner))
    if schema.startswith("program"):
        return not _EARLIER_PROGRAM_MEMBERS.isdisjoint(item)
    if schema.startswith("event"):
        descriptors = item.get("reportDescriptors")
        listed = descriptors if isinstance(descriptors, list) else []
        return any(isinstance(each, dict) and _is_earlier("reportDescriptor", each) for each in listed)
    if schema in ("report", "subscription", "ven", "resource"):
        return "clientID" not in item
    if schema == "resourceRequest":
        return "venID" not in item and not _REQUEST_LABEL.fullmatch(str(item.get("objectType")))
    return schema == "venRequest" and "resources" in item


def _private_names(schema: str, item: dict[str, Any], version: str) -> Iterator[str]:
    for typed in validation.typed_values(schema, item, version=version):
        if typed.item["type"] not in enumerations.names(typed.table):
            yield typed.item["type"]
    described = item["object"] if schema == "notification" else item
    payload_types = enumerations.names(Table.EVENT_PAYLOADS) | enumerations.names(Table.REPORT_PAYLOADS)
    known = {
        "payloadType": payload_types,
        "units": enumerations.names(Table.UNITS),
        "readingType": enumerations.names(Table.READING_TYPES),
    }
    for descriptor in _descriptors(described):
        for member, names in known.items():
            if isinstance(descriptor.get(member), str) and descriptor[member] not in names:
                yield descriptor[member]


def _descriptors(item: dict[str, Any]) -> Iterator[dict[str, Any]]:
    # On an object that has no such member, it is an extension and can hold anything.
    for member in ("payloadDescriptors", "reportDescriptors"):
        if isinstance(item.get(member), list):
            yield from (each for each in item[member] if isinstance(each, dict))
