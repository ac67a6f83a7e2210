"""Authorization and ApplicationInformation, and dynamic registration."""

import re
import time

import pytest
import requests
from lxml import etree

from tests.support.documents import DAY, T0, usage
from tests.support.feeds import validate
from tests.support.world import CALLBACK, Browser, Client, command, query_of, url

case = pytest.mark.case


@pytest.fixture
def app(world):
    world.customer("alice", usage(range(72)))
    return world.app()


def changed(text, **elements):
    for name, value in elements.items():
        inner = (
            f"<espi:duration>{value[1]}</espi:duration><espi:start>{value[0]}</espi:start>"
            if isinstance(value, tuple)
            else value
        )
        text, count = re.subn(f"<espi:{name}(>.*?</espi:{name}>|/>)", f"<espi:{name}>{inner}</espi:{name}>", text)
        assert count
    return text


@case("FND002", "FND003", "FND004", "FND006", "OFA001")
def test_the_foundation_resources(app):
    holder, client = app.on_paper("alice"), app.client()
    information = app.registration.feed(app.information).one("ApplicationInformation")
    names = (
        "dataCustodianApplicationStatus",
        "token_endpoint_auth_method",
        "response_types",
        "client_secret",
        "registration_access_token",
    )
    assert [information.get(name) for name in names] == [
        "2",
        "client_secret_basic",
        "code",
        app.secret,
        app.registration.token,
    ]
    assert client.feed("Authorization/").one("Authorization").url == holder.said["authorizationURI"]
    entry = client.feed(holder.said["authorizationURI"]).one("Authorization")
    names = ("status", "token_type", "resourceURI", "authorizedPeriod/duration", "publishedPeriod/duration")
    assert [entry.get(name) for name in names] == ["1", "Bearer", holder.resource, "0", "0"]
    assert abs(int(entry.get("expires_at")) - time.time() - 3600) < 60
    status = etree.fromstring(client.get("ReadServiceStatus").content)
    validate(status)
    assert (etree.QName(status).localname, status[0].text) == ("ServiceStatus", "1")


@case("CERT001", "CERT002", "CERT003", "CERT004")
def test_each_document_links_once_to_a_configured_certificate(app, settings):
    holder, client = app.on_paper("alice"), app.client()
    assert b"greenbuttonalliance" not in holder.get().content
    settings.CUSTODIAN_CERTIFICATE_ID = "abc-123"
    for feed in (
        app.registration.feed(app.information),
        client.feed("Authorization"),
        client.feed(holder.said["authorizationURI"]),
        holder.feed(),
    ):
        assert (feed.link("related"), feed.body.count(b"greenbuttonalliance")) == (
            "https://cert.greenbuttonalliance.org/certificate/abc-123",
            1,
        )


@case("MGA001", "MGA002")
def test_an_authorization_can_be_put_back_and_deleted_but_never_revived(app):
    holder, client = app.on_paper("alice"), app.client()
    path = holder.said["authorizationURI"]
    copy = client.get(path).text
    assert client.request("PUT", path, copy).text == copy
    assert client.request("DELETE", path).status_code == 200
    assert client.request("PUT", path, copy).feed.one("Authorization").get("status") == "0"
    assert (holder.get().status_code, app.refresh(holder).status_code) == (401, 400)


def test_a_third_party_may_narrow_and_shorten_and_never_widen(app):
    holder, client, now = app.on_paper("alice", "FB=4_5_15"), app.client(), int(time.time())
    path = holder.said["authorizationURI"]

    def put(**elements):
        return client.request("PUT", path, changed(client.get(path).text, **elements))

    assert (
        put(
            publishedPeriod=(T0 + DAY, DAY), authorizedPeriod=(now, DAY), resourceURI="https://other.example/"
        ).status_code
        == 200
    )
    assert holder.feed().values == list(range(24, 48))
    assert put(scope="").status_code == 200
    assert put(scope="FB=4_5").feed.one("Authorization").get("scope").startswith("FB=1_3_4_5;")
    for wider in (
        {"scope": "FB=4_5_15"},
        {"scope": "FB=4_5;HistoryLength=999999999"},
        {"publishedPeriod": (T0, DAY)},
        {"publishedPeriod": (T0 + DAY, 0)},
        {"authorizedPeriod": (now, 0)},
        {"authorizedPeriod": (now, 2 * DAY)},
    ):
        assert put(**wider).status_code == 403
    assert (put(token_type="bearer").json()["element"], holder.feed().values) == ("token_type", list(range(24, 48)))
    assert app.refresh(holder, scope="FB=4_5_15").status_code == 200


@case("MGT001", "MGT002")
def test_a_registration_can_be_put_back_and_deleted_but_never_revived(app):
    holder, copy = app.on_paper("alice"), app.registration.get(app.information).text
    assert app.registration.request("PUT", app.information, copy).text == copy
    assert app.registration.request("DELETE", app.information).status_code == 200
    assert app.registration.request("PUT", app.information, copy).status_code == 200
    assert [
        holder.get().status_code,
        app.registration.get(app.information).status_code,
        app.token(grant_type="client_credentials").status_code,
    ] == [401, 403, 401]


