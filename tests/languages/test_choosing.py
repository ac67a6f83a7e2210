"""Which language a page is in, and who stays in English."""

import re

import pytest
import requests
from django.core import mail
from django.db import OperationalError, transaction

from espi.models import RetailCustomer
from tests.languages.conftest import language_of, reader, switch
from tests.support.documents import usage
from tests.support.household import move_in
from tests.support.world import PASSWORD, Browser, code_in, query_of, text_of, url


def sign_in(browser, page, name="alice", password=PASSWORD):
    answer = browser.submit(page, form=0, login=name, password=password)
    return browser.get(url(answer.headers["Location"])) if answer.is_redirect else answer


@pytest.fixture
def app(world):
    world.customer("alice", usage([1]))
    return world.app()


@pytest.mark.parametrize(
    ("accepted", "language", "heading"),
    [
        ("fr-CA,fr;q=0.9,en;q=0.8", "fr", "Se connecter"),
        ("de, es-419;q=0.5, en;q=0.1", "es", "Iniciar sesión"),
        ("en-CA,fr;q=0.5", "en", "Sign in"),
        ("de, fr;q=0", "en", "Sign in"),
        ("*", "en", "Sign in"),
        ("../../fr;;", "en", "Sign in"),
    ],
)
def test_the_browser_chooses(accepted, language, heading):
    page = reader(accepted).open("/accounts/login/")
    assert (language_of(page), page.headers["Content-Language"]) == (language, language)
    assert text_of(page).startswith(heading)


def test_ui_locales_outweighs_the_browser_and_lasts_through_a_sign_in_by_code(app):
    browser = reader("es")
    page = browser.get(app.link(ui_locales="de-CH fr-CA en"))
    assert "Une entreprise demande" in text_of(page)
    page = browser.get(url(browser.submit(page, email="alice@example.com").headers["Location"]))
    assert mail.outbox[-1].subject.endswith("Votre code de connexion")
    page = browser.get(url(browser.submit(page, form=0, code=code_in(mail.outbox[-1])).headers["Location"]))
    assert "Partager vos données avec Solar Quotes?" in text_of(page)
    assert "code" in query_of(browser.submit(page, allow="1"))
    assert RetailCustomer.objects.get().language == "fr"


@pytest.mark.parametrize("asked", ["de", "", "<b> \u202e", "fr" * 900])
def test_ui_locales_that_names_nothing_of_ours_is_passed_over(app, asked):
    assert language_of(reader("es", "alice").open(app.link(ui_locales=asked))) == "es"


def test_the_switch_outweighs_ui_locales_and_keeps_the_request_even_after_a_wrong_password(app):
    browser = reader("en")
    refused = sign_in(browser, browser.get(app.link(ui_locales="fr")), password="wrong")
    assert "ne correspondent pas" in text_of(refused)
    page = sign_in(browser, switch(browser, refused, "es"))
    assert "¿Compartir sus datos con Solar Quotes?" in text_of(page)
    page = switch(browser, page, "en")
    assert "Share your data with Solar Quotes?" in text_of(page)
    assert query_of(browser.submit(page, allow="1"))["state"] == "s1"


def test_a_choice_follows_the_customer_to_another_browser_and_not_to_the_neighbour(world, app):
    world.customer("bob")
    home = reader("en", "alice")
    switch(home, home.open("/"), "fr")
    away = reader("es", "alice")
    assert [language_of(away.open(path)) for path in ("/sharing/", "/directory/")] == ["fr", "fr"]
    assert language_of(reader("en", "bob").open("/")) == "en"

    # A choice before signing in is newer than the account's.
    phone = reader("en")
    assert language_of(sign_in(phone, switch(phone, phone.open("/accounts/login/"), "es"))) == "es"
    assert language_of(home.open("/")) == "es"


def test_the_switch_takes_only_our_languages_our_pages_and_our_own_form(app):
    browser = reader("en", "alice")
    page = browser.open("/download/")
    for elsewhere in ("//127.0.0.1:9/", "http://127.0.0.1:9/", "/\\127.0.0.1:9", "/\r\nX: y", "home"):
        assert switch(browser, page, "fr", next=elsewhere).url == url("/")
    token = {"csrfmiddlewaretoken": browser.cookies["csrftoken"]}
    assert browser.post(url("/language/"), data=token | {"language": "de"}).status_code == 400
    assert browser.post(url("/language/"), data={"language": "es"}).status_code == 403
    assert browser.open("/language/", language="es").status_code == 405
    assert RetailCustomer.objects.get().language == "fr"


