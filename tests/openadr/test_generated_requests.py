"""Schemathesis, from the official description of each version: no request gets a 500."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from custodian.delivery import sender
from custodian.openadr.models import Event, Report
from tests.openadr import official
from tests.openadr.conftest import prices, usage_report

pytestmark = pytest.mark.skipif(not os.environ.get("CI"), reason="it takes minutes, so it runs only with CI=1")
HOOKS = Path(__file__).parent / "outsiders" / "real_ids.py"


@pytest.fixture(autouse=True)
def no_way_out(monkeypatch):
    """A generated callback can name any host. The server is in this process, so none is looked up or dialled."""

    def refuse(*arguments, **options):
        raise OSError("this test has no network")

    monkeypatch.setattr(sender, "_resolve", refuse)
    monkeypatch.setattr(sender.Line, "dial", refuse)


@pytest.mark.parametrize("role", ["bl", "ven"])
@pytest.mark.parametrize("version", ["3.1.0", "3.0.1"])
def test_no_request_gets_a_500(version, role, bl, ven, program, tmp_path):
    ids = {"programID": program["id"], "venID": bl.grant(ven, "north")["id"]}
    ids["eventID"] = bl.create("events", **prices(program["id"], "2030-02-01T00:00:00Z"))["id"]
    ids["reportID"] = ven.create("reports", **usage_report(ids["eventID"]))["id"]
    ids["resourceID"] = ven.create("resources", resourceName="heater", venID=ids["venID"])["id"]
    ids["subscriptionID"] = ven.create("subscriptions", clientName="c", objectOperations=[])["id"]
    party = (bl if role == "bl" else ven).at(version)
    assert party.base.startswith("http://127.0.0.1:")

    options = {
        "--url": party.base,
        "--header": f"Authorization: Bearer {party.token}",
        "--checks": "not_a_server_error",
        "--phases": "examples,coverage,fuzzing",
        "--seed": "1",
        "--max-examples": "25",
        "--max-redirects": "0",
        "--generation-database": "none",
        "--generation-with-security-parameters": "false",
        "--suppress-health-check": "all",
    }
    command = [Path(sys.executable).with_name("st"), "run", official.path(f"{version}/openadr3.yaml"), "--no-shrink"]
    command += [word for option in options.items() for word in option]
    environment = os.environ | {"SCHEMATHESIS_HOOKS": str(HOOKS), "REAL_IDS": json.dumps(ids)}
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    print(done.stdout)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (Event if role == "bl" else Report).objects.count() > 20, "too few requests got as far as a write"

    # Replies are validated as they are sent, so this also holds all that was stored to both versions.
    for reader in (bl, bl.at("3.0.1")):
        for path in ("programs", "events", "reports", "subscriptions", "vens"):
            skip = 0
            while page := reader.read(path, skip=skip):
                skip += len(page)
