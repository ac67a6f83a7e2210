"""A store and a server of the benchmark's own, and ways to time things."""

import atexit
import contextlib
import http.client
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from custodian.runtime import embedded, ports

ROOT = Path(__file__).parents[1]
HEADING = "| Work | Figure | Yardstick | Ratio | Target |\n|---|---|---|---|---|"
COMMAND = [sys.executable, "-m", "custodian"]


PORT = ports.free_port()


def set_up(**settings: str) -> Path:
    """Always on the embedded services in a new home, so that no real store is touched."""
    for name in [
        name for name in os.environ if name.startswith(("CUSTODIAN_", "DATABASE_URL", "REDIS_URL", "MQTT_URL"))
    ]:
        del os.environ[name]
    home = Path(tempfile.mkdtemp(prefix="custodian-bench-"))
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    os.environ.update(CUSTODIAN_HOME=str(home), CUSTODIAN_BASE_URL=f"http://127.0.0.1:{PORT}", PYTHONPATH=str(ROOT))
    # The limit is counted as usual, and is too high to be met.
    os.environ.update(CUSTODIAN_RATE_LIMIT="1000000/s", CUSTODIAN_TRUSTED_NETWORKS="127.0.0.1/32")
    os.environ.update(settings, DJANGO_SETTINGS_MODULE="benchmarks.settings")
    embedded.attach()
    import django

    django.setup()
    from custodian.runtime import startup

    startup.migrate()
    return home


def wait_for(condition: Callable[[], Any], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.02)


class Reply(NamedTuple):
    status: int
    body: bytes
    seconds_to_first_byte: float


def get(path: str, headers: dict[str, str] | None = None, port: int = PORT, *, keep: bool = True) -> Reply:
    """The body is as it was sent. Without `keep`, as when it is timed, it is read and dropped."""
    began = time.perf_counter()
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=300)) as connection:
        connection.request("GET", path, headers=headers or {})
        reply = connection.getresponse()
        reply.peek(1)
        first = time.perf_counter() - began
        buffer = bytearray(2**18)
        while not keep and reply.status == 200 and reply.readinto(buffer):
            pass
        return Reply(reply.status, reply.read(), first)


def answers(path: str = "/health/ready", port: int = PORT) -> bool:
    with contextlib.suppress(OSError, http.client.HTTPException):
        return get(path, port=port).status == 200
    return False


@contextlib.contextmanager
def running(command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    with (Path(os.environ["CUSTODIAN_HOME"]) / "server.log").open("a") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@contextlib.contextmanager
def serving(*arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    with running([*COMMAND, "serve", "--bind", f"127.0.0.1:{PORT}", *arguments]) as process:
        wait_for(answers)
        yield process


def children(pid: int) -> list[int]:
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def peak_megabytes(pid: int | str) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    kept = work()
    taken = time.perf_counter() - began
    # Freeing a result is no part of making it.
    del kept
    return taken


def in_turns(rounds: int, **works: Callable[[], Any]) -> dict[str, float]:
    """The median seconds of each, taken in turns so that the machine's moods fall on all alike."""
    taken = [{name: seconds(work) for name, work in works.items()} for _ in range(rounds)]
    return {name: statistics.median(each[name] for each in taken) for name in works}


def report(
    work: str, figure: str, yardstick: str, ratio: float | None = None, *, most: float = 0, least: float = 0
) -> None:
    target = ""
    if most:
        target = f"≤ {most:g}"
    elif least:
        target = f"≥ {least:.2g}"
    missed = ratio is not None and ((most and ratio > most) or ratio < least)
    shown = "" if ratio is None else f"{ratio:.2f}"
    print(f"| {work} | {figure} | {yardstick} | {shown} | {target}{' **missed**' if missed else ''} |", flush=True)


def ms(taken: float) -> str:
    return f"{taken * 1000:,.0f} ms" if taken >= 0.02 else f"{taken * 1000:.1f} ms"
