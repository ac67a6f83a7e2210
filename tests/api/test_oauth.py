"""The OAuth endpoints: the certification cases, the libraries' traps and the habits of real clients."""

import base64
import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
import requests
import time_machine
from django.contrib.auth.models import User
from django.utils import timezone

from oauth.models import AccessToken, Authorization, RefreshToken
from tests.support import store
from tests.support.documents import usage
from tests.support.world import CALLBACK, Browser, Client, command, query_of, url

case = pytest.mark.case
SEVEN = {"access_token", "refresh_token", "token_type", "expires_in", "scope", "resourceURI", "authorizationURI"}


@pytest.fixture
def app(world):
    world.customer("alice", usage([1, 2, 3]))
    return world.app()


def later(**delta):
    return time_machine.travel(timezone.now() + timedelta(**delta))


def exchange(app, code, **more):
    return app.token(**{"grant_type": "authorization_code", "code": code, "redirect_uri": CALLBACK} | more)


@pytest.mark.parametrize(
    ("query", "status", "error"),
    [
        pytest.param({"response_type": None}, 302, "invalid_request", marks=case("OAD001.0")),
        pytest.param({"client_id": None}, 401, None, marks=case("OAD001.1")),
        pytest.param({"response_type": "token"}, 302, "unsupported_response_type", marks=case("OAD001.2")),
        pytest.param({"client_id": "stranger"}, 401, None, marks=case("OAD001.3")),
        pytest.param({"redirect_uri": "https://other.example/callback"}, 403, None, marks=case("OAD001.4")),
        pytest.param({"scope": "nonsense"}, 302, "invalid_scope", marks=case("OAD001.5")),
        ({"redirect_uri": CALLBACK + "?extra=1"}, 403, None),
        ({"response_type": "none"}, 302, "unauthorized_client"),
        ({"scope": "FB=4;HistoryLength=-1"}, 302, "invalid_scope"),
        ({"client_id": "a\0b"}, 401, None),
        ({"code_challenge": "x" * 200}, 302, "invalid_request"),
        ({"code_challenge": "x" * 50, "code_challenge_method": "plain"}, 302, "invalid_request"),
    ],
)
def test_a_bad_authorization_request_is_answered_before_any_login(app, query, status, error):
    answer = Browser().open(app.link(**query))
    assert answer.status_code == status
    if error:
        assert answer.headers["Location"].startswith(CALLBACK)
        assert (query_of(answer)["error"], query_of(answer)["state"], "code" in query_of(answer)) == (
            error,
            "s1",
            False,
        )


@case("OAD002")
def test_a_customer_who_refuses_grants_nothing(app):
    browser = Browser("alice")
    assert query_of(browser.submit(browser.open(app.link()), deny="1"))["error"] == "access_denied"
    assert not Authorization.objects.exists()


@case("OAD003.0", "OAD003.1", "OAD003.2", "OAD003.3", "OAD003.4", "OAD003.5", "OAD003.6", "OAD003.7", "OAD003.x")
@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_bad_exchange_is_refused_and_does_not_spend_the_code(world, app, method):
    code, other = app.code("alice"), world.app("Other")
    good, basic = {"grant_type": "authorization_code", "code": code, "redirect_uri": CALLBACK}, (app.id, app.secret)

    def status(auth=basic, headers=None, **changes):
        return requests.request(
            method, url("/oauth/token"), params=good | changes, auth=auth, headers=headers
        ).status_code

    assert [status(None), status(None, {"Authorization": "Basic garbage"}), status((app.id, "wrong"))] == [401] * 3
    assert {status(**{name: None}) for name in good} == {400}
    assert {status(redirect_uri=f"{CALLBACK}?client_id={app.id}"), status(redirect_uri=CALLBACK + "2")} == {400}
    assert [status(code="invented"), status((other.id, other.secret)), status(grant_type="password")] == [400] * 3
    assert exchange(app, code, client_id=app.id).status_code == 200


@case("OAD003.8")
def test_a_code_of_six_minutes_is_dead(app):
    code = app.code("alice")
    with later(minutes=6):
        assert exchange(app, code).json()["error"] == "invalid_grant"


