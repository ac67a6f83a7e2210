"""What an operator may say about a file. The command, the upload route and the upload page all offer these."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from espi import codes, localtime
from espi.ingest import encodings
from espi.ingest.report import Refused

_SIDES = ("start", "end")


def _option(explanation: str, metavar: str = "", *choices: str) -> Any:
    return field(default="" if metavar else False, metadata={"help": explanation, "metavar": metavar, "of": choices})


@dataclass(frozen=True)
class Options:
    customer: str = _option("Whose file it is: a username, account number or e-mail address.", "USERNAME")
    meter: str = _option("The reference of the one meter that the file is about.", "REFERENCE")
    timezone: str = _option("The IANA zone of local times, and of new usage points.", "ZONE")
    unit: str = _option("The unit where the file names none, such as kWh, therm or m3.", "UNIT")
    currency: str = _option("The currency where the file names none, such as USD.", "CODE")
    money_digits: str = _option("XML: the decimal places in its amounts, if not the standard's 5.", "N", *"0123456789")
    local_times: bool = _option("XML: its times are local clock times written as UTC.")
    columns: str = _option("Tables: the columns by header or number, such as start=When,value=3.", "ROLE=NAME,...")
    date_order: str = _option("Tables: the order of day, month and year.", "ORDER", "dmy", "mdy", "ymd")
    decimal: str = _option("Tables: the decimal mark.", "MARK", "point", "comma")
    interval: str = _option("The length of a reading in seconds, where the file does not show it.", "SECONDS")
    section: str = _option("Tables: what each section holds, such as reverse,forward,skip.", "DIRECTION,...")
    overlap: str = _option("What to do with stored readings that new ones partly cover.", "WHAT", "keep", "replace")
    skip_unknown_meters: bool = _option("Store the rest of a table that names unknown meters.")
    dry_run: bool = _option("Report what would happen, and store nothing.")
    commodity: str = _option("What the meter measures where the file does not say: electricity, gas or water.", "KIND")
    times: str = _option("Whether a reading's one time is the start or the end of its interval.", "SIDE", *_SIDES)
    encoding: str = _option("The code page of text that is not Unicode, such as cp1251 or shift_jis.", "NAME")
    profile: str = _option("Use the options saved under this name. Those given beside it come first.", "NAME")

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            choices = each.metadata["of"]
            if value and choices and value not in choices:
                raise Refused(f"{flag(each.name)} is {value!r}, not one of {', '.join(choices)}")
            if isinstance(value, str) and not value.isprintable():
                raise Refused(f"{flag(each.name)} holds a control character")
        if self.timezone:
            try:
                object.__setattr__(self, "timezone", localtime.zone_named(self.timezone))
            except localtime.UnknownZone as error:
                raise Refused(f"--timezone {error}") from error
        if self.unit and not codes.unit_named(self.unit):
            raise Refused(f"--unit {self.unit!r} is not a known unit, such as Wh, kWh, kW, therm, ccf, m3 or gal")
        if self.currency and self.currency.upper() not in codes.CURRENCIES:
            raise Refused(f"--currency {self.currency!r} is not one of {', '.join(codes.CURRENCIES)}")
        if self.interval and not (self.interval.isdecimal() and len(self.interval) < 9 and int(self.interval)):
            raise Refused(f"--interval {self.interval!r} is not a number of seconds")
        if self.commodity and codes.service_named(self.commodity) is None:
            raise Refused(f"--commodity {self.commodity!r} is not electricity, gas or water")
        if self.encoding and not encodings.is_known(self.encoding):
            raise Refused(f"--encoding {self.encoding!r} is not a known encoding, such as cp1251, gbk or shift_jis")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """From command-line values, a form or a query string. Other keys are ignored."""
        values: dict[str, Any] = {}
        for each in fields(cls):
            if value := given.get(each.name) or given.get(each.name.replace("_", "-")):
                is_text = bool(each.metadata["metavar"])
                values[each.name] = str(value) if is_text else str(value).lower() not in ("0", "false", "no", "off")
        return cls(**values)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_arguments(given: Mapping[str, Any]) -> str:
    """As they would be typed."""
    pairs = ([flag(name)] if value is True else [flag(name), value] for name, value in sorted(given.items()))
    return " ".join(map(shlex.join, pairs))
