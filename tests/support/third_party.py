"""One application that polls, is pushed to and is notified, and that notes all that reaches it."""

import itertools
from collections import Counter, defaultdict
from datetime import datetime
from urllib.parse import parse_qsl, urlsplit

from tests.support.feeds import Feed
from tests.support.mirror import Mirror, Reader
from tests.support.model import BILL, FOREVER

BULK = ""


def joined(spans):
    found = []
    for start, end in sorted(spans):
        if found and start <= found[-1][1]:
            found[-1] = (found[-1][0], max(end, found[-1][1]))
        else:
            found.append((start, end))
    return tuple(found)


def summed_up(spans):
    """From lists of spans, by meter and whether they are of bills, to something that can be compared."""
    return tuple(sorted((about, joined(each)) for about, each in spans.items()))


class Poller:
    """Of one consent's feed, or of Bulk."""

    def __init__(self):
        self.mirror = Mirror()
        self.since = None
        self.tag = ""
        self.begin_again()

    def begin_again(self):
        self.next = None
        self.reader = None
        self.news = []


class ThirdParty:
    """`check` is given each consent's id with the facts that have just left under it."""

    def __init__(self, app, receiver, meters, check):
        self.app = app
        self.receiver = receiver
        self.meters = meters
        self.check = check
        # By a consent's id, or BULK.
        self.clients = {BULK: app.client()}
        self.pollers = defaultdict(Poller)
        self.delivered = Mirror()
        self.numbers = itertools.count(1)
        # Correlation ids and consents: of all that left, and with what was in those that held data.
        self.named = set()
        self.received = Counter()
        self.happened = Counter()

    def request(self, consent_id, method, path, data=None, headers=None, **query):
        """With a new token, if the old one has run out."""
        headers = {"Correlation-ID": f"request-{next(self.numbers)}"} | (headers or {})
        client = self.clients[consent_id]
        answer = client.request(method, path, data, headers, **query)
        if answer.status_code != 401:
            return answer
        renewed = self.app.refresh(client) if consent_id else self.app.token(grant_type="client_credentials")
        if not renewed.ok:
            return answer
        client.token = renewed.json()["access_token"]
        return client.request(method, path, data, headers, **query)

    def address(self, consent_id):
        return f"Batch/Subscription/{consent_id}" if consent_id else f"Batch/Bulk/{self.app.id}"

    def read(self, feed, correlation_id, reader=None):
        news = (reader or Reader(self.meters)).read(feed)
        for consent_id in filter(None, self.clients):
            if any(consent_id in entry.url for entry in feed.entries):
                self.named.add((correlation_id, consent_id))
            if not (theirs := [facts for url, facts in news if facts and consent_id in url]):
                continue
            self.check(consent_id, {fact for facts in theirs for fact in facts})
            # The log goes by blocks: each is on record from its first reading to its last.
            spans = defaultdict(list)
            for facts in theirs:
                spans[facts[0].meter, facts[0].what == BILL].append((facts[0].start, facts[-1].end))
            self.received[correlation_id, consent_id, summed_up(spans)] += 1
        return news

    def fetch(self, consent_id, address=None):
        answer = self.request(consent_id, "GET", address or self.address(consent_id))
        assert answer.status_code == 200, answer.text
        return self.read(answer.feed, answer.headers["Correlation-ID"])

    def poll(self, consent_id, page_size=None):
        """Makes one request, and gives its status. What a feed says is applied once its last page has come."""
        poller = self.pollers[consent_id]
        if poller.next:
            answer = self.request(consent_id, "GET", poller.next)
        else:
            asked = {"updated_min": poller.since, "deletions": "true", "max_results": page_size}
            unless = {"If-None-Match": poller.tag}
            answer = self.request(consent_id, "GET", self.address(consent_id), headers=unless, **asked)
        self.happened[f"poll answered {answer.status_code}"] += 1
        if answer.status_code == 409:
            poller.begin_again()
        if answer.status_code != 200:
            return answer.status_code
        poller.reader = poller.reader or Reader(self.meters)
        poller.news += self.read(answer.feed, answer.headers["Correlation-ID"], poller.reader)
        poller.next = answer.feed.link("next")
        if not poller.next:
            self.happened["deletion polled"] += any(facts is None for _, facts in poller.news)
            poller.mirror.apply(poller.news)
            poller.since = answer.feed.updated
            poller.tag = answer.headers["ETag"]
            poller.begin_again()
        return answer.status_code

    def take_messages(self, live_ids):
        """A push that was refused has left all the same."""
        for message in self.receiver.seen:
            is_accepted = any(message is each for each in self.receiver.accepted)
            self.happened["message refused"] += not is_accepted
            if message.path == "/push":
                news = self.read(Feed(message.body), message.headers["webhook-id"])
                if is_accepted:
                    self.delivered.apply(news)
                    self.happened["data pushed"] += any(facts for _, facts in news)
                    self.happened["deletion pushed"] += any(facts is None for _, facts in news)
                    self.happened["bulk pushed"] += b"/Batch/Bulk/" in message.body
            elif is_accepted and "/Batch/" in message.url:
                self.follow(message.url, live_ids)
        self.receiver.clear()

    def follow(self, address, live_ids):
        parts = urlsplit(address)
        asked = dict(parse_qsl(parts.query))
        consent_id = parts.path.partition("/Batch/Subscription/")[2]
        if consent_id and consent_id not in live_ids:
            return
        news = self.fetch(consent_id, address)
        self.happened["notified" if consent_id else "bulk notified"] += 1
        if "updated-min" not in asked:
            bounds = {"published-min": -FOREVER, "published-max": FOREVER}
            for name in bounds.keys() & asked.keys():
                bounds[name] = datetime.fromisoformat(asked[name]).timestamp()
                self.happened["period read again"] += 1
            self.delivered.forget(consent_id, *bounds.values())
        self.delivered.apply(news)
