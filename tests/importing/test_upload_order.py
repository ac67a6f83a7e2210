"""Files take effect in the order they came, by whichever way they came."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import connection

from espi.ingest import intake, uploads
from espi.models import Import, UploadPart
from tests.support.documents import HOUR, T0, block, entry, nightly
from tests.support.receiver import wait_for
from tests.support.world import Browser

LARGE = nightly(*(("M1", T0 + hour * HOUR, HOUR, 1, "Wh") for hour in range(24)))


def correction(value):
    return nightly(("M1", T0, HOUR, value, "Wh"))


@pytest.fixture
def upload(world, monkeypatch):
    monkeypatch.setattr(uploads, "AT_ONCE", 200)
    world.roster("A,M1,electricity,UTC,,")
    uploader = world.system("upload")
    return lambda content, **options: uploader.request("POST", "Import", content, **options)


def in_a_thread(pool, work):
    def run():
        try:
            return work()
        finally:
            connection.close()

    return pool.submit(run)


@pytest.fixture
def gate(monkeypatch):
    """Holds the first import up, as a slow file would."""
    begun, opened, run = threading.Event(), threading.Event(), intake.run

    def held_up(*arguments):
        if not begun.is_set():
            begun.set()
            assert opened.wait(30)
        return run(*arguments)

    monkeypatch.setattr(intake, "run", held_up)
    yield begun, opened
    opened.set()


def test_a_small_correction_waits_behind_a_large_file_while_the_worker_is_down(world, upload):
    answers = [upload(LARGE), upload(correction(9))]
    assert [each.status_code for each in answers] == [202, 202]
    uploads.work()
    assert world.export("A").values == [9] + [1] * 23
    assert upload(correction(8)).status_code == 201
    assert not UploadPart.objects.exists()


def test_a_small_correction_waits_behind_the_file_that_the_worker_has_in_hand(world, upload, gate):
    begun, opened = gate
    upload(LARGE)
    with ThreadPoolExecutor() as pool:
        worker = in_a_thread(pool, uploads.work)
        assert begun.wait(30)
        assert upload(correction(9)).status_code == 202
        opened.set()
        worker.result()
    assert world.export("A").values[0] == 9


def test_a_small_file_does_not_overtake_a_slow_small_one(world, upload, gate):
    begun, opened = gate
    with ThreadPoolExecutor() as pool:
        first = pool.submit(upload, correction(1))
        assert begun.wait(30)
        second = pool.submit(upload, correction(2), name="second")
        wait_for(lambda: Import.objects.filter(name="second").exists())
        opened.set()
    assert (first.result().json()["added"], second.result().json()["corrected"]) == (1, 1)
    assert (second.result().status_code, world.export("A").values) == (201, [2])


def test_of_many_small_files_at_once_the_last_on_record_wins(world, upload):
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda value: upload(correction(value), name=value), range(1, 13)))
    assert {each.status_code for each in answers} == {201}
    records = list(Import.objects.filter(roster=False).order_by("received_at"))
    assert records == sorted(records, key=lambda each: each.revision_id)
    assert world.export("A").values == [int(records[-1].name)]


def test_readings_wait_for_the_roster_that_brings_their_meter(world, upload):
    roster = "account,meter\n" + "".join(f"B{number},N{number}\n" for number in range(40))
    assert upload(roster, kind="roster").status_code == 202
    assert upload(nightly(("N7", T0, HOUR, 5, "Wh"))).status_code == 202
    uploads.work()
    assert world.export("B7").values == [5]


def test_the_staff_page_joins_the_same_line(world, upload):
    upload(LARGE)
    browser = Browser(world.staff("dana", "data-operator"))
    answer = browser.submit(browser.open("/admin/espi/import/add/"), files={"file": ("fix.csv", correction(9))})
    assert "waits" in browser.open(answer.headers["Location"]).text
    uploads.work()
    assert world.export("A").values[0] == 9


def test_a_command_first_imports_the_uploads_that_wait(world, upload):
    upload(LARGE)
    assert world.load(correction(9))["corrected"] == 1
    uploads.work()
    assert world.export("A").values == [9] + [1] * 23


def test_an_upload_waits_for_a_command_that_began_before_it(world, upload, gate, monkeypatch):
    monkeypatch.setattr(uploads, "PATIENCE", 0.1, raising=False)
    begun, opened = gate
    with ThreadPoolExecutor() as pool:
        command = in_a_thread(pool, lambda: world.load(LARGE))
        assert begun.wait(30)
        assert upload(correction(9)).status_code == 202
        uploads.work()
        opened.set()
        command.result()
    uploads.work()
    assert world.export("A").values[0] == 9


def test_an_edit_is_not_accepted_only_to_be_undone_by_an_earlier_file(world, upload):
    upload(correction(5))
    system = world.system()
    [path], [person] = ([each.url for each in system.feed(name).entries] for name in ("IntervalBlock", "Customer"))
    collection, edit = path.rpartition("/")[0], entry(block([9]))
    upload(LARGE)
    for method, address in (("POST", collection), ("PUT", path), ("DELETE", path)):
        answer = system.request(method, address, edit)
        assert (answer.status_code, answer.headers.get("Retry-After")) == (409, "10")
    uploads.work()
    assert system.request("POST", collection, edit).status_code == 201
    assert world.export("A").values == [9] + [1] * 23

    upload(LARGE)
    assert system.request("DELETE", person).status_code == 200


def test_a_dry_run_neither_waits_nor_imports_what_does(world, upload):
    upload(LARGE)
    assert upload(correction(9), dry_run=1).json()["status"] == "checked"
    assert world.load(correction(9), "--dry-run")["status"] == "checked"
    assert not world.export("A").values


def test_a_file_that_keeps_failing_does_not_block_the_line(world, upload, monkeypatch):
    run = intake.run

    def failing(record, *arguments):
        if record.name == "bad":
            raise MemoryError
        return run(record, *arguments)

    monkeypatch.setattr(intake, "run", failing)
    upload(LARGE, name="bad")
    upload(correction(9))
    for _ in range(uploads.ATTEMPTS):
        with pytest.raises(MemoryError):
            uploads.work()
    uploads.work()
    assert (Import.objects.get(name="bad").status, world.export("A").values) == ("refused", [9])
