"""Filters, order, paging, compression, tags and the rate limit."""

from datetime import timedelta

import pytest
from django.db import connection
from django.test import Client as InProcess
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from custodian.openadr import operations, privacy
from tests.openadr.conftest import prices, usage_report

HOUR = timedelta(hours=1)


def event_at(program, start, **more):
    return operations.create("EVENT", prices(program["id"], start, **more), by=privacy.UTILITY, at=timezone.now())["id"]


def test_current_events_come_first_and_then_the_past_from_the_latest(ven, program):
    now = timezone.now()
    made = {hours: event_at(program, now + hours * HOUR) for hours in (-48, 24, -5, -1, 3, -72)}
    in_order = [made[hours] for hours in (-1, 3, 24, -5, -48, -72)]
    assert ven.ids("events") == ven.ids("events", active="false") == in_order
    assert ven.ids("events", active="true") == ven.ids("events", active="True") == in_order[:3]
    for limit in (1, 2, 4):
        assert [each for skip in range(0, 8, limit) for each in ven.ids("events", skip=skip, limit=limit)] == in_order


def test_active_follows_the_events_whole_extent(bl, program):
    long_ago = timezone.now() - 100 * HOUR
    repeating = event_at(program, long_ago, duration="P9999Y")
    untimed = bl.create("events", programID=program["id"])["id"]
    from_now = event_at(program, "0001-01-01T00:00:00Z")
    far_off = event_at(program, "9000-06-01T20:00:00Z")
    event_at(program, timezone.now() - HOUR, duration="PT30M")
    assert bl.ids("events", active="true") == [repeating, untimed, from_now, far_off]

    cancelled = {"programID": program["id"], "intervalPeriod": {"start": "0001-01-01T00:00:00Z", "duration": "PT0S"}}
    assert bl.put(f"events/{repeating}", cancelled).json()["intervalPeriod"] == cancelled["intervalPeriod"]
    assert bl.ids("events", active="true") == [untimed, from_now, far_off]
    assert bl.ids("events")[3] == repeating
    assert bl.put(f"events/{repeating}", prices(program["id"], long_ago, duration="P1Y")).ok
    assert repeating in bl.ids("events", active="true")


@pytest.mark.parametrize("hours", [-9, 9])
def test_pages_are_full_and_neither_repeat_nor_miss_among_equals_and_hidden_ones(ven, program, hours):
    start = timezone.now() + hours * HOUR
    made = [event_at(program, start, targets=["theirs"] * (number % 4 == 0)) for number in range(72)]
    pages = [ven.ids("events"), ven.ids("events", skip=50), ven.ids("events", skip=2**31 - 1)]
    assert [len(page) for page in pages] == [50, 4, 0]
    assert sorted(pages[0] + pages[1]) == sorted(set(made) - set(made[::4]))
    assert ven.read("events", limit=0) == []