@case("OAD004", "OAD005")
def test_a_code_works_once_with_its_parameters_in_the_query(app):
    address = url(
        f"/oauth/token?grant_type=authorization_code&code={app.code('alice')}&redirect_uri={CALLBACK}&scope=FB=4_5_15;"
    )
    answer = requests.post(address, auth=(app.id, app.secret))
    assert (answer.json().keys(), answer.json()["scope"], answer.headers["Cache-Control"]) == (
        SEVEN,
        "FB=1_3_4_5_15",
        "no-store",
    )
    assert [requests.request(method, address, auth=(app.id, app.secret)).status_code for method in ("GET", "POST")] == [
        400,
        400,
    ]
    assert Client(answer.json()["access_token"], answer.json()).feed().values == [1, 2, 3]


def test_racing_exchanges_give_one_pair_of_tokens(app):
    code = app.code("alice")
    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(lambda _: exchange(app, code).status_code, range(6))) == [200] + [400] * 5
    assert (AccessToken.objects.filter(kind="access").count(), RefreshToken.objects.count()) == (1, 1)


@case("OAD011", "OAD012", "OAD013")
def test_a_refresh_repeats_everything_and_ends_the_token_before(world, app):
    holder = app.consent("alice")
    bad = (
        app.token(refresh_token=holder.said["refresh_token"]),
        app.token(grant_type="refresh_token"),
        world.app("Other").refresh(holder),
    )
    assert {
        each.status_code
        for each in (*bad, app.refresh(holder, scope="FB=4_5_16"), app.refresh(holder, scope="foreign"))
    } == {400}
    assert holder.get().status_code == 200
    fresh = app.refresh(holder).json()
    assert fresh | {"access_token": holder.token} == holder.said
    assert (holder.get().status_code, Client(fresh["access_token"], fresh).get().status_code) == (401, 200)


def test_lost_or_racing_refreshes_never_cost_the_consent(app):
    holder = app.consent("alice")
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(lambda _: app.refresh(holder).status_code, range(6))) == {200}
    with later(days=400):
        command("cleartokens")
        for scope in (holder.said["scope"], " fb = 15_5_4 ;", "FB=4"):
            assert app.refresh(holder, scope=scope).json()["scope"] == holder.said["scope"]


@case("OAD014", "OAD015")
def test_client_credentials_give_a_client_or_a_registration_token(app):
    assert [
        app.token(scope="FB=34_35").status_code,
        app.token(grant_type="client_credentials", scope="FB=4_99").status_code,
    ] == [400, 400]
    said = app.client(FB="34_35").said
    assert said.keys() >= SEVEN - {"refresh_token"}
    assert ("refresh_token" in said, said["client_access_token"], said["resourceURI"]) == (
        False,
        said["access_token"],
        url(f"Batch/Bulk/{app.id}"),
    )
    for scope in ("FB=36_40", "FB=44"):
        assert b">client_credentials<" in app.client(scope=scope).feed(app.information).body


@case("OAD016")
def test_an_access_token_lasts_an_hour_and_a_consent_ends_by_the_clock(app):
    holder = app.consent("alice", scope=f"FB=4_5;PreferredAuthEndDate={int(time.time()) + 7200}")
    with later(minutes=100):
        assert holder.get().status_code == 401
        holder = Client(app.refresh(holder).json()["access_token"], holder.said)
        assert holder.get().status_code == 200
    with later(minutes=121):
        assert (holder.get().status_code, app.refresh(holder).json()["error"]) == (401, "invalid_grant")
        assert app.client().feed("Authorization").one("Authorization").get("status") == "0"
        assert not app.client().feed().entries


@pytest.mark.clause("RFC 7636", "4.6")
def test_pkce_is_optional_and_enforced(app):
    verifier = "v" * 50
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
    code = app.code("alice", code_challenge=challenge, code_challenge_method="S256")
    assert [
        exchange(app, code, **each).status_code
        for each in ({}, {"code_verifier": "w" * 50}, {"code_verifier": verifier})
    ] == [400, 400, 200]
    assert exchange(app, app.code("alice"), code_verifier=verifier).status_code == 400


