"""3.0.1: the same data in that version's shapes."""

from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from custodian.openadr.models import Subscription
from custodian.openadr.v301 import targets
from tests.openadr import official
from tests.openadr.conftest import prices, usage_report

START = "2030-02-01T00:00:00Z"
SERVERS_OWN = ("id", "createdDateTime", "modificationDateTime", "objectType")


def typed(kind, *values):
    return {"type": kind, "values": list(values)}


ODD_TARGETS = [typed("GROUP", "a"), typed("GROUP", "b", 7), typed("feeder", "x:y"), typed("VEN_NAME")]


@pytest.fixture
def old_bl(bl):
    return bl.at("3.0.1")


@pytest.fixture
def old_ven(ven):
    return ven.at("3.0.1")


def as_sent(document):
    return {key: value for key, value in document.items() if key not in SERVERS_OWN}


def periods(event):
    return [(*each["intervalPeriod"].values(), *each["payloads"][0]["values"]) for each in event["intervals"]]


@pytest.fixture
def written_under_301(old_bl, old_ven, receiver):
    """For each kind: its writer, its path, what was sent and what came back."""
    written = {}

    def write(kind, party, path, body):
        written[kind] = (party, path, body, party.create(path, **body))
        return written[kind][-1]["id"]

    named = {"programLongName": "x" * 200, "retailerName": "", "country": "US", "bindingEvents": False}
    described = [{"payloadType": "PRICE", "units": ""}, {"payloadType": "USAGE"}]
    program = {"programName": "Old", "timeZoneOffset": "-PT5H", "payloadDescriptors": described, **named}
    program_id = write("program", old_bl, "programs", program | {"targets": ODD_TARGETS})
    asked = [{"payloadType": "USAGE", "targets": ODD_TARGETS}]
    event = prices(program_id, START, reportDescriptors=asked, payloadDescriptors=[{"payloadType": "PRICE"}])
    event["intervals"][0]["payloads"][0]["values"] = [60, 60.0, 0.1]
    event_id = write("event", old_bl, "events", event)
    report = usage_report(event_id, programID=program_id, payloadDescriptors=[{"payloadType": "USAGE"}])
    write("report", old_ven, "reports", report)
    callback = {"objects": ["VEN"], "operations": ["DELETE"], "callbackUrl": receiver.address, "bearerToken": "t"}
    subscription = {"clientName": "c", "programID": program_id, "objectOperations": [callback]}
    write("subscription", old_ven, "subscriptions", subscription | {"targets": ODD_TARGETS})
    write("ven", old_bl, "vens", {"venName": "bare", "targets": ODD_TARGETS, "resources": []})
    ven_id = old_bl.create("vens", venName="parent")["id"]
    resource = {"resourceName": "r", "venID": ven_id, "attributes": [typed("LOCATION", 1, 2)], "targets": ODD_TARGETS}
    write("resource", old_bl, f"vens/{ven_id}/resources", resource)
    return written


def test_what_is_written_under_301_reads_back_as_sent(written_under_301):
    for party, path, body, made in reversed(written_under_301.values()):
        own = f"{path}/{made['id']}"
        assert as_sent(made) == body
        assert party.read(own) == made
        assert made in party.read(path, targetType="GROUP", targetValues="a" if "targets" in body else "")
        assert as_sent(party.put(own, made).json()) == body
        assert as_sent(party.delete(own).json()) == body
        assert party.get(own).status_code == 404


def test_what_is_written_under_301_is_valid_in_both(written_under_301, bl):
    for kind, (_, _, _, made) in written_under_301.items():
        assert official.errors("3.0.1", kind, made) == []
        assert official.errors("3.1.0", kind, bl.read(f"{kind}s/{made['id']}")) == []


def test_a_program_s_named_members_are_attributes(bl, old_bl):
    made = old_bl.create("programs", programName="p", retailerName="Acme", localPrice=True, targets=ODD_TARGETS)
    current = bl.read(f"programs/{made['id']}")
    assert current["attributes"] == [typed("RETAILER_NAME", "Acme"), typed("LOCAL", True)]
    assert current["targets"] == ["a", "b", "GROUP=7", '"feeder":x:y', "VEN_NAME="]

    bl.put(f"programs/{made['id']}", {"programName": "p", "attributes": [typed("COUNTRY", "NL")], "localPrice": 5})
    assert as_sent(old_bl.read(f"programs/{made['id']}")) == {"programName": "p", "country": "NL"}


