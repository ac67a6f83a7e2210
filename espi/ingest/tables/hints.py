"""The refusal of a table whose columns are not known by their headers. It suggests only what cannot be otherwise."""

import re
from collections.abc import Sequence

from espi.ingest.report import Refused
from espi.ingest.tables import layout, samples, sides
from espi.ingest.tables.rows import Row
from espi.ingest.tables.words import doubt_of_flow, has, words

_OPEN = (
    "--columns start=NUMBER,value=NUMBER, with start_time=NUMBER if the time of day stands apart, "
    "and with --times end if the times end their intervals"
)


def no_header(rows: Sequence[Row], option: str) -> Refused:
    """From the table's first rows."""
    filled = [(line, row) for line, row in rows if line]
    header, body = samples.table_in([row for _, row in filled])
    cause = "no row names a column of times and a column of readings"
    if option:
        cause = "no row has all the columns that --columns names, with one of times and one of readings"
    if listed := samples.listed(header, body):
        cause += f". {listed}"
    suggested = _only_reading(header, body)
    return Refused(cause, line=filled[0][0] if filled else None, option=suggested or _OPEN)


def _only_reading(header: list[str], body: list[list[str]]) -> str:
    """The option for a table in which nothing varies but one time and one quantity, and whose times show their side."""
    columns = {place: samples.column(body, place) for place in range(max(map(len, body), default=0))}
    varying = [place for place, texts in columns.items() if len(set(texts)) > 1]
    numeric = [place for place, texts in columns.items() if texts and all(map(samples.is_number, texts))]
    quantities = [place for place in numeric if place in varying]
    dated = [place for place, texts in columns.items() if texts and all(map(samples.is_date, texts))]
    clocks = [place for place in varying if all(re.fullmatch(r"\d\d?(:\d\d)+", text) for text in columns[place])]
    if len(numeric) != 1 or len(quantities) != 1 or len(dated) != 1 or len(clocks) > 1:
        return ""
    when, value = dated + clocks, quantities[0]
    if set(varying) - {*when, value} or any(len(columns[place]) < len(body) for place in when):
        return ""
    if not _may_be_use(words(header[value]) if value < len(header) else "", columns[value]):
        return ""
    written = list(dict.fromkeys(tuple(row[place] for place in when) if clocks else row[when[0]] for row in body))
    side = sides.by_clock(written, order="", zone="", is_utc=False, interval=0).side
    if not side:
        return ""
    roles = zip((side, f"{side}_time"), when, strict=False)
    return f"--columns {''.join(f'{role}={place + 1},' for role, place in roles)}value={value + 1}"


def _may_be_use(header: str, texts: list[str]) -> bool:
    """Not money, a rate, what is generated or a dial. A header that says nothing known may be any of those."""
    if header and (layout.role_of(header) != "value" or doubt_of_flow(header) or has(layout.DAILY_RATE, header)):
        return False
    amounts = [float(re.sub(r"[.,](?=.*[.,])", "", text).replace(",", ".")) for text in texts]
    return amounts not in (sorted(amounts), sorted(amounts, reverse=True))
