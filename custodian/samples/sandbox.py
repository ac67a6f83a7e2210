"""The customers and the OpenADR program that developers try things on. They exist once one has asked for them."""

from datetime import datetime
from typing import Any

from django.utils.translation import gettext_noop

from custodian.openadr import clients, operations
from custodian.openadr.models import Client, Role
from custodian.samples import customers, meters, programs
from custodian.samples.customers import Sample
from espi.models import RetailCustomer
from oauth import consent, registry, scope, tokens
from oauth.models import Application

# Not the utility's zone, which may have no daylight saving.
ZONE = "America/New_York"
SCENARIOS = {
    "solar": Sample(
        "SANDBOX-SOLAR",
        "Sandbox: solar",
        "1 Sandbox Street",
        (meters.SOLAR,),
        100,
        gettext_noop("Use and export every 15 minutes, with costs and bills."),
    ),
    "gas-and-water": Sample(
        "SANDBOX-GAS-WATER",
        "Sandbox: gas and water",
        "2 Sandbox Street",
        (meters.GAS, meters.WATER),
        100,
        gettext_noop("Daily gas and hourly water, with estimates and gaps."),
    ),
    "daylight-saving": Sample(
        "SANDBOX-DST",
        "Sandbox: daylight saving",
        "3 Sandbox Street",
        (meters.HOME,),
        380,
        gettext_noop("Over a year of readings, with a 23-hour and a 25-hour day."),
    ),
    "correction": Sample(
        "SANDBOX-CORRECTION",
        "Sandbox: correction",
        "4 Sandbox Street",
        (meters.LATE_HOME,),
        40,
        gettext_noop("Each day arrives as an estimate, and is corrected the day after."),
    ),
}
PROGRAM = programs.Sample(
    "Sandbox", "Made-up hourly prices and a daily event", has_prices=True, has_events=True, sandbox=True
)
_SCOPE = "FB=1_3_4_5_8_10_11_12_15_16_51_54_56_58_60"


def ensure(*, at: datetime) -> dict[str, RetailCustomer]:
    return {name: customers.ensure(sample, ZONE, sandbox=True, at=at) for name, sample in SCENARIOS.items()}


def top_up(*, at: datetime) -> None:
    if RetailCustomer.objects.filter(sandbox=True, account__in=[each.account for each in SCENARIOS.values()]).exists():
        ensure(at=at)
    if programs.find(PROGRAM):
        programs.ensure(PROGRAM, ZONE, at=at)


def token_for(application: Application, scenario: str, *, at: datetime) -> dict[str, Any]:
    """The token response, as if that customer had just consented."""
    customer = customers.ensure(SCENARIOS[scenario], ZONE, sandbox=True, at=at)
    consent.check_reach(application, customer)
    asked = scope.Scope(scope.parse(_SCOPE).blocks & application.allowed.completed().blocks)
    live = application.authorizations.filter(
        customer=customer, ended_at=None, ends_at=None, requested_scope=str(asked)
    ).first()
    return tokens.issue_for(live or consent.grant_on_paper(application, customer, asked, actor="sandbox", at=at), at=at)


def ven_of(application: Application) -> Client | None:
    theirs = application.vens.filter(application__role=Role.SANDBOX_VEN)
    return theirs.exclude(application__status=Application.Status.REVOKED).first()


def ven_for(application: Application, *, actor: str, at: datetime) -> Client:
    """Its one sandbox VEN, made if it has none."""
    if not application.is_usable():
        raise registry.NotAllowed("the application is on hold or revoked")
    with operations.writing(alone=True):
        programs.ensure(PROGRAM, ZONE, at=at)
        if found := ven_of(application):
            return found
        return clients.make_sandbox_ven(application.name, actor=actor, at=at, third_party=application)[0]


def revoke_stray_vens(*, at: datetime) -> None:
    """A sandbox VEN lasts only while its third party is neither on hold nor revoked."""
    usable = (Application.Status.REVIEW, Application.Status.PRODUCTION)
    live = Client.objects.filter(application__role=Role.SANDBOX_VEN, application__status__in=usable)
    for ven in live.filter(third_party__isnull=False).exclude(third_party__status__in=usable):
        clients.revoke(ven, actor="sandbox", at=at, reason="Its third party is on hold or revoked.")