def test_nothing_that_a_client_sends_skips_the_consent_page(app):
    app.consent("alice")
    browser = Browser("alice")
    page = browser.open(app.link(approval_prompt="auto", prompt="none", allow="1"))
    assert (page.status_code, page.headers["X-Frame-Options"]) == (200, "DENY")
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert browser.post(app.link(), data={"allow": "1"}).status_code == 403
    assert Authorization.objects.count() == 1


def test_the_posted_form_cannot_widen_the_request(world, app):
    world.customer("bob", usage([9], number="meter-2002"))
    browser, theirs = (
        Browser("alice"),
        world.export("bob", "--format", "customer").one("CustomerAgreement").url.rpartition("/")[2],
    )
    for tampered in ({"usage": ["readings", "bills"]}, {"meters": theirs}, {"history": "all"}):
        assert browser.submit(browser.open(app.link()), allow="1", **tampered).status_code == 200
    assert app.consent("alice", {"scope": "FB=4_5_16_51", "personal": "name"}).said["scope"] == "FB=1_3_4_5_15"


def test_two_consents_for_one_application_stand_alone(app):
    first, second = app.consent("alice"), app.consent("alice")
    command("revoke", first.id)
    assert [first.get().status_code, app.refresh(first).status_code, second.get().status_code] == [401, 400, 200]


def test_a_deactivated_login_stops_its_tokens(app):
    holder = app.consent("alice")
    User.objects.update(is_active=False)
    assert (holder.get().status_code, app.refresh(holder).status_code, app.client().feed().entries) == (401, 400, [])
    User.objects.update(is_active=True)
    assert app.refresh(holder).status_code == 200


@pytest.mark.clause("RFC 7009", "2.1")
def test_revoking_an_access_token_spares_the_consent_and_a_refresh_token_ends_it(world, app):
    holder, other = app.consent("alice"), world.app("Other")

    def give_up(by, token):
        assert requests.post(url("/oauth/revoke"), data={"token": token}, auth=(by.id, by.secret)).status_code == 200

    give_up(other, holder.token)
    give_up(other, holder.said["refresh_token"])
    assert holder.get().status_code == 200
    give_up(app, holder.token)
    assert (holder.get().status_code, app.refresh(holder).status_code) == (401, 200)
    give_up(app, holder.said["refresh_token"])
    assert (app.refresh(holder).status_code, app.client().feed("Authorization").one("Authorization").get("status")) == (
        400,
        "0",
    )


def test_no_token_code_or_secret_is_stored_in_the_clear(app):
    holder, code = app.consent("alice"), app.code("alice")
    secrets = (
        holder.token,
        holder.said["refresh_token"],
        code,
        app.secret,
        app.signing_secret,
        app.registration.token,
        app.client().token,
    )
    everything = str(store.contents())
    assert not [each for each in secrets if each in everything]
    assert "generated_secret$1$" in everything


def test_the_habits_of_real_clients(app):
    form = (
        f"grant_type=client_credentials&client_id={app.id}&client_secret={app.secret}&scope=FB=36_40&client=x&scopes=y"
    )
    for path in ("/oauth/token/", "/oauth/authorize", "/DataCustodian/oauth/token"):
        answer = requests.post(
            url(path), data=form, headers={"Content-Type": "application/x-www-form-urlencoded"}, allow_redirects=False
        )
        assert answer.json()["scope"] == "FB=36_40"
    assert requests.post(url(f"/oauth/token?{form}")).status_code == 400
    holder, odd = app.consent("alice"), {"Accept": "application/json", "Content-Type": "Application/atom+xml"}
    for prefix in ("/", "//", "/DataCustodian/"):
        feed = holder.feed(f"{prefix}espi/1_1/resource/Batch/Subscription/{holder.id}/", headers=odd, leaked="option")
        assert b"<espi:duration>" in feed.body
        assert b"<feed xmlns=" in feed.body


@pytest.mark.clause("RFC 8414", "3.2")
def test_metadata_offers_only_what_is_served():
    said = requests.get(url("/.well-known/oauth-authorization-server")).json()
    assert (said["token_endpoint"], said["response_types_supported"]) == (url("/oauth/token"), ["code"])
    assert sorted(said["grant_types_supported"]) == ["authorization_code", "client_credentials", "refresh_token"]
    assert {
        requests.post(url(f"/oauth/{name}")).status_code for name in ("introspect", "applications/register", "device")
    } == {404}
