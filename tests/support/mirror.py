"""A third party's copy of readings and bills, kept as the docs tell it to."""

from decimal import Decimal

from tests.support.model import BILL, Fact


def _period(element, name):
    start = int(element.findtext(f"{{*}}{name}/{{*}}start"))
    return start, start + int(element.findtext(f"{{*}}{name}/{{*}}duration"))


class Reader:
    """Reads one feed. It remembers the parents, since a page may go on with the series of the page before."""

    def __init__(self, meters):
        self.meters = meters
        self.related = {}
        self.types = {}

    def read(self, feed):
        """The address of each block and bill with its facts, and of each deleted entry with None."""
        self.related |= {each.url: each.links("related") for each in feed.named("MeterReading")}
        self.types |= {each.url: each for each in feed.named("ReadingType")}
        found = []
        for entry in feed.entries:
            if entry.name == "BatchItemInfo":
                assert entry.get("operation") == "3"
                found.append((entry.url, None))
            elif entry.name == "IntervalBlock":
                found.append((entry.url, self.readings(entry)))
            elif entry.name == "UsageSummary":
                amount = entry.get("billLastPeriod")
                period = _period(entry.content, "billingPeriod")
                found.append((entry.url, [Fact(self.meter(entry), BILL, *period, amount and Decimal(amount))]))
        return found

    def meter(self, entry):
        return self.meters[entry.url.partition("/UsagePoint/")[2].partition("/")[0]]

    def readings(self, block):
        related = self.related[block.up.removesuffix("/IntervalBlock")]
        [described] = [self.types[href] for href in related if href in self.types]
        flow = int(described.get("flowDirection"))
        scale = int(described.get("powerOfTenMultiplier"))
        return [
            Fact(
                self.meter(block), flow, *_period(each, "timePeriod"), Decimal(each.findtext("{*}value")).scaleb(scale)
            )
            for each in block.content.iterfind("{*}IntervalReading")
        ]


class Mirror:
    def __init__(self):
        self.entries = {}

    def apply(self, news):
        for url, facts in news:
            if facts is None:
                self.entries = {held: kept for held, kept in self.entries.items() if not held.startswith(url)}
            else:
                self.entries[url] = facts

    def forget(self, consent_id, start, end):
        """Before a period is read again. An empty id stands for every consent."""
        for url, facts in self.entries.items():
            if consent_id in url:
                self.entries[url] = [fact for fact in facts if fact.end <= start or end <= fact.start]

    def held(self, consent_id):
        """A list, since a reading that is held twice would be counted twice."""
        return [fact for url, facts in self.entries.items() if consent_id in url for fact in facts]
