"""The views of every usage and customer resource: a collection, and an item."""

from itertools import chain
from typing import Any

from django.http import HttpResponse, HttpResponseBase

from custodian.api import bodies, operations, parameters, publishing, reading, responses
from custodian.api.door import Door
from espi.resources import PERSON, Resource

# CSV and JSON hold the readings, however far beneath the resource they lie.
_ALL_LEVELS = 9


class Collection(Door):
    resource: Resource = PERSON

    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        asked = parameters.of(request)
        resource = self.resource
        if resource.parent and resource.parent.name in ids:
            reading.item(request, resource.parent, ids)
        depth = asked.depth if asked.format == "atom" else _ALL_LEVELS
        source = reading.source(request, resource, ids, asked.query, depth)
        return responses.feed(
            request,
            lambda sending: chain(source.entries(sending), reading.unattached(self.caller, resource)),
            asked,
            title=resource.name,
            state=source.state,
            family=resource.family,
            has_readings="IntervalBlock" in source.focus.wanted,
            record=source.record,
        )

    def post(self, request: Any, **ids: str) -> HttpResponseBase:
        root = bodies.read(request)
        if bodies.is_feed(root):
            return operations.batch(request, bodies.entries_of(root))
        return responses.entry(request, publishing.create(request, self.resource, ids, bodies.sent(root)), 201)


class Item(Door):
    resource: Resource = PERSON

    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        asked = parameters.of(request)
        entry, source = reading.item(request, self.resource, ids)
        if asked.format != "atom":
            source = reading.source(request, self.resource, ids, asked.query, _ALL_LEVELS)
            has_readings = "IntervalBlock" in source.focus.wanted
            return responses.feed(
                request,
                source.entries,
                asked,
                title="",
                state=source.state,
                has_readings=has_readings,
                record=source.record,
            )
        response = responses.entry(request, entry)
        if response.status_code == 200 and request.method == "GET" and (record := source.record()):
            record.write([entry])
        return response

    def put(self, request: Any, **ids: str) -> HttpResponseBase:
        sent = bodies.sent(bodies.read(request))
        return responses.entry(
            request, publishing.update(request, self.resource, ids, sent, request.headers.get("If-Match"))
        )

    def delete(self, request: Any, **ids: str) -> HttpResponseBase:
        publishing.delete(request, self.resource, ids, request.headers.get("If-Match"))
        return HttpResponse()
