"""The `brokers` routes of the draft that came between the two versions. Their topics carry 3.0.1's shapes."""

from typing import Any

from django.conf import settings
from django.http import HttpResponseBase
from django.urls import URLPattern, path
from django.views.decorators.csrf import csrf_exempt

from custodian.openadr import documents, responses, validation
from custodian.openadr.kinds import ObjectType
from custodian.openadr.mqtt import topics, views
from custodian.openadr.v301.version import EARLIER

_TOPIC_ROUTES = {
    "programs": ObjectType.PROGRAM,
    "programs/<program_id>": ObjectType.PROGRAM,
    "programs/<program_id>/events": ObjectType.EVENT,
    "programs/<program_id>/reports": ObjectType.REPORT,
    "programs/<program_id>/subscriptions": ObjectType.SUBSCRIPTION,
    "vens": ObjectType.VEN,
    "vens/<ven_id>/resources": ObjectType.RESOURCE,
}


def _answer(request: Any, schema: str, said: dict[str, Any]) -> HttpResponseBase:
    validation.check_output(schema, said, version=EARLIER.number)
    return responses.read(request, documents.dumps(said))


@csrf_exempt
def bindings(request: Any) -> HttpResponseBase:
    views.admit(request)
    offered = {}
    if settings.MQTT:
        offered["mqtt"] = {"connectionURI": settings.MQTT.public_url, "serialization": "json", "auth": "clientID-token"}
    return _answer(request, "brokers", {"bindings": offered})


@csrf_exempt
def topic_names(request: Any, *, object_type: str, **within: str) -> HttpResponseBase:
    names = topics.ask_for(object_type, viewer=views.admit(request), version=EARLIER.number, **within)
    asked = request.path_info.removeprefix(f"/{EARLIER.prefix}")
    return _answer(request, "brokerTopics", {"request": asked, "topics": names, "binding": "mqtt"})


def routes() -> list[URLPattern]:
    patterns = [path("brokers", bindings)]
    for route, object_type in _TOPIC_ROUTES.items():
        patterns.append(path(f"brokers/mqtt/topics/{route}", topic_names, {"object_type": object_type}))
    return patterns
