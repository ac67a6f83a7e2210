"""What the service says of itself: its status, and the AtomPub service document."""

from typing import Any

from django.conf import settings
from django.http import HttpResponse
from lxml import etree

from custodian.api.door import D, Door
from espi.atom import links, schema, writer
from espi.kinds import Kind
from oauth import scope

_APP = "http://www.w3.org/2007/app"
ESPI_VERSION = "4.0"


class ServiceStatus(Door):
    def get(self, request: Any) -> HttpResponse:
        # The token was just read from the database, so the service is up.
        return HttpResponse(writer.bare_document("ServiceStatus", {"currentStatus": 1}), content_type="application/xml")


class ServiceDocument(Door):
    routes: tuple[Any, ...] = ()

    def get(self, request: Any) -> HttpResponse:
        caller, ids = self.caller, {}
        if caller.selection:
            ids["Subscription"] = caller.selection.holder
            ids |= {"RetailCustomer": caller.selection.holder} if Kind.CUSTOMER in caller.selection.kinds else {}
        elif caller.client_id:
            ids = {"Bulk": caller.client_id, "ApplicationInformation": caller.client_id}
        root = etree.Element(f"{{{_APP}}}service", nsmap={None: _APP, "atom": schema.ATOM})
        workspace = etree.SubElement(root, f"{{{_APP}}}workspace")
        etree.SubElement(workspace, f"{{{schema.ATOM}}}title").text = f"{settings.CUSTODIAN_UTILITY_NAME}: Green Button"
        for what, terms in (("version", [ESPI_VERSION]), ("function-block", sorted(scope.SUPPORTED | {33, 49}))):
            for term in terms:
                etree.SubElement(
                    workspace, f"{{{schema.ATOM}}}category", scheme=f"http://naesb.org/espi#{what}", term=str(term)
                )
        for route in self.routes:
            methods = [method for method, kinds in route.opens.items() if caller.kind in (*kinds, D)]
            if methods and set(route.ids) <= ids.keys() and not route.is_alias:
                collection = etree.SubElement(
                    workspace, f"{{{_APP}}}collection", href=links.url(route.path.format(**ids))
                )
                etree.SubElement(collection, f"{{{schema.ATOM}}}title").text = route.title
                accepts = "*/*" if route.path == "Import" else f"{writer.MEDIA_TYPE};type=entry"
                takes_entries = "POST" in methods and not route.path.startswith("Batch/")
                etree.SubElement(collection, f"{{{_APP}}}accept").text = accepts if takes_entries else None
        document = etree.tostring(root, encoding="utf-8", xml_declaration=True, pretty_print=True)
        return HttpResponse(document, content_type="application/atomsvc+xml")
