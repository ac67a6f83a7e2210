"""From the table's rows to the third parties and consents that it describes. No message here repeats a cell."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from django.conf import settings
from django.utils.crypto import salted_hmac

from espi.ingest import limits, sources, wallclock
from espi.ingest.options import Options
from espi.ingest.report import Refused
from espi.ingest.tables import accounts, times
from espi.ingest.tables.readings import date_order
from espi.models.base import PUBLIC_ID_LENGTH
from oauth import secrets
from oauth.switching import columns
from oauth.switching.report import Report

_DATES = ("granted", "expires", *columns.NARROWING)
# The last is 9999-12-31 as a spreadsheet counts days.
_NO_END = re.compile(r"0|never|infinity|2958465([.,]\d+)?", re.I)
# Each goes into addresses as it is, and a client id into scopes too.
_CLIENT_ID = re.compile(r"(?!\.+$)[\w.@~-]{1,128}", re.A)
_SUBSCRIPTION_ID = re.compile(r"(?!\.+$)[\w.@~:=+-]{1,128}", re.A)
_SHA256 = re.compile(r"[0-9a-f]{64}")
_OF_NOTHING = secrets.checksum("")
_NUMBERS = ("client_id", "client_secret", "account", "meter", "subscription_id", "refresh_token")


@dataclass(slots=True)
class Client:
    line: int
    client_id: str
    client_name: str = ""
    redirect_uri: str = ""
    notify_uri: str = ""
    secret: str = field(default="", repr=False)
    checksum: str = field(default="", repr=False)

    @property
    def details(self) -> dict[str, str]:
        return {"name": self.client_name, "redirect_uris": self.redirect_uri, "notify_uri": self.notify_uri}


class Terms(NamedTuple):
    """What every row of a consent must say alike, by column. Times are epoch seconds."""

    account: str
    scope: str
    granted: int
    expires: int | None
    data_from: int | None
    data_until: int | None


class Meter(NamedTuple):
    line: int
    number: str
    # A time within the tenancy that is meant.
    held_at: int


@dataclass(slots=True)
class Consent:
    line: int
    client_id: str
    subscription_id: str
    terms: Terms
    meters: list[Meter] = field(default_factory=list)
    token_checksum: str = field(default="", repr=False)


_moment = lru_cache(maxsize=16)(times.moment)


@lru_cache(maxsize=4096)
def _instant(cell: str, order: str, zone: str) -> int:
    moment = _moment(cell.lower(), order)
    if not moment.has_date:
        raise ValueError
    if moment.offset is not None or moment.clock >= limits.LATEST:
        return moment.clock - (moment.offset or 0)
    return min(wallclock.instants(zone, moment.clock))


def _checksum(cells: dict[str, str], name: str) -> str:
    """Of a secret or a token, however it was given; empty if it was not."""
    given = cells.get(f"{name}_sha256", "").lower().removeprefix("\\x")
    if given and not _SHA256.fullmatch(given):
        raise ValueError(f"{name}_sha256 is not 64 hexadecimal digits")
    if name not in cells:
        return "" if given == _OF_NOTHING else given
    checksum = secrets.checksum(cells[name])
    if given not in ("", checksum):
        raise ValueError(f"{name}_sha256 is not the SHA-256 of {name}")
    return checksum


def made_up_id(client_id: str, account: str, granted: int) -> str:
    """For a consent that has none. It is the same at each import, and does not give the account away."""
    about = f"{client_id} {granted} {account}"
    digest = salted_hmac("consent", about, settings.CUSTODIAN_ENCRYPTION_KEY, algorithm="sha256").hexdigest()
    return f"c{digest}"[:PUBLIC_ID_LENGTH]


def _check_names(cells: dict[str, str]) -> None:
    for name in ("client_id", "account", "granted"):
        if name not in cells:
            raise ValueError(f"{name} is blank")
    for name in _NUMBERS:
        try:
            accounts.check_not_rounded(name, cells.get(name, ""))
        except ValueError:
            raise ValueError(f"a spreadsheet has rounded {name} as a number; save that column as text") from None
    if not _CLIENT_ID.fullmatch(cells["client_id"]):
        raise ValueError("client_id must be up to 128 letters, digits and _.@~-")
    if "subscription_id" in cells and not _SUBSCRIPTION_ID.fullmatch(cells["subscription_id"]):
        raise ValueError("subscription_id must be the id alone: up to 128 letters, digits and _.@~:=+-")


class Table:
    def __init__(self, records: Iterable[columns.Record], options: Options, report: Report) -> None:
        self.clients: dict[str, Client] = {}
        self.consents: dict[tuple[str, str], Consent] = {}
        self.report = report
        self.zone = options.timezone or settings.CUSTODIAN_TIME_ZONE
        self.order = options.date_order
        is_zone_assumed = not options.timezone and self.zone == "UTC"
        for line, cells in records:
            try:
                self._add(line, cells)
                if is_zone_assumed and _moment(cells["granted"].lower(), self.order).offset is None:
                    report.warn("dates without a zone were read as UTC; if they are local, give --timezone", line)
            except ValueError as error:
                report.refuse(str(error), line)

    def _add(self, line: int, cells: dict[str, str]) -> None:
        secret_checksum = _checksum(cells, "client_secret")
        token_checksum = _checksum(cells, "refresh_token")
        self.report.checksums.update(filter(None, (secret_checksum, token_checksum)))
        _check_names(cells)
        terms = self._terms(cells)
        self._add_client(line, cells, secret_checksum)
        client_id = cells["client_id"]
        subscription_id = cells.get("subscription_id") or made_up_id(client_id, terms.account, terms.granted)
        new = Consent(line, client_id, subscription_id, terms)
        consent = self.consents.setdefault((client_id, subscription_id), new)
        differing = [name for name, one, other in zip(Terms._fields, terms, consent.terms, strict=True) if one != other]
        if token_checksum and consent.token_checksum not in ("", token_checksum):
            differing.append("refresh_token")
        if differing:
            cause = f"the row differs in {' and '.join(differing)} from line {consent.line}, of the same consent"
            raise ValueError(f"{cause}; if they are two, give each its own subscription_id")
        consent.token_checksum = consent.token_checksum or token_checksum
        if "meter" in cells:
            held_at = self._time(cells, "tenancy")
            consent.meters.append(Meter(line, cells["meter"], terms.granted if held_at is None else held_at))

    def _add_client(self, line: int, cells: dict[str, str], checksum: str) -> None:
        """What one of a client's rows leaves blank, another may say."""
        client = self.clients.setdefault(cells["client_id"], Client(line, cells["client_id"]))
        if checksum and client.checksum not in ("", checksum):
            raise ValueError(
                f"an earlier row gives another client_secret for this client; its first is line {client.line}"
            )
        client.checksum = client.checksum or checksum
        client.secret = client.secret or cells.get("client_secret", "")
        for name in ("client_name", "redirect_uri", "notify_uri"):
            if name not in cells:
                continue
            if getattr(client, name) not in ("", cells[name]):
                raise ValueError(
                    f"an earlier row gives another {name} for this client; its first is line {client.line}"
                )
            setattr(client, name, cells[name])

    def _terms(self, cells: dict[str, str]) -> Terms:
        granted = self._time(cells, "granted")
        if not granted or granted <= limits.EARLIEST:
            raise ValueError("granted is not after 1970")
        return Terms(
            account=cells["account"],
            scope=cells.get("scope", ""),
            granted=granted,
            expires=self._end(cells, "expires"),
            data_from=self._time(cells, "data_from"),
            data_until=self._end(cells, "data_until"),
        )

    def _time(self, cells: dict[str, str], name: str) -> int | None:
        if name not in cells:
            return None
        try:
            return min(_instant(cells[name], self.order, self.zone), limits.LATEST)
        except ValueError:
            raise ValueError(f"{name} is not a date, such as 2025-03-01 or 2025-03-01T14:30:00Z") from None

    def _end(self, cells: dict[str, str], name: str) -> int | None:
        if _NO_END.fullmatch(cells.get(name, "never")):
            return None
        end = self._time(cells, name)
        return None if end == limits.LATEST else end


def _order_of_dates(records: list[columns.Record]) -> str:
    orders = times.Orders()
    dates = ((cells[name], line) for line, cells in records for name in _DATES if name in cells)
    # Those that begin with the year say nothing of it.
    orders.see((cell.lower(), line) for cell, line in dates if not cell[:4].isdecimal())
    return date_order(orders)


def read(document: sources.Document, options: Options, report: Report) -> Table:
    if document.kind == sources.XML:
        raise Refused("the file is XML, and consents come as a table")
    sources.check_encoding(document)
    if document.kind == sources.TABLE and not sources.is_unicode(document.stream):
        report.warn("the file is not UTF-8, and was read as Windows-1252; if names look wrong, use --encoding", 1)
    records = list(columns.records(document, report))
    if not records and not report.problems:
        report.warn("the table has no rows", 1)
    return Table(records, replace(options, date_order=options.date_order or _order_of_dates(records)), report)
