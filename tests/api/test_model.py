"""Promise 1, against a plain model of consent that shares no code with the server."""

import csv
import io
from datetime import UTC, datetime

import time_machine
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import store
from tests.support.documents import DAY, HOUR, T0, nightly
from tests.support.world import World, command

STEP, STEPS = 6 * HOUR, 16
NOW = T0 + STEPS * STEP
# For each series: its meter, unit, direction, and the blocks of which any opens it.
SERIES = [
    ("E", "Wh", "forward", {5, 8}),
    ("E", "Wh", "reverse", {8}),
    ("E", "W", "forward", {6}),
    ("G", "therm", "forward", {10}),
]
# Each value is unique, so it tells which reading it is.
READINGS = [
    (meter, T0 + step * STEP, place * 100 + step, unit, flow, blocks)
    for place, (meter, unit, flow, blocks) in enumerate(SERIES)
    for step in range(STEPS)
]
HOURS = st.integers(0, STEPS * 6).map(lambda hours: T0 + hours * HOUR)
CONSENT = st.tuples(
    st.sampled_from("ab"), st.sets(st.sampled_from([5, 6, 8, 10]), min_size=1), st.none() | HOURS, st.booleans()
)


@settings(max_examples=25)
@given(
    st.tuples(HOURS, HOURS),
    st.lists(CONSENT, min_size=1, max_size=3),
    st.tuples(HOURS, HOURS).map(sorted) | st.just((0, 2**33)),
)
def test_each_route_returns_exactly_what_the_model_allows(tmp_path, moves, consents, window):
    store.clear()
    world, moved = World(tmp_path), dict(zip("EG", moves, strict=True))
    world.roster(*(row for meter, at in moved.items() for row in (f"a,{meter},,UTC,,{at}", f"b,{meter},,UTC,{at},")))
    world.load(
        nightly(
            *((meter, start, STEP, value, unit, flow) for meter, start, value, unit, flow, _ in READINGS),
            header="meter,start,duration,value,unit,direction",
        )
    )
    app, query, everyones = world.app(), {"published_min": window[0], "published_max": window[1]}, []

    with time_machine.travel(datetime.fromtimestamp(NOW, UTC), tick=False):
        for customer, blocks, since, revoked in consents:
            history = "" if since is None else f";HistoryLength={NOW - since}"
            holder = app.on_paper(customer, f"FB=4_{'_'.join(map(str, blocks))}{history}")
            if revoked:
                command("revoke", holder.id)
                assert holder.get().status_code == 401
                continue
            allowed = [
                (value // 100, start // DAY, start, value)
                for meter, start, value, _, _, opened_by in READINGS
                if blocks & opened_by
                and start >= (since or 0)
                and (start + STEP <= moved[meter] if customer == "a" else start >= moved[meter])
            ]
            asked = {each[:2] for each in allowed if each[2] < window[1] and each[2] + STEP > window[0]}
            expected = sorted(each[3] for each in allowed if each[:2] in asked)
            everyones += expected

            def values(feed):
                return [int(text) for text in feed.root.xpath("//*[local-name()='value']/text()")]

            batch = holder.feed(**query)
            by_route = {
                "batch": batch.values,
                "flat": values(holder.feed("IntervalBlock", **query)),
                "deep": holder.feed(f"Subscription/{holder.id}/UsagePoint", depth=2, **query).values,
                "nested": [
                    v
                    for each in batch.named("MeterReading")
                    for v in values(holder.feed(f"{each.url}/IntervalBlock", **query))
                ],
                "items": [v for each in batch.named("IntervalBlock") for v in values(holder.feed(each.url))],
                "meters": [
                    v
                    for each in batch.named("UsagePoint")
                    for v in holder.feed(each.url.replace("Subscription", "Batch/Subscription"), **query).values
                ],
                "json": [int(each["value"]) for each in holder.get(format="json", **query).json()["readings"]],
                "csv": [
                    int(each["value"]) for each in csv.DictReader(io.StringIO(holder.get(format="csv", **query).text))
                ],
            }
            assert {route: sorted(found) for route, found in by_route.items()} == dict.fromkeys(by_route, expected)
        assert sorted(app.client().feed(**query).values) == sorted(everyones)
