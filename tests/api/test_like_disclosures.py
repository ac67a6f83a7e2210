"""Like disclosures of one day share a record, and promise 5 stays exact."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pytest
import time_machine
from django.db import OperationalError
from django.utils import timezone

from custodian.web import streaming
from oauth import access, disclosures, folding
from oauth.models import Disclosure
from tests.support.documents import DAY, T0, usage


@pytest.fixture
def app(world):
    world.customer("alice", usage(range(48)))
    return world.app()


@pytest.fixture
def holder(app):
    return app.on_paper("alice")


def counts():
    return list(Disclosure.objects.order_by("pk").values_list("count", flat=True))


def test_like_polls_share_a_record_with_their_first_and_last(holder):
    holder.feed(headers={"Correlation-ID": "first"})
    holder.feed()
    between = timezone.now()
    holder.feed(headers={"Correlation-ID": "last"})

    record = Disclosure.objects.get()
    assert (record.count, record.correlation_id, record.last_correlation_id) == (3, "first", "last")
    assert record.at < between < record.last_at
    assert (record.start, record.end) == (T0, T0 + 2 * DAY)


def test_a_poller_that_asks_what_changed_has_one_record_of_all_its_empty_answers(holder):
    earliest = since = holder.feed().updated
    for _ in range(3):
        since = holder.feed(updated_min=since).updated
    assert counts() == [1, 3]
    assert Disclosure.objects.latest("pk").updated_min == datetime.fromisoformat(earliest)


def test_what_differs_in_period_way_or_authorization_is_kept_apart(world, app, holder):
    other = world.app("Energy Coach").on_paper("alice")
    holder.feed()
    holder.feed(published_min=T0 + DAY)
    holder.feed(f"Batch/RetailCustomer/{holder.id}")
    app.client().feed()
    other.feed()
    world.load(usage([5], T0 + 2 * DAY))
    holder.feed()
    assert counts() == [1] * 6


def test_a_day_ends_at_the_utilitys_midnight(app, settings):
    settings.TIME_ZONE = "America/Toronto"
    midnight = timezone.localtime().replace(hour=0, minute=0, second=0) + timedelta(days=2)
    with time_machine.travel(midnight - timedelta(minutes=20)) as clock:
        holder = app.on_paper("alice")
        for _ in range(3):
            holder.feed()
            clock.shift(timedelta(minutes=15))
    assert counts() == [2, 1]


def test_polls_and_bulk_reads_at_once_are_each_counted(world, app, holder):
    app.on_paper(world.customer("bob", usage([1], number="meter-2002")))
    readers = [holder, app.client()] * 12
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda reader: reader.feed(), readers))
    assert counts() == [12, 12, 12]


def test_like_feeds_that_are_recorded_in_several_steps_share_a_record_too(world, holder):
    world.load(usage(range(1400), T0 + 4 * DAY, DAY))
    holder.feed()
    holder.feed()
    assert list(Disclosure.objects.values_list("count", "start", "end")) == [(2, T0, T0 + 1404 * DAY)]


def test_a_download_that_is_turned_away_changes_neither_the_count_nor_the_last_time(world, holder, monkeypatch):
    world.load(usage(range(4800), T0 + 4 * DAY))
    holder.feed()
    before = Disclosure.objects.values().get()
    monkeypatch.setattr(streaming, "STREAMS_EACH", 0)
    assert holder.get().status_code == 503
    assert Disclosure.objects.values().get() == before


def test_nothing_leaves_unless_it_is_counted_and_the_download_gives_up_its_place(world, holder, monkeypatch):
    def fail(*arguments, **options):
        raise OperationalError

    world.load(usage(range(4800), T0 + 4 * DAY))
    monkeypatch.setattr(streaming, "STREAMS_EACH", 1)
    with monkeypatch.context() as outage:
        outage.setattr(folding, "count", fail)
        refused = holder.get()
    assert (refused.status_code, "IntervalReading" in refused.text) == (503, False)
    assert holder.get().status_code == 200


def test_a_row_of_an_earlier_release_is_left_as_it_is(holder):
    holder.feed()
    Disclosure.objects.update(day=None, likeness=None)
    before = Disclosure.objects.values().get()
    holder.feed()
    assert counts() == [1, 1]
    assert Disclosure.objects.order_by("pk").values().first() == before


def test_like_messages_of_one_batch_are_each_counted(holder):
    selection = access.caller_for(holder.token, at=timezone.now()).selection
    spans = {selection.holdings[0].id: (T0, T0 + DAY)}
    messages = [disclosures.Summed(selection.authorization_id, "event", name, spans) for name in ("a", "b")]
    disclosures.record_summed(messages, at=timezone.now(), pushed=True)
    record = Disclosure.objects.get()
    assert (record.count, {record.correlation_id, record.last_correlation_id}) == (2, {"a", "b"})


@pytest.mark.parametrize("spans", [{}, {1: None}, {1: (T0, T0 + DAY)}, {1: (-DAY, T0), 2**40: (T0, 2**39)}])
def test_a_record_is_the_same_whether_it_is_stored_alone_or_among_others(holder, spans):
    authorization_id = access.caller_for(holder.token, at=timezone.now()).selection.authorization_id
    message = disclosures.Summed(authorization_id, 'é"\\ %s', "a", spans)
    now = timezone.now()

    def stored_with(*others):
        Disclosure.objects.all().delete()
        disclosures.record_summed([message, *others], at=now)
        return Disclosure.objects.values().get(resource=message.resource) | {"id": None}

    assert stored_with() == stored_with(message._replace(resource="another"))


def test_a_retraction_takes_back_only_its_own_count(holder):
    selection = access.caller_for(holder.token, at=timezone.now()).selection
    periods = {selection.authorization_id: {selection.holdings[0].id: [(T0, T0 + DAY)]}}
    records = [disclosures.Record(resource="reports", correlation_id=name, at=timezone.now()) for name in "ab"]
    for each in records:
        each.write_derived(disclosures.Part.BASELINES, periods)
    records[1].retract()
    assert counts() == [1]
    records[0].retract()
    assert counts() == []


@pytest.mark.parametrize("minutes", [(1, 0), (0, 2, 1), (1, 2, 0)])
def test_the_first_and_last_keep_their_own_correlation_ids_in_whatever_order_they_are_counted(holder, minutes):
    selection = access.caller_for(holder.token, at=timezone.now()).selection
    spans = {selection.holdings[0].id: (T0, T0 + DAY)}
    noon = timezone.localtime().replace(hour=12, minute=0)
    for minute in minutes:
        message = disclosures.Summed(selection.authorization_id, "event", str(minute), spans)
        disclosures.record_summed([message], at=noon + timedelta(minutes=minute))
    record = Disclosure.objects.get()
    assert (record.at, record.correlation_id) == (noon, "0")
    assert (record.last_at, record.last_correlation_id) == (noon + timedelta(minutes=max(minutes)), str(max(minutes)))
