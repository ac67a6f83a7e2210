"""The worker keeps each result true to the readings, the event, the holidays and the tenancy."""

import threading
from datetime import timedelta
from unittest import mock

from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from custodian.delivery import consumers
from custodian.demand_response.measurement import measuring, method, schedule
from custodian.demand_response.measurement.models import Call, Result
from custodian.management import housekeeping
from tests.measurement.conftest import EVENT_DAY, ZONE, at, july, rows, work
from tests.support.world import Browser, command, text_of


def page(event, name="alice"):
    return Browser(name).open(f"/programs/events/{event}/")


def effect(event):
    return Result.objects.get(call=event).effect


def correction(day, wh, meter="alice-1"):
    return [f"{meter},{at(day, 17).isoformat()},3600,{wh},Wh"]


def test_a_result_follows_readings_as_they_arrive_and_are_corrected(utility):
    utility.customer(last=july(15))
    event = utility.call()
    work()
    assert "No readings of electricity used during the event have arrived" in text_of(page(event))
    utility.load(rows("alice-1", days=1))
    work()
    assert "You used 1.2 kWh during this event, which is 0.8 kWh less than usual." in text_of(page(event))
    utility.load(correction(EVENT_DAY, 1650))
    work()
    assert "You used 2.25 kWh during this event, which is 0.25 kWh more than usual." in text_of(page(event))
    utility.load(correction(july(2), 3500))
    work()
    assert "You used 2.25 kWh during this event, which is the same as usual." in text_of(page(event))


def test_later_readings_and_a_neighbours_make_nothing_due(utility):
    utility.customer()
    utility.customer("bob", since=None)
    utility.call()
    work()
    utility.load([*rows("alice-1", last=july(17), days=1), *correction(EVENT_DAY, 5, "bob-1")])
    consumers.run(timezone.now())
    assert not measuring.any_due()


def test_an_enrolment_dated_in_the_past_is_measured_and_leaving_keeps_the_result(utility):
    utility.customer("bob")
    utility.customer(since=None)
    utility.call()
    work()
    utility.enrol("alice", "2025-07-01")
    work()
    alice = Browser("alice")
    assert alice.submit(alice.open("/programs/"), form="leave").status_code == 302
    utility.load(correction(EVENT_DAY, 500))
    work()
    said = "Past events Peak savers: July 16, 2025, 17:00 to 19:00 You used 1.1 kWh during this event"
    assert said in text_of(alice.open("/programs/"))


def test_an_event_is_measured_when_it_ends(utility):
    utility.customer()
    event = utility.call()
    consumers.run(at(EVENT_DAY, 18))
    assert not Result.objects.exists()
    work()
    assert effect(event).reduction_wh == 800


def test_results_follow_their_event_and_the_events_before_it(utility):
    utility.customer()
    event = utility.call()
    work()
    earlier = utility.call(at(july(15), 17))
    work()
    assert effect(event).days[0] == "2025-07-14"

    utility.bl.put(f"events/{event}", utility.body(duration="PT1H"))
    assert page(event).status_code == 404
    work()
    assert effect(event).reduction_wh == 400

    utility.bl.put(f"events/{earlier}", utility.body(intervalPeriod={"start": "0001-01-01", "duration": "PT0S"}))
    work()
    assert page(earlier).status_code == 404
    assert effect(event).days[0] == "2025-07-15"

    utility.bl.delete(f"events/{event}")
    assert page(event).status_code == 404
    work()
    assert not Result.objects.exists()


def test_staff_keep_the_holidays_and_results_follow(utility, world):
    utility.customer()
    event = utility.call()
    work()
    manager = Browser(world.staff("morgan", "program-manager"))
    form = manager.open("/admin/demand_response/holiday/add/")
    assert "valid date" in text_of(manager.submit(form, date="2025-02-30"))
    assert manager.submit(form, date="2025-07-04", name="<b>Fourth</b>").status_code == 302
    assert "<b>Fourth</b>" in text_of(manager.open("/admin/demand_response/holiday/"))
    work()
    assert "2025-07-04" not in effect(event).days

    holiday = schedule.Holiday.objects.get()
    assert "Remove" in text_of(manager.open(f"/admin/demand_response/holiday/{holiday.pk}/change/"))
    removal = f"/admin/demand_response/holiday/{holiday.pk}/do/remove/"
    assert Browser(world.staff("sam", "support")).open(removal).status_code == 403
    assert manager.submit(manager.open(removal)).status_code == 302
    work()
    assert "2025-07-04" in effect(event).days


