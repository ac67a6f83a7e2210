"""Making clients, their tokens, and ending both."""

import pytest
import requests
from django.core.management import CommandError
from django.utils import timezone

from custodian.openadr import clients
from oauth.models import AccessToken
from tests.delivery.conftest import deliver
from tests.openadr.conftest import Party, new_client, usage_report
from tests.support.world import command, facts, url


def test_the_command_prints_credentials_and_may_tie_a_ven_to_a_third_party(world):
    app = world.app()
    said = facts("add_openadr_client", "Fleet", "--role", "ven", "--application", app.id)
    assert said.keys() == {"client_id", "client_secret", "signing_secret"}
    row = Party(said["client_id"], said["client_secret"]).row
    assert (row.role, row.third_party.client_id, row.trust_callbacks) == ("ven", app.id, False)
    assert new_client("bl", "Desk", "--trust-callbacks").row.trust_callbacks
    assert command("add_openadr_client", "Plain", "--role", "bl").startswith("client_id: ")


def test_the_command_refuses_by_name(world, ven):
    app = world.app()

    def refusal(name, role, *options):
        with pytest.raises(CommandError) as raised:
            command("add_openadr_client", name, "--role", role, *options)
        return str(raised.value)

    assert "blank" in refusal(" ", "ven")
    assert "no application has" in refusal("A", "ven", "--application", "nobody")
    assert "only a VEN" in refusal("A", "bl", "--application", app.id)
    assert "not a third party" in refusal("A", "ven", "--application", ven.id)
    command("review_application", app.id, "revoke")
    assert "revoked" in refusal("A", "ven", "--application", app.id)


def test_a_client_finds_the_token_endpoint_and_signs_in_either_way(ven, public):
    address = public.read("auth/server")["tokenURL"]
    assert address == url("/openadr3/3.1.0/auth/token")
    form = {"grant_type": "client_credentials"}
    basic = [requests.post(each, data=form, auth=(ven.id, ven.secret)) for each in (address, url("/oauth/token"))]
    for answer in (ven.ask_for_token(), *basic):
        said = answer.json()
        assert said.keys() == {"access_token", "token_type", "expires_in", "scope"}
        assert (said["token_type"], said["expires_in"], answer.headers["Cache-Control"]) == ("Bearer", 3600, "no-store")
        assert "write_reports" in said["scope"].split()
        assert Party(token=said["access_token"]).get("events").ok


@pytest.mark.parametrize("scope", ["read_all", "write_programs read_all read_bl"])
def test_a_scope_is_echoed_and_the_role_alone_decides(bl, ven, scope):
    bl.create("programs", programName="Private", targets=["theirs"])
    said = ven.ask_for_token(scope=scope).json()
    holder = Party(token=said["access_token"])
    assert (said["scope"], holder.read("programs")) == (scope, [])
    assert holder.post("programs", {"programName": "Mine"}).status_code == 403
    holder.create("vens", objectType="VEN_VEN_REQUEST", venName="Mine")


def test_a_token_error_has_both_oauths_keys_and_a_problems(world, ven):
    app = world.app()
    refusals = [
        (401, "invalid_client", ven.ask_for_token(client_secret="wrong")),
        (401, "invalid_client", ven.ask_for_token(client_id=app.id, client_secret=app.secret)),
        (400, "invalid_scope", ven.ask_for_token(scope="FB=34_35")),
        (400, "unsupported_grant_type", ven.ask_for_token(grant_type="password")),
        (400, "invalid_request", ven.ask_for_token(grant_type="")),
        (405, "invalid_request", ven.get("auth/token")),
    ]
    for status, code, answer in refusals:
        said = answer.json()
        assert (answer.status_code, said["status"], said["error"]) == (status, status, code)
        assert said["title"]
        assert said["detail"] == said["error_description"]
        assert answer.headers["Cache-Control"] == "no-store"
    assert "Basic" in refusals[0][2].headers["WWW-Authenticate"]


def test_right_credentials_sent_as_json_are_not_called_wrong(ven):
    address = f"{ven.base}/auth/token"
    grant = {"grant_type": "client_credentials"}
    in_body = requests.post(address, json=grant | {"client_id": ven.id, "client_secret": ven.secret})
    by_basic = requests.post(address, json=grant, auth=(ven.id, ven.secret))
    for answer in (in_body, by_basic):
        assert (answer.status_code, answer.json()["error"]) == (400, "invalid_request")
        assert "application/x-www-form-urlencoded" in answer.json()["detail"]
    assert requests.post(address, params=grant, json={}, auth=(ven.id, ven.secret)).status_code == 200


def test_an_expired_token_gets_401(ven):
    AccessToken.objects.update(expires=timezone.now())
    assert ven.get("events").status_code == 401


def test_a_new_secret_ends_the_old_one_and_its_tokens(ven):
    secret = clients.replace_secret(ven.row, actor="test", at=timezone.now())
    assert (ven.get("events").status_code, ven.ask_for_token().status_code) == (401, 401)
    assert Party(ven.id, secret).get("events").ok


def test_revoking_ends_tokens_and_subscriptions_and_keeps_reports(bl, ven, other_ven, program, receiver):
    report = ven.create("reports", **usage_report(bl.create("events", programID=program["id"])["id"]))
    wish = {"objects": ["EVENT"], "operations": ["CREATE"], "callbackUrl": f"{receiver.address}/hook"}
    _, kept = (each.create("subscriptions", clientName="A", objectOperations=[wish]) for each in (ven, other_ven))
    assert facts("review_application", ven.id, "revoke")["status"] == "revoked"
    assert (ven.get("events").status_code, ven.ask_for_token().status_code, ven.row.is_revoked) == (401, 401, True)
    assert (bl.read("subscriptions"), bl.read("reports")) == ([kept], [report])


def test_green_buttons_metadata_does_not_mention_this_door(bl):
    assert "read_all" not in requests.get(url("/.well-known/oauth-authorization-server")).text


def test_revoking_a_third_party_revokes_its_vens_and_no_others(world):
    vens = {}
    for name in ("Leaving", "Staying"):
        app = world.app(name)
        vens[app.id] = facts("add_openadr_client", f"{name}'s VEN", "--role", "ven", "--application", app.id)
    leaving, staying = vens
    command("review_application", leaving, "revoke")
    deliver()

    def status(said):
        form = {"grant_type": "client_credentials", **{name: said[name] for name in ("client_id", "client_secret")}}
        return requests.post(url("/openadr3/3.1.0/auth/token"), data=form, timeout=60).status_code

    assert (status(vens[leaving]), status(vens[staying])) == (401, 200)
