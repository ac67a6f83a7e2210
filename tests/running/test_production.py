"""Several processes, TLS, signals, logs and metrics."""

import contextlib
import http.client
import json
import socket
import socketserver
import ssl
import subprocess
import threading
from pathlib import Path

import pytest
import requests
import yaml
from django.db import transaction
from django.utils import timezone
from prometheus_client.parser import text_string_to_metric_families

from benchmarks import shipped
from benchmarks.tls import Authority
from custodian.runtime.environment import DATABASE_CONNECTIONS
from custodian.runtime.ports import free_port
from custodian.web import streaming
from espi.models import IntervalBlock
from oauth import registry
from oauth.models import Application
from tests.conftest import program
from tests.support import sessions
from tests.support.documents import T0, nightly, usage
from tests.support.feeds import ROOT, Feed
from tests.support.processes import Server, on_our_store
from tests.support.receiver import wait_for
from tests.support.world import Client, command, url


def years_of_data(world):
    world.load(
        nightly(*(("M1", T0 + step * 900, 900, step % 999, "Wh") for step in range(96 * 1100))),
        "--customer",
        world.customer(),
    )
    app = world.app()
    return app, app.on_paper("alice")


def begin_download(server, holder):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    connection.request(
        "GET", holder.resource[holder.resource.index("/espi") :], headers={"Authorization": f"Bearer {holder.token}"}
    )
    return connection.getresponse()


def test_two_web_processes_and_two_workers_act_as_one(world, receiver):
    world.customer("alice", usage([1]))
    app = world.app("A", "--notify-uri", f"{receiver.address}/notify")
    homes = [on_our_store(CUSTODIAN_HOME=str(world.folder / name), CUSTODIAN_RATE_LIMIT="6/h") for name in "ab"]
    first, second = (Server(each, world.folder) for each in homes)
    with first, second:
        holders = [app.on_paper("alice", "FB=4") for _ in range(10)]
        holder, form = holders[0], {"grant_type": "refresh_token", "refresh_token": holders[0].said["refresh_token"]}
        fresh = Client(
            requests.post(f"{first.address}/oauth/token", form, auth=(app.id, app.secret)).json()["access_token"]
        )
        assert fresh.feed(second.at(holder.resource)).values == [1]
        assert (
            app.registration.feed(second.at(url(app.information))).one("ApplicationInformation").get("client_secret")
            == app.secret
        )
        wait_for(lambda: len(receiver.accepted) == 20)
        command("revoke", holder.id)
        assert [fresh.get(each.at(holder.resource)).status_code for each in (first, second)] == [401, 401]
        assert [holders[1].get(each.at(holders[1].resource)).status_code for each in (first, second) * 3] == [
            200
        ] * 3 + [429] * 3
        wait_for(lambda: len(receiver.accepted) == 21)
    assert len({each.headers["webhook-id"] for each in receiver.seen}) == len(receiver.seen) == 21
    assert not list(world.folder.glob("[ab]/keys/[se]*"))


def test_slow_readers_starve_nothing_and_sigterm_lets_them_finish(world):
    app, holder = years_of_data(world)
    environment = on_our_store(CUSTODIAN_VALIDATE_OUTPUT="off", PGAPPNAME="stalled")
    with Server(environment, world.folder, "--only", "web") as server:
        stalled = [begin_download(server, holder) for _ in range(streaming.STREAMS_EACH + 1)]
        assert [each.status for each in stalled] == [200] * streaming.STREAMS_EACH + [503]
        assert (
            requests.post(
                f"{server.address}/oauth/token", {"grant_type": "client_credentials"}, auth=(app.id, app.secret)
            ).status_code
            == 200
        )
        wait_for(lambda: sessions.named("stalled").busy == 0)
        assert 0 < sessions.named("stalled").open <= DATABASE_CONNECTIONS
        for each in stalled[1:]:
            each.close()
        server.process.terminate()
        assert stalled[0].read().endswith(b"</feed>\n")
        assert server.process.wait(60) == 0