def test_a_move_that_is_told_late_hides_the_result_at_once_and_then_mends_it(utility, world):
    utility.customer()
    event = utility.call()
    work()
    world.roster(f"acct-alice,alice-1,electricity,{ZONE},2025-07-08,")
    assert page(event).status_code == 404
    work()
    assert effect(event).days[-1] == "2025-07-08"
    assert "0.8 kWh less" in text_of(page(event))

    world.roster(f"acct-alice,alice-1,electricity,{ZONE},2025-07-08,2025-07-15")
    assert page(event).status_code == 404
    work()
    assert not Result.objects.exists()


def test_an_exchange_that_is_told_late_gives_one_result_from_both_meters(utility, world):
    utility.customer(last=july(12), since=None)
    world.roster(f"acct-alice,alice-2,electricity,{ZONE},,")
    utility.load(rows("alice-2", days=4))
    utility.enrol("alice", "2025-01-01")
    event = utility.call()
    work()
    assert sorted(Result.objects.values_list("reason", flat=True)) == ["few-days", "waiting"]
    world.roster("acct-alice,alice-2,alice-1,2025-07-13", header="account,meter,replaces,installed")
    work()
    assert (len(effect(event).days), effect(event).reduction_wh) == (10, 800)


def test_a_correction_that_lands_while_a_meter_is_being_measured_is_not_lost(utility):
    utility.customer()
    event = utility.call()
    consumers.run(timezone.now())
    imported = threading.Event()

    def correct():
        utility.load(correction(EVENT_DAY, 100))
        imported.set()
        consumers.run(timezone.now())
        connection.close()

    other = threading.Thread(target=correct)
    work_out = method.effect

    def interrupted(*arguments):
        if not imported.is_set():
            other.start()
            assert imported.wait(60)
        return work_out(*arguments)

    with mock.patch.object(method, "effect", interrupted):
        measuring.work()
    other.join()
    measuring.work()
    assert effect(event).usage_wh == 700


def test_a_result_is_only_its_customers_and_goes_when_they_are_erased(utility):
    utility.customer()
    utility.customer("bob", since=None)
    event = utility.call()
    work()
    assert page(event).status_code == 200
    assert page(event, "bob").status_code == 404
    assert Browser().open(f"/programs/events/{event}/").status_code == 302
    command("erase_customer", "alice", "--yes")
    assert not Result.objects.exists()


def test_a_result_outlasts_its_baseline_days_and_ages_out_with_its_event(utility, settings):
    utility.customer()
    event = utility.call()
    work()
    age = (timezone.now() - at(EVENT_DAY, 0)).days
    settings.CUSTODIAN_RETENTION_DAYS = age + 2
    housekeeping.run(at=timezone.now())
    work()
    assert len(effect(event).days) == 10
    settings.CUSTODIAN_RETENTION_DAYS = age - 2
    housekeeping.run(at=timezone.now() + timedelta(hours=1))
    work()
    assert not Call.objects.exists()


def test_a_utility_without_openadr_sees_nothing_of_it_and_pays_nothing_on_import(world):
    world.customer()
    with CaptureQueriesContext(connection) as queries:
        world.load("\n".join(["meter,start,duration,value,unit", *rows("m", days=1)]), "--customer", "alice")
    assert not [each for each in queries if "demand_response" in str(each["sql"])]
    admin = Browser(world.staff("root", "administrator"))
    assert "oliday" not in admin.open("/admin/").text
    assert admin.open("/admin/demand_response/holiday/").status_code == 403
