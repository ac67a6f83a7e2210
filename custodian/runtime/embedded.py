"""Sharing the embedded services among all the commands that use one home.

Each command holds a shared lock on the `users` file, and whoever can lock it alone stops the services. A
watchdog does that for a command that was killed, and restarts a service that died.
"""

import atexit
import contextlib
import fcntl
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from custodian.runtime import home
from custodian.runtime.services import Daemon, PostgreSQL, ServiceFailed, Valkey


class Watchdog(Daemon):
    name = "watchdog"


class Embedded:
    def __init__(self) -> None:
        self.run = home.folder("run")
        self.services = (PostgreSQL(), Valkey())
        self.watchdog = Watchdog()
        self.users: IO[str] = (self.run / "users").open("a")

    @contextlib.contextmanager
    def gate(self) -> Iterator[None]:
        with (self.run / "gate").open("a") as gate:
            fcntl.flock(gate, fcntl.LOCK_EX)
            yield

    def recorded_scratch(self) -> Path | None:
        with contextlib.suppress(FileNotFoundError):
            path = Path(os.readlink(self.run / "scratch"))
            if not path.is_symlink() and path.stat().st_uid == os.geteuid():
                return path
        return None

    def scratch(self) -> Path:
        """A private folder for the sockets, whose paths may be about 100 bytes at most."""
        if found := self.recorded_scratch():
            return found
        self.stop_services()
        path = Path(tempfile.mkdtemp(prefix="custodian-", dir="/tmp"))
        (self.run / "scratch").symlink_to(path)
        return path

    def join(self) -> None:
        with self.gate():
            fcntl.flock(self.users, fcntl.LOCK_SH)
            atexit.register(self.leave, os.getpid())
            if not self.watchdog.running():
                environment = {"CUSTODIAN_HOME": str(home.location()), "PYTHONPATH": os.pathsep.join(sys.path)}
                self.watchdog.spawn([sys.executable, "-m", __name__], env=os.environ | environment)
            scratch = self.scratch()
            for service in self.services:
                if not os.environ.get(service.variable):
                    service.ensure(scratch)
                    (scratch / f"{service.name}.wanted").touch()
                    os.environ[service.variable] = service.url(scratch)

    def leave(self, joined_by: int) -> None:
        if os.getpid() != joined_by:
            return
        # A second Ctrl-C may cut this short: the watchdog then finishes it.
        with contextlib.suppress(KeyboardInterrupt, FileNotFoundError), self.gate():
            fcntl.flock(self.users, fcntl.LOCK_UN)
            if self.unused():
                self.stop_services()
                self.watchdog.stop()

    def unused(self) -> bool:
        try:
            fcntl.flock(self.users, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        fcntl.flock(self.users, fcntl.LOCK_UN)
        return True

    def stop_services(self) -> None:
        for service in self.services:
            service.stop()
        if scratch := self.recorded_scratch():
            shutil.rmtree(scratch, ignore_errors=True)
        (self.run / "scratch").unlink(missing_ok=True)

    def watch(self) -> None:
        while True:
            time.sleep(0.5)
            with self.gate():
                if self.unused():
                    self.stop_services()
                    # Given up inside the gate, so that the next command knows to start another.
                    fcntl.flock(sys.stdin, fcntl.LOCK_UN)
                    return
                scratch = self.recorded_scratch()
                for service in self.services:
                    if scratch and (scratch / f"{service.name}.wanted").exists() and not service.running():
                        with contextlib.suppress(ServiceFailed):
                            service.ensure(scratch)


def attach() -> None:
    """Sets `DATABASE_URL` and `REDIS_URL` where they are unset, to services that last as long as this process."""
    if os.environ.get(PostgreSQL.variable) and os.environ.get(Valkey.variable):
        return
    if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        # Exit handlers do not run on the default action.
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    Embedded().join()


if __name__ == "__main__":
    Embedded().watch()
