"""A walk through all that a customer meets: nothing unmarked, nothing broken by a comma, nothing too wide."""

import re
from datetime import timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe
from django.core import mail
from django.utils import dates, timezone, translation
from lxml import html

from custodian.monitoring import traffic
from tests.delivery.conftest import deliver
from tests.enrolment.conftest import Aggregator
from tests.enrolment.test_joining import prices
from tests.languages.conftest import reader
from tests.measurement.conftest import Utility, work
from tests.support import catalogues
from tests.support.documents import bill, feed, point
from tests.support.household import move_in
from tests.support.world import EVERYTHING, PASSWORD, text_of, url

# What the cast is called, units, and each language's name for itself.
NAMES = """alice Name of Street acct electricity gas water example com Your utility Solar Quotes Flex Peak savers peak
    kWh kW USD UTC EDT ms 1er English Français Español"""
SIGNED_OUT = (
    "/",
    "/directory/",
    "/status/",
    "/nothing/",
    "/r/cut-off/",
    "/oauth/authorize?client_id=unknown",
    "/accounts/login/",
    "/accounts/login/code/",
    "/accounts/signup/",
    "/accounts/inactive/",
    "/accounts/password/reset/",
    "/accounts/password/reset/done/",
    "/accounts/password/reset/key/1-used/",
    "/accounts/password/reset/key/done/",
    "/accounts/sso/cancelled/",
    "/accounts/sso/error/",
)


class Household:
    """Alice has three meters with bills, a program with a past and a coming event, and has shared and stopped."""

    def __init__(self, world, language):
        self.utility = Utility(world)
        self.utility.customer("alice", since=None, days=20)
        world.roster("acct-alice,12 alice Street,alice-1," + language, header="account,address,meter,language")
        self.utility.enrol("alice", "2025-01-01")
        world.load(feed(point("alice-1"), bill(number="alice-1", billLastPeriod=123456000, currency=124)))
        world.load("meter,start,duration,value,unit\nalice-1,2025-07-01T04:00:00Z,3600,1234500,Wh")
        self.event = self.utility.call()
        tomorrow = timezone.now() + timedelta(1)
        self.utility.call(tomorrow)
        self.utility.call(tomorrow, "P2D")
        self.utility.bl.create("events", **prices(self.utility.program["id"], timezone.now(), (0.1125,)))
        work()
        self.app = world.app()
        self.flex = Aggregator(world, self.utility.program, "Flex")
        self.holder = self.app.on_paper("alice")
        self.holder.feed()
        self.holder.feed()
        self.holder.feed(self.holder.said["customerResourceURI"])
        traffic.flush()

    def consent_pages(self):
        return [self.app.link(scope=EVERYTHING), self.app.link(scope="r:* w:*"), self.app.link(scope="FB=4_11")]

    def paths(self):
        return [
            *("/", "/?view=day", "/?view=year", "/download/", "/sharing/", "/activity/", "/programs/"),
            f"/sharing/{self.holder.id}/",
            f"/sharing/{self.holder.id}/change/",
            f"/programs/events/{self.event}/",
            *self.consent_pages(),
            self.flex.app.link(scope=self.flex.scope),
            "/accounts/password/change/",
            "/accounts/logout/",
        ]


def walk(household, language):
    """Every page, and what its forms answer."""
    stranger = reader(language)
    yield from map(stranger.open, SIGNED_OUT)
    login = stranger.open("/accounts/login/")
    yield stranger.submit(login, form=0, login="alice", password="wrong")
    yield stranger.post(url("/accounts/login/"))
    stranger.submit(login, email="nobody@example.com")
    stranger.submit(login, email="alice@example.com")
    yield (asks_for_code := stranger.open("/accounts/login/code/confirm/"))
    yield stranger.submit(asks_for_code, form=0, code="1")
    stranger.submit(stranger.open("/accounts/password/reset/"), email="alice@example.com")
    yield (reset := stranger.get(re.search(r"http\S+/key/\S+", mail.outbox[-1].body)[0]))
    yield stranger.submit(reset, password1=PASSWORD, password2="another")

    alice = reader(language, "alice")
    yield from map(alice.open, household.paths())
    yield alice.submit(alice.open(household.app.link()), allow="1", usage=[])
    invitation = household.flex.page(alice)
    yield alice.submit(invitation, allow="1")
    yield alice.submit(alice.open("/programs/"), form="/credential/")
    assert alice.submit(invitation, allow="1", keep="new").is_redirect
    yield alice.open("/programs/")
    alice.submit(alice.open("/programs/"), form="/leave/")
    yield alice.open("/programs/")
    deliver()
    mailed_link = next(found[0] for each in mail.outbox if (found := re.search(r"http\S+/r/\S+", each.body)))
    yield stranger.open(mailed_link)
    stopped = alice.submit(alice.open(f"/sharing/{household.holder.id}/"), form="/stop/")
    yield from map(alice.open, (stopped.headers["Location"], mailed_link, "/sharing/", "/activity/"))
    deliver()


