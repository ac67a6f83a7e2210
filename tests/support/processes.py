"""The real command, as processes of its own."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import requests
from django.conf import settings

from custodian.runtime.ports import free_port
from tests.support import store
from tests.support.receiver import wait_for

CUSTODIAN = [str(Path(sys.executable).with_name("custodian"))]


def on_our_store(**more):
    """An environment with the tests' database and keys."""
    keys = {"CUSTODIAN_SECRET_KEY": settings.SECRET_KEY, "CUSTODIAN_ENCRYPTION_KEY": settings.CUSTODIAN_ENCRYPTION_KEY}
    shared = {
        "DATABASE_URL": store.url(),
        "CUSTODIAN_BASE_URL": settings.CUSTODIAN_BASE_URL,
        "CUSTODIAN_WEB_PROCESSES": "1",
    }
    return {name: value for name, value in os.environ.items() if not name.startswith("DJANGO_")} | keys | shared | more


def on_its_own(home, **more):
    """An environment like a newcomer's, in which the embedded services start."""
    plain = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("CUSTODIAN_", "DJANGO_", "DATABASE_", "REDIS_", "MQTT_"))
    }
    return plain | {"CUSTODIAN_HOME": str(home), "CUSTODIAN_WEB_PROCESSES": "1"} | more


def run(environment, *arguments, stdin="", check=True):
    done = subprocess.run(
        [*CUSTODIAN, *map(str, arguments)], env=environment, input=stdin, capture_output=True, text=True, timeout=180
    )
    assert not check or done.returncode == 0, done.stderr
    return done


def run_json(environment, *arguments):
    return json.loads(run(environment, *arguments, "--json").stdout)


def processes_with(text, place="cmdline"):
    found = []
    for path in Path("/proc").glob(f"[0-9]*/{place}"):
        with contextlib.suppress(OSError):
            found += [int(path.parent.name)] * (text.encode() in path.read_bytes())
    return found


class Server:
    def __init__(self, environment, folder, *arguments, program=CUSTODIAN, name="serve", port=None):
        self.port = port or free_port()
        self.address, self.out, self.log = (
            f"http://127.0.0.1:{self.port}",
            folder / f"{self.port}.out",
            folder / f"{self.port}.log",
        )
        self.is_web = "--only" not in arguments or "web" in arguments
        with self.out.open("w") as out, self.log.open("w") as log:
            command = [*program, name, "--bind", f"127.0.0.1:{self.port}", "--json", *arguments]
            self.process = subprocess.Popen(command, env=environment, stdout=out, stderr=log, cwd=folder)

    def __enter__(self):
        wait_for(lambda: self.out.read_text().endswith("}\n") or self.process.poll() is not None, 120)
        assert self.process.poll() is None, self.log.read_text()
        self.said = json.loads(self.out.read_text())
        if self.is_web:
            assert requests.get(f"{self.address}/health/live", timeout=120).status_code == 200
        return self

    def __exit__(self, *error):
        self.process.terminate()
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.process.terminate()
            self.process.wait()

    def child(self, word):
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text().split()
        return next((pid for pid in processes_with(f"\0{word}\0") if str(pid) in children), None)

    def kill(self, word):
        os.kill(self.child(word), signal.SIGKILL)

    def at(self, address):
        """The same path on this process."""
        return self.address + "/" + address.split("/", 3)[3]
