"""Ways in, and what they do not reveal."""

import json
import re
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlencode, urlsplit

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from django.core import mail

from tests.support.documents import usage
from tests.support.world import Browser, code_in, command, text_of, url

ROSTER = "account,name,email,meter"


def ask_for_code(email, page="/accounts/login/"):
    browser = Browser()
    return browser, browser.open(
        browser.submit(browser.open(page), form=0 if "developers" in page else -1, email=email).headers["Location"]
    )


def by_code(email):
    browser, page = ask_for_code(email)
    assert browser.submit(page, form=0, code=code_in(mail.outbox[-1])).status_code == 302
    return browser


def test_no_page_reveals_whether_an_account_exists(world):
    world.customer()
    world.roster("0042,Pat,pat@example.com,M1", header=ROSTER)

    def seen(email):
        browser = Browser()
        reset = browser.submit(browser.open("/accounts/password/reset/"), email=email)
        wrong = browser.submit(browser.open("/accounts/login/"), form=0, login=email, password="wrong")
        pages = (
            ask_for_code(email)[1],
            ask_for_code(email, "/developers/")[1],
            browser.open(reset.headers["Location"]),
            wrong,
        )
        return [text_of(each).replace(email, "") for each in pages]

    assert seen("alice@example.com") == seen("pat@example.com") == seen("nobody@example.com")


def test_a_code_can_be_sent_again_and_that_reveals_nothing_either(world):
    world.customer()
    seen = []
    for email in ("nobody@example.com", "alice@example.com"):
        browser, page = ask_for_code(email)
        answer = browser.submit(page, form=1)
        page = browser.open(answer.headers["Location"])
        seen.append(text_of(page).replace(email, ""))
    assert (seen[0], [each.to for each in mail.outbox].count(["alice@example.com"])) == (seen[1], 2)
    browser.submit(page, form=0, code=code_in(mail.outbox[-1]))
    assert browser.open("/sharing/").status_code == 200


def test_guessing_a_password_or_a_code_is_cut_short(world):
    world.customer()
    browser = Browser()
    for password in ["wrong"] * 5 + ["correct horse battery"]:
        answer = browser.submit(browser.open("/accounts/login/"), form=0, login="alice", password=password)
    assert "Too many failed login attempts" in text_of(answer)
    browser, page = ask_for_code("alice@example.com")
    for code in ["AAAA-AAAA"] * 3 + [code_in(mail.outbox[-1])]:
        browser.submit(page, form=0, code=code)
    assert browser.open("/sharing/").status_code == 302


def test_a_password_can_be_reset(world):
    world.customer()
    browser = Browser()
    browser.submit(browser.open("/accounts/password/reset/"), email="alice@example.com")
    assert "username" not in mail.outbox[-1].body
    page = browser.get(re.search(r"http\S+/key/\S+", mail.outbox[-1].body)[0])
    browser.submit(page, form=0, password1="a new long phrase", password2="a new long phrase")
    assert (
        browser.submit(
            browser.open("/accounts/login/"), form=0, login="alice", password="a new long phrase"
        ).status_code
        == 302
    )


def test_an_address_opens_its_roster_accounts_only_while_the_roster_lists_it(world):
    world.roster(
        "1,Home,pat@example.com,M1", "2,Shop,pat@example.com,M2", "3,Neighbour,other@example.com,M3", header=ROSTER
    )
    browser = by_code("pat@example.com")
    page = browser.open("/")
    assert ("meter M1" in text_of(page), "Shop" in page.text, "Neighbour" in page.text) == (True, True, False)
    second = re.findall(r'<option value="(\w+)"', page.text)[1]
    browser.post(url("/account/"), data={"account": second, "csrfmiddlewaretoken": browser.cookies["csrftoken"]})
    assert "meter M2" in text_of(browser.open("/"))
    world.roster("1,Home,new@example.com,M1", "2,Shop,new@example.com,M2", header=ROSTER)
    assert browser.open("/").status_code == 403
    assert [browser.open(path).status_code for path in ("/accounts/email/", "/accounts/3rdparty/")] == [404, 404]


