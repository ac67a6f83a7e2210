"""After an erasure nothing names the customer, and everybody else is whole."""

import hashlib
import io
import threading
import time
import zipfile
from datetime import timedelta
from importlib import import_module

import pytest
from allauth.socialaccount.models import SocialAccount
from django.apps import apps
from django.contrib.admin.models import LogEntry
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session
from django.db import connection, transaction
from django.utils import timezone

from custodian.management import housekeeping
from custodian.runtime import home
from espi import revisions
from espi.ingest import intake, uploads
from espi.ingest.options import Options
from espi.models import Deletion, Import, RetailCustomer, UploadPart, UsagePoint, UsageSummary
from oauth import folding
from oauth.models import Application, AuthorizationEvent, Disclosure
from tests.delivery.conftest import deliver
from tests.support import sessions, store
from tests.support.documents import DAY, HOUR, T0, bill, feed, nightly, point, usage
from tests.support.world import Browser, command, facts

ROSTER = "account,name,email,address,meter,commodity,zone,move_in,move_out"
HERS = ("Zelda Quarry", "77 Juniper Way", "zelda@example.com", "zelda", "880041")
HIS = ("Bob Nextdoor", "79 Juniper Way", "bob@example.com", "bob", "8800412")


def backed_up(tmp_path):
    """Each table of a backup as text, with what is packed in it unpacked."""
    path = tmp_path / f"backup-{time.monotonic_ns()}"
    command("backup", path)
    with zipfile.ZipFile(path) as archive:
        tables = {name: archive.read(name).decode() for name in archive.namelist()}
    tables["sessions"] = str([each.get_decoded() for each in Session.objects.all()])
    tables["uploads"] = str([bytes(each.data) for each in UploadPart.objects.all()])
    tables["mail"] = "".join(each.read_text() for each in home.folder("mail").iterdir())
    return tables


def naming(tables, words):
    """A longer number that starts with hers is somebody else's."""
    return {name for name, text in tables.items() for word in words if word.lower() in text.lower().replace(HIS[4], "")}


def join_the_line(name, content, **options):
    record = intake.record_for(name, Options(**options), by="a system")
    uploads.receive(record, io.BytesIO(content.encode() + b"\n" * uploads.AT_ONCE))
    assert record.status == Import.Status.WAITING


def staff_do(browser, path, **values):
    page = browser.open(path)
    answer = browser.post(page.url, data={"csrfmiddlewaretoken": browser.cookies["csrftoken"], **values})
    assert [each.status_code for each in answer.history] == [302], answer.text


def live_a_full_life(world, admin, application, name, address, email, username, account):
    meter = f"M-{len(name)}{len(account)}00"
    world.customer(username)
    world.roster(f"{account},{name},{email},{address},{meter},electricity,UTC,,", header=ROSTER)
    world.load(world.file(usage([1, 2], number=meter), f"{name}.xml"), "--customer", email.upper())
    world.load(world.file(nightly((meter, T0, HOUR, 9, "Wh")), f"{account}_{name.replace(' ', '_')}.csv"))
    world.refusal(f"account,meter,move_in\n{account},{meter},{address}", using="import_customers")
    customer = RetailCustomer.objects.get(account=account)
    staff_do(
        admin,
        f"/admin/espi/retailcustomer/{customer.pk}/do/paper-consent/",
        application=application.pk,
        shared="readings",
        note=f"Signed by {name}",
    )
    staff_do(admin, f"/admin/auth/user/{customer.user_id}/change/", username=username, email=email, is_active="on")
    Browser(username)
    visitor = Browser()
    visitor.submit(visitor.open("/accounts/login/"), form="code", email=email)
    single = User.objects.create_user(f"login-{len(account)}")
    claims = {"userinfo": {"name": name, "accounts": [account]}}
    SocialAccount.objects.create(user=single, provider="sso", uid=single.username, extra_data=claims)
    return meter


@pytest.fixture
def street(world, settings):
    settings.EMAIL_BACKEND = "custodian.runtime.mail.FolderBackend"
    settings.CUSTODIAN_SSO_ACCOUNT_CLAIM = "accounts"
    admin = Browser(world.staff("root", "administrator"))
    app = world.app()
    application = Application.objects.get(client_id=app.id)
    meters = [live_a_full_life(world, admin, application, *person) for person in (HERS, HIS)]
    command("review_application", app.id, "approve", "--reason", f"{HERS[0]} withdrew her complaint")
    deliver()
    yield meters
    for path in home.folder("mail").iterdir():
        path.unlink()


def test_no_table_of_a_backup_names_an_erased_customer_and_the_neighbour_is_whole(world, street, tmp_path):
    her_meter, his_meter = street
    hers = (*HERS, "Zelda_Quarry", her_meter, hashlib.sha256(HERS[2].encode()).hexdigest())
    join_the_line("late", nightly((her_meter, T0 + DAY, HOUR, 3, "Wh")), customer="zelda")
    join_the_line("night", nightly((her_meter, T0 + DAY, HOUR, 4, "Wh"), (his_meter, T0 + DAY, HOUR, 5, "Wh")))
    before = backed_up(tmp_path)
    assert {"tables/django_admin_log", "tables/espi_import", "sessions", "uploads", "mail"} <= naming(before, hers)

    command("erase_customer", "zelda", "--yes")

    after = backed_up(tmp_path)
    assert naming(after, hers) == set()
    for word in HIS:
        assert {name: text.count(word) for name, text in after.items()} == {
            name: text.count(word) for name, text in before.items()
        }
    assert world.export("bob").values == [9, 2, 5]


