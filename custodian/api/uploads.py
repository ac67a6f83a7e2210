"""Files from the meter data system, and the status of their import."""

import tempfile
from typing import Any

from django.db import connection
from django.http import HttpResponseBase, JsonResponse

from custodian.api import bodies, parameters, publishing, reach, responses
from custodian.api.batches import Batch
from custodian.api.door import D, Door
from custodian.api.reading import Source
from custodian.web.problems import Problem, out_of_scope
from espi import selection
from espi.atom import links
from espi.ingest import intake, limits, uploads
from espi.ingest.options import Options
from espi.models import Import
from espi.resources import USAGE, Focus


def _status(record: Import) -> JsonResponse:
    return JsonResponse(intake.as_data(record), headers={"Retry-After": "2"} if record.status == "waiting" else {})


def _receive(view: Door, given: dict[str, Any]) -> HttpResponseBase:
    request, options = view.request, Options.of(given)
    connection.close()
    with tempfile.SpooledTemporaryFile(limits.ENTRY_BYTES) as file:
        stream = bodies.stream_of(request)
        while data := stream.read(2**20):
            if file.write(data) and file.tell() > limits.FILE_BYTES:
                raise Problem(413, f"the file is larger than the limit of {limits.FILE_BYTES >> 30} GB; split it")
        # A table cut off at the end of a row would look whole.
        if file.tell() < int(request.META.get("CONTENT_LENGTH") or 0):
            raise Problem(400, "the body is shorter than its Content-Length")
        file.seek(0)
        head = file.read(limits.ENTRY_BYTES + 1)
        if b"atchItemInfo" in head and b"operation>" in head:
            if view.caller.kind != D:
                raise out_of_scope("a feed of BatchItemInfo operations takes a custodian token")
            return publishing.batch(request, bodies.entries_of(bodies.root_of(head)))
        name = request.headers.get("Slug") or given.get("name") or "upload"
        record = uploads.receive(
            intake.record_for(name, options, by=view.actor, roster=given.get("kind") == "roster"), file
        )
    if record.status == Import.Status.REFUSED:
        said = intake.as_data(record)
        raise Problem(400, said["error"], **{name: said[name] for name in ("id", "line", "unknown_meters")})
    response = _status(record)
    if record.pk:
        response["Location"] = links.url(f"Import/{record.public_id}")
        response.status_code = 202 if record.status == Import.Status.WAITING else 201
    return response


class Imports(Door):
    def post(self, request: Any) -> HttpResponseBase:
        return _receive(self, request.GET.dict())


class ImportStatus(Door):
    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        if record := Import.objects.filter(public_id=ids["Import"]).first():
            return _status(record)
        raise reach.missing("import")


class CustomerFile(Batch):
    """One customer's Download My Data file, and the import of one."""

    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        asked, customer = parameters.read(request.GET), reach.customer_named(ids["RetailCustomer"])
        source = Source(request, USAGE, lambda: [[selection.of_customer(customer)]], Focus(), asked.query)
        return responses.feed(
            request, source.entries, asked, title="Green Button usage data", state=source.state, has_readings=True
        )

    def post(self, request: Any, **ids: str) -> HttpResponseBase:
        return _receive(self, request.GET.dict() | {"customer": reach.customer_named(ids["RetailCustomer"]).public_id})
