"""A third party's server, on loopback."""

import contextlib
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

from lxml import etree

from custodian.runtime.ports import free_port
from tests.support.feeds import Feed, validate
from tests.support.poller import Copy


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return found


class Message(NamedTuple):
    path: str
    headers: dict
    body: bytes

    @property
    def url(self):
        root = etree.fromstring(self.body)
        validate(root)
        [resource] = root
        return resource.text


class Receiver:
    """`answer` may be replaced: it gets the handler, and gives a status, or a status and headers."""

    def __init__(self, tls=None):
        self.port, self.tls, self.httpd = free_port(), tls, None
        self.address = f"http{'s' if tls else ''}://127.0.0.1:{self.port}"
        self.seen, self.accepted, self.echoes = [], [], False
        self.answer = lambda handler: 200

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()

    def start(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def reply(self, status, headers=(), body=b""):
                with contextlib.suppress(OSError):
                    self.send_response(status)
                    for name, value in {"Content-Length": len(body), **dict(headers)}.items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(body)

            def do_GET(self):
                word = parse_qs(urlsplit(self.path).query).get("echo", [""])[0]
                self.reply(200, body=word.encode() if receiver.echoes else b"hello")

            def do_POST(self):
                self.body = self.rfile.read(int(self.headers["Content-Length"]))
                message = Message(self.path, dict(self.headers), self.body)
                receiver.seen.append(message)
                answer = receiver.answer(self)
                if answer == 200:
                    receiver.accepted.append(message)
                if answer:
                    self.reply(*answer if isinstance(answer, tuple) else (answer,))

            def log_message(self, *arguments):
                pass

        self.httpd = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        if self.tls:
            self.httpd.socket = self.tls.wrap_socket(self.httpd.socket, server_side=True)
        threading.Thread(target=self.httpd.serve_forever, args=[0.01], daemon=True).start()

    def stop(self):
        if self.httpd:
            self.httpd.shutdown()
            self.httpd.server_close()
            self.httpd = None

    def clear(self):
        self.seen.clear()
        self.accepted.clear()

    def notified(self, part=""):
        return [each.url for each in self.accepted if each.path == "/notify" and part in each.url]

    def pushed(self):
        return [Feed(each.body) for each in self.accepted if each.path == "/push"]

    def applied(self):
        """The readings that it holds once it has applied every push in turn."""
        copy = Copy()
        for feed in self.pushed():
            copy.apply(feed)
        return copy.readings
