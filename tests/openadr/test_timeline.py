from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from custodian.openadr import timeline, times, validation

CREATED = datetime(2030, 1, 1, 12, tzinfo=UTC)
START = datetime(2030, 2, 1, tzinfo=UTC)
HOUR = timedelta(hours=1)
MINUTE = timedelta(minutes=1)
NEW_YORK = ZoneInfo("America/New_York")


def interval(*values, kind="PRICE", **period):
    return {"payloads": [{"type": kind, "values": list(values)}], "intervalPeriod": period}


def event_of(*intervals, start="2030-02-01T00:00:00Z", each="PT1H", **more):
    numbered = [{"id": number, **one} for number, one in enumerate(intervals)]
    event = {"programID": "p", "intervalPeriod": {"start": start, "duration": each}, "intervals": numbered, **more}
    validation.check_request("EVENT", event)
    return event


def resolved(event, **window):
    return timeline.resolve(event, created_at=CREATED, **window)


def hours(event, since=START, **window):
    """Each interval as its start and end in hours, and its values."""
    return [
        ((one.start - since) / HOUR, one.end and (one.end - since) / HOUR, *one.values)
        for one in resolved(event, **window)
    ]


def extent(event, **more):
    return timeline.extent(event, created_at=CREATED, **more)


def test_intervals_inherit_the_events_period_and_follow_one_another():
    event = event_of(interval(1), interval(2, duration="PT2H"), interval(3))
    assert hours(event) == [(0, 1, 1), (1, 3, 2), (3, 4, 3)]
    assert extent(event) == (START, START + 4 * HOUR, False)


def test_a_stated_start_can_leave_a_gap_or_go_back():
    later = interval(2, start="2030-02-01T06:00:00+01:00")
    event = event_of(interval(1), later, interval(3), interval(4, start="2030-01-31T23:00:00Z"))
    assert hours(event) == [(-1, 0, 4), (0, 1, 1), (5, 6, 2), (6, 7, 3)]
    assert extent(event) == (START - HOUR, START + 7 * HOUR, False)


@pytest.mark.parametrize("now", ["0001-01-01", "0001-01-01T00:00:00", "0001-01-01T00:00:00.000Z", None])
def test_now_is_when_the_event_was_made_and_on_later_intervals_means_next(now):
    event = event_of(interval(1, start=now), interval(2, start=now), start=now)
    assert hours(event, CREATED) == [(0, 1, 1), (1, 2, 2)]
    assert hours(event_of(interval(1, start=now))) == [(0, 1, 1)]


@pytest.mark.parametrize("each", ["P9999Y", "P8000Y", "P" + "9" * 60 + "D", "PT" + "9" * 60 + "S", None])
def test_for_ever_has_no_end_and_nothing_follows_it(each):
    event = event_of(interval(1, 2), interval(3), each=each, duration="P9999Y")
    assert hours(event) == [(0, None, 1, 2)]
    assert extent(event) == (START, None, False)


def test_an_interval_with_no_duration_lasts_until_the_next_stated_start():
    event = event_of(interval(1), interval(2, start="2030-02-01T03:00:00Z"), each=None, duration="PT5H")
    assert hours(event) == [(0, 3, 1), (3, 5, 2)]


def test_an_events_duration_repeats_or_cuts_its_intervals():
    prices = [interval(1), interval(2)]
    assert hours(event_of(*prices, duration="PT4H30M")) == [(0, 1, 1), (1, 2, 2), (2, 3, 1), (3, 4, 2), (4, 4.5, 1)]
    assert hours(event_of(*prices, duration="PT30M")) == [(0, 0.5, 1)]
    assert hours(event_of(*prices, duration="PT0S")) == [(0, 1, 1), (1, 2, 2)]


