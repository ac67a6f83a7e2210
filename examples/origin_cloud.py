"""A small OCF Origin Cloud: links a customer's account, lists their devices, and prints each event once it is verified.

    python3 examples/origin_cloud.py BASE_URL CLIENT_ID CLIENT_SECRET [REDIRECT_URI]

It needs only Python, and third_party.py beside it. The redirect address must be one that the application has
registered. Events come to a port of loopback, so the server needs CUSTODIAN_TRUSTED_NETWORKS=127.0.0.1/32, as the demo
has. Ctrl-C unsubscribes.
"""

import base64
import contextlib
import hmac
import json
import secrets
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

from third_party import wait_for_code

SIGNING_SECRET = secrets.token_hex(16)
SIGNED_HEADERS = ("Content-Type", "Event-Type", "Subscription-ID", "Sequence-Number", "Event-Timestamp")
OLDEST_SECONDS = 300


class Receiver(BaseHTTPRequestHandler):
    # By subscription. An event may come twice, under the same number.
    last_numbers: dict[str, int] = {}

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        is_genuine = self.is_genuine(body)
        if is_genuine:
            self.show(body)
        self.send_response(200 if is_genuine else 401)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def is_genuine(self, body: bytes) -> bool:
        signed = "".join(f"{self.headers.get(name, '')}:" for name in SIGNED_HEADERS).encode() + body
        signature = hmac.digest(SIGNING_SECRET.encode(), signed, "sha256").hex()
        if not hmac.compare_digest(signature.encode(), self.headers.get("Event-Signature", "").encode()):
            return False
        return time.time() - int(self.headers["Event-Timestamp"]) < OLDEST_SECONDS

    def show(self, body: bytes) -> None:
        subscription = self.headers["Subscription-ID"]
        number = int(self.headers["Sequence-Number"])
        if number > self.last_numbers.get(subscription, -1):
            self.last_numbers[subscription] = number
            print(f"{subscription[:8]} #{number} {self.headers['Event-Type']} {body.decode()}\n", end="", flush=True)

    def log_message(self, format: str, *args: object) -> None:
        """Only events are printed."""


class TargetCloud:
    def __init__(self, base: str, client_id: str, secret: str) -> None:
        self.base = base
        self.client_id = client_id
        self.basic = "Basic " + base64.b64encode(f"{client_id}:{secret}".encode()).decode()
        self.token: dict[str, str] = {}

    def link(self, redirect_uri: str) -> None:
        state = secrets.token_urlsafe()
        asked = {"response_type": "code", "client_id": self.client_id, "redirect_uri": redirect_uri}
        asked |= {"scope": "r:* offline_access", "state": state}
        code = wait_for_code(f"{self.base}/oauth/authorize?{urlencode(asked)}", redirect_uri, state)
        self.get_token(grant_type="authorization_code", code=code, redirect_uri=redirect_uri)

    def get_token(self, **form: str) -> None:
        request = Request(f"{self.base}/oauth/token", urlencode(form).encode(), {"Authorization": self.basic})
        with urlopen(request) as reply:
            self.token = json.load(reply)

    def call(self, method: str, path: str, sent: Any = None) -> Any:
        headers = {
            "Authorization": f"Bearer {self.token['access_token']}",
            "Accept": "application/json",
            "Content-Type": "application/json",
        }
        body = None if sent is None else json.dumps(sent).encode()
        with urlopen(Request(f"{self.base}/api/v1/devices{path}", body, headers, method=method)) as reply:
            return json.loads(reply.read() or "null")

    def subscribe(self, path: str, events_url: str, *event_types: str) -> str:
        """Gives the subscription's own path."""
        asked = {"eventsUrl": events_url, "eventTypes": event_types, "signingSecret": SIGNING_SECRET}
        made = self.call("POST", f"{path}/subscriptions", asked)
        return f"{path}/subscriptions/{made['subscriptionId']}"

    def unsubscribe(self, paths: list[str]) -> None:
        self.get_token(grant_type="refresh_token", refresh_token=self.token["refresh_token"])
        for path in paths:
            self.call("DELETE", path)


def main(base: str, client_id: str, secret: str, redirect_uri: str = "http://127.0.0.1:8765/callback") -> None:
    cloud = TargetCloud(base, client_id, secret)
    cloud.link(redirect_uri)
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        url = f"http://127.0.0.1:{server.server_port}/events"
        of_devices = ("devices_registered", "devices_unregistered", "devices_online", "devices_offline")
        subscriptions = [cloud.subscribe("", url, *of_devices)]
        for device in cloud.call("GET", ""):
            print(f"{device['device']['n']} is {device['status']}", flush=True)
            for link in device["links"]:
                if "oic.if.s" in link["if"]:
                    print(f"  {link['rt'][0]} {cloud.call('GET', link['href'])}", flush=True)
                    subscriptions.append(cloud.subscribe(link["href"], url, "resource_contentchanged"))
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
    cloud.unsubscribe(subscriptions)


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except HTTPError as error:
        sys.exit(f"The server answered {error.code}: {error.read().decode()}")
