"""Clause 7: the same consent as at every other door."""

import re

import pytest
from django.contrib.auth.models import User
from django.core import mail
from django.core.management import CommandError

from oauth.models import Application
from tests.delivery.conftest import deliver
from tests.ocf.conftest import Cloud, midnight
from tests.support import household
from tests.support.documents import DAY, GAS, usage
from tests.support.world import Browser, command, query_of, text_of


def test_the_customer_chooses_meters_and_gets_a_receipt_a_log_and_a_stop_button(world, app):
    household.move_in(world, days=1)
    browser = Browser("alice")
    page = browser.open(app.link(scope="r:* w:* offline_access"))
    assert all(words in text_of(page) for words in ("Meter readings, as totals", "Choosing the period", "Water at"))
    assert "r:*" not in text_of(page)

    first_meter = re.search(r'name="meters"\s+value="(\w+)"', page.text)[1]
    holder = app.consent("alice", {"meters": first_meter}, scope="r:* w:* offline_access")
    assert holder.said["scope"] == "r:* w:* offline_access"
    cloud = Cloud(holder)
    assert len(cloud.get()) == 1
    assert "Which meters you have" in text_of(browser.open("/activity/"))
    cloud.get(f"{cloud.device()}/consumption")
    log = text_of(browser.open("/activity/"))
    assert re.search(r"Fetched by Hearth Totals of readings Electricity at 12 alice Street.* Jan. 10, 2024", log)
    deliver()
    [receipt] = [each.body for each in mail.outbox if each.to == ["alice@example.com"]]
    assert "Meter readings, as totals" in receipt

    browser.submit(browser.open(f"/sharing/{cloud.authorization}/"), form="/stop/")
    assert cloud.status_of() == 401


def test_the_customer_chooses_how_far_back(world, app):
    world.customer("alice", usage([1000], midnight(200)))
    world.load(usage([7], midnight(2)), "--customer", "alice")
    cloud = Cloud(app.consent("alice", {"history": "quarter"}, scope="r:*"))
    assert cloud.get(f"{cloud.device()}/consumption")["energy"] == 7


def test_the_customer_may_withhold_writing_but_not_reading_alone(world, app):
    world.customer("alice", usage([1]))
    holder = app.consent("alice", {"usage": "readings"}, scope="r:* w:*")
    assert app.refresh(holder, scope="r:* w:*").json()["scope"] == holder.said["scope"] == "r:*"
    browser = Browser("alice")
    answer = browser.submit(browser.open(app.link(scope="r:* w:*")), allow="1", usage="period")
    assert "cannot be shared on its own" in text_of(answer)


def test_a_customer_with_only_gas_can_link(world, app):
    world.customer("alice", usage([1], step=DAY, codes=GAS))
    assert Cloud(app.consent("alice", scope="r:*")).device("Gas")


@pytest.mark.clause("OCF Cloud API", "7.2")
def test_vendor_forms_are_understood_and_given_back_as_asked(cloud, app, link):
    vendor = link(scope="r:xyz:* w:xyz:*")
    assert vendor.holder.said["scope"] == "r:xyz:* w:xyz:*"
    assert vendor.request("POST", f"{vendor.device()}/period", {"startTime": "2024-01-01T00:00Z"}).status_code == 200
    assert app.refresh(cloud.holder, scope="r:xyz:*").status_code == 200
    assert app.refresh(link(scope="r:*").holder, scope="r:* w:xyz:*").json()["error"] == "invalid_scope"


@pytest.mark.parametrize(
    ("scope", "cause"),
    [("w:*", "ask for r:* too"), ("r:* FB=4_5", "with no others"), ("r:x", "r:xyz:*"), (f"r:{'x' * 300}:*", "256")],
)
def test_a_bad_scope_is_refused_with_its_cause(app, scope, cause):
    said = query_of(Browser().open(app.link(scope=scope)))
    assert said["error"] == "invalid_scope"
    assert cause in said["error_description"]


def test_a_request_with_no_scope_stays_espis(world, app):
    world.customer("alice", usage([1]))
    holder = app.consent("alice", scope=None)
    assert (holder.feed().values, Cloud(holder).status_of()) == ([1], 401)


def test_the_ceiling_that_staff_set_holds(cloud, app, link):
    command("review_application", app.id, "approve", "--scope", "FB=4_5")
    with pytest.raises(CommandError, match="more than this application may ask for"):
        link()
    command("review_application", app.id, "approve", "--scope", "FB=4_5_8_10_11")
    assert link().device()


def test_an_application_in_review_reaches_only_the_sandbox(world):
    world.customer("alice", usage([1]))
    app = world.app("New", approve=False)
    with pytest.raises(CommandError, match="in review"):
        app.on_paper("alice", "r:*")
    Application.objects.update(user=User.objects.get(username=world.customer("developer")))
    cloud = Cloud(app.consent("developer", scope="r:* w:*"))
    assert cloud.get(f"{cloud.device()}/generation")["energygenerated"] > 0
    assert cloud.get(cloud.device())["status"] == "online"


def test_no_other_token_opens_this_door_and_its_token_opens_no_other(world, cloud, app):
    device = cloud.device()
    machine = command("add_openadr_client", "Desk", "--role", "bl", "--json")
    credentials = re.findall(r'"client_(?:id|secret)": "(\w+)"', machine)
    openadr = world.app("Another")
    openadr.id, openadr.secret = credentials
    others = (app.on_paper("alice"), app.client(), app.registration, world.system(), openadr.client())
    paths = ("", device, f"{device}/consumption", "/subscriptions")
    assert {Cloud(holder).status_of(path) for holder in others for path in paths} == {401}
    elsewhere = ("UsagePoint", "Authorization", "/openadr3/3.1.0/vens")
    assert {cloud.holder.get(path).status_code for path in elsewhere} == {401}
    assert app.token(grant_type="client_credentials", scope="r:*").json()["error"] == "invalid_scope"
