"""The third parties' side of HTTP: asking the server, and receiving from it."""

import base64
import contextlib
import http.client
import json
import ssl
import threading
import time
from collections.abc import Callable
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple
from urllib.parse import urlencode

from benchmarks import rig
from benchmarks.soak.run import PAUSE, Run

NO_ANSWER = 0
_OUTAGES = (NO_ANSWER, 502, 503)
_PATIENCE = 120


class Answer(NamedTuple):
    status: int
    body: bytes

    @property
    def is_outage(self) -> bool:
        return self.status in _OUTAGES

    def json(self) -> Any:
        return json.loads(self.body)


class Request(NamedTuple):
    method: str
    path: str
    headers: dict[str, str]
    body: bytes | None = None


def bearing(token: str, method: str, path: str, document: Any = None) -> Request:
    headers = {"Authorization": f"Bearer {token}"}
    if document is None:
        return Request(method, path, headers)
    return Request(method, path, headers | {"Content-Type": "application/json"}, json.dumps(document).encode())


def form(client_id: str, secret: str, path: str, **fields: str) -> Request:
    basic = base64.b64encode(f"{client_id}:{secret}".encode()).decode()
    headers = {"Authorization": f"Basic {basic}", "Content-Type": "application/x-www-form-urlencoded"}
    return Request("POST", path, headers, urlencode(fields).encode())


class Door:
    """The requests to one door, and since when they have all been served."""

    def __init__(self, name: str, run: Run, tls: ssl.SSLContext | None) -> None:
        self.name = name
        self.run = run
        self.tls = tls
        self.served_since: float | None = None

    def connect(self) -> http.client.HTTPConnection:
        if self.tls:
            return http.client.HTTPSConnection("127.0.0.1", rig.PORT, timeout=_PATIENCE, context=self.tls)
        return http.client.HTTPConnection("127.0.0.1", rig.PORT, timeout=_PATIENCE)

    def ask(self, request: Request) -> Answer:
        try:
            with contextlib.closing(self.connect()) as connection:
                connection.request(request.method, request.path, request.body, request.headers)
                reply = connection.getresponse()
                answer = Answer(reply.status, reply.read())
        except (OSError, http.client.HTTPException):
            answer = Answer(NO_ANSWER, b"")
        self.run.counts["requests"] += 1
        if answer.is_outage:
            self.run.counts["requests that met an outage"] += 1
            self.served_since = None
        elif answer.status < 300:
            self.served_since = self.served_since or time.time()
        if answer.status == 502 and request.method == "GET":
            self.run.fault("nginx did not pass a read on to the other web process", self.name)
        return answer

    def insist(self, request: Request) -> Answer:
        """Asks again through an outage."""
        deadline = time.monotonic() + _PATIENCE
        while (answer := self.ask(request)).is_outage:
            if time.monotonic() > deadline:
                raise TimeoutError(f"{self.name} has not answered for {_PATIENCE} s")
            time.sleep(PAUSE)
        return answer


class Post(NamedTuple):
    path: str
    headers: Message
    body: bytes
    arrived_at: float


def listen(receive: Callable[[Post], None]) -> str:
    """Gives the address of a receiver that accepts whatever comes whole."""

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            arrived_at = time.time()
            length = int(self.headers["Content-Length"])
            body = self.rfile.read(length)
            if len(body) == length:
                receive(Post(self.path, self.headers, body, arrived_at))
                with contextlib.suppress(OSError):
                    self.send_response(200)
                    self.end_headers()

        def log_message(self, format: str, *args: Any) -> None:
            """Counted instead."""

    server = ThreadingHTTPServer(("127.0.0.1", 0), Receiver)
    server.socket.listen(128)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}/"
