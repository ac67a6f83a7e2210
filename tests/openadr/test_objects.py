"""The six objects, through their routes."""

from datetime import timedelta

import pytest
from django.utils import timezone

from custodian.openadr import operations, privacy
from tests.openadr.conftest import prices, usage_report
from tests.support import store

COLLECTIONS = ("programs", "events", "reports", "subscriptions", "vens", "resources")
METADATA = {"id", "createdDateTime", "modificationDateTime", "objectType"}


def subscription(receiver, **more):
    wish = {"objects": ["EVENT"], "operations": ["CREATE"], "callbackUrl": f"{receiver.address}/hook"}
    return {"clientName": "A thermostat", "objectOperations": [wish | {"bearerToken": "hush-hush"}], **more}


@pytest.fixture
def requests_for(bl, ven, other_ven, program, receiver):
    """For a collection: who may write there, a body, and the key of its name."""

    def of(collection):
        match collection:
            case "programs":
                return bl, {"programName": "Peak days"}, "programName"
            case "events":
                return bl, prices(program["id"], timezone.now() + timedelta(hours=1), eventName="Noon"), "eventName"
            case "reports":
                return ven, usage_report(bl.create("events", programID=program["id"])["id"]), "clientName"
            case "subscriptions":
                return ven, subscription(receiver), "clientName"
            case "vens":
                return ven, {"objectType": "VEN_VEN_REQUEST", "venName": "Hall"}, "venName"
        body = {"objectType": "VEN_RESOURCE_REQUEST", "resourceName": "heater", "venID": bl.grant(ven)["id"]}
        return ven, body, "resourceName"

    return of


@pytest.mark.parametrize("collection", COLLECTIONS)
def test_an_object_is_made_read_replaced_and_deleted(collection, requests_for, bl):
    writer, body, name_key = requests_for(collection)
    made = writer.create(collection, **body, id="mine", createdDateTime="2001-01-01T00:00:00Z")
    path = f"{collection}/{made['id']}"
    owner = {} if collection in ("programs", "events") else {"clientID": writer.id}
    assert made == body | owner | {key: made[key] for key in METADATA}
    assert (made["objectType"], made["id"] == "mine") == (collection[:-1].upper(), False)
    assert made["createdDateTime"] == made["modificationDateTime"] > "2020"
    assert writer.read(path) == bl.read(path) == made
    assert made in writer.read(collection)

    changed = writer.put(path, made | {name_key: "Another"}).json()
    assert changed == made | {name_key: "Another", "modificationDateTime": changed["modificationDateTime"]}
    assert changed["modificationDateTime"] > made["modificationDateTime"]
    assert writer.read(collection, **{name_key: "Another"}) == [changed]

    assert writer.delete(path).json() == changed
    assert [writer.get(path).status_code, writer.put(path, body).status_code, writer.delete(path).status_code] == [
        404
    ] * 3


def test_what_was_sent_comes_back_to_the_digit_and_with_nothing_added(bl, ven, program):
    intervals = '[{"id":0,"payloads":[{"type":"PRICE","values":[60,60.0,0.1,-0.000123456789]}]}]'
    period = '{"start":"0001-01-01T00:00:00Z","duration":"P9999Y"}'
    body = f'{{"programID":"{program["id"]}","intervalPeriod":{period},"intervals":{intervals},"x-note":"Ünï"}}'
    made = bl.post("events", data=body.encode(), headers={"Content-Type": "application/json"})
    for answer in (made, ven.get("events"), ven.get(f"events/{made.json()['id']}")):
        assert (intervals in answer.text, period in answer.text) == (True, True)
    assert made.json().keys() - METADATA == {"programID", "intervalPeriod", "intervals", "x-note"}


def test_null_is_read_as_absent_but_a_subscription_always_has_its_bearer_token_key(bl, ven, program, receiver):
    nulls = dict.fromkeys(("duration", "intervals", "targets", "priority"))
    made = bl.create("events", programID=program["id"], intervalPeriod={"randomizeStart": None}, **nulls)
    assert {key: made[key] for key in made.keys() - METADATA} == {"programID": program["id"], "intervalPeriod": {}}

    body = subscription(receiver)
    body["objectOperations"][0] |= {"operations": ["POST", "PUT"], "bearerToken": None}
    assert ven.create("subscriptions", **body)["objectOperations"] == body["objectOperations"]


def test_a_subscriptions_bearer_token_is_in_no_table(ven, receiver):
    ven.create("subscriptions", **subscription(receiver))
    assert "hush-hush" not in str(store.contents())


