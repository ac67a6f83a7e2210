"""A consent's terms in plain words."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

from django.conf import settings
from django.utils import formats
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from espi import localtime
from espi.models import CustomerAgreement
from oauth.models import Authorization
from oauth.scope import PERSONAL, Scope


class Choice(NamedTuple):
    """Something that a customer can share or withhold."""

    name: str
    blocks: frozenset[int]
    label: Any

    @property
    def is_personal(self) -> bool:
        return self.blocks <= PERSONAL


CHOICES = tuple(
    Choice(name, frozenset(blocks), label)
    for name, blocks, label in (
        ("readings", {4}, gettext_lazy("Meter readings: how much you use, and when")),
        ("export", {7, 8}, gettext_lazy("Energy you send to the grid, and your net use")),
        ("demand", {6}, gettext_lazy("Demand: how much power you draw at once")),
        ("registers", {9}, gettext_lazy("The running total on your meter")),
        ("temperature", {29}, gettext_lazy("Temperature readings")),
        ("costs", {12}, gettext_lazy("The cost of each reading")),
        ("summaries", {15}, gettext_lazy("Your total use for each bill")),
        ("peaks", {27}, gettext_lazy("The peak demand and daily totals noted with each bill")),
        ("bills", {16, 28}, gettext_lazy("Bill amounts and charges")),
        ("quality", {17}, gettext_lazy("Power quality, such as outages")),
        ("name", {54}, gettext_lazy("Your name")),
        ("contact", {55}, gettext_lazy("Your mailing address and e-mail address")),
        ("account", {56}, gettext_lazy("Your account number")),
        ("agreement", {57}, gettext_lazy("Your service agreement, with move-in and move-out dates")),
        ("address", {58}, gettext_lazy("Your service address")),
        ("supplier", {59}, gettext_lazy("Who supplies you")),
        ("meter", {60}, gettext_lazy("Your meter numbers")),
    )
)
_OF_READINGS = ("export", "demand", "registers")


def choices_in(scope: Scope) -> list[Choice]:
    return [
        each for each in CHOICES if each.blocks & scope.blocks and (4 in scope.blocks or each.name not in _OF_READINGS)
    ]


def date(moment: int | datetime, zone: str = "") -> str:
    seconds = moment if isinstance(moment, int) else int(moment.timestamp())
    return formats.date_format(localtime.moment(seconds, zone or settings.CUSTODIAN_TIME_ZONE).date(), "DATE_FORMAT")


def service(kind: int | None) -> str:
    return {0: _("Electricity"), 1: _("Gas"), 2: _("Water")}.get(-1 if kind is None else kind, _("Other service"))


def meter(agreement: CustomerAgreement) -> str:
    """For the customer's own eyes."""
    point = agreement.usage_point
    where = agreement.address.get("streetDetail", {}).get("addressGeneral") or agreement.title
    number = agreement.serial_number or (point.reference if point.listed else "")
    parts = [_("%(service)s at %(address)s") % {"service": service(point.service), "address": where}] if where else []
    parts = parts or [service(point.service)]
    if number:
        parts.append(_("meter %(number)s") % {"number": number})
    if agreement.end is not None:
        parts.append(_("until %(date)s") % {"date": date(agreement.end, point.zone)})
    return ", ".join(parts)


def history(data_start: int | None) -> str:
    return _("All your past data") if data_start is None else _("From %(date)s") % {"date": date(data_start)}


def end(authorization: Authorization) -> str:
    if authorization.one_time:
        return _("One time only: nothing after %(date)s") % {"date": date(authorization.data_end or 0)}
    if authorization.ends_at:
        return _("Until %(date)s") % {"date": date(int(authorization.ends_at.timestamp()) - 1)}
    return _("Until you stop it")


def terms(authorization: Authorization, agreements: Iterable[CustomerAgreement]) -> dict[str, Any]:
    choices, period = choices_in(authorization.granted), history(authorization.data_start)
    if authorization.data_end is not None and not authorization.one_time:
        period = _("%(since)s, up to %(date)s") % {"since": period, "date": date(authorization.data_end - 1)}
    return {
        "company": authorization.application.name,
        "purpose": authorization.application.description,
        "meters": [meter(each) for each in agreements],
        "usage": [str(each.label) for each in choices if not each.is_personal],
        "personal": [str(each.label) for each in choices if each.is_personal],
        "history": period,
        "end": end(authorization),
        "scope": authorization.scope,
    }
