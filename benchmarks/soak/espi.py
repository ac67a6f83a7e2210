"""A third party that both polls each of its consents and has it pushed."""

from dataclasses import dataclass, field

from lxml import etree

from benchmarks import data
from benchmarks.soak import wire
from benchmarks.soak.consents import Consent, ThirdParty
from benchmarks.soak.imports import METERS, Imports, Readings
from benchmarks.soak.run import Run

_FEEDS = "/espi/1_1/resource/Batch/Subscription"


@dataclass
class Subscription(Consent):
    polled: Readings = field(default_factory=dict)
    since: str = ""
    pushed: Readings = field(default_factory=dict)


def _readings_in(feed: etree._Element) -> Readings:
    found = feed.iterfind(".//{*}IntervalReading")
    return {int(each.findtext("{*}timePeriod/{*}start", "")): int(each.findtext("{*}value", "")) for each in found}


class Espi(ThirdParty[Subscription]):
    kind = Subscription
    scope = data.SCOPE
    meters = METERS

    def __init__(self, run: Run, door: wire.Door, imports: Imports) -> None:
        super().__init__(run, door, imports, batch_uri=wire.listen(self.receive))

    def receive(self, post: wire.Post) -> None:
        feed = etree.fromstring(post.body)
        self.run.counts["ESPI pushes"] += 1
        if feed.findtext(".//{*}Authorization/{*}status") == "0":
            if held := self.named_by(feed.findtext(".//{*}resourceURI", "")):
                held.is_told_of_end = True
        elif (readings := _readings_in(feed)) and (held := self.named_by(feed.findall("{*}link")[0].attrib["href"])):
            held.pushed |= readings
            self.note_push(held, post)

    def named_by(self, address: str) -> Subscription | None:
        return self.attempted.get(address.rpartition("/")[2])

    def fetch(self, held: Subscription, since: str) -> etree._Element | None:
        if not (body := self.read(held, f"{_FEEDS}/{held.id}?updated-min={since}")):
            return None
        feed = etree.fromstring(body)
        held.answers += feed.find("{*}entry") is not None
        return feed

    def poll(self, held: Subscription) -> None:
        if (feed := self.fetch(held, held.since)) is not None:
            held.polled |= _readings_in(feed)
            held.since = feed.findtext("{*}updated", "")

    def has_delivered_since(self, moment: float) -> bool:
        nights = self.imports.nights_since(moment)
        older = [held for held in self.live() if held.granted_at < moment]
        return bool(nights) and all(nights[0].first_hour in held.pushed for held in older)

    def is_up_to_date(self, held: Subscription) -> bool:
        return held.pushed == self.imports.truth[held.meter]

    def judge(self) -> None:
        for held in self.live():
            # A poller keeps what the store has lost, so the store is read afresh too.
            if (feed := self.fetch(held, "")) is not None and _readings_in(feed) != self.imports.truth[held.meter]:
                self.fault("the store does not hold what was imported", held)
        super().judge()
        for held in self.live():
            if held.polled != self.imports.truth[held.meter]:
                self.fault("polls do not add up to what was imported", held)
