"""Whatever is wrong with its input, each parser of ours gives a result or a refusal, and never a traceback."""

import contextlib
import gzip
import io
import json
import tarfile
import zipfile
from collections import Counter
from datetime import UTC, date, datetime
from decimal import Decimal

import openpyxl
import pytest
from django.http import QueryDict
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from custodian.api import parameters
from custodian.openadr import files, kinds, price_table, timeline
from custodian.openadr import parameters as openadr_parameters
from custodian.web.problems import Problem
from espi.ingest import intake
from espi.ingest.options import Options
from espi.ingest.report import Refused
from espi.validation import rules
from oauth import scope
from tests.support import documents as xml
from tests.support import store
from tests.support.documents import HOUR, T0
from tests.support.feeds import Feed
from tests.support.meter_systems import channel, cim, cim_block, cim_meter, cim_reading, cmep, day, nem12
from tests.support.mutations import mutants
from tests.support.world import command

ZONE = "America/Chicago"


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    # Without the time of saving, so that every run tries the same bytes.
    with zipfile.ZipFile(saved) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["docProps/core.xml"] = b'<coreProperties xmlns="urn:none"/>'
    return zipped(members)


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo("night.csv")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


NIGHTLY = xml.nightly(
    *(("M1", f"2024-01-10T0{hour}:00:00Z", 3600, "0.412", "kWh", "forward", "actual", "0.06") for hour in range(3)),
    header="meter,start,duration,value,unit,direction,quality,cost",
)
LINE = {"amount": 100, "note": "Energy", "itemKind": 1}
USED = {"powerOfTenMultiplier": 0, "uom": 72, "value": 5}
RULES = {"dstEndRule": "B40E2000", "dstOffset": 3600, "dstStartRule": "360E2000", "tzOffset": -21600}
GREEN_BUTTON = xml.feed(
    xml.point("M1", 0, "LocalTimeParameters/1"),
    xml.entry(xml.element("LocalTimeParameters", **RULES), "LocalTimeParameters/1"),
    xml.series(xml.block([1, 2, 3], before="<cost>9</cost>"), xml.block([4], T0 + 5 * HOUR), number="M1"),
    xml.bill(number="M1", costAdditionalDetailLastPeriod=LINE, overallConsumptionLastPeriod=USED),
)
PERSONAL = xml.feed(
    xml.entry(xml.element("Customer", customerName="Sample Home"), "Customer/1"),
    xml.entry(xml.element("CustomerAccount", accountId="A1"), "Customer/1/CustomerAccount/1"),
    xml.entry(xml.element("CustomerAgreement", agreementId="7"), "CustomerAgreement/1"),
    xml.entry(xml.element("ServiceLocation", mainAddress={"townDetail": {"name": "Sunny"}}), "ServiceLocation/1"),
    xml.entry(xml.element("Meter", serialNumber="S1"), "Meter/1"),
).replace("naesb.org/espi", "naesb.org/espi/customer")
PERIOD = "<timePeriod><end>2024-01-10T04:00:00Z</end><start>2024-01-10T03:00:00Z</start></timePeriod>"
DIAL = '<ReadingType ref="0.0.0.1.1.1.12.0.0.0.0.0.0.0.0.3.72.0"/>'
READINGS = {
    "the nightly table": NIGHTLY,
    "a download": (
        "Meter,M1\nTime zone,America/Chicago\n\nDate;Start time;End time;Import (kWh);Export (kWh);Cost (€);Notes\n"
        "13.01.2024;00:00;00:59;1,5;0;0,12;\n13.01.2024;01:00;01:59;2,25;0,5;0,2;estimated\nTotal;;;3,75;0,5;;\n"
    ),
    "ends in the repeated hour": (
        "Interval end,kWh\n11/3/2024 1:00 AM,1\n11/3/2024 1:00 AM,2\n11/3/2024 2:00 AM,3\n11/13/2024 3:00 AM,4\n"
    ),
    "a row for each day": "\n".join(
        ["Date,Unit," + ",".join(f"{hour:02}:00" for hour in range(24)), "2024-01-10,kWh" + ",1,2.5" * 12]
    ),
    "months": "From,To,Days,Usage (kWh)\n2023-01-01,2023-01-31,31,300\n2023-02-01,2023-02-28,28,280\n",
    "a workbook": workbook(["Start", "kWh"], *([datetime(2024, 1, 10, hour), hour + 0.5] for hour in range(3))),  # noqa: DTZ001
    "zip": zipped({"one.csv": NIGHTLY, "two.xml": GREEN_BUTTON}),
    "gzip": gzip.compress(NIGHTLY.encode(), mtime=0),
    "tar": tarred(NIGHTLY.encode()),
    "UTF-16": NIGHTLY.encode("utf-16"),
    "Green Button": GREEN_BUTTON,
    "Green Button customers": PERSONAL,
    "CMEP": (
        cmep("202411030100,R0,1.5", "202411030100,E,2", ",N,0", ",A,4")
        + cmep("202401100000,A,100", ",A,120", unit="KWHREG", interval="00010000")
        + cmep("202402010000,A,3", ",A,4", interval="01000000", unit="GKWH", constant="2.5")
    ),
    "NEM12": nem12(
        *(channel(), day(1, "2.5", quality="V"), "400,1,1,A,,", "400,2,2,S14,76,Fault", "500,G,S1,,"),
        *(channel("B1"), day(0, 3), day(0, 0, date="20240111", quality="N")),
    ),
    "IEC 61968-9": cim(
        cim_meter(
            cim_block(cim_reading("2024-01-10T00:15:00-05:00", "0.25", "3.8.0"), cim_reading("2024-01-10T06:00Z", 1)),
            cim_block(cim_reading("2024-01-11T00:00:00", 9), ref="11.0.0.4.19.1.12.0.0.0.0.0.0.0.0.3.72.0"),
            cim_reading("2024-01-10T04:00:00Z", "812.5", name="Readings", more=PERIOD + DIAL),
        )
    ),
}
ROSTER = (
    "account,name,email,address,meter,commodity,zone,move_in,move_out\n"
    "A1,Sample Home,home@example.com,12 Sunny Lane,M1,electricity,America/Chicago,2023-03-01,2024-06-13\n"
    "A2,Next Home,next@example.com,12 Sunny Lane,M1,electricity,America/Chicago,2024-06-13 12:00,\n"
)
BILLS = (
    "account,meter,start,end,amount,currency,consumption,unit,item,item_amount\n"
    "A1,M1,2024-01-01,2024-02-01,84.20,USD,612.5,kWh,Energy,90\n,,,,,,,,Credit,(5.80)\n"
    'A1,,2/1/2024,3/13/2024,"$1,070.00",,500,kWh,,\n'
)


