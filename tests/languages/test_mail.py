"""Mail is in the customer's language, whoever acted. A receipt keeps its words."""

import re

import pytest
from django.core import mail
from django.utils import translation

from espi.models import RetailCustomer
from oauth.models import AuthorizationEvent
from tests.delivery.conftest import deliver
from tests.enrolment.conftest import OPEN
from tests.importing.test_repeats import archive_of
from tests.languages.conftest import language_of, reader, switch
from tests.openadr.conftest import new_client
from tests.support.world import Browser, command, text_of, warnings_of
from tests.switching.conftest import BOB, Switch, table

HEADER = "account,email,meter,commodity,language"
FRENCH_TERM = "Les relevés du compteur"


def listed(world, language):
    return world.roster(f"1001,alice@example.com,E-1,electricity,{language}", header=HEADER)


def sent():
    mail.outbox.clear()
    deliver()
    return list(mail.outbox)


def language_on_record():
    return RetailCustomer.objects.get().language


@pytest.fixture
def app(world):
    world.customer("alice")
    listed(world, "")
    return world.app("Solar Quotes", "--email", "dev@example.com")


def test_a_receipt_keeps_the_words_that_were_agreed_to(app, monkeypatch):
    browser = reader("fr", "alice")
    consent_page = browser.open(app.link())
    # In another tab.
    switch(browser, browser.open("/"), "es")
    browser.submit(consent_page, allow="1")
    monkeypatch.setattr("oauth.wording.CHOICES", ())

    page = browser.open(f"/receipts/{AuthorizationEvent.objects.get().confirmation_number}/")
    assert language_of(page) == "es"
    assert FRENCH_TERM in page.text.partition('<div lang="fr">')[2]
    assert "Se conservan en el idioma" in text_of(page)
    [receipt] = [each for each in sent() if each.to == ["alice@example.com"]]
    assert (receipt.subject, FRENCH_TERM in receipt.body) == ("Permiso otorgado: Solar Quotes", True)


def test_a_receipt_from_before_there_were_languages_opens_as_english(app):
    app.consent("alice")
    event = AuthorizationEvent.objects.get()
    del event.terms["language"]
    event.save()
    page = reader("fr", "alice").open(f"/receipts/{event.confirmation_number}/")
    assert "Meter readings: how much you use" in page.text.partition('<div lang="en">')[2]


def test_what_others_do_is_told_in_the_customers_language_and_developers_get_english(world, app):
    listed(world, "fr")
    with translation.override("es"):
        holder = app.on_paper("alice", "FB=4_5")
    assert holder.request("DELETE", f"Subscription/{holder.id}", headers={"Accept-Language": "es"}).ok
    command("review_application", app.id, "revoke", "--reason", "Closed down")

    messages = sent()
    started, changed, stopped = (each for each in messages if each.to == ["alice@example.com"])
    assert (started.subject, FRENCH_TERM in started.body) == ("Partage commencé : Solar Quotes", True)
    assert "Plus rien n\u2019est envoyé" in changed.body
    assert re.search(r"Date\xa0: \d+ \w+ 20\d\d, \d+\xa0h\xa0\d\d", stopped.body)
    assert {each.extra_headers["Content-Language"] for each in messages if each.to == ["dev@example.com"]} == {"en"}
    link = re.search(r"http\S+/r/\S+", started.body)[0]
    assert [language_of(each.open(link)) for each in (Browser(), reader("es"))] == ["fr", "es"]
    alice = Browser("alice")
    switch(alice, alice.open("/"), "fr")
    stranger = reader("en")
    assert language_of(stranger.open(link)) == "fr"
    assert (language_of(switch(stranger, stranger.open(link), "es")), language_on_record()) == ("es", "fr")


