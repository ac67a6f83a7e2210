"""The report names a gap only where the meter has no readings."""

from tests.importing.test_tables import zipped
from tests.support.documents import DAY, HOUR, T0, WH, element, feed, nightly, point, reading, series, usage

ALICE = ("--customer", "alice")
OFF_PEAK, PEAK = [*range(7), *range(19, 24)], range(7, 19)


def hours_of(hours, name="1", **codes):
    readings = "".join(reading(T0 + hour * HOUR, 1) for hour in hours)
    return series(element("IntervalBlock", readings), name=name, codes=WH | codes)


def days(*numbers):
    return nightly(*(("M1", T0 + number * DAY, DAY, 5, "kWh") for number in numbers))


def gaps_of(report):
    assert report["gap_count"] == len(report["gaps"])
    return [(each["start"][8:13], each["end"][8:13]) for each in report["gaps"]]


def test_time_of_use_series_that_cover_the_day_together_have_no_gap(world):
    content = feed(point(), hours_of(OFF_PEAK, "off", tou=1), hours_of(PEAK, "on", tou=2))
    assert gaps_of(world.load(content, "--customer", world.customer())) == []


def test_an_hour_that_no_time_of_use_series_has_is_named_once(world):
    peak = [hour for hour in PEAK if hour != 12]
    content = feed(point(), hours_of(OFF_PEAK, "off", tou=1), hours_of(peak, "on", tou=2))
    assert gaps_of(world.load(content, "--customer", world.customer())) == [("10T12", "10T13")]


def test_stored_days_are_no_gap(world):
    world.customer("alice", days(1, 2, 4))
    assert gaps_of(world.load(days(0, 5), *ALICE)) == [("13T00", "14T00")]


def test_a_hole_inside_a_stored_day_is_still_a_gap(world):
    world.customer("alice", feed(point(), hours_of([1, 3])))
    assert gaps_of(world.load(feed(point(), hours_of([0, 4])), *ALICE)) == [("10T02", "10T03")]


def test_a_later_file_of_the_archive_fills_a_gap(world):
    assert gaps_of(world.load(zipped(a_csv=days(0, 2), b_csv=days(1)), "--customer", world.customer())) == []


def test_neither_export_nor_a_bill_fills_a_gap_in_use(world):
    world.customer("alice", usage([9], T0 - 30 * DAY, 60 * DAY))
    content = feed(point(), hours_of([0, 2]), hours_of([0, 1, 2], "out", flowDirection=19))
    assert gaps_of(world.load(content, *ALICE, "--overlap", "keep")) == [("10T01", "10T02")]
