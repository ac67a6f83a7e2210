"""What the door refuses, and what it lets by."""

import json
import socket
from urllib.parse import urlsplit

import pytest

from custodian.openadr import bodies, validation
from custodian.openadr.models import Event
from tests.openadr.conftest import prices, usage_report

START = "2030-02-01T00:00:00Z"
JSON = {"Content-Type": "application/json"}
VALUE = "$.intervals[0].payloads[0].values"


def payload(kind, *values):
    return {"intervals": [{"id": 0, "payloads": [{"type": kind, "values": list(values)}]}]}


def starting(text):
    return {"intervalPeriod": {"start": text}}


def refusal(answer):
    assert answer.status_code == 400, answer.text
    return answer.json()


def test_a_refusal_names_the_path_and_the_rule(bl, program):
    a_real_time = "must be a real date and time with a zone"
    cases = [
        ({"programID": None}, "$.programID", "is required"),
        ({"priority": "high"}, "$.priority", "must be an integer"),
        ({"priority": 2**31}, "$.priority", "must be at most 2147483647"),
        ({"targets": ["a", ""]}, "$.targets[1]", "must have a length of at least 1"),
        ({"duration": "PT1H\n"}, "$.duration", "must be an ISO 8601 duration"),
        ({"duration": "P٣D"}, "$.duration", "must be an ISO 8601 duration"),
        ({"duration": f"P{'9' * 5000}D"}, "$.duration", "must be an ISO 8601 duration"),
        (starting("2030-02-30T00:00:00Z"), "$.intervalPeriod.start", a_real_time),
        (starting("2030-02-01T00:00:00"), "$.intervalPeriod.start", a_real_time),
        (starting("2030-02-01T00:00:00+24:00"), "$.intervalPeriod.start", a_real_time),
        (starting("9999-12-31T23:59:59-12:00"), "$.intervalPeriod.start", a_real_time),
        (payload("SIMPLE", 1, 4), f"{VALUE}[1]", "must be at most 3 for SIMPLE"),
        (payload("PRICE", "0.1"), f"{VALUE}[0]", "must be a number for PRICE"),
        (payload("PRICE", True), f"{VALUE}[0]", "must be a number for PRICE"),
        (payload("PRICE"), VALUE, "must hold at least 1 value for PRICE"),
        (payload("OURS", {"x": 1}), f"{VALUE}[0].y", "is required"),
        (payload("OURS", None), f"{VALUE}[0]", "must be a number or a string"),
        (payload("PRICE", 10**309), f"{VALUE}[0]", "must be a finite number"),
        ({"eventName": "a\0"}, "$.eventName", "must not hold NUL"),
        ({"our own": ["\ud800"]}, '$["our own"][0]', "must not hold NUL or half of a surrogate pair"),
        ({"ours": {"\udc00": 1}}, "$.ours", "must not have a member whose name"),
    ]
    for members, path, rule in cases:
        said = refusal(bl.post("events", {"programID": program["id"]} | members))
        assert (said["path"], said["rule"][: len(rule)]) == (path, rule)
        assert said["detail"] == f"{path} {said['rule']}"
    assert not Event.objects.exists()


def test_reports_and_attributes_are_checked_by_their_own_tables(bl, ven, program):
    report = usage_report(bl.create("events", programID=program["id"])["id"])
    report["resources"][0] |= payload("DATA_QUALITY", "FINE")
    assert refusal(ven.post("reports", report))["path"] == "$.resources[0].intervals[0].payloads[0].values[0]"
    report["resources"][0] |= payload("SIMPLE", "not a report's type, so private")
    assert ven.post("reports", report).status_code == 201
    located = {"venName": "v", "attributes": [{"type": "LOCATION", "values": [1]}]}
    assert refusal(ven.post("vens", located))["rule"] == "must hold at least 2 values for LOCATION"
    binding = {"programName": "p", "attributes": [{"type": "BINDING_EVENTS", "values": ["yes"]}]}
    assert refusal(bl.post("programs", binding))["rule"] == "must be a boolean for BINDING_EVENTS"


def test_what_real_clients_send_passes_and_comes_back(bl, program):
    for members in [
        payload("PRICE", 60, 60.0, 0.1, -1e-7, 2**64),
        payload("OURS", "a", True, {"x": 1, "y": 2}),
        payload("CURVE", {"x": 1, "y": 2}),
        {"intervals": [{"id": 0, "payloads": []}]},
        {"payloadDescriptors": [{"payloadType": "OURS", "units": "MWH"}]},
        {"reportDescriptors": [{"payloadType": "OURS", "readingType": "GUESSED"}]},
        {"intervalPeriod": {"start": "0001-01-01", "duration": "P9999Y"}},
        {"intervalPeriod": {"start": "2030-02-01T01:00:00.000+01:00", "duration": "P0Y0M0DT1H0M0S"}},
        {"ours": {"deep": ['\U0001f50c "[[[[' * 40]}},
    ]:
        made = bl.create("events", programID=program["id"], **members)
        read = bl.read(f"events/{made['id']}")
        assert json.dumps({key: read[key] for key in members}) == json.dumps(members)


