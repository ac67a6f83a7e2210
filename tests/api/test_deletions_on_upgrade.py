"""The release kept no record of deleted entries, so an upgrade makes one from the changes that it finds."""

from importlib import import_module

from espi import sql
from espi.models import Deletion
from tests.support.documents import DAY, T0, WH, bill, feed, point, usage


def test_a_late_move_names_what_the_last_tenant_lost_and_nothing_that_came_afterwards(world):
    world.customer("alice", usage(range(96)))
    holder = world.app().on_paper("alice")
    had = {each.url for each in holder.feed().named("IntervalBlock")}
    world.roster("alice,meter-1001,,,,2024-01-12", "next,meter-1001,,,2024-01-12,")
    lost = had - {each.url for each in holder.feed().named("IntervalBlock")}
    world.load(usage([7], T0 + 3 * DAY))
    world.load(usage([5] * 24, T0 + 5 * DAY, codes=WH | {"flowDirection": 19}))
    world.load(feed(point(), bill(start=T0 + 2 * DAY, days=4)))

    Deletion.objects.all().delete()
    sql.rows(import_module("espi.migrations.0006_facts_of_changes").DELETIONS)

    assert len(lost) == 2
    assert {each.url for each in holder.feed(deletions="true").named("BatchItemInfo")} == lost
