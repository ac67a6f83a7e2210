"""What a receiver has been sent rests on commits that waited for the disk, and so for a synchronous standby."""

import time

import pytest

from espi import sql
from tests.delivery.conftest import deliver
from tests.ocf.conftest import Cloud
from tests.support.documents import DAY, usage

# Deferred, so that it sees the setting as the commit does.
_WATCH = """
    CREATE CONSTRAINT TRIGGER {name} AFTER {event} DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW {condition} EXECUTE FUNCTION watching.note()"""
_WATCHED = {
    "disclosure": ("INSERT OR UPDATE ON oauth_disclosure", ""),
    "number": ("UPDATE ON delivery_delivery", "WHEN (old.number IS NULL AND new.number IS NOT NULL)"),
    # Until its first try is counted, a later change may be merged into it, and would go out under the same id.
    "try": ("UPDATE ON delivery_delivery", "WHEN (old.tries = 0 AND new.tries = 1 AND new.key <> '')"),
}


@pytest.fixture
def commits():
    """Gives what was written, each with the `synchronous_commit` of its transaction."""
    sql.rows("CREATE SCHEMA watching")
    sql.rows("CREATE TABLE watching.commits (what text, setting text)")
    sql.rows("""
        CREATE FUNCTION watching.note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO watching.commits VALUES (tg_name, current_setting('synchronous_commit'));
            RETURN NULL;
        END $$""")
    for name, (event, condition) in _WATCHED.items():
        sql.rows(_WATCH.format(name=name, event=event, condition=condition))
    yield lambda: set(sql.rows("SELECT what, setting FROM watching.commits"))
    sql.rows("DROP SCHEMA watching CASCADE")


def test_an_ocf_event_leaves_only_after_its_number_and_its_disclosure_are_safe(world, receiver, commits):
    world.customer("alice", usage([100], int(time.time()) // DAY * DAY - DAY))
    cloud = Cloud(world.app().on_paper("alice", "r:*"), receiver)
    subscription = cloud.subscribe(f"{cloud.device()}/consumption")
    assert [event.payload["energy"] for event in cloud.heard(subscription)] == [100]
    assert commits() - {("try", "on")} == {("disclosure", "on"), ("number", "on")}


def test_a_notification_leaves_only_after_its_try_is_safe(world, receiver, commits):
    world.customer("alice", usage([1]))
    world.app("A", "--notify-uri", f"{receiver.address}/notify").on_paper("alice", "FB=4_5")
    deliver()
    assert receiver.notified("Batch")
    assert commits() == {("try", "on")}
