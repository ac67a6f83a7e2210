"""The customer's log, as it is laid out."""

import pytest
from lxml import html

from tests.support.documents import DAY, GAS, T0, usage
from tests.support.world import Browser


@pytest.mark.parametrize("path", ["/activity/", "/sharing/{id}/"])
def test_a_fetch_that_differs_by_meter_shows_as_one_fetch(world, path):
    world.customer("alice", usage([1]))
    world.load(usage([3], T0 + 20 * DAY, number="gas-1", codes=GAS), "--customer", "alice")
    holder = world.app().on_paper("alice")
    holder.feed()
    holder.feed(published_min=T0 + 20 * DAY)

    page = html.fromstring(Browser("alice").open(path.format(id=holder.id)).text)
    later, earlier = (" ".join(each.text_content().split()) for each in page.xpath("//tbody[contains(., 'Fetched')]"))
    assert (earlier.count("Fetched by"), later.count("Fetched by")) == (1, 1)
    assert "Readings Electricity Jan. 10, 2024" in earlier
    assert "Which meters you have Electricity No readings" in later
    assert "Readings Gas Jan. 30, 2024" in earlier
    assert "Readings Gas Jan. 30, 2024" in later
