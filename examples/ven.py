"""A small OpenADR 3.1 VEN: prints the prices and events that have not ended, and answers requests for reports.

    python3 examples/ven.py VTN_URL [CLIENT_ID CLIENT_SECRET]

It needs only Python. Without credentials it reads the public programs. Its reports are made up: a device would send
what it measured, once the event has ended.
"""

import itertools
import json
import sys
from collections.abc import Iterator
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

NAME = "Example VEN"
PAGE = 50


class Vtn:
    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")
        self.headers = {"Content-Type": "application/json"}

    def sign_in(self, client_id: str, secret: str) -> None:
        form = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret}
        with urlopen(self.call("auth/server")["tokenURL"], urlencode(form).encode(), timeout=30) as reply:
            self.headers["Authorization"] = f"Bearer {json.load(reply)['access_token']}"

    def call(self, path: str, body: Any = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        with urlopen(Request(f"{self.url}/{path}", data, self.headers), timeout=30) as reply:
            return json.load(reply)

    def every(self, path: str, **query: Any) -> Iterator[dict[str, Any]]:
        for skip in itertools.count(0, PAGE):
            page = self.call(f"{path}?{urlencode(query | {'skip': skip, 'limit': PAGE}, doseq=True)}")
            yield from page
            if len(page) < PAGE:
                return

    def visible(self, path: str, targets: list[str], **query: Any) -> Iterator[dict[str, Any]]:
        """What has targets is listed only to a VEN that names them, so this asks twice."""
        yield from self.every(path, **query)
        if targets:
            yield from self.every(path, targets=targets, **query)


def show(event: dict[str, Any]) -> None:
    print(f"  {event.get('eventName') or event['id']}")
    descriptors = {each["payloadType"]: each for each in event.get("payloadDescriptors") or ()}
    for interval in event.get("intervals") or ():
        # An interval with no start follows the one before, and one with no duration has the event's.
        inherited = event.get("intervalPeriod") or {}
        if interval is not event["intervals"][0]:
            inherited = inherited | {"start": "then"}
        period = inherited | (interval.get("intervalPeriod") or {})
        for payload in interval["payloads"]:
            descriptor = descriptors.get(payload["type"], {})
            unit = "/".join(filter(None, (descriptor.get("currency"), descriptor.get("units"))))
            values = " ".join(map(str, payload["values"]))
            print(f"    {period.get('start', 'now')}  {period.get('duration', '')}  {payload['type']} {values} {unit}")


def report(vtn: Vtn, event: dict[str, Any]) -> None:
    is_asked = any(each["payloadType"] == "USAGE" for each in event.get("reportDescriptors") or ())
    if not is_asked or vtn.call(f"reports?eventID={event['id']}&limit=1"):
        return
    used = [{"type": "USAGE", "values": [0.5]}]
    intervals = [{"id": each["id"], "payloads": used} for each in event.get("intervals") or ()]
    body = {
        "eventID": event["id"],
        "clientName": NAME,
        "payloadDescriptors": [{"objectType": "REPORT_PAYLOAD_DESCRIPTOR", "payloadType": "USAGE", "units": "KWH"}],
        "resources": [{"resourceName": "thermostat", "intervals": intervals}],
    }
    print(f"    sent report {vtn.call('reports', body)['id']}")


def main(url: str, client_id: str = "", secret: str = "") -> None:
    vtn = Vtn(url)
    targets = []
    if client_id:
        vtn.sign_in(client_id, secret)
        own = [*vtn.every("vens"), *vtn.every("resources")]
        targets = sorted({target for each in own for target in each.get("targets") or ()})
    for program in vtn.visible("programs", targets):
        print(program["programName"])
        for event in vtn.visible("events", targets, programID=program["id"], active="true"):
            show(event)
            if client_id:
                report(vtn, event)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 4):
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except HTTPError as error:
        sys.exit(f"{error.url} answered {error.code}: {error.read(500).decode(errors='replace')}")
    except (URLError, ValueError) as error:
        sys.exit(f"{sys.argv[1]} is not a VTN that can be reached: {error}")
