"""The staff site: roles, the second factor, and operations that skip no event."""

import csv
import io
import time

from allauth.mfa.totp.internal.auth import format_hotp_value, hotp_value
from django.apps import apps
from django.contrib import admin
from django.core import mail
from django.urls import reverse
from django.utils import timezone
from lxml import html

from custodian.delivery.models import Endpoint
from custodian.monitoring import traffic
from oauth import registry
from oauth.models import Application, Authorization
from tests.delivery.conftest import deliver
from tests.support import store
from tests.support.documents import usage
from tests.support.world import PASSWORD, Browser, command, text_of, url

PAGES = {
    "reviewer": {"oauth/application", "oauth/applicationevent", "report"},
    "support": {"espi/retailcustomer", "oauth/authorization", "oauth/authorizationevent", "oauth/disclosure"},
    "data-operator": {
        "arrivals",
        "espi/import",
        "espi/importprofile",
        "espi/import/add",
        "espi/usagepoint",
        "delivery/endpoint",
        "delivery/delivery",
    },
}
NO_MODEL = {"report", "arrivals", "espi/import/add"}
# Staff make and remove these, so they are no records.
SETTINGS = {"espi/importprofile"}
OF_OPENADR = {"openadr/program", "openadr/event", "openadr/client", "demand_response/holiday"}


def lived_in(world, receiver):
    app = world.app("Solar Quotes", "--notify-uri", f"{receiver.address}/notify")
    holder = app.on_paper(world.customer("alice", usage([1])))
    holder.get()
    deliver()
    return app, holder


def test_every_staff_page_passes_djangos_checks():
    """The pages are registered with the routes, which `custodian check` may load too late to see them."""
    assert reverse("admin:oauth_application_changelist")
    assert admin.site.check(None) == []


def test_each_role_opens_only_its_own_pages_and_operations(world, receiver):
    lived_in(world, receiver)
    everything = {*(page for pages in PAGES.values() for page in pages), "auth/user", *OF_OPENADR}
    assert {model._meta.label_lower.replace(".", "/") for model in admin.site._registry} == everything - NO_MODEL
    operations = {
        "reviewer": f"oauth/application/{Application.objects.get().pk}/do/revoke",
        "support": f"oauth/authorization/{Authorization.objects.get().pk}/do/revoke",
        "data-operator": f"delivery/endpoint/{Endpoint.objects.first().pk}/do/resume",
    }
    for role, pages in PAGES.items():
        browser = Browser(world.staff(role, role))
        statuses = {page: browser.open(f"/admin/{page}/").status_code for page in (*everything, *operations.values())}
        assert (
            {page for page, status in statuses.items() if status != 403}
            == {page for page, status in statuses.items() if status == 200}
            == {*pages, operations[role]}
        )
    assert Browser("alice").get(url("/admin/")).status_code == 403


def test_not_even_an_administrator_can_edit_or_delete_a_record(world, receiver):
    lived_in(world, receiver)
    browser = Browser(world.staff("root", "administrator"))
    browser.open("/admin/")
    before, form = store.contents(), {"csrfmiddlewaretoken": browser.cookies["csrftoken"], "post": "yes"}
    for page in {page for pages in PAGES.values() for page in pages} - NO_MODEL - SETTINGS:
        path = f"/admin/{page}/{apps.get_model(page.replace('/', '.')).objects.first().pk}/"
        assert [browser.open(path + "change/").status_code, browser.open(f"/admin/{page}/", q="x").status_code] == [
            200,
            200,
        ], page
        assert [browser.post(url(path + action), data=form).status_code for action in ("change/", "delete/")] == [
            403,
            403,
        ], page
    assert store.contents() == before


def test_revoking_and_triggering_send_the_same_notices_as_the_api(world, receiver):
    app, holder = lived_in(world, receiver)
    browser = Browser(world.staff("sam", "support", "data-operator"))
    receiver.clear()
    for about in ("bulk", "application"):
        browser.submit(
            browser.open(f"/admin/delivery/endpoint/{Endpoint.objects.get(kind='notify').pk}/do/trigger/"), about=about
        )
    browser.submit(
        browser.open(f"/admin/oauth/authorization/{Authorization.objects.get().pk}/do/revoke/"), note="Asked by phone"
    )
    deliver()
    assert [len(receiver.notified(part)) for part in ("Bulk", app.information, holder.said["authorizationURI"])] == [
        1,
        1,
        1,
    ]
    assert (holder.get().status_code, "Asked by phone" in mail.outbox[-1].body) == (401, True)


