"""The six objects, through their routes."""

from datetime import timedelta

import pytest
from django.utils import timezone

from tests.openadr.conftest import prices, usage_report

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
