"""The developer console and the sandbox."""

from datetime import timedelta

import pytest
from django.utils import timezone
from lxml import html

from custodian.management import housekeeping
from tests.delivery.conftest import deliver
from tests.support.documents import usage
from tests.support.world import Browser, Client, command, text_of, url


def shown(page, name):
    return html.fromstring(page.text).get_element_by_id(name).text


@pytest.fixture
def developer(world):
    def own(app):
        browser = Browser(world.customer("developer"))
        assert browser.submit(browser.open("/developers/claim/"), token=app.registration.token).status_code == 302
        return browser, f"/developers/applications/{app.id}/"

    return own


def test_sandbox_data_keeps_arriving_and_yesterday_is_corrected(world, developer, time_machine):
    app = world.app(approve=False)
    browser, page = developer(app)
    answer = browser.submit(browser.open(page), form="correction")
    holder = Client(
        shown(answer, "access_token"), {name: shown(answer, name) for name in ("resourceURI", "refresh_token")}
    )
    before = holder.feed()
    assert before.named("IntervalBlock")[-1].get("IntervalReading/ReadingQuality/quality") == "8"
    time_machine.move_to(timezone.now() + timedelta(days=1))
    housekeeping.run(at=timezone.now())
    holder.token = app.refresh(holder).json()["access_token"]
    news = holder.feed(updated_min=before.updated).named("IntervalBlock")
    assert [each.get("IntervalReading/ReadingQuality/quality") for each in news] == ["0", "8"]
    assert news[0].id == before.named("IntervalBlock")[-1].id
    assert not world.system().feed("UsagePoint").entries


def test_settings_secrets_tests_and_replays(world, developer, receiver):
    app = world.app()
    browser, page = developer(app)
    refused = browser.submit(browser.open(page + "edit/"), description="x", policy_uri="javascript:alert(1)")
    assert "is not an http or https address" in text_of(refused)
    browser.submit(browser.open(page + "edit/"), description="New words", notify_uri=f"{receiver.address}/notify")
    assert "wait for review: description" in text_of(browser.open(page))
    browser.submit(browser.open(page + "deliveries/"), form="/test/")
    deliver()
    assert set(receiver.notified()) == {url(app.information), url("ReadServiceStatus")}
    browser.submit(browser.open(page + "deliveries/"), form="/replay/")
    deliver()
    assert text_of(browser.open(page + "deliveries/")).count(": delivered") == len(receiver.notified()) == 3

    old_client, new_secret = (
        app.client(),
        shown(browser.submit(browser.open(page), form="client_secret"), "client_secret"),
    )
    assert (app.token(grant_type="client_credentials").status_code, old_client.get().status_code) == (401, 401)
    app.secret = new_secret
    assert app.client().get().status_code == 200


def test_another_developer_cannot_claim_or_operate_it(world, developer):
    app = world.app()
    _, page = developer(app)
    other = Browser(world.customer("other"))
    assert "has an owner" in text_of(other.submit(other.open("/developers/claim/"), token=app.registration.token))
    form = {"csrfmiddlewaretoken": other.cookies["csrftoken"]}
    assert {
        other.post(url(page + action), data=form).status_code
        for action in ("rotate/client_secret/", "submit/", "sandbox/solar/")
    } == {404}


def test_an_approved_application_gets_no_sandbox_token_and_collects_a_paper_consent(world, developer):
    app = world.app()
    browser, page = developer(app)
    browser.open(page)
    answer = browser.post(url(page + "sandbox/correction/"), data={"csrfmiddlewaretoken": browser.cookies["csrftoken"]})
    assert "does not reach sandbox customers" in text_of(answer)
    world.customer("alice", usage([1, 2]))
    staff = Browser(world.staff("sam", "support"))
    found = html.fromstring(staff.open("/admin/espi/retailcustomer/", q="meter-1001").text).xpath(
        "//tbody//th/a/@href"
    )[0]
    form = staff.open(found.partition("change/")[0] + "do/paper-consent/")
    assert (
        staff.submit(
            form, application=html.fromstring(form.text).xpath("//option[@value!='']/@value"), note="Box 7"
        ).status_code
        == 302
    )
    answer = browser.submit(browser.open(page + "activity/"), form="/tokens/")
    holder = Client(shown(answer, "access_token"), {"resourceURI": shown(answer, "resourceURI")})
    assert holder.feed().values == [1, 2]
    command("revoke", holder.id)
    assert "Ended" in text_of(browser.open(page + "activity/"))


def test_a_reload_repeats_nothing_and_an_application_can_be_deleted(world):
    browser = Browser(world.customer("developer"))
    form, said = browser.open("/developers/new/"), {"name": "Twice", "description": "x", "accepts": "on"}
    page = f"/developers/applications/{shown(browser.submit(form, **said), 'client_id')}/"
    assert browser.submit(form, **said).status_code == 302
    assert text_of(browser.open("/developers/")).count("Twice") == 1

    form = browser.open(page)
    secret = shown(browser.submit(form, form="client_secret"), "client_secret")
    assert browser.submit(form, form="client_secret").status_code == 302
    assert secret in browser.open(page).text

    holder = Client(shown(browser.submit(browser.open(page), form="correction"), "access_token"))
    browser.submit(browser.open(page), form="/delete/")
    assert holder.get("UsagePoint").status_code == 401
    assert browser.open("/developers/").headers["Location"] == "/developers/new/"
