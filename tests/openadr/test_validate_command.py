"""`custodian validate` on OpenADR JSON."""

import contextlib
import io
import json

import pytest
from django.core.management import CommandError, call_command

EVENT = {
    "programID": "p",
    "eventName": "Café",
    "payloadDescriptors": [{"payloadType": "PRICE", "units": "MWH"}],
    "intervals": [{"id": 0, "payloads": [{"type": "PRICE", "values": [0.1, 0.2]}, {"type": "PRISE", "values": [1]}]}],
}
STORED = {"id": "a", "createdDateTime": "2030-01-01T00:00:00Z", "modificationDateTime": "2030-01-01T00:00:00Z"}
GROUP = [{"type": "GROUP", "values": ["north"]}]


@pytest.fixture
def validate(tmp_path):
    def run(content, *options):
        path = tmp_path / "file.json"
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        out = io.StringIO()
        is_valid = False
        with contextlib.suppress(CommandError):
            call_command("validate", str(path), *options, stdout=out)
            is_valid = True
        return is_valid, out.getvalue().replace(f"{path}: ", "").splitlines()

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_valid_file_is_told_its_private_names(validate, encoding):
    said = 'valid; read as OpenADR 3.1.0 event request; private names: "MWH", "PRISE"'
    assert validate(f"\r\n{json.dumps(EVENT, ensure_ascii=False)}".encode(encoding)) == (True, [said])


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (EVENT | {"targets": GROUP}, "3.0.1 event request"),
        ({"programName": "p", "country": "US"}, "3.0.1 program request"),
        ({"programName": "p", "objectType": "PROGRAM"} | STORED, "3.1.0 program"),
        ({"objectType": "VEN_VEN_REQUEST", "venName": "v"}, "3.1.0 ven request"),
        ({"objectType": "VEN", "venName": "v"} | STORED, "3.0.1 ven"),
        ({"resourceName": "r"}, "3.0.1 resource request"),
        ({"programID": "p", "eventID": "e", "clientName": "c", "resources": []}, "3.1.0 report request"),
        ([{"clientName": "c", "objectOperations": []}] * 2, "3.1.0 subscription request x2"),
        (
            {"objectType": "EVENT", "operation": "POST", "object": EVENT | STORED | {"objectType": "EVENT"}},
            "3.0.1 notification",
        ),
    ],
)
def test_it_tells_the_kind_and_the_version(validate, content, kind):
    is_valid, [said] = validate(content)
    assert is_valid
    assert said.split("; ")[1] == f"read as OpenADR {kind}"


def test_the_version_can_be_named(validate):
    assert validate({"programID": "p"})[0]
    assert validate({"programID": "p"}, "--openadr", "3.0.1")[1][0] == "$.intervals is required"


def test_like_findings_are_printed_once_and_json_has_them_all(validate):
    levels = {"programID": "p", "intervals": [{"id": 0, "payloads": [{"type": "SIMPLE", "values": [4, 5]}]}]}
    is_valid, lines = validate([levels, 7])
    assert not is_valid
    assert lines[0] == "$[0].intervals[0].payloads[0].values[0] must be at most 3 for SIMPLE (2 times)"
    assert lines[1].startswith("$[1] must be a program, event")
    [said] = json.loads("".join(validate(levels, "--json")[1]))["files"]
    assert not said["valid"]
    assert [each["path"] for each in said["findings"]] == [f"$.intervals[0].payloads[0].values[{n}]" for n in (0, 1)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{\n"programID": "p",\n}', "line 3, column 1: not valid JSON"),
        ('{\n"programName": "Café"}'.encode("cp1252"), "line 2: JSON must be in UTF-8"),
        (b"// exported today\n{}", "line 1, column 1: not valid JSON"),
        (b"[" * 5000, "the JSON is nested over 32 deep"),
    ],
)
def test_a_file_that_cannot_be_read_is_told_why(validate, content, cause):
    is_valid, lines = validate(content)
    assert not is_valid
    assert lines[0].startswith(cause)
