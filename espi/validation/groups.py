"""Like findings as one, since a sender that makes a mistake makes it in every entry."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from espi.validation.document import Finding

FIRST_LINES = 5
# In the schema's messages, the value at fault: "Element 'value': '0.5' is not a valid value".
_QUOTED_VALUE = re.compile(r"(?:(?<=': )|(?<=The value )|(?<=has a length of ))'.*?'(?=[ ;])", re.S)


class Group(NamedTuple):
    rule: str
    # The first finding's.
    message: str
    times: int
    lines: list[int]


def grouped(findings: Iterable[Finding]) -> list[Group]:
    """In the order of each group's first line."""
    alike = defaultdict(list)
    for finding in sorted(findings):
        alike[finding.rule, _QUOTED_VALUE.sub("", finding.message)].append(finding)
    return [
        Group(same[0].rule, same[0].message, len(same), sorted({each.line for each in same})[:FIRST_LINES])
        for same in alike.values()
    ]
