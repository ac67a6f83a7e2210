"""Who sees what: every route by every caller, the ways that a VEN might widen its view, and a seeded model."""

import random
import secrets
from dataclasses import dataclass, field

import pytest
from django.test import Client as InProcess
from django.utils import timezone

from custodian.openadr import clients, operations, privacy, queries
from custodian.openadr.kinds import KINDS
from custodian.openadr.privacy import Asker, Subject, Viewer
from custodian.openadr.queries import Query
from tests.openadr.conftest import Party, new_client, new_sandbox_ven, usage_report
from tests.support import household
from tests.support.world import Client, command

PUBLIC = [{"type": "PUBLIC", "values": [True]}]
# For the owner of the objects, business logic and another VEN: GET of the list, POST, and GET, PUT and DELETE of one.
EXPECTED = {
    "programs": {"owner": "200 403 200 403 403", "bl": "200 409 200 200 200", "other": "200 403 404 403 403"},
    "events": {"owner": "200 403 200 403 403", "bl": "200 201 200 200 200", "other": "200 403 404 403 403"},
    "reports": {"owner": "200 201 200 200 200", "bl": "200 403 200 403 200", "other": "200 400 404 404 404"},
    "subscriptions": {"owner": "200 201 200 200 200", "bl": "200 201 200 200 200", "other": "200 201 404 404 404"},
    "vens": {"owner": "200 409 200 200 200", "bl": "200 409 200 200 200", "other": "200 409 404 404 404"},
    "resources": {"owner": "200 409 200 200 200", "bl": "200 409 200 200 200", "other": "200 404 404 404 404"},
}


def made_up(object_type, **body):
    return operations.create(object_type, body, by=privacy.SANDBOX_UTILITY, at=timezone.now())


@pytest.fixture
def private(bl, ven, receiver):
    """One object of each kind, which among VENs only `ven` may see."""
    own = bl.grant(ven, "mine")
    program = bl.create("programs", programName="Private", targets=["mine"])
    event = bl.create("events", programID=program["id"], targets=["mine"])
    wish = {"objects": ["EVENT"], "operations": ["CREATE"], "callbackUrl": f"{receiver.address}/hook"}
    return {
        "programs": program,
        "events": event,
        "reports": ven.create("reports", **usage_report(event["id"])),
        "subscriptions": ven.create("subscriptions", clientName="Mine", objectOperations=[wish]),
        "vens": own,
        "resources": ven.create("resources", objectType="VEN_RESOURCE_REQUEST", resourceName="r", venID=own["id"]),
    }


def try_all(party, collection, found):
    one = f"{collection}/{found['id']}"
    listed = party.get(collection, **({"targets": "mine"} if "targets" in found else {}))
    return [listed, party.post(collection, found), party.get(one), party.put(one, found), party.delete(one)]


def statuses(answers):
    return " ".join(str(each.status_code) for each in answers)


@pytest.mark.parametrize("collection", EXPECTED)
@pytest.mark.parametrize("insider", ["owner", "bl"])
def test_each_route_by_each_client(collection, insider, private, bl, ven, other_ven):
    found = private[collection]
    bl.grant(other_ven, "theirs")
    answers = try_all(other_ven, collection, found)
    assert statuses(answers) == EXPECTED[collection]["other"]
    assert not any(found["id"] in each.text or ven.id in each.text for each in answers)
    assert answers[2].json()["detail"] == other_ven.get(f"{collection}/nowhere").json()["detail"]

    answers = try_all(bl if insider == "bl" else ven, collection, found)
    assert statuses(answers) == EXPECTED[collection][insider]
    assert answers[0].json()[0] == answers[2].json() == found


def test_each_route_by_each_stranger(world, private, bl, ven, sandbox_ven):
    household.move_in(world, days=1)
    app = world.app()
    espi = (app.on_paper("alice"), app.client(), app.registration, world.system(), world.system("upload"))
    revoked = new_client("bl")
    clients.revoke(revoked.row, actor="test", at=timezone.now())
    held = new_client("bl")
    command("review_application", held.id, "hold")
    unknown = [Party(token=token) for token in (None, "", "nonsense", revoked.token, *(each.token for each in espi))]
    for collection, found in private.items():
        for stranger in unknown:
            answers = try_all(stranger, collection, found)
            assert statuses(answers) == "401 401 401 401 401"
            assert all(each.headers["WWW-Authenticate"].startswith("Bearer") for each in answers)
        assert statuses(try_all(held, collection, found)) == "403 403 403 403 403"
        answers = try_all(sandbox_ven, collection, found)
        assert (answers[0].json(), answers[2].status_code, answers[3].ok, answers[4].ok) == ([], 404, False, False)
        assert bl.read(collection) == [found]
    for path in ("Authorization", "UsagePoint", "ReadServiceStatus"):
        assert [Client(each.token).get(path).status_code for each in (bl, ven)] == [401, 401]


