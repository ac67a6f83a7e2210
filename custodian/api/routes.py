"""Every route of the API, and the kinds of token that open it. The custodian's token opens them all."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from django.urls import include, path

from custodian.api import batches, management, openapi, resources, service, uploads
from custodian.api.door import A, C, Door, R, U
from custodian.web import oauth_endpoints, registration
from espi.atom.links import ROOT
from espi.resources import ALL, CUSTOMER, PERSON, USAGE, Resource


@dataclass
class Route:
    path: str
    view: type[Door]
    opens: dict[str, tuple[str, ...]]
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


def _each(kinds: tuple[str, ...], *methods: str) -> dict[str, tuple[str, ...]]:
    return dict.fromkeys(methods, kinds)


def _of_resource(resource: Resource) -> Iterator[Route]:
    above = "".join(f"{each.name}/{{{each.name}}}/" for each in resource.lineage()[:-1])
    holders = {"Subscription": (A,), "RetailCustomer": ()} if resource.family == USAGE else {"RetailCustomer": (A,)}
    prefixes: dict[str, tuple[str, ...]] = {}
    if not (resource.shared and resource.family == USAGE):
        prefixes |= {f"{root}/{{{root}}}/{above}": kinds for root, kinds in holders.items()}
    if resource.family == USAGE:
        prefixes |= {above: (A,), "": (A,)}
    elif not resource.shared:
        prefixes[""] = ()
    # LocalTimeParameters follow from a zone, so they can be asked for but not edited.
    derived = resource.name == "LocalTimeParameters"
    for prefix, kinds in prefixes.items():
        writes = resource.stored and not prefix.startswith("Subscription") and not (derived and prefix)
        for name in filter(None, (resource.name, resource.older_name)):
            options, is_alias = {"resource": resource}, name != resource.name
            opens = {"GET": kinds} | (_each((), "POST") if writes else {})
            yield Route(prefix + name, resources.Collection, opens, f"{resource.name} entries", options, is_alias)
            opens = {"GET": kinds} | (_each((), "PUT", "DELETE") if writes and not derived else {})
            yield Route(
                f"{prefix}{name}/{{{resource.name}}}", resources.Item, opens, f"One {resource.name}", options, is_alias
            )


_PERSONAL, _BATCH, _EDIT = {"family": CUSTOMER}, ("GET", "POST"), ("GET", "PUT", "DELETE")
_SUBSCRIPTION, _CUSTOMER = "Batch/Subscription/{Subscription}", "Batch/RetailCustomer/{RetailCustomer}"
ROUTES = (
    Route(_SUBSCRIPTION, batches.Subscribed, _each((A,), *_BATCH), "All of an authorization's usage data"),
    Route(
        _SUBSCRIPTION + "/UsagePoint/{UsagePoint}", batches.Subscribed, _each((A,), *_BATCH), "One usage point's data"
    ),
    Route(_CUSTOMER, batches.Subscribed, _each((A,), *_BATCH), "The personal details that were shared", _PERSONAL),
    Route("Batch/Bulk/{Bulk}", batches.Bulk, _each((C,), *_BATCH), "Usage data of all live authorizations"),
    Route(
        "Batch/BulkRetailCustomerInfo/{Bulk}", batches.Bulk, _each((C,), *_BATCH), "Their personal details", _PERSONAL
    ),
    Route(_CUSTOMER + "/UsagePoint", uploads.CustomerFile, _each((U,), *_BATCH), "A customer's usage file"),
    Route("Import", uploads.Imports, _each((U,), "POST"), "Import any file of meter data, or the roster"),
    Route("Import/{Import}", uploads.ImportStatus, _each((U,), "GET"), "An import's status and report"),
    Route("ReadServiceStatus", service.ServiceStatus, _each((C, U), "GET"), "Whether the service is up"),
    Route("ServiceStatus", service.ServiceStatus, _each((C, U), "GET"), "", is_alias=True),
    Route("ApplicationInformation", management.Applications, _each((), *_BATCH), "All registrations"),
    Route(
        "ApplicationInformation/{ApplicationInformation}",
        management.ApplicationItem,
        _each((R,), *_EDIT),
        "A registration",
    ),
    Route("Authorization", management.Authorizations, _each((C,), "GET"), "The application's authorizations"),
    Route("Authorization/{Authorization}", management.AuthorizationItem, _each((C,), *_EDIT), "One authorization"),
    Route("Subscription", management.Subscriptions, _each((A,), *_BATCH), "The token's subscription"),
    Route("Subscription/{Subscription}", management.SubscriptionItem, _each((A,), *_EDIT), "How new data is delivered"),
    Route(
        "RetailCustomer/{RetailCustomer}",
        resources.Collection,
        _each((A,), "GET"),
        "The Customer",
        {"resource": PERSON},
    ),
    *(route for resource in ALL for route in _of_resource(resource)),
)
SERVICE = Route("", service.ServiceDocument, _each((A, C, R, U), "GET"), "What the token can reach", {"routes": ROUTES})


def _pattern(route: Route, prefix: str = "") -> Any:
    view = openapi.described(route).as_view(opens=route.opens, **route.options)
    return path(prefix + route.path.replace("{", "<").replace("}", ">"), view)


urlpatterns = [
    path(ROOT, include([_pattern(route) for route in ROUTES])),
    _pattern(SERVICE, ROOT[:-1]),
    path("oauth/token", oauth_endpoints.token),
    path("oauth/revoke", oauth_endpoints.revoke),
    path("oauth/register", registration.register),
    path("oauth/register/<client_id>", registration.manage),
    path(".well-known/oauth-authorization-server", oauth_endpoints.metadata),
    path("openapi.json", openapi.schema, name="openapi"),
    path("developers/reference/", openapi.reference, name="reference"),
]
