"""A shared usage point as a device: its id, its status, its links, and what each of its resources says."""

import hmac
import uuid
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any

from django.conf import settings

from custodian.ocf import periods, resources, tallies
from custodian.ocf.resources import BASELINE, BATCH, LINKS_LIST, READ_ONLY, Consumption, Resource
from custodian.ocf.tallies import Meter
from custodian.ocf.totals import Quantity, Totals
from espi.localtime import HOUR
from espi.selection import Selection
from espi.series import Span

_SILENCE = 48 * HOUR
_LONGEST_NAME = 64


def _uuid(text: str) -> str:
    # Keyed, so that a third party cannot work out another's ids from what it knows.
    digest = hmac.digest(settings.CUSTODIAN_ENCRYPTION_KEY.encode(), f"ocf {text}".encode(), "sha256")
    return str(uuid.UUID(bytes=digest[:16], version=4))


def meters_of(selection: Selection, application_id: int | None) -> dict[str, Meter]:
    """By device id. It outlasts a consent, and differs for another application or another tenant."""
    return {
        _uuid(f"{application_id} {selection.customer_id} {holding.public_id}"): Meter(selection, holding)
        for holding in selection.usage_points()
    }


class Device:
    """As it is at one moment. It notes which readings its answers rest on, for the customer's log."""

    def __init__(self, device_id: str, meter: Meter, totals: Totals, at: datetime) -> None:
        self.id = device_id
        self.meter = meter
        self.totals = totals
        self.at = at
        self.type = resources.DEVICE_TYPES[meter.holding.service]
        self.consumption = next((each for each in self.type.consumptions if each.quantities[0] in totals), None)
        self.disclosed: Span | None = None
        # When an answer that it has given goes out of date without any import.
        self.expires: int | None = None

    def status(self) -> str:
        newest = max(self.totals.values(), key=lambda total: total.newest_end, default=None)
        online_until = newest.newest_end + max(_SILENCE, 2 * newest.newest_duration) if newest else 0
        if online_until <= self.at.timestamp():
            return "offline"
        self.expires = online_until
        return "online"

    @cached_property
    def period(self) -> periods.TimePeriod:
        period = periods.of(self.meter, at=self.at)
        self.expires = period.lasts_until
        return period

    @cached_property
    def published(self) -> list[Resource]:
        found = [resources.DEVICE._replace(types=(*resources.DEVICE.types, self.type.type)), resources.PLATFORM]
        if self.consumption:
            found += [self.consumption.resource(resources.CONSUMPTION), self.consumption.collection]
        if Quantity.EXPORT in self.totals:
            found.append(resources.GENERATION)
        return [*found, resources.PERIOD]

    def resource(self, href: str) -> Resource | None:
        if self.consumption and href == resources.PERIOD_CONSUMPTION:
            return self.consumption.resource(href)
        return next((each for each in self.published if each.href == href), None)

    def href(self, resource: Resource) -> str:
        return f"/{self.id}/{resource.href}"

    def links(self, listed: Iterable[Resource]) -> list[dict[str, Any]]:
        return [{"href": self.href(each), "rt": list(each.types), "if": list(each.interfaces)} for each in listed]

    def batch(self, listed: Iterable[Resource]) -> list[dict[str, Any]]:
        return [{"href": self.href(each), "rep": self.representation(each)} for each in listed]

    def identity(self) -> dict[str, Any]:
        return {
            "rt": [*resources.DEVICE.types, self.type.type],
            # The end of its id tells two meters of one home apart.
            "n": f"{self.type.name} {self.id[-4:]}",
            "di": self.id,
            "dmn": [{"language": settings.LANGUAGE_CODE, "value": settings.CUSTODIAN_UTILITY_NAME[:_LONGEST_NAME]}],
        }

    def described(self, *, with_content: bool) -> dict[str, Any]:
        links = self.batch(self.published) if with_content else self.links(self.published)
        return {"device": self.identity(), "status": self.status(), "links": links}

    def representation(self, resource: Resource, interface: str = "") -> Any:
        interface = interface or resource.interfaces[0]
        if interface == LINKS_LIST:
            return self.links(self._members())
        if interface == BATCH:
            return self.batch(self._members())
        if interface != BASELINE:
            return self._properties(resource)
        # OCF's schemas ask one thing of a link to this resource, and another of the resource itself.
        interfaces = (READ_ONLY, BASELINE) if resources.GAS_CONSUMPTION in resource.types else resource.interfaces
        return {"rt": list(resource.types), "if": list(interfaces)} | self._properties(resource)

    def _properties(self, resource: Resource) -> dict[str, Any]:
        match resource.href:
            case resources.DEVICE.href:
                versions = {"icv": "ocf.2.0.5", "dmv": "ocf.res.1.3.0,ocf.sh.1.3.0"}
                return self.identity() | versions | {"piid": _uuid(f"piid {self.id}")}
            case resources.PLATFORM.href:
                return {"pi": _uuid(f"pi {self.id}"), "mnmn": settings.CUSTODIAN_UTILITY_NAME[:_LONGEST_NAME]}
            case resources.PERIOD.href:
                return self.period.properties
            case resources.GENERATION.href:
                self._note(self.totals, [Quantity.EXPORT])
                return {"energygenerated": resources.amount(self.totals, Quantity.EXPORT)}
            case resources.CONSUMPTION:
                return self._used(self.totals)
            case resources.PERIOD_CONSUMPTION:
                return self._used(tallies.within(self.meter, self.period.span))
        members = self._members()
        name = "resources" if resources.GAS_USAGE in resource.types else "links"
        return {"rts": [each.types[0] for each in members], name: self.links(members)}

    def _consumption(self) -> Consumption:
        assert self.consumption, "only a device that has it publishes the resources that need it"
        return self.consumption

    def _members(self) -> list[Resource]:
        return [resources.PERIOD, self._consumption().resource(resources.PERIOD_CONSUMPTION)]

    def _used(self, totals: Totals) -> dict[str, Any]:
        self._note(totals, self._consumption().quantities)
        return self._consumption().properties(totals)

    def _note(self, totals: Totals, quantities: Iterable[Quantity]) -> None:
        for total in (totals[each] for each in quantities if each in totals):
            start, end = self.disclosed or (total.start, total.end)
            self.disclosed = (min(start, total.start), max(end, total.end))


def load(meters: dict[str, Meter], *, at: datetime) -> list[Device]:
    totals = tallies.of(list(meters.values()), at=at)
    return [Device(device_id, meter, its, at) for (device_id, meter), its in zip(meters.items(), totals, strict=True)]


def disclosed_by(devices: Sequence[Device]) -> dict[int, Span | None]:
    return {each.meter.holding.id: each.disclosed for each in devices}
