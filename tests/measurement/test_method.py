"""Worked examples, through `measure_event`."""

from datetime import date, timedelta

import pytest
from django.core.management import CommandError
from django.utils import timezone

from custodian.demand_response.measurement import schedule
from tests.measurement.conftest import EVENT_DAY, ZONE, at, july, rows, usual
from tests.support.documents import WH, block, feed, point, series
from tests.support.world import command

TEN_WEEKDAYS = [str(july(day)) for day in (15, 14, 11, 10, 9, 8, 7, 4, 3, 2)]


def figures(result):
    return result["baseline_wh"], result["usage_wh"], result["reduction_wh"]


def on_event_day(**by_hours):
    """As in `h13=900`. Every other hour is the usual."""
    return lambda moment: (
        by_hours.get(f"h{moment.hour}", usual(moment)) if moment.date() == EVENT_DAY else usual(moment)
    )


def test_the_manuals_example(utility):
    def wh(moment):
        if moment.date() == EVENT_DAY:
            return {13: 500, 14: 550, 15: 600, 16: 9999, 17: 700, 18: 650}.get(moment.hour, 500)
        return 1000 + moment.day if moment.hour in (17, 18) else 500

    utility.customer(wh=wh)
    schedule.add_holiday(july(4))
    event = utility.call()
    # The days' numbers add up to 80, so the mean is 1008 an hour. The factor is 1650 / 1500, and 2016 x 1.1 = 2217.6.
    assert utility.measure(event) == {
        "alice-1": {
            "baseline_wh": 2218,
            "usage_wh": 1350,
            "reduction_wh": 868,
            "factor": "11/10",
            "days": [str(july(day)) for day in (15, 14, 11, 10, 9, 8, 7, 3, 2, 1)],
        }
    }
    said = "alice-1: baseline 2218 Wh, used 1350 Wh, reduction 868 Wh (10 days, factor 11/10)\n"
    assert command("measure_event", event) == said


def test_the_factor_is_held_between_its_bounds_and_a_reduction_may_be_negative(utility):
    utility.customer("high", on_event_day(h13=9000))
    utility.customer("low", on_event_day(h13=0, h14=0, h17=1500))
    utility.customer("solar", lambda moment: 0 if 13 <= moment.hour < 16 else usual(moment))
    found = utility.measure(utility.call())
    assert {meter: (each["factor"], *figures(each)) for meter, each in found.items()} == {
        "high-1": ("6/5", 2400, 1200, 1200),
        "low-1": ("4/5", 1600, 2100, -500),
        "solar-1": ("1", 2000, 1200, 800),
    }


def test_each_figure_is_rounded_once(utility):
    # Rounding readings, hours or the mean would each give another baseline than 8 x 0.3 x 10/9 = 2.67.
    def wh(moment):
        if moment.date() != EVENT_DAY:
            return "0.3" if moment.hour in (17, 18) else 9
        return "0.05" if moment.hour in (17, 18) else 10

    utility.customer(wh=wh, minutes=15, days=16)
    [result] = utility.measure(utility.call()).values()
    assert (result["factor"], *figures(result)) == ("10/9", 3, 0, 2)


def test_days_with_a_gap_or_with_an_event_for_that_meter_are_left_out(utility):
    utility.customer(wh=lambda moment: None if moment == at(july(14), 3) else usual(moment))
    utility.customer("bob")
    other = utility.add_program("Water heaters", "heaters")
    utility.enrol("alice", "2025-01-01", other)
    utility.call(at(july(15), 6))
    utility.call(at(july(11), 23), program=other)
    utility.call(at(july(10), 17), kind="PRICE")
    utility.call(at(july(9), 17), targets=["another-feeder"])
    found = utility.measure(utility.call())
    assert found["alice-1"]["days"] == [*TEN_WEEKDAYS[3:], "2025-07-01", "2025-06-30", "2025-06-27"]
    assert found["bob-1"]["days"] == [*TEN_WEEKDAYS[1:], "2025-07-01"]


