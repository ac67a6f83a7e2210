"""A repeated import changes nothing and tells nobody, even where its later part corrects its earlier."""

import pytest
from django.core.management import CommandError
from hypothesis import given, settings
from hypothesis import strategies as st

from espi.models import Change, Import, SupersededReadings
from tests.importing.test_tables import zipped
from tests.support import store
from tests.support.documents import DAY, HOUR, T0, bill, entry, feed, nightly, point, usage
from tests.support.world import World, command, facts

ALICE = ("--customer", "alice")
ROSTER = "account,name,meter,zone,move_in,move_out\n"


def customer_file(name):
    person = f'<Customer xmlns="http://naesb.org/espi/customer"><customerName>{name}</customerName></Customer>'
    return feed(entry(person, "Customer/1"))


CORRECTED = {
    "values": (usage([1] * 24), usage([2] * 24)),
    "finer values": (usage(["1.5"] * 24), usage([2] * 24)),
    "another interval": (usage([4] * 24), usage([2] * 96, step=900)),
    "a bill": (feed(point(), bill(billLastPeriod=5_000_000)), feed(point(), bill(billLastPeriod=6_000_000))),
    "a name": (customer_file("Alise"), customer_file("Alice")),
    "there and back": (usage([1] * 24), usage([2] * 24), usage([1] * 24)),
}


def archive_of(files):
    return zipped(**{f"{place}_xml": content for place, content in enumerate(files)})


def everything():
    return store.contents("espi_import")


def changes_in(report):
    counts = [report, *(each for each in report.values() if isinstance(each, dict))]
    return sum(each.get(outcome, 0) for each in counts for outcome in ("added", "corrected", "withdrawn"))


@pytest.mark.parametrize("name", CORRECTED)
def test_an_archive_that_corrects_itself_changes_nothing_the_second_time(world, name):
    archive = archive_of(CORRECTED[name])
    assert changes_in(world.load(archive, "--customer", world.customer()))
    before = everything()
    assert not changes_in(world.load(archive, *ALICE, "--dry-run"))
    assert not changes_in(world.load(archive, *ALICE))
    assert everything() == before


@pytest.mark.parametrize("name", CORRECTED)
def test_a_command_whose_files_correct_each_other_changes_nothing_the_second_time(world, name):
    paths = [world.file(content) for content in CORRECTED[name]]
    facts("import_data", *paths, "--customer", world.customer())
    before = everything()
    reports = facts("import_data", *paths, *ALICE)["files"]
    assert [(each["status"], changes_in(each)) for each in reports] == [("stored", 0)] * len(paths)
    assert everything() == before
    assert Import.objects.count() == 2 * len(paths)


def test_a_poller_gets_only_the_new_day_of_an_archive_that_has_grown(world):
    files = [usage([1] * 24), usage([2] * 24)]
    world.load(archive_of(files), "--customer", world.customer())
    holder = world.app().on_paper("alice")
    seen = holder.feed().root.findtext("{*}updated")
    report = world.load(archive_of([*files, usage([3] * 24, T0 + DAY)]), *ALICE)
    assert (report["added"], report["unchanged"], report["corrected"]) == (24, 48, 0)
    assert holder.feed(updated_min=seen).values == [3] * 24
    told = Change.objects.filter(revision=Import.objects.latest("pk").revision_id)
    assert list(told.values_list("start", "end")) == [(T0 + DAY, T0 + 2 * DAY)]
    assert SupersededReadings.objects.count() == 1


def test_a_repeated_archive_still_undoes_what_was_changed_since(world):
    archive = archive_of(CORRECTED["values"])
    world.load(archive, "--customer", world.customer())
    world.load(usage([7]), *ALICE)
    world.load(archive, *ALICE)
    assert world.export().values == [2] * 24


def test_a_refused_file_among_repeated_ones_stores_nothing_and_stops_no_other(world):
    world.customer()
    clash = nightly(("M1", T0, HOUR, 1, "Wh"), ("M1", T0, HOUR, 2, "Wh"))
    paths = [world.file(usage([1])), world.file(clash), world.file("no table"), world.file(usage([2]))]
    for attempt in range(2):
        before = everything()
        with pytest.raises(CommandError, match=r"(?s)same start.*no row names"):
            command("import_data", *paths, *ALICE)
        assert (everything() == before) == bool(attempt)
    statuses = list(Import.objects.order_by("pk").values_list("status", flat=True))
    assert statuses == ["stored", "refused", "refused", "stored"] * 2
    assert (world.export().values, len(world.export().named("UsagePoint"))) == ([2], 1)


ROSTERS = {
    "a name": ("A,Alise,M1,UTC,,", "A,Alice,M1,UTC,,"),
    "a move": ("A,Alice,M1,UTC,2024-01-01,2024-01-11", "A,Alice,M1,UTC,2024-01-01,2024-02-01"),
    "a zone": ("A,Alice,M1,America/Chicago,,", "A,Alice,M1,America/Denver,,"),
}


@pytest.mark.parametrize("name", ROSTERS)
@pytest.mark.parametrize("packed", [True, False])
def test_rosters_that_correct_each_other_change_nothing_the_second_time(world, name, packed):
    files = [ROSTER + row for row in ROSTERS[name]]
    paths = [world.file(each) for each in ([archive_of(files)] if packed else files)]
    facts("import_customers", *paths)
    world.load(nightly(*(("M1", T0 + hour * HOUR, HOUR, 1, "Wh") for hour in range(48))))
    before = everything()
    assert not any(map(changes_in, facts("import_customers", *paths)["files"]))
    assert everything() == before


def test_a_roster_whose_later_row_corrects_an_earlier_changes_nothing_the_second_time(world):
    world.load(ROSTER + "A,Alice,M1,UTC,2024-01-01,", using="import_customers")
    roster = ROSTER + "\n".join(ROSTERS["a move"])
    assert changes_in(world.load(roster, using="import_customers"))
    before = everything()
    assert not changes_in(world.load(roster, using="import_customers"))
    assert everything() == before


# Whole hours of readings at one of two intervals, so that no file covers only part of another's reading.
FILES = st.builds(
    lambda first, hours, step, value: usage([value] * (hours * HOUR // step), T0 + first * HOUR, step),
    st.sampled_from([0, 6, 20, 24]),
    st.sampled_from([2, 8, 28]),
    st.sampled_from([HOUR, HOUR // 2]),
    st.sampled_from([1, 3]),
)


@settings(max_examples=25)
@given(st.lists(FILES, min_size=2, max_size=3), st.lists(FILES, max_size=2))
def test_an_archive_ends_as_its_files_would_one_by_one(tmp_path, files, more):
    store.clear()
    world = World(tmp_path)
    world.roster("A,M1,,UTC,,", "B,M2,,UTC,,")
    for batch in (files, files + more):
        world.load(archive_of(batch), "--meter", "M1")
        for each in batch:
            world.load(each, "--meter", "M2")
        assert world.export("A").readings == world.export("B").readings
    before = everything()
    world.load(archive_of(files + more), "--meter", "M1")
    assert everything() == before