@pytest.mark.parametrize(
    ("path", "name", "value"),
    [
        ("programs", "limit", "51"),
        ("vens", "limit", "-1"),
        ("reports", "limit", "²"),
        ("events", "skip", "-1"),
        ("resources", "skip", str(2**31)),
        ("events", "active", "soon"),
        ("subscriptions", "objects", "METER"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(bl, path, name, value):
    answer = bl.get(path, **{name: value})
    assert (answer.status_code, answer.json()["parameter"]) == (400, name)


def test_parameters_that_are_not_declared_are_passed_over_or_honoured(bl, ven, other_ven, program):
    second = bl.create("programs", programName="Peak, and off-peak")
    event = event_at(program, timezone.now())
    odd = {"dateStart": "x", "dateEnd": "2001-01-01", "targetType": "GROUP", "targetValues": "1"}
    assert ven.ids("events", **odd) == [event]
    assert ven.read("programs", targetType="PROGRAM_NAME", targetValues=second["programName"]) == [second]
    assert ven.read("programs", programName=program["programName"]) == [program]
    bl.grant(ven)
    theirs = bl.grant(other_ven)
    by_name = {"targetType": "VEN_NAME", "targetValues": theirs["venName"]}
    assert (bl.read("vens", **by_name), ven.read("vens", **by_name)) == ([theirs], [])


def test_for_business_logic_targets_are_any_of_and_filters_all_hold(bl, program):
    other = bl.create("programs", programName="Other")
    now = timezone.now()
    north = event_at(program, now, targets=["north"])
    south = event_at(other, now + HOUR, targets=["south", "a,b"])
    event_at(program, now)
    assert bl.ids("events", targets=["north", "south"]) == bl.ids("events", targets="north,south") == [north, south]
    assert bl.ids("events", targets="a,b") == [south]
    assert bl.read("events", targets="south")[0]["targets"] == ["south", "a,b"]
    assert bl.ids("events", targets="north,south", programID=other["id"]) == [south]
    assert bl.ids("events", programID="nowhere") == []


def test_the_filters_of_reports_subscriptions_vens_and_resources(bl, ven, other_ven, program, receiver):
    other = bl.create("programs", programName="Other")
    events = [event_at(each, timezone.now()) for each in (program, other)]
    first = ven.create("reports", **usage_report(events[0], programID=other["id"]))
    second = other_ven.create("reports", **usage_report(events[1], clientName="B"))
    assert bl.read("reports", programID=program["id"]) == [first]
    assert bl.read("reports", eventID=events[1]) == bl.read("reports", clientName="B") == [second]
    assert bl.read("reports", eventID=events[0], clientName="B") == []

    def subscribe(name, objects, **more):
        wish = {"objects": objects, "operations": ["CREATE"], "callbackUrl": f"{receiver.address}/hook"}
        return ven.create("subscriptions", clientName=name, objectOperations=[wish], **more)

    first = subscribe("A", ["EVENT", "PROGRAM"], programID=program["id"])
    second = subscribe("B", ["REPORT"])
    assert ven.read("subscriptions", objects="EVENT") == ven.read("subscriptions", programID=program["id"]) == [first]
    assert ven.read("subscriptions", objects="PROGRAM,REPORT") == [first, second]
    assert ven.read("subscriptions", clientName="B") == [second]

    vens = [bl.grant(ven, "north"), bl.grant(other_ven, "south")]
    body = {"objectType": "BL_RESOURCE_REQUEST", "resourceName": "heater"}
    first, second = (bl.create("resources", **body, venID=each["id"], targets=each["targets"]) for each in vens)
    assert bl.read("vens", targets="south") == [vens[1]]
    assert bl.read("resources", venID=vens[0]["id"]) == bl.read("resources", targets="north") == [first]
    assert bl.read("resources", resourceName="heater") == [first, second]


def test_an_answer_is_compressed_only_for_a_client_that_asks(ven, program):
    event_at(program, timezone.now(), values=[0.1] * 24)
    packed, plain = (ven.get("events", headers={"Accept-Encoding": each}) for each in ("gzip", "identity"))
    assert (packed.headers["Content-Encoding"], "Content-Encoding" in plain.headers) == ("gzip", False)
    assert packed.content == plain.content
    assert int(packed.headers["Content-Length"]) < len(plain.content) / 2


def test_a_tag_holds_until_what_the_caller_sees_changes(bl, ven, program):
    event = event_at(program, timezone.now())
    tags = {path: ven.get(path).headers["ETag"] for path in ("events", f"events/{event}")}

    def answers():
        return [ven.get(path, headers={"If-None-Match": f'"other", {tag}'}) for path, tag in tags.items()]

    event_at(program, timezone.now(), targets=["theirs"])
    assert [(each.status_code, each.content, each.headers["ETag"]) for each in answers()] == [
        (304, b"", tag) for tag in tags.values()
    ]
    assert bl.put(f"events/{event}", prices(program["id"], timezone.now(), [9])).ok
    assert [each.status_code for each in answers()] == [200, 200]
    assert bl.delete(f"events/{event}").ok
    assert [each.status_code for each in answers()] == [200, 404]


def test_a_slash_too_many_is_forgiven_and_head_is_answered(ven, program):
    assert ven.read("programs/") == ven.read("/programs") == [program]
    assert ven.request("HEAD", "programs").headers["ETag"] == ven.get("programs").headers["ETag"]


def test_each_client_has_its_own_allowance(settings, ven, other_ven):
    settings.CUSTODIAN_RATE_LIMIT = (2, 60)
    answers = [ven.get("events") for _ in range(3)]
    assert [each.status_code for each in answers] == [200, 200, 429]
    assert (answers[2].json()["status"], 0 < int(answers[2].headers["Retry-After"]) <= 60) == (429, True)
    assert other_ven.get("events").ok


@pytest.mark.parametrize("query", ["active=true", "targets=north", ""])
def test_a_poll_takes_one_query_beside_the_tokens(bl, ven, program, query):
    bl.grant(ven, "north")
    for targets in ([], ["north"]):
        event_at(program, timezone.now(), targets=targets)
    path = f"/openadr3/3.1.0/events?programID={program['id']}&{query}"
    with CaptureQueriesContext(connection) as made:
        answer = InProcess().get(path, headers={"Authorization": f"Bearer {ven.token}"})
    assert (len(answer.json()), len(made)) == (1, 2)
