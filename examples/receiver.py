"""Receives notifications and pushes, and checks their signatures.

    python3 examples/receiver.py SIGNING_SECRET [PORT]

It needs only Python. The PyPI package standardwebhooks makes the same check in one call.
"""

import base64
import hmac
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit
from xml.etree import ElementTree


class Receiver(BaseHTTPRequestHandler):
    key = b""
    seen: set[str] = set()

    def answer(self, status: int, body: bytes = b"") -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/plain")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self) -> None:
        """Proves that the batch address is ours."""
        self.answer(200, dict(parse_qsl(urlsplit(self.path).query)).get("echo", "").encode())

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        name, stamp, signatures = (self.headers.get(f"webhook-{part}", "") for part in ("id", "timestamp", "signature"))
        expected = b"v1," + base64.b64encode(hmac.digest(self.key, f"{name}.{stamp}.".encode() + body, "sha256"))
        is_signed = any(hmac.compare_digest(each, expected) for each in signatures.encode().split())
        if not is_signed or abs(time.time() - int(stamp)) > 300:
            self.answer(401)
            return
        # A message may come twice. Answer 2xx only once it is safely stored.
        if name not in self.seen:
            root = ElementTree.fromstring(body)
            readings = len(root.findall(".//{*}IntervalReading"))
            print(name, root.findtext("{*}resources") or f"a feed of {readings} readings", flush=True)
            self.seen.add(name)
        self.answer(200)


def main(secret: str, port: str = "8766") -> None:
    Receiver.key = base64.b64decode(secret.removeprefix("whsec_"))
    with ThreadingHTTPServer(("127.0.0.1", int(port)), Receiver) as server:
        print(f"Listening on http://127.0.0.1:{port}/", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
