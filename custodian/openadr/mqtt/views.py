"""`notifiers` and the topic routes. Another version's routes can be built on `admit` and `topics.ask_for`."""

from typing import Any

from django.conf import settings
from django.http import HttpResponseBase
from django.urls import URLPattern, path
from django.views.decorators.csrf import csrf_exempt

from custodian.openadr import callers, documents, responses, validation
from custodian.openadr.kinds import KINDS, ObjectType
from custodian.openadr.mqtt import accounts, topics
from custodian.openadr.privacy import Viewer
from custodian.openadr.versions import Version
from custodian.web import bearer

_TOPIC_ROUTES = {
    **{kind.collection: kind.object_type for kind in KINDS.values()},
    "programs/<program_id>": ObjectType.PROGRAM,
    "programs/<program_id>/events": ObjectType.EVENT,
    "vens/<ven_id>": ObjectType.VEN,
    "vens/<ven_id>/events": ObjectType.EVENT,
    "vens/<ven_id>/programs": ObjectType.PROGRAM,
    "vens/<ven_id>/resources": ObjectType.RESOURCE,
}


def admit(request: Any) -> Viewer:
    """A client that asks about the broker is about to sign in to it, with the token that it asks with."""
    callers.method_of(request, ("GET",))
    viewer = callers.admit(request)
    accounts.open_for(bearer.token_of(request) or "")
    return viewer


@csrf_exempt
def notifiers(request: Any) -> HttpResponseBase:
    admit(request)
    offered: dict[str, Any] = {"WEBHOOK": True}
    if settings.MQTT:
        offered["MQTT"] = {
            "URIS": [settings.MQTT.public_url],
            "serialization": "JSON",
            "authentication": {"method": "OAUTH2_BEARER_TOKEN", "username": "{clientID}"},
        }
    validation.check_output("notifiersResponse", offered)
    return responses.read(request, documents.dumps(offered))


@csrf_exempt
def topic_names(request: Any, *, version: Version, object_type: str, **within: str) -> HttpResponseBase:
    names = {"topics": topics.ask_for(object_type, viewer=admit(request), version=version.number, **within)}
    validation.check_output("notifierTopicsResponse", names)
    return responses.read(request, documents.dumps(names))


def routes(version: Version) -> list[URLPattern]:
    patterns = [path("notifiers", notifiers)]
    for route, object_type in _TOPIC_ROUTES.items():
        given = {"version": version, "object_type": object_type}
        patterns.append(path(f"notifiers/mqtt/topics/{route}", topic_names, given))
    return patterns
