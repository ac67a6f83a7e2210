"""Settings, errors, backups and retention, through the command."""

import re
import time

import psycopg
import pytest
import requests
from django.core.management import CommandError
from django.utils import timezone
from lxml import etree

from custodian.management import housekeeping
from espi.models import UsagePoint
from tests.delivery.conftest import deliver
from tests.support import household, store
from tests.support.documents import DAY, HOUR, T0, nightly, usage
from tests.support.feeds import ROOT, Feed
from tests.support.processes import Server, on_its_own, on_our_store, run, run_json
from tests.support.world import CALLBACK, Client, command


@pytest.mark.parametrize(
    ("settings_given", "arguments", "named"),
    [
        ({"CUSTODIAN_BASE_URL": "http://utility.example"}, [], "CUSTODIAN_BASE_URL"),
        ({"CUSTODIAN_BASE_URL": "https://utility.example"}, ["--bind", "0.0.0.0:1"], "CUSTODIAN_TRUSTED_PROXIES"),
        ({"CUSTODIAN_SECRET_KEY": "short"}, [], "CUSTODIAN_SECRET_KEY"),
        ({"CUSTODIAN_ENCRYPTION_KEY": "0123456789abcdef" * 4}, [], "CUSTODIAN_ENCRYPTION_KEY"),
        ({"CUSTODIAN_TRUSTED_NETWORKS": "0.0.0.0/0"}, [], "CUSTODIAN_TRUSTED_NETWORKS"),
        ({"CUSTODIAN_TIME_ZONE": "Central"}, [], "CUSTODIAN_TIME_ZONE"),
        ({"CUSTODIAN_RATE_LIMIT": "lots"}, [], "CUSTODIAN_RATE_LIMIT"),
        ({"CUSTODIAN_COLOUR": "#ffff00"}, [], "CUSTODIAN_COLOUR"),
        ({"CUSTODIAN_SSO_CLIENT_ID": "alone"}, [], "CUSTODIAN_SSO_URL"),
        *(
            ({name: __file__}, [], name)
            for name in ("CUSTODIAN_CA_BUNDLE", "CUSTODIAN_CLIENT_CERTIFICATE", "CUSTODIAN_LOGO")
        ),
        ({"DATABASE_URL": "mysql://x"}, [], "DATABASE_URL"),
        ({}, ["--bind", "nonsense"], "--bind"),
    ],
)
def test_start_up_refuses_an_unsafe_setting_in_one_line(world, settings_given, arguments, named):
    world.app()
    done = run(on_our_store(**settings_given), "serve", *arguments, check=False)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines()), named in done.stderr) == (1, "", 1, True), (
        done.stderr
    )


def test_check_deploy_is_clean_and_validate_needs_no_store(world):
    environment = on_its_own(world.folder / "home", CUSTODIAN_BASE_URL="https://utility.example")
    assert "no issues" in run(environment, "check", "--deploy", "--fail-level", "WARNING").stdout
    world.customer("alice", usage([1]))
    assert (
        "valid; satisfies function blocks 1, 4, 5"
        in run(environment, "validate", "-", stdin=world.export().body.decode()).stdout
    )
    assert not (world.folder / "home").exists()


def test_every_setting_is_in_the_table():
    source = "".join(path.read_text() for path in (ROOT / "custodian").rglob("*.py"))
    read = set(re.findall(r'"(CUSTODIAN_[A-Z_]+|DATABASE_URL|REDIS_URL|MQTT_URL)"', source))
    assert read == set(re.findall(r"`([A-Z]+_[A-Z_]+)`", (ROOT / "docs/settings.md").read_text()))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["add_customer", "ALICE"], "is taken"),
        (["add_customer", "bob", "--email", "nonsense"], "valid email"),
        (["add_customer", "bob", "--password-stdin"], "no password"),
        (["add_application", "A", "--redirect-uri", "http://plain.example/"], "must use https"),
        (["authorize", "--customer", "nobody", "--client-id", "x", "--scope", "FB=4"], "no customer"),
        (["authorize", "--customer", "alice", "--client-id", "x", "--scope", "FB=4"], "no application"),
        (["revoke", "nothing"], "no authorization"),
        (["import_data", "missing.xml"], "no such file"),
        (["import_data", "-", "--timezone", "Mars"], "IANA"),
        (["erase_customer", "alice"], "--yes"),
    ],
)
def test_bad_input_is_one_line_that_names_the_cause(world, arguments, cause):
    world.customer()
    with pytest.raises(CommandError, match=f"^[^\n]*{cause}[^\n]*$"):
        command(*arguments)


def test_an_empty_store_is_taken_for_the_wrong_one_and_not_backed_up(world):
    with pytest.raises(CommandError, match="this store is empty"):
        command("backup", world.folder / "backup.zip")
    assert not (world.folder / "backup.zip").exists()


def test_a_database_that_is_not_ours_to_write_is_one_line():
    with store.another_database() as address:
        # A built-in role that owns nothing.
        environment = on_our_store(DATABASE_URL=f"{address}?options=-crole%3Dpg_read_all_data")
        said = run(environment, "add_customer", "bob", check=False).stderr
    assert (len(said.splitlines()), "owner of the database" in said) == (1, True), said


