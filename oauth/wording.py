"""A consent's terms in plain words."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

from django.conf import settings
from django.utils.translation import get_language, gettext_lazy, gettext_noop
from django.utils.translation import gettext as _

from espi import codes, localtime
from espi.kinds import Kind
from espi.models import CustomerAgreement
from oauth import dates, doors
from oauth.models import Authorization
from oauth.scope import KINDS_OF_BLOCK, PERSONAL, Block, Scope


class Choice(NamedTuple):
    """The function blocks that a customer shares or withholds with one tick."""

    name: str
    blocks: frozenset[int]
    label: Any

    @property
    def is_personal(self) -> bool:
        return self.blocks <= PERSONAL

    @property
    def kinds(self) -> frozenset[Kind]:
        return frozenset(kind for block in self.blocks for kind in KINDS_OF_BLOCK[block])


CHOICES = tuple(
    Choice(name, frozenset(map(int, blocks)), label)
    for name, blocks, label in (
        ("readings", {Block.INTERVALS}, gettext_lazy("Meter readings: how much you use, and when")),
        ("export", {Block.NET, Block.EXPORT}, gettext_lazy("Energy you send to the grid, and your net use")),
        ("demand", {Block.DEMAND}, gettext_lazy("Demand: how much power you draw at once")),
        ("registers", {Block.REGISTERS}, gettext_lazy("The running total on your meter")),
        ("temperature", {Block.TEMPERATURE}, gettext_lazy("Temperature readings")),
        ("costs", {Block.INTERVAL_COST}, gettext_lazy("The cost of each reading")),
        ("summaries", {Block.SUMMARIES}, gettext_lazy("Your total use for each bill")),
        ("peaks", {Block.SUMMARY_DEMANDS}, gettext_lazy("The peak demand and daily totals noted with each bill")),
        ("bills", {Block.BILL_AMOUNTS, Block.BILL_TO_DATE}, gettext_lazy("Bill amounts and charges")),
        ("quality", {Block.POWER_QUALITY}, gettext_lazy("Power quality, such as outages")),
        ("name", {Block.NAME}, gettext_lazy("Your name")),
        ("contact", {Block.CONTACT}, gettext_lazy("Your mailing address and e-mail address")),
        ("account", {Block.ACCOUNT}, gettext_lazy("Your account number")),
        ("agreement", {Block.AGREEMENT}, gettext_lazy("Your service agreement, with move-in and move-out dates")),
        ("address", {Block.SERVICE_ADDRESS}, gettext_lazy("Your service address")),
        ("supplier", {Block.SUPPLIER}, gettext_lazy("Who supplies you")),
        ("meter", {Block.METER_NUMBER}, gettext_lazy("Your meter numbers")),
        ("programs", {Block.PROGRAMS}, gettext_lazy("Which energy programs you have joined, and when")),
    )
)
_OF_READINGS = ("export", "demand", "registers")
_SERVICES: dict[int | None, str] = {
    codes.Service.ELECTRICITY: gettext_noop("Electricity"),
    codes.Service.GAS: gettext_noop("Gas"),
    codes.Service.WATER: gettext_noop("Water"),
}


def choices_in(scope: Scope) -> list[Choice]:
    named = [each for each in CHOICES if each.blocks & scope.blocks]
    if Block.INTERVALS in scope.blocks:
        return named
    return [each for each in named if each.name not in _OF_READINGS]


def date(moment: int | datetime, zone: str = "") -> str:
    seconds = moment if isinstance(moment, int) else int(moment.timestamp())
    return dates.date_format(localtime.moment(seconds, zone or settings.CUSTODIAN_TIME_ZONE).date(), "DATE_FORMAT")


def service(kind: int | None) -> str:
    return _(_SERVICES[kind]) if kind in _SERVICES else _("Other service")


def meter(agreement: CustomerAgreement) -> str:
    """For the customer's own eyes."""
    point = agreement.usage_point
    where = agreement.address.get("streetDetail", {}).get("addressGeneral") or agreement.title
    number = agreement.serial_number or (point.reference if point.listed else "")
    facts = {"service": service(point.service), "address": where, "number": number}
    if where and number:
        name = _("%(service)s at %(address)s, meter %(number)s") % facts
    elif where:
        name = _("%(service)s at %(address)s") % facts
    elif number:
        name = _("%(service)s, meter %(number)s") % facts
    else:
        name = facts["service"]
    if agreement.end is None:
        return name
    return _("%(meter)s, until %(date)s") % {"meter": name, "date": date(agreement.end, point.zone)}


def titled(title: object, subject: object) -> str:
    """French puts a space before the colon."""
    return _("%(title)s: %(subject)s") % {"title": title, "subject": subject}


def history(data_start: int | None) -> str:
    return _("All your past data") if data_start is None else _("From %(date)s") % {"date": date(data_start)}


def end(authorization: Authorization) -> str:
    if authorization.one_time:
        return _("One time only: nothing after %(date)s") % {"date": date(authorization.data_end or 0)}
    if authorization.ends_at:
        return _("Until %(date)s") % {"date": date(int(authorization.ends_at.timestamp()) - 1)}
    return _("Until you stop it")


def _period(authorization: Authorization) -> str:
    if authorization.data_end is None or authorization.one_time:
        return history(authorization.data_start)
    last = date(authorization.data_end - 1)
    if authorization.data_start is None:
        return _("All your past data, up to %(last)s") % {"last": last}
    return _("From %(first)s, up to %(last)s") % {"first": date(authorization.data_start), "last": last}


def terms(authorization: Authorization, agreements: Iterable[CustomerAgreement]) -> dict[str, Any]:
    """In the active language, which it names. Terms that were stored without a language are in English."""
    choices = doors.named(authorization.door).choices(authorization.granted)
    return {
        "company": authorization.application.name,
        "purpose": authorization.application.description,
        "meters": [meter(each) for each in agreements],
        "usage": [str(each.label) for each in choices if not each.is_personal],
        "personal": [str(each.label) for each in choices if each.is_personal],
        "history": _period(authorization),
        "end": end(authorization),
        "scope": authorization.scope,
        "language": get_language(),
    }
