"""The certification data rules: our feeds meet them, and `validate` finds each breach."""

import io
import json
import re
from pathlib import Path

import pytest
from django.core.management import CommandError, call_command

from tests.support import household
from tests.support.feeds import SHARED


def validated(world, body):
    out = io.StringIO()
    try:
        call_command("validate", world.file(body), "--json", stdout=out)
    except CommandError:
        assert not json.loads(out.getvalue())["files"][0]["valid"]
    return json.loads(out.getvalue())["files"][0]


@pytest.fixture
def holder(world):
    return world.app().on_paper(household.move_in(world, days=2))


@pytest.mark.case(
    "FND005",
    "D000-D147",
    "EU_FB01_DE",
    "EU_FB04_DE",
    "EU_FB15_DE",
    "RC_FB55_DE",
    "RC_FB56_DE",
    "RC_FB58_DE",
    "RC_FB60_DE",
)
def test_our_feeds_meet_every_data_rule(world, holder):
    usage = validated(world, holder.feed().body)
    assert (usage["findings"], usage["function_blocks"]) == (
        [],
        [1, 4, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16, 17, 27, 28, 29],
    )
    system = world.system()
    customer, agreement = (system.get(system.feed(name).entries[0].url) for name in ("Customer", "CustomerAgreement"))
    address = (
        "<cust:streetAddress><cust:streetDetail><cust:addressGeneral>1 Elm</cust:addressGeneral>"
        "</cust:streetDetail><cust:townDetail><cust:name>Town</cust:name>"
        "<cust:stateOrProvince>IL</cust:stateOrProvince></cust:townDetail></cust:streetAddress>"
    )
    system.request(
        "PUT", customer.url, re.sub("<cust:electronicAddress>", address + r"\g<0>", customer.text)
    ).raise_for_status()
    system.request(
        "PUT",
        agreement.url,
        agreement.text.replace(
            "/></content>", "><cust:agreementId>SA-1</cust:agreementId></cust:CustomerAgreement></content>"
        ),
    ).raise_for_status()
    details = holder.feed(holder.said["customerResourceURI"])
    personal = validated(world, details.body)
    assert (personal["findings"], personal["function_blocks"]) == ([], [51, 54, 55, 56, 57, 58, 59, 60])
    assert {each.get("UsagePoints/UsagePoint") for each in details.named("ServiceLocation")} == {
        each.url for each in holder.feed().named("UsagePoint")
    }


BREACHES = {
    "schema": (r"<espi:value>1<", "<espi:value>one<"),
    "D002": (r"<title>Green Button usage data</title>", ""),
    "D007": (r'<link rel="related" href="[^"]*LocalTimeParameters[^>]*>', ""),
    "D008": (r"<espi:ServiceCategory>.*?</espi:ServiceCategory>", ""),
    "D023": (r'(rel="up" href="[^"]*)(/MeterReading")', r"\1x\2"),
    "D024": (r'<link rel="related" href="[^"]*ReadingType[^>]*>', ""),
    "D042": (r"<espi:start>1704844800", "<espi:start>1704844801"),
    "D044-D046": (r"<espi:value>1</espi:value>", ""),
    "D064": (r"<espi:phase>\d+</espi:phase>", ""),
    "D068": (r"<espi:uom>72</espi:uom>", ""),
    "D099": (r"<espi:qualityOfReading>19</espi:qualityOfReading>", ""),
    "D113-D125": (r"<espi:flickerPlt>1</espi:flickerPlt>", ""),
    "D145": (r"<espi:start>1704848400", "<espi:start>1704852000"),
    "EU_FB01_DE_002": (r"(<entry><id>urn:uuid:\w+-\w+-)5", r"\g<1>4"),
    "EU_FB01_DE_005": (r"(?s)(<id>[^<]*</id>)(.*?<entry>)<id>[^<]*</id>", r"\1\2\1"),
    "XML": (r"</feed>\n", ""),
}


def test_each_breach_is_found_with_its_rule_and_line(world, holder):
    text = holder.get().text
    for rule, (pattern, replacement) in BREACHES.items():
        found = validated(world, re.sub(pattern, replacement, text, count=1))["findings"]
        assert rule in {each["rule"] for each in found}, (rule, found)
        if rule in ("schema", "D068", "D099"):
            assert text.count("\n", 0, re.search(pattern, text).start()) + 1 in {each["line"] for each in found}


@pytest.mark.skipif(not SHARED.is_dir(), reason="the list of certification cases is not beside this checkout")
def test_every_scriptable_case_has_a_test():
    wanted = set(re.findall(r"^\| (\S+) \|[^|]*\| auto \|", (SHARED / "reference/certification.md").read_text(), re.M))
    source = "".join(path.read_text() for path in Path(__file__).parents[1].rglob("test_*.py"))
    tagged = {name for marks in re.findall(r"case\(([^)]*)\)", source) for name in re.findall(r'"(.*?)"', marks)}
    assert wanted
    assert not wanted - tagged