def test_a_target_must_be_granted_named_and_on_the_object_and_the_others_are_hidden(bl, ven, program):
    bl.grant(ven, "north", "east")
    event = bl.create("events", programID=program["id"], targets=["north", "east", "south"])
    assert ven.read("events") == ven.read("events", targets="south") == []
    assert ven.read("events", targets=["north", "south"]) == [event | {"targets": ["north"]}]
    assert ven.read(f"events/{event['id']}") == event | {"targets": ["north", "east"]}
    assert ven.get(f"events/{event['id']}", targets="south").status_code == 404


def test_the_targets_of_report_descriptors_are_hidden_too(bl, ven, public):
    bl.grant(ven, "north")
    program = bl.create("programs", programName="Open", attributes=PUBLIC)
    everyone = {"payloadType": "USAGE"}
    descriptors = [everyone, everyone | {"targets": ["south", "north"]}, everyone | {"targets": ["south"]}]
    bl.create("events", programID=program["id"], reportDescriptors=descriptors)
    seen = [each.read("events")[0]["reportDescriptors"] for each in (bl, ven, public)]
    assert seen == [descriptors, [everyone, everyone | {"targets": ["north"]}], [everyone]]


def test_a_ven_can_grant_itself_nothing_and_keeps_what_it_was_granted(bl, ven, other_ven, program):
    bl.create("events", programID=program["id"], targets=["secret"])
    forged = {"clientID": other_ven.id, "targets": ["secret"]}
    own = ven.create("vens", objectType="BL_VEN_REQUEST", venName="Mine", **forged)
    resource = ven.create("resources", objectType="BL_RESOURCE_REQUEST", resourceName="r", venID=own["id"], **forged)
    for collection, made in (("vens", own), ("resources", resource)):
        path = f"{collection}/{made['id']}"
        assert (made["clientID"], "targets" in made) == (ven.id, False)
        assert bl.put(path, made | {"targets": ["granted"]}).ok
        for body in (made, made | forged):
            changed = ven.put(path, body).json()
            assert (changed["clientID"], changed["targets"]) == (ven.id, ["granted"])
    assert ven.read("events", targets="secret") == []
    theirs = bl.grant(other_ven, "secret")
    assert ven.put(f"resources/{resource['id']}", resource | {"venID": theirs["id"]}).status_code == 404


def test_the_public_reads_a_public_program_and_its_untargeted_events_only(bl, public, program):
    private_event = bl.create("events", programID=program["id"])
    assert [public.get(path).status_code for path in ("programs", "events")] == [401, 401]

    tariff = bl.create("programs", programName="Tariff", attributes=PUBLIC, targets=["members"])
    assert public.read("events") == []
    event = bl.create("events", programID=tariff["id"])
    targeted = bl.create("events", programID=tariff["id"], targets=["members"])
    assert public.read("programs") == [tariff | {"targets": []}]
    assert public.read("events", programID=tariff["id"], active="true") == [public.read(f"events/{event['id']}")]
    assert public.read("events", targets="members") == public.read("programs", targets="members") == []
    closed = [f"events/{each}" for each in (targeted["id"], private_event["id"], "nowhere")]
    closed += [f"programs/{program['id']}", f"events?programID={program['id']}", "vens", "reports"]
    assert {public.get(path).status_code for path in closed} == {401}
    assert Party(token="expired").get("programs").status_code == public.post("events", event).status_code == 401

    assert bl.put(f"programs/{tariff['id']}", tariff | {"attributes": [{"type": "PUBLIC", "values": [False]}]}).ok
    assert public.get(f"events/{event['id']}").status_code == 401
    assert bl.put(f"programs/{tariff['id']}", tariff).ok
    assert public.read("events") == [event]


