"""Two things at once. One write is held open in this thread until the other is seen waiting for it."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from django.db import transaction
from django.utils import timezone

from custodian.openadr import clients, operations
from custodian.openadr.models import Event, Program, Resource, Ven
from custodian.openadr.privacy import UTILITY
from tests.support import sessions
from tests.support.receiver import wait_for


@contextlib.contextmanager
def while_uncommitted(request):
    """What the block writes is committed only once `request` waits for it. The list then holds the answer."""
    answers = []
    with ThreadPoolExecutor(1) as pool:
        with transaction.atomic():
            yield answers
            sent = pool.submit(request)
            wait_for(sessions.waiting_for_us)
        answers.append(sent.result())


def test_of_two_programs_of_one_name_the_second_gets_409(bl):
    with while_uncommitted(lambda: bl.post("programs", {"programName": "Peak"})) as answers:
        operations.create("PROGRAM", {"programName": "Peak"}, by=UTILITY, at=timezone.now())
    assert (answers[0].status_code, Program.objects.count()) == (409, 1)


def test_of_two_vens_of_one_client_the_second_gets_409(ven):
    body = {"objectType": "BL_VEN_REQUEST", "venName": "A", "clientID": ven.id}
    with while_uncommitted(lambda: ven.post("vens", body | {"venName": "B"})) as answers:
        operations.create("VEN", body, by=UTILITY, at=timezone.now())
    assert (answers[0].status_code, Ven.objects.count()) == (409, 1)


def test_a_put_does_not_bring_back_what_is_being_deleted(bl, program):
    event = bl.create("events", programID=program["id"])
    with while_uncommitted(lambda: bl.put(f"events/{event['id']}", event)) as answers:
        operations.delete("EVENT", event["id"], by=UTILITY, at=timezone.now())
    assert (answers[0].status_code, Event.objects.count()) == (404, 0)


def test_a_delete_gives_the_object_as_the_put_before_it_left_it(bl, program):
    event = bl.create("events", programID=program["id"])
    with while_uncommitted(lambda: bl.delete(f"events/{event['id']}")) as answers:
        changed = operations.update("EVENT", event["id"], event | {"priority": 1}, by=UTILITY, at=timezone.now())
    assert answers[0].json() == changed


def test_no_event_joins_a_program_that_is_being_deleted(bl, program):
    with while_uncommitted(lambda: bl.post("events", {"programID": program["id"]})) as answers:
        operations.delete("PROGRAM", program["id"], by=UTILITY, at=timezone.now())
    assert (answers[0].status_code, Event.objects.count()) == (400, 0)


def test_a_program_takes_with_it_an_event_that_was_being_made(bl, program):
    with while_uncommitted(lambda: bl.delete(f"programs/{program['id']}")) as answers:
        operations.create("EVENT", {"programID": program["id"]}, by=UTILITY, at=timezone.now())
    assert (answers[0].status_code, Event.objects.count()) == (200, 0)


def test_an_event_made_while_its_program_turns_private_is_private(bl, public):
    program = bl.create("programs", programName="Tariff", attributes=[{"type": "PUBLIC", "values": [True]}])
    with while_uncommitted(lambda: bl.put(f"programs/{program['id']}", {"programName": "Tariff"})):
        event = operations.create("EVENT", {"programID": program["id"]}, by=UTILITY, at=timezone.now())
    assert public.get(f"events/{event['id']}").status_code == 401


def test_no_resource_joins_a_ven_that_is_being_deleted(bl, ven):
    own = bl.grant(ven)
    body = {"objectType": "VEN_RESOURCE_REQUEST", "resourceName": "heater", "venID": own["id"]}
    with while_uncommitted(lambda: ven.post("resources", body)) as answers:
        operations.delete("VEN", own["id"], by=UTILITY, at=timezone.now())
    assert (answers[0].status_code, Resource.objects.count()) == (404, 0)


def test_a_vens_put_does_not_bring_back_a_target_that_is_being_taken_away(bl, ven):
    body = {"objectType": "BL_RESOURCE_REQUEST", "resourceName": "heater", "venID": bl.grant(ven)["id"]}
    resource = bl.create("resources", **body, targets=["north"])
    with while_uncommitted(lambda: ven.put(f"resources/{resource['id']}", resource)) as answers:
        operations.update("RESOURCE", resource["id"], body, by=UTILITY, at=timezone.now())
    assert (answers[0].status_code, "targets" in answers[0].json()) == (200, False)


def test_a_write_that_was_admitted_before_its_client_was_revoked_is_refused(bl):
    with while_uncommitted(lambda: bl.post("programs", {"programName": "Late"})) as answers:
        clients.revoke(bl.row, actor="test", at=timezone.now())
    assert (answers[0].status_code, Program.objects.count()) == (403, 0)