def test_null_is_absent_and_the_servers_own_members_are_ignored(bl, program):
    unset = {"duration": None, "intervals": None, "intervalPeriod": {"start": START, "randomizeStart": None}}
    made = bl.create("events", programID=program["id"], id=7, createdDateTime="never", **unset)
    assert made["intervalPeriod"] == {"start": START}
    assert made.keys().isdisjoint({"duration", "intervals"})
    assert made["id"] != 7


def test_a_subscription_may_name_a_program_by_the_longest_id(ven):
    made = ven.create("subscriptions", clientName="c", programID="p" * 128, objectOperations=[])
    assert ven.read(f"subscriptions/{made['id']}")["programID"] == "p" * 128


def nested(depth):
    return b'{"programName": "%d", "ours": %s}' % (depth, b"[" * (depth - 1) + b"]" * (depth - 1))


@pytest.mark.parametrize("version", ["3.1.0", "3.0.1"])
def test_a_body_that_is_not_bounded_json_is_refused(bl, version):
    party = bl.at(version)
    for body, cause in [
        (b"", "not valid JSON"),
        (b'{"programName": "p",\n', "line 2, column 1: not valid JSON"),
        (b'{"programName": "caf\xe9"}', "must be in UTF-8"),
        (b'{"programName": "p", "ours": NaN}', "NaN is not a number"),
        (b'{"programName": "p", "ours": 1e999}', "$.ours must be a finite number"),
        (b'{"programName": "p", "ours": %s}' % (b"9" * 1_000_000), "$.ours must be a finite number"),
        (b"[]", "$ must be an object"),
        (nested(33), "nested over 32 deep"),
        (b"[" * bodies.MOST_BYTES, "nested over 32 deep"),
    ]:
        assert cause in refusal(party.post("programs", data=body, headers=JSON))["detail"]
    assert party.post("programs", data=b"\xef\xbb\xbf" + nested(32), headers=JSON).status_code == 201
    assert party.post("programs", data=nested(2).ljust(bodies.MOST_BYTES), headers=JSON).status_code == 201
    assert party.post("programs", data=nested(3), headers={"Content-Type": "text/plain"}).status_code == 415
    assert party.post("programs", data=nested(3), headers=JSON | {"Content-Encoding": "gzip"}).status_code == 415


def test_a_body_that_is_too_large_is_refused_before_it_is_sent(bl):
    address = urlsplit(bl.base)
    head = f"POST {address.path}/programs HTTP/1.1\r\nHost: {address.netloc}\r\nAuthorization: Bearer {bl.token}\r\n"
    head += f"Content-Type: application/json\r\nContent-Length: {bodies.MOST_BYTES + 1}\r\n\r\n"
    with socket.create_connection((address.hostname, address.port), timeout=30) as connection:
        connection.sendall(head.encode())
        assert connection.makefile("rb").readline().split()[1] == b"413"


def test_a_chunked_body_is_read_no_further_than_the_limit(rf):
    class Endless:
        given = 0

        def read(self, size):
            self.given += size
            return b" " * size

    request = rf.post("/", content_type="application/json", HTTP_TRANSFER_ENCODING="chunked")
    request.META["wsgi.input"] = stream = Endless()
    with pytest.raises(bodies.Problem) as refused:
        bodies.read(request)
    assert (refused.value.status, stream.given) == (413, bodies.MOST_BYTES + 1)


@pytest.mark.parametrize("version", ["3.1.0", "3.0.1"])
def test_replies_are_checked_only_under_the_setting(bl, program, settings, version):
    event = bl.create("events", **prices(program["id"], START))
    Event.objects.update(text=json.dumps(event | payload("SIMPLE", 9)))
    assert bl.at(version).get("events").status_code == 500
    settings.CUSTODIAN_VALIDATE_OUTPUT = False
    assert bl.at(version).get("events").status_code == 200


def test_a_notification_is_checked_down_to_its_objects_values(bl, program):
    event = bl.create("events", **prices(program["id"], START))
    told = {"objectType": "EVENT", "operation": "CREATE", "object": event}
    validation.check_output("notification", told)
    for wrong, path in [
        ({"operation": "POST"}, r"\$.operation"),
        ({"objectType": "PROGRAM"}, r"\$.object.(programName|objectType)"),
        ({"object": event | payload("SIMPLE", 9)}, r"\$.object.intervals\[0\]"),
    ]:
        with pytest.raises(validation.InvalidOutput, match=path):
            validation.check_output("notification", told | wrong)
