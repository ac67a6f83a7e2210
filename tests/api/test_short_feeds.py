"""A short feed, which is read in one query, holds just what the long way gives."""

from itertools import combinations, product

from django.utils import timezone

from espi import selection
from espi.feeds import usage as feeds
from espi.resources import Focus
from espi.selection import ALWAYS, Query, Selection
from tests.support.documents import DAY, HOUR, T0, bill, feed, point, usage

FOCUS = Focus(frozenset({"UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "UsageSummary"}), {})
TIMES = (ALWAYS[0], -DAY - 1, T0 + HOUR, T0 + 3 * DAY, T0 + 20 * DAY, ALWAYS[1])


def test_both_ways_agree_for_any_tenancy_period_and_time_of_change(world, monkeypatch):
    world.load(usage(range(5 * 24)))
    world.load(usage([1, 2], step=30 * DAY, number="monthly"))
    world.load(feed(point("only-bills"), bill(number="only-bills")))
    between = timezone.now()
    world.load(usage([99], T0 + 2 * DAY))
    [[everything]] = selection.of_all_usage_points()
    spans = list(combinations(TIMES, 2))
    tenancies = [each._replace(windows=[window]) for window in spans for each in everything.holdings]
    batches = [[Selection([each]) for each in tenancies], *([Selection([each])] for each in tenancies[::4])]
    queries = [Query(period, since) for period, since in product(spans, (None, between))]

    def read():
        found = [list(feeds.entries(batches, FOCUS, query)) for query in queries]
        return [[(each.path, each.span, each.updated_at) for each in entries] for entries in found]

    short = read()
    monkeypatch.setattr(feeds._Batch, "read_as_short", lambda self: None)
    assert short == read()
    assert {"IntervalBlock", "UsageSummary"} <= {name for path, *_ in short[4] for name in path.split("/")}
