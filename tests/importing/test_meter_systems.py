"""CMEP, NEM12 and IEC 61968-9 come out exactly, or are refused with their line and cause."""

import gzip
import json
from decimal import Decimal

import pytest

from espi.models import Import
from tests.support import store
from tests.support.documents import DAY, HOUR, T0, at, block, feed, point, series
from tests.support.feeds import NS, SHARED
from tests.support.meter_systems import channel, cim, cim_block, cim_meter, cim_reading, cmep, day, nem12
from tests.support.world import Browser, text_of, warnings_of

ALICE = ("--customer", "alice")
UTC = ("--timezone", "UTC")
CHICAGO = ("--timezone", "America/Chicago")
MARKET_MIDNIGHT = at("2024-01-10T00:00+10:00")
VALID, ESTIMATED, QUESTIONABLE, RAW = 0, 8, 10, 14


def expected_in(folder):
    path = SHARED / folder / "expected.json"
    return json.loads(path.read_text()) if path.exists() else {}


NEM12_FILES = expected_in("corpus/nem12")
FAULTS = expected_in("faults/inputs")
needs_shared = pytest.mark.skipif(not FAULTS, reason="the public files are not beside this checkout")


@pytest.fixture
def alice(world):
    return world.customer()


def qualities(exported):
    readings = exported.root.iterfind(".//e:IntervalReading", NS)
    return [[int(code) for code in each.xpath("e:ReadingQuality/e:quality/text()", namespaces=NS)] for each in readings]


def periods(exported):
    return [(each.start, each.duration, each.value) for each in exported.readings]


@pytest.mark.parametrize("name", NEM12_FILES)
def test_a_public_nem12_file_gives_its_right_results(world, alice, name):
    expected = NEM12_FILES[name]
    path = SHARED / "corpus/nem12" / name
    if "must_refuse" in expected:
        assert "line 27: the 300 record is cut short, or broken across lines" in world.refusal(path, *ALICE)
        assert not world.export().entries
        return
    world.load(path, *ALICE)
    exported = world.export()
    assert exported.total(72, 1) == Decimal(expected["forward"]["total"])
    assert exported.total(72, 19) == Decimal(expected["reverse"]["total"])
    assert exported.readings[0].start == expected["first_start"]

    before = store.contents("espi_import")
    world.load(path, *ALICE)
    assert store.contents("espi_import") == before
    again = world.load(exported.body, *ALICE)
    assert again["added"] == again["corrected"] == again["withdrawn"] == 0


@needs_shared
@pytest.mark.parametrize("name", ["cmep-mepmd01.txt", "iec61968-9.xml"])
def test_a_meter_systems_sample_gives_its_right_results(world, alice, name):
    expected = FAULTS[name]
    world.load(SHARED / "faults/inputs" / name, *ALICE, *expected["options"])
    served = world.app().on_paper("alice").feed().readings
    intervals = [each for each in served if each.duration]
    assert (len(intervals), len(served) - len(intervals)) == (expected["readings"], expected.get("registers", 0))
    assert {str(intervals[0].uom): str(sum(int(each.value) for each in intervals))} == expected["totals"]
    assert intervals[0].start == expected["first_start"]


def test_cmep_times_end_their_interval_and_blank_ones_follow(world, alice):
    world.load(cmep("202401100100,R0,1.5", ",E,0.25", ",,3", ",N,0", ",A,", ",N,7", constant="2.5"), *ALICE, *UTC)
    exported = world.export()
    assert periods(exported) == [
        (T0, HOUR, 3750),
        (T0 + HOUR, HOUR, 625),
        (T0 + 2 * HOUR, HOUR, 7500),
        (T0 + 5 * HOUR, HOUR, 17500),
    ]
    assert qualities(exported) == [[RAW], [ESTIMATED], [VALID], [QUESTIONABLE]]


