"""A day in the life of ElaadNL's `openadr3-client`. It runs in that client's own environment, with a JSON argument."""

import importlib
import json
import sys
from datetime import UTC, datetime, timedelta

from openadr3_client.bl.http_factory import BusinessLogicHttpClientFactory
from openadr3_client.ven.http_factory import VirtualEndNodeHttpClientFactory
from openadr3_client.version import OADRVersion
from requests import HTTPError

given = json.loads(sys.argv[1])
IS_CURRENT = given["version"] == "3.1.0"
PACKAGE = f"openadr3_client.oadr{given['version'].replace('.', '')}"
programs, events, reports, vens, subscriptions, filters = (
    importlib.import_module(f"{PACKAGE}.{name}")
    for name in (
        "models.program.program",
        "models.event.event",
        "models.report.report",
        "models.ven.ven",
        "models.subscriptions.subscription",
        "_vtn.interfaces.filters",
    )
)
resources = importlib.import_module(f"{PACKAGE}.models.{'resource' if IS_CURRENT else 'ven'}.resource")

# Its discovery refuses plain HTTP whatever it is told, so it is given the token's address.
options = {
    "vtn_base_url": given["base"],
    "token_url": f"{given['base']}/auth/token",
    "allow_insecure_http": True,
    "version": OADRVersion.OADR_310 if IS_CURRENT else OADRVersion.OADR_301,
}
bl = BusinessLogicHttpClientFactory.create_http_bl_client(**given["bl"], **options)
ven = VirtualEndNodeHttpClientFactory.create_http_ven_client(
    **given["ven"], scopes=["read_all", "write_reports"], **options
)
if IS_CURRENT:
    north = ("north",)
    in_the_north = filters.TargetFilter(targets=["north"])
else:
    north = ({"type": "GROUP", "values": ["north"]},)
    in_the_north = filters.TargetFilter(target_type="GROUP", target_values=["north"])


def changed(existing, update_class, **changes):
    """3.1.0's calls take an update, and 3.0.1's the whole object."""
    if IS_CURRENT:
        return update_class(**existing.model_dump(exclude={"object_type"}) | changes)
    return type(existing)(**existing.model_dump() | changes)


described = ({"payload_type": "PRICE", "units": "KWH", "currency": "EUR"},)
country = {"attributes": ({"type": "COUNTRY", "values": ["NL"]},)} if IS_CURRENT else {"country": "NL"}
program = bl.programs.create_program(programs.NewProgram(program_name="Grid", payload_descriptors=described, **country))
assert ven.programs.get_programs(target=None, pagination=None) == (program,)
renamed = changed(program, programs.ProgramUpdate, program_name="Grid aware")
assert bl.programs.update_program_by_id(program.id, renamed).program_name == "Grid aware"

if IS_CURRENT:
    own = ven.vens.create_ven(vens.NewVenVenRequest(ven_name="Charger"))
    bl.vens.update_ven_by_id(own.id, changed(own, vens.VenUpdateBlRequest, targets=north))
    resource = ven.resources.create_resource(resources.NewResourceVenRequest(resource_name="Socket", venID=own.id))
    assert ven.resources.get_resources(ven_id=own.id) == (resource,)
else:
    own = ven.vens.create_ven(vens.NewVen(ven_name="Charger"))
    resource = ven.vens.create_ven_resource(own.id, resources.NewResource(resource_name="Socket", venID=own.id))
    own = bl.vens.get_ven_by_id(own.id)
    assert [each.resource_name for each in own.resources] == ["Socket"]
    bl.vens.update_ven_by_id(own.id, changed(own, vens.VenUpdate, targets=north))
    assert [each.id for each in ven.vens.get_ven_resources(own.id, None, None, None)] == [resource.id]
[listed] = ven.vens.get_vens(ven_name="Charger", target=None, pagination=None)
assert len(listed.targets) == 1

period = {"start": datetime(2030, 2, 1, tzinfo=UTC), "duration": timedelta(minutes=15)}
new_event = events.NewEvent(
    programID=program.id,
    targets=north,
    payload_descriptors=described,
    report_descriptors=({"payload_type": "USAGE"},),
    interval_period=period,
    intervals=({"id": 0, "payloads": ({"type": "PRICE", "values": (0.1,)},)},),
)
event = bl.events.create_event(new_event)
assert event.intervals == new_event.intervals
page = filters.PaginationFilter(skip=0, limit=50)
assert ven.events.get_events(target=in_the_north, pagination=page, program_id=program.id) == (event,)
assert ven.events.get_events(target=None, pagination=None, program_id=None) == ()
assert bl.events.update_event_by_id(event.id, changed(event, events.EventUpdate, priority=1)).priority == 1

used = {"id": 0, "interval_period": period, "payloads": ({"type": "USAGE", "values": (60,)},)}
new_report = reports.NewReport(
    programID=program.id,
    eventID=event.id,
    client_name="Charger",
    payload_descriptors=({"payload_type": "USAGE", "units": "KWH"},),
    resources=({"resource_name": "Socket", "intervals": (used,)},),
)
report = ven.reports.create_report(new_report)
assert bl.reports.get_reports(pagination=None, program_id=program.id, event_id=event.id, client_name=None) == (report,)

callback = {"objects": ("EVENT",), "operations": ("POST", "PUT"), "callback_url": given["callback"]}
subscription = ven.subscriptions.create_subscription(
    subscriptions.NewSubscription(
        client_name="Charger", programID=program.id, object_operations=(callback | {"bearer_token": None},)
    )
)
assert ven.subscriptions.get_subscription_by_id(subscription.id) == subscription

assert ven.subscriptions.delete_subscription_by_id(subscription.id).id == subscription.id
assert ven.reports.delete_report_by_id(report.id).id == report.id
assert bl.events.delete_event_by_id(event.id).id == event.id
assert bl.vens.delete_ven_by_id(own.id).id == own.id
assert bl.programs.delete_program_by_id(program.id).id == program.id
try:
    ven.programs.get_program_by_id(program.id)
except HTTPError as error:
    print(f"finished with {error.response.status_code}")