def test_an_error_page_has_the_language_and_the_switch():
    browser = reader("fr")
    page = browser.open("/nothing-here/")
    assert "Page introuvable" in text_of(page)
    assert "Página no encontrada" in text_of(switch(browser, page, "es"))


def test_an_outage_is_told_in_the_customers_language(app, monkeypatch):
    def down(user):
        raise OperationalError

    browser = reader("fr", "alice")
    monkeypatch.setattr("custodian.portal.accounts.accounts_of", down)
    page = browser.open("/")
    assert (page.status_code, "De retour sous peu" in text_of(page)) == (503, True)


def test_a_page_does_not_wait_for_an_import_that_holds_the_account(app):
    browser = reader("fr", "alice")
    with transaction.atomic():
        RetailCustomer.objects.update(name="Alice")
        assert language_of(browser.open("/")) == "fr"
    browser.open("/")
    assert RetailCustomer.objects.get().language == "fr"


def test_staff_and_developers_read_english(world):
    browser = reader("fr", world.staff("sam", "administrator"))
    switch(browser, browser.open("/directory/"), "fr")
    for path in ("/admin/", "/admin/report/", "/developers/new/", "/developers/nothing/", "/accounts/2fa/"):
        page = browser.open(path)
        assert (language_of(page), "/language/" in page.text) == ("en", False)
    assert "Sign out" in browser.open("/developers/new/").text


def test_the_next_user_of_a_browser_keeps_the_language_of_their_mail(app, world):
    world.customer("bob", None, "--account", "A2")
    world.roster("A2,es", header="account,language")
    browser = reader("en", "alice")
    switch(browser, browser.open("/"), "fr")
    browser.submit(browser.open("/accounts/logout/"), form=0)
    assert language_of(sign_in(browser, browser.open("/accounts/login/"), "bob")) == "fr"
    assert RetailCustomer.objects.get(account="A2").language == "es"


def test_machines_get_the_same_whatever_they_accept(world):
    holder = world.app().on_paper(move_in(world, days=1))
    french = {"Accept-Language": "fr", "Cookie": "django_language=fr"}

    def answers(headers):
        replies = [
            holder.get(format="csv", headers=headers),
            holder.get("Nothing", headers=headers),
            holder.request("PATCH", holder.resource, headers=headers),
            holder.get("/openadr3/3.1.0/programs", headers=headers),
            holder.get("/api/v1/devices/nothing/here", headers=headers),
            requests.post(url("/oauth/token"), data={"grant_type": "password"}, headers=headers),
            requests.post(url("/oauth/authorize"), data={"grant_type": "password"}, headers=headers),
            requests.get(url("/oauth/token?%00"), headers=headers),
        ]
        assert not any("Content-Language" in each.headers for each in replies)
        return [each.text.replace(each.headers["Correlation-ID"], "") for each in replies]

    assert answers(french) == answers({})
    metadata = requests.get(url("/.well-known/oauth-authorization-server")).json()
    assert metadata["ui_locales_supported"] == ["en", "fr", "es"]


def test_a_download_keeps_its_numbers_and_only_the_spreadsheets_words_change(world):
    move_in(world, days=1)
    english = Browser("alice")
    meters = re.findall(r'name="meters" value="(\w+)"', english.open("/download/").text)[:1]

    def download(accepted, kind):
        text = reader(accepted, "alice").open("/download/", meters=meters, format=kind).content.decode("utf-8-sig")
        return re.sub("<(updated|published)>[^<]*", "", text)

    assert download("fr", "xml") == download("en", "xml")
    header, *rows = download("fr", "csv").splitlines()
    assert header.startswith("Compteur,Début,Fin")
    assert [row.split('",')[1] for row in rows] == [
        row.split('",')[1] for row in download("en", "csv").splitlines()[1:]
    ]
