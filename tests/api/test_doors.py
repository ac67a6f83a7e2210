"""A second door, made up, beside ESPI's. They share the tokens, the consent and the pages, and nothing else."""

import re

import pytest
import requests
from django.contrib.auth.models import User
from django.core import mail
from django.core.management import CommandError
from django.utils import timezone

from custodian.api.routes import ROUTES
from oauth import registry, tokens
from oauth.models import AccessToken, Application
from tests.delivery.conftest import deliver
from tests.support import household
from tests.support.documents import DAY, T0, usage
from tests.support.world import Browser, Client, command, query_of, text_of, url

BOTH = "see:gas see:power"


@pytest.fixture(autouse=True)
def hub(settings):
    settings.CUSTODIAN_DOORS = [*settings.CUSTODIAN_DOORS, "tests.support.hub.Hub"]
    settings.ROOT_URLCONF = "tests.support.hub"


@pytest.fixture
def app(world):
    household.move_in(world, days=1)
    return world.app()


class Machine:
    def __init__(self, role, owner=None):
        now = timezone.now()
        made, self.secret = registry.register_machine(
            f"A {role}", door="hub", role=role, actor="test", at=now, owner=owner
        )
        self.row = registry.review(made, "approve", actor="test", at=now)
        self.id = made.client_id

    def token(self, **form):
        form = {"grant_type": "client_credentials"} | form
        return requests.post(url("/oauth/token"), data=form, auth=(self.id, self.secret))

    def client(self, **form):
        return Client(self.token(**form).json()["access_token"])


def test_a_token_opens_its_own_door_and_no_other(world, app):
    holder, planner = app.consent("alice", scope=BOTH), Machine("planner").client()
    assert holder.said.keys() == {"access_token", "token_type", "expires_in", "refresh_token", "scope"}
    assert holder.get("/hub/glance").json() == {"scope": BOTH, "readings": 48}
    assert planner.get("/hub/plan").status_code == 200

    paths = {re.sub(r"\{\w+\}", app.id, route.path) for route in ROUTES} | {"", f"/oauth/register/{app.id}"}
    assert {each.get(path).status_code for each in (holder, planner) for path in paths} == {401}
    espi = (app.on_paper("alice"), app.client(), app.registration, world.system(), world.system("upload"))
    assert {each.get(path).status_code for each in espi for path in ("/hub/glance", "/hub/plan")} == {401}


def test_each_token_stores_its_door_and_its_scope(app):
    app.consent("alice", scope="see:gas")
    app.consent("alice", scope="FB=4_5")
    app.client()
    Machine("gadget").client()
    assert list(AccessToken.objects.order_by("pk").values_list("door", "kind", "scope")) == [
        ("espi", "registration", "FB=36_40"),
        ("hub", "access", "see:gas"),
        ("espi", "access", "FB=1_3_4_5"),
        ("espi", "client", "FB=34_35"),
        ("hub", "client", "plan:read"),
    ]


def test_the_consent_page_the_receipts_and_the_log_use_the_doors_words(app):
    browser = Browser("alice")
    page = browser.open(app.link(scope="see:power set:lamp"))
    said = text_of(page)
    assert ("Watch your power" in said, "Switch the lamp" in said, "Electricity at" in said) == (True, True, True)
    assert ("Meter readings" in said, "Gas at" in said) == (False, False)

    holder = app.consent("alice", {"usage": "power"}, scope="see:power set:lamp")
    assert holder.get("/hub/glance").json() == {"scope": "see:power", "readings": 24}
    deliver()
    [receipt] = [each.body for each in mail.outbox if each.to == ["alice@example.com"]]
    number = re.search(r"Confirmation number: (\S+)", receipt)[1]
    for said in (receipt, text_of(browser.open(f"/receipts/{number}/")), text_of(browser.open("/sharing/"))):
        assert ("Watch your power" in said, "lamp" in said) == (True, False)
    assert "A glance at your meters" in text_of(browser.open("/activity/"))


def test_a_change_and_a_stop_hold_from_the_next_request_on(app):
    holder, browser = app.consent("alice", scope=BOTH), Browser("alice")
    [public_id] = Application.objects.get().authorizations.values_list("public_id", flat=True)
    assert browser.submit(browser.open(f"/sharing/{public_id}/change/"), usage="gas").status_code == 302
    assert holder.get("/hub/glance").json() == {"scope": "see:gas", "readings": 24}
    for wider in ("set:lamp", "FB=4_5"):
        assert app.refresh(holder, scope=wider).json()["error"] == "invalid_scope"
    refreshed = app.refresh(holder, scope=BOTH).json()
    assert refreshed["scope"] == "see:gas"
    holder = Client(refreshed["access_token"])
    assert holder.get("/hub/glance").status_code == 200
    browser.submit(browser.open(f"/sharing/{public_id}/"), form="/stop/")
    assert holder.get("/hub/glance").status_code == 401


def test_a_scope_is_judged_by_its_own_grammar_and_by_the_ceiling(app):
    def error_of(scope):
        return query_of(Browser().open(app.link(scope=scope))).get("error_description")

    assert error_of("see:water") == "the hub has no word see:water"
    assert "nothing that a customer can agree to" in error_of("plan:write")
    assert app.token(grant_type="client_credentials", scope="plan:write").json()["error"] == "invalid_scope"
    assert "see:power" in requests.get(url("/.well-known/oauth-authorization-server")).json()["scopes_supported"]

    command("review_application", app.id, "approve", "--scope", "FB=4_5;HistoryLength=86400")
    assert "more than this application may ask for" in error_of(BOTH)
    assert app.on_paper("alice", "see:power").get("/hub/glance").json()["readings"] == 0