def in_greek_letters(message):
    def disguised(found):
        return found[1] or chr(ord("\u03b1") + ord(found[0]) % 24)

    return re.sub(r"(%\(\w+\)[sd]|<[^>]*>)|[A-Za-z]", disguised, message)


@pytest.fixture
def pseudo_french(settings, tmp_path):
    """Each message of ours has no Latin letter left, so any that shows is unmarked, or is a library's."""
    catalogue = catalogues.read("fr")
    for message in filter(lambda each: each.id, catalogue):
        if message.pluralizable:
            message.string = [in_greek_letters(each) for each in message.string]
        else:
            message.string = in_greek_letters(message.string)
    (tmp_path / "fr/LC_MESSAGES").mkdir(parents=True)
    (tmp_path / "fr/LC_MESSAGES/django.mo").write_bytes(catalogues.compiled(catalogue))
    settings.LOCALE_PATHS = [tmp_path]


def words_in(text):
    """Without addresses, ids and codes."""
    text = re.sub(r"http\S+|\b[A-Z0-9]{4}(-[A-Z0-9]{4})+\b|\bnobody@", " ", text)
    return {each.lower() for each in re.findall(r"[A-Za-zÀ-ÿ]{2,}", text)}


def all_that_is_read(page):
    tree = html.fromstring(page.text)
    attributes = "//@aria-label | //@title | //@alt | //@placeholder"
    return " ".join(tree.xpath(f"//text()[not(ancestor::code)] | {attributes}"))


def test_no_page_or_mail_has_a_word_that_is_not_from_our_catalogue(world, pseudo_french):
    with translation.override("fr"):
        calendar = (dates.MONTHS, dates.MONTHS_AP, dates.WEEKDAYS, dates.WEEKDAYS_ABBR)
        allowed = words_in(" ".join([NAMES, *(str(name) for names in calendar for name in names.values())]))
    texts = [(page.url, all_that_is_read(page)) for page in walk(Household(world, "fr"), "fr")]
    texts += [(each.subject, f"{each.subject} {each.body}") for each in mail.outbox]
    assert len(mail.outbox) >= 8
    assert [(where, words) for where, text in texts if (words := words_in(text) - allowed)] == []


@pytest.mark.parametrize(
    ("language", "month", "amounts", "event"),
    [
        ("en", "July 2025", ("1,234.50", "$1,234.56", "0.1125"), "July 16, 2025, 17:00 to 19:00"),
        ("fr", "Juillet 2025", ("1 234,50", "1 234,56 $", "0,1125"), "16 juillet 2025, de 17 h 00 à 19 h 00"),
        ("es", "Julio de 2025", ("1,234.50", "$1,234.56", "0.1125"), "16 de julio de 2025, de 5:00 p.m. a 7:00 p.m."),
    ],
)
def test_dates_and_numbers_take_the_languages_form_and_coordinates_do_not(world, language, month, amounts, event):
    household = Household(world, language)
    alice = reader(language, "alice")
    pages = [alice.open("/"), alice.open("/", view="day", date="2025-07-01"), *map(alice.open, household.paths())]
    said = " ".join(map(text_of, pages))
    assert [each for each in (month, *amounts, event) if each not in said] == []
    for_machines = "//svg//@*[name() != 'aria-label'] | //input/@value | //option/@value | //@id | //a/@href"
    values = [value for page in pages for value in html.fromstring(page.text).xpath(for_machines)]
    assert len(values) > 500
    assert [each for each in values if re.search(r"\d[,\xa0]\d", each)] == []


def test_longer_words_fit_a_phone_and_the_switch_needs_no_script(world, chromium, server):
    move_in(world, days=1)
    app = world.app()
    holder = app.on_paper("alice")
    holder.feed()
    phone = {"base_url": server, "viewport": {"width": 320, "height": 700}}
    with chromium.new_context(java_script_enabled=False, locale="fr-CA", **phone) as context:
        page = context.new_page()
        page.goto(app.link(scope=EVERYTHING))
        page.get_by_label("Nom d\u2019utilisateur").fill("alice")
        page.get_by_label("Mot de passe").fill(PASSWORD)
        page.get_by_role("button", name="Se connecter").click()
        page.get_by_role("navigation", name="Langue").get_by_role("button", name="Español").click()
        page.get_by_role("button", name="No permitir").wait_for()
        signed_in = context.storage_state()
    with chromium.new_context(storage_state=signed_in, **phone) as context:
        page = context.new_page()
        for name in ("Español", "Français"):
            page.goto("/")
            page.get_by_role("button", name=name).click()
            for path in ("/", "/download/", "/sharing/", "/activity/", app.link(scope=EVERYTHING)):
                page.goto(path)
                assert not page.evaluate("document.documentElement.scrollWidth > innerWidth"), (name, path)
        assert [each["id"] for each in Axe().run(page).response["violations"]] == []
