"""Whatever happens in whatever order, every copy ends up equal to a plain model, and the log says what left.

To look further than the usual walks: PROMISES_SEEDS=100-200 PROMISES_STEPS=150 pytest tests/test_promises.py
"""

import os
import random
from collections import Counter
from datetime import timedelta

import pytest
import time_machine
from django.utils import timezone

from tests.support import store
from tests.support.receiver import Receiver
from tests.support.walk import WEIGHTS, Walk
from tests.support.world import World

SEEDS = range(4)
STEPS = 75
OUTCOMES = (
    "poll answered 200",
    "poll answered 304",
    "poll answered 409",
    "deletion polled",
    "data pushed",
    "deletion pushed",
    "bulk pushed",
    "notified",
    "bulk notified",
    "period read again",
    "message refused",
)


@pytest.fixture
def walk(tmp_path, monkeypatch):
    def take(seed, steps):
        """Gives how often each step was taken, and each outcome seen."""
        store.clear()
        folder = tmp_path / str(seed)
        folder.mkdir()
        # The waits between tries are seeded too, and on every other walk pushes come in many parts.
        monkeypatch.setattr("custodian.delivery.leases.random", random.Random(seed))
        monkeypatch.setattr("custodian.api.messages.pushes.PART_BYTES", 12_000 if seed % 2 else 900_000)
        # Ahead of the database's clock, and always as far from the hour of daily deliveries.
        noon = (timezone.now() + timedelta(days=1)).replace(hour=12, minute=0, second=0, microsecond=0)
        with Receiver() as receiver, time_machine.travel(noon, tick=False) as clock:
            taken = Walk(seed, World(folder), receiver, clock)
            try:
                taken.run(steps)
            except Exception:
                print(f"The walk of seed {seed}:", *taken.story, sep="\n")
                raise
        return taken.taken + taken.party.happened

    return take


def test_every_copy_equals_the_model_and_the_log_says_what_left(walk):
    happened = sum((walk(seed, STEPS) for seed in SEEDS), Counter())
    assert [each for each in (*WEIGHTS, "back_up", "restore", *OUTCOMES) if not happened[each]] == []


if asked := os.environ.get("PROMISES_SEEDS"):
    first, _, last = asked.partition("-")

    @pytest.mark.parametrize("seed", range(int(first), int(last or first) + 1))
    def test_a_further_walk(walk, seed):
        walk(seed, int(os.environ.get("PROMISES_STEPS", STEPS)))
