"""Promise 4, with a real scheduler, broker and worker."""

import os
import signal
import subprocess
import sys
import threading

import redis
import requests
from standardwebhooks import Webhook

from custodian.delivery.models import Attempt, Delivery
from custodian.runtime.ports import free_port
from tests.support.documents import DAY, HOUR, T0, nightly, usage
from tests.support.feeds import ROOT, Feed
from tests.support.processes import Server, on_its_own, on_our_store, run, run_json
from tests.support.receiver import Receiver, wait_for
from tests.support.tls import pgesmd
from tests.support.world import CALLBACK, Client, command


def test_imports_reach_receivers_and_a_hanging_one_holds_up_no_other(world, receiver, server):
    world.customer("alice", usage(range(48)))
    release, port = threading.Event(), free_port()
    with Receiver() as stuck, Server(on_our_store(), world.folder):
        stuck.answer = lambda handler: release.wait(60) and 200
        world.app("Stuck", "--notify-uri", stuck.address).on_paper("alice")
        wait_for(lambda: stuck.seen)
        pushed = world.app("Pushed", "--batch-uri", f"{receiver.address}/push")
        notified = world.app("Notified", "--bulk-202", "--notify-uri", f"{receiver.address}/notify")
        example = world.app("Example", "--batch-uri", f"http://127.0.0.1:{port}/")
        holders = [app.on_paper("alice", "FB=4_5") for app in (pushed, notified)]
        wait_for(lambda: receiver.applied() and receiver.notified("Subscription"))

        big = nightly(*(("meter-1001", T0 + DAY + step * HOUR, HOUR, step, "Wh") for step in range(40_000)))
        uploader = world.system("upload")
        queued = uploader.request("POST", "Import", big)
        assert queued.status_code == 202
        wait_for(lambda: uploader.get(queued.headers["Location"]).json()["status"] == "stored")
        assert len(holders[1].feed(wait_for(lambda: receiver.notified("updated-min"))[0]).readings) == 40_000
        wait_for(lambda: sum(each.body.count(b"<espi:value>") for each in receiver.accepted) == 40_048)
        assert receiver.applied() == holders[0].feed().readings
        assert max(len(each.body) for each in receiver.seen) < 2**20
        assert not stuck.accepted
        release.set()
        for message in receiver.seen:
            secret = (pushed if message.path == "/push" else notified).signing_secret
            Webhook(secret).verify(message.body, message.headers, json_parse=False)

        client = pgesmd(notified, server, world.folder)
        assert client.request_latest_data()
        assert len(Feed(client.get_espi_data(wait_for(lambda: receiver.notified("Bulk"))[0])).readings) == 40_024

        started = [sys.executable, ROOT / "examples/receiver.py", example.signing_secret, str(port)]
        with subprocess.Popen(started, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as listening:
            try:
                listening.stdout.readline()
                assert requests.post(f"http://127.0.0.1:{port}/", data="<forged/>").status_code == 401
                example.on_paper("alice", "FB=4_5;HistoryLength=1")
                assert "a feed of 0 readings" in listening.stdout.readline()
            finally:
                listening.terminate()


def test_every_delivery_survives_outages_of_the_receiver_the_worker_redis_and_postgresql(world, receiver):
    home = world.folder / "home"
    environment = on_its_own(home, CUSTODIAN_TRUSTED_NETWORKS="127.0.0.1/32")

    def load(day):
        run(environment, "import_data", world.file(usage([day], T0 + day * DAY)), "--customer", "alice")

    def arrived(day):
        wait_for(lambda: [each.value for each in receiver.applied()] == list(range(day + 1)), 120)

    with Server(environment, world.folder) as serving:
        run(environment, "add_customer", "alice")
        load(0)
        app = run_json(
            environment,
            "add_application",
            "A",
            "--redirect-uri",
            CALLBACK,
            "--batch-uri",
            f"{receiver.address}/push",
            "--approve",
        )
        receiver.stop()
        said = run_json(
            environment, "authorize", "--customer", "alice", "--client-id", app["client_id"], "--scope", "FB=4_5"
        )
        wait_for(lambda: "a delivery failed" in serving.log.read_text())
        receiver.start()
        arrived(0)

        def kill_in_mid_send(handler):
            receiver.answer = lambda handler: 200
            serving.kill("worker")

        receiver.answer = kill_in_mid_send
        load(1)
        wait_for(lambda: len(receiver.seen) > len(receiver.accepted))
        cut_off = receiver.seen[-1].headers["webhook-id"]
        load(2)
        redis.Redis(unix_socket_path=str((home / "run/scratch/valkey/socket").resolve())).flushall()

        holder, address = Client(said["access_token"]), serving.at(said["resourceURI"])
        watchdog = int((home / "run/watchdog.lock").read_text())
        os.kill(watchdog, signal.SIGSTOP)
        try:
            os.kill(int((home / "run/postgresql.lock").read_text()), signal.SIGQUIT)
            wait_for(lambda: requests.get(f"{serving.address}/health/ready").status_code == 503)
            during = [
                holder.get(address),
                requests.post(f"{serving.address}/oauth/token", auth=("a", "b")),
                requests.get(f"{serving.address}/status/"),
            ]
            assert [each.status_code for each in during] == [503] * 3
            assert during[0].headers["Retry-After"]
        finally:
            os.kill(watchdog, signal.SIGCONT)
        wait_for(lambda: holder.get(address).status_code == 200)
        load(3)
        arrived(3)
        wait_for(lambda: cut_off in [each.headers["webhook-id"] for each in receiver.accepted], 120)


def test_what_was_queued_before_a_revocation_carries_no_data_after_it(world, receiver):
    world.customer("alice", usage([1, 2]))
    receiver.stop()
    holder = world.app("A", "--batch-uri", f"{receiver.address}/push").on_paper("alice", "FB=4_5")
    with Server(on_our_store(), world.folder):
        wait_for(Attempt.objects.filter(delivery__topic="usage", outcome__contains="refused").exists)
        command("revoke", holder.id)
        receiver.start()
        wait_for(lambda: Delivery.objects.count() == 5 and not Delivery.objects.filter(status="pending").exists())
    said = {(entry.name, entry.get("status")) for feed in receiver.pushed() for entry in feed.entries}
    assert said == {("Authorization", "0")}
