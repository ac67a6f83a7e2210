"""Clause 5.3, and what every door shares: media types, limits, errors and certificates."""

import ipaddress
from pathlib import Path
from urllib.parse import quote

import cbor2
import pytest

from benchmarks.tls import Authority
from oauth import registry
from oauth.models import Application
from tests.ocf.conftest import CBOR, JSON, Cloud
from tests.support.world import Client, command

PERIOD = {"startTime": "2024-01-10T00:00:00Z"}


def test_accept_chooses_the_media_type(cloud):
    for accept, chosen in (
        (None, JSON),
        ("*/*", JSON),
        (CBOR, CBOR),
        ("application/json; charset=utf-8", JSON),
        (f"{JSON};q=0.5, {CBOR}", CBOR),
        (f"text/html, {CBOR};q=0.1", CBOR),
    ):
        assert cloud.request("GET", headers={"Accept": accept}).headers["Content-Type"] == chosen
    for accept in ("text/html", "application/cbor", f"{JSON};q=0"):
        assert cloud.request("GET", headers={"Accept": accept}).status_code == 406


def test_bad_bodies_are_refused_with_their_cause(cloud):
    path = f"{cloud.device()}/period"
    whole = cbor2.dumps(PERIOD)
    for media_type, body, status, cause in (
        ("text/plain", b"{}", 415, "Content-Type must be"),
        (None, b"{}", 415, "Content-Type must be"),
        (JSON, b"{", 400, "not valid JSON"),
        (JSON, b" " * 65_537, 413, "over 64 kB"),
        (CBOR, b"\x00" * 65_537, 413, "over 64 kB"),
        (JSON, b"[" * 60_000, 400, "nested over 16 deep"),
        (CBOR, b"\x81" * 16 + b"\x00", 400, "is an object"),
        (CBOR, b"\x81" * 17 + b"\x00", 400, "nesting depth (16)"),
        (CBOR, b"\x9f" * 60_000, 400, "nesting depth (16)"),
        (CBOR, b"\xc6" * 60_000, 400, "CBOR cannot be read"),
        (CBOR, b"\xd8\x23\x61a", 400, "without tags"),
        (CBOR, b"\x9b" + b"\x7f" * 8, 400, "CBOR cannot be read"),
        (CBOR, b"\x5b" + b"\x7f" * 8, 400, "CBOR cannot be read"),
        (CBOR, b"\xa1\x01\x01", 400, "CBOR cannot be read"),
        (CBOR, whole[:-1], 400, "CBOR cannot be read"),
        (CBOR, whole + b"\x00", 400, "more follows"),
        (CBOR, b"", 400, "CBOR cannot be read"),
    ):
        answer = cloud.request("POST", path, body, {"Content-Type": media_type})
        assert (answer.status_code, cause in answer.text) == (status, True), (body[:20], answer.text)
    assert cloud.request("POST", path, b'{"startTime": "2024-01-10T00:00:00Z"}'.ljust(65_536)).status_code == 200


def test_errors_are_plain_text_and_every_reply_has_the_correlation_id(cloud):
    device = cloud.device()
    sent = {"Correlation-ID": "7d1f2c3e-0000-4000-8000-000000000001"}
    for method, path, status in (
        ("GET", "", 200),
        ("GET", "?content=some", 400),
        ("GET", f"{device}/consumption?if=oic.if.b", 400),
        ("GET", "/nothing", 404),
        ("GET", f"{device}/oic", 404),
        ("GET", "/%00", 400),
        ("PUT", f"{device}/period", 405),
        ("DELETE", device, 405),
        ("GET", "/subscriptions", 405),
        ("DELETE", "/subscriptions/nothing", 404),
    ):
        answer = cloud.request(method, path, headers=sent)
        assert (path, answer.status_code, answer.headers["Correlation-ID"]) == (path, status, sent["Correlation-ID"])
    nobody = Cloud(Client(None)).request("GET")
    assert (nobody.status_code, nobody.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_a_path_may_be_written_in_the_ways_that_clients_do(cloud):
    device = cloud.device()
    for path in (f"{device}{device}/consumption", f"{device.upper()}/consumption", f"{device}//consumption/"):
        assert cloud.holder.get(f"/api/v1/devices{path}").json()["energy"] == 7200


@pytest.mark.clause("RFC 8705", "3")
def test_a_registered_certificate_must_be_presented(cloud, settings, tmp_path):
    authority = Authority(tmp_path)
    ours, other = (Path(authority.issue(name)).read_text().partition("-----BEGIN PRIVATE")[0] for name in ("a", "b"))
    Application.objects.update(certificate_thumbprint=registry.thumbprint(ours))
    settings.CUSTODIAN_TRUSTED_PROXIES = [ipaddress.ip_network("127.0.0.1/32")]

    def status_with(certificate):
        headers = {"X-Client-Verify": "SUCCESS", "X-Client-Certificate": quote(certificate)}
        return cloud.request("GET", headers=headers).status_code

    assert (cloud.status_of(), status_with(other), status_with(ours)) == (401, 401, 200)


def test_the_rate_limit_and_a_hold_apply(cloud, app, settings):
    settings.CUSTODIAN_RATE_LIMIT = (1, 60)
    first, second = (cloud.request("GET") for _ in range(2))
    assert (first.status_code, second.status_code, int(second.headers["Retry-After"]) > 0) == (200, 429, True)
    command("review_application", app.id, "hold")
    assert cloud.status_of() == 403
