"""The Devices API of clause 8, and the subscriptions of clause 9."""

from collections.abc import Sequence
from typing import Any

from django.db import transaction
from django.http import HttpResponse
from django.utils import timezone
from django.views.decorators.csrf import csrf_exempt

from custodian.ocf import devices, media, periods, resources, subscriptions
from custodian.ocf.devices import Device
from custodian.ocf.models import DOOR, Subscription
from custodian.ocf.resources import Resource
from custodian.web import bearer
from custodian.web.problems import Problem, out_of_scope
from oauth import disclosures, doors

_READ = ("GET", "HEAD")


class _Call:
    """A request that has been let in."""

    def __init__(self, request: Any, *methods: str) -> None:
        caller = bearer.admit(request, DOOR)
        self.scope = doors.named(DOOR).parse(caller.scope)
        if not (caller.selection and self.scope.may_read):
            raise out_of_scope("this needs a customer's consent to r:*")
        if request.method not in methods:
            allowed = {"Allow": ", ".join(methods)}
            raise Problem(405, f"{request.method} is not one of this route's methods", headers=allowed)
        self.request = request
        self.at = timezone.now()
        self.authorization_id = caller.selection.authorization_id or 0
        self.meters = devices.meters_of(caller.selection, caller.application_id)
        self.media_type = "" if request.method == "DELETE" else media.accepted(request)

    def device(self, device_id: str) -> Device:
        device_id = device_id.lower()
        if device_id not in self.meters:
            raise Problem(404, "this authorization has no such device")
        [found] = devices.load({device_id: self.meters[device_id]}, at=self.at)
        return found

    def resource(self, device: Device, href: str) -> Resource:
        if not (found := device.resource(_own_part(href, device.id))):
            raise Problem(404, "this device has no such resource")
        return found

    def interface(self, resource: Resource) -> str:
        interface = self.request.GET.get("if", "")
        if interface and interface not in resource.interfaces:
            raise Problem(400, f"if must be one of this resource's: {', '.join(resource.interfaces)}")
        return interface

    def wants_content(self) -> bool:
        content = self.request.GET.get("content", "base")
        if content not in ("base", "all"):
            raise Problem(400, "content must be base or all")
        return content == "all"

    def reply(self, value: Any, status: int = 200) -> HttpResponse:
        return HttpResponse(media.encode(value, self.media_type), self.media_type, status, headers={"Vary": "Accept"})

    def disclose(self, value: Any, name: str, told_of: Sequence[Device]) -> HttpResponse:
        """The reply, once it is in the customer's log."""
        spans = devices.disclosed_by(told_of)
        record = disclosures.Summed(self.authorization_id, name, self.request.correlation_id, spans)
        disclosures.record_summed([record], at=self.at)
        return self.reply(value)


def _own_part(href: str, device_id: str) -> str:
    """A link's href begins with its device's id, and the standard lets a client put the whole of it after that id."""
    return href.removeprefix(f"{device_id}/")


@csrf_exempt
def all_devices(request: Any) -> HttpResponse:
    call = _Call(request, *_READ)
    with_content = call.wants_content()
    found = devices.load(call.meters, at=call.at)
    return call.disclose([each.described(with_content=with_content) for each in found], "devices", found)


@csrf_exempt
def one_device(request: Any, device_id: str) -> HttpResponse:
    call = _Call(request, *_READ)
    device = call.device(device_id)
    return call.disclose(device.described(with_content=call.wants_content()), "device", [device])


@csrf_exempt
def one_resource(request: Any, device_id: str, href: str) -> HttpResponse:
    call = _Call(request, *_READ, "POST")
    device = call.device(device_id)
    resource = call.resource(device, href)
    interface = call.interface(resource)
    if request.method == "POST":
        period = _period_sent(call, device, resource, interface)
        with transaction.atomic():
            subscriptions.wake([call.authorization_id], at=call.at)
            periods.write(device.meter, period)
    return call.disclose(device.representation(resource, interface), resource.href, [device])


def _period_sent(call: _Call, device: Device, resource: Resource, interface: str) -> periods.TimePeriod:
    """It may be sent to its own resource, or in a batch to the collection."""
    if not call.scope.may_write:
        raise out_of_scope("this needs a customer's consent to w:*")
    href = device.href(resources.PERIOD)
    only_period = Problem(403, f"only {href} can be written, directly or in a batch with if={resources.BATCH}")
    if resource == resources.PERIOD:
        return periods.parse(media.read(call.request))
    if interface != resources.BATCH:
        raise only_period
    match media.read(call.request):
        case [{"href": str(named), "rep": sent}]:
            # In OCF, an empty href stands for every member that has the properties.
            if _own_part(named.lstrip("/"), device.id) in (resources.PERIOD.href, ""):
                return periods.parse(sent)
            raise only_period
        case [_, _, *_]:
            raise only_period
    raise Problem(400, "a batch is an array of objects, each with href and rep")


@csrf_exempt
def subscribe(request: Any, device_id: str = "", href: str = "") -> HttpResponse:
    call = _Call(request, "POST")
    target = subscriptions.Target()
    if device_id:
        device = call.device(device_id)
        target = subscriptions.Target(device.id)
    if href:
        resource = call.resource(device, href)
        target = subscriptions.Target(device.id, resource.href, call.interface(resource))
    subscription_id = subscriptions.create(
        call.authorization_id,
        target,
        subscriptions.parse(media.read(request), target),
        media_type=call.media_type,
        correlation_id=request.correlation_id if "Correlation-ID" in request.headers else "",
        at=timezone.now(),
    )
    return call.reply({"subscriptionId": subscription_id}, 201)


@csrf_exempt
def unsubscribe(request: Any, subscription_id: str, device_id: str = "", href: str = "") -> HttpResponse:
    call = _Call(request, "DELETE")
    found = Subscription.objects.filter(
        authorization=call.authorization_id,
        endpoint__name=subscription_id.lower(),
        device_id=device_id.lower(),
        href=_own_part(href, device_id.lower()),
    )
    if not found.exists():
        raise Problem(404, "this authorization has no such subscription here")
    subscriptions.cancel_all(found, at=call.at)
    return HttpResponse(content_type="text/plain", status=202)
