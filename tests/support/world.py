"""The cast of a test, set up through the commands and spoken to over HTTP."""

import io
import itertools
import json
import re
from http.cookiejar import DefaultCookiePolicy
from unittest import mock
from urllib.parse import parse_qs, urlencode, urlsplit

import requests
from django.conf import settings
from django.core.management import CommandError, call_command
from lxml import html

from tests.support.feeds import Feed

PASSWORD = "correct horse battery"
CALLBACK = "http://127.0.0.1:9/callback"
EVERYTHING = "FB=4_5_6_7_8_9_10_11_12_15_16_17_27_28_29_51_54_55_56_57_58_59_60"


def url(path):
    return (
        path
        if path.startswith("http")
        else settings.CUSTODIAN_BASE_URL + (path if path.startswith("/") else f"/espi/1_1/resource/{path}")
    )


def command(*arguments, stdin=""):
    out = io.StringIO()
    with mock.patch("sys.stdin", io.StringIO(stdin)):
        call_command(*map(str, arguments), stdout=out, stderr=io.StringIO())
    return out.getvalue()


def facts(*arguments):
    return json.loads(command(*arguments, "--json"))


# For clients that hold a token. Opening a connection takes as long as most answers do.
kept_alive = requests.Session()
kept_alive.trust_env = False
kept_alive.cookies.set_policy(DefaultCookiePolicy(allowed_domains=[]))


class Client:
    """The holder of one token."""

    def __init__(self, token, said=None):
        self.token, self.said = token, said or {}
        self.resource = self.said.get("resourceURI", "")
        self.id = self.resource.rpartition("/")[2]

    def request(self, method, path, data=None, headers=None, **query):
        sent = ({"Authorization": f"Bearer {self.token}"} if self.token is not None else {}) | (headers or {})
        query = {name.replace("_", "-"): value for name, value in query.items()}
        body = data.encode() if isinstance(data, str) else data
        response = kept_alive.request(
            method, url(path), params=query, data=body, headers=sent, allow_redirects=False, timeout=60
        )
        if response.headers.get("Content-Type") == "application/atom+xml" and response.content:
            response.feed = Feed(response.content)
        return response

    def get(self, path=None, **more):
        return self.request("GET", self.resource if path is None else path, **more)

    def feed(self, path=None, **more):
        response = self.get(path, **more)
        assert response.status_code == 200, response.text
        return response.feed


class Browser(requests.Session):
    """Signs in and fills in forms, without a real browser."""

    def __init__(self, username=None):
        super().__init__()
        if username:
            done = self.submit(self.open("/accounts/login/"), form=0, login=username, password=PASSWORD)
            assert done.status_code == 302, done.text

    def open(self, path, **query):
        return self.get(url(path), params=query, allow_redirects=False, timeout=60)

    def submit(self, page, form=-1, files=None, **changes):
        """Posts the form, given by its place in the page's content or by part of its action."""
        forms = html.fromstring(page.text, base_url=page.url).xpath("//main//form")
        chosen = forms[form] if isinstance(form, int) else next(each for each in forms if form in (each.action or ""))
        values = [pair for pair in chosen.form_values() if pair[0] not in changes] + list(changes.items())
        return self.post(chosen.action or page.url, data=values, files=files, allow_redirects=False, timeout=60)


def text_of(page):
    return " ".join(html.fromstring(page.text).find(".//main").text_content().split())


def query_of(response):
    return {name: values[0] for name, values in parse_qs(urlsplit(response.headers["Location"]).query).items()}


class App:
    def __init__(self, said):
        self.id, self.secret, self.signing_secret = said["client_id"], said["client_secret"], said["signing_secret"]
        self.registration = Client(said["registration_access_token"])
        self.information = f"ApplicationInformation/{self.id}"

    def token(self, **form):
        return requests.post(url("/oauth/token"), data=form, auth=(self.id, self.secret), timeout=60)

    def client(self, **form):
        response = self.token(**{"grant_type": "client_credentials"} | form)
        assert response.status_code == 200, response.text
        return Client(response.json()["access_token"], response.json())

    def refresh(self, holder, **form):
        return self.token(grant_type="refresh_token", refresh_token=holder.said["refresh_token"], **form)

    def on_paper(self, customer, scope=EVERYTHING):
        said = facts("authorize", "--customer", customer, "--client-id", self.id, "--scope", scope)
        return Client(said["access_token"], said)

    def link(self, **query):
        asked = {
            "response_type": "code",
            "client_id": self.id,
            "redirect_uri": CALLBACK,
            "scope": "FB=4_5_15",
            "state": "s1",
        } | query
        return url("/oauth/authorize?" + urlencode({name: value for name, value in asked.items() if value is not None}))

    def code(self, customer, choices=None, **query):
        browser = Browser(customer)
        answer = browser.submit(browser.open(self.link(**query)), allow="1", **choices or {})
        assert answer.status_code == 302, text_of(answer)
        return query_of(answer)["code"]

    def consent(self, customer, choices=None, **query):
        return self.client(
            grant_type="authorization_code", code=self.code(customer, choices, **query), redirect_uri=CALLBACK
        )


class World:
    def __init__(self, folder):
        self.folder, self.numbers = folder, itertools.count(1)

    def file(self, content, name=None):
        path = self.folder / (name or f"file-{next(self.numbers)}")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def customer(self, name="alice", content=None, *options):
        command("add_customer", name, "--email", f"{name}@example.com", "--password-stdin", *options, stdin=PASSWORD)
        if content:
            self.load(content, "--customer", name)
        return name

    def staff(self, name, *roles):
        command("add_staff", name, *(f"--role={role}" for role in roles), "--password-stdin", stdin=PASSWORD)
        return name

    def load(self, content, *options, using="import_data"):
        [report] = facts(using, content if hasattr(content, "exists") else self.file(content), *options)["files"]
        return report

    def refusal(self, content, *options, using="import_data"):
        try:
            report = self.load(content, *options, using=using)
        except CommandError as error:
            return str(error)
        raise AssertionError(f"it was not refused: {report}")

    def roster(self, *rows, header="account,meter,commodity,zone,move_in,move_out"):
        return self.load("\n".join([header, *rows]), using="import_customers")

    def export(self, name="alice", *options):
        return Feed(command("export_data", "--customer", name, *options))

    def app(self, name="Solar Quotes", *options, approve=True):
        return App(facts("add_application", name, "--redirect-uri", CALLBACK, *options, *["--approve"] * approve))

    def system(self, kind="custodian"):
        return Client(facts("issue_token", kind)["access_token"])


def warnings_of(report):
    return " | ".join(each["message"] for each in report["warnings"])


def code_in(mail):
    return re.search(r"^[A-Z0-9-]{6,}$", mail.body, re.M)[0]