def test_it_takes_five_weekdays_within_45_days(utility):
    def only(*days_back):
        return lambda moment: usual(moment) if (EVENT_DAY - moment.date()).days in (0, *days_back) else None

    # 44 days back is a Monday, and 47 a Friday.
    utility.customer("five", only(1, 2, 5, 6, 44))
    utility.customer("four", only(1, 2, 5, 6, 47))
    found = utility.measure(utility.call())
    assert found["five-1"]["days"] == [*TEN_WEEKDAYS[:4], "2025-06-02"]
    assert figures(found["five-1"]) == (2000, 1200, 800)
    assert found["four-1"] == {"reason": "There are too few earlier days to compare with."}


def test_a_weekend_or_a_holiday_takes_four_days_off(utility):
    utility.customer(wh=lambda moment: 100 * moment.day if moment.hour == 17 else 1000)
    utility.customer("new", days=12)
    schedule.add_holiday(july(4))
    schedule.add_holiday(july(15))
    saturday = utility.measure(utility.call(at(july(12), 17), "PT1H"))
    assert saturday["alice-1"]["days"] == ["2025-07-06", "2025-07-05", "2025-07-04", "2025-06-29"]
    assert figures(saturday["alice-1"]) == (1100, 1200, -100)
    holiday = utility.measure(utility.call(at(july(15), 17), "PT1H"))
    assert holiday["alice-1"]["days"] == ["2025-07-13", "2025-07-06", "2025-07-05", "2025-07-04"]
    assert "too few" in holiday["new-1"]["reason"]


def by_the_clock(moment):
    return 100 * (moment.hour + 1)


def test_days_before_a_clock_change_count_at_the_same_clock_times(utility):
    utility.customer(wh=by_the_clock, last=date(2025, 3, 12))
    [result] = utility.measure(utility.call(at(date(2025, 3, 12), 17))).values()
    assert (result["days"][-1], result["factor"], *figures(result)) == ("2025-02-26", "1", 3700, 3700, 0)


@pytest.mark.parametrize(
    ("day", "duration", "wh"),
    [
        # The hours from 00:00, 01:00 and 03:00.
        (date(2025, 3, 9), "PT3H", 100 + 200 + 400),
        # Those from 00:00, 01:00, 01:00 again, and 02:00.
        (date(2025, 11, 2), "PT4H", 100 + 200 + 200 + 300),
    ],
)
def test_an_event_across_a_clock_change(utility, day, duration, wh):
    utility.customer(wh=by_the_clock, last=day + timedelta(7))
    [result] = utility.measure(utility.call(at(day, 0), duration)).values()
    assert (result["factor"], *figures(result)) == ("1", wh, wh, 0)


def test_a_change_of_the_clocks_within_an_hour_of_the_event(utility):
    day = date(2025, 3, 9)
    utility.customer(wh=by_the_clock, last=day, minutes=30, days=17)
    [result] = utility.measure(utility.call(at(day, 1, 30), "PT1H")).values()
    assert figures(result) == (200 + 400, 200 + 400, 0)


@pytest.mark.parametrize(("changed", "hour"), [(date(2025, 3, 9), 2), (date(2025, 11, 2), 1)])
def test_a_day_of_a_clock_change_counts_unless_the_hour_is_missing_or_doubled(utility, changed, hour):
    day = changed + timedelta(6)
    utility.customer(wh=by_the_clock, last=day)
    [evening] = utility.measure(utility.call(at(day, 17))).values()
    [night] = utility.measure(utility.call(at(day, hour), "PT1H")).values()
    assert str(changed) in evening["days"]
    assert str(changed) not in night["days"]
    assert evening["reduction_wh"] == night["reduction_wh"] == 0


def test_an_event_past_midnight(utility):
    utility.customer(wh=by_the_clock)
    [result] = utility.measure(utility.call(at(july(15), 23))).values()
    # The 14th ends in the small hours of the 15th, which the event does not touch.
    assert (result["days"][0], *figures(result)) == ("2025-07-14", 2500, 2500, 0)


