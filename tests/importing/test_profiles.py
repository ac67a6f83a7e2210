"""Options that are saved under a name."""

import io

import pytest
from django.core.management import CommandError

from espi.ingest import intake, uploads
from espi.ingest.options import Options
from espi.models import Import, RetailCustomer
from tests.importing.test_tables import USE, table
from tests.support.world import Browser, command, facts, text_of

CONTENT = table("Kiedy,Stan,Ilosc", "2024-01-15 {1},5000,{2}")
SAVED = {"columns": "start=Kiedy,value=Ilosc", "times": "end", "timezone": "America/Chicago", "unit": "kWh"}


def save(name="nightly", **changes):
    return facts("save_profile", name, *(f"--{option}={value}" for option, value in (SAVED | changes).items()))


def test_a_profile_serves_the_command_and_the_route_and_the_record_keeps_what_it_held(world):
    assert save("Nightly") == {"profile": "nightly", "options": SAVED}
    world.load(CONTENT, "--customer", world.customer(), "--profile", "NIGHTLY")
    assert world.export().readings == USE
    answer = world.system("upload").request("POST", "Import", CONTENT, customer="alice", profile="nightly")
    assert (answer.status_code, answer.json()["unchanged"]) == (201, 3)
    assert Import.objects.latest("pk").options == SAVED | {"customer": "alice", "profile": "nightly"}


def test_an_option_beside_the_profile_comes_first(world):
    save(unit="Wh")
    world.load(CONTENT, "--customer", world.customer(), "--profile", "nightly", "--unit", "kWh")
    assert world.export().readings == USE


def test_a_file_whose_layout_has_changed_is_refused_and_not_guessed_at(world):
    save()
    changed = table("Start,kWh", "2024-01-15 {0},{2}")
    assert "that --columns names" in world.refusal(changed, "--customer", world.customer(), "--profile", "nightly")


def test_the_roster_takes_a_profile(world):
    command("save_profile", "billing", "--encoding", "cp1251", "--columns", "account=Счёт,name=Имя")
    world.load("Счёт;Имя\n1;Иван\n".encode("cp1251"), "--profile", "billing", using="import_customers")
    assert RetailCustomer.objects.get().name == "Иван"


def test_profiles_are_listed_replaced_and_deleted(world):
    save()
    save("other")
    command("save_profile", "other", "--skip-unknown-meters", "--columns", "value=Net use")
    assert "other: --columns 'value=Net use' --skip-unknown-meters\n" in command("list_profiles")
    command("delete_profile", "other")
    assert facts("list_profiles") == {"nightly": SAVED}
    assert "no profile is called 'other'; the saved ones are nightly" in world.refusal(CONTENT, "--profile", "other")
    assert world.system("upload").request("POST", "Import", CONTENT, profile="other").status_code == 400


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a b", "--unit", "kWh"], "a profile's name"),
        (["empty"], "at least one option"),
        (["odd", "--times", "middle"], "not one of start, end"),
        (["odd", "--timezone", "Mars"], "--timezone"),
    ],
)
def test_a_profile_that_could_not_work_is_not_saved(world, arguments, cause):
    with pytest.raises(CommandError, match=cause):
        command("save_profile", *arguments)
    assert facts("list_profiles") == {}


def test_a_file_that_waits_keeps_the_options_that_it_came_with(world):
    save()
    record = intake.record_for("late", Options(customer=world.customer(), profile="nightly"), by="a system")
    uploads.receive(record, io.BytesIO(CONTENT.encode() + b"\n" * uploads.AT_ONCE))
    assert record.status == Import.Status.WAITING
    command("delete_profile", "nightly")
    uploads.work()
    assert world.export().readings == USE


def test_staff_save_use_change_and_delete_a_profile(world):
    browser = Browser(world.staff("dee", "data-operator"))
    add = "/admin/espi/importprofile/add/"
    assert "not a known unit" in text_of(browser.submit(browser.open(add), name="nightly", unit="furlongs"))
    page = browser.submit(browser.open(add), name="nightly", **SAVED | {"unit": "Wh"}).headers["Location"]
    assert "already" in text_of(browser.submit(browser.open(add), name="Nightly", unit="MWh"))
    browser.submit(browser.open(page.replace("change/", "do/change/")), unit="kWh")
    assert facts("list_profiles") == {"nightly": SAVED}

    upload = browser.open("/admin/espi/import/add/")
    browser.submit(upload, files={"file": ("day.csv", CONTENT)}, customer=world.customer(), profile="nightly")
    assert world.export().readings == USE

    outsider = Browser(world.staff("sam", "support"))
    for path in (add, page, page.replace("change/", "do/change/"), page.replace("change/", "delete/")):
        assert outsider.open(path).status_code == 403
    browser.submit(browser.open(page.replace("change/", "delete/")))
    assert facts("list_profiles") == {}