def test_a_tariff_that_repeats_for_ever_can_be_read_on_any_day():
    event = event_of(interval(*range(24)), each="P1D", duration="P9999Y")
    day = datetime(9000, 6, 1, tzinfo=UTC)
    assert hours(event, day, start=day + 23.5 * HOUR, end=day + 25 * HOUR) == [(23, 24, 23), (24, 25, 0)]


def test_packed_values_share_their_interval_and_other_lists_hold_together():
    assert hours(event_of(interval(1, 2, 3), each="PT3H")) == [(0, 1, 1), (1, 2, 2), (2, 3, 3)]
    assert hours(event_of(interval(1, 2, 3), each="PT3H", duration="PT90M")) == [(0, 1, 1), (1, 1.5, 2)]
    assert hours(event_of(interval(0.1, 0.2, kind="OLS"))) == [(0, 1, 0.1, 0.2)]
    assert hours(event_of(interval(1, 2, kind="OUR_OWN"))) == [(0, 1, 1, 2)]


def test_each_payload_is_divided_by_its_own_count():
    both = {"payloads": [{"type": "PRICE", "values": [1, 2]}, {"type": "GHG", "values": [9]}]}
    assert hours(event_of(both)) == [(0, 0.5, 1), (0, 1, 9), (0.5, 1, 2)]


@pytest.mark.parametrize(
    "event",
    [
        event_of(interval(1), start="0001-01-01", each="PT0S"),
        event_of(interval(1, start="2030-02-01T00:00:00Z", duration="PT1H"), start="0001-01-01", each="P0D"),
        event_of(interval(1), start="0001-01-01T00:00:00Z", duration="PT0S"),
        event_of(interval(1, start="0001-01-01", duration="PT0S"), start=None, each=None),
        event_of(start="0001-01-01", each="PT0S"),
    ],
)
def test_now_for_no_time_cancels(event):
    assert extent(event) == (CREATED, CREATED, True)
    assert resolved(event) == []


def test_a_real_start_for_no_time_is_over_but_not_cancelled():
    assert extent(event_of(interval(1), each="PT0S")) == (START, START, False)


def test_an_event_with_no_intervals_lasts_as_long_as_its_reports():
    assert extent({"programID": "p"}) == (CREATED, None, False)
    assert extent(event_of()).end == START + HOUR
    asked = {"payloadType": "USAGE", "numIntervals": 4, "frequency": 2}
    assert extent(event_of(reportDescriptors=[asked | {"repeat": 3}])).end == START + 8 * HOUR
    assert extent(event_of(reportDescriptors=[asked | {"repeat": -1}])).end is None
    assert resolved(event_of({"payloads": []})) == [(0, START, START + HOUR, "", [])]


@pytest.mark.parametrize(("start", "length"), [("2030-03-10T00:00:00-05:00", 23), ("2030-11-03T00:00:00-04:00", 25)])
def test_when_the_clocks_change_hours_stay_hours_and_a_day_follows_the_zone(start, length):
    midnight = datetime.fromisoformat(start)
    hourly = event_of(*map(interval, range(length)), start=start)
    assert hours(hourly, midnight, zone=NEW_YORK) == [(hour, hour + 1, hour) for hour in range(length)]
    assert extent(hourly).end.astimezone(NEW_YORK).hour == 0

    daily = event_of(interval(1), start=start, each="P1D", duration="P2D")
    assert hours(daily, midnight) == [(0, 24, 1), (24, 48, 1)]
    assert hours(daily, midnight, zone=NEW_YORK) == [(0, length, 1), (length, length + 24, 1)]


def test_the_hour_that_happens_twice_is_two_hours():
    event = event_of(interval(1), interval(2), start="2030-11-03T01:30:00-05:00", duration="PT2H")
    second_time = datetime(2030, 11, 3, 6, 30, tzinfo=UTC)
    assert hours(event, second_time, zone=NEW_YORK) == [(0, 1, 1), (1, 2, 2)]
    window = {"start": datetime(2030, 11, 3, 1, 45, tzinfo=NEW_YORK), "end": second_time.astimezone(NEW_YORK) + MINUTE}
    window["end"] = window["end"].replace(fold=1)
    assert hours(event, second_time, **window) == [(0, 1, 1)]


