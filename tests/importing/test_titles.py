"""A usage point's title is taken as its street address only if it can be one."""

import pkgutil
from importlib import import_module

from django.db import connection, transaction
from django.db.migrations.loader import MigrationLoader

from espi import migrations
from espi.models import CustomerAgreement
from oauth import wording
from tests.support.documents import GAS, feed, point, usage

ADDRESSES = [
    "101 ELM ST BOBTOWN MA US 12345-9032,",
    "1 MAIN ST, ANYTOWN ME 12345",
    "350 Broadway",
    "12B Water Street",
    "7 Electric Avenue",
    "Flat 2, 10 High St.",
    "Rose Cottage, Mill Lane",
    "Hauptstraße 5",
    "Damrak 1, 1012 LG Amsterdam",
    "8 rue de la Paix",
    "Calle Mayor 4",
]
OTHERS = [
    "Gas",
    "Other service",
    "Usage Point",
    "Usage Point 1",
    "UsagePoint 12345",
    "Green Button Data File",
    "Front Electric Meter",
    "Meter 1234567",
    "15 minute readings",
    "2024 Electricity Usage",
    "1 year of data",
    "Street lighting",
    "a house far, far away",
    "one usage point one customer",
    "some_user_id",
    "0012345678",
    "Coastal Multi-Family 12hr",
]


def test_only_a_title_that_can_be_an_address_is_kept(world):
    points = (point(f"meter-{place:04}", title=title) for place, title in enumerate(ADDRESSES + OTHERS))
    world.customer("alice", feed(*points))
    assert sorted(CustomerAgreement.objects.exclude(title="").values_list("title", flat=True)) == sorted(ADDRESSES)


def test_our_own_export_imported_again_is_not_gas_at_gas(world):
    world.customer("alice", usage([1], codes=GAS))
    world.customer("bob", world.export().body)
    assert [wording.meter(each) for each in CustomerAgreement.objects.all()] == ["Gas", "Gas"]
    assert b">Gas<" not in world.export("bob", "--format", "customer").body


def migrate_titles():
    [name] = [each.name for each in pkgutil.iter_modules(migrations.__path__) if each.name.endswith("_titles")]
    apps = MigrationLoader(connection).project_state(("espi", name)).apps
    with transaction.atomic():
        import_module(f"espi.migrations.{name}").clear(apps, None)


def test_stored_titles_that_are_no_addresses_are_cleared_and_pollers_are_told(world):
    world.customer("alice", feed(point("meter-1001", 1), point("meter-1002", 1, title="12 Elm Street")))
    CustomerAgreement.objects.filter(title="").update(title="Gas")
    holder = world.app().on_paper("alice")
    path = holder.said["customerResourceURI"]
    before = holder.get(path)
    assert b">Gas<" in before.content

    migrate_titles()
    after = holder.get(path, headers={"If-None-Match": before.headers["ETag"]})
    assert (after.status_code, b">Gas<" in after.content, b">12 Elm Street<" in after.content) == (200, False, True)
    news = holder.feed(path, updated_min=before.feed.root.findtext("{*}updated"))
    assert len(news.named("ServiceLocation")) == 1
    assert b"Elm" not in news.body
