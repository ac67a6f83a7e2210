"""What the aggregator is told, and what staff see beside the VENs' own claims."""

import csv
import io

import pytest
from django.utils import timezone

from custodian.demand_response.measurement import reports
from custodian.demand_response.models import Enrolment
from oauth.models import Authorization, Disclosure
from tests.enrolment import conftest as enrolment
from tests.measurement.conftest import EVENT_DAY, ZONE, at, july, work
from tests.openadr.conftest import Party, new_client, new_sandbox_ven, usage_report
from tests.support import store
from tests.support.world import Browser, command, text_of


class Aggregator(enrolment.Aggregator):
    def __init__(self, utility, name="Flex Co"):
        super().__init__(utility.world, utility.program, name)
        self.utility = utility

    def sign_up(self, name, scope="FB=4_5", **more):
        """A customer who joined through it long ago."""
        self.utility.customer(name, since=None, **more)
        holder = self.enrol(name, f"{scope};Program={self.utility.program['id']}")
        Enrolment.objects.filter(customer__account=f"acct-{name}").update(started_at=at(july(1), 0))
        holder.resource_name = self.ven.read("resources")[-1]["resourceName"]
        return holder

    def meters(self, **query):
        return [each["resourceName"] for report in self.ven.read("reports", **query) for each in report["resources"]]


@pytest.fixture
def flex(utility):
    return Aggregator(utility)


def test_the_aggregator_reads_a_report_that_it_cannot_change(utility, flex):
    alice = flex.sign_up("alice")
    event = utility.call()
    work()
    [report] = flex.ven.read("reports", eventID=event)
    [resource] = report["resources"]
    assert resource["resourceName"] == alice.resource_name
    assert (len(resource["baselineDays"]), resource["baselineFactor"]) == (10, "1")
    payloads = [
        {"type": "BASELINE", "values": [1]},
        {"type": "USAGE", "values": [0.6]},
        {"type": "DELTA_USAGE", "values": [-0.4]},
    ]
    assert resource["intervals"] == [
        {"id": 0, "intervalPeriod": {"start": "2025-07-16T21:00:00+00:00", "duration": "PT1H"}, "payloads": payloads},
        {"id": 1, "intervalPeriod": {"start": "2025-07-16T22:00:00+00:00", "duration": "PT1H"}, "payloads": payloads},
    ]
    assert "alice" not in str(report)

    path = f"reports/{report['id']}"
    assert flex.ven.put(path, usage_report(event)).status_code == 403
    assert flex.ven.delete(path).status_code == 403
    assert flex.ven.read(path) == report
    earlier = flex.ven.at("3.0.1").read(path)
    assert (earlier["programID"], earlier["resources"]) == (utility.program["id"], report["resources"])
    assert flex.ven.read("reports", programID=utility.program["id"], clientName="utility-meters") == [report]
    for other in ({"eventID": "other"}, {"programID": "other"}, {"clientName": "other"}):
        assert flex.ven.read("reports", **other) == []


def test_nobody_else_gets_it(utility, flex):
    alice = flex.sign_up("alice")
    rival = Aggregator(utility, "Rival")
    bob = rival.sign_up("bob")
    utility.customer("carol")
    utility.call()
    work()
    assert (flex.meters(), rival.meters()) == ([alice.resource_name], [bob.resource_name])
    [report_id] = flex.ven.ids("reports")
    stranger = new_client("ven", "Stranger")
    for outsider in (rival.ven, stranger, new_sandbox_ven(), utility.bl):
        assert outsider.get(f"reports/{report_id}").status_code == 404
        assert report_id not in outsider.ids("reports")
    assert Party().get(f"reports/{report_id}").status_code == 401

    [ven] = flex.ven.read("vens")
    handed = utility.bl.put(f"vens/{ven['id']}", ven | {"objectType": "BL_VEN_REQUEST", "clientID": stranger.id})
    assert handed.status_code == 200
    assert stranger.read("reports") == []


def test_it_holds_only_meters_whose_readings_may_be_seen_over_all_the_days(utility, flex, world):
    def history_since(day):
        return f"FB=4_5;HistoryLength={int((timezone.now() - at(day, 0)).total_seconds())}"

    enough = flex.sign_up("enough", history_since(july(1)))
    flex.sign_up("short", history_since(july(4)))
    flex.sign_up("bills", "FB=15")
    flex.sign_up("unmeasured", days=2)
    moved = flex.sign_up("moved")
    utility.call()
    work()
    assert flex.meters() == [enough.resource_name, moved.resource_name]
    world.roster(f"acct-moved,moved-1,electricity,{ZONE},2025-07-08,")
    assert flex.meters() == [enough.resource_name]


def test_it_goes_with_the_consent_before_any_worker_runs(utility, flex):
    alice = flex.sign_up("alice")
    bob = flex.sign_up("bob")
    utility.call()
    work()
    [report_id] = flex.ven.ids("reports")
    command("revoke", alice.id)
    assert flex.meters() == [bob.resource_name]
    Authorization.objects.filter(public_id=bob.id).update(ends_at=timezone.now())
    assert flex.ven.read("reports") == []
    assert flex.ven.get(f"reports/{report_id}").status_code == 404