def test_the_public_is_limited_by_address(settings, bl):
    bl.create("programs", programName="Tariff", attributes=PUBLIC)
    settings.CUSTODIAN_RATE_LIMIT = (2, 60)
    network = f"2001:db8:{secrets.token_hex(2)}"

    def status_for(address):
        return InProcess().get("/openadr3/3.1.0/programs", REMOTE_ADDR=address).status_code

    assert [status_for(f"{network}:1::{host}") for host in (1, 2, 3)] == [200, 200, 429]
    assert (status_for(f"{network}:2::1"), bl.get("programs").status_code) == (200, 200)


def test_the_sandbox_and_the_real_world_never_meet(bl, ven, sandbox_ven, public):
    real = bl.create("programs", programName="Tariff", attributes=PUBLIC)
    real_event = bl.create("events", programID=real["id"])
    program = made_up("PROGRAM", programName="Tariff", attributes=PUBLIC)
    event = made_up("EVENT", programID=program["id"])
    # Staff who approve it by mistake open nothing.
    command("review_application", sandbox_ven.id, "approve")
    assert (sandbox_ven.read("programs"), sandbox_ven.read("events")) == ([program], [event])
    for party in (bl, ven, public):
        assert (party.read("programs"), party.read("events")) == ([real], [real_event])

    for party in (ven, sandbox_ven, new_sandbox_ven()):
        party.create("vens", objectType="VEN_VEN_REQUEST", venName="The same name")
    report = sandbox_ven.create("reports", **usage_report(event["id"]))
    assert (bl.read("reports"), [each["clientID"] for each in bl.read("vens")]) == ([], [ven.id])
    refused = [
        sandbox_ven.post("reports", usage_report(real_event["id"])),
        ven.post("reports", usage_report(event["id"])),
        bl.post("events", {"programID": program["id"]}),
        bl.post("vens", {"objectType": "BL_VEN_REQUEST", "venName": "x", "clientID": sandbox_ven.id}),
        bl.delete(f"programs/{program['id']}"),
        bl.delete(f"reports/{report['id']}"),
    ]
    assert statuses(refused) == "400 400 400 400 404 404"


TARGETS = ("a", "b", "c", "d")


@dataclass
class Model:
    """The Definitions' rules, said again over plain dicts."""

    objects: dict = field(default_factory=dict)
    in_sandbox: set = field(default_factory=set)

    def of(self, object_type):
        return [each for each in self.objects.values() if each["objectType"] == object_type]

    def is_public(self, found):
        if found["objectType"] == "EVENT":
            return not found.get("targets") and self.is_public(self.objects[found["programID"]])
        return found.get("attributes") == PUBLIC

    def view(self, viewer, found, named):
        targets = found.get("targets", [])
        if (found["id"] in self.in_sandbox) != viewer.sandbox or (named and not set(named) & set(targets)):
            return None
        if viewer == privacy.PUBLIC:
            return found | {"targets": []} if self.is_public(found) and not named else None
        if viewer.is_bl or "clientID" in found:
            return found if viewer.is_bl or found["clientID"] == viewer.client_id else None
        if not targets:
            return found
        theirs = [each for each in self.of("VEN") + self.of("RESOURCE") if each["clientID"] == viewer.client_id]
        granted = {target for each in theirs for target in each.get("targets", [])}
        shown = [target for target in targets if target in granted and (named is None or target in named)]
        return found | {"targets": shown} if shown else None

    def forget(self, object_id):
        gone = [each for each in self.objects.values() if each["objectType"] in ("EVENT", "RESOURCE")]
        for each in gone:
            if object_id in (each.get("programID"), each.get("venID")):
                del self.objects[each["id"]]
        del self.objects[object_id]