def test_staff_cannot_sign_in_by_code(world):
    command("add_staff", "sam", "--email", "sam@example.com", "--role", "support")
    for page in ("/accounts/login/", "/developers/"):
        ask_for_code("sam@example.com", page)
        assert "cannot be used" in mail.outbox[-1].body


@pytest.fixture
def provider(settings):
    """An OpenID Connect provider on loopback, which signs in whoever `claims` describes."""
    key, claims = rsa.generate_private_key(65537, 2048), {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            parts = urlsplit(self.path)
            query = {name: values[0] for name, values in parse_qs(parts.query).items()}
            token = jwt.encode(
                claims | {"iss": base, "aud": "portal", "exp": int(time.time()) + 60}, key, "RS256", {"kid": "1"}
            )
            endpoints = {f"{name}_endpoint": f"{base}/{name}" for name in ("authorization", "token", "userinfo")}
            body = {
                "/.well-known/openid-configuration": {"issuer": base, "jwks_uri": f"{base}/keys", **endpoints},
                "/keys": {
                    "keys": [
                        jwt.algorithms.RSAAlgorithm.to_jwk(key.public_key(), as_dict=True)
                        | {"kid": "1", "alg": "RS256"}
                    ]
                },
                "/token": {"access_token": "t", "token_type": "Bearer", "id_token": token},
                "/userinfo": claims,
            }.get(parts.path)
            self.send_response(302 if body is None else 200)
            self.send_header("Content-Type", "application/json")
            if body is None:
                self.send_header(
                    "Location", f"{query['redirect_uri']}?{urlencode({'code': 'c', 'state': query['state']})}"
                )
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.do_GET()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        base = f"http://127.0.0.1:{httpd.server_port}"
        threading.Thread(target=httpd.serve_forever, args=[0.01], daemon=True).start()
        app = {
            "provider_id": "sso",
            "name": "SSO",
            "client_id": "portal",
            "secret": "s",
            "settings": {"server_url": base},
        }
        settings.SOCIALACCOUNT_PROVIDERS = {"openid_connect": {"APPS": [app]}}
        settings.CUSTODIAN_SSO_ACCOUNT_CLAIM = "account"
        yield claims
        httpd.shutdown()


@pytest.mark.parametrize(
    ("claims", "opens"),
    [
        ({"email": "pat@example.com", "email_verified": True}, True),
        ({"account": "0042"}, True),
        ({"email": "pat@example.com", "email_verified": False}, False),
    ],
)
def test_single_sign_on_finds_the_account_by_a_verified_address_or_a_claim(world, provider, claims, opens):
    world.roster("0042,Pat,pat@example.com,meter-1001", header=ROSTER)
    world.load(usage([1]))
    provider.update(claims, sub="user-1")
    app = world.app()
    for _ in range(2):
        browser = Browser()
        page = browser.get(browser.submit(browser.get(app.link()), form="oidc").headers["Location"])
        assert ("Share your data with Solar Quotes" if opens else "no utility account") in text_of(page)


def test_single_sign_on_opens_no_staff_login(provider):
    command("add_staff", "sam", "--email", "sam@example.com", "--role", "administrator")
    provider.update(sub="user-2", email="sam@example.com", email_verified=True)
    browser = Browser()
    browser.get(browser.submit(browser.open("/accounts/login/"), form="oidc").headers["Location"])
    assert browser.get(url("/admin/")).status_code == 403


@pytest.mark.parametrize("page", ["/accounts/login/", "/accounts/password/reset/"])
def test_mail_that_cannot_be_sent_is_not_called_sent(world, settings, page):
    world.roster("0042,Pat,pat@example.com,M1", header=ROSTER)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        settings.EMAIL_HOST, settings.EMAIL_PORT = deaf.getsockname()
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        browser = Browser()
        known, unknown = (
            browser.submit(browser.open(page), email=email) for email in ("pat@example.com", "nobody@example.com")
        )
    assert (known.status_code, text_of(known)) == (unknown.status_code, text_of(unknown))
    assert known.status_code == 503
    assert "We could not send the e-mail" in text_of(known)
    settings.EMAIL_BACKEND = "django.core.mail.backends.locmem.EmailBackend"
    assert "could not" not in text_of(browser.open(page))
    browser.submit(browser.open(page), email="pat@example.com")
    assert mail.outbox[-1].to == ["pat@example.com"]
