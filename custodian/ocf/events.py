"""What a subscription is told: the difference between what it was last told and what is so now."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from custodian.ocf import devices, tallies
from custodian.ocf.devices import Device
from custodian.ocf.models import DOOR, EventType
from custodian.ocf.subscriptions import Standing
from espi import selection, sql
from espi.selection import Selection
from espi.series import Span
from oauth import access, secrets
from oauth.models import Authorization

# Each of these tells of what has left the list of another type.
_GONE_FROM: dict[str, str] = {
    EventType.DEVICES_UNREGISTERED: EventType.DEVICES_REGISTERED,
    EventType.RESOURCES_UNPUBLISHED: EventType.RESOURCES_PUBLISHED,
}


class Sight(NamedTuple):
    """What a subscription's target is now."""

    # By event type, what a first event of that type would hold.
    state: dict[str, Any]
    disclosed: dict[int, Span | None]
    # When it changes without any write, in epoch seconds.
    expires: int | None


def selections_of(subscriptions: Sequence[Standing], *, at: datetime) -> dict[int, Selection]:
    """By authorization, for those that may be served now."""
    ids = {each.authorization_id for each in subscriptions}
    found = (access.of_authorizations(some, at=at, door=DOOR) for some in sql.batched(ids, selection.BATCH))
    return {each.authorization_id or 0: each for some in found for each in some}


def has_ended(subscription: Standing, *, at: datetime) -> bool:
    """For one that may not be served. If not, its application is on hold or its customer's login is deactivated."""
    return not Authorization.objects.get(pk=subscription.authorization_id).is_live(at=at)


def view_of(shared: Selection) -> str:
    """Changes whenever the meters or the time that it covers do."""
    return secrets.checksum(str([(each.id, each.windows) for each in shared.usage_points()]))[:16]


def sights(
    subscriptions: Sequence[Standing], selections: Mapping[int, Selection], *, at: datetime
) -> list[Sight | None]:
    """None where the device or the resource is no longer there."""
    concerned = []
    for each in subscriptions:
        meters = devices.meters_of(selections[each.authorization_id], each.application_id)
        concerned.append({di: meter for di, meter in meters.items() if each.device_id in ("", di)})
    distinct = {meter.key: meter for meters in concerned for meter in meters.values()}
    totals = dict(zip(distinct, tallies.of(list(distinct.values()), at=at), strict=True))
    return [
        _sight(each, [Device(di, meter, totals[meter.key], at) for di, meter in meters.items()])
        for each, meters in zip(subscriptions, concerned, strict=True)
    ]


def _sight(subscription: Standing, found: list[Device]) -> Sight | None:
    if not (state := _state(subscription, found)):
        return None
    expires = min((each.expires for each in found if each.expires), default=None)
    return Sight(state, devices.disclosed_by(found), expires)


def _state(subscription: Standing, found: list[Device]) -> dict[str, Any] | None:
    if not subscription.device_id:
        return {
            EventType.DEVICES_REGISTERED: [{"di": each.id} for each in found],
            EventType.DEVICES_ONLINE: [{"di": each.id} for each in found if each.status() == "online"],
            EventType.DEVICES_OFFLINE: [{"di": each.id} for each in found if each.status() == "offline"],
        }
    if not found:
        return None
    [device] = found
    if not subscription.href:
        return {EventType.RESOURCES_PUBLISHED: device.links(device.published)}
    if not (resource := device.resource(subscription.href)):
        return None
    return {EventType.RESOURCE_CONTENTCHANGED: device.representation(resource, subscription.interface)}


def news(subscription: Standing, state: dict[str, Any]) -> dict[str, Any]:
    """The payload of each event that is owed, in order. Table 19 of the standard."""
    if subscription.told is None:
        return {each: state.get(each, []) for each in subscription.event_types}
    wanted = [each for each in EventType.values if each in subscription.event_types]
    changes = {each: _change(each, subscription.told, state) for each in wanted}
    return {event_type: payload for event_type, payload in changes.items() if payload}


def _change(event_type: str, told: dict[str, Any], state: dict[str, Any]) -> Any:
    if listed := _GONE_FROM.get(event_type):
        return [each for each in told[listed] if each not in state[listed]]
    if event_type == EventType.RESOURCE_CONTENTCHANGED:
        return state[event_type] if state[event_type] != told[event_type] else None
    return [each for each in state[event_type] if each not in told[event_type]]


def cut_to(state: dict[str, Any], event_type: str, payload: Any) -> Any:
    """An event that waited while the consent changed, with nothing in it that is no longer shared."""
    if event_type in _GONE_FROM:
        return payload
    if event_type == EventType.RESOURCE_CONTENTCHANGED:
        return state[event_type]
    shared = state.get(EventType.DEVICES_REGISTERED, state[event_type])
    return [each for each in payload if each in shared]