@contextlib.contextmanager
def showing(content):
    try:
        yield
    except Exception as error:
        error.add_note(f"The input was {content!r:.6000}")
        raise


def outcome_of(content, *, options, **kind):
    with showing(content):
        record = intake.run(intake.record_for("fuzz", options, by="test", **kind), io.BytesIO(content))
        if record.status == "refused":
            assert record.report["error"].startswith("fuzz")
            assert "\n" not in record.report["error"]
        return str(record.status)


def check_imports(world, sample, *, seed, options, **kind):
    sound = sample.encode() if isinstance(sample, str) else sample
    assert outcome_of(sound, options=options, **kind) == "stored"
    outcomes = Counter(outcome_of(each, options=options, **kind) for each in mutants(sample, seed=seed, count=50))
    assert outcomes["refused"]
    # Reading a feed holds it to the schema: whatever was stored can be served.
    assert world.export("A1").entries
    assert world.export("A1", "--format", "customer").entries


@pytest.mark.parametrize("name", READINGS)
def test_a_damaged_file_of_meter_data_is_stored_or_refused(world, name):
    # A login, since a customer file may change the account's number.
    world.customer("A1")
    world.roster(f"A1,M1,electricity,{ZONE},,")
    options = Options(customer="A1", timezone=ZONE, overlap="replace")
    check_imports(world, READINGS[name], seed=name, options=options)


def test_a_damaged_roster_is_stored_or_refused(world):
    check_imports(world, ROSTER, seed="roster", options=Options(), roster=True)


def test_a_damaged_table_of_bills_is_stored_or_refused(world):
    world.load(ROSTER, using="import_customers")
    check_imports(world, BILLS, seed="bills", options=Options(), bills=True)


@pytest.mark.parametrize("sample", [GREEN_BUTTON, PERSONAL], ids=["usage", "customer"])
def test_a_damaged_feed_gets_findings_from_the_validator(sample):
    for content in mutants(sample, seed="validate", count=150):
        with showing(content):
            result = rules.validate(io.BytesIO(content))
        assert result.findings or result.function_blocks


def test_a_damaged_edit_is_made_or_refused(world):
    world.roster(f"A1,M1,electricity,{ZONE},,")
    world.load(GREEN_BUTTON, "--customer", "A1")
    custodian = world.system()
    stored = custodian.feed("Batch/RetailCustomer/A1/UsagePoint")
    for name in ("UsagePoint", "ReadingType", "IntervalBlock", "UsageSummary"):
        [entry, *_] = custodian.feed(f"{name}/{stored.named(name)[0].url.rpartition('/')[2]}").entries
        sound = etree.tostring(entry.content)
        assert custodian.request("PUT", entry.url, sound).ok
        for content in mutants(sound, seed=name, count=20):
            assert custodian.request("PUT", entry.url, content).status_code < 500, content
    assert world.export("A1").entries