def test_espis_authorizations_and_subscriptions_pass_over_another_doors_consent(world, app):
    app.on_paper("alice", "see:power")
    [public_id] = Application.objects.get().authorizations.values_list("public_id", flat=True)
    client, system = app.client(), world.system()
    feeds = (client.feed("Authorization"), system.feed("Authorization"), system.feed("Subscription"))
    assert [each.entries for each in feeds] == [[], [], []]
    assert client.request("DELETE", f"Authorization/{public_id}").status_code == 404
    assert system.get(f"Subscription/{public_id}").status_code == 404


def test_espis_bulk_and_deliveries_pass_over_another_doors_consent(world, receiver):
    world.customer("alice", usage([1]))
    app = world.app("Both", "--notify-uri", f"{receiver.address}/notify")
    deliver()
    receiver.clear()
    app.on_paper("alice", "see:power")
    world.load(usage([2], T0 + DAY), "--customer", "alice")
    deliver()
    assert (len(app.client().feed().entries), len(receiver.seen)) == (0, 0)


def test_the_role_is_the_credentials_whatever_scope_it_asks_for():
    assert Machine("planner").client(scope="plan:read").get("/hub/plan").json()["role"] == "planner"
    assert Machine("gadget").client(scope="plan:write").get("/hub/plan").status_code == 403
    with pytest.raises(registry.Invalid, match="planner, gadget"):
        Machine("king")


def test_a_machine_client_gets_no_espi_token_and_no_consent(world, app):
    machine = Machine("planner")
    assert [machine.token(scope=each).json()["error"] for each in ("FB=34_35", "FB=36_40")] == ["invalid_scope"] * 2
    with pytest.raises(registry.NotAllowed):
        registry.rotate(machine.row, "registration_access_token", actor="test", at=timezone.now())
    with pytest.raises(tokens.WrongDoor):
        tokens.issue("client", application=machine.row)
    assert not AccessToken.objects.filter(application=machine.row).exists()

    assert Browser("alice").open(app.link(client_id=machine.id, redirect_uri=None)).status_code == 401
    with pytest.raises(CommandError, match="machine client"):
        command("authorize", "--customer", "alice", "--client-id", machine.id, "--scope", "see:power")
    system = world.system()
    assert len(system.feed("ApplicationInformation").entries) == 1
    assert system.get(f"ApplicationInformation/{machine.id}").status_code == 404


def test_a_machine_client_is_in_no_directory_and_breaks_no_page(world, app):
    machine = Machine("gadget", owner=User.objects.get(username=world.customer("developer")))
    client = machine.client()
    deliver()
    customer = Browser("alice")
    assert "A gadget" not in text_of(customer.open("/directory/"))
    assert customer.open(f"/directory/{machine.id}/").status_code == 404

    developer, home = Browser("developer"), machine.row.get_absolute_url()
    for path in ("/developers/", home, f"{home}edit/", f"{home}activity/", f"{home}deliveries/"):
        assert (path, developer.open(path).status_code) == (path, 200)
    User.objects.filter(username="developer").update(is_staff=True, is_superuser=True)
    for path in ("/admin/", "/admin/oauth/application/"):
        page = developer.open(path)
        assert (path, page.status_code, "A gadget" in page.text) == (path, 200, False)
    # Reviewers see only applications. A machine client is looked after at its own door's pages.
    assert developer.open(f"/admin/oauth/application/{machine.row.pk}/change/").status_code == 302

    command("review_application", machine.id, "revoke")
    assert ("on hold or revoked" in client.get("/hub/glance").text, machine.token().status_code) == (True, 401)


def test_errors_come_in_each_doors_own_form(settings):
    def form_of(answer):
        return answer.status_code, answer.headers["Content-Type"].partition(";")[0]

    nobody = Client(None)
    for path, status in (("/hub/plan", 401), ("/hub/nothing", 404), ("/hub/plan?x=%00", 400), ("/hub/broken", 500)):
        assert (*form_of(answer := nobody.get(path)), answer.text[:11]) == (status, "text/plain", "hub says no")
    assert nobody.get("/hub/plan").headers["WWW-Authenticate"] == "Bearer"
    assert form_of(nobody.get("Nothing")) == (404, "application/problem+json")
    assert form_of(nobody.get("/oauth/register/x/y")) == (404, "application/json")
    assert form_of(nobody.get("/nothing")) == (404, "text/html")

    planner = Machine("planner").client()
    settings.CUSTODIAN_RATE_LIMIT = (1, 60)
    assert [form_of(planner.get("/hub/plan")) for _ in range(2)] == [(200, "application/json"), (429, "text/plain")]


@pytest.mark.parametrize("path", ["/espi/1_1/resource/UsagePoint", "/openadr3/3.1.0/programs", "/api/v1/devices"])
def test_a_door_takes_no_login_sets_no_cookie_and_lets_a_browser_run_nothing(world, settings, path):
    settings.ROOT_URLCONF = "custodian.urls"
    answer = Browser(world.staff("sam", "administrator")).open(path)
    assert answer.status_code == 401
    assert "Set-Cookie" not in answer.headers
    assert answer.headers["Content-Security-Policy"] == "default-src 'none'; base-uri 'none'; frame-ancestors 'none'"