def test_cmep_units_give_the_direction_and_tell_registers(world, alice):
    units = ("KWH", "GKWH", "NKWH", "SKWH", "KVARH", "KWHREG", "GKWHREG")
    records = [cmep(f"202401100100,A,{place}", unit=unit) for place, unit in enumerate(units, start=1)]
    water = cmep("202401100100,A,8", meter="W1", commodity="W", unit="GAL")
    gas = cmep("202401100100,A,9", meter="G1", commodity="G", unit="CCF")
    world.load("".join([*records, water, gas]), *ALICE, *UTC)
    served = world.app().on_paper("alice").feed()
    assert {(each.value, each.uom, each.flow, each.start, each.duration) for each in served.readings} == {
        (1000, 72, 1, T0, HOUR),
        (2000, 72, 19, T0, HOUR),
        (3000, 72, 4, T0, HOUR),
        (4000, 72, 20, T0, HOUR),
        (5000, 73, 1, T0, HOUR),
        (6000, 72, 1, T0 + HOUR, 0),
        (7000, 72, 19, T0 + HOUR, 0),
        (8, 128, 1, T0, HOUR),
        (900, 119, 1, T0, HOUR),
    }


def test_cmep_never_guesses_its_zone_and_utc_does_not_become_the_meters(world):
    world.roster("A1,M1,electricity,America/Chicago,,", "A2,M2,electricity,,,")
    both = cmep("202401100100,A,1") + cmep("202401100100,A,1", meter="M2")
    assert "--timezone" in world.refusal(both)
    world.load(both, *UTC)
    assert world.export("A1").readings[0].start == T0
    world.load("meter,start,duration,value,unit\nM2,2024-01-11 00:00,3600,1,kWh", *CHICAGO)
    assert world.export("A2").one("LocalTimeParameters").get("tzOffset") == str(-6 * HOUR)


@pytest.mark.parametrize(
    ("first", "hours"),
    [
        ("2024-11-03T00:00-05:00", ["0100 0100 0200 0300"]),
        ("2024-11-03T00:00-05:00", ["0100 0200 0200 0300"]),
        ("2024-11-03T00:00-05:00", ["0100", "0100 0200 0300"]),
        ("2024-11-03T00:00-05:00", ["0100 - - -"]),
        ("2024-03-10T00:00-06:00", ["0100 0300 0400 0500"]),
        ("2024-03-10T00:00-06:00", ["0100 0200 0400 0500"]),
    ],
)
def test_cmep_follows_a_change_of_the_clocks(world, alice, first, hours):
    date = first[:10].replace("-", "")
    values = iter(range(1, 5))
    records = [[f"{'' if hour == '-' else date + hour},A,{next(values)}" for hour in each.split()] for each in hours]
    world.load("".join(cmep(*triples, unit="WH") for triples in records), *ALICE, *CHICAGO)
    assert periods(world.export()) == [(at(first) + place * HOUR, HOUR, place + 1) for place in range(4)]


def test_cmep_days_and_months_are_those_of_the_calendar(world, alice):
    daily = cmep("202403100000,A,1", ",A,2", interval="00010000", unit="WH")
    monthly = cmep("202402010000,A,3", ",A,4", interval="01000000", unit="THERM", commodity="G", meter="G1")
    world.load(daily + monthly, *ALICE, *CHICAGO)
    assert [each.duration for each in world.export().readings] == [31 * DAY, 29 * DAY, DAY, 23 * HOUR]


def test_a_later_cmep_file_repeats_and_corrects(world, alice):
    world.load(cmep("202401100100,A,1", ",E,2", ",E,3"), *ALICE, *UTC)
    report = world.load(cmep("202401100100,A,1", ",A,2", ",A,4", ",A,5", purpose="History"), *ALICE, *UTC)
    assert (report["unchanged"], report["corrected"], report["added"]) == (1, 2, 1)
    assert qualities(world.export()) == [[VALID]] * 4


def test_cmep_says_what_it_leaves_out(world, alice):
    alarm = "MLA01,20080501,HEADEND,UTILITY,7001,,202401120300,M1,OK,E,METERDQ,,,1,202401100100,R0,4\n"
    quoted = cmep("202401100100,A,1").replace("UTILITY,7001,", '"Water, Light",7001,M7').replace(",M1,", ",,")
    report = world.load(alarm + cmep("202401100100,A,9", unit="PULSE") + quoted.strip() + ",H1A2B", *ALICE, *UTC)
    assert "MLA01 records were left out" in warnings_of(report)
    assert "'PULSE'" in warnings_of(report)
    assert world.load("meter,start,duration,value,unit\nM7,2024-01-10T00:00Z,3600,1,kWh")["unchanged"] == 1


@pytest.mark.parametrize("meter", ["MLA01", "100", "200", "ISA"])
def test_a_table_is_not_taken_for_one_of_these_by_its_meters_name(world, alice, meter):
    assert world.load(f"meter,start,duration,value,unit\n{meter},20240110,86400,1,kWh", *ALICE, *UTC)["added"] == 1


