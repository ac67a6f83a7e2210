"""gunicorn beside Granian, on one store and in turns: polls alone, and while long downloads are in progress."""

import contextlib
import http.client
import statistics
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple
from urllib.parse import urlsplit

from benchmarks import load, rig
from custodian.runtime import ports

METERS = range(10_000)
ROUNDS = 5
_PIECE = 2**16


class Downloads(NamedTuple):
    words: str
    readers: int
    # For each; 0 for as fast as it comes.
    bytes_a_second: int


COMPANY = (
    Downloads("alone", 0, 0),
    Downloads("beside 40 slow downloads", 40, 2**20),
    Downloads("beside 4 downloads at full speed", 4, 0),
)


class Taken(NamedTuple):
    polls_a_second: float
    p95: float
    megabytes_a_second: float


@contextlib.contextmanager
def _downloading(port: int, path: str, headers: Mapping[str, str], downloads: Downloads) -> Iterator[list[int]]:
    """Gives the sizes of the pieces that have been read so far."""
    pieces: list[int] = []
    ended = threading.Event()

    def read() -> None:
        while not ended.is_set():
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
                connection.request("GET", path, headers=dict(headers))
                reply = connection.getresponse()
                if reply.status != 200:
                    raise RuntimeError(f"a download was answered with {reply.status}")
                while not ended.is_set() and (piece := reply.read(_PIECE)):
                    pieces.append(len(piece))
                    if downloads.bytes_a_second:
                        ended.wait(_PIECE / downloads.bytes_a_second)

    with ThreadPoolExecutor(downloads.readers or 1) as threads:
        readers = [threads.submit(read) for _ in range(downloads.readers)]
        try:
            yield pieces
        finally:
            ended.set()
    for each in readers:
        each.result()


def _granian(port: int) -> list[str]:
    from custodian.runtime import supervisor
    from custodian.web import streaming

    # With the settings of the allocator that gunicorn gets.
    environment = ["env", *(f"{name}={value}" for name, value in supervisor.ENVIRONMENT.items())]
    options = ["--interface=wsgi", "--workers=2", f"--blocking-threads={streaming.THREADS}", f"--port={port}"]
    return [*environment, sys.executable, "-m", "granian", *options, "custodian.wsgi:application"]


def main() -> None:
    home = rig.set_up(CUSTODIAN_WEB_PROCESSES="2")
    from benchmarks import data, serving
    from espi import sql

    data.roster(METERS)
    data.load(data.nightly(home / "night.csv", METERS, 0))
    data.load(b"account,name\ntwo,Two years\n", roster=True)
    data.load(data.feed("two-years", 730), customer="two")
    app, _ = data.application()
    polls = [load.request(*each) for each in serving.one_day_polls(app, METERS, day=0)]
    said = data.authorize(app, "two")
    feed = (urlsplit(said["resourceURI"]).path, serving.bearer(said["access_token"]))
    sql.rows("VACUUM ANALYZE")

    def take(port: int, downloads: Downloads) -> Taken:
        with _downloading(port, *feed, downloads) as pieces:
            # Until every download is under way.
            load.run(polls, 200, seconds=1.5, port=port)
            pieces.clear()
            began = time.perf_counter()
            polled = load.run(polls, 200, port=port)
            return Taken(polled.rate, polled.p95, sum(pieces) / 1e6 / (time.perf_counter() - began))

    port_of = {"gunicorn": rig.PORT, "Granian": ports.free_port()}
    with rig.serving("--only", "web"), rig.running(_granian(port_of["Granian"])):
        rig.wait_for(lambda: rig.answers(port=port_of["Granian"]))
        for downloads in COMPANY:
            rounds = defaultdict(list)
            for _ in range(ROUNDS):
                for name, port in port_of.items():
                    rounds[name].append(take(port, downloads))
            ours, theirs = (Taken(*map(statistics.median, zip(*rounds[name], strict=True))) for name in port_of)
            ratio = ours.polls_a_second / theirs.polls_a_second
            rig.report(f"Polls on gunicorn, {downloads.words}", _words(ours), f"Granian, {_words(theirs)}", ratio)


def _words(taken: Taken) -> str:
    downloaded = f", {taken.megabytes_a_second:,.0f} MB/s downloaded" if taken.megabytes_a_second else ""
    return f"{taken.polls_a_second:,.0f}/s, p95 {rig.ms(taken.p95)}{downloaded}"


if __name__ == "__main__":
    main()
