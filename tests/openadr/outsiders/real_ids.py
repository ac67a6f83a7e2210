"""Hooks for schemathesis. Made-up ids and one role would get mostly refusals, so it is given real ones, and both."""

import itertools
import json
import os
import re

import schemathesis

GIVEN = json.loads(os.environ["GIVEN"])
_roles = itertools.cycle(["bl", "ven"])


def _make_real(members):
    for name in GIVEN["ids"].keys() & members.keys():
        # Long ids, and those that are not valid, stay as they were generated.
        if isinstance(members[name], str) and re.fullmatch(r"[\w-]{1,20}", members[name], re.ASCII):
            members[name] = GIVEN["ids"][name]


def _keep_at_home(members):
    callbacks = members.get("objectOperations")
    for callback in callbacks if isinstance(callbacks, list) else ():
        # A generated address could be anybody's.
        if isinstance(callback, dict) and isinstance(callback.get("callbackUrl"), str):
            callback["callbackUrl"] = GIVEN["callback"]


def _role_for(case):
    if case.method.upper() != "GET" and case.path.startswith(("/programs", "/events")):
        return "bl"
    if case.method.upper() != "GET" and case.path.startswith("/reports"):
        return "ven"
    return next(_roles)


@schemathesis.hook
def before_call(context, case, kwargs):
    case.headers["Authorization"] = f"Bearer {GIVEN['tokens'][_role_for(case)]}"
    for members in (case.path_parameters, case.body):
        if isinstance(members, dict) and case.method.upper() != "DELETE":
            _make_real(members)
    if isinstance(case.body, dict):
        _keep_at_home(case.body)
