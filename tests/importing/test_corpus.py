"""Public files from real utilities, read in place where they are present."""

import json
from collections import Counter
from decimal import Decimal

import pytest
from django.core.management import CommandError

from espi.models import CustomerAgreement
from tests.support import store
from tests.support.feeds import SHARED

CORPUS = SHARED / "corpus"
EXPECTED = json.loads((CORPUS / "expected.json").read_text()) if CORPUS.is_dir() else {}
EXPECTED = EXPECTED.get("files", EXPECTED)
pytestmark = pytest.mark.skipif(not EXPECTED, reason="the corpus of public files is not beside this checkout")
# The options that the refusals of ambiguous layouts ask for.
SETTLED = {
    "ameren": ("--columns", "value=6", "--date-order", "mdy"),
    "unitedpower": ("--section", "skip,forward,skip"),
    "torontohydro": ("--columns", "value=2+3+4"),
}


def check(feed, expected):
    if "totals" in expected:
        totals = Counter()
        for reading in feed.readings:
            totals[str(reading.uom)] += reading.value
        assert len(feed.readings) == expected["readings"]
        assert dict(totals) == {uom: Decimal(total) for uom, total in expected["totals"].items()}
    for name, flow in (("forward", 1), ("reverse", 19)):
        if name in expected:
            assert feed.total(expected[name]["uom"], flow) == Decimal(expected[name]["total"])


@pytest.mark.parametrize("name", EXPECTED)
def test_a_public_file_gives_its_right_results(world, name):
    expected, options = EXPECTED[name], ["--customer", world.customer(), *EXPECTED[name]["options"]]
    if "must_refuse" in expected:
        assert "same start" in world.refusal(CORPUS / name, *options)
        assert not world.export().entries
        return
    if expected.get("may_refuse"):
        settling = next(value for key, value in SETTLED.items() if key in name)
        with pytest.raises(CommandError, match=settling[0]):
            world.load(CORPUS / name, *options)
        options += settling
    world.load(CORPUS / name, *options)
    exported = world.export()
    check(exported, expected)
    world.export("alice", "--format", "customer")

    before = store.contents("espi_import")
    world.load(CORPUS / name, *options)
    assert store.contents("espi_import") == before

    if not exported.entries:
        assert "nothing in the file can be stored" in world.refusal(exported.body, "--customer", "alice")
        return
    assert not any(
        world.load(exported.body, "--customer", "alice")[outcome] for outcome in ("added", "corrected", "withdrawn")
    )
    world.load(exported.body, "--customer", world.customer("bob"))
    assert world.export("bob").readings == exported.readings


@pytest.mark.parametrize(
    "name",
    [
        "gba_electric_15min_cost_power-quality",
        "gba-cmdtest_gas_monthly",
        "pge-smd_electric_2019-11-02_dst-resend",
        "nationalgrid-opower_gas_billing",
    ],
)
def test_a_public_file_reaches_a_third_party_whole_and_without_its_titles_or_links(world, name):
    world.load(CORPUS / f"xml/{name}.xml", "--customer", world.customer())
    feed = world.app().on_paper("alice").feed()
    check(feed, EXPECTED[f"xml/{name}.xml"])
    for agreement in CustomerAgreement.objects.all():
        for private in (agreement.title, agreement.usage_point.reference):
            assert len(private) < 8 or private.encode() not in feed.body


def test_a_resend_under_new_atom_ids_adds_only_its_new_day(world):
    world.load(CORPUS / "xml/pge-smd_electric_2019-11-01.xml", "--customer", world.customer())
    report = world.load(CORPUS / "xml/pge-smd_electric_2019-11-02_dst-resend.xml", "--customer", "alice")
    assert (report["added"], report["unchanged"], report["corrected"]) == (25, 24, 0)


def test_the_customer_files_give_their_details(world):
    for login, name in (("alice", "hydroone"), ("bob", "pge-smd")):
        world.load(CORPUS / f"xml/{name}_retail-customer.xml", "--customer", world.customer(login))
        details = world.export(login, "--format", "customer")
        assert details.one("Customer").get("customerName")
        assert details.one("CustomerAccount").get("accountId")
