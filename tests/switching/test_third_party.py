"""After a switch a third party changes only the host name."""

import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from ipaddress import ip_network

import pytest
import requests
import time_machine
from django.utils import timezone

from oauth.models import Application, Authorization
from tests.delivery.conftest import deliver
from tests.support.world import Browser, Client, text_of, url
from tests.switching.conftest import BOB, HEAT, SOLAR, app_of, days_of, holder, refresh, sha256, table

PERSONAL = "FB=1_3_4_5_15_51_54"


def test_old_credentials_and_addresses_work_and_links_hold_the_old_id(switch):
    switch.load(table({"scope": PERSONAL}))
    alice = holder()
    assert alice.said["refresh_token"] == "refresh-one"
    assert alice.resource == url("Batch/Subscription/7")
    assert alice.said["authorizationURI"] == url("Authorization/7")
    assert days_of(alice) == ["2023-01-01", "2024-02-20", "2024-06-01"]
    links = {each.url for path in (None, "Batch/RetailCustomer/7") for each in alice.feed(path).entries}
    assert {each.split("/")[7] for each in links if re.search("/(Subscription|RetailCustomer)/", each)} == {"7"}
    for path in (*links, "Subscription/7", "Subscription/7/UsagePoint", "RetailCustomer/7"):
        assert alice.get(path).status_code == 200, path
    assert alice.request("PUT", "Subscription/7", alice.get("Subscription/7").content).status_code == 200
    assert Authorization.objects.get().disclosures.exists()
    own = app_of().client()
    assert "Subscription/7/UsagePoint" in own.get().text
    assert own.request("PUT", "Authorization/7", own.get("Authorization/7").content).status_code == 200
    assert own.request("DELETE", "Authorization/7").status_code == 200
    assert refresh().json()["error"] == "invalid_grant"


def test_an_old_id_and_token_mean_nothing_outside_their_application(switch, world):
    same_id_and_token = HEAT | {"account": "A2", "meter": "M2"}
    switch.load(table({}, BOB, same_id_and_token, HEAT | {"subscription_id": "9", "refresh_token": "nine"}))
    alice = holder()
    assert days_of(holder(row=HEAT)) == ["2024-06-01"]
    assert len(days_of(alice)) == 3
    assert refresh("nine").status_code == 400
    for path in ("Batch/Subscription/{}", "Subscription/{}", "Subscription/{}/UsagePoint", "Batch/RetailCustomer/{}"):
        answers = [alice.get(path.format(other), headers={"Correlation-ID": "x"}) for other in ("8", "9", "404")]
        assert {(each.status_code, each.text) for each in answers} == {(403, answers[0].text)}
    own = app_of().client()
    assert own.request("DELETE", "Authorization/9").status_code == own.get("Authorization/404").status_code == 404
    utility = world.system()
    assert utility.get("Batch/Subscription/7").status_code == 404
    listed = [each.url for each in utility.feed("Authorization").entries]
    assert len(set(listed)) == 4
    for each in utility.feed(listed[0].replace("Authorization", "Batch/Subscription")).entries:
        assert utility.get(each.url).status_code == 200


def test_the_old_bulk_id_works_for_its_own_application_only(switch):
    switch.load(table({"scope": "FB=1_3_4_5_35;BR=55"}, HEAT))
    assert app_of().client().feed("Batch/Bulk/55").entries
    assert app_of(HEAT).client().get("Batch/Bulk/55").status_code == 403


def test_a_refresh_may_repeat_the_old_scope(switch):
    scope = "FB=1_3_4_5_33_61;BlockDuration=Monthly;HistoryLength=13"
    switch.load(table({"scope": scope}))
    assert app_of().token(grant_type="refresh_token", refresh_token="refresh-one", scope=scope).status_code == 200


def test_nothing_is_sent_until_there_is_news_and_that_names_the_old_id(switch, receiver, mailoutbox):
    switch.load(table({"notify_uri": receiver.address + "/notify"}))
    deliver()
    assert not receiver.seen
    assert not mailoutbox
    switch.read("M1", "2024-06-02")
    deliver()
    assert app_of().client().request("DELETE", "Authorization/7").status_code == 200
    deliver()
    assert [each.url.partition("?")[0] for each in receiver.seen] == [
        url("Batch/Subscription/7"),
        url("Authorization/7"),
    ]


def test_hashes_stand_for_the_secret_and_the_token(switch):
    hashed = {"client_secret_sha256": sha256("hunter2").upper(), "refresh_token_sha256": sha256("refresh-one")}
    switch.load(table({"client_secret": "", "refresh_token": "", **hashed}))
    assert refresh(client_secret=sha256("hunter2")).status_code == 401
    assert refresh(sha256("refresh-one")).status_code == 400
    assert refresh().status_code == 200
    assert ">hunter2<" in app_of().client(scope="FB=36_40").get().text


def test_a_secret_is_taken_encoded_or_not_and_in_the_body(switch):
    switch.load(table(HEAT))
    assert refresh(row=HEAT).status_code == 200
    assert refresh(row=HEAT, client_secret="open%2Bsesame%2521").status_code == 200
    form = {"grant_type": "client_credentials", "client_id": "heat.co", "client_secret": HEAT["client_secret"]}
    assert requests.post(url("/oauth/token"), data=form, timeout=60).status_code == 200


