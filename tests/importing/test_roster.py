import re

import pytest

from tests.importing.test_tables import workbook
from tests.support import store
from tests.support.documents import DAY, HOUR, T0, bill, feed, nightly, point, tags
from tests.support.world import warnings_of

HEADER = "Account Number,Name,E-mail,Service Address,Meter,Commodity,Time Zone,Move-in,Move-out"
ROW = "0042,Zoë Example,zoe@example.com,1 Elm St,007,Electric,america/chicago,15/01/2024,"


@pytest.mark.parametrize(
    "content",
    [
        f"{HEADER}\n{ROW}",
        f"Roster\n\n{HEADER}\n{ROW}".replace(",", ";").encode("cp1252"),
        workbook(HEADER.split(","), ROW.split(",")),
    ],
)
def test_the_roster_keeps_leading_zeros_and_changes_nothing_the_second_time(world, content):
    report = world.load(content, using="import_customers")
    assert ("Windows-1252" in warnings_of(report)) == (content[:6] == b"Roster")
    details = world.export("0042", "--format", "customer")
    assert details.one("Customer").get("customerName") == "Zoë Example"
    assert details.one("Meter").get("serialNumber") == "007"
    assert details.one("CustomerAgreement").get("validityInterval/start") == str(T0 + 5 * DAY + 6 * HOUR)
    before = store.contents("espi_import")
    world.load(content, using="import_customers")
    assert store.contents("espi_import") == before


def test_the_next_tenant_sees_nothing_of_the_last_ones(world):
    world.roster("old,meter-1001,electricity,UTC,,")
    app = world.app()
    earlier = app.on_paper("old")
    rows = [("meter-1001", T0 + hour * HOUR, HOUR, hour, "Wh", "forward") for hour in range(96)]
    world.load(
        nightly(*rows, ("meter-1001", T0, HOUR, 5, "Wh", "reverse"), header="meter,start,duration,value,unit,direction")
    )
    late = tags(billToDate=777)
    world.load(
        feed(
            point(),
            bill(T0, 1).replace("<statusTimeStamp>", late + "<statusTimeStamp>9"),
            bill(T0 + DAY, 1),
            bill(T0 + 2 * DAY, 1),
        ).replace(f">9{T0 + DAY}", f">{T0 + 3 * DAY}")
    )
    # The move-in stands above the move-out that makes room for it.
    world.roster("new,meter-1001,,,2024-01-11 12:00,", "old,meter-1001,,,,2024-01-11 12:00")

    before, after = earlier.feed(), app.on_paper("new").feed()
    assert [r.value for r in before.readings if r.flow == 1] == list(range(36))
    assert after.values == list(range(36, 96))
    assert len(after.named("MeterReading")) == 1, "that the last tenant had solar is theirs"
    assert [[each.get("billingPeriod/start") for each in f.named("UsageSummary")] for f in (before, after)] == [
        [str(T0)],
        [str(T0 + 2 * DAY)],
    ]
    assert b"billToDate" not in before.body
    assert world.export("new").values == after.values


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["A,M,,,2024-01-01,", "B,M,,,2024-02-01,"], "line 3: .*another tenant"),
        (["A,M,,,2024-02-01,2024-01-01"], "line 2: the move-out is not after"),
        (["A,M,,Mars/Olympus,,"], "line 2: .*not an IANA time zone"),
        (["A,M,steam,,,"], "line 2: .*steam"),
        (["A,M,,,01/02/2024,"], "line 2: .*--date-order"),
        (["A,M,,,,", ",N,,,,"], "line 3: the account is blank"),
        (["A,M,,,2024-01-01,", "B,N"], "line 3: the row is cut short"),
        (["1.2E+11,M,,,,"], "line 2: .*rounded"),
    ],
)
def test_a_bad_roster_is_refused_whole(world, rows, cause):
    content = "\n".join(["account,meter,commodity,zone,move_in,move_out", *rows])
    assert re.search(cause, world.refusal(content, using="import_customers"))
    assert not store.contents()["espi_retailcustomer"]


def test_the_roster_joins_a_login_by_its_address(world):
    world.customer("alice")
    world.roster("0042,ALICE@example.com,M1", header="account,email,meter")
    assert world.export("alice", "--format", "customer").one("CustomerAccount").get("accountId") == "0042"


def test_naming_a_zone_cuts_stored_blocks_at_its_midnights(world):
    world.roster("A,M1,,,,")
    world.load(nightly(*(("M1", T0 + hour * HOUR, HOUR, hour, "Wh") for hour in range(24))))
    world.roster("A,M1,,America/Chicago,,")
    exported = world.export("A")
    assert [each.get("interval/duration") for each in exported.named("IntervalBlock")] == [
        str(6 * HOUR),
        str(18 * HOUR),
    ]
    assert exported.values == list(range(24))


def test_a_date_column_that_is_not_understood_is_never_left_out(world):
    content = "Account,Meter,Effective Date\nA,M1,2024-01-11\nTotal: 1 records,,\n"
    assert "--columns move_in=" in world.refusal(content, using="import_customers")
    assert (
        world.load(content, "--columns", "move_in=Effective Date", using="import_customers")["customers"]["added"] == 1
    )
