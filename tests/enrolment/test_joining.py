"""The three ways into a program."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.core.management import CommandError
from django.utils import timezone
from lxml import html

from custodian.demand_response.models import Enrolment
from oauth.models import Authorization
from tests.enrolment.conftest import OPEN, TARGET, Aggregator, join_alone, move_in, point_ids, receipts, resources_of
from tests.openadr.conftest import Party, new_client, prices
from tests.support.world import Browser, command, facts, query_of, text_of


def meter_ticks(page):
    return html.fromstring(page.text).xpath("//input[@name='meters']/@value")


def enrol(*options):
    return facts("enrol", "--customer", "alice", "--program", "Peak savers", *options)


def call(bl, program, start, **more):
    intervals = [{"id": hour, "payloads": [{"type": "SIMPLE", "values": [1]}]} for hour in range(2)]
    period = {"start": start.isoformat(), "duration": "PT1H"}
    body = {"programID": program["id"], "targets": [TARGET], "intervalPeriod": period, "intervals": intervals}
    return bl.create("events", **body | more)


def make_credential(browser):
    page = html.fromstring(browser.submit(browser.open("/programs/"), form="/credential/").text)
    return Party(page.get_element_by_id("client_id").text, page.get_element_by_id("client_secret").text)


def test_allowing_gives_the_aggregator_a_resource_for_each_electricity_meter(world, bl, program, flex, alice):
    event = call(bl, program, timezone.now())
    rival = Aggregator(world, program, "Rival")
    said = text_of(flex.page(alice))
    assert "Use less on hot evenings" in said
    assert "Join Peak savers through Flex" in said
    assert flex.ven.ids("events", targets=TARGET) == []

    holder = flex.enrol()

    assert f"Program={program['id']}" in holder.said["scope"]
    assert flex.resources() == {point_id: [TARGET] for point_id in point_ids(holder)}
    assert len(flex.resources()) == 2
    assert not any(word in flex.ven.get("resources").text for word in ("alice", "E-1", "Street"))
    assert flex.ven.ids("events", targets=TARGET) == [event["id"]]
    assert (rival.resources(), rival.ven.ids("events", targets=TARGET)) == ({}, [])
    [receipt] = receipts()
    assert (receipt.to, receipt.subject) == (["alice@example.com"], "Enrolment started: Peak savers")
    assert all(word in receipt.body for word in ("Through: Flex", "E-1", "E-2"))


def test_only_what_is_ticked_joins(flex, alice):
    holder = flex.enrol(program="")
    assert "Program" not in holder.said["scope"]
    assert (flex.resources(), receipts()) == ({}, [])

    holder = flex.enrol(meters=meter_ticks(flex.page(alice))[0])
    assert list(flex.resources()) == point_ids(holder)
    assert len(flex.resources()) == 1


def test_a_tick_that_cannot_hold_is_explained_and_grants_nothing(program, flex, alice):
    page = flex.page(alice, f"FB=4_5_10;Program={program['id']}")
    assert "longer than one time" in text_of(alice.submit(page, allow="1", end="once"))
    assert "share an electricity meter" in text_of(alice.submit(page, allow="1", meters=meter_ticks(page)[2]))
    assert not Authorization.objects.exists()

    gas_only = f"FB=4_10;Program={program['id']}"
    assert "You cannot join it here" in text_of(flex.page(alice, gas_only))
    assert "Program" not in flex.enrol(scope=gas_only, program="on").said["scope"]
    assert flex.resources() == {}


def test_a_request_that_cannot_enrol_goes_back_with_its_cause(world, bl, program, flex, alice):
    closed = bl.create("programs", programName="Closed")
    in_review = world.app("New", approve=False)
    causes = [
        (flex.app, closed["id"], "open for enrolment"),
        (flex.app, "nothing", "open for enrolment"),
        (flex.app, f"{program['id']};Program={closed['id']}", "one program"),
        (world.app("No VEN"), program["id"], "needs a VEN"),
        (in_review, program["id"], "in review"),
    ]
    for app, named, cause in causes:
        said = query_of(alice.open(app.link(scope=f"FB=4_5;Program={named}")))
        assert (said["error"], said["state"]) == ("invalid_scope", "s1")
        assert cause in said["error_description"]


def test_a_second_aggregator_makes_the_customer_choose(world, program, flex, alice):
    flex.enrol()
    rival = Aggregator(world, program, "Rival")
    page = rival.page(alice)
    assert "You are in it through Flex" in text_of(page)
    assert "Choose which to keep" in text_of(alice.submit(page, allow="1"))

    assert "Program" not in rival.enrol(keep="earlier").said["scope"]
    assert (len(flex.resources()), len(rival.resources())) == (2, 0)
    receipts()

    assert "Program" in rival.enrol(keep="new").said["scope"]
    assert (len(flex.resources()), len(rival.resources())) == (0, 2)
    ended, started = receipts()
    assert "Flex" in ended.body
    assert "joined it in another way" in ended.body
    assert "Rival" in started.body


def test_a_page_opened_before_another_enrolment_asks_again(world, program, flex, alice):
    page = flex.page(alice)
    join_alone(alice)
    assert "You are in it on your own" in text_of(alice.submit(page, allow="1"))
    assert flex.resources() == {}


def test_of_aggregators_allowed_at_once_only_one_gets_the_meters(world, program, flex):
    aggregators = [flex, Aggregator(world, program, "Rival"), Aggregator(world, program, "Third")]
    browsers = [Browser("alice") for _each in aggregators]
    pages = [each.page(browser) for each, browser in zip(aggregators, browsers, strict=True)]
    with ThreadPoolExecutor() as pool:
        answers = list(pool.map(lambda browser, page: browser.submit(page, allow="1"), browsers, pages))
    assert sorted(each.status_code for each in answers) == [200, 200, 302]
    assert sorted(len(each.resources()) for each in aggregators) == [0, 0, 2]
    assert Authorization.objects.count() == 1


def test_a_new_consent_to_the_same_aggregator_carries_the_enrolment_on(flex):
    flex.enrol()
    before = flex.ven.read("resources")
    receipts()
    holder = flex.enrol(replace="on")
    assert (flex.ven.read("resources"), receipts()) == (before, [])
    command("revoke", holder.id)
    assert flex.resources() == {}


def test_one_resource_holds_the_targets_of_two_programs_and_keeps_the_utilitys_own(bl, flex):
    other = bl.create("programs", programName="Night charging", targets=["night"], attributes=[OPEN])
    first = flex.enrol()
    for resource in bl.read("resources"):
        body = resource | {"objectType": "BL_RESOURCE_REQUEST", "targets": [TARGET, "north-feeder"]}
        assert bl.put(f"resources/{resource['id']}", body).status_code == 200
    flex.enrol(scope=f"FB=4_5;Program={other['id']}")
    assert list(flex.resources().values()) == [[TARGET, "north-feeder", "night"]] * 2
    command("revoke", first.id)
    assert list(flex.resources().values()) == [["north-feeder", "night"]] * 2


def test_resources_follow_the_programs_targets(bl, program, flex):
    flex.enrol()
    assert bl.put(f"programs/{program['id']}", program | {"targets": ["renamed"]}).status_code == 200
    assert list(flex.resources().values()) == [["renamed"]] * 2


def test_a_consent_on_paper_enrols_too_and_takes_nobody_from_another(world, program, flex):
    flex.app.on_paper("alice", flex.scope)
    assert len(flex.resources()) == 2
    rival = Aggregator(world, program, "Rival")
    with pytest.raises(CommandError, match="must leave it first"):
        rival.app.on_paper("alice", rival.scope)
    assert Authorization.objects.count() == 1


def test_alone_with_a_device_of_ones_own(world, bl, program, alice):
    event = call(bl, program, timezone.now())
    first, second = meter_ticks(alice.open("/programs/"))
    assert "You are in Peak savers" in join_alone(alice, meters=first)
    device = make_credential(alice)
    assert list(resources_of(device).values()) == [[TARGET]]
    join_alone(alice, meters=second)
    assert list(resources_of(device).values()) == [[TARGET]] * 2
    assert device.ids("events", targets=TARGET) == [event["id"]]
    assert "alice" not in bl.get("vens").text + bl.get("resources").text
    page = alice.open("/programs/")
    assert device.secret not in page.text

    alice.submit(page, form="/revoke/")

    assert device.get("events").status_code == 401
    assert device.ask_for_token().status_code in (400, 401)
    assert bl.read("resources") == bl.read("vens") == []
    assert Enrolment.objects.current().count() == 2
    assert len(resources_of(make_credential(alice))) == 2


def test_sending_a_form_twice_makes_one_enrolment_and_one_credential(program, alice):
    page = alice.open("/programs/")
    alice.submit(page, form="/join/")
    alice.submit(page, form="/join/")
    assert Enrolment.objects.count() == 2
    page = alice.open("/programs/")
    assert alice.submit(page, form="/credential/").status_code == 200
    alice.submit(page, form="/credential/")
    assert "You have a credential already" in text_of(alice.open("/programs/"))


def test_the_neighbour_can_neither_enrol_nor_remove_a_meter(world, program, alice):
    move_in(world, world.customer("bob"), "E-9")
    bob = Browser("bob")
    ticks = meter_ticks(alice.open("/programs/"))
    assert "choices have changed" in join_alone(bob, meters=ticks[0])
    assert not Enrolment.objects.exists()
    join_alone(alice)
    leave = html.fromstring(alice.open("/programs/").text).xpath("//form[contains(@action, 'leave')]/@action")[0]
    page = bob.open("/programs/")
    assert "E-1" not in page.text
    page._content = page.content.replace(f"/programs/{program['id']}/join/".encode(), leave.encode())
    assert bob.submit(page, form="/leave/").status_code == 404
    assert Enrolment.objects.current().count() == 2


def test_a_closed_program_takes_nobody_new_and_keeps_its_members(bl, program, alice):
    first, second = meter_ticks(alice.open("/programs/"))
    join_alone(alice, meters=first)
    page = alice.open("/programs/")
    bl.put(f"programs/{program['id']}", program | {"attributes": []})
    alice.submit(page, form="/join/", meters=second)
    assert "is not open to join" in text_of(alice.open("/programs/"))
    with pytest.raises(CommandError, match="not open for enrolment"):
        enrol()
    assert Enrolment.objects.current().count() == 1


def test_staff_enrol_from_a_day_but_never_before_the_move_in(world, program):
    world.customer("alice")
    header = "account,email,meter,commodity,zone,move_in"
    rows = [
        "1,alice@example.com,E-1,electricity,America/Chicago,",
        "1,alice@example.com,E-2,electricity,UTC,2024-06-01",
    ]
    world.roster(*rows, header=header)
    assert enrol("--from", "2024-03-01")["meters"] == [
        {"meter": "E-1", "from": "2024-03-01T06:00:00Z", "new": True},
        {"meter": "E-2", "from": "2024-06-01T00:00:00Z", "new": True},
    ]
    assert len(receipts()) == 2
    assert [each["new"] for each in enrol()["meters"]] == [False, False]
    assert receipts() == []


def test_the_command_names_what_is_wrong(world, flex):
    world.customer("bob")
    flex.enrol()
    causes = {
        ("--program", "Nothing"): "open for enrolment: 'Peak savers'",
        ("--customer", "nobody"): "no customer",
        ("--customer", "bob"): "no electricity meter",
        ("--from", "31/01/2030"): "not a date",
        (): "through Flex",
    }
    for options, cause in causes.items():
        with pytest.raises(CommandError, match=cause):
            enrol(*options)


def test_the_page_shows_the_customers_own_coming_events_and_todays_prices(bl, program, alice):
    now = timezone.localtime()
    midnight = now.replace(hour=0, minute=0, second=0, microsecond=0)
    tomorrow = midnight + timedelta(days=1, hours=17)
    tariff = bl.create("programs", programName="Hourly", attributes=[{"type": "PUBLIC", "values": [True]}])
    bl.create("events", **prices(tariff["id"], midnight, (0.1125, 0.1125, -0.02)))
    bl.create("events", **prices(tariff["id"], tomorrow, (0.777,)))
    bl.create("events", **prices(bl.create("programs", programName="Private")["id"], midnight, (0.888,)))
    bl.create("events", **prices(program["id"], tomorrow, eventName="Only prices"))
    call(bl, program, tomorrow, eventName="Heat <wave>")
    call(bl, program, tomorrow, eventName="Elsewhere", targets=["south-feeder"])
    call(bl, program, midnight - timedelta(days=1), eventName="Over")
    assert "Heat" not in text_of(alice.open("/programs/"))

    said = join_alone(alice)

    assert "17:00 to 19:00" in said
    assert "Peak savers: Heat <wave>" in said
    assert "USD per kWh" in said
    assert all(each in said.replace(" Now", "") for each in ("00:00\u201302:00 0.1125", "02:00\u201303:00 -0.02"))
    assert not any(word in said for word in ("Elsewhere", "Over", "Only prices", "0.777", "0.888"))


def test_a_utility_with_no_open_program_shows_nothing_of_this(world, alice):
    app = world.app()
    scope = "FB=4_5_51_54_62;Program=OfOurOwn"
    for _with_openadr in range(2):
        assert "rogram" not in alice.open("/").text
        assert alice.open("/programs/").status_code == 404
        assert "rogram" not in text_of(alice.open(app.link(scope=scope)))
        assert "Program=OfOurOwn" in app.consent("alice", scope=scope).said["scope"]
        new_client("bl").create("programs", programName=f"Closed {_with_openadr}")
