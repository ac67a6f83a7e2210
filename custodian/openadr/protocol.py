"""OpenADR as one of the doors: its scopes and roles for `oauth`, its paths and errors for `custodian.web`."""

import json
import re
from dataclasses import dataclass
from typing import Any

from django.http import HttpResponse

from custodian.openadr import validation
from custodian.openadr.models import DOOR, Role
from custodian.openadr.mqtt import accounts
from custodian.web import doors, errors
from custodian.web.problems import Problem
from espi.kinds import Kind
from oauth.doors import BadScope, ClientToken
from oauth.models import Application

ROOT = "openadr3"
_BL_SCOPES = ("read_all", "read_bl", "write_programs", "write_events", "write_subscriptions", "write_vens")
_VEN_SCOPES = ("read_targets", "read_ven_objects", "write_reports", "write_subscriptions", "write_vens")


@dataclass(frozen=True)
class Scopes:
    words: tuple[str, ...]
    door = DOOR
    # It opens none of a customer's data.
    kinds: frozenset[Kind] = frozenset()

    def __str__(self) -> str:
        return " ".join(self.words)


class OpenAdr(doors.Door[Scopes]):
    name = DOOR
    roles = tuple(Role.values)
    takes_consents = False
    paths = re.compile(rf"(/{ROOT}(?:/.+?)??)/?", re.S)

    def refusal(self, request: Any, problem: Problem) -> HttpResponse:
        if request.path_info.endswith("/auth/token"):
            # Some clients read OAuth's keys there, and others a problem's.
            code = errors.oauth_code(problem.status)
            problem.named = {"error": code, "error_description": problem.detail} | problem.named
        response = problem.response(request)
        # The specification gives a problem this type, and some clients parse no other.
        response["Content-Type"] = "application/json"
        validation.check_output("problem", json.loads(response.content))
        return response

    def parse(self, text: str) -> Scopes:
        words = tuple(dict.fromkeys(text.split()))
        known = sorted({*_BL_SCOPES, *_VEN_SCOPES})
        if not set(words) <= set(known):
            raise BadScope(f"the scopes of OpenADR are: {' '.join(known)}")
        return Scopes(words)

    def client_token(self, application: Application, requested: Scopes) -> ClientToken:
        """The role alone decides what a token opens.

        One client fails unless it gets the very scope that it asked for, and another asks for less than it uses.
        """
        by_role = _BL_SCOPES if application.role == Role.BL else _VEN_SCOPES
        return ClientToken(" ".join(requested.words or by_role))

    def on_client_token(self, application: Application, token: str) -> None:
        accounts.renew(application, token)