def test_a_system_token_can_be_revoked(world):
    system = world.system()
    assert system.get("UsagePoint").status_code == 200
    command("revoke_token", "custodian-1")
    assert system.get("UsagePoint").status_code == 401


def entries_of(feed):
    """As they were sent. The feed's own time moves on at a restore."""
    return [etree.tostring(entry.element) for entry in feed.entries]


def test_a_backup_of_the_embedded_store_restores_elsewhere_with_the_same_feeds_ids_and_tokens(world, server):
    old, path = on_its_own(world.folder / "old", CUSTODIAN_BASE_URL=server), world.folder / "backup.zip"
    with Server(old, world.folder, "--only", "web") as web:
        run(old, "add_customer", "alice")
        run(old, "import_data", "-", "--customer", "alice", stdin=usage(range(48)))
        run(old, "partition_blocks")
        run(old, "import_data", "-", "--customer", "alice", stdin=usage([7, 8], 21_050 * DAY))
        app = run_json(old, "add_application", "Café\tA\\B", "--redirect-uri", CALLBACK, "--approve")
        said = run_json(old, "authorize", "--customer", "alice", "--client-id", app["client_id"], "--scope", "FB=4_51")
        asked = [(said["access_token"], said["resourceURI"]), (said["access_token"], said["customerResourceURI"])]
        asked.append(
            (app["registration_access_token"], f"{server}/espi/1_1/resource/ApplicationInformation/{app['client_id']}")
        )
        before = [entries_of(Client(token).feed(web.at(address))) for token, address in asked]
        run(old, "backup", path)
        assert "holds data" in run(old, "restore", path, check=False).stderr
    assert path.stat().st_mode & 0o777 == 0o600

    with store.another_database() as address:
        new = on_its_own(
            world.folder / "new", CUSTODIAN_BASE_URL=server, DATABASE_URL=address, REDIS_URL=on_our_store()["REDIS_URL"]
        )
        assert "damaged" in run(new, "restore", world.file(path.read_bytes()[:-200]), check=False).stderr
        run(new, "restore", path)
        with Server(new, world.folder, "--only", "web") as web:
            assert [entries_of(Client(token).feed(web.at(address))) for token, address in asked] == before
            form = {"grant_type": "refresh_token", "refresh_token": said["refresh_token"]}
            assert (
                requests.post(
                    f"{web.address}/oauth/token", form, auth=(app["client_id"], app["client_secret"])
                ).status_code
                == 200
            )
        assert (
            run_json(new, "import_data", world.file(usage([1], number="meter-2002")), "--customer", "alice")["added"]
            == 1
        )


def test_erasing_a_customer_leaves_nothing_of_theirs_and_all_of_the_next_tenants(world, receiver):
    holder = world.app("A", "--notify-uri", f"{receiver.address}/notify").on_paper(household.move_in(world))
    holder.get()
    world.load(nightly(("alice-electricity", T0, HOUR, 777, "Wh")))
    world.roster("acct-alice,alice-gas,,,,2024-01-11 12:00", "next,alice-gas,,,2024-01-11 12:00,")
    deliver()
    theirs = world.export("next").readings
    receiver.clear()
    command("erase_customer", "alice", "--yes")
    deliver()
    assert (holder.get().status_code, receiver.notified()) == (401, [holder.said["authorizationURI"]])
    assert world.export("next").readings == theirs == world.system().feed("UsagePoint", depth=2).readings
    assert "alice" not in str(store.contents()).replace("alice-gas", "")
    assert not store.contents()["espi_supersededreadings"]


def test_old_readings_age_out(world, settings):
    today = int(time.time()) // DAY * DAY
    holder = world.app().on_paper(world.customer("alice", usage(range(10), today - 10 * DAY, DAY)))
    tag = {"If-None-Match": holder.get().headers["ETag"]}
    settings.CUSTODIAN_RETENTION_DAYS = 3
    housekeeping.run(at=timezone.now())
    assert holder.feed(headers=tag).values == [7, 8, 9]


def test_a_restore_takes_back_neither_the_clock_nor_the_ids_of_deleted_rows(world):
    world.customer("alice", usage([1]))
    world.customer("bob", usage([2], number="meter-2002"))
    deleted = UsagePoint.objects.get(reference="meter-2002")
    assert world.system().request("DELETE", f"UsagePoint/{deleted.public_id}").ok
    command("backup", world.folder / "backup.zip")
    world.load(usage([4]))
    served = world.export().updated
    with store.another_database() as address:
        environment = on_our_store(DATABASE_URL=address)
        run(environment, "restore", world.folder / "backup.zip")
        assert Feed(run(environment, "export_data", "--customer", "alice").stdout).updated > served
        run(environment, "import_data", "-", "--customer", "alice", stdin=usage([3], number="meter-3003"))
        with psycopg.connect(address) as database:
            [(newest,)] = database.execute("SELECT id FROM espi_usagepoint WHERE reference = 'meter-3003'")
    assert newest > deleted.pk
