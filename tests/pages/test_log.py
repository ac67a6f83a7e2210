"""The customer's log, as it is laid out."""

import pytest
from lxml import html

from tests.support.documents import DAY, GAS, T0, usage
from tests.support.world import Browser, command, text_of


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


def test_the_log_opens_with_each_company_and_like_fetches_are_one_line(world):
    world.customer("alice", usage([1]))
    world.customer("bob", usage([1], number="meter-2002"))
    solar = world.app()
    for holder in (solar.on_paper("alice"), solar.on_paper("bob")):
        for _ in range(3):
            holder.feed()
    coached = world.app("Energy Coach").on_paper("alice")
    coached.feed(f"Batch/RetailCustomer/{coached.id}")
    command("revoke", coached.id)

    said = text_of(Browser("alice").open("/activity/"))
    summary, days = said.split("Day by day")
    assert "Energy Coach No longer has access 1 request Personal details" in summary
    assert "Solar Quotes Still has access 3 requests Readings" in summary
    assert (days.count("Fetched by Solar Quotes"), days.count("3 times, the last at")) == (1, 1)


def test_the_page_of_an_ended_sharing_knows_that_its_company_has_access_again(world):
    app = world.app()
    ended = app.on_paper(world.customer("alice", usage([1])))
    app.on_paper(world.customer("bob", usage([1], number="meter-2002")))
    ended.feed()
    command("revoke", ended.id)
    browser = Browser("alice")
    assert "Solar Quotes No longer has access" in text_of(browser.open(f"/sharing/{ended.id}/"))

    app.on_paper("alice")
    assert "Solar Quotes Still has access" in text_of(browser.open(f"/sharing/{ended.id}/"))


def test_support_reads_a_disclosure_in_words(world):
    world.customer("alice", usage([1]))
    holder = world.app().on_paper("alice")
    holder.feed(headers={"Correlation-ID": "first-poll"})
    holder.feed()

    support = Browser(world.staff("sam", "support"))
    listed = support.open("/admin/oauth/disclosure/", q=holder.id)
    [href] = html.fromstring(listed.text).xpath("//table[@id='result_list']//a/@href")
    said = text_of(support.open(href))
    for words in ("Count: 2", "Solar Quotes", "readings", "meter-1001", "2024-01-10T00:00:00Z to", "first-poll"):
        assert words in said