def test_a_put_keeps_the_attributes_that_301_cannot_name(bl, old_bl, public):
    made = bl.create("programs", programName="p", attributes=[typed("PUBLIC", True), typed("COUNTRY", "NL")])
    assert old_bl.put(f"programs/{made['id']}", {"programName": "q"}).status_code == 200
    assert bl.read(f"programs/{made['id']}")["attributes"] == [typed("PUBLIC", True)]
    assert public.at("3.0.1").ids("programs") == [made["id"]]
    old_bl.put(f"programs/{made['id']}", {"programName": "q", "attributes": []})
    assert public.at("3.0.1").get("programs").status_code == 401


def test_what_is_written_under_310_is_valid_under_301(bl, ven, old_bl, receiver):
    program = bl.create("programs", programName="p", intervalPeriod={}, timeZoneOffset="soon", targets=["a", "B:c"])
    assert old_bl.read(f"programs/{program['id']}")["targets"] == [typed("GROUP", "a"), typed("B", "c")]
    bare = bl.create("events", programID=program["id"])
    bl.create(
        "events", **prices(program["id"], "0001-01-01", reportDescriptors=[{"payloadType": "A", "targets": ["a"]}])
    )
    bl.create("events", **prices(program["id"], "2030-02-01 00:00:00Z"))
    bl.create("events", **prices(program["id"], START, duration="P9999Y"))
    report = usage_report(bare["id"], programID=5)
    report["resources"][0]["intervals"][0]["intervalPeriod"] = {"duration": "PT1H"}
    ven.create("reports", **report)
    callback = {"objects": ["VEN"], "operations": ["DELETE"], "callbackUrl": receiver.address}
    ven.create("subscriptions", clientName="c", objectOperations=[callback])
    ven_id = ven.create("vens", venName="v", resources="private")["id"]
    ven.create("resources", resourceName="r", venID=ven_id)

    for kind in ("program", "event", "report", "subscription", "ven"):
        listed = old_bl.read(f"{kind}s")
        assert listed
        assert [error for each in listed for error in official.errors("3.0.1", kind, each)] == []
    assert old_bl.read("reports")[0]["programID"] == program["id"]


def test_a_plain_event_is_the_same_in_both(bl, old_bl, program):
    event = bl.create("events", **prices(program["id"], START))
    assert old_bl.read(f"events/{event['id']}") == event


def test_packed_values_and_repeats_are_spelled_out(bl, old_bl, program):
    body = prices(program["id"], START, [0], duration="PT1H45M")
    body["intervals"][0]["payloads"][0]["values"] = [1, 2]
    shown = old_bl.read(f"events/{bl.create('events', **body)['id']}")
    assert periods(shown) == [
        (START, "PT30M", 1),
        ("2030-02-01T00:30:00Z", "PT30M", 2),
        ("2030-02-01T01:00:00Z", "PT30M", 1),
        ("2030-02-01T01:30:00Z", "PT15M", 2),
    ]
    assert [each["id"] for each in shown["intervals"]] == [0, 1, 2, 3]
    assert "duration" not in shown


def test_a_tariff_that_repeats_for_ever_is_shown_around_today(bl, old_bl, program):
    event = bl.create("events", **prices(program["id"], "2001-01-01T00:00:00Z", range(24), duration="P9999Y"))
    shown = periods(old_bl.read(f"events/{event['id']}"))
    assert [price for _, _, price in shown] == list(range(24)) * 9
    assert timedelta(days=1) <= datetime.now(UTC) - datetime.fromisoformat(shown[0][0]) < timedelta(days=2, minutes=5)


def test_a_large_payload_that_repeats_makes_a_bounded_reply(bl, old_bl, program):
    intervals = [{"id": 0, "intervalPeriod": {"duration": "PT1S"}, "payloads": [typed("OURS", "x" * 100_000)]}]
    event = bl.create("events", programID=program["id"], intervals=intervals, duration="P9999Y")
    assert len(old_bl.get(f"events/{event['id']}").content) < 2_200_000


