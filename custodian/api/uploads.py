"""Files from the meter data system, and the status of their import."""

import tempfile
from typing import IO, Any

from django.http import HttpResponseBase, JsonResponse

from custodian.api import bodies, operations, parameters, reach, responses
from custodian.api.batches import Batch
from custodian.api.door import Door
from custodian.api.reading import Source
from custodian.web.problems import Problem, out_of_scope
from espi import selection
from espi.atom import links
from espi.ingest import intake, limits, uploads
from espi.ingest.options import Options
from espi.models import Import
from espi.resources import USAGE, Focus
from oauth.access import TokenKind

_READ_AT_ONCE = 2**20


def _status(record: Import) -> JsonResponse:
    headers = {"Retry-After": "2"} if record.status == Import.Status.WAITING else {}
    return JsonResponse(intake.as_data(record), headers=headers)


def _copy_body(request: Any, file: IO[bytes]) -> None:
    stream = bodies.stream_of(request)
    with bodies.receiving():
        while data := stream.read(_READ_AT_ONCE):
            file.write(data)
            if file.tell() > limits.FILE_BYTES:
                raise Problem(413, f"the file is larger than the limit of {limits.FILE_BYTES >> 30} GB; split it")
    file.seek(0)


def _receive(view: Door, given: dict[str, Any]) -> HttpResponseBase:
    request = view.request
    options = Options.of(given)
    with tempfile.SpooledTemporaryFile(limits.ENTRY_BYTES) as file:
        _copy_body(request, file)
        head = file.read(limits.ENTRY_BYTES + 1)
        if b"atchItemInfo" in head and b"operation>" in head:
            if view.caller.kind != TokenKind.CUSTODIAN:
                raise out_of_scope("a feed of BatchItemInfo operations takes a custodian token")
            return operations.batch(request, bodies.entries_of(bodies.root_of(head)))
        name = request.headers.get("Slug") or given.get("name") or "upload"
        kind = given.get("kind")
        record = intake.record_for(name, options, by=view.actor, roster=kind == "roster", bills=kind == "bills")
        return _answer(uploads.receive(record, file))


def _answer(record: Import) -> HttpResponseBase:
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
        asked = parameters.of(request)
        customer = reach.customer_named(ids["RetailCustomer"])
        source = Source(request, USAGE, lambda: [[selection.of_customer(customer)]], Focus(), asked.query)
        return responses.feed(
            request, source.entries, asked, title="Green Button usage data", state=source.state, has_readings=True
        )

    def post(self, request: Any, **ids: str) -> HttpResponseBase:
        return _receive(self, request.GET.dict() | {"customer": reach.customer_named(ids["RetailCustomer"]).public_id})