def test_what_cannot_be_measured_has_a_reason_and_no_figure(utility):
    utility.customer("gap", on_event_day(h18=None))
    utility.customer("before", on_event_day(h14=None))
    utility.customer("last-hour", on_event_day(h16=None))
    utility.customer("daily", minutes=1440)
    utility.customer("silent", None)
    found = utility.measure(utility.call())
    assert figures(found.pop("last-hour-1")) == (2000, 1200, 800)
    assert found == {
        "gap-1": {"reason": "The readings have a gap during the event."},
        "before-1": {"reason": "The readings have a gap in the hours before the event."},
        "daily-1": {"reason": "The readings are too coarse for the times of the event."},
        "silent-1": {"reason": "No readings of electricity used during the event have arrived."},
    }
    assert "too coarse" in utility.measure(utility.call(at(july(15), 17, 30)))["gap-1"]["reason"]
    assert "longer than a day" in utility.measure(utility.call(at(july(1), 17), "P2D"))["gap-1"]["reason"]


def test_another_tenants_days_are_never_used(utility, world):
    world.roster(
        f"acct-old,flat,electricity,{ZONE},,2025-07-08",
        f"acct-new,flat,electricity,{ZONE},2025-07-08,",
    )
    utility.load(rows("flat", lambda moment: usual(moment) if moment.date() >= july(8) else 5000))
    utility.enrol("new", "2025-01-01")
    [result] = utility.measure(utility.call()).values()
    assert (result["days"], *figures(result)) == (TEN_WEEKDAYS[:6], 2000, 1200, 800)


def test_a_meter_that_changed_its_interval_has_each_hour_counted_once(utility):
    utility.customer(wh=lambda moment: 1000 if moment.date() <= july(10) else None)
    utility.load(rows("alice-1", lambda moment: usual(moment) // 4, days=8, minutes=15))
    [result] = utility.measure(utility.call()).values()
    assert (result["days"], *figures(result)) == (TEN_WEEKDAYS, 2000, 1200, 800)


def test_circuits_add_up_and_export_and_demand_do_not_count(utility, world):
    def hours(value, count=16 * 24):
        return block([value] * count, start=int(at(july(1), 0).timestamp()))

    utility.customer(wh=None)
    world.load(
        feed(
            point("alice-1"),
            series(hours(700), number="alice-1", name="house"),
            series(hours(300, count=15 * 24 + 18), number="alice-1", name="heater"),
            series(hours(50), number="alice-1", name="export", codes=WH | {"flowDirection": 19}),
            series(hours(9), number="alice-1", name="watts", codes=WH | {"accumulationBehaviour": 12, "uom": 38}),
        )
    )
    assert figures(utility.measure(utility.call(duration="PT1H"))["alice-1"]) == (1000, 1000, 0)
    assert "gap during" in utility.measure(utility.call())["alice-1"]["reason"]


def test_only_meters_that_were_enrolled_and_called_are_measured(utility):
    utility.customer()
    utility.customer("late", since="2025-07-17")
    utility.customer("outsider", since=None)
    assert list(utility.measure(utility.call())) == ["alice-1"]
    assert list(utility.measure(utility.call(targets=[]))) == ["alice-1"]
    assert utility.measure(utility.call(targets=["another-feeder"])) == {}


def test_only_the_hours_that_ask_for_something_are_measured(utility):
    utility.customer()
    price = {"type": "PRICE", "values": [0.3]}
    shed = {"type": "SIMPLE", "values": [2]}
    intervals = [{"id": hour, "payloads": [price, shed] if hour in (17, 18) else [price]} for hour in range(24)]
    [result] = utility.measure(utility.call(at(EVENT_DAY, 0), "PT1H", intervals=intervals)).values()
    assert figures(result) == (2000, 1200, 800)


def test_the_command_says_why_an_event_is_not_measured(utility):
    utility.customer(wh=None)
    cancelled = {"start": "0001-01-01T00:00:00Z", "duration": "PT0S"}
    for event, cause in (
        (utility.call(kind="PRICE"), "only prices"),
        (utility.call(intervalPeriod=cancelled), "cancelled"),
        (utility.call(timezone.now()), "has not ended"),
        (utility.call(duration="P9999Y"), "has not ended"),
        ("nonsense", "no event has the id 'nonsense'"),
    ):
        with pytest.raises(CommandError, match=cause):
            command("measure_event", event)