@pytest.mark.parametrize("blank", ["", "NULL", "********"])
def test_an_absent_secret_opens_nothing(switch, blank):
    switch.load(table({"client_secret": blank}))
    assert refresh(client_secret=blank).status_code == 401


def from_address(address, secret, **form):
    sent = form or {"grant_type": "client_credentials"}
    headers = {"X-Forwarded-For": address}
    return requests.post(url("/oauth/token"), data=sent, auth=("solar", secret), headers=headers, timeout=60)


def test_guessing_is_limited_and_locks_the_real_client_out_of_nothing(switch, settings):
    settings.CUSTODIAN_TRUSTED_PROXIES = [ip_network("127.0.0.1/32")]
    switch.load(table())
    assert from_address("192.0.2.1", "hunter2").status_code == 200
    assert [from_address("198.51.100.0", "guess").status_code for _ in range(11)] == [401] * 10 + [429]
    assert int(from_address("198.51.100.0", "hunter2").headers["Retry-After"]) > 0
    from_many = [from_address(f"198.51.100.{number}", "guess").status_code for number in range(1, 42)]
    assert from_many == [401] * 40 + [429]
    assert from_address("192.0.2.1", "hunter2").status_code == 200
    with_token = {"grant_type": "refresh_token", "refresh_token": "refresh-one"}
    assert from_address("192.0.2.2", "hunter2", **with_token).status_code == 200
    assert from_address("192.0.2.2", "hunter2").status_code == 200
    # The answer must not tell a guessed token from a wrong one.
    unknown = from_address("198.51.100.0", "guess", **with_token | {"refresh_token": "guess"})
    by_a_thief = [from_address("198.51.100.0", "guess", **with_token) for _ in range(10)]
    assert {(each.status_code, each.text) for each in by_a_thief} == {(429, unknown.text)}
    assert from_address("198.51.100.0", "hunter2", **with_token).status_code == 429
    with time_machine.travel(timezone.now() + timedelta(minutes=61)):
        assert from_address("198.51.100.0", "hunter2").status_code == 200


def test_guesses_that_come_at_once_are_limited_alike(switch):
    switch.load(table())
    with ThreadPoolExecutor(30) as pool:
        answers = Counter(pool.map(lambda _: refresh(client_secret="guess").status_code, range(30)))
    assert answers == {401: 10, 429: 20}


def claimed(world, token):
    browser = Browser(world.customer("developer"))
    assert browser.submit(browser.open("/developers/claim/"), token=token).status_code == 302
    return browser


def test_a_token_is_collected_in_the_console_and_a_weak_secret_replaced(switch, world):
    content = table({"refresh_token": ""}, BOB)
    assert switch.load(content)["without_token"] == 1
    browser = claimed(world, app_of().client(scope="FB=36_40").token)
    activity = browser.open("/developers/applications/solar/activity/")
    assert text_of(activity).count("Collect tokens") == 1
    collected = text_of(browser.submit(activity, form="tokens"))
    access_token, refresh_token = re.findall("_token ([0-9a-f]{64})", collected)
    assert Client(access_token).get("Batch/Subscription/7").status_code == 200
    replaced = browser.submit(browser.open("/developers/applications/solar/"), form="rotate/client_secret")
    [secret] = re.findall("[0-9a-f]{64}", text_of(replaced))
    switch.load(content)
    assert refresh(refresh_token).status_code == 401
    assert refresh(refresh_token, client_secret=secret).status_code == 200


def test_the_directory_starts_no_consent_that_it_did_not_ask_for(switch):
    switch.load(table())
    visitor = Browser()
    assert "own website" in text_of(visitor.open("/directory/"))
    assert visitor.open("/directory/solar/").headers["Location"] == "/directory/"
    Application.objects.update(client_uri="https://solar.example/")
    assert 'href="/directory/solar/"' in visitor.open("/directory/").text
    assert visitor.open("/directory/solar/").headers["Location"] == "https://solar.example/"


def test_staff_see_it_as_imported_and_hand_over_one_with_no_secret(switch, world):
    switch.load(table({"client_secret": ""}))
    native = world.app("Native")
    staff = Browser(world.staff("rita", "reviewer"))
    listed = staff.open("/admin/oauth/application/", imported="yes").text
    assert "Approved (imported)" in listed
    assert "Native" not in listed
    page = "/admin/oauth/application/{}/do/hand-over/"
    shown = staff.submit(staff.open(page.format(Application.objects.get(client_id="solar").pk)))
    browser = claimed(world, re.search("[0-9a-f]{64}", shown.text)[0])
    [secret] = re.findall("[0-9a-f]{64}", text_of(browser.open("/developers/applications/solar/")))
    assert refresh(row=SOLAR, client_secret=secret).status_code == 200
    for client_id in ("solar", native.id):
        refused = staff.submit(staff.open(page.format(Application.objects.get(client_id=client_id).pk)))
        assert "only for an imported application that has no owner" in refused.text