def test_only_the_tenancy_is_erased_from_a_meter(world):
    world.roster("880041,E1,electricity,UTC,2024-01-11,2024-01-12")
    world.load(nightly(*(("E1", T0 + day * DAY, HOUR, day + 1, "Wh") for day in range(3))))
    assert world.export("880041").values == [2]
    command("erase_customer", "880041", "--yes")
    assert world.system().feed("UsagePoint", depth=2).values == [1, 3]


def test_a_meter_that_the_next_tenant_keeps_holds_no_link_or_old_bill_of_hers(world):
    link = "RetailCustomer/880041/UsagePoint"
    world.roster("880041,E1,electricity,UTC,,2024-01-20", "next,E1,electricity,UTC,2024-01-20,")
    world.load(usage([1, 2], T0 + 20 * DAY).replace("UsagePoint/meter-1001", f"{link}/1"), "--meter", "E1")
    world.load(feed(point("E1"), bill(T0 + 20 * DAY, number="E1")), "--meter", "E1")
    misdated = {"content": {"billingPeriod": {"start": T0, "duration": DAY}}}
    his_own = {"content": {"billingPeriod": {"start": T0 + 20 * DAY, "duration": DAY}}}
    UsageSummary.objects.update(superseded=[misdated, his_own])
    assert "880041" in UsagePoint.objects.get().source
    command("erase_customer", "880041", "--yes")
    assert "880041" not in str(store.contents())
    assert UsageSummary.objects.get().superseded == [his_own]
    assert world.export("next").values == [1, 2]


def test_what_was_kept_for_her_pollers_goes_and_the_neighbours_stays(world):
    app = world.app()
    for name in ("alice", "bob"):
        app.on_paper(world.customer(name, usage([1], number=f"meter-{name}")))
    for each in UsagePoint.objects.all():
        path = f"UsagePoint/{each.public_id}/MeterReading/{each.meter_readings.get().public_id}"
        assert world.system().request("DELETE", path).ok
    his = RetailCustomer.objects.get(user__username="bob").pk
    assert Deletion.objects.exclude(customer_id=his).exists()
    command("erase_customer", "alice", "--yes")
    assert set(Deletion.objects.values_list("customer_id", flat=True)) == {his}


def test_a_login_that_also_serves_staff_is_kept_and_the_operator_is_told(world):
    world.customer("alice")
    User.objects.update(is_staff=True)
    assert facts("erase_customer", "alice", "--yes")["kept_logins"] == ["alice"]


def test_an_erasure_that_waits_for_a_row_does_not_hold_the_clock(world):
    world.app().on_paper(world.customer("alice", usage([1])))
    failures = []

    def erase():
        try:
            command("erase_customer", "alice", "--yes")
        except Exception as failure:
            failures.append(failure)
        finally:
            connection.close()

    erasing = threading.Thread(target=erase)
    with transaction.atomic():
        User.objects.select_for_update().get(username="alice")
        erasing.start()
        while erasing.is_alive() and not sessions.waiting_for_us():
            time.sleep(0.01)
        revisions.tick()
    erasing.join()
    assert not failures
    assert not User.objects.exists()


@pytest.mark.parametrize("days_late", [0, 90])
def test_housekeeping_deletes_what_a_reply_logged_after_her_erasure_and_not_his_log(world, monkeypatch, days_late):
    app = world.app()
    hers = app.on_paper(world.customer("alice", usage([1])))
    his = app.on_paper(world.customer("bob", usage([2], number="meter-2")))
    his.feed()
    command("revoke", his.id)
    count = folding.count

    def count_once_she_is_erased(*arguments, **options):
        command("erase_customer", "alice", "--yes")
        return count(*arguments, **options)

    monkeypatch.setattr(folding, "count", count_once_she_is_erased)
    hers.feed()
    assert Disclosure.objects.count() == 2
    housekeeping.run(at=timezone.now() + timedelta(days_late))
    assert Disclosure.objects.get().authorization.public_id == his.id


def test_what_an_earlier_release_left_is_repaired_or_struck_out_by_name(world, street, tmp_path):
    join_the_line("erased", "Zelda Quarry's readings")
    User.objects.filter(username="zelda").delete()
    RetailCustomer.objects.filter(account=HERS[4]).update(erased=True, name="", email="", account=None, address={})
    AuthorizationEvent.objects.filter(authorization__customer__erased=True).update(note="")

    import_module("custodian.migrations.0002_forget_the_erased").forget(apps, None)
    assert sorted(LogEntry.objects.values_list("object_repr", flat=True)) == [HIS[0], "bob", "erased", "erased"]
    assert not UploadPart.objects.exists()

    assert "tables/espi_import" in naming(backed_up(tmp_path), ["Quarry"])
    command("erase_customer", HERS[0], "--mentions", "--yes")
    assert naming(backed_up(tmp_path), ["Quarry"]) == set()
