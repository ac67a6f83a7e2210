"""Function block 62: enrolments in the customer feed."""

from concurrent.futures import ThreadPoolExecutor

from django.db import transaction

from espi.models import UsagePoint
from tests.delivery.conftest import deliver
from tests.enrolment.conftest import join_alone, move_in
from tests.enrolment.test_joining import enrol, meter_ticks
from tests.support.world import command, text_of

MAPPINGS = "ProgramDateIdMappings"


def personal(holder, **query):
    return holder.feed(holder.said["customerResourceURI"], **query)


def test_an_enrolment_is_served_to_whoever_was_granted_block_62(world, bl, program, alice):
    app = world.app()
    assert "Which energy programs you have joined" in text_of(alice.open(app.link(scope="FB=4_5_62")))
    granted = app.consent("alice", {"personal": "programs"}, scope="FB=4_5_62")
    unticked = app.consent("alice", {"personal": "name"}, scope="FB=4_5_54_62")
    older = app.on_paper("alice", "FB=4_5_46")
    move_in(world, world.customer("bob"), "E-9")
    neighbours = app.on_paper("bob", "FB=62")
    enrol("--from", "2024-03-01")
    bl.put(f"programs/{program['id']}", program | {"programName": "Peak & <savers>\x01"})

    feed = personal(granted)

    first, _second = feed.named(MAPPINGS)
    assert first.get("programDateIdMapping/programDateType") == "CUST_DR_PROGRAM_ENROLLMENT_DATE"
    assert first.get("programDateIdMapping/code") == program["id"]
    assert first.get("programDateIdMapping/name").startswith("Peak & <savers>")
    assert first.get("programDateIdMapping/note").startswith("2024-03-01T")
    [agreement] = [each for each in feed.named("CustomerAgreement") if first.url in each.links("related")]
    assert agreement.get("DemandResponseProgram/enrollmentStatus") == "enrolled"
    assert b"alice" not in feed.body
    assert granted.feed(first.url).one(MAPPINGS).id == first.id
    assert len(granted.feed(first.up).entries) == 2
    flat = f"{MAPPINGS}/{first.url.rpartition('/')[2]}"
    assert world.system().feed(flat).one(MAPPINGS).get("programDateIdMapping/code") == program["id"]
    for outsider in (unticked, older, neighbours):
        assert b"Peak" not in personal(outsider).body
        assert outsider.get(first.url.replace(granted.id, outsider.id)).status_code == 404


def test_a_poller_and_a_subscriber_hear_of_joining_and_leaving(world, receiver, program, alice):
    holder = world.app("Watcher", "--notify-uri", f"{receiver.address}/notify").on_paper("alice", "FB=62")
    deliver()
    receiver.clear()
    before = holder.get(holder.said["customerResourceURI"])
    join_alone(alice, meters=meter_ticks(alice.open("/programs/"))[0])
    joined = personal(holder, updated_min=before.feed.updated, headers={"If-None-Match": before.headers["ETag"]})
    deliver()
    assert any(b"Batch/RetailCustomer" in each.body for each in receiver.seen)

    alice.submit(alice.open("/programs/"), form="/leave/")

    left = personal(holder, updated_min=joined.updated)
    assert left.one(MAPPINGS).id == joined.one(MAPPINGS).id
    assert left.one(MAPPINGS).get("programDateIdMapping/programDateType") == "CUST_DR_PROGRAM_DE_ENROLLMENT_DATE"
    assert left.one("CustomerAgreement").get("DemandResponseProgram/enrollmentStatus") == "unenrolled"


def test_joining_does_not_wait_for_an_import_that_holds_the_meter(world, flex):
    holder = world.app().on_paper("alice", "FB=62")
    with ThreadPoolExecutor() as pool, transaction.atomic():
        list(UsagePoint.objects.select_for_update(no_key=True))
        pool.submit(flex.enrol).result(timeout=50)
    assert len(flex.resources()) == 2
    deliver()
    assert len(personal(holder).named(MAPPINGS)) == 2


def test_a_ceiling_without_the_block_drops_it_as_it_always_did(world, program, alice):
    app = world.app(approve=False)
    command("review_application", app.id, "approve", "--scope", "FB=4_5_54")
    assert "62" not in app.on_paper("alice", "FB=4_5_54_62").said["scope"]
