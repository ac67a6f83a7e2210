"""The OpenAPI description, made from the table of routes, and a page to browse it."""

from dataclasses import dataclass, fields
from functools import cache
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.generators import SchemaGenerator
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, OpenApiResponse, extend_schema, extend_schema_view
from drf_spectacular.views import SpectacularJSONAPIView

from custodian.api import parameters
from custodian.api.door import Door
from custodian.web import problems
from espi.atom.links import ROOT
from espi.atom.writer import MEDIA_TYPE
from espi.ingest.options import Options
from oauth.access import TokenKind

_TIME = " RFC 3339, a date, or epoch seconds."
_QUERY = [
    OpenApiParameter("published-min", str, description="Readings that end after this time." + _TIME),
    OpenApiParameter("published-max", str, description="Readings that start before this time." + _TIME),
    OpenApiParameter("updated-min", str, description="Entries changed at or after this time." + _TIME),
    OpenApiParameter("updated-max", str, description="Entries changed at or before this time." + _TIME),
]
_FEED = [
    *_QUERY,
    OpenApiParameter("start-index", int, description="The first entry of the page, from 1."),
    OpenApiParameter("max-results", int, description="The most entries on the page."),
    OpenApiParameter("depth", int, description="Levels of children to include."),
    OpenApiParameter("deletions", bool, description="With updated-min, in Atom: also what has gone since then."),
    OpenApiParameter("format", str, enum=parameters.FORMATS, description="json and csv give the readings alone."),
]
_IMPORT = [
    OpenApiParameter("kind", str, enum=["readings", "roster", "bills"]),
    *(
        OpenApiParameter(each.name.replace("_", "-"), each.type, description=each.metadata["help"])
        for each in fields(Options)
    ),
]
_THIRD_PARTIES = "Third parties"
_THE_UTILITY = "The utility's own systems"


class BearerScheme(OpenApiAuthenticationExtension):
    target_class = "custodian.api.door.Bearer"
    name = "token"

    def get_security_definition(self, auto_schema: Any) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer", "description": f"From {settings.CUSTODIAN_BASE_URL}/oauth/token"}


def _summary(route: Any, verb: str) -> str:
    first, _, rest = route.summary.partition(" ")
    if verb == "Read" or first == verb:
        return route.summary
    if route.path.startswith("Subscription") and "resource" not in route.options:
        return f"{verb} the subscription"
    return f"{verb} {first if rest == 'entries' else first.lower()} {rest}"


@dataclass(frozen=True)
class _Shape:
    """What an operation takes and gives."""

    verb: str
    status: int = 200
    query: tuple[OpenApiParameter, ...] = ()
    takes: str | None = None
    gives: str = MEDIA_TYPE
    body: Any = OpenApiTypes.STR


def _shape(route: Any, method: str) -> _Shape:
    is_batch = route.path.startswith("Batch/")
    as_json: dict[str, Any] = {"gives": "application/json", "body": OpenApiTypes.OBJECT}
    if method == "POST" and route.view.__module__.endswith("uploads"):
        return _Shape("Import", 201, tuple(_IMPORT), takes="application/octet-stream", **as_json)
    if method == "POST" and is_batch:
        return _Shape("Ask for delivery of", 202, tuple(_QUERY), body=None)
    if method == "POST":
        return _Shape("Create", 201, takes=MEDIA_TYPE)
    if method == "PUT":
        return _Shape("Replace", takes=MEDIA_TYPE)
    if method == "DELETE":
        return _Shape("Delete", body=None)
    if route.path.startswith("Import"):
        return _Shape("Read", **as_json)
    is_one_document = route.path.endswith("}") or route.path in ("", "ReadServiceStatus")
    if is_one_document and not is_batch:
        return _Shape("Read")
    return _Shape("Read", query=tuple(_FEED))


def _operation(route: Any, method: str) -> Any:
    shape = _shape(route, method)
    kinds = route.opens[method]
    ids = [OpenApiParameter(name, str, OpenApiParameter.PATH) for name in route.ids]
    name = route.path.replace("/", "_").replace("{", "by").replace("}", "") or "service"
    return extend_schema(
        operation_id=f"{method.lower()}_{name}",
        summary=_summary(route, shape.verb),
        description=f"Kinds of token: {', '.join((*kinds, TokenKind.CUSTODIAN))}.",
        tags=[_THIRD_PARTIES if set(kinds) - {TokenKind.UPLOAD} else _THE_UTILITY],
        exclude=route.is_alias,
        parameters=[*ids, *shape.query],
        request={shape.takes: OpenApiTypes.BINARY} if shape.takes else None,
        responses={
            (shape.status, shape.gives): shape.body,
            ("default", problems.MEDIA_TYPE): OpenApiResponse(OpenApiTypes.OBJECT, "RFC 9457 problem details."),
        },
    )


def described(route: Any) -> type[Door]:
    """The route's view, with only the route's methods, each described."""
    methods = [method.lower() for method in route.opens]
    view = type(route.view.__name__, (route.view,), {"http_method_names": [*methods, "head"], "opens": route.opens})
    return extend_schema_view(**{method: _operation(route, method.upper()) for method in methods})(view)


schema = SpectacularJSONAPIView.as_view()


@cache
def _operations() -> list[dict[str, Any]]:
    paths = SchemaGenerator().get_schema(public=True)["paths"]
    found = [
        {**operation, "method": method.upper(), "path": path.removeprefix(f"/{ROOT}"), "audience": operation["tags"][0]}
        for path, methods in paths.items()
        for method, operation in methods.items()
    ]
    return sorted(found, key=lambda each: (each["audience"] != _THIRD_PARTIES, not each["path"].startswith("Batch")))


def reference(request: HttpRequest) -> HttpResponse:
    return render(request, "console/reference.html", {"operations": _operations()})
