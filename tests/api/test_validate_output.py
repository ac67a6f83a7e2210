"""`validate` says each kind of finding once."""

import io
import json

import pytest
from django.core.management import CommandError, call_command

from tests.support.documents import DAY, T0, block, feed, point, series


def output_of(path, *options):
    out = io.StringIO()
    with pytest.raises(CommandError, match="1 of 1 files"):
        call_command("validate", path, *options, stdout=out)
    return out.getvalue()


@pytest.fixture
def path(world):
    return world.file(feed(point(), series(*(block([f"{day}.5"], T0 + day * DAY) for day in range(46)))), "usage.xml")


def test_like_findings_are_one_line_with_a_count_and_the_first_lines(path):
    lines = output_of(path).splitlines()
    assert [line for line in lines if "IntervalBlock has no id" in line] == [
        f"{path}:6: D004: IntervalBlock has no id (46 times: lines 6, 8, 10, 12, 14 and 41 more)"
    ]
    [decimals] = [line for line in lines if "is not a valid value" in line]
    assert "'0.5'" in decimals
    assert "46 times" in decimals
    assert f"{path}:3: D004: UsagePoint has no id" in lines


def test_json_has_every_finding_and_the_groups(path):
    [result] = json.loads(output_of(path, "--json"))["files"]
    assert len(result["findings"]) == sum(group["count"] for group in result["groups"]) > 46
    assert {"line": 96, "rule": "D004", "message": "IntervalBlock has no id"} in result["findings"]
    group = {"rule": "D004", "message": "IntervalBlock has no id", "count": 46, "lines": [6, 8, 10, 12, 14]}
    assert group in result["groups"]
