"""AtomPub (RFC 5023) for the utility's own systems: what POST, PUT and DELETE mean for each resource."""

from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import unquote

from django.conf import settings
from django.utils import timezone

from custodian.api import reach, reading, responses
from custodian.api.bodies import Sent
from custodian.web.problems import Problem
from espi import localtime, revisions
from espi.atom import content
from espi.feeds.usage import block_day, zone_id
from espi.ingest import edits, limits, uploads
from espi.ingest.greenbutton.customer import details
from espi.ingest.options import Options
from espi.ingest.store import blocks, customers, points
from espi.models import CustomerAgreement, RetailCustomer
from espi.models.base import PUBLIC_ID_LENGTH
from espi.models.summaries import SUMMARIES
from espi.resources import CUSTOMER, Entry, Resource
from espi.revisions import Writing
from oauth import consent, erasure
from oauth.models import Authorization

Ids = Mapping[str, str]
# The fields that each customer resource stands for, as they are when it says nothing.
_FIELDS: dict[str, dict[str, Any]] = {
    "Customer": {"name": "", "email": "", "address": {}},
    "CustomerAccount": {"account": None},
    # Not its dates: leaving them out must not open the meter's whole past.
    "CustomerAgreement": {"number": ""},
    "ServiceLocation": {"address": {}, "title": ""},
    "ServiceSupplier": {"supplier": ""},
    "Meter": {"serial_number": ""},
}


def _lock(resource: Resource, ids: Ids) -> points.Row | None:
    """Keeps other writers out from the check of a version to the commit."""
    if resource.family == CUSTOMER:
        points.lock_naming()
        return None
    own = {name: value[:PUBLIC_ID_LENGTH] for name, value in ids.items() if name not in reach.ROOTS}
    return next(iter(points.lock([reach.point_id(own) or 0]).values()), None)


def _await_uploads() -> None:
    """A file that came earlier must take effect first, or it would undo this edit."""
    if not uploads.catch_up():
        cause = "uploads that came earlier are still waiting to be imported; send this again after them"
        raise Problem(409, cause, headers={"Retry-After": "10"})


def _saved(request: Any, resource: Resource, ids: Ids, public_id: str) -> Entry:
    kept = {name: value for name, value in ids.items() if name not in reach.ROOTS or resource.name in ids}
    return reading.item(request, resource, kept | {resource.name: public_id})[0]


def create(request: Any, resource: Resource, ids: Ids, sent: Sent) -> Entry:
    data = sent.validated(resource.name)
    parent = None if resource.shared else resource.parent
    _await_uploads()
    with revisions.writing() as write:
        if parent and parent.name not in ids:
            # Posted to the flat collection, so its own links must say where it belongs.
            above = sent.link("up").split("/")[-3:-1]
            ids = {**ids, parent.name: above[1] if above[:1] == [parent.name] else sent.related(parent.name)}
            if not ids[parent.name]:
                raise Problem(400, f"POST it beneath its {parent.name}, or link to that", element="link")
        row = _lock(resource, ids)
        if parent:
            reading.item(request, parent, ids)
        public_id = _write(request, resource, ids, sent, data, row, write)
    return _saved(request, resource, ids, public_id)


def update(request: Any, resource: Resource, ids: Ids, sent: Sent, if_match: str | None) -> Entry:
    data = sent.validated(resource.name)
    _await_uploads()
    with revisions.writing() as write:
        row = _lock(resource, ids)
        responses.check_version(if_match, reading.item(request, resource, ids)[0])
        _write(request, resource, ids, sent, data, row, write)
    return _saved(request, resource, ids, ids[resource.name])


def _write(request: Any, resource: Resource, ids: Ids, sent: Sent, data: Any, row: Any, write: Writing) -> str:
    name = resource.name
    public_id = ids.get(name)
    if resource.family == CUSTOMER:
        return _write_personal(resource, ids, sent, data, write)
    if name == "UsagePoint":
        service = data.get("ServiceCategory", {}).get("kind")
        zone = reach.zones_by_id().get(sent.related("LocalTimeParameters")) or Options.of(request.GET).timezone
        if public_id:
            edits.replace_usage_point(row, service, zone, write)
            return public_id
        reference = " ".join(content.plain(unquote(request.headers.get("Slug", ""))).split())
        owner = reach.customer_named(ids["RetailCustomer"]) if "RetailCustomer" in ids else None
        reference = reference or data.get("serviceDeliveryPoint", {}).get("name", "")
        return edits.create_usage_point(reference, service, zone, owner, write).public_id
    if name == "LocalTimeParameters":
        found, agrees = localtime.zone_for(data, preferred=settings.CUSTODIAN_TIME_ZONE, year=timezone.now().year)
        if not (found and agrees):
            raise Problem(400, "the LocalTimeParameters fit no real zone", element=name)
        return zone_id(found)
    if name == "ReadingType":
        if not public_id:
            return edits.create_reading_type(data, write).public_id
        edits.replace_reading_type(public_id[:PUBLIC_ID_LENGTH], data, row, write)
        return public_id
    if name == "MeterReading":
        # It has no content of its own, so there is nothing that a PUT could change.
        return public_id or edits.create_meter_reading(row, sent.related("ReadingType")[:PUBLIC_ID_LENGTH], write)
    if name == "IntervalBlock":
        target = edits.stored_series(row, (public_id or ids["MeterReading"])[:PUBLIC_ID_LENGTH])
        assert sent.element is not None
        day = block_day(public_id) if public_id else None
        return edits.store_block(row, target, sent.element, day, Options.of(request.GET).overlap, write)
    return edits.store_summary(row, name, data, public_id, write)