def test_a_feed_that_fails_midway_is_a_broken_transfer_and_the_log_holds_no_secret(world):
    app, holder = years_of_data(world)
    with Server(
        on_our_store(CUSTODIAN_VALIDATE_OUTPUT="off", CUSTODIAN_LOG_LEVEL="INFO"), world.folder, "--only", "web"
    ) as server:
        with transaction.atomic():
            IntervalBlock.objects.filter(day=T0 // 86400 + 500).update(packed=b"damaged")
        for encoding in ("identity", "gzip"):
            with pytest.raises(requests.exceptions.ChunkedEncodingError):
                holder.get(
                    server.at(holder.resource), headers={"Correlation-ID": "ticket-7", "Accept-Encoding": encoding}
                )
        query = {"grant_type": "refresh_token", "refresh_token": holder.said["refresh_token"]}
        assert (
            requests.post(f"{server.address}/oauth/token", params=query, auth=(app.id, app.secret)).status_code == 200
        )
        requests.get(f"{server.address}/r/{holder.token}/?code={app.secret}")

        assert requests.get(f"{server.address}/metrics").status_code == 401
        bearer = {"Authorization": "Bearer " + (Path(on_our_store()["CUSTODIAN_HOME"]) / "keys/metrics").read_text()}

        def metrics():
            families = text_string_to_metric_families(requests.get(f"{server.address}/metrics", headers=bearer).text)
            return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}

        wait_for(lambda: metrics().get(("custodian_requests_total", "oauth", "2xx")) == 1)
        assert (
            metrics()["custodian_imports_total", "stored"],
            metrics()["custodian_request_seconds_count", "api"],
            metrics()["custodian_outbox_depth",],
        ) == (1, 2, 0)
    log = server.log.read_text()
    lines = [json.loads(line) for line in log.splitlines()]
    assert {"request", "a download failed midway"} <= {
        line["message"] for line in lines if line.get("correlation_id") == "ticket-7"
    }
    assert not [
        each for each in (holder.token, holder.id, holder.said["refresh_token"], app.secret, "alice") if each in log
    ]


@contextlib.contextmanager
def nginx(folder, authority, upstreams, port):
    configuration = shipped.nginx(folder, authority, upstreams, port)
    with subprocess.Popen([program("nginx"), "-e", "stderr", "-c", configuration]) as process:
        try:
            wait_for(lambda: (folder / "pid").exists() or process.poll() is not None)
            yield f"https://127.0.0.1:{port}"
        finally:
            process.terminate()