def test_nem12_qualities_reach_each_interval_and_null_is_a_gap(world, alice):
    varied = [day(1, 2, 3, 0, quality="V"), "400,1,1,A,,", "400,2,3,S14,76,Fault", "400,4,4,N,,", "500,G,S1,,"]
    content = nem12(channel(minutes=360), *varied, day(5, 6, 7, 8, date="20240111", quality="F52"))
    report = world.load(content, *ALICE, "--timezone", "Australia/Sydney")
    exported = world.export()
    assert [each.start for each in exported.readings] == [MARKET_MIDNIGHT + n * 6 * HOUR for n in (0, 1, 2, 4, 5, 6, 7)]
    assert qualities(exported) == [[VALID], *[[ESTIMATED]] * 6]
    assert report["gap_count"] == 1


def test_nem12_channels_stay_apart_however_they_are_sent_and_the_portal_adds_them(world, alice):
    zone = ("--timezone", "Australia/Brisbane")
    world.load(nem12(channel("E2"), day(10, 20)), *ALICE, *zone)
    assert world.load(nem12(channel("E1"), day(1, 2)), *ALICE)["corrected"] == 0
    finer = world.load(nem12(channel("E2", minutes=360), day(10, 20, 30, 40)), *ALICE)
    assert (finer["withdrawn"], finer["added"]) == (2, 4)
    both = world.load(nem12(channel("E1"), day(1, 2), channel("E2", minutes=360), day(10, 20, 30, 40)), *ALICE)
    assert (both["unchanged"], both["warnings"]) == (6, [])
    assert sorted(sum(each.value for each in one) for one in world.export().series().values()) == [3000, 100_000]
    assert "103.0 kWh" in text_of(Browser("alice").open("/", view="month"))


def test_nem12_suffixes_give_the_direction(world, alice):
    units = {"E1": "MWH", "B1": "wh", "Q1": "kVArh", "K1": "MVARH", "V1": "V"}
    report = world.load(nem12(*(f"{channel(*pair[:1], unit=pair[1])}\n{day(1, 2)}" for pair in units.items())), *ALICE)
    exported = world.export()
    assert [exported.total(*pair) for pair in ((72, 1), (72, 19), (73, 1), (73, 19))] == [3e6, 3, 3e3, 3e6]
    assert "suffix V1" in warnings_of(report)


PLAIN_NEM12 = nem12(channel(), day("0.5", "1.25"))
SAVED = {
    "with no header or end": f"{channel()}\n{day('0.5', '1.25')}",
    "padded by a spreadsheet": PLAIN_NEM12.replace("\n", ",,,\r\n") + ",,,,\r\n",
    "with semicolons": PLAIN_NEM12.replace(",", ";").replace(".", ","),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in PLAIN_NEM12.splitlines()),
    "in UTF-16": PLAIN_NEM12.encode("utf-16"),
    "under a title": "Meter data\n\n" + PLAIN_NEM12,
    "twice over": PLAIN_NEM12 * 2,
    "packed": gzip.compress(PLAIN_NEM12.encode()),
}


@pytest.mark.parametrize("name", SAVED)
def test_nem12_is_read_however_it_was_saved(world, alice, name):
    world.load(SAVED[name], *ALICE)
    assert periods(world.export()) == [
        (MARKET_MIDNIGHT, 12 * HOUR, 500),
        (MARKET_MIDNIGHT + 12 * HOUR, 12 * HOUR, 1250),
    ]


def quarter(number, value, *flags, **more):
    return cim_reading(f"2024-01-10T0{1 + number // 4}:{number % 4 * 15:02}:00.000+01:00", value, *flags, **more)


@pytest.mark.parametrize("verb", ["created", ""])
def test_cim_gives_intervals_registers_and_qualities(world, alice, verb):
    use = cim_block(quarter(1, "0.25", "1.0.0"), quarter(2, None), quarter(3, "0.5", "1.0.0", "3.8.0", "1.2.32"))
    sent = cim_block(quarter(4, "7"), ref="0.0.7.4.19.1.12.0.0.0.0.0.0.0.0.0.72.0")
    dial = '<ReadingType ref="0.0.0.1.1.1.12.0.0.0.0.0.0.0.0.3.72.0"/>'
    report = world.load(cim(cim_meter(use, sent, quarter(4, "812.5", name="Readings", more=dial)), verb=verb), *ALICE)
    exported = world.export()
    assert periods(exported) == [(T0, 900, 250), (T0, HOUR, 7), (T0 + 1800, 900, 500), (T0 + HOUR, 0, 812_500)]
    assert exported.total(72, 19) == 7
    assert qualities(exported)[:2] == [[VALID], [ESTIMATED]]
    assert "'1.2.32'" in warnings_of(report)


