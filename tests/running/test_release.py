"""A store that the last release filled is whole and working under today's code, and so is its backup."""

import contextlib
import email
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import psycopg
import pytest
import requests
from standardwebhooks import Webhook

from custodian.runtime.ports import free_port
from custodian.staff.roles import ROLES
from tests.support import release, store
from tests.support.documents import DAY, T0, usage
from tests.support.feeds import ROOT, Feed
from tests.support.processes import Server, on_its_own, run, run_json
from tests.support.receiver import Receiver, wait_for
from tests.support.world import App, Browser, Client, text_of

PATHS = {"notify": "/notify", "push": "/push", "bulk notify": "/notify", "bulk push": "/push", "failing": "/notify"}


class Released(NamedTuple):
    """What the release left behind, and what its receivers had been sent by then."""

    held: dict
    environment: dict
    backup: Path
    receivers: dict
    heard: dict
    schema_of_a_first_start: list


def environment_for(home, database_url, base_url):
    return on_its_own(
        home,
        DATABASE_URL=database_url,
        REDIS_URL=os.environ["REDIS_URL"],
        CUSTODIAN_BASE_URL=base_url,
        CUSTODIAN_TRUSTED_NETWORKS="127.0.0.1/32",
        CUSTODIAN_RATE_LIMIT="off",
    )


@pytest.fixture(scope="module")
def released(database, tmp_path_factory):
    code = release.unpack(tmp_path_factory.mktemp("code"))
    folder = tmp_path_factory.mktemp("released")
    with contextlib.ExitStack() as stack:
        receivers = {name: stack.enter_context(Receiver()) for name in PATHS}
        addresses = {name: receivers[name].address + path for name, path in PATHS.items()}
        database_url = stack.enter_context(store.another_database())
        environment = environment_for(folder / "home", database_url, f"http://127.0.0.1:{free_port()}")

        receivers["failing"].answer = lambda handler: 500
        filled = subprocess.run(
            [sys.executable, "-P", ROOT / "tests/support/released_store.py", folder, json.dumps(addresses)],
            cwd=code,
            env=environment | {"PYTHONPATH": str(code), "DJANGO_SETTINGS_MODULE": "custodian.settings"},
            capture_output=True,
            text=True,
        )
        assert filled.returncode == 0, filled.stderr
        receivers["failing"].answer = lambda handler: 200

        heard = {name: list(receiver.accepted) for name, receiver in receivers.items()}
        held = json.loads(filled.stdout)
        yield Released(held, environment, folder / "backup.zip", receivers, heard, store.schema(store.url()))


@contextlib.contextmanager
def serving(released, environment, folder, settings):
    """Today's server, and receivers that remember only what the release sent them."""
    for name, receiver in released.receivers.items():
        receiver.accepted[:] = released.heard[name]
    settings.CUSTODIAN_BASE_URL = environment["CUSTODIAN_BASE_URL"]
    with Server(environment, folder, port=int(settings.CUSTODIAN_BASE_URL.rpartition(":")[2])):
        yield


def holder_of(said):
    return Client(said["access_token"], said)


def identities(feed):
    return {(entry.id, entry.url) for entry in feed.entries}


def check_data(held):
    for name, said in held["holders"].items():
        before, now = Feed(held["feeds"][name]), holder_of(said).feed()
        assert before.readings
        assert now.series() == before.series()
        assert identities(now) == identities(before)

    poller = holder_of(held["holders"]["polls"])
    personal = poller.feed(poller.said["customerResourceURI"])
    assert identities(personal) == identities(Feed(held["personal"]))
    assert b"12 alice Street" in personal.body
    assert {501, 502} <= set(poller.feed(updated_min=held["polled_at"]).values)

    # Midnight in Chicago is the 54th hour.
    assert holder_of(held["holders"]["bob"]).feed().values == list(range(1000, 1054))
    assert holder_of(held["holders"]["carol"]).feed().values == list(range(1054, 1096))


def check_records(held, environment):
    with psycopg.connect(environment["DATABASE_URL"], options="-c TimeZone=UTC") as database:
        kept = database.execute("SELECT id, authorization_id, at::text, pushed, personal FROM oauth_disclosure")
        assert set(kept) >= {tuple(row) for row in held["disclosures"]} != set()
    assert "Pushed in bulk" in text_of(Browser("alice").open("/activity/"))
    assert "Pushed in bulk" not in text_of(Browser("bob").open("/activity/"))
    assert Browser("admin").open("/admin/").status_code == 200


