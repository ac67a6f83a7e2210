"""Rosters and readings for tests of meter exchanges. Hours count from T0, and each meter has values of its own."""

from espi import localtime
from tests.support.documents import HOUR, T0, nightly

BY_SERVICE_POINT = "account,service_point,meter,installed,removed,move_in,move_out"
BY_REPLACES = "account,meter,replaces,installed,removed,move_in,move_out"
PLAIN = "account,meter,move_in,move_out"
REGISTERS = "meter,start,cumulative,unit"


def hour(number):
    return localtime.rfc3339(T0 + int(number * HOUR))


def roster_of(header, *rows):
    """Electricity in UTC. The cells that a row leaves off are blank."""
    padded = (row + "," * (header.count(",") - row.count(",")) + ",electricity,UTC" for row in rows)
    return "\n".join([header + ",commodity,zone", *padded])


def enter(world, header, *rows):
    return world.load(roster_of(header, *rows), using="import_customers")


def refusal(world, header, *rows):
    return world.refusal(roster_of(header, *rows), using="import_customers")


def values(meter, first, last):
    return [int(meter[-1]) * 1000 + each for each in range(first, last)]


def rows(meter, first, last):
    hours = zip(range(first, last), values(meter, first, last), strict=True)
    return [(meter, T0 + each * HOUR, HOUR, value, "Wh") for each, value in hours]


def read(world, meter, first, last, *options):
    return world.load(nightly(*rows(meter, first, last)), *options)


def read_dial(world, *readings):
    """Each is a meter, an hour and a value."""
    return world.load(nightly(*((meter, hour(at), value, "Wh") for meter, at, value in readings), header=REGISTERS))


def series_values(feed):
    return sorted([each.value for each in readings] for readings in feed.series().values())


def meter_number(world, account):
    return world.export(account, "--format", "customer").one("Meter").get("serialNumber")
