"""The worked example of docs/openadr-api.md, run as it is printed."""

import os
import re
import subprocess
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "openadr-api.md"


def test_the_example_leads_from_a_program_to_a_report(bl, ven):
    script = re.search(r"## From a program to a report.*?```sh\n(.*?)```", PAGE.read_text(), re.S)[1]
    given = {
        "VTN": bl.base,
        "BL_TOKEN": bl.ask_for_token().json()["access_token"],
        "VEN_TOKEN": ven.ask_for_token().json()["access_token"],
        "VEN_CLIENT_ID": ven.id,
    }
    done = subprocess.run(["sh", "-ec", script], env=os.environ | given, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Cold snap" in done.stdout
    [report] = bl.read("reports")
    assert (report["clientID"], [report["eventID"]]) == (ven.id, bl.ids("events"))