def check_deliveries(released, environment):
    held, receivers = released.held, released.receivers
    apps, holders = held["apps"], held["holders"]
    kinds = {(kind, topic) for _, kind, topic in held["waiting"]}
    assert kinds >= {(kind, topic) for kind in ("notify", "push") for topic in ("usage", "deletion")}
    assert ("mail", "receipt") in kinds

    def arrived():
        return {message.headers["webhook-id"] for receiver in receivers.values() for message in receiver.accepted}

    wait_for(lambda: arrived() >= {webhook_id for webhook_id, kind, _ in held["waiting"] if kind != "mail"})
    for name in ("push", "bulk push"):
        whole = holder_of(holders[name]).feed().readings
        wait_for(lambda: receivers[name].applied() == whole)  # noqa: B023

    def values_announced(name, client, part):
        news = receivers[name].accepted[len(released.heard[name]) :]
        addresses = [message.url for message in news if part in message.url]
        return {value for address in addresses for value in client.feed(address).values}

    notified, in_bulk = holder_of(holders["notify"]), Client(apps["bulk notify"]["client_token"])
    wait_for(lambda: values_announced("notify", notified, notified.resource) >= {501, 502})
    wait_for(lambda: values_announced("bulk notify", in_bulk, "Batch/Bulk/") >= {501, 502})
    wait_for(lambda: receivers["notify"].notified(held["revoked"]["authorizationURI"]))

    for name, receiver in receivers.items():
        for message in list(receiver.accepted):
            Webhook(apps[name]["signing_secret"]).verify(message.body, message.headers, json_parse=False)

    def receipts():
        files = Path(environment["CUSTODIAN_HOME"]).glob("mail/*.eml")
        return {(mail["To"], mail["Subject"].rpartition(": ")[2]) for mail in map(read_mail, files)}

    wait_for(lambda: receipts() >= {("dave@example.com", "Polls"), ("carol@example.com", "Notified")})
    wait_for(lambda: Client(held["upload_token"]).get(held["upload"]).json()["status"] == "stored")
    assert holder_of(held["uploaded"]).feed().values == [1, 2, 3]


def read_mail(path):
    return email.message_from_bytes(path.read_bytes())


def check_tokens(held):
    said = held["apps"]["polls"]
    app, client = App(said), Client(said["client_token"])
    assert app.registration.feed(app.information).one("ApplicationInformation").get("client_secret") == app.secret
    assert len(client.feed("Authorization").entries) == len(app.client().feed("Authorization").entries) == 4
    assert len(Client(held["custodian_token"]).feed("UsagePoint").named("UsagePoint")) == 5
    assert holder_of(held["revoked"]).get().status_code == 401

    alice, bob = holder_of(held["holders"]["polls"]), holder_of(held["holders"]["bob"])
    assert bob.get(alice.resource).status_code == 403
    assert Client(held["upload_token"]).get(alice.resource).status_code == 403
    for name, holder in (("polls", alice), ("bob", bob)):
        refreshed = app.refresh(holder)
        assert refreshed.status_code == 200, refreshed.text
        assert holder_of(refreshed.json()).feed().readings == Feed(held["feeds"][name]).readings


def check_new_work(released, environment, world):
    path = world.file(usage([503], T0 + 12 * DAY, number="alice-electricity"))
    assert run_json(environment, "import_data", path)["added"] == 1
    wait_for(lambda: 503 in [reading.value for reading in released.receivers["push"].applied()])
    assert App(released.held["apps"]["polls"]).consent("carol").feed().values == list(range(1054, 1096))
    check_exchange(released, environment, world)
    assert requests.get(f"{environment['CUSTODIAN_BASE_URL']}/health/ready").status_code == 200


def check_exchange(released, environment, world):
    holder = App(released.held["apps"]["polls"]).consent("alice")
    before = holder.feed()
    roster = "account,meter,replaces,installed\nacct-alice,new-meter,alice-electricity,2024-06-01"
    run_json(environment, "import_customers", world.file(roster))
    run_json(environment, "import_data", world.file(usage([504], T0 + 200 * DAY, number="new-meter")))
    after = holder.feed()
    assert (after.series().keys(), after.values) == (before.series().keys(), [*before.values, 504])


def check_everything(released, environment, world, settings):
    with serving(released, environment, world.folder, settings):
        check_data(released.held)
        check_records(released.held, environment)
        check_deliveries(released, environment)
        check_tokens(released.held)
        check_new_work(released, environment, world)
    assert store.schema(environment["DATABASE_URL"]) == released.schema_of_a_first_start
    with psycopg.connect(environment["DATABASE_URL"]) as database:
        rights = "SELECT FROM auth_group_permissions JOIN auth_group g ON g.id = group_id WHERE g.name = %s"
        assert database.execute(rights, ["program manager"]).rowcount == len(ROLES["program manager"])


def test_the_released_store_is_whole_and_working(released, world, settings):
    check_everything(released, released.environment, world, settings)


def test_the_released_backup_restores_whole_and_working(released, world, settings):
    with store.another_database() as database_url:
        environment = environment_for(world.folder / "home", database_url, released.environment["CUSTODIAN_BASE_URL"])
        run(environment, "restore", released.backup)
        check_everything(released, environment, world, settings)


def test_the_released_backup_restores_into_an_empty_store_that_is_already_migrated(released, world, settings):
    """As when the server was started once before the restore."""
    with store.another_database() as database_url:
        environment = environment_for(world.folder / "home", database_url, released.environment["CUSTODIAN_BASE_URL"])
        assert "this store is empty" in run(environment, "backup", world.folder / "none.zip", check=False).stderr
        with psycopg.connect(database_url) as database:
            migrated = set(database.execute("SELECT app, name FROM django_migrations"))
        run(environment, "restore", released.backup)
        with psycopg.connect(database_url) as database:
            assert set(database.execute("SELECT app, name FROM django_migrations")) == migrated
        with serving(released, environment, world.folder, settings):
            check_data(released.held)