def test_periods_get_the_start_and_duration_that_they_inherit(bl, old_bl, program):
    body = prices(program["id"], "0001-01-01")
    body["intervals"][1]["intervalPeriod"] = {"start": "0001-01-01"}
    event = bl.create("events", **body)
    shown = old_bl.read(f"events/{event['id']}")
    created = datetime.fromisoformat(event["createdDateTime"])
    second = shown["intervals"][1]["intervalPeriod"]
    assert datetime.fromisoformat(shown["intervalPeriod"]["start"]) == created
    assert (datetime.fromisoformat(second["start"]), second["duration"]) == (created + timedelta(hours=1), "PT1H")


def test_a_cancelled_event_holds_no_time(bl, old_bl, program):
    body = prices(program["id"], START, intervalPeriod={"start": "0001-01-01", "duration": "PT0S"})
    body["intervals"][0]["intervalPeriod"] = {"start": START, "duration": "PT1H"}
    shown = old_bl.read(f"events/{bl.create('events', **body)['id']}")
    assert shown["intervalPeriod"] == {"start": "0001-01-01T00:00:00Z", "duration": "PT0S"}
    assert not any("intervalPeriod" in each for each in shown["intervals"])


def test_the_zeros_of_30_mean_now(bl, old_bl, program):
    event = old_bl.create("events", **prices(program["id"], "0000-00-00"))
    assert event["intervalPeriod"]["start"] == "0000-00-00"
    assert [each["intervalPeriod"]["start"] for each in bl.read("events", active="true")] == ["0001-01-01T00:00:00Z"]
    assert bl.post("events", prices(program["id"], "0000-00-00")).status_code == 400


def test_a_ven_sees_only_the_targets_that_it_was_granted_and_names(bl, old_bl, ven, old_ven, other_ven, program):
    bl.grant(ven, "north", "SERVICE_AREA=7")
    aimed = [typed("GROUP", "north", "secret"), typed("SERVICE_AREA", 7)]
    asked = [
        {"payloadType": "USAGE", "targets": aimed},
        {"payloadType": "DEMAND", "targets": [typed("GROUP", "secret")]},
    ]
    event = old_bl.create("events", **prices(program["id"], START, targets=aimed, reportDescriptors=asked))

    [seen] = old_ven.read("events", targetType="GROUP", targetValues=["north", "secret"])
    assert seen["targets"] == [typed("GROUP", "north")]
    assert old_ven.ids("events", targetType="SERVICE_AREA", targetValues="7") == [event["id"]]
    for party in (ven, old_ven):
        assert "secret" not in party.get(f"events/{event['id']}").text
    for query in ({}, {"targetType": "GROUP", "targetValues": "secret"}, {"targetType": "X", "targetValues": "north"}):
        assert old_ven.read("events", **query) == []
    outsider = other_ven.at("3.0.1")
    assert outsider.read("events", targetType="GROUP", targetValues="north") == []
    assert outsider.get(f"events/{event['id']}").status_code == 404


def test_a_target_with_no_values_is_for_nobody(old_bl, old_ven, program):
    event = old_bl.create("events", **prices(program["id"], START, targets=[typed("GROUP")]))
    assert old_ven.get(f"events/{event['id']}").status_code == 404


def test_a_ven_cannot_grant_itself_a_target(old_bl, old_ven, ven):
    wanted = {"targets": [typed("GROUP", "north")]}
    made = old_ven.create("vens", venName="v", clientID="forged", resources=[{"resourceName": "r", **wanted}], **wanted)
    assert "north" not in str(made)
    assert ven.read(f"vens/{made['id']}")["clientID"] == ven.id
    old_bl.put(f"vens/{made['id']}", {"venName": "v", "targets": [typed("GROUP", "south")]})
    assert old_ven.put(f"vens/{made['id']}", {"venName": "v", **wanted}).json()["targets"] == [typed("GROUP", "south")]


def test_a_ven_made_by_business_logic_is_nobodys_until_it_is_given_a_client(old_bl, old_ven):
    made = old_bl.create("vens", venName="v")
    assert old_ven.ids("vens") == []
    old_bl.put(f"vens/{made['id']}", {"venName": "v", "clientID": old_ven.id})
    assert old_ven.ids("vens", targetType="VEN_NAME", targetValues="v") == [made["id"]]