def _holder_of(resource: Resource, ids: Ids) -> Any:
    """The row that stores a customer resource. Those beneath it share its id."""
    public_id = ids.get(resource.name) or ids[resource.parent.name if resource.parent else ""]
    is_person = resource.name in ("Customer", "CustomerAccount")
    return (RetailCustomer if is_person else CustomerAgreement).objects.get(public_id=public_id)


def _write_personal(resource: Resource, ids: Ids, sent: Sent, data: dict[str, Any], write: Writing) -> str:
    name = resource.name
    is_new = name not in ids
    fields = _FIELDS[name] | details(name, data)
    if name == "CustomerAgreement" and (period := data.get("validityInterval")):
        start = period.get("start", 0)
        length = period.get("duration")
        if not limits.EARLIEST <= start <= limits.LATEST:
            raise Problem(400, "validityInterval does not start between 1970 and 2200", element="validityInterval")
        fields |= {"start": start or None, "end": start + length if length else None}
    if is_new and name == "Customer":
        return RetailCustomer.objects.create(**fields, **write.new()).public_id
    if is_new and name == "CustomerAgreement":
        customer = RetailCustomer.objects.get(public_id=ids["CustomerAccount"])
        return edits.create_agreement(customer, sent.related("UsagePoint"), fields, write)
    holder = _holder_of(resource, ids)
    if is_new and any(getattr(holder, field) for field in _FIELDS[name].keys() - {"title"}):
        raise Problem(409, f"there is one {name} here already; PUT to it")
    customers.amend(holder, fields, write)
    return holder.public_id


def agreements_deleted(agreements: Sequence[CustomerAgreement]) -> None:
    """Called before the deletion, in its transaction: afterwards nothing leads from the meter to its consents."""
    # All is locked before the first change takes the store's clock. A consent that is being given commits first.
    list(CustomerAgreement.objects.filter(pk__in=[each.pk for each in agreements]).order_by("pk").select_for_update())
    sharing = Authorization.objects.filter(agreements__in=agreements, ended_at=None).order_by("pk")
    list(sharing.select_for_update(of=["self"], no_key=True))
    for agreement in agreements:
        for authorization in agreement.authorizations.filter(ended_at=None):
            consent.remove_meter(authorization, agreement, at=timezone.now())


def delete(request: Any, resource: Resource, ids: Ids, if_match: str | None) -> None:
    name = resource.name
    public_id = ids[name]
    if name == "Customer":
        # An erasure lets the files go first that can go at once, and waits for no worker.
        uploads.catch_up()
    else:
        _await_uploads()
    with revisions.writing() as write:
        row: Any = _lock(resource, ids)
        responses.check_version(if_match, reading.item(request, resource, ids)[0])
        if name == "Customer":
            erasure.erase(_holder_of(resource, ids), write, actor=f"custodian token {request.auth.name}")
        elif name == "CustomerAgreement":
            agreement = _holder_of(resource, ids)
            points.lock([agreement.usage_point_id])
            agreements_deleted([agreement])
            write.touch()
            agreement.delete()
        elif resource.family == CUSTOMER:
            customers.amend(_holder_of(resource, ids), _FIELDS[name], write)
        elif name == "UsagePoint":
            agreements_deleted(list(CustomerAgreement.objects.filter(usage_point=row.id)))
            edits.delete_usage_point(row, write)
        elif name == "ReadingType":
            edits.delete_reading_type(public_id[:PUBLIC_ID_LENGTH], write)
        elif name == "MeterReading":
            edits.delete_meter_reading(edits.stored_series(row, public_id), write)
        elif name in SUMMARIES:
            edits.delete_summary(row, name, public_id, write)
        else:
            blocks.withdraw(edits.stored_series(row, public_id[:PUBLIC_ID_LENGTH]), write, block_day(public_id))
