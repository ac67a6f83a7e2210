"""Schemathesis, from the official description of each version: no request gets a 500."""

import json
import os
import socket
import subprocess
from pathlib import Path

import pytest

from custodian.delivery import sender
from custodian.openadr import columns
from tests.openadr import official, outsiders
from tests.openadr.conftest import prices, usage_report

HOOKS = Path(__file__).parent / "outsiders" / "real_ids.py"
# Together they are every path. Each has the kind of object that it must manage to write.
PARTS = {
    "PROGRAM": "^/programs",
    "EVENT": "^/events",
    "REPORT": "^/reports",
    "SUBSCRIPTION": "^/subscriptions",
    "RESOURCE": "^/(?!programs|events|reports|subscriptions)",
}


@pytest.fixture(autouse=True)
def no_way_out(monkeypatch, receiver):
    """The hooks replace generated callbacks. Should one get by, it is not looked up, dialled or kept."""

    def resolve(host, port, seconds):
        if (host, port) != ("127.0.0.1", receiver.port):
            raise sender.Failed("this test has no network")
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (host, port))]

    def dial(line, found):
        raise sender.Failed("this test has no network")

    monkeypatch.setattr(sender, "_resolve", resolve)
    monkeypatch.setattr(sender.Line, "dial", dial)


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("version", ["3.1.0", "3.0.1"])
def test_no_request_gets_a_500(version, part, bl, ven, program, receiver, tmp_path, monkeypatch):
    schemathesis = outsiders.program("schemathesis", "st")
    ids = {"programID": program["id"], "venID": bl.grant(ven, "north")["id"]}
    ids["eventID"] = bl.create("events", **prices(program["id"], "2030-02-01T00:00:00Z"))["id"]
    ids["reportID"] = ven.create("reports", **usage_report(ids["eventID"]))["id"]
    ids["resourceID"] = ven.create("resources", resourceName="heater", venID=ids["venID"])["id"]
    ids["subscriptionID"] = ven.create("subscriptions", clientName="c", objectOperations=[])["id"]
    base = bl.at(version).base
    assert base.startswith("http://127.0.0.1:")

    written = []
    fill = columns.fill

    def counted(kind, *arguments, **named):
        document = fill(kind, *arguments, **named)
        if kind.object_type == part:
            written.append(document["id"])
        return document

    monkeypatch.setattr(columns, "fill", counted)
    options = {
        "--url": base,
        "--include-path-regex": PARTS[part],
        "--checks": "not_a_server_error",
        "--phases": "examples,coverage,fuzzing",
        "--seed": "1",
        "--max-examples": "25",
        "--max-redirects": "0",
        "--generation-database": "none",
        "--generation-with-security-parameters": "false",
        "--suppress-health-check": "all",
    }
    command = [schemathesis, "run", official.path(f"{version}/openadr3.yaml"), "--no-shrink"]
    command += [word for option in options.items() for word in option]
    given = {"ids": ids, "tokens": {"bl": bl.token, "ven": ven.token}, "callback": receiver.address}
    environment = os.environ | {"SCHEMATHESIS_HOOKS": str(HOOKS), "GIVEN": json.dumps(given)}
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    print(done.stdout)
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(written) > 10, "too few requests got as far as a write"

    # Replies are validated as they are sent, so this also holds all that was stored to both versions.
    for reader in (bl, bl.at("3.0.1")):
        for path in ("programs", "events", "reports", "subscriptions", "vens"):
            skip = 0
            while page := reader.read(path, skip=skip):
                skip += len(page)
