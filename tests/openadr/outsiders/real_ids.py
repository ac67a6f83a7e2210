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


def _spare_the_real(parameters):
    """It learns ids from replies, and would delete those that the other requests rely on."""
    if parameters and set(map(str, parameters.values())) <= set(GIVEN["ids"].values()):
        parameters.update(dict.fromkeys(parameters, "absent"))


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
    if case.method.upper() == "DELETE":
        _spare_the_real(case.path_parameters or {})
    else:
        _make_real(case.path_parameters or {})
    if isinstance(case.body, dict):
        _make_real(case.body)
        _keep_at_home(case.body)
