"""A customer with one of everything, fit for every function block."""

from tests.support.documents import DAY, GAS, T0, WH, bill, block, element, entry, feed, point, series, tags

CODES = {
    "use": WH,
    "export": WH | {"flowDirection": 19},
    "net": WH | {"flowDirection": 4},
    "register": WH | {"accumulationBehaviour": 1},
    "watts": WH | {"accumulationBehaviour": 12, "kind": 37, "uom": 38},
    "volt-amperes": WH | {"accumulationBehaviour": 12, "uom": 61},
    "reactive": WH | {"accumulationBehaviour": 12, "uom": 63},
    "temperature": WH | {"accumulationBehaviour": 12, "commodity": 0, "kind": 46, "uom": 6},
}
WATER = WH | {"commodity": 9, "kind": 58, "uom": 128}
_MEASURED = {"powerOfTenMultiplier": 0, "timeStamp": T0, "uom": 72, "value": 5}
_QUALITY = (
    "flickerPlt flickerPst harmonicVoltage longInterruptions mainsVoltage "
    "powerFrequency rapidVoltageChanges shortInterruptions supplyVoltageDips "
    "supplyVoltageImbalance supplyVoltageVariations tempOvervoltage"
)


def move_in(world, name="alice", days=4):
    world.customer(name)
    rows = (
        f"acct-{name},Name of {name},{name}@example.com,12 {name} Street,Springfield,IL,{name}-{kind},{kind}"
        for kind in ("electricity", "gas", "water")
    )
    world.roster(*rows, header="account,name,email,address,city,state,meter,commodity")
    blocks, electric = block(range(1, 24 * days + 1), before=tags(cost=15)), f"{name}-electricity"
    measures = (
        "overallConsumptionLastPeriod",
        "currentDayOverallConsumption",
        "peakDemand",
        "previousDayOverallConsumption",
        "ratchetDemand",
    )
    more = {
        "billToDate": 1,
        "costAdditionalLastPeriod": 0,
        "currency": 840,
        "qualityOfReading": 19,
        **dict.fromkeys(measures, _MEASURED),
    }
    quality = element(
        "ElectricPowerQualitySummary",
        summaryInterval={"duration": DAY, "start": T0},
        **dict.fromkeys(_QUALITY.split(), 1),
    )
    world.load(
        feed(
            point(electric, title=f"12 {name} Street"),
            *(
                series(blocks, number=electric, name=label, codes=codes | {"currency": 840})
                for label, codes in CODES.items()
            ),
            bill(number=electric, ratchetDemandPeriod={"duration": DAY, "start": T0}, **more),
            entry(quality, f"UsagePoint/{electric}/ElectricPowerQualitySummary/1"),
            point(f"{name}-gas", 1),
            series(blocks, number=f"{name}-gas", codes=GAS | {"currency": 840}),
            point(f"{name}-water", 2),
            series(blocks, number=f"{name}-water", codes=WATER | {"currency": 840}),
        )
    )
    return name
