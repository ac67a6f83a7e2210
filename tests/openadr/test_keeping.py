"""What is kept: through the retention period, within the sandbox's room, and in a backup."""

from datetime import timedelta

from django.utils import timezone

from custodian.management import housekeeping
from custodian.openadr import operations, privacy, retention
from custodian.openadr.models import Report
from custodian.openadr.privacy import Viewer
from tests.openadr.conftest import prices, usage_report
from tests.support import store
from tests.support.processes import Server, on_our_store, run
from tests.support.world import command


def made_up_event():
    made = {"by": privacy.SANDBOX_UTILITY, "at": timezone.now()}
    program = operations.create("PROGRAM", {"programName": "Made up"}, **made)
    return operations.create("EVENT", {"programID": program["id"]}, **made)


def test_reports_are_kept_for_the_retention_period_from_their_last_change(settings, bl, ven, sandbox_ven, program):
    now = timezone.now()
    event = bl.create("events", programID=program["id"])

    def report(days, party=ven, event=event):
        by = Viewer.of(party.id, party.row.role)
        return operations.create("REPORT", usage_report(event["id"]), by=by, at=now - timedelta(days=days))["id"]

    old, corrected, recent = report(31), report(31), report(29)
    assert ven.put(f"reports/{corrected}", usage_report(event["id"])).ok
    made_up = made_up_event()
    _, recent_trial = (report(days, sandbox_ven, made_up) for days in (8, 6))

    housekeeping.run(at=now)
    assert set(Report.objects.values_list("pk", flat=True)) == {old, corrected, recent, recent_trial}
    settings.CUSTODIAN_RETENTION_DAYS = 30
    housekeeping.run(at=now)
    assert (bl.ids("reports"), bl.read("events")) == ([corrected, recent], [event])


def test_a_sandbox_ven_has_only_so_much_room(monkeypatch, sandbox_ven):
    body = usage_report(made_up_event()["id"])
    large = body | {"reportName": "x" * 1_900_000}
    answers = [sandbox_ven.post("reports", large) for _ in range(3)]
    assert [each.status_code for each in answers] == [201, 201, 403]
    assert "delete some first" in answers[2].json()["detail"]
    first = f"reports/{answers[0].json()['id']}"
    monkeypatch.setattr(retention, "SANDBOX_MOST_OBJECTS", 2)
    assert (sandbox_ven.put(first, large).status_code, sandbox_ven.post("reports", body).status_code) == (200, 403)
    assert sandbox_ven.delete(first).ok
    sandbox_ven.create("reports", **body)


def test_a_restored_backup_serves_the_same_objects_to_the_same_clients(
    settings, world, bl, ven, other_ven, program, receiver
):
    own = bl.grant(ven, "north")
    event = bl.create("events", **prices(program["id"], timezone.now(), targets=["north", "south"], eventName="é\t\\"))
    ven.create("reports", **usage_report(event["id"]))
    ven.create("resources", objectType="VEN_RESOURCE_REQUEST", resourceName="heater", venID=own["id"])
    wish = {"objects": ["EVENT"], "operations": ["DELETE"], "callbackUrl": f"{receiver.address}/hook"}
    ven.create("subscriptions", clientName="A", objectOperations=[wish | {"bearerToken": "hush"}])
    paths = ("programs", "events?targets=north&active=true", "reports", "subscriptions", "vens", "resources")
    parties = (bl, ven, other_ven)
    before = [party.read(path) for party in parties for path in paths]
    assert all(before[: 2 * len(paths)])

    command("backup", world.folder / "backup.zip")
    with store.another_database() as address:
        environment = on_our_store(DATABASE_URL=address, REDIS_URL=settings.REDIS_URL)
        run(environment, "restore", world.folder / "backup.zip")
        with Server(environment, world.folder, "--only", "web") as restored:
            for party in parties:
                party.base = f"{restored.address}/openadr3/3.1.0"
            assert [party.read(path) for party in parties for path in paths] == before
            assert ven.ask_for_token().ok