def test_cim_finds_a_meter_by_whichever_name_the_roster_has(world):
    world.roster("A1,M1,electricity,UTC,,", "A2,M2,electricity,UTC,,", "A3,P3,electricity,UTC,,")
    names = (
        "<Meter><Names><name>M1</name><NameType><name>M2</name></NameType></Names></Meter>",
        "<Meter><mRID>0c7d-41</mRID><Names><name>M2</name></Names></Meter>",
        "<UsagePoint><mRID>P3</mRID></UsagePoint>",
    )
    world.load(cim(*(cim_meter(cim_block(quarter(1, place)), named=each) for place, each in enumerate(names, 1))))
    assert [world.export(account).values for account in ("A1", "A2", "A3")] == [[1000], [2000], [3000]]


def test_cim_takes_a_length_from_its_period_its_spacing_or_the_operator(world, alice):
    unstated = "0.0.0.4.1.7.58.0.0.0.0.0.0.0.0.-1.42.0"
    assert "--interval" in world.refusal(cim(cim_meter(cim_block(quarter(4, 1), ref=unstated))), *ALICE)
    world.load(cim(cim_meter(cim_block(quarter(4, 1), ref=unstated))), *ALICE, "--interval", "3600")
    world.load(cim(cim_meter(cim_block(quarter(8, 2), quarter(12, 3), ref=unstated))), *ALICE)
    own = "<timePeriod><end>2024-01-10T04:00:00Z</end><start>2024-01-10T03:00:00Z</start></timePeriod>"
    world.load(cim(cim_meter(cim_block(quarter(30, 4, more=own), ref=unstated))), *ALICE)
    assert periods(world.export()) == [(T0 + place * HOUR, HOUR, Decimal(place + 1) / 10) for place in range(4)]


def test_cim_local_times_need_a_zone(world, alice):
    content = cim(cim_meter(cim_block(cim_reading("2024-01-10T00:15:00", 1))))
    assert "--timezone" in world.refusal(content, *ALICE)
    world.load(content, *ALICE, *CHICAGO)
    assert periods(world.export()) == [(T0 + 6 * HOUR, 900, 1000)]


