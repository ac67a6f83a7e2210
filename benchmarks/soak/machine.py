"""A program with all that it starts, standing in for one machine of a cluster."""

import contextlib
import os
import pwd
import shutil
import signal
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from benchmarks import rig

_STOPS_WITHIN = 30
_LAST_LINES = 5


def installed(name: str, package: str) -> str:
    if not (path := shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")):
        raise SystemExit(f"--cluster needs {name}, which is not on the PATH; on Debian: apt-get install {package}")
    return path


def unprivileged(folder: Path) -> dict[str, Any]:
    """Process options for PostgreSQL and PgBouncer, which refuse to run as root. The folder becomes theirs."""
    options: dict[str, Any] = {"cwd": "/", "env": {"LC_ALL": "C", "TZ": "UTC", "PATH": os.defpath}}
    if os.geteuid() != 0:
        return options
    nobody = pwd.getpwnam("nobody")
    os.chown(folder, nobody.pw_uid, nobody.pw_gid)
    return options | {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


def _frozen(pid: int) -> list[int]:
    """It and its descendants. Each is stopped first, so that it neither starts another nor sees one die."""
    try:
        os.kill(pid, signal.SIGSTOP)
        return [pid, *(each for child in rig.children(pid) for each in _frozen(child))]
    except (ProcessLookupError, FileNotFoundError):
        return []


class Machine:
    def __init__(self, log: Path, command: Sequence[str | Path], **options: Any) -> None:
        self.log = log
        self.command = command
        self.options = options
        self.start()

    def start(self) -> None:
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self.options
            )

    def wait_until(self, is_ready: Callable[[], Any]) -> None:
        with contextlib.suppress(TimeoutError):
            rig.wait_for(lambda: self.process.poll() is not None or is_ready())
            if self.process.poll() is None:
                return
        last = "\n".join(self.log.read_text(errors="replace").splitlines()[-_LAST_LINES:])
        raise SystemExit(f"{self.log.stem} did not start:\n{last}")

    def kill(self) -> None:
        """As a loss of power would: every process at once."""
        if self.process.poll() is None:
            for pid in _frozen(self.process.pid):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        self.process.wait()

    def stop(self, number: int = signal.SIGTERM) -> None:
        self.process.send_signal(number)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(_STOPS_WITHIN)
        self.kill()
