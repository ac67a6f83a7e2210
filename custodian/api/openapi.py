"""The OpenAPI description, made from the table of routes, and a page to browse it."""

from dataclasses import fields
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
from custodian.api.door import D, Door
from custodian.web import problems
from espi.atom.links import ROOT
from espi.atom.writer import MEDIA_TYPE
from espi.ingest.options import Options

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
    OpenApiParameter("format", str, enum=parameters.FORMATS, description="json and csv give the readings alone."),
]
_IMPORT = [
    OpenApiParameter("kind", str, enum=["readings", "roster"]),
    *(
        OpenApiParameter(each.name.replace("_", "-"), each.type, description=each.metadata["help"])
        for each in fields(Options)
    ),
]
_THIRD_PARTIES = "Third parties"
_VERBS = {"GET": "Read", "POST": "Create", "PUT": "Replace", "DELETE": "Delete"}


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


def _operation(route: Any, method: str) -> Any:
    is_batch, is_import = (
        route.path.startswith("Batch/"),
        method == "POST" and route.view.__module__.endswith("uploads"),
    )
    is_feed = method == "GET" and (
        is_batch or not (route.path.endswith("}") or route.path in ("", "ReadServiceStatus"))
    )
    verb = "Import" if is_import else "Ask for delivery of" if method == "POST" and is_batch else _VERBS[method]
    status = 200 if method != "POST" else 202 if is_batch and not is_import else 201
    is_json = is_import or route.path.startswith("Import")
    answer = (status, "application/json" if is_json else MEDIA_TYPE)
    ids = [OpenApiParameter(name, str, OpenApiParameter.PATH) for name in route.ids]
    name = route.path.replace("/", "_").replace("{", "by").replace("}", "") or "service"
    takes_body = method in ("POST", "PUT") and status != 202
    return extend_schema(
        operation_id=f"{method.lower()}_{name}",
        summary=_summary(route, verb),
        description=f"Kinds of token: {', '.join((*route.opens[method], D))}.",
        tags=[_THIRD_PARTIES if set(route.opens[method]) - {"upload"} else "The utility's own systems"],
        exclude=route.is_alias,
        parameters=[*ids, *(_IMPORT if is_import else _FEED if is_feed else _QUERY if status == 202 else [])],
        request={"application/octet-stream" if is_import else MEDIA_TYPE: OpenApiTypes.BINARY} if takes_body else None,
        responses={
            answer: OpenApiTypes.OBJECT
            if is_json
            else None
            if method == "DELETE" or status == 202
            else OpenApiTypes.STR,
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
