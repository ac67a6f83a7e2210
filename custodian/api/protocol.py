"""ESPI as one of the doors: its scopes and words for `oauth`, its paths and errors for `custodian.web`."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from django.conf import settings
from django.http import HttpResponse
from django.utils.translation import gettext as _

from custodian.web import doors
from custodian.web.edge import ANY_PREFIX
from custodian.web.problems import Problem
from espi import codes
from espi.atom import links
from espi.models import MeterReading
from oauth import disclosures, resources, tokens, wording
from oauth import scope as scopes
from oauth.access import TokenKind
from oauth.consent import Terms
from oauth.doors import Choice, ClientToken, Wishes
from oauth.models import Application, Authorization, Disclosure, Subscription
from oauth.scope import Block, Scope

_DATA = scopes.USAGE | scopes.PERSONAL
# The labels by which clients ask for a registration token. Any other scope yields a client token.
_REGISTRATION_LABELS = ({36, 40}, {44})
# 34 and 66 are SFTP, which is not served. Clients name them all the same.
_KNOWN_BLOCKS = scopes.SUPPORTED | scopes.UNSERVED_PERSONAL | {34, 66}


def _listed(blocks: Collection[int]) -> str:
    return "_".join(map(str, sorted(blocks)))


def _interval_durations(point_ids: Collection[int]) -> str:
    series = MeterReading.objects.filter(usage_point__in=point_ids, interval__gt=0)
    intervals = sorted(set(series.values_list("interval", flat=True)))
    return "_".join("Monthly" if each == codes.BILLING_INTERVAL else str(each) for each in intervals)


def client_uris(application: Application, kind: str) -> dict[str, str]:
    found = {"authorizationURI": links.url("Authorization")}
    if kind == TokenKind.REGISTRATION:
        return found | {"resourceURI": links.url(f"ApplicationInformation/{application.client_id}")}
    return found | {
        "resourceURI": links.url(f"Batch/Bulk/{application.client_id}"),
        "customerResourceURI": links.url(f"Batch/BulkRetailCustomerInfo/{application.client_id}"),
    }


class Espi(doors.Door[Scope]):
    name = scopes.ESPI
    scopes_supported = (str(scopes.EVERYTHING),)
    paths = re.compile(rf"{ANY_PREFIX}(/{links.ROOT[:-1]}(?:/.+?)??)/?")
    traffic_label = "api"

    def refusal(self, request: Any, problem: Problem) -> HttpResponse:
        return problem.response(request)

    def parse(self, text: str) -> Scope:
        return scopes.parse(text)

    def parse_request(self, text: str) -> Scope:
        return scopes.parse(text).in_seconds()

    def is_within(self, scope: Scope, other: Scope) -> bool:
        return scope.blocks <= other.blocks

    def may_repeat(self, asked: Scope, first: Scope) -> bool:
        # The length is taken as seconds even where it may count blocks. That reading never refuses a scope that the
        # client first sent or that we gave it, and a refresh widens nothing.
        if first.history_length is not None and (asked.history_length or 0) > first.history_length:
            return False
        return asked.blocks <= first.blocks | first.completed().blocks

    def offer(self, application: Application, requested: Scope) -> Scope:
        """What the request only implies is dropped where the ceiling forbids it. What it names is refused."""
        allowed = application.allowed.completed()
        forbidden = _DATA - allowed.blocks
        # Clients named the block for programs before it was served, and no ceiling of that time allows it.
        if beyond := requested.blocks & forbidden - {Block.PROGRAMS}:
            raise scopes.BadScope(f"this application may not ask for FB {_listed(beyond)}")
        scope = requested.completed().without(forbidden)
        lengths = [each.history_length for each in (scope, allowed) if each.history_length is not None]
        return replace(scope, history_length=min(lengths, default=None))

    def wishes(self, requested: Scope) -> Wishes:
        return Wishes(requested.history_length, ends=int(requested.term("PreferredAuthEndDate") or 0) or None)

    def choices(self, scope: Scope) -> list[Choice]:
        return [Choice(each.name, each.label, each.kinds) for each in wording.choices_in(scope)]

    def without(self, scope: Scope, withheld: Collection[str]) -> Scope:
        return scope.without(block for each in wording.CHOICES if each.name in withheld for block in each.blocks)

    def stated(self, authorization: Authorization, terms: Terms) -> str:
        """With what is served in place of what was wished for."""
        scope = terms.scope
        assert isinstance(scope, Scope)
        point_ids = {each.usage_point_id for each in terms.agreements}
        facts = {
            "BlockDuration": "Daily",
            "AccountCollection": str(len(point_ids)),
            "BR": authorization.application.client_id,
            "dataCustodianId": settings.CUSTODIAN_ID,
            "SubscriptionFrequency": "Daily" if scope.is_daily else "",
        }
        if scope.term("IntervalDuration"):
            facts["IntervalDuration"] = _interval_durations(point_ids)
        history_length = None
        if terms.data_start is not None:
            history_length = max(int(authorization.granted_at.timestamp()) - terms.data_start, 0)
        return str(replace(scope, history_length=history_length).stating(facts))

    def on_grant(self, authorization: Authorization) -> None:
        Subscription.objects.create(authorization=authorization, daily=authorization.granted.is_daily)

    def disclosed(self, disclosure: Disclosure) -> list[str]:
        return disclosures.parts_of(disclosure.parts)

    def advice_on_series(self, scope: Scope) -> str:
        # All that it lacks are named, so that the advice does not tell what this customer has.
        series = {
            Block.ELECTRICITY: _("electricity used"),
            Block.DEMAND: _("demand"),
            Block.NET: _("net use"),
            Block.EXPORT: _("energy sent to the grid"),
            Block.REGISTERS: _("running totals"),
            Block.TEMPERATURE: _("temperature"),
        }
        lacking = [f"{label} (FB={block})" for block, label in series.items() if block not in scope.blocks]
        if not lacking:
            return ""
        return _("A new consent can also ask for: %(series)s.") % {"series": ", ".join(lacking)}

    def client_token(self, application: Application, requested: Scope) -> ClientToken:
        if unknown := requested.blocks - _KNOWN_BLOCKS:
            raise scopes.BadScope(f"this server does not know FB {_listed(unknown)}")
        self.offer(application, requested)
        if requested.blocks in _REGISTRATION_LABELS:
            kind, label = TokenKind.REGISTRATION, tokens.REGISTRATION_SCOPE
        else:
            kind, label = TokenKind.CLIENT, tokens.CLIENT_SCOPE
        return ClientToken(label, kind, client_uris(application, kind), repeated_as=f"{kind}_access_token")

    def beside_token(self, authorization: Authorization) -> Mapping[str, str]:
        return resources.uris(authorization)
