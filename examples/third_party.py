"""A small Green Button client: asks a customer for consent, fetches their feed and prints daily totals.

    python3 examples/third_party.py BASE_URL CLIENT_ID CLIENT_SECRET [REDIRECT_URI]

It needs only Python. The redirect address must be one that the application has registered.
"""

import base64
import hashlib
import json
import secrets
import sys
from collections import defaultdict
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit
from urllib.request import Request, urlopen
from xml.etree import ElementTree

SCOPE = "FB=1_3_4_5_8_10_11;HistoryLength=691200"
UNITS = {"72": "Wh", "169": "therm", "128": "gal", "119": "ft3", "42": "m3"}


def wait_for_code(link: str, redirect_uri: str, state: str) -> str:
    answer: dict[str, str] = {}

    class Callback(BaseHTTPRequestHandler):
        timeout = 2

        def do_GET(self) -> None:
            query = dict(parse_qsl(urlsplit(self.path).query))
            if query.get("state") == state:
                answer.update(query)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"Done. Go back to the terminal.")

        def log_message(self, format: str, *args: object) -> None:
            """The address holds the code, so it is not logged."""

    with HTTPServer(("127.0.0.1", urlsplit(redirect_uri).port or 80), Callback) as server:
        print(f"Open this in a browser and sign in as a customer:\n\n{link}\n", flush=True)
        while not answer:
            server.handle_request()
    return answer.get("code") or sys.exit(f"No consent: {answer.get('error')}")


def daily_totals(feed: ElementTree.Element) -> dict[tuple[date, str], Decimal]:
    totals: dict[tuple[date, str], Decimal] = defaultdict(Decimal)
    offset = timedelta(seconds=int(feed.findtext(".//{*}tzOffset", "0")) + int(feed.findtext(".//{*}dstOffset", "0")))
    # Each ReadingType comes before its blocks, and a block is one local day.
    for content in feed.iterfind("{*}entry/{*}content/*"):
        if content.tag.endswith("}ReadingType"):
            direction = "sent to the grid" if content.findtext("{*}flowDirection") == "19" else "used"
            label = f"{UNITS.get(content.findtext('{*}uom', ''), 'units')} {direction}"
            scale = int(content.findtext("{*}powerOfTenMultiplier", "0"))
        elif content.tag.endswith("}IntervalBlock"):
            start = datetime.fromtimestamp(int(content.findtext("{*}interval/{*}start", "")), UTC)
            total = sum(int(value.text or "") for value in content.iterfind("{*}IntervalReading/{*}value"))
            totals[(start + offset).date(), label] += Decimal(total).scaleb(scale)
    return totals


def main(base: str, client_id: str, secret: str, redirect_uri: str = "http://127.0.0.1:8765/callback") -> None:
    state, verifier = secrets.token_urlsafe(), secrets.token_urlsafe(48)
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
    asked = {"response_type": "code", "client_id": client_id, "redirect_uri": redirect_uri, "scope": SCOPE}
    asked |= {"state": state, "code_challenge": challenge, "code_challenge_method": "S256"}
    code = wait_for_code(f"{base}/oauth/authorize?{urlencode(asked)}", redirect_uri, state)

    form = {"grant_type": "authorization_code", "code": code, "redirect_uri": redirect_uri, "code_verifier": verifier}
    basic = "Basic " + base64.b64encode(f"{client_id}:{secret}".encode()).decode()
    with urlopen(Request(f"{base}/oauth/token", urlencode(form).encode(), {"Authorization": basic})) as reply:
        token = json.load(reply)
    with urlopen(Request(token["resourceURI"], headers={"Authorization": f"Bearer {token['access_token']}"})) as reply:
        feed = ElementTree.parse(reply).getroot()
    for (day, label), total in sorted(daily_totals(feed).items()):
        print(f"{day}  {total:>12,f} {label}")


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        sys.exit(__doc__)
    main(*sys.argv[1:])
