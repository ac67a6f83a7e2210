"""Where a client finds the token endpoint, and that endpoint: the core's, in the form that OpenADR's clients read."""

import json
from http import HTTPStatus
from typing import Any

from django.http import HttpResponseBase, JsonResponse
from django.views.decorators.csrf import csrf_exempt

from custodian.openadr import callers, documents, responses, validation
from custodian.openadr.models import DOOR
from custodian.openadr.versions import Version
from custodian.web import oauth_endpoints
from custodian.web.problems import Problem

_KEPT_HEADERS = ("WWW-Authenticate", "Retry-After")


@csrf_exempt
def server(request: Any, *, version: Version) -> HttpResponseBase:
    callers.method_of(request, ("GET",))
    found = {"tokenURL": f"{version.url}auth/token"}
    validation.check_output("authServerInfo", found)
    return responses.read(request, documents.dumps(found))


@csrf_exempt
def token(request: Any, *, version: Version) -> HttpResponseBase:
    callers.method_of(request, ("POST",))
    # The rest of this API takes JSON. Credentials sent so would go unread, and be called wrong.
    if request.content_type == "application/json" and "grant_type" not in request.GET:
        detail = "the body must be a form, sent with Content-Type: application/x-www-form-urlencoded"
        raise Problem(400, detail, error="invalid_request")
    answer = oauth_endpoints.token(request, door=DOOR)
    said = json.loads(answer.content)
    if answer.status_code != HTTPStatus.OK:
        headers = {name: answer[name] for name in _KEPT_HEADERS if name in answer}
        detail = said.get("error_description", said["error"])
        raise Problem(answer.status_code, detail, headers=headers, error=said["error"])
    said["scope"] = version.scope_out(said["scope"], asked=request.POST.get("scope", ""))
    validation.check_output("clientCredentialResponse", said)
    return JsonResponse(said, headers={"Cache-Control": "no-store", "Pragma": "no-cache"})