def test_a_namespace_with_a_brace_is_a_finding():
    assert rules.validate(io.BytesIO(PERSONAL.replace("http://naesb.org/espi/customer", "{0}").encode())).findings


PRICES = {
    "starts and ends": "date,from,to,price ($/kWh)\n2030-11-03,0:00,7:00,0.105\n2030-11-03,7:00,24:00,0.25\n",
    "ends": "Hour ending;Price (ct/kWh);Export price\n" + "".join(f"{hour};1,5;0,02\n" for hour in range(1, 25)),
    "offsets": "start,end,price,currency\n2030-01-31T06:00:00Z,2030-02-01T00:00:00-06:00,-0.1,USD\n",
    "a workbook": workbook(["Date", "From", "To", "Price"], [date(2030, 1, 31), "0:00", "24:00", 0.1]),
}


@pytest.mark.parametrize("name", PRICES)
def test_a_damaged_price_table_gives_whole_days_or_a_refusal(name):
    hints = price_table.Hints(date(2030, 1, 31) if name == "ends" else None)
    sound = PRICES[name].encode() if isinstance(PRICES[name], str) else PRICES[name]
    assert price_table.read(sound, zone=ZONE, hints=hints).days
    for content in mutants(sound, seed=name, count=150):
        with showing(content), contextlib.suppress(Refused):
            for steps in price_table.read(content, zone=ZONE, hints=hints).days.values():
                assert 23 * HOUR <= sum(step.end - step.start for step in steps) <= 25 * HOUR


EVENT = {
    "programID": "1",
    "duration": "P2D",
    "intervalPeriod": {"start": "2030-01-31T00:00:00-06:00", "duration": "PT1H", "randomizeStart": "PT5M"},
    "intervals": [
        {"id": 0, "payloads": [{"type": "PRICE", "values": [0.1, 0.2]}]},
        {"id": 1, "intervalPeriod": {"duration": "P1M"}, "payloads": [{"type": "SIMPLE", "values": [1]}]},
    ],
}


def test_a_damaged_openadr_event_gets_findings_or_resolves_into_intervals():
    for content in mutants(json.dumps(EVENT, indent=1), seed="event", count=400):
        with showing(content):
            result = files.check(io.BytesIO(content))
            if not result.findings and result.kinds == ["3.1.0 event request"]:
                found = timeline.resolve(json.loads(content), created_at=datetime(2030, 1, 1, tzinfo=UTC), limit=50)
                assert len(found) <= 50


def test_a_damaged_scope_is_read_or_refused():
    sound = (
        "FB=1_3_4_5_15;IntervalDuration=900_Daily;BlockDuration=Monthly;HistoryLength=63113904;BR=7;AccountCollection=2"
    )
    for content in mutants(sound, seed="scope", count=500):
        with showing(content), contextlib.suppress(scope.BadScope):
            read = scope.parse(content.decode(errors="replace"))
            assert str(scope.parse(str(read))) == str(read)


def test_a_damaged_query_is_read_or_refused():
    espi = "published-min=2024-01-10T00:00:00Z,published-max=1704931200,updated-min=2024-01-10,max-results=5,depth=1"
    openadr = "skip=10,limit=5,active=true,targets=a,programID=1"
    for content in mutants(f"{espi},format=csv,start-index=2,{openadr}", seed="query", count=500):
        query = QueryDict(content.replace(b",", b"&"))
        with showing(content):
            try:
                assert isinstance(parameters.read(query), parameters.Parameters)
                assert openadr_parameters.read(kinds.EVENT, query).skip >= 0
            except Problem as problem:
                assert problem.status == 400  # noqa: PT017


@settings(max_examples=8)
@given(st.lists(st.decimals(0, 10**5, places=4), min_size=4, max_size=4))
def test_every_format_gives_the_same_exact_readings(values):
    store.clear()
    ends = [f"2024-01-{10 + number // 4}T{number % 4 * 6:02}:00+10:00" for number in range(1, 5)]
    unstated = "0.0.0.4.1.1.12.0.0.0.0.0.0.0.0.3.72.0"
    written = [
        nem12(channel(nmi="M1", minutes=360), day(*values)),
        cmep(f"202401100600,A,{values[0]}", *(f",A,{value}" for value in values[1:]), interval="00000600"),
        cim(cim_meter(cim_block(*map(cim_reading, ends, values), ref=unstated))),
    ]
    assert outcome_of(b"account,meter\nA1,M1\n", options=Options(), roster=True) == "stored"
    for content in written:
        assert outcome_of(content.encode(), options=Options(timezone="Australia/Brisbane")) == "stored"
        assert Feed(command("export_data", "--customer", "A1")).values == [Decimal(value) * 1000 for value in values]
