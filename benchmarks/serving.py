"""Feeds, polls and tokens, over HTTP through `custodian serve`."""

import contextlib
import http.client
import os
import shutil
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from lxml import etree

from benchmarks import data, load, rig
from custodian.runtime import ports
from espi import sql
from oauth import tokens
from oauth.models import Application

_ESPI = "{http://naesb.org/espi}"


def one_day(day: int) -> str:
    return f"?published-min={data.FIRST + day * data.DAY}&published-max={data.FIRST + (day + 1) * data.DAY}"


def bearer(token: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"}


def fetch(said: dict[str, Any], keep: bool = False, /, **headers: str) -> bytes:
    status, body, _ = rig.get(urlsplit(said["resourceURI"]).path, bearer(said["access_token"]) | headers, keep=keep)
    if status != 200:
        raise RuntimeError(body)
    return body


@contextlib.contextmanager
def _nginx(folder: Path) -> Iterator[int | None]:
    if not (program := shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")):
        yield None
        return
    port = ports.free_port()
    temporary = "".join(f"{name}_temp_path {folder};" for name in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    site = f"access_log off; sendfile on; {temporary} server {{ listen 127.0.0.1:{port}; root {folder}; }}"
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}} http {{ {site} }}"
    )
    with rig.running([program, "-e", "stderr", "-c", str(folder / "nginx.conf")]):
        rig.wait_for(lambda: rig.answers("/nginx.conf", port))
        yield port


def _row_by_row() -> bytes:
    """The usual way: a row for each reading, rendered through a tree."""
    block = etree.Element(f"{_ESPI}IntervalBlock")
    for start, duration, value in sql.rows("SELECT start, duration, value FROM one_by_one ORDER BY start"):
        reading = etree.SubElement(block, f"{_ESPI}IntervalReading")
        period = etree.SubElement(reading, f"{_ESPI}timePeriod")
        for parent, name, number in (
            (period, "duration", duration),
            (period, "start", start),
            (reading, "value", value),
        ):
            etree.SubElement(parent, _ESPI + name).text = str(number)
    return etree.tostring(block)


def feed(home: Path, said: dict[str, Any]) -> float:
    (home / "sent.xml").write_bytes(body := fetch(said, True))
    sql.rows(
        "CREATE TEMP TABLE one_by_one AS SELECT n * 900 AS start, "
        "900 AS duration, n AS value FROM generate_series(1, 70080) n"
    )
    with _nginx(home) as port:
        works: dict[str, Any] = {
            "plain": lambda: fetch(said),
            "gzip": lambda: fetch(said, **{"Accept-Encoding": "gzip"}),
        }
        works |= {"parse": lambda: etree.fromstring(body), "rows": _row_by_row}
        taken = rig.in_turns(
            11, **works, **({"nginx": lambda: rig.get("/sent.xml", port=port, keep=False)} if port else {})
        )
    plain = taken["plain"]
    work = f"Two years of 15-minute readings ({len(body) / 1e6:.0f} MB)"
    rig.report(work, rig.ms(plain), f"lxml parses it in {rig.ms(taken['parse'])}", plain / taken["parse"], most=0.6)
    if port:
        rig.report(
            "The same", rig.ms(plain), f"nginx sends it in {rig.ms(taken['nginx'])}", plain / taken["nginx"], most=4
        )
    rig.report(
        "The same", rig.ms(plain), f"a row a reading through lxml, {rig.ms(taken['rows'])}", plain / taken["rows"]
    )
    rig.report("The same with gzip", rig.ms(taken["gzip"]), "the plain feed", taken["gzip"] / plain, most=1.5)
    return plain


def tag_of(path: str, headers: dict[str, str]) -> str:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", rig.PORT)) as connection:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().headers["ETag"]


def one_day_polls(app: Application, meters: range, day: int) -> list[tuple[str, dict[str, str]]]:
    """The path and headers of a poll for each of 320 new authorizations."""
    holders = [data.authorize(app, f"A{meter}") for meter in meters[:: len(meters) // 320][:320]]
    return [(urlsplit(each["resourceURI"]).path + one_day(day), bearer(each["access_token"])) for each in holders]


def polls(
    app: Application, secret: str, meters: range, day: int, *, in_full: bool, rounds: int = 3
) -> dict[str, load.Load]:
    asked = one_day_polls(app, meters, day)
    loads = {"bare": ([load.request("/bare", {})], 200), "poll": ([load.request(*each) for each in asked], 200)}
    if in_full:
        form = f"grant_type=refresh_token&client_id={app.client_id}&client_secret={secret}&refresh_token="
        others = [data.authorize(app, f"A{meter}") for meter in meters[:320]]
        loads["304"] = ([load.request(path, sent | {"If-None-Match": tag_of(path, sent)}) for path, sent in asked], 304)
        loads["refresh"] = ([load.request("/oauth/token", {}, form + each["refresh_token"]) for each in others], 200)
        loads["no language"] = ([load.request("/.well-known/bare", {})], 200)
        loads["at a door"] = ([load.request("/espi/1_1/resource/bare", {})], 200)
    taken = load.in_turns(rounds, **loads)
    if in_full:
        bare = taken["bare"]
        _report_rate("A one-day poll, 16 clients", taken["poll"], "a bare view", bare, least=0.45)
        _report_rate("The same", taken["poll"], "one that chooses no language", taken["no language"], least=0.45)
        _report_rate("The same", taken["poll"], "one without the pages' middleware", taken["at a door"])
        _report_rate("An unchanged poll", taken["304"], "a bare view", bare, least=1 / 3)
        _report_rate("Token refresh", taken["refresh"], "a bare view", bare, least=1 / 5)
    return taken


def _report_rate(work: str, ours: load.Load, yardstick: str, theirs: load.Load, *, least: float = 0) -> None:
    figure = f"{ours.rate:,.0f}/s, p95 {rig.ms(ours.p95)}"
    rig.report(work, figure, f"{yardstick}, {theirs.rate:,.0f}/s", ours.rate / theirs.rate, least=least)


def fetch_bulk(app: Application, day: int, *, keep: bool = False) -> rig.Reply:
    path = f"/espi/1_1/resource/Batch/Bulk/{app.client_id}{one_day(day)}"
    reply = rig.get(path, bearer(tokens.issue("client", application=app)), keep=keep)
    if reply.status != 200:
        raise RuntimeError(reply.body)
    return reply


class Bulk(NamedTuple):
    seconds: float
    seconds_to_parse: float
    seconds_to_first_byte: float
    size: int


def bulk(app: Application, count: int, day: int) -> Bulk:
    body = fetch_bulk(app, day, keep=True).body
    if body.count(b"</espi:IntervalBlock>") != count:
        raise RuntimeError("the bulk feed is not whole")
    firsts: list[float] = []
    taken = rig.in_turns(
        3,
        whole=lambda: firsts.append(fetch_bulk(app, day).seconds_to_first_byte),
        parse=lambda: etree.fromstring(body),
    )
    return Bulk(taken["whole"], taken["parse"], statistics.median(firsts), len(body))
