"""The OpenAPI description of 3.1.0 as it is served here, made from the table of kinds and the schemas that validate."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from custodian.openadr.kinds import KINDS, Kind, ObjectType, Operation
from custodian.openadr.queries import LONGEST_PAGE
from custodian.openadr.versions import CURRENT
from espi.atom.schema import FOLDER

Json = dict[str, Any]

_TEXT = {"type": "string"}
_BL = "Business logic only."
_ANY_CLIENT = "Any client."
_ITS_VEN = "Business logic, or the VEN whose ven it is."
_WHO_SEES_IT = "Any client that can read the program."
_TOPICS = {
    "programs": ("all programs", _ANY_CLIENT),
    "programs/{programID}": ("one program", _WHO_SEES_IT),
    "programs/{programID}/events": ("one program's untargeted events", _WHO_SEES_IT),
    "events": ("all events", _BL),
    "reports": ("all reports", _BL),
    "subscriptions": ("all subscriptions", _BL),
    "vens": ("all vens", _BL),
    "resources": ("all resources", _BL),
    "vens/{venID}": ("one ven", _ITS_VEN),
    "vens/{venID}/events": ("the events aimed at one ven", _ITS_VEN),
    "vens/{venID}/programs": ("the programs aimed at one ven", _ITS_VEN),
    "vens/{venID}/resources": ("one ven's resources", _ITS_VEN),
}


class _Route(NamedTuple):
    method: str
    path: str
    group: str
    summary: str
    who: str
    gives: Json
    status: int = 200
    # By media type.
    takes: Json | None = None
    query: Sequence[Json] = ()
    needs_token: bool = True


def _schema(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def _parameter(name: str, about: str, schema: Json = _TEXT) -> Json:
    return {"name": name, "in": "query", "description": about, "schema": schema}


def _filters(kind: Kind) -> Iterator[Json]:
    for name in kind.filters:
        yield _parameter(name, f"Only those with this {name}.")
    if kind.object_type != ObjectType.REPORT:
        about = "Only those with any of these targets."
        if not kind.is_owned:
            about += " A VEN that names none gets only those that have none."
        yield _parameter("targets", about, {"type": "array", "items": _TEXT})
    if kind.object_type == ObjectType.EVENT:
        yield _parameter("active", "True to leave out those that have ended.", {"type": "boolean"})
    if kind.object_type == ObjectType.SUBSCRIPTION:
        types = {"type": "array", "items": _schema("objectType")}
        yield _parameter("objects", "Only those that ask about any of these kinds of object.", types)
    count = {"type": "integer", "minimum": 0}
    yield _parameter("skip", "How many to pass over.", count)
    yield _parameter("limit", f"The most on the page, up to {LONGEST_PAGE}.", count | {"maximum": LONGEST_PAGE})


def _readers(kind: Kind) -> str:
    if kind.is_owned:
        return "Business logic reads all, and a VEN its own."
    return (
        "Business logic reads all. A VEN reads those with no targets, or with one that it was granted. "
        "A public program and its untargeted events need no token."
    )


def _writers(kind: Kind, operation: Operation) -> str:
    if operation not in kind.ven_may:
        return _BL
    return "Business logic, or a VEN for its own." if operation in kind.bl_may else "Only a VEN, for its own."


def _for_objects(kind: Kind) -> Iterator[_Route]:
    group = kind.collection.capitalize()
    every = f"/{kind.collection}"
    one = f"{every}/{{{kind.noun}ID}}"
    stored = _schema(kind.noun)
    sent = {"application/json": {"schema": _schema(f"{kind.noun}Request")}}
    page = {"type": "array", "items": stored}
    reading: Json = {"who": _readers(kind), "needs_token": kind.is_owned}
    yield _Route("get", every, group, f"List {kind.collection}", gives=page, query=list(_filters(kind)), **reading)
    yield _Route("post", every, group, f"Create one {kind.noun}", _writers(kind, Operation.CREATE), stored, 201, sent)
    yield _Route("get", one, group, f"Read one {kind.noun}", gives=stored, **reading)
    yield _Route("put", one, group, f"Replace one {kind.noun}", _writers(kind, Operation.UPDATE), stored, takes=sent)
    yield _Route("delete", one, group, f"Delete one {kind.noun}", _writers(kind, Operation.DELETE), stored)


def _routes() -> Iterator[_Route]:
    fields = {"grant_type": {"const": "client_credentials"}, "client_id": _TEXT, "client_secret": _TEXT, "scope": _TEXT}
    form = {"type": "object", "required": ["grant_type"], "properties": fields}
    yield _Route(
        "get",
        "/auth/server",
        "Tokens",
        "Find the token address",
        "Anyone.",
        _schema("authServerInfo"),
        needs_token=False,
    )
    yield _Route(
        "post",
        "/auth/token",
        "Tokens",
        "Get a token",
        "Send the client's id and secret in the form, or as HTTP Basic.",
        _schema("clientCredentialResponse"),
        takes={"application/x-www-form-urlencoded": {"schema": form}},
        needs_token=False,
    )
    for kind in KINDS.values():
        yield from _for_objects(kind)
    yield _Route(
        "get", "/notifiers", "Notifiers", "Find how changes are sent", _ANY_CLIENT, _schema("notifiersResponse")
    )
    for path, (about, who) in _TOPICS.items():
        topics = _schema("notifierTopicsResponse")
        yield _Route("get", f"/notifiers/mqtt/topics/{path}", "Notifiers", f"MQTT topics of {about}", who, topics)


def _answer(about: str, schema: Json) -> Json:
    return {"description": about, "content": {"application/json": {"schema": schema}}}


def _operation(route: _Route) -> Json:
    ids = [
        {"name": name, "in": "path", "required": True, "schema": _TEXT} for name in re.findall("{(.*?)}", route.path)
    ]
    operation = {
        "operationId": "_".join([route.method, *re.findall(r"\w+", route.path)]),
        "tags": [route.group],
        "summary": route.summary,
        "description": route.who,
        "parameters": [*ids, *route.query],
        "security": [{"token": []}] if route.needs_token else [{}, {"token": []}],
        "responses": {
            str(route.status): _answer("Done.", route.gives),
            "default": _answer("Why it was refused.", _schema("problem")),
        },
    }
    if route.takes:
        operation["requestBody"] = {"required": True, "content": route.takes}
    return operation


def description() -> Json:
    paths: dict[str, Json] = {}
    for route in _routes():
        paths.setdefault(route.path, {})[route.method] = _operation(route)
    schemas = (FOLDER / f"openadr-{CURRENT.number}.json").read_text().replace("#/$defs/", "#/components/schemas/")
    flow = {"tokenUrl": f"{CURRENT.url}auth/token", "scopes": {}}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Prices and demand-response events",
            "version": CURRENT.number,
            "description": "This server's own description of its OpenADR 3.1.0 routes. The server is not certified.",
        },
        "servers": [{"url": CURRENT.url.removesuffix("/")}],
        "paths": paths,
        "components": {
            "schemas": json.loads(schemas)["$defs"],
            "securitySchemes": {"token": {"type": "oauth2", "flows": {"clientCredentials": flow}}},
        },
    }
