"""Every report says what was read, wherever it is shown, and for no longer than the readings are kept."""

import json

import pytest

from espi.ingest import retention
from espi.ingest.store import readings as store_readings
from espi.models import Import
from tests.importing.test_tables import CLEAN, ZONE, table, zipped
from tests.importing.test_times import EXPECTED, FAULTS
from tests.support.documents import DAY, HOUR, T0, bill, feed, nightly, point, usage
from tests.support.world import Browser, command, text_of

READ = {
    "meter": "M1",
    "measures": "Use (Wh), every 15 minutes",
    "commodity": "electricity",
    "unit": "Wh",
    "interval": 900,
    "zone": "America/Chicago",
    "first": "2024-01-15T00:00:00-06:00",
    "last": "2024-01-15T00:30:00-06:00",
    "end": "2024-01-15T00:45:00-06:00",
    "count": 3,
    "total": "3750",
    "columns": {role: role for role in ("meter", "start", "duration", "value", "unit")},
}
SAID = """\
  read: meter M1: electricity, use, every 15 minutes
    3 readings, total 3.75 kWh
    first 2024-01-15 00:00, last 2024-01-15 00:30, ending 2024-01-15 00:45 (America/Chicago)
    columns: meter=meter, start=start, duration=duration, value=value, unit=unit
"""


def test_the_command_the_route_and_the_staff_page_say_the_same_of_a_dry_run_and_a_real_one(world):
    world.roster("A,M1,,America/Chicago,,")
    system, browser = world.system("upload"), Browser(world.staff("dee", "data-operator"))
    for is_dry in (True, False):
        options = ["--dry-run"] * is_dry
        assert SAID in command("import_data", world.file(CLEAN), *options)
        assert world.load(CLEAN, *options)["read"]["series"] == [READ]
        assert system.request("POST", "Import", CLEAN, dry_run=int(is_dry)).json()["read"]["series"] == [READ]
        form = browser.open("/admin/espi/import/add/")
        answer = browser.submit(form, files={"file": ("day.csv", CLEAN)}, **{"dry_run": "on"} if is_dry else {})
        assert " ".join(SAID.split()) in text_of(browser.open(answer.headers["Location"]))


def test_many_series_are_the_first_few_and_exact_sums(world, monkeypatch):
    monkeypatch.setattr(store_readings, "SLICE", 5)
    world.roster(*(f"A{meter},M{meter},,UTC,," for meter in range(30)))
    rows = [(f"M{meter}", T0 + hour * HOUR, HOUR, "0.0001", "kWh") for meter in range(29) for hour in range(4)]
    content = nightly(*rows, rows[0], ("M29", T0, HOUR, 2, "therm"), ("M99", T0, HOUR, 5, "kWh"))
    read = world.load(content, "--skip-unknown-meters")["read"]
    assert (read["series_count"], len(read["series"])) == (30, 10)
    assert [(each["series"], each["count"], each["total"], each["unit"]) for each in read["sums"]] == [
        (29, 116, "11.6", "Wh"),
        (1, 1, "2", "therm"),
    ]
    said = command("import_data", world.file(content), "--skip-unknown-meters")
    assert said.count("read: meter") == 5
    assert "in all, 29 series: electricity, use, hourly\n    116 readings, total 0.0116 kWh" in said


def test_each_series_names_its_own_columns_and_demand_has_no_total(world):
    content = table("Date,Time,Import kWh,Export kWh,Demand kW", "2024-01-15,{0},{2},0.1,{2}")
    series = world.load(content, "--customer", world.customer(), *ZONE)["read"]["series"]
    assert [(each["columns"], each["total"], each.get("highest")) for each in series] == [
        ({"start": "Date + Time", "value": "Import kWh"}, "3750", None),
        ({"start": "Date + Time", "value": "Export kWh"}, "300", None),
        ({"start": "Date + Time", "value": "Demand kW"}, None, "2000"),
    ]


def test_xml_bills_archives_and_the_roster_are_told_of_too(world):
    archive = zipped(one_xml=usage([1, 2]), two_xml=feed(point(), bill()))
    read = world.load(archive, "--customer", world.customer())["read"]
    assert [(each["count"], each["total"], each["columns"]) for each in read["series"]] == [(2, "3", {})]
    assert read["bill_sum"]["count"] == 1
    assert "1 bill, total " in command("import_data", world.file(archive), "--customer", "alice")
    roster = world.file("Acct No,Meter ID\nA,M1\n")
    assert "read: columns account=Acct No, meter=Meter ID" in command("import_customers", roster)


def test_a_report_of_the_release_still_has_its_page(world):
    world.load(CLEAN, "--customer", world.customer())
    record = Import.objects.get()
    del record.report["read"]
    record.save()
    page = Browser(world.staff("dee", "data-operator")).open(f"/admin/espi/import/{record.pk}/change/")
    assert "readings: 3 added" in text_of(page)


def totals_on_record():
    return json.dumps([each.report.get("read") for each in Import.objects.all()])


def test_an_erased_tenants_totals_leave_the_reports_and_the_next_tenants_stay(world):
    world.roster("Old,M1,,UTC,,2024-02-01", "New,M1,,UTC,2024-02-01,", "Next door,M2,,UTC,,")
    world.load(nightly(("M1", T0, HOUR, 7771, "Wh"), ("M2", T0, HOUR, 1000, "Wh")))
    world.load(nightly(("M1", T0 + 60 * DAY, HOUR, 5552, "Wh")))
    world.roster("New,M3,M1,2024-06-01", header="account,meter,replaces,installed")
    command("erase_customer", "Old", "--yes")
    assert [total in totals_on_record() for total in ("7771", "8771", "1000", "5552")] == [False, False, True, True]


def test_totals_age_out_with_their_readings(world):
    world.load(feed(point(), bill()), "--customer", world.customer())
    world.roster("A,M1,,Pacific/Auckland,,")
    for days, value in ((99, 7771), (100, 5552)):
        world.load(nightly(("M1", T0 + days * DAY, HOUR, value, "Wh")))
    retention.age_out(before=T0 + 99 * DAY + HOUR)
    assert [each in totals_on_record() for each in ("7771", "amounts", "5552")] == [False, False, True]


@pytest.mark.skipif(not EXPECTED, reason="the misread files are not beside this checkout")
@pytest.mark.parametrize("name", ["cmep-mepmd01.txt", "iec61968-9.xml"])
def test_a_meter_systems_file_is_told_of_too(world, name):
    expected = EXPECTED[name]
    read = world.load(FAULTS / name, "--customer", world.customer(), "--dry-run", *expected["options"])["read"]
    [summed] = [each for each in read["series"] if each["total"]]
    assert (summed["count"], [summed["total"]]) == (expected["readings"], list(expected["totals"].values()))
