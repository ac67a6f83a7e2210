"""Requests as clients in the field send them, and replies as those clients read them."""

import time

import pytest
import requests

from oauth.models import Application, Authorization
from tests.api.test_management import changed
from tests.support.documents import DAY, HOUR, T0, usage
from tests.support.world import CALLBACK, command, url

MONTH = 2_629_800
THIRTEEN_MONTHS = "FB=4_5;BlockDuration=monthly;HistoryLength=13"


def history_of(scope):
    return int(scope.rpartition("HistoryLength=")[2])


@pytest.fixture
def app(world):
    """Alice has one reading from 500 days ago, and one from 100 days ago."""
    today = int(time.time()) // DAY * DAY
    world.customer("alice", usage([500], today - 500 * DAY))
    world.load(usage([100], today - 100 * DAY), "--customer", "alice")
    return world.app()


def test_a_short_history_beside_a_block_duration_counts_blocks(app):
    for holder in (app.consent("alice", scope=THIRTEEN_MONTHS), app.on_paper("alice", THIRTEEN_MONTHS)):
        assert holder.said["scope"] == f"FB=1_3_4_5;BlockDuration=Daily;HistoryLength={13 * MONTH}"
        assert holder.feed().values == [100]
        for repeated in (THIRTEEN_MONTHS, holder.said["scope"]):
            assert app.refresh(holder, scope=repeated).json()["scope"] == holder.said["scope"]
        assert app.refresh(holder, scope=f"FB=4_5;HistoryLength={14 * MONTH}").status_code == 400


def test_only_1_to_3599_counts_and_only_beside_a_block_duration(app):
    for asked, seconds in [
        ("BlockDuration=Daily;HistoryLength=1", DAY),
        ("BlockDuration=3600;HistoryLength=3599", 3599 * HOUR),
        ("BlockDuration=60;HistoryLength=2", 120),
        ("BlockDuration=Daily_BillingPeriod;HistoryLength=2", 2 * MONTH),
        ("BlockDuration=Daily;HistoryLength=3600", 3600),
        ("BlockDuration=Daily;HistoryLength=0", 0),
        ("BlockDuration=0;HistoryLength=13", 13),
        ("HistoryLength=13", 13),
    ]:
        holder = app.on_paper("alice", f"FB=4_5;{asked}")
        assert (asked, history_of(holder.said["scope"])) == (asked, seconds)
        assert app.refresh(holder, scope=holder.said["scope"] + ";").status_code == 200


def test_a_stored_scope_keeps_its_meaning(app):
    holder = app.on_paper("alice", "FB=4_5;HistoryLength=13")
    stored = "FB=1_3_4_5;BlockDuration=Daily;HistoryLength=13"
    Authorization.objects.update(scope=stored, requested_scope=THIRTEEN_MONTHS)
    client, path = app.client(), holder.said["authorizationURI"]
    copy = client.get(path).text
    assert client.request("PUT", path, copy).text == copy
    assert holder.feed().values == []
    assert app.refresh(holder, scope=THIRTEEN_MONTHS).json()["scope"] == stored
    shorter = client.request("PUT", path, changed(copy, scope=stored.replace("=13", "=12")))
    assert history_of(shorter.feed.one("Authorization").get("scope")) == 12


def test_a_put_that_repeats_the_first_scope_takes_no_history_away(app):
    holder, client = app.on_paper("alice", THIRTEEN_MONTHS), app.client()
    path = holder.said["authorizationURI"]

    def put(months):
        scope = THIRTEEN_MONTHS.replace("13", str(months))
        return client.request("PUT", path, changed(client.get(path).text, scope=scope))

    assert put(13).feed.one("Authorization").get("scope") == holder.said["scope"]
    assert holder.feed().values == [100]
    assert put(14).status_code == 403
    assert history_of(put(2).feed.one("Authorization").get("scope")) == 2 * MONTH


