"""Every route of the API, and the kinds of token that open it. The custodian's token opens them all."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from django.urls import include, path

from custodian.api import (
    applications,
    authorizations,
    batches,
    openapi,
    registration,
    resources,
    service,
    subscriptions,
    uploads,
)
from custodian.api.door import Door
from espi.atom.links import ROOT
from espi.resources import ALL, CUSTOMER, PERSON, USAGE, Resource
from oauth.access import TokenKind

Kinds = tuple[str, ...]
_ACCESS: Kinds = (TokenKind.ACCESS,)
_CLIENT: Kinds = (TokenKind.CLIENT,)
_REGISTRATION: Kinds = (TokenKind.REGISTRATION,)
_UPLOAD: Kinds = (TokenKind.UPLOAD,)
_CUSTODIAN_ONLY: Kinds = ()


@dataclass
class Route:
    path: str
    view: type[Door]
    opens: dict[str, Kinds]
    summary: str
    options: dict[str, Any] = field(default_factory=dict)
    # Another path to the same thing, left out of the service document and the reference.
    is_alias: bool = False

    @property
    def ids(self) -> list[str]:
        return re.findall(r"\{(\w+)\}", self.path)

    @property
    def title(self) -> str:
        return re.sub(r"/\{\w+\}", "", self.path)


def _each(kinds: Kinds, *methods: str) -> dict[str, Kinds]:
    return dict.fromkeys(methods, kinds)


def _prefixes(resource: Resource) -> dict[str, Kinds]:
    """The paths beneath which a resource is found, and the kinds of token that read it there."""
    parents = "".join(f"{each.name}/{{{each.name}}}/" for each in resource.lineage()[:-1])
    of_subscription = f"Subscription/{{Subscription}}/{parents}"
    of_customer = f"RetailCustomer/{{RetailCustomer}}/{parents}"
    if resource.family != USAGE:
        return {of_customer: _ACCESS} if resource.shared else {of_customer: _ACCESS, "": _CUSTODIAN_ONLY}
    flat = {parents: _ACCESS, "": _ACCESS}
    if resource.shared:
        return flat
    return {of_subscription: _ACCESS, of_customer: _CUSTODIAN_ONLY, **flat}


def _of_resource(resource: Resource) -> Iterator[Route]:
    # LocalTimeParameters follow from a zone, so they can be asked for but not edited.
    is_derived = resource.name == "LocalTimeParameters"
    options = {"resource": resource}
    for prefix, readers in _prefixes(resource).items():
        on_collection = {"GET": readers}
        on_item = {"GET": readers}
        if resource.stored and not prefix.startswith("Subscription") and not (is_derived and prefix):
            on_collection |= _each(_CUSTODIAN_ONLY, "POST")
            if not is_derived:
                on_item |= _each(_CUSTODIAN_ONLY, "PUT", "DELETE")
        for name in filter(None, (resource.name, resource.older_name)):
            is_alias = name != resource.name
            collection = prefix + name
            item = f"{collection}/{{{resource.name}}}"
            yield Route(collection, resources.Collection, on_collection, f"{resource.name} entries", options, is_alias)
            yield Route(item, resources.Item, on_item, f"One {resource.name}", options, is_alias)


ROUTES = (
    Route(
        "Batch/Subscription/{Subscription}",
        batches.Subscribed,
        _each(_ACCESS, "GET", "POST"),
        "All of an authorization's usage data",
    ),
    Route(
        "Batch/Subscription/{Subscription}/UsagePoint/{UsagePoint}",
        batches.Subscribed,
        _each(_ACCESS, "GET", "POST"),
        "One usage point's data",
    ),
    Route(
        "Batch/RetailCustomer/{RetailCustomer}",
        batches.Subscribed,
        _each(_ACCESS, "GET", "POST"),
        "The personal details that were shared",
        {"family": CUSTOMER},
    ),
    Route("Batch/Bulk/{Bulk}", batches.Bulk, _each(_CLIENT, "GET", "POST"), "Usage data of all live authorizations"),
    Route(
        "Batch/BulkRetailCustomerInfo/{Bulk}",
        batches.Bulk,
        _each(_CLIENT, "GET", "POST"),
        "Their personal details",
        {"family": CUSTOMER},
    ),
    Route(
        "Batch/RetailCustomer/{RetailCustomer}/UsagePoint",
        uploads.CustomerFile,
        _each(_UPLOAD, "GET", "POST"),
        "A customer's usage file",
    ),
    Route("Import", uploads.Imports, _each(_UPLOAD, "POST"), "Import any file of meter data, the roster or bills"),
    Route("Import/{Import}", uploads.ImportStatus, _each(_UPLOAD, "GET"), "An import's status and report"),
    Route("ReadServiceStatus", service.ServiceStatus, _each(_CLIENT + _UPLOAD, "GET"), "Whether the service is up"),
    Route("ServiceStatus", service.ServiceStatus, _each(_CLIENT + _UPLOAD, "GET"), "", is_alias=True),
    Route(
        "ApplicationInformation",
        applications.Applications,
        _each(_CUSTODIAN_ONLY, "GET", "POST"),
        "All registrations",
    ),
    Route(
        "ApplicationInformation/{ApplicationInformation}",
        applications.ApplicationItem,
        _each(_REGISTRATION, "GET", "PUT", "DELETE"),
        "A registration",
    ),
    Route("Authorization", authorizations.Authorizations, _each(_CLIENT, "GET"), "The application's authorizations"),
    Route(
        "Authorization/{Authorization}",
        authorizations.AuthorizationItem,
        _each(_CLIENT, "GET", "PUT", "DELETE"),
        "One authorization",
    ),
    Route("Subscription", subscriptions.Subscriptions, _each(_ACCESS, "GET", "POST"), "The token's subscription"),
    Route(
        "Subscription/{Subscription}",
        subscriptions.SubscriptionItem,
        _each(_ACCESS, "GET", "PUT", "DELETE"),
        "How new data is delivered",
    ),
    Route(
        "RetailCustomer/{RetailCustomer}",
        resources.Collection,
        _each(_ACCESS, "GET"),
        "The Customer",
        {"resource": PERSON},
    ),
    *(route for resource in ALL for route in _of_resource(resource)),
)
SERVICE = Route(
    "",
    service.ServiceDocument,
    _each(_ACCESS + _CLIENT + _REGISTRATION + _UPLOAD, "GET"),
    "What the token can reach",
    {"routes": ROUTES},
)


def _pattern(route: Route, prefix: str = "") -> Any:
    view = openapi.described(route).as_view(opens=route.opens, **route.options)
    return path(prefix + route.path.replace("{", "<").replace("}", ">"), view)


urlpatterns = [
    path(ROOT, include([_pattern(route) for route in ROUTES])),
    _pattern(SERVICE, ROOT[:-1]),
    path("oauth/register", registration.register),
    path("oauth/register/<client_id>", registration.manage),
    path("openapi.json", openapi.schema, name="openapi"),
    path("developers/reference/", openapi.reference, name="reference"),
]
