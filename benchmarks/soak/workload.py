"""All that goes on during a run, whatever it runs against. Import it once Django is set up."""

import contextlib
import ssl
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks import rig
from benchmarks.soak import wire
from benchmarks.soak.espi import Espi
from benchmarks.soak.imports import Imports
from benchmarks.soak.ocf import Ocf
from benchmarks.soak.openadr import OpenAdr
from benchmarks.soak.run import Run

_SETTLES_WITHIN = 180


class Workload:
    def __init__(self, run: Run, home: Path, tls: ssl.SSLContext | None = None) -> None:
        self.run = run
        self.doors = {name: wire.Door(name, run, tls) for name in ("ESPI", "OpenADR", "OCF")}
        self.imports = Imports(run, self.doors["ESPI"], home)
        self.imports.load()
        self.espi = Espi(run, self.doors["ESPI"], self.imports)
        self.openadr = OpenAdr(run, self.doors["OpenADR"])
        self.ocf = Ocf(run, self.doors["OCF"], self.imports)
        # For each way in or out: whether something that was begun after a given moment has got all the way through.
        self.ways: dict[str, Callable[[float], bool]] = {
            "imports": self.imports.has_stored_since,
            "pushes": self.espi.has_delivered_since,
            "webhooks": partial(self.openadr.has_delivered_since, way="webhook"),
            "MQTT": partial(self.openadr.has_delivered_since, way="MQTT"),
            "OCF events": self.ocf.has_delivered_since,
        }

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Against a server that is up. At the end it waits for what is owed, and judges what each party holds."""
        parties = (self.espi, self.openadr, self.ocf)
        for party in parties:
            party.begin()
        for work, pause in (
            (self.imports.load, 2),
            (self.espi.poll_all, 1),
            (self.espi.refresh_one, 1),
            (self.espi.revoke_one, 5),
            (self.openadr.change_one, 0.5),
            (self.openadr.poll_all, 1),
            (self.openadr.issue_token, 1),
            (self.openadr.revoke_one, 15),
            (self.ocf.poll_all, 1),
            (self.ocf.refresh_one, 3),
            (self.ocf.revoke_one, 5),
        ):
            self.run.repeat(work, pause)
        try:
            yield
        finally:
            self.run.stopping.set()
        self.run.stop()
        with contextlib.suppress(TimeoutError):
            rig.wait_for(lambda: all(party.is_settled() for party in parties), _SETTLES_WITHIN)
        for party in parties:
            party.judge()