X12 = "ISA*00*          *00*          *ZZ*A*ZZ*B*240110*0400*U*00401*1*0*P*>~GS*PT*A*B~ST*867*0001~SE*2*0001~"
REFUSED = {
    "X12 867": X12,
    "X12 867 (EDI)": X12.replace("*", "|").replace("~", "\n"),
    "X12 810": X12.replace("867", "810"),
    "NEM13": "100,NEM13,202401110400,MDP,RETAILER\n250,NMI0000001,11,1,11,11,S1,E,0100,20231010\n900\n",
    "line 2: the record counts 2 readings": cmep("202401100100,A,1") + cmep("202401100200,A,1", ",A"),
    "line 1: the record counts 1 readings": cmep("202401100100,A,1,5"),
    "line 1: '202402300100' is not a time": cmep("202402300100,A,1"),
    "line 1: a time is blank": cmep(",A,1"),
    "line 1: 'one' is not a number": cmep("202401100100,A,one"),
    "line 1: the constant '0'": cmep("202401100100,A,1", constant="0"),
    "use --interval": cmep("202401100100,A,1", interval="00000000"),
    "rounded the meter": cmep("202401100100,A,1", meter="1.23E+11"),
    "line 1 and line 2 give different values": cmep("202401100100,A,1") + cmep("202401100100,A,2"),
    "line 2: '202401100200' is no kind of CMEP record": cmep("202401100100,A,1") + "202401100200,A,1\n",
    "clocks in America/Chicago skipped": cmep("202403100230,A,1", interval="00000030"),
    "no 900 record ends it": nem12(channel(), day(1, 2)).removesuffix("900\n"),
    "line 3: the 300 record has 3 values": nem12(channel(), day(1, 2, 3)),
    "line 3: the 300 record has 1 values": nem12(channel(), day(1)),
    "line 2: no 200 record": nem12(day(1, 2)),
    "line 3: '20241310' is not a date": nem12(channel(), day(1, 2, date="20241310")),
    "no 400 record gives that of interval 2": nem12(channel(), day(1, 2, quality="V"), "400,1,1,A,,"),
    "line 4: the intervals '1' to '3'": nem12(channel(), day(1, 2, quality="V"), "400,1,3,A,,"),
    "line 2: an interval of '7' minutes": nem12(channel(minutes=7), day(1, 2)),
    "line 2: 'BTUS/H' is not a known unit": nem12(channel(unit="btus/h"), day(1, 2)),
    "is not 18 dotted codes": cim(cim_meter(cim_block(quarter(1, 1), ref="2.6.7.1.0.12.0.0.0.3.72"))),
    "names no Meter": cim(cim_meter(cim_block(quarter(1, 1)), named="")),
    "line 3: 'noon' is not a date": cim(cim_meter(cim_block(cim_reading("noon", 1)))),
    "'1,250' is not a number": cim(cim_meter(cim_block(quarter(1, "1,250")))),
    "never deletes": cim(cim_meter(cim_block(quarter(1, 1))), verb="deleted"),
    "not well-formed": cim(cim_meter(cim_block(quarter(1, 1))))[:-30],
    "DOCTYPE": "<!DOCTYPE x [<!ENTITY a 'b'>]>" + cim(cim_meter(cim_block(quarter(1, 1)))),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_that_cannot_be_read_truthfully_is_refused_with_its_cause(world, alice, cause):
    before = store.contents("espi_import")
    refusal = world.refusal(REFUSED[cause], *ALICE, *CHICAGO)
    assert cause in refusal
    assert "--columns" not in refusal
    assert store.contents("espi_import") == before


EMPTY = {
    "a header alone": ("import_data", "meter,start,duration,value,unit\n"),
    "blank values": ("import_data", "meter,start,duration,value,unit\nM1,2024-01-10T00:00Z,900,,kWh\n"),
    "a feed with no entries": ("import_data", feed()),
    "a feed with empty blocks": ("import_data", feed(point(), series(block([])))),
    "foreign XML": ("import_data", "<Export><MeterReading><Meter><id>M1</id></Meter><v>1</v></MeterReading></Export>"),
    "foreign XML of meters": ("import_data", "<Export><Meter><id>M1</id><kwh>1</kwh></Meter></Export>"),
    "alarms": ("import_data", "MLA01,20080501,HEADEND,UTILITY,7001,,202401120300,M1,OK,E,METERDQ,,,0\n"),
    "missing readings": ("import_data", cmep("202401100100,N,0")),
    "a channel with no days": ("import_data", nem12(channel())),
    "a message with no values": ("import_data", cim(cim_meter(cim_block(quarter(1, None))))),
    "another message": ("import_data", cim().replace("MeterReadings", "EndDeviceEvents")),
    "a roster's header": ("import_customers", "account,meter\n"),
    "a header of bills": ("import_bills", "meter,start,end,amount\n"),
}


@pytest.mark.parametrize("name", EMPTY)
def test_a_file_that_yields_nothing_is_never_reported_as_stored(world, alice, name):
    using, content = EMPTY[name]
    before = store.contents("espi_import")
    for more in ((), ("--dry-run",)):
        whose = () if using == "import_customers" else ALICE
        assert "nothing in the file can be stored" in world.refusal(content, *whose, *UTC, *more, using=using)
    assert store.contents("espi_import") == before
    assert Import.objects.get().status == "refused"


def test_an_upload_whose_meters_are_all_skipped_is_refused_and_lists_them(world):
    answer = world.system("upload").request("POST", "Import", PLAIN_NEM12, skip_unknown_meters=1)
    assert answer.status_code == 400
    assert answer.json()["unknown_meters"] == ["NMI0000001"]
    world.roster("A1,NMI0000001,electricity,Australia/Sydney,,")
    assert world.system("upload").request("POST", "Import", PLAIN_NEM12).json()["added"] == 2


@pytest.mark.parametrize("using", ["import_customers", "import_bills"])
def test_readings_given_as_a_roster_or_as_bills_are_named(world, using):
    assert "the file is NEM12, which holds readings; use import_data" in world.refusal(PLAIN_NEM12, using=using)
