"""Small Green Button files and tables, written for these tests."""

from datetime import datetime

ESPI = 'xmlns="http://naesb.org/espi"'
HOUR, DAY = 3600, 86400
WH = {
    "accumulationBehaviour": 4,
    "commodity": 1,
    "flowDirection": 1,
    "intervalLength": HOUR,
    "kind": 12,
    "powerOfTenMultiplier": 0,
    "uom": 72,
}
GAS = WH | {"commodity": 7, "uom": 169}


def at(text):
    return int(
        datetime.fromisoformat(
            text
            if "+" in text or text.endswith("Z") or text.count("-") > 2
            else text + ("+00:00" if "T" in text else "T00:00+00:00")
        ).timestamp()
    )


T0 = at("2024-01-10")


def tags(**children):
    return "".join(
        f"<{name}>{tags(**value) if isinstance(value, dict) else value}</{name}>" for name, value in children.items()
    )


def element(name, inner="", /, **children):
    return f"<{name} {ESPI}>{inner}{tags(**children)}</{name}>"


def entry(content, own=None, *related, up=None, title=""):
    links = [("self", own), ("up", up or (own or "").rpartition("/")[0]), *(("related", each) for each in related)]
    written = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links if href)
    return f'<entry xmlns="http://www.w3.org/2005/Atom">{written}<title>{title}</title><content>{content}</content></entry>\n'


def feed(*entries):
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<feed xmlns="http://www.w3.org/2005/Atom">\n{"".join(entries)}</feed>\n'


def reading(start, value, duration=HOUR, before="", after=""):
    inner = tags(timePeriod={"duration": duration, "start": start}, value=value)
    return f"\n<IntervalReading>{before}{inner}{after}</IntervalReading>"


def block(values, start=T0, step=HOUR, **more):
    return element(
        "IntervalBlock",
        "".join(reading(start + place * step, value, step, **more) for place, value in enumerate(values)),
    )


def point(number="meter-1001", kind=0, *related, title=""):
    own = f"UsagePoint/{number}"
    return entry(
        element("UsagePoint", ServiceCategory={"kind": kind}), own, f"{own}/MeterReading", *related, title=title
    )


def series(*blocks, number="meter-1001", name="1", codes=WH):
    own, described = f"UsagePoint/{number}/MeterReading/{name}", f"ReadingType/{number}-{name}"
    return (
        entry(element("MeterReading"), own, f"{own}/IntervalBlock", described)
        + entry(element("ReadingType", **dict(sorted(codes.items()))), described)
        + "".join(entry(each, f"{own}/IntervalBlock/{place}") for place, each in enumerate(blocks))
    )


def bill(start=T0, days=2, number="meter-1001", **more):
    said = {
        "billingPeriod": {"duration": days * DAY, "start": start},
        "billLastPeriod": 4_200_000,
        **more,
        "statusTimeStamp": start + days * DAY,
    }
    return entry(element("UsageSummary", **said), f"UsagePoint/{number}/UsageSummary/{start}")


def usage(values, start=T0, step=HOUR, number="meter-1001", codes=WH):
    """The simplest whole file."""
    return feed(
        point(number, 1 if codes["commodity"] == 7 else 0),
        series(block(values, start, step), number=number, codes=codes | {"intervalLength": step}),
    )


def nightly(*rows, header="meter,start,duration,value,unit"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"
