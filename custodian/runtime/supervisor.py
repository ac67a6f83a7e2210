"""Runs gunicorn, a Celery worker and beat; restarts one that dies, and stops them gently."""

import contextlib
import ctypes
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence

from django.conf import settings
from django.core.management import CommandError
from django.db import connection

from custodian.delivery import courier
from custodian.web import streaming

ROLES = ("web", "worker", "scheduler")
GRACE = 300
# Without the MALLOC settings, glibc gives the memory of each chunk of a feed back to the kernel, and faults it in
# again.
_ENVIRONMENT = {
    "C_FORCE_ROOT": "1",
    "MALLOC_TOP_PAD_": str(2**22),
    "MALLOC_MMAP_THRESHOLD_": str(2**22),
    "MALLOC_ARENA_MAX": "2",
}
log = logging.getLogger(__name__)


def listen(host: str, port: int) -> socket.socket:
    """Bound here, so that a port in use is one clear error, and requests wait while gunicorn restarts."""
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        raise CommandError(f"cannot listen on {host}:{port} ({error.strerror}); choose another with --bind") from error


def command(role: str, listener: socket.socket | None) -> list[str]:
    python = [sys.executable, "-P", "-m"]
    if role == "web":
        assert listener
        processes = settings.CUSTODIAN_WEB_PROCESSES or min(os.cpu_count() or 1, 4)
        return [
            *(*python, "gunicorn", "custodian.wsgi", f"--bind=fd://{listener.fileno()}", f"--workers={processes}"),
            *(
                "--worker-class=gthread",
                f"--threads={streaming.THREADS}",
                f"--graceful-timeout={GRACE}",
                "--timeout=120",
            ),
            *("--keep-alive=5", "--no-control-socket", "--forwarded-allow-ips=", "--limit-request-line=8190"),
            *("--config=python:custodian.runtime.gunicorn", "--log-level=warning"),
        ]
    celery = [*python, "celery", "--quiet", "--app=custodian.tasks"]
    if role == "worker":
        alone = ("--without-gossip", "--without-mingle", "--without-heartbeat")
        return [*celery, "worker", "--pool=threads", f"--concurrency={courier.THREADS}", *alone]
    return [*celery, "beat", "--scheduler=celery.beat:Scheduler"]


def _end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGTERM)  # PR_SET_PDEATHSIG


def run(roles: Sequence[str], listener: socket.socket | None, on_ready: Callable[[], None]) -> None:
    """Returns after SIGTERM or Ctrl-C, once downloads and deliveries have finished. A second signal does not wait."""
    signals: list[int] = []
    woken = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:
            signal.signal(number, lambda received, frame: signals.append(received))
    connection.close()
    connection.close_pool()  # type: ignore[attr-defined]

    def start(role: str) -> subprocess.Popen[bytes]:
        passed = [listener.fileno()] if listener and role == "web" else []
        # In a group of its own: a terminal's Ctrl-C would stop gunicorn at once, in mid-download.
        options = {"pass_fds": passed, "process_group": 0, "preexec_fn": _end_with_parent, "stdin": subprocess.DEVNULL}
        return subprocess.Popen(command(role, listener), env=_ENVIRONMENT | dict(os.environ), **options)  # type: ignore[call-overload]

    children = {role: start(role) for role in roles}
    try:
        on_ready()
        while not signals:
            for role, child in children.items():
                if child.poll() is not None:
                    log.error("restarting", extra={"facts": {"role": role, "status": child.returncode}})
                    _signal_group(child, signal.SIGTERM)
                    woken.wait(1)
                    children[role] = start(role)
            woken.wait(0.1)
    finally:
        for child in children.values():
            child.terminate()
        if listener:
            listener.close()
        deadline = time.monotonic() + GRACE + 5
        while any(child.poll() is None for child in children.values()) and len(signals) < 2:
            if time.monotonic() > deadline:
                break
            woken.wait(0.05)
        for child in children.values():
            _signal_group(child, signal.SIGKILL)
            child.wait()


def _signal_group(child: subprocess.Popen[bytes], number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(child.pid, number)