def test_resources_lie_beneath_their_ven(old_bl, old_ven, other_ven):
    made = old_ven.create("vens", venName="v", resources=[{"resourceName": "a"}])
    beneath = f"vens/{made['id']}/resources"
    second = old_ven.create(beneath, resourceName="b")
    assert old_ven.read(f"vens/{made['id']}")["resources"] == old_ven.read(beneath) == [*made["resources"], second]
    assert old_ven.ids(beneath, resourceName="b") == [second["id"]]
    assert old_ven.post(beneath, {"resourceName": "b"}).status_code == 409
    assert old_ven.post(beneath, {"resourceName": "c", "venID": "other"}).json()["path"] == "$.venID"

    described = {"resourceName": "a", "attributes": [typed("DESCRIPTION", "Heater")]}
    first, kept = old_ven.put(f"vens/{made['id']}", {"venName": "v", "resources": [described]}).json()["resources"]
    assert (first["id"], first["attributes"], kept) == (made["resources"][0]["id"], described["attributes"], second)

    outsider = other_ven.at("3.0.1")
    theirs = f"vens/{outsider.create('vens', venName='w')['id']}/resources"
    assert outsider.get(beneath).status_code == 404
    assert outsider.post(beneath, {"resourceName": "c"}).status_code == 404
    assert outsider.get(f"{theirs}/{second['id']}").status_code == 404
    assert old_bl.delete(f"{theirs}/{second['id']}").status_code == 404
    assert old_bl.get("resources").status_code == 404


def test_a_ven_with_a_bad_resource_stores_nothing(old_bl):
    resources = [{"resourceName": "a"}, {"resourceName": "b", "targets": [typed("VEN_NAME", "x" * 128)]}]
    assert old_bl.post("vens", {"venName": "v", "resources": resources}).json()["path"] == "$.resources[1].targets[0]"
    assert old_bl.read("vens") == []


def test_operations_are_echoed_and_a_subscription_to_every_program_stays_one(ven, old_ven, receiver):
    callback = {"objects": ["EVENT"], "operations": ["POST", "PUT"], "callbackUrl": receiver.address}
    body = {"clientName": "c", "programID": "ALL", "objectOperations": [callback | {"bearerToken": "a-secret"}]}
    made = old_ven.create("subscriptions", **body)
    assert as_sent(made) == body
    [current] = ven.read("subscriptions")
    assert current["objectOperations"][0]["operations"] == ["CREATE", "UPDATE"]
    assert "programID" not in current
    assert "a-secret" not in str(Subscription.objects.values().get())


@pytest.mark.parametrize(
    ("path", "body", "at_fault"),
    [
        ("events", {"programID": "p"}, "$.intervals"),
        ("events", {"programID": "p", "intervals": [], "intervalPeriod": {}}, "$.intervalPeriod.start"),
        ("programs", {"programName": "p", "targets": ["north"]}, "$.targets[0]"),
        ("programs", {"programName": "p", "attributes": 5, "country": "US"}, "$.attributes"),
        ("subscriptions", {"clientName": "c", "objectOperations": []}, "$.programID"),
    ],
)
def test_requests_are_held_to_301(old_bl, path, body, at_fault):
    answer = old_bl.post(path, body)
    assert (answer.status_code, answer.json()["path"]) == (400, at_fault)


def test_members_that_mean_something_only_elsewhere_are_just_kept(old_bl, old_ven, program):
    event = old_bl.create("events", **prices(program["id"], START))
    report = usage_report(event["id"], programID=program["id"], targets=5, objectOperations=5, reportDescriptors=5)
    assert as_sent(old_ven.create("reports", **report)) == report


def test_a_token_has_that_versions_scopes(old_ven):
    assert old_ven.ask_for_token().json()["scope"] == "read_all write_reports write_subscriptions write_vens"
    assert old_ven.ask_for_token(scope="read_all").json()["scope"] == "read_all"


PIECES = st.lists(st.sampled_from(["GROUP", "A", "a", ":", "=", '"', "\\", "7", "true", ",", "é", "NaN"]), max_size=6)
TEXT = PIECES.map("".join)
VALUE = TEXT | st.integers() | st.booleans() | st.floats(-9, 9) | st.just({"x": 1, "y": 2})


@given(TEXT.filter(bool), st.lists(VALUE, max_size=3))
def test_a_typed_target_survives_as_strings(kind, values):
    assert repr(targets.as_typed(targets.as_strings([typed(kind, *values)]))) == repr([typed(kind, *values)])


@given(st.lists(TEXT.filter(bool), max_size=3))
def test_strings_survive_as_typed_targets(strings):
    assert targets.as_strings(targets.as_typed(strings)) == strings
