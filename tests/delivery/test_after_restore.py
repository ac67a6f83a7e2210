"""A restore takes back what third parties were given after the backup, however they came by it."""

import pytest
from django.contrib.auth.models import User
from django.utils import timezone

from custodian.delivery import consumers
from espi import revisions
from tests.delivery.conftest import deliver
from tests.support import store
from tests.support.documents import DAY, T0, usage
from tests.support.poller import Poller
from tests.support.world import command

LOST_DAY = usage([500], T0 + 9 * DAY)


@pytest.fixture
def back_up(tmp_path):
    """Gives the function that restores the backup."""

    def restore():
        store.clear()
        command("restore", tmp_path / "backup.zip")

    def make():
        command("backup", tmp_path / "backup.zip")
        return restore

    return make


@pytest.fixture
def holder(world):
    return world.app().on_paper(world.customer("alice", usage(range(48))))


def set_login(*, is_active):
    User.objects.filter(username="alice").update(is_active=is_active)


def test_a_page_is_refused_after_a_restore_and_the_first_is_not(holder):
    first = holder.feed(max_results=4)
    revisions.restored()
    answer = holder.get(first.link("next"))
    assert (answer.status_code, "restored" in answer.json()["detail"]) == (409, True)
    assert holder.feed(holder.feed(first.link("first")).link("next")).named("IntervalBlock")


def test_a_poller_whose_later_pages_were_read_after_the_backup_is_told_to_drop_them(world, holder, back_up):
    first = holder.feed(max_results=4)
    restore = back_up()
    world.load(LOST_DAY)
    assert len(holder.feed(first.link("next")).named("IntervalBlock")) == 2
    restore()
    news = holder.feed(updated_min=first.updated, deletions="true")
    assert news.one("BatchItemInfo").url == news.one("UsagePoint").url
    assert news.values == list(range(48))


def test_a_restore_reaches_a_customer_whose_login_was_deactivated_at_the_time(world, receiver, subscriber, back_up):
    app, holder = subscriber("push")
    poller = Poller(app.client())
    restore = back_up()
    world.load(LOST_DAY)
    deliver()
    poller.poll()
    assert len(poller.readings) == len(receiver.applied()) == 49
    restore()
    set_login(is_active=False)
    deliver()
    poller.poll()
    set_login(is_active=True)
    deliver()
    poller.poll()
    assert poller.readings == receiver.applied() == holder.feed().readings


def test_a_late_push_of_one_days_deletion_is_followed_by_all_that_it_drops(world, receiver, subscriber):
    _, holder = subscriber("push")
    system = world.system()
    assert system.request("DELETE", system.feed("IntervalBlock").entries[0].url).status_code == 200
    consumers.run(timezone.now())
    revisions.restored()
    deliver(dispatch=False)
    assert receiver.applied() == holder.feed().readings
    assert len(receiver.applied()) == 24


def test_a_restore_is_no_news_to_a_later_consent_or_to_a_question_about_an_earlier_time(world, holder):
    since = holder.feed().updated
    world.load(LOST_DAY)
    until = holder.feed(updated_min=since).one("IntervalBlock").updated
    revisions.restored()
    assert holder.feed(updated_min=since, updated_max=until).values == [500]
    later = world.app("Another").on_paper("alice").feed(updated_min=since, deletions="true")
    assert (later.values, later.named("BatchItemInfo")) == ([500], [])