def test_a_changed_name_or_redirect_waits_for_review_and_our_fields_never_change(app):
    new = {
        "client_name": "Your Utility",
        "redirect_uri": "https://new.example/back",
        "thirdPartyNotifyUri": "https://new.example/notify",
    }
    ours = {"client_secret": "chosen", "dataCustodianApplicationStatus": "1", "scope": "FB=4"}
    before = app.registration.feed(app.information)

    def now(names):
        return [app.registration.feed(app.information).one("ApplicationInformation").get(name) for name in names]

    assert (
        app.registration.request("PUT", app.information, changed(before.body.decode(), **new, **ours)).status_code
        == 200
    )
    assert now(new) == ["Solar Quotes", CALLBACK, "https://new.example/notify"]
    assert now(ours) == [before.one("ApplicationInformation").get(name) for name in ours]
    assert Browser().open(app.link(redirect_uri=new["redirect_uri"])).status_code == 403
    command("review_application", app.id, "approve")
    assert now(new) == list(new.values())
    refused = app.registration.request(
        "PUT", app.information, changed(before.body.decode(), redirect_uri="javascript:alert(1)")
    )
    assert (refused.status_code, refused.json()["element"]) == (400, "redirect_uri")


def test_the_utility_can_register_an_application_by_post(world, app):
    made = world.system().request(
        "POST", "ApplicationInformation", changed(app.registration.get(app.information).text, client_name="Second")
    )
    entry = made.feed.one("ApplicationInformation")
    assert (made.status_code, entry.get("client_secret") == app.secret) == (201, False)
    assert (
        Client(entry.get("registration_access_token"))
        .feed(made.headers["Location"])
        .one("ApplicationInformation")
        .get("client_name")
        == "Second"
    )


@pytest.mark.clause("RFC 7592", "2")
def test_dynamic_registration_makes_an_application_in_review_that_its_owner_manages(app):
    made = requests.post(
        url("/oauth/register"),
        json={
            "client_name": "Mine",
            "redirect_uris": [CALLBACK],
            "scope": "FB=4_5",
            "dataCustodianApplicationStatus": 2,
        },
    )
    said = made.json()
    assert (made.status_code, said["dataCustodianApplicationStatus"], said["scope"]) == (201, 1, "FB=1_3_4_5")
    path, bearer = said["registration_client_uri"], {"Authorization": f"Bearer {said['registration_access_token']}"}
    assert requests.get(path, headers=bearer).json() == said
    assert (requests.get(path).status_code, app.registration.get(path).status_code) == (401, 403)
    assert requests.put(path, headers=bearer, json=said | {"client_name": "Renamed"}).json() == said | {
        "client_name": "Renamed"
    }
    assert (requests.delete(path, headers=bearer).status_code, requests.get(path, headers=bearer).status_code) == (
        204,
        401,
    )


@pytest.mark.clause("RFC 7591", "3.2.2")
@pytest.mark.parametrize(
    ("sent", "error"),
    [
        *(
            ({"redirect_uris": [uri]}, "invalid_redirect_uri")
            for uri in (
                "http://plain.example/",
                "javascript:alert(1)",
                "https://a.example/#x",
                "https://a.example@b.example/",
                "https://a.example/\r\nX: y",
                7,
            )
        ),
        ({"redirect_uris": []}, "invalid_redirect_uri"),
        *(
            (each, "invalid_client_metadata")
            for each in (
                {"grant_types": ["implicit"]},
                {"client_uri": "javascript:alert(1)"},
                {"client_name": ["x"]},
                {"scope": "nonsense"},
                {"token_endpoint_auth_method": "none"},
            )
        ),
    ],
)
def test_a_bad_registration_is_refused(sent, error):
    answer = requests.post(url("/oauth/register"), json={"redirect_uris": [CALLBACK]} | sent)
    assert (answer.status_code, answer.json()["error"]) == (400, error)


def test_the_older_scope_selection_offers_scopes_that_work(app):
    copy = app.registration.get(app.information).text.replace(
        "<espi:client_secret>",
        "<espi:thirdPartyScopeSelectionScreenURI>https://app.example/choose</espi:thirdPartyScopeSelectionScreenURI><espi:client_secret>",
    )
    screen = (
        app.registration.request("PUT", app.information, copy)
        .feed.one("ApplicationInformation")
        .get("dataCustodianScopeSelectionScreenURI")
    )
    command("review_application", app.id, "approve")
    assert Browser().open(screen, ThirdPartyID=app.id).headers["Location"].startswith("/accounts/login/")
    answer = Browser("alice").open(screen, ThirdPartyID=app.id)
    assert answer.headers["Location"].startswith("https://app.example/choose?scope=")
    assert query_of(answer)["DataCustodianID"] == "custodian"
    assert len(app.consent("alice", scope=query_of(answer)["scope"]).feed().readings) == 72
