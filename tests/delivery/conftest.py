from datetime import timedelta

import pytest
import time_machine
from django.utils import timezone

from custodian.delivery import consumers, courier, crowd, leases
from oauth import consent
from tests.support.documents import usage


def deliver(dispatch=True, **later):
    """What the scheduler and a worker do, until nothing is due."""
    with time_machine.travel(timezone.now() + timedelta(**later)):
        consent.expire(at=timezone.now())
        if dispatch:
            consumers.run(timezone.now())
        while leases.due(at=timezone.now()):
            for endpoint in leases.due(at=timezone.now(), crowd=False):
                courier.drain(endpoint)
            crowd.serve()


@pytest.fixture
def subscriber(world, receiver):
    """An application with an address of the given kind and Alice's consent, whose first messages are delivered."""

    def make(kind, *options, scope="FB=4_5_15"):
        app = world.app(
            "Solar Quotes",
            "--email",
            "dev@example.com",
            f"--{'batch' if kind == 'push' else kind}-uri",
            f"{receiver.address}/{kind}",
            *options,
        )
        holder = app.on_paper("alice", scope)
        deliver()
        return app, holder

    world.customer("alice", usage(range(48)))
    return make
