"""Hooks for schemathesis. Made-up ids would get only 404 and 400, so most are replaced by ids that exist."""

import json
import os
import re

import schemathesis

IDS = json.loads(os.environ["REAL_IDS"])


def _made_real(members):
    for name in IDS.keys() & members.keys():
        # Long ids, and those that are not valid, stay as they were generated.
        if isinstance(members[name], str) and re.fullmatch(r"[\w-]{1,20}", members[name], re.ASCII):
            members[name] = IDS[name]


@schemathesis.hook
def before_call(context, case, kwargs):
    if case.method.upper() == "DELETE":
        return
    for members in (case.path_parameters, case.body):
        if isinstance(members, dict):
            _made_real(members)
