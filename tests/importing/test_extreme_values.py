"""Values that the schema cannot hold are left out or refused. Every Feed is checked against the schema."""

import pytest

from tests.support.documents import DAY, T0, WH, bill, block, element, entry, feed, point, series, tags

HUGE = 2**47 + 1


def meter(*more, codes=WH, kind=0, **reading):
    return feed(point(kind=kind), series(block([1, 2], **reading), codes=codes), *more)


def summary(name="UsageSummary", **said):
    return entry(element(name, **said), f"UsagePoint/meter-1001/{name}/1")


FILES = {
    "quality": meter(before=tags(ReadingQuality={"quality": 70_000})),
    "negative quality": meter(before=tags(ReadingQuality={"quality": -1})),
    "service": meter(kind=70_000),
    "interval": meter(codes=WH | {"intervalLength": 2**32}),
    "phase": meter(codes=WH | {"phase": -1, "currency": 70_000}),
    "long readings": meter(step=3650 * DAY),
    "long bill": meter(bill(days=60_000)),
    "far bill": meter(bill(start=253_402_214_400)),
    "amount": meter(bill(billToDate=HUGE)),
    "backward bill": meter(summary(billingPeriod={"duration": -5, "start": T0}, statusTimeStamp=T0 + 99 * DAY)),
    "tariff": meter(bill(tariffProfile="x" * 300)),
    "measurement": meter(bill(overallConsumptionLastPeriod={"powerOfTenMultiplier": 40_000, "value": HUGE})),
    "flicker": meter(
        summary("ElectricPowerQualitySummary", flickerPlt=HUGE, summaryInterval={"duration": DAY, "start": T0})
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_value_outside_the_schema_never_reaches_a_feed(world, name):
    world.customer("alice", FILES[name])
    assert world.export("alice").values == [1, 2]


@pytest.mark.parametrize("detail", [tags(cost=HUGE), tags(consumptionTier=-40_000)])
def test_a_reading_outside_the_schema_is_refused(world, detail):
    assert "out of range" in world.refusal(meter(after=detail))
