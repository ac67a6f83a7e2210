"""HTTP/1.1 as bytes: one request out, and its reply in.

Replies are parsed by llhttp. h11, and so httpcore, would make a long queue of deliveries drain a third slower.
"""

import re
from collections.abc import Mapping

import httptools

_TARGET = re.compile(r"/[!-~]*")
_FIELD = re.compile(r"[\w-]+: [\t -~]*", re.ASCII)


class NotHttp(Exception):
    pass


def request(method: str, target: str, fields: Mapping[str, str], body: bytes) -> bytes:
    """Refuses what could end a line early, since an address or a token is a third party's text."""
    lines = [f"{name}: {value}" for name, value in fields.items()]
    if not (_TARGET.fullmatch(target) and all(map(_FIELD.fullmatch, lines))):
        raise NotHttp
    head = [f"{method} {target} HTTP/1.1", *lines, f"Content-Length: {len(body)}", "", ""]
    return "\r\n".join(head).encode() + body


class Incoming:
    """One reply, as its bytes come. The parser calls the `on_` methods."""

    def __init__(self) -> None:
        self.parser = httptools.HttpResponseParser(self)
        # RFC 9112 2.2 allows it, and small devices need it.
        self.parser.set_dangerous_leniencies(lenient_optional_cr_before_lf=True)
        # Only a final status speaks of the message: 102 and its like may come first.
        self.status = 0
        self.retry_after = b""
        self.body = b""
        self.is_over = False
        # Whether the connection holds nothing that could pass for the next message's answer.
        self.is_clean = False

    def feed(self, data: bytes) -> None:
        try:
            self.parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            self.is_clean = False
            raise NotHttp from error

    def on_message_begin(self) -> None:
        self.is_clean = False
        if not self.status:
            self.retry_after = b""

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self.status and name.lower() == b"retry-after":
            self.retry_after = value.strip()

    def on_headers_complete(self) -> None:
        if not self.status and self.parser.get_status_code() >= 200:
            self.status = self.parser.get_status_code()

    def on_body(self, data: bytes) -> None:
        if self.status and not self.is_over:
            self.body += data

    def on_message_complete(self) -> None:
        if self.status and not self.is_over:
            self.is_over = True
            self.is_clean = self.parser.should_keep_alive()
