"""Dates as the active language writes them. Django's formats cannot say "1er mars" beside "2 mars"."""

import re
from datetime import date

from django.utils import dateformat, formats

_DAY_OF_MONTH = re.compile(r"(?<!\\)j")


def pattern_for(value: object, name: str) -> str:
    """`name` is that of a format, or is a pattern itself."""
    pattern = formats.get_format(name)
    if isinstance(value, date) and value.day == 1 and name.endswith("_FORMAT"):
        return _DAY_OF_MONTH.sub(lambda _: formats.get_format("FIRST_DAY_FORMAT"), pattern)
    return pattern


def date_format(value: date, name: str) -> str:
    return dateformat.format(value, pattern_for(value, name))