def test_months_keep_their_day():
    event = event_of(interval(1), start="2030-01-31T00:00:00Z", each="P1M", duration="P3M")
    assert [one.end.date().isoformat() for one in resolved(event)] == ["2030-02-28", "2030-03-31", "2030-04-30"]


def test_work_is_bounded_by_the_limit_and_not_by_the_event(monkeypatch):
    empty = [interval(1, duration="PT0S")] * 200
    event = event_of(*empty, interval(*range(1000)), each="PT0.000001S", duration="P9999Y")
    steps = []
    after = times.Duration.after
    monkeypatch.setattr(times.Duration, "after", lambda *given: steps.append(1) or after(*given))
    assert len(resolved(event, start=datetime(8000, 1, 1, tzinfo=UTC))) == timeline.MOST_INTERVALS
    assert len(steps) < 4 * timeline.MOST_INTERVALS


PLAIN = st.tuples(st.none() | st.integers(-50, 200), st.integers(0, 8), st.integers(1, 3))


@given(st.lists(PLAIN, min_size=1, max_size=5), st.integers(0, 600), st.integers(-60, 500), st.integers(0, 300))
def test_it_agrees_with_laying_every_interval_out(parts, own_length, since, width):
    intervals, one_round, clock = [], [], 0
    for start, sixths, count in parts:
        stated = None if start is None else (START + start * MINUTE).isoformat()
        intervals.append(interval(*range(count), start=stated, duration=f"PT{sixths * 6}M"))
        clock = clock if start is None else start
        piece = sixths * 6 // count
        one_round += [(clock + n * piece, clock + (n + 1) * piece, n) for n in range(count) if piece]
        clock += sixths * 6
    expected = []
    if one_round:
        first = min(start for start, _, _ in one_round)
        step = max(end for _, end, _ in one_round) - first
        last = first + (own_length or step)
        for shift in range(0, last - first, step):
            expected += [(start + shift, min(end + shift, last), value) for start, end, value in one_round]
    expected = [(start, end, value) for start, end, value in expected if max(start, since) < min(end, since + width)]

    event = event_of(*intervals, duration=f"PT{own_length}M")
    found = resolved(event, start=START + since * MINUTE, end=START + (since + width) * MINUTE)
    in_minutes = [((one.start - START) / MINUTE, (one.end - START) / MINUTE, *one.values) for one in found]
    assert sorted(in_minutes) == sorted(expected)


STARTS = st.sampled_from(
    [None, "0001-01-01", "0002-01-01T00:00:00+23:59", "2030-01-31T02:30:00-05:00", "9998-12-31T23:59:59-23:59"]
)
LENGTHS = st.sampled_from([None, "PT0S", "-P1D", "PT0.000001S", "PT1H", "P1D", "P1M", "P1Y1M1WT1S", "P5000Y", "P9999Y"])
WILD = st.builds(lambda start, length: interval(1, 2, 3, start=start, duration=length), STARTS, LENGTHS)


@given(st.lists(WILD, max_size=4), STARTS, LENGTHS, LENGTHS, st.sampled_from([None, NEW_YORK]), st.integers(1, 9999))
def test_any_valid_event_resolves_in_order_and_within_its_extent(intervals, start, each, own_length, zone, year):
    event = event_of(*intervals, start=start, each=each, duration=own_length)
    whole = extent(event, zone=zone)
    since = datetime(year, 6, 1, tzinfo=UTC)
    found = resolved(event, start=since, zone=zone, limit=20)
    assert [one.start for one in found] == sorted(one.start for one in found)
    assert whole.end is None or whole.start <= whole.end
    for one in found:
        assert whole.start <= one.start < (one.end or times.NEVER) <= (whole.end or times.NEVER)
        assert one.end is None or one.end > since