def test_a_tenant_who_joins_does_not_lend_their_language_to_the_last_tenants_receipt(world, app):
    new_client("bl", "Desk").create("programs", programName="Peak savers", attributes=[OPEN])
    listed(world, "fr")
    command("enrol", "--customer", "1001", "--program", "Peak savers")
    assert [each.subject for each in sent() if "Peak" in each.subject] == ["Début de l\u2019adhésion : Peak savers"]
    world.customer("bob")
    header = "account,email,meter,move_in,move_out"
    world.roster("1001,alice@example.com,E-1,,2025-01-01", "1002,bob@example.com,E-1,2025-01-01,", header=header)
    bob = reader("es", "bob")
    bob.submit(bob.open("/programs/"), form="/join/")
    bodies = {each.to[0]: each.body for each in sent()}
    assert "Électricité, compteur E-1" in bodies["alice@example.com"]
    assert "Electricidad, medidor E-1" in bodies["bob@example.com"]


def test_consents_that_are_carried_over_are_worded_and_announced_for_each_customer(world):
    switching = Switch(world)
    switching.fill()
    world.roster("A1,fr", header="account,language")
    switching.load(table({}, BOB), "--tell-customers")
    alices, bobs = sorted(sent(), key=lambda each: each.to)
    assert ("Solar Quotes, depuis le 1er mars 2024" in alices.body, FRENCH_TERM in alices.body) == (True, True)
    assert bobs.subject == "Your data sharing has been carried over"
    recorded = {each.authorization.customer.account: each.terms["end"] for each in AuthorizationEvent.objects.all()}
    assert recorded == {"A1": "Jusqu\u2019à ce que vous y mettiez fin", "A2": "Until you stop it"}


def test_the_roster_outweighs_an_english_browser_and_never_the_customers_choice(world, app):
    assert listed(world, "fr")["customers"]["corrected"] == 1
    assert language_of(reader("de", "alice").open("/")) == "fr"
    browser = reader("en-US", "alice")
    assert (language_of(browser.open("/")), language_on_record()) == ("en", "fr")
    listed(world, "")
    assert language_on_record() == "fr"
    reader("es", "alice").open("/")
    assert language_on_record() == "es"

    switch(browser, browser.open("/"), "en")
    listed(world, "es")
    assert language_on_record() == "en"


def test_a_language_from_the_roster_is_no_news_for_a_third_party(world, app):
    before = RetailCustomer.objects.get().revision_id
    listed(world, "es")
    assert RetailCustomer.objects.get().revision_id == before


def test_a_new_language_is_stored_from_rosters_whose_other_rows_end_as_they_began(world):
    def load(language):
        files = (f"account,name,language\n1001,Alice,\n1002,Bob,{language}", "account,name\n1001,Alicia")
        command("import_customers", world.file(archive_of(files)))
        return RetailCustomer.objects.get(account="1002").language

    assert [load("fr"), load("es")] == ["fr", "es"]


def test_the_roster_may_name_a_language_as_people_do(world):
    cells = {
        "fr": ["fr", "FR", "fr-CA", "fr_CA", "FRE", "French", "Français", "francais", "French (Canada)", "francés"],
        "es": ["es", "es-419", "spa", "Spanish", "Español", "ESPANOL", "espagnol"],
        "en": ["en-US", "eng", "English", "anglais", "Inglés"],
    }
    wanted = {f"A{cell}": language for language, spellings in cells.items() for cell in spellings}
    world.roster(*(f"{account},{account[1:]}" for account in wanted), header="Account,Preferred Language")
    assert dict(RetailCustomer.objects.values_list("account", "roster_language")) == wanted


def test_a_language_that_we_lack_is_a_warning_and_a_word_that_is_none_refuses_the_roster(world):
    listed(world, "fr")
    assert "the language 'vi' is not offered" in warnings_of(listed(world, "Vietnamese"))
    assert language_on_record() == "en"
    refusal = world.refusal("account,language\n1002,fr\n1003,Frnch", using="import_customers")
    assert "line 3: the language 'Frnch' is not known; write one of en, fr, es, or leave the cell blank" in refusal
    assert RetailCustomer.objects.count() == 1


def test_erasure_forgets_the_language(world, app):
    listed(world, "es")
    app.consent("alice")
    browser = reader("es", "alice")
    switch(browser, browser.open("/"), "fr")
    command("erase_customer", "alice", "--yes")
    assert RetailCustomer.objects.values_list("chosen_language", "visit_language", "roster_language").get() == ("",) * 3