def test_an_approval_is_of_what_the_reviewer_saw(world):
    world.app(approve=False)
    browser, application = Browser(world.staff("rae", "reviewer")), Application.objects.get()
    form = browser.open(f"/admin/oauth/application/{application.pk}/do/approve/")
    registry.change(application, {"name": "Your Utility"}, actor="test", at=timezone.now())
    assert "changed while it was being reviewed" in text_of(browser.submit(form, reason="Fine"))
    assert Application.objects.get().status == 1


def test_an_upload_shows_its_report(world):
    world.customer()
    browser = Browser(world.staff("dee", "data-operator"))

    def upload(content, **options):
        answer = browser.submit(
            browser.open("/admin/espi/import/add/"), files={"file": ("day.xml", content)}, customer="alice", **options
        )
        return text_of(browser.open(answer.headers["Location"]))

    assert "nothing stored" in upload(usage([1, 2]), dry_run="on")
    assert "readings: 2 added" in upload(usage([1, 2]))
    assert "day.xml, line 7" in upload(usage(["x"]))


def test_a_required_second_factor_has_no_way_around(world, settings):
    settings.CUSTODIAN_REQUIRE_MFA = True
    browser, earlier = Browser(world.staff("root", "administrator")), Browser("root")
    page = browser.get(url("/admin/oauth/application/"))
    page = browser.get(url(browser.submit(page, form=0, password=PASSWORD).headers["Location"]))
    assert "/2fa/totp/activate/" in page.url
    secret = html.fromstring(page.text).xpath("//input[@id='authenticator_secret']/@value")[0]

    def code(steps=0):
        return format_hotp_value(hotp_value(secret, int(time.time()) // 30 + steps))

    assert browser.submit(page, form=0, code=code()).status_code == 302
    assert secret not in str(store.contents("django_session"))
    assert "/2fa/reauthenticate/" in earlier.get(url("/admin/")).url

    fresh = Browser()
    page = fresh.get(url("/admin/login/"))
    fresh.post(
        url("/admin/login/"),
        data={"username": "root", "password": PASSWORD, "csrfmiddlewaretoken": fresh.cookies["csrftoken"]},
    )
    page = fresh.get(url(fresh.submit(page, form=0, login="root", password=PASSWORD).headers["Location"]))
    assert fresh.open("/admin/").status_code == 302
    answer = fresh.submit(page, form=0, code=code(1))
    assert answer.status_code == 302, text_of(answer)
    assert fresh.open("/admin/").status_code == 200


def test_the_regulators_report_counts_a_quarter_without_the_sandbox(world, receiver):
    app, holder = lived_in(world, receiver)
    command("revoke", app.on_paper("alice").id)
    world.app("Trial", approve=False).on_paper(world.customer("madeup", None, "--sandbox"))
    holder.get("Authorization")
    traffic.flush()
    browser = Browser(world.staff("rae", "reviewer"))

    def figures(**query):
        return {
            row["measure"]: int(row["value"])
            for row in csv.DictReader(io.StringIO(browser.open("/admin/report/", format="csv", **query).text))
        }

    wanted = {
        "Third parties onboarding at the end": 1,
        "Third parties live at the end": 1,
        "Authorizations granted": 2,
        "Authorizations ended": 1,
    }
    wanted |= {"Authorizations live at the end": 1, "Requests": 2, "Requests refused (4xx)": 1, "Deliveries made": 3}
    assert {name: value for name, value in figures().items() if name in wanted} == wanted
    assert set(figures(quarter="2020-Q1").values()) == {0}


def test_a_number_is_found_in_either_case_and_a_mistyped_quarter_is_explained(world):
    world.roster("AB-1,MX-9,,UTC,,")
    browser = Browser(world.staff("root", "administrator"))
    assert all("AB-1" in text_of(browser.open("/admin/espi/retailcustomer/", q=term)) for term in ("ab-1", "mx-9"))
    assert "Write the quarter like" in browser.get(url("/admin/report/?quarter=2026-Q5")).text
    assert "Report for 2021-Q2" in browser.open("/admin/report/", quarter="2021 q2").text
