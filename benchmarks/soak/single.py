"""The run on one machine: `custodian serve` with its embedded services, of which one after another is killed."""

import contextlib
import itertools
import os
import signal
import time
from pathlib import Path

from benchmarks import rig
from benchmarks.soak.run import Run
from custodian.runtime import ports

VICTIMS = ("worker", "MQTT broker", "postgresql", "gunicorn worker", "valkey", "import", "doorman", "beat", "gunicorn")
# A word in the command line of the server's child that is the victim, or its parent.
PROGRAMS = {"gunicorn worker": "gunicorn", "MQTT broker": "custodian.openadr.mqtt", "doorman": "custodian.openadr.mqtt"}


def _pid_of(victim: str, home: Path, server: int) -> int:
    if victim in ("postgresql", "valkey"):
        return int((home / f"run/{victim}.lock").read_text())
    word = f"\0{PROGRAMS.get(victim, victim)}\0".encode()
    pid = next(each for each in rig.children(server) if word in Path(f"/proc/{each}/cmdline").read_bytes())
    return rig.children(pid)[0] if victim in ("gunicorn worker", "MQTT broker") else pid


def soak(run: Run, rounds: int, seconds: float) -> None:
    home = rig.set_up(CUSTODIAN_MQTT_BIND=f"127.0.0.1:{ports.free_port()}")
    from benchmarks.soak.workload import Workload

    workload = Workload(run, home)
    with rig.serving() as server, workload.running():
        for victim in itertools.islice(itertools.cycle(VICTIMS), rounds):
            time.sleep(seconds / 2)
            if victim == "import":
                rig.wait_for(lambda: workload.imports.importer)
                importer = workload.imports.importer
                pid = importer.pid if importer else 0
            else:
                pid = _pid_of(victim, home, server.pid)
            print(f"kill -9 {victim}", flush=True)
            with contextlib.suppress(ProcessLookupError):
                if pid:
                    os.kill(pid, signal.SIGKILL)
                    run.counts["kills"] += 1
            time.sleep(seconds / 2)