@pytest.mark.clause("RFC 8705", "2.1")
@pytest.mark.case("TC001", "TC003", "TC004", "TC005")
def test_mutual_tls_through_a_real_nginx(world, server):
    program("nginx")
    authority, port = Authority(world.folder), free_port()
    theirs, another, forged = (
        authority.issue("theirs"),
        authority.issue("another"),
        Authority(world.folder, "rogue").issue("forged"),
    )
    app, plain = world.app(), world.app("No certificate")
    holder = app.on_paper(world.customer("alice", usage([1])))
    registry.change(
        Application.objects.get(client_id=app.id),
        {"certificate_thumbprint": Path(theirs).read_text()},
        actor="test",
        at=timezone.now(),
    )
    claims = {
        "X-Client-Verify": "SUCCESS",
        "X-Client-Certificate": requests.utils.quote(Path(theirs).read_text().partition("-----BEGIN PRIVATE")[0]),
    }
    environment = on_our_store(CUSTODIAN_BASE_URL=f"https://127.0.0.1:{port}", CUSTODIAN_TRUSTED_PROXIES="127.0.0.1/32")
    with (
        Server(environment, world.folder, "--only", "web") as web,
        nginx(world.folder, authority, [web.port], port) as base,
    ):

        def answers(certificate, by=app):
            how = {"verify": authority.path, "cert": certificate}
            token = requests.post(
                f"{base}/oauth/token",
                {"grant_type": "client_credentials"},
                auth=(by.id, by.secret),
                headers=claims,
                **how,
            )
            feed = requests.get(
                f"{base}/espi/1_1/resource/Batch/Subscription/{holder.id}",
                headers=claims | {"Authorization": f"Bearer {holder.token}"},
                **how,
            )
            return token, feed

        assert [[each.status_code for each in answers(one)] for one in (theirs, another, None, forged)] == [
            [200, 200],
            [401, 401],
            [401, 401],
            [400, 400],
        ]
        assert Feed(answers(theirs)[1].content).link("self").startswith(base)
        assert answers(None, plain)[0].status_code == 200
        page = requests.get(f"{base}/accounts/login/", verify=authority.path)
        assert ("Secure" in page.headers["Set-Cookie"], "max-age" in page.headers["Strict-Transport-Security"]) == (
            True,
            True,
        )
        assert requests.get(f"{base}/metrics", verify=authority.path).status_code == 404
        for highest in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3):
            context = ssl.create_default_context(cafile=authority.path)
            context.maximum_version = highest
            with context.wrap_socket(
                socket.create_connection(("127.0.0.1", port)), server_hostname="127.0.0.1"
            ) as connection:
                assert connection.version() == highest.name.replace("_", ".")
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers("eNULL:@SECLEVEL=0")
        with pytest.raises(ssl.SSLError):
            context.wrap_socket(socket.create_connection(("127.0.0.1", port)), server_hostname="127.0.0.1")
    # The tests' own server trusts no proxy.
    assert holder.get(headers=claims).status_code == 401
    assert holder.id not in (world.folder / "access.log").read_text()


def test_nginx_passes_a_read_on_when_a_web_machine_dies_and_never_sends_a_post_twice(world, receiver):
    authority = Authority(world.folder)

    class Dying(socketserver.StreamRequestHandler):
        def handle(self):
            self.rfile.readline()

    def first_answer(method, dying):
        (folder := world.folder / method).mkdir()
        upstreams = [dying.server_address[1], int(receiver.address.rpartition(":")[2])]
        with nginx(folder, authority, upstreams, free_port()) as base:
            return requests.request(method, f"{base}/asked", verify=authority.path).status_code

    with socketserver.TCPServer(("127.0.0.1", 0), Dying) as dying:
        threading.Thread(target=dying.serve_forever, daemon=True).start()
        assert first_answer("POST", dying) == 502
        assert not receiver.seen
        assert first_answer("GET", dying) == 200
        dying.shutdown()


def test_the_compose_file_holds_together_and_its_commands_start(world):
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    assert services.keys() == {"postgres", "redis", "web", "worker", "scheduler", "nginx", "mosquitto"}
    assert [name for name, each in services.items() if "ports" in each and "profiles" not in each] == ["nginx"]
    proxy = services["web"]["environment"]["CUSTODIAN_TRUSTED_PROXIES"]
    assert proxy == services["nginx"]["networks"]["default"]["ipv4_address"] + "/32"
    instructions = [line.split() for line in (ROOT / "docker/Dockerfile").read_text().splitlines()]
    assert ["USER", "10001:10001"] in instructions
    assert all(
        (ROOT / name).exists()
        for line in instructions
        if line[:1] == ["COPY"] and "--from" not in line[1]
        for name in line[1:-1]
    )
    example = dict(
        line.split("=", 1)
        for line in (ROOT / "docker/env.example").read_text().splitlines()
        if "=" in line and line[0] != "#"
    )
    environment = on_our_store(
        CUSTODIAN_TRUSTED_PROXIES=proxy,
        **{name: value for name, value in example.items() if value and "SMTP" not in name},
    )
    with contextlib.ExitStack() as running:
        started = [
            Server(environment, world.folder, *services[name]["command"][1:3])
            for name in ("web", "worker", "scheduler")
        ]
        web, *_ = (running.enter_context(each) for each in started)
        wait_for(lambda: all(requests.get(f"{web.address}/health/ready", headers={"Host": "web"}).json().values()))
        assert requests.get(web.address, headers={"Host": "web"}).status_code == 400
