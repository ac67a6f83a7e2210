"""Third parties that saw more than a backup holds, once that backup is restored."""

import pytest
from django.conf import settings

from tests.delivery.conftest import deliver
from tests.support import store
from tests.support.documents import DAY, T0, WH, usage
from tests.support.poller import Poller
from tests.support.processes import Server, on_our_store, run
from tests.support.receiver import wait_for
from tests.support.world import Client, command


@pytest.fixture
def holder(world, receiver):
    world.customer("alice", usage(range(48)))
    holder = world.app("Solar", "--batch-uri", f"{receiver.address}/push").on_paper("alice", "FB=4_8")
    deliver()
    return holder


def test_pollers_and_receivers_end_up_with_what_the_restored_store_holds(world, receiver, holder):
    command("backup", world.folder / "backup.zip")
    world.load(usage([500] * 24, T0 + 2 * DAY))
    poller = Poller(holder)
    poller.poll()
    old_tag = holder.get().headers["ETag"]
    world.load(usage([600]))
    world.load(usage([700], codes=WH | {"flowDirection": 19}))
    poller.poll()
    deliver()
    assert len(receiver.applied()) == len(poller.readings) == 73

    with store.another_database() as address:
        environment = on_our_store(DATABASE_URL=address, REDIS_URL=settings.REDIS_URL)
        run(environment, "restore", world.folder / "backup.zip")
        run(environment, "import_data", world.file(usage([800] * 24, T0 + 5 * DAY)))
        with Server(environment, world.folder) as server:
            poller.client = Client(holder.token, {"resourceURI": server.at(holder.resource)})
            whole = poller.client.feed(headers={"If-None-Match": old_tag})
            assert whole.values == [*range(48), *[800] * 24]
            poller.poll()
            assert poller.readings == whole.readings
            assert poller.poll().readings == []
            wait_for(lambda: receiver.applied() == whole.readings)


def test_after_a_planned_move_nobody_is_sent_their_data_again(world, holder):
    command("backup", world.folder / "backup.zip")
    with store.another_database() as address:
        environment = on_our_store(DATABASE_URL=address)
        run(environment, "restore", world.folder / "backup.zip", "--nothing-lost")
        restored = run(environment, "export_data", "--customer", "alice").stdout
    assert restored == command("export_data", "--customer", "alice")


def test_data_that_a_restore_has_dropped_at_a_receiver_follows_even_when_the_word_of_it_is_late(receiver, holder):
    command("restored")
    receiver.answer = lambda handler: 500 if b"BatchItemInfo" in receiver.seen[-1].body else 200
    deliver()
    receiver.answer = lambda handler: 200
    deliver(seconds=10)
    assert receiver.pushed()[-2].named("BatchItemInfo")
    assert receiver.applied() == holder.feed().readings