def test_a_put_replaces_the_whole_object_and_moves_its_time_on_though_the_clock_stands_still(bl):
    now = timezone.now()
    made = operations.create("PROGRAM", {"programName": "A", "targets": ["x"]}, by=privacy.UTILITY, at=now)
    changed = operations.update("PROGRAM", made["id"], {"programName": "A"}, by=privacy.UTILITY, at=now)
    assert ("targets" in changed, changed["modificationDateTime"] > made["modificationDateTime"]) == (False, True)
    assert bl.read("programs") == [changed]


@pytest.mark.parametrize(
    ("path", "body", "status", "fault"),
    [
        ("programs", {}, 400, "$.programName"),
        ("programs", {"programName": 7}, 400, "$.programName"),
        ("programs", {"programName": "a\0"}, 400, "$.programName"),
        ("programs", [], 400, "$"),
        ("events", {"programID": "nowhere"}, 400, "$.programID"),
        ("vens", {"objectType": "VEN_VEN_REQUEST", "venName": "Whose?"}, 400, "$.clientID"),
        ("resources", {"objectType": "BL_RESOURCE_REQUEST", "resourceName": "r", "venID": "none"}, 404, "$.venID"),
    ],
)
def test_a_refusal_names_what_is_at_fault_and_stores_nothing(bl, path, body, status, fault):
    answer = bl.post(path, body)
    said = answer.json()
    assert (answer.status_code, said["status"], said["path"], bool(said["title"])) == (status, status, fault, True)
    assert bl.read(path) == []


def test_every_error_is_a_problem_in_json(bl):
    answers = {
        400: bl.post("programs", data="{", headers={"Content-Type": "application/json"}),
        404: bl.get("programs/not a UUID ü"),
        405: bl.request("PATCH", "programs"),
        415: bl.post("programs", data='{"programName": "A"}', headers={"Content-Type": "text/plain"}),
    }
    for status, answer in (*answers.items(), (404, bl.get("nothing")), (400, bl.get("events/a%00"))):
        assert (answer.status_code, answer.json()["status"]) == (status, status)
        assert answer.headers["Content-Type"] == "application/json"
    assert answers[405].headers["Allow"] == "GET, POST"


def test_names_are_unique_where_the_standard_says_so(bl, ven, other_ven, program):
    second = bl.create("programs", programName="Second")
    mine = bl.grant(ven)
    named = {"objectType": "VEN_VEN_REQUEST", "venName": mine["venName"]}
    heater = {"objectType": "BL_RESOURCE_REQUEST", "resourceName": "heater"}
    bl.create("resources", **heater, venID=mine["id"])
    clashes = [
        bl.post("programs", {"programName": program["programName"]}),
        bl.put(f"programs/{second['id']}", {"programName": program["programName"]}),
        other_ven.post("vens", named),
        ven.post("vens", named | {"venName": "A second one"}),
        bl.post("resources", heater | {"venID": mine["id"]}),
    ]
    assert [each.status_code for each in clashes] == [409] * 5
    assert "already has a ven" in clashes[3].json()["detail"]
    assert bl.read(f"programs/{second['id']}") == second
    bl.create("resources", **heater, venID=bl.grant(other_ven)["id"])


def test_a_resource_belongs_to_its_vens_client_and_follows_it(bl, ven, other_ven):
    made = bl.grant(ven)
    body = {"objectType": "BL_RESOURCE_REQUEST", "resourceName": "heater", "venID": made["id"], "targets": ["north"]}
    resource = bl.create("resources", **body, clientID="somebody else")
    assert (resource["clientID"], ven.ids("resources")) == (ven.id, [resource["id"]])

    assert bl.put(f"vens/{made['id']}", made | {"clientID": other_ven.id}).ok
    [moved] = other_ven.read("resources")
    assert (moved["clientID"], moved["targets"], ven.read("resources")) == (other_ven.id, ["north"], [])
    assert other_ven.delete(f"vens/{made['id']}").ok
    assert bl.read("resources") == []


def test_a_programs_events_go_with_it_and_their_reports_stay(bl, ven, program):
    kept = bl.create("events", programID=bl.create("programs", programName="Other")["id"])
    report = ven.create("reports", **usage_report(bl.create("events", programID=program["id"])["id"]))
    assert bl.delete(f"programs/{program['id']}").json() == program
    assert bl.read("events") == [kept]
    assert bl.read("reports", programID=program["id"]) == [report]
    assert ven.put(f"reports/{report['id']}", report | {"reportName": "Corrected"}).ok
    assert ven.post("reports", report).status_code == 400
    assert bl.delete(f"reports/{report['id']}").ok
