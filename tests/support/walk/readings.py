"""Steps that import, correct and delete readings and bills."""

from decimal import Decimal

from tests.support import documents
from tests.support.documents import DAY, HOUR, T0, nightly
from tests.support.model import (
    BILL,
    ELECTRIC,
    FORWARD,
    GAS,
    REVERSE,
    Fact,
)
from tests.support.walk.steps import Steps

# Few readings a day keep a step quick, and long ones cross the edges of tenancies and consents.
INTERVAL = 4 * HOUR
SLOTS = 6 * DAY // INTERVAL
UNITS = {ELECTRIC: "Wh", GAS: "therm"}
DIRECTIONS = {FORWARD: "forward", REVERSE: "reverse"}


class ReadingSteps(Steps):
    def readings(self, meter, flow, slots):
        starts = (T0 + slot * INTERVAL for slot in slots)
        return [Fact(meter, flow, at, at + INTERVAL, Decimal(self.random.randrange(1, 900))) for at in starts]

    def some_slots(self):
        first = self.random.randrange(SLOTS)
        return range(first, min(first + self.random.choice([1, 3, 6, 14]), SLOTS))

    def a_reading(self):
        return self.one_of(fact for fact in self.model.facts if fact.what != BILL)

    def load(self, facts):
        rows = [
            (each.meter, each.start, INTERVAL, each.value, UNITS[each.meter], DIRECTIONS[each.what]) for each in facts
        ]
        self.world.load(nightly(*rows, header="meter,start,duration,value,unit,direction"))
        self.model.store(facts)
        return f"{len(facts)} from {facts[0]}"

    def import_readings(self):
        return self.load(self.readings(self.one_of([ELECTRIC, ELECTRIC, GAS]), FORWARD, self.some_slots()))

    def import_export_series(self):
        return self.load(self.readings(ELECTRIC, REVERSE, self.some_slots()))

    def correct(self):
        reading = self.a_reading()
        return self.load([reading._replace(value=reading.value + 1)])

    def correct_finer(self):
        reading = self.a_reading()
        return self.load([reading._replace(value=reading.value + Decimal(self.one_of(["0.5", "0.0625"])))])

    def import_bill(self):
        start = T0 + self.random.randrange(3) * 2 * DAY
        fact = Fact(ELECTRIC, BILL, start, start + 2 * DAY, Decimal(self.random.randrange(1, 90) * 100_000))
        bill = documents.bill(start, billLastPeriod=fact.value, currency=840)
        self.world.load(documents.feed(documents.point(), bill))
        self.model.store([fact])
        return fact

    def beneath(self, meter, collection, **query):
        [point] = [public_id for public_id, reference in self.meters.items() if reference == meter]
        return self.system.feed(f"UsagePoint/{point}/{collection}", **query).entries

    def series_url(self, reading):
        for series in self.beneath(reading.meter, "MeterReading"):
            [described] = [href for href in series.links("related") if "/ReadingType/" in href]
            if self.system.feed(described).entries[0].get("flowDirection") == str(reading.what):
                return series.url
        raise AssertionError(f"no series holds {reading}")

    def delete(self, url, facts):
        assert self.system.request("DELETE", url).status_code == 200
        self.model.delete(facts)
        return f"{len(facts)} from {min(facts)}"

    def delete_block(self):
        reading = self.a_reading()
        within = {"published_min": reading.start + 1, "published_max": reading.start + 2}
        [block] = self.system.feed(f"{self.series_url(reading)}/IntervalBlock", **within).entries
        return self.delete(block.url, self.model.block_of(reading))

    def delete_series(self):
        reading = self.a_reading()
        return self.delete(self.series_url(reading), self.model.series_of(reading))

    def delete_bill(self):
        fact = self.one_of(fact for fact in self.model.facts if fact.what == BILL)
        [bill] = self.beneath(fact.meter, "UsageSummary", published_min=fact.start + 1, published_max=fact.start + 2)
        return self.delete(bill.url, [fact])
