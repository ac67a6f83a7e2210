"""Where a client finds the token endpoint, and that endpoint: the core's, in the form that OpenADR's clients read."""

import json
from http import HTTPStatus
from typing import Any

from django.http import HttpResponseBase, JsonResponse
from django.views.decorators.csrf import csrf_exempt

from custodian.openadr import callers, documents, responses
from custodian.openadr.models import DOOR
from custodian.openadr.versions import Version
from custodian.web import oauth_endpoints

_KEPT_HEADERS = ("WWW-Authenticate", "Retry-After")


@csrf_exempt
def server(request: Any, *, version: Version) -> HttpResponseBase:
    callers.method_of(request, ("GET",))
    return responses.read(request, documents.dumps({"tokenURL": f"{version.url}auth/token"}))


@csrf_exempt
def token(request: Any, *, version: Version) -> HttpResponseBase:
    callers.method_of(request, ("POST",))
    answer = oauth_endpoints.token(request, door=DOOR)
    status = answer.status_code
    said = json.loads(answer.content)
    if status == HTTPStatus.OK:
        said["scope"] = version.scope_out(said["scope"], asked=request.POST.get("scope", ""))
    else:
        # Some clients read OAuth's keys, and others a problem's.
        said |= {
            "type": "about:blank",
            "title": HTTPStatus(status).phrase,
            "status": status,
            "detail": said.get("error_description", said["error"]),
            "correlation_id": request.correlation_id,
        }
    headers = {name: answer[name] for name in _KEPT_HEADERS if name in answer}
    return JsonResponse(said, status=status, headers=headers | {"Cache-Control": "no-store", "Pragma": "no-cache"})
