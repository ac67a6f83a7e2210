"""Pages of a feed that changes while it is read."""

import pytest

from tests.support.documents import DAY, T0, usage
from tests.support.feeds import OPENSEARCH


@pytest.fixture
def holder(world):
    return world.app().on_paper(world.customer("alice", usage(range(8 * 24))))


def rest(holder, page):
    found = []
    while href := page.link("next"):
        page = holder.feed(href)
        found += [each.id for each in page.entries]
    return found


def delete(world, *entries):
    system = world.system()
    for each in entries:
        assert system.request("DELETE", "IntervalBlock/" + each.url.rpartition("/")[2]).status_code == 200


def test_what_arrives_before_the_next_page_repeats_nothing(world, holder):
    whole, first = holder.feed(), holder.feed(max_results=6)
    world.load(usage([500] * 48, T0 - 2 * DAY))
    assert rest(holder, first) == [each.id for each in whole.entries[6:]]
    assert holder.feed(first.link("next")).root.findtext(OPENSEARCH + "startIndex") == "9"
    assert holder.feed(updated_min=first.updated).values == [500] * 48


@pytest.mark.parametrize("gone", [(3,), (5,), (6,), (3, 4, 5), (6, 7)])
def test_what_is_deleted_between_pages_hides_nothing(world, holder, gone):
    whole, first = holder.feed().entries, holder.feed(max_results=6)
    delete(world, *(whole[place] for place in gone))
    assert rest(holder, first) == [each.id for place, each in enumerate(whole) if place >= 6 and place not in gone]


def test_a_page_whose_start_cannot_be_found_is_refused_rather_than_guessed(world, holder):
    whole, first = holder.feed().entries, holder.feed(max_results=6)
    delete(world, whole[5], whole[6])
    answer = holder.get(first.link("next"))
    assert (answer.status_code, answer.json()["parameter"]) == (409, "seam")


def test_a_client_may_put_its_own_index_into_our_link(holder):
    href = holder.feed(max_results=2).link("next").replace("start-index=3", "start-index=7")
    assert [each.id for each in holder.feed(href).entries] == [each.id for each in holder.feed().entries[6:8]]
    assert holder.get(seam="nonsense", max_results=2).status_code == 400
