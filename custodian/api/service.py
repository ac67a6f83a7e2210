"""What the service says of itself: its status, and the AtomPub service document."""

from typing import Any

from django.conf import settings
from django.http import HttpResponse
from lxml import etree

from custodian.api.door import Door
from espi.atom import links, schema, writer
from espi.kinds import Kind
from oauth import scope
from oauth.access import Caller, TokenKind

_APP = "http://www.w3.org/2007/app"
ESPI_VERSION = "4.0"
# The utility's own management of usage and of customer data, which no scope names.
_MANAGEMENT_BLOCKS = {33, 49}


class ServiceStatus(Door):
    def get(self, request: Any) -> HttpResponse:
        # The token was just read from the database, so the service is up.
        return HttpResponse(writer.bare_document("ServiceStatus", {"currentStatus": 1}), content_type="application/xml")


def _ids_of(caller: Caller) -> dict[str, str]:
    """The ids in a route's path that the token itself settles."""
    if caller.selection and Kind.CUSTOMER in caller.selection.kinds:
        return {"Subscription": caller.selection.holder, "RetailCustomer": caller.selection.holder}
    if caller.selection:
        return {"Subscription": caller.selection.holder}
    if caller.client_id:
        return {"Bulk": caller.client_id, "ApplicationInformation": caller.client_id}
    return {}


def _add(parent: Any, namespace: str, name: str, text: str | None = None, **attributes: str) -> Any:
    child = etree.SubElement(parent, f"{{{namespace}}}{name}", attributes)
    child.text = text
    return child


def _accepted(route: Any, methods: list[str]) -> str | None:
    """What may be posted to a route as a new member (RFC 5023, section 8.3.4)."""
    if "POST" not in methods or route.path.startswith("Batch/"):
        return None
    return "*/*" if route.path == "Import" else f"{writer.MEDIA_TYPE};type=entry"


class ServiceDocument(Door):
    routes: tuple[Any, ...] = ()

    def get(self, request: Any) -> HttpResponse:
        root = etree.Element(f"{{{_APP}}}service", nsmap={None: _APP, "atom": schema.ATOM})
        workspace = _add(root, _APP, "workspace")
        _add(workspace, schema.ATOM, "title", f"{settings.CUSTODIAN_UTILITY_NAME}: Green Button")
        _add(workspace, schema.ATOM, "category", scheme="http://naesb.org/espi#version", term=ESPI_VERSION)
        for block in sorted(scope.SUPPORTED | _MANAGEMENT_BLOCKS):
            _add(workspace, schema.ATOM, "category", scheme="http://naesb.org/espi#function-block", term=str(block))
        ids = _ids_of(self.caller)
        for route in self.routes:
            methods = [name for name, kinds in route.opens.items() if self.caller.kind in (*kinds, TokenKind.CUSTODIAN)]
            if methods and set(route.ids) <= ids.keys() and not route.is_alias:
                collection = _add(workspace, _APP, "collection", href=links.url(route.path.format(**ids)))
                _add(collection, schema.ATOM, "title", route.title)
                _add(collection, _APP, "accept", _accepted(route, methods))
        document = etree.tostring(root, encoding="utf-8", xml_declaration=True, pretty_print=True)
        return HttpResponse(document, content_type="application/atomsvc+xml")
