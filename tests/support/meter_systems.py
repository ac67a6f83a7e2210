"""Small files as meter systems write them, made up for these tests."""

KWH_15_MINUTES = "0.0.2.4.1.1.12.0.0.0.0.0.0.0.0.3.72.0"


def cmep(*triples, meter="M1", commodity="E", unit="KWH", constant="1.0", interval="00000100", purpose="OK"):
    head = f"MEPMD01,20080501,HEADEND,UTILITY,7001,,202401120300,{meter},{purpose},{commodity},{unit},{constant}"
    return ",".join([head, interval, str(len(triples)), *triples]) + "\n"


def channel(suffix="E1", nmi="NMI0000001", unit="kWh", minutes=720):
    return f"200,{nmi},E1E2B1,1,{suffix},N1,S123,{unit},{minutes},"


def day(*values, date="20240110", quality="A"):
    return f"300,{date},{','.join(map(str, values))},{quality},,,20240111030000,"


def nem12(*records):
    return "\n".join(["100,NEM12,202401110400,MDP,RETAILER", *records, "900"]) + "\n"


def cim_reading(stamp, value, *qualities, name="IntervalReadings", more=""):
    flags = "".join(f'<ReadingQualities><ReadingQualityType ref="{ref}"/></ReadingQualities>' for ref in qualities)
    written = "" if value is None else f"<value>{value}</value>"
    return f"<{name}><timeStamp>{stamp}</timeStamp>{written}{flags}{more}</{name}>\n"


def cim_block(*readings, ref=KWH_15_MINUTES):
    return f'<IntervalBlocks>\n{"".join(readings)}<ReadingType ref="{ref}"/></IntervalBlocks>\n'


def cim_meter(*blocks, named="<Meter><mRID>M1</mRID></Meter>"):
    return f"<MeterReading>{''.join(blocks)}{named}</MeterReading>\n"


def cim(*meters, verb="created"):
    payload = f'<MeterReadings xmlns="http://iec.ch/TC57/2011/MeterReadings#">\n{"".join(meters)}</MeterReadings>'
    if not verb:
        return payload
    header = f"<Header><Verb>{verb}</Verb><Noun>MeterReadings</Noun></Header>"
    return f'<EventMessage xmlns="http://iec.ch/TC57/2011/schema/message">{header}<Payload>{payload}</Payload></EventMessage>'
