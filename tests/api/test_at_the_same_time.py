"""One request must neither deadlock with another nor keep it from the database."""

import http.client
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from custodian.runtime.environment import DATABASE_CONNECTIONS
from custodian.web.whole_body import WholeBody
from espi import revisions
from espi.models import CustomerAgreement, UsagePoint
from oauth.models import Authorization
from tests.support import sessions
from tests.support.documents import usage
from tests.support.receiver import wait_for
from tests.support.world import url


def test_deleting_a_meter_while_a_second_consent_to_it_is_given_is_no_deadlock(world, monkeypatch):
    world.customer("alice", usage(range(3)))
    world.app().on_paper("alice")
    second = world.app("Energy Coach")
    utility = world.system()
    path = f"UsagePoint/{UsagePoint.objects.get().public_id}"
    tick = revisions.tick
    deletions = []

    def tick_once_the_deletion_waits():
        monkeypatch.setattr(revisions, "tick", tick)
        deletions.append(threads.submit(utility.request, "DELETE", path))
        wait_for(sessions.waiting_for_us)
        return tick()

    with ThreadPoolExecutor() as threads:
        monkeypatch.setattr(revisions, "tick", tick_once_the_deletion_waits)
        holder = second.on_paper("alice")
        assert deletions[0].result().status_code == 200

    assert not CustomerAgreement.objects.exists()
    assert holder.feed().readings == []
    for authorization in Authorization.objects.all():
        assert authorization.events.latest("pk").kind == "changed"


@pytest.mark.parametrize("route", ["Subscription", "ApplicationInformation", "register"])
def test_bodies_that_come_slowly_keep_nobody_from_the_database(world, monkeypatch, route):
    world.customer("alice", usage(range(3)))
    app = world.app()
    holder = app.on_paper("alice")
    path, token = {
        "Subscription": (f"Subscription/{holder.id}", holder.token),
        "ApplicationInformation": (app.information, app.registration.token),
        "register": (f"/oauth/register/{app.id}", app.registration.token),
    }[route]
    read = WholeBody.read
    waited_for = set()

    def noting(body, size=-1):
        waited_for.add(body)
        return read(body, size)

    monkeypatch.setattr(WholeBody, "read", noting)
    address = urlsplit(url(path))
    senders = [http.client.HTTPConnection(address.netloc) for _ in range(DATABASE_CONNECTIONS)]
    try:
        for each in senders:
            each.request("PUT", address.path, b"{", {"Authorization": f"Bearer {token}", "Content-Length": "2"})
        wait_for(lambda: len(waited_for) == len(senders), seconds=15)
        assert holder.feed().values == [0, 1, 2]
        for each in senders:
            each.send(b"}")
            assert each.getresponse().status == 400
    finally:
        for each in senders:
            each.close()