def test_a_ceiling_counts_blocks_too_and_still_binds(app):
    registered = requests.post(url("/oauth/register"), json={"redirect_uris": [CALLBACK], "scope": THIRTEEN_MONTHS})
    assert history_of(registered.json()["scope"]) == 13 * MONTH
    command("review_application", app.id, "approve", "--scope", "FB=4_5;BlockDuration=Monthly;HistoryLength=6")
    assert history_of(app.on_paper("alice", THIRTEEN_MONTHS).said["scope"]) == 6 * MONTH
    Application.objects.update(allowed_scope="FB=1_3_4_5;HistoryLength=100")
    holder = app.on_paper("alice", THIRTEEN_MONTHS)
    assert history_of(holder.said["scope"]) == 100
    assert app.refresh(holder, scope=THIRTEEN_MONTHS).status_code == 200


def test_all_history_does_not_read_as_1970_and_any_copy_put_back_changes_nothing(world):
    world.customer("alice", usage([1]))
    app = world.app()
    holder, client = app.on_paper("alice", "FB=4_5"), app.client()
    path = holder.said["authorizationURI"]
    copy = client.get(path)
    entry = copy.feed.one("Authorization")
    assert 365 * DAY < int(entry.get("publishedPeriod/start")) <= T0
    assert entry.get("publishedPeriod/duration") == "0"

    world.load(usage([7], 20 * 365 * DAY), "--customer", "alice")
    as_released = changed(copy.text, publishedPeriod=(0, 0))
    for sent in (copy.text, as_released):
        assert client.request("PUT", path, sent).text == copy.text
    assert holder.feed().values == [7, 1]

    start = int(entry.get("publishedPeriod/start"))
    ended = client.request("PUT", path, changed(copy.text, publishedPeriod=(start, T0 - start)))
    assert holder.feed().values == [7]
    assert client.request("PUT", path, changed(ended.text, publishedPeriod=(0, T0))).text == ended.text
    assert client.request("PUT", path, as_released).status_code == 403


def test_a_token_of_the_wrong_kind_is_told_what_to_ask_for(app):
    registration, client = app.client(scope="FB=36_40"), app.client()
    holder = app.on_paper("alice")
    for caller, path, advice in [
        (registration, "Authorization", "grant_type=client_credentials and scope=FB=34_35"),
        (registration, f"Batch/Bulk/{app.id}", "grant_type=client_credentials and scope=FB=34_35"),
        (holder, "ReadServiceStatus", "grant_type=client_credentials and scope=FB=34_35"),
        (registration, holder.resource, "grant_type=authorization_code"),
        (client, holder.resource, "grant_type=authorization_code"),
        (client, app.information, "grant_type=client_credentials and scope=FB=36_40"),
        (client, f"/oauth/register/{app.id}", "grant_type=client_credentials and scope=FB=36_40"),
        (client, "ApplicationInformation", "the utility's own systems"),
    ]:
        answer = caller.get(path)
        assert (path, answer.status_code, advice in answer.text) == (path, 403, True)
    assert app.client(scope="FB=34_35").get("Authorization").status_code == 200


@pytest.mark.clause("RFC 7592", "2.2")
def test_a_put_with_a_wrong_client_secret_is_refused(app):
    path = f"/oauth/register/{app.id}"
    said = app.registration.get(path).json()

    def put(sent):
        return requests.put(url(path), json=sent, headers={"Authorization": f"Bearer {app.registration.token}"})

    for wrong in ("chosen", "é", "", 7):
        refused = put(said | {"client_secret": wrong, "phone": "1"})
        assert (refused.status_code, refused.json().get("error")) == (400, "invalid_client_metadata")
    assert app.registration.get(path).json() == said
    assert put(said).status_code == 200
    del said["client_secret"]
    assert put(said).status_code == 200


def test_registrations_are_limited_for_each_network(settings, client):
    settings.CUSTODIAN_RATE_LIMIT = (50, 1)

    def register(address):
        sent = {"redirect_uris": [CALLBACK]}
        where = {"REMOTE_ADDR": address, "HTTP_HOST": "localhost"}
        return client.post("/oauth/register", sent, content_type="application/json", **where)

    assert {register(f"2001:db8::{number}").status_code for number in range(20)} == {201}
    refused = register("2001:db8::ffff")
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "3600")
    assert register("2001:db8:0:1::1").status_code == 201
