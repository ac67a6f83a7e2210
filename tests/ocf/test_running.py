"""With a real scheduler and worker."""

import os
import signal
import subprocess
import sys
import threading
from datetime import timedelta

import pytest
import requests
from django.utils import timezone

from custodian.delivery.models import Delivery, Endpoint
from custodian.ocf.models import Subscription
from custodian.runtime.ports import free_port
from tests.ocf.conftest import midnight
from tests.support.documents import HOUR, usage
from tests.support.feeds import ROOT
from tests.support.processes import Server, on_our_store
from tests.support.receiver import wait_for
from tests.support.world import Browser


@pytest.fixture
def noon():
    """Other processes keep the real time."""


def test_numbers_have_no_gap_through_a_killed_worker(world, cloud, receiver):
    subscription = cloud.subscribe(f"{cloud.device()}/consumption")
    killed = threading.Event()
    receiver.answer = lambda handler: killed.wait(60) and 200
    with Server(on_our_store(), world.folder) as server:
        wait_for(lambda: receiver.seen)
        for hour in range(2):
            world.load(usage([1], midnight() + hour * HOUR))
            wait_for(lambda owed=hour + 2: Delivery.objects.filter(endpoint__kind="ocf").count() == owed)
        server.kill("worker")
        killed.set()
        # In place of waiting for the dead worker's lease to run out.
        past = timezone.now() - timedelta(seconds=1)
        Delivery.objects.update(due_at=past)
        Endpoint.objects.update(leased_until=past)
        wait_for(lambda: len(receiver.seen) == 4)
    heard = [(each.number, each.payload["energy"]) for each in map(cloud.event, cloud.messages(subscription))]
    assert heard == [(0, 7200), (0, 7200), (1, 7201), (2, 7202)]


def test_the_example_links_lists_and_verifies_events(world, server):
    world.customer("alice", usage([100] * 24, midnight(1)))
    callback = f"http://127.0.0.1:{free_port()}/callback"
    app = world.app("Hearth", "--redirect-uri", callback)
    started = [sys.executable, ROOT / "examples/origin_cloud.py", server, app.id, app.secret, callback]
    # A suite that runs in the background ignores Ctrl-C, and its children would too.
    options = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), "stdout": subprocess.PIPE}
    with Server(on_our_store(), world.folder), subprocess.Popen(started, text=True, **options) as example:
        watchdog = threading.Timer(90, example.kill)
        watchdog.start()

        def line_with(words):
            return next(line for line in example.stdout if words in line)

        try:
            browser = Browser("alice")
            allowed = browser.submit(browser.open(line_with("/oauth/authorize").strip()), allow="1")
            requests.get(allowed.headers["Location"], timeout=60)
            assert "is online" in line_with("Electricity meter")
            assert '#0 resource_contentchanged {"energy":2400,"power":100}' in line_with("contentchanged")
            assert requests.post(Endpoint.objects.filter(kind="ocf").first().url, timeout=60).status_code == 401
            world.load(usage([50], midnight()))
            assert '#1 resource_contentchanged {"energy":2450,"power":50}' in line_with("contentchanged")
            os.kill(example.pid, signal.SIGINT)
            assert (example.wait(), Subscription.objects.count()) == (0, 0)
        finally:
            watchdog.cancel()
            example.kill()