def a_change(chance, model, vens, number):
    """Who writes, what kind of object, and the body. None if the step that was drawn is not possible yet."""
    ven = chance.choice(vens)
    utility = privacy.SANDBOX_UTILITY if ven.sandbox else privacy.UTILITY
    targets = {"targets": chance.sample(TARGETS, chance.randrange(3))}

    def one(object_type):
        seen = [each["id"] for each in model.of(object_type) if model.view(utility, each, None)]
        return chance.choice(seen) if seen else None

    match chance.choice(["PROGRAM", "EVENT", "EVENT", "VEN", "RESOURCE", "REPORT"]):
        case "PROGRAM":
            return (
                utility,
                "PROGRAM",
                {"programName": f"p{number}", "attributes": chance.choice([[], PUBLIC])} | targets,
            )
        case "EVENT" if program_id := one("PROGRAM"):
            return utility, "EVENT", {"programID": program_id} | targets
        case "VEN" if all(each["clientID"] != ven.client_id for each in model.of("VEN")):
            body = {"objectType": "BL_VEN_REQUEST", "venName": f"v{number}", "clientID": ven.client_id}
            return utility, "VEN", body | targets
        case "RESOURCE" if ven_id := one("VEN"):
            body = {"objectType": "BL_RESOURCE_REQUEST", "resourceName": f"r{number}", "venID": ven_id}
            return utility, "RESOURCE", body | targets
        case "REPORT" if (event_id := one("EVENT")) and model.view(ven, model.objects[event_id], None):
            return ven, "REPORT", usage_report(event_id)
    return None


def step(chance, model, vens, number):
    if not (change := a_change(chance, model, vens, number)):
        return
    by, object_type, body = change
    now = timezone.now()
    old = chance.choice([each["id"] for each in model.of(object_type) if model.view(by, each, None)] or [None])
    action = chance.choices(["create", "update", "delete"], [6, 3, 1])[0] if old else "create"
    if action == "delete":
        operations.delete(object_type, old, by=by, at=now)
        model.forget(old)
        return
    if action == "update":
        made = operations.update(object_type, old, body, by=by, at=now)
    else:
        made = operations.create(object_type, body, by=by, at=now)
    model.objects[made["id"]] = made
    if by.sandbox:
        model.in_sandbox.add(made["id"])
    for resource in model.of("RESOURCE"):
        if resource["venID"] == made["id"]:
            model.objects[resource["id"]] = KINDS["RESOURCE"].model.objects.get(pk=resource["id"]).document
            assert model.objects[resource["id"]]["clientID"] == made["clientID"]


@pytest.mark.parametrize("seed", range(3))
def test_lists_single_objects_and_notices_all_agree_with_a_model(seed):
    chance = random.Random(seed)
    made = [
        clients.make(role, role=role, actor="test", at=timezone.now())[0]
        for role in ["ven"] * 3 + ["sandbox-ven", "bl"]
    ]
    *vens, bl = (Viewer.of(each.pk, each.role) for each in made)
    viewers = [*vens, bl, privacy.PUBLIC]
    model = Model()
    outcomes = set()
    for number in range(120):
        step(chance, model, vens, number)
        if number % 20 != 19:
            continue
        asked = [(viewer, named) for viewer in viewers for named in (None, (), tuple(chance.sample(TARGETS, 2)))]
        for object_type, kind in KINDS.items():
            for viewer, named in asked:
                page = queries.search(object_type, Query(targets=named), viewer=viewer, at=timezone.now())
                expected = {each["id"]: model.view(viewer, each, named) for each in model.of(object_type)}
                assert {each.document["id"]: each.document for each in page} == {
                    key: shown for key, shown in expected.items() if shown
                }
            for row in kind.model.objects.all():
                expected = [model.view(viewer, model.objects[row.id], named) for viewer, named in asked]
                askers = [Asker(viewer.client_id, named) for viewer, named in asked]
                sights = privacy.sights(Subject.of(object_type, row), askers)
                assert [sight and sight.shown(row.document) for sight in sights] == expected
                place = chance.randrange(len(asked))
                viewer, named = asked[place]
                found = queries.find(object_type, row.id, viewer=viewer, named=named)
                assert (found and found.document) == expected[place]
                outcomes |= {"hidden" if not each else each == row.document for each in expected}
    assert outcomes == {"hidden", True, False}


def test_a_client_that_is_barred_or_unknown_has_sight_of_nothing(world, bl, ven, other_ven, program):
    command("review_application", other_ven.id, "hold")
    subject = Subject.of("PROGRAM", KINDS["PROGRAM"].model.objects.get())
    sights = privacy.sights(subject, [Asker(each) for each in (ven.id, other_ven.id, "nobody", world.app().id)])
    assert [each is not None for each in sights] == [True, False, False, False]