def test_each_time_that_it_leaves_is_in_the_customers_log(utility, flex):
    flex.sign_up("alice")
    flex.sign_up("unmeasured", days=2)
    utility.call()
    work()
    answer = flex.ven.get("reports")
    assert flex.ven.get("reports", headers={"If-None-Match": answer.headers["ETag"]}).status_code == 304
    assert Disclosure.objects.get().correlation_id == answer.headers["Correlation-ID"]
    flex.ven.read(f"reports/{answer.json()[0]['id']}")
    log = text_of(Browser("alice").open("/activity/"))
    assert log.count("Fetched by Flex Co Use during an event, and usual use worked out from earlier days") == 1
    assert "2 times, the last at" in log
    days = "July 2, 2025 to July 4, 2025; July 7, 2025 to July 11, 2025; July 14, 2025 to July 15, 2025; July 16, 2025"
    assert days in log
    assert "Nothing has been fetched" in text_of(Browser("unmeasured").open("/activity/"))


def test_pages_run_on_from_the_vens_own_reports_into_the_measured(utility, flex, monkeypatch):
    monkeypatch.setattr(reports, "RESOURCES_IN_A_REPORT", 1)
    flex.sign_up("alice")
    flex.sign_up("bob")
    events = [utility.call(at(july(15), 17)), utility.call()]
    own = [flex.ven.create("reports", **usage_report(events[0]))["id"] for _ in range(3)]
    work()
    everything = flex.ven.ids("reports")
    assert (everything[:3], len(set(everything))) == (own, 7)
    for limit in (0, 1, 2, 3):
        for skip in range(9):
            assert flex.ven.ids("reports", skip=skip, limit=limit) == everything[skip : skip + limit]


def claim(name, *intervals, **more):
    listed = [
        {"id": number, "payloads": [{"type": kind, "values": [value]} for kind, value in said.items()]}
        for number, said in enumerate(intervals)
    ]
    return {"resourceName": name, "intervals": listed, **more}


def test_staff_see_the_total_with_each_claim_beside_it(utility, world):
    flex = Aggregator(utility, "=Flex <Co>")
    flex.sign_up("alice")
    flex.sign_up("bob")
    utility.customer("carol")
    utility.customer("silent", None)
    thermostat = new_client("ven", "Thermostat")
    event = utility.call(targets=[])
    work()

    def readings():
        return {name: rows for name, rows in store.contents().items() if name.startswith("espi_")}

    before = readings()
    from_four = {"start": at(EVENT_DAY, 16).isoformat(), "duration": "PT1H"}
    for value in (9, 0.1):
        hours = [{"USAGE": value, "DELTA_USAGE": -1.5}] * 3
        resources = [claim("AGGREGATED_REPORT", *hours, intervalPeriod=from_four), claim("one of them", *hours)]
        flex.ven.create("reports", **usage_report(event, resources=resources))
    thermostat.create("reports", **usage_report(event, resources=[claim("heater", {"USAGE": 0.1, "BASELINE": 0.3})]))
    in_kilowatts = [{"payloadType": "USAGE", "units": "KW"}]
    thermostat.create("reports", **usage_report(event, payloadDescriptors=in_kilowatts))
    work()
    assert readings() == before

    manager = Browser(world.staff("morgan", "program-manager"))
    page = text_of(manager.open(f"/admin/openadr/event/{event}/change/"))
    assert "Reduction 2.400 kWh Baseline 6.000 kWh Used 3.600 kWh Meters measured 3 of 4 1 with no figure" in page
    claims = "=Flex <Co> VEN 2/2 2.400 0.200 1.600 3.000 No VEN 1/2 1.200 - 0.800 - Thermostat 0/0 - 0.100 - 0.200"
    assert claims in page.replace("\N{EN DASH}", "-")

    path = f"/admin/openadr/event/{event}/savings.csv"
    table = list(csv.DictReader(io.StringIO(manager.open(path).text)))
    columns = ("row", "ven", "meters", "baseline_kwh", "usage_kwh", "reduction_kwh", "claimed_reduction_kwh")
    assert [[row[column] for column in columns] for row in table] == [
        ["total", "", "3", "6.000", "3.600", "2.400", ""],
        ["hour", "", "", "3.000", "1.800", "1.200", ""],
        ["hour", "", "", "3.000", "1.800", "1.200", ""],
        ["ven", "'=Flex <Co> VEN", "2", "4.000", "2.400", "1.600", "3.0"],
        ["ven", "No VEN", "1", "2.000", "1.200", "0.800", ""],
        ["ven", "Thermostat", "0", "", "", "", "0.2"],
    ]
    assert Browser(world.staff("sam", "support")).open(path).status_code == 403
    assert Browser("alice").open(path).status_code == 302


def test_a_target_that_is_given_after_an_event_brings_no_result_for_it(utility, flex):
    flex.sign_up("alice")
    event = utility.call(targets=["feeder-7"])
    work()
    [resource] = utility.bl.read("resources")
    changed = resource | {"objectType": "BL_RESOURCE_REQUEST", "targets": ["peak", "feeder-7"]}
    assert utility.bl.put(f"resources/{resource['id']}", changed).status_code == 200
    assert utility.measure(event) == {}
    assert list(utility.measure(utility.call(targets=["feeder-7"]))) == ["alice-1"]
