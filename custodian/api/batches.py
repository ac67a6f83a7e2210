"""The Batch resources: all that a subscription or an application covers, in one feed."""

from typing import Any

from django.http import HttpResponse, HttpResponseBase
from django.utils import timezone

from custodian.api import parameters, reach, responses
from custodian.api.door import Door
from custodian.api.messages import requests
from custodian.api.parameters import Parameters
from custodian.api.reading import Source
from custodian.web.problems import Problem
from espi.resources import CUSTOMER, USAGE, Focus
from oauth import access

# On the address in a notification, which answers 200 even where the plain one answers 202.
READY = "correlationID"


class Batch(Door):
    family = USAGE

    def answer(self, source: Source, asked: Parameters) -> HttpResponseBase:
        title = "Green Button customer data" if self.family == CUSTOMER else "Green Button usage data"
        about = {"title": title, "state": source.state, "family": self.family, "record": source.record}
        return responses.feed(self.request, source.entries, asked, has_readings=self.family == USAGE, **about)

    def accepted(self, application: Any, asked: Parameters, **what: Any) -> HttpResponse:
        try:
            location = requests.deliver(application, self.family, asked.query, at=timezone.now(), **what)
        except requests.NowhereToSend as error:
            raise Problem(409, str(error)) from error
        return HttpResponse(status=202, headers={"Location": location})


class Subscribed(Batch):
    def source(self, ids: dict[str, str], asked: Parameters) -> Source:
        batches = reach.batches(self.caller, self.family, ids)
        point = ids.get("UsagePoint")
        if not point:
            return Source(self.request, self.family, batches, Focus(), asked.query)
        held = (holding.public_id for batch in batches() for each in batch for holding in each.usage_points())
        # Its own deletion is something that a usage point's feed can still tell.
        if point not in held and not asked.query.deletions:
            raise reach.missing("UsagePoint")
        return Source(self.request, self.family, batches, Focus(ids={"UsagePoint": point}), asked.query)

    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        asked = parameters.of(request)
        return self.answer(self.source(ids, asked), asked)

    def post(self, request: Any, **ids: str) -> HttpResponseBase:
        asked = parameters.of(request)
        self.source(ids, asked)
        authorization = reach.authorization_named(self.caller, ids.get("Subscription") or ids["RetailCustomer"])
        point = ids.get("UsagePoint", "")
        return self.accepted(authorization.application, asked, authorization=authorization, usage_point=point)


class Bulk(Batch):
    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        asked = parameters.of(request)
        application = reach.application_of_bulk(self.caller, ids["Bulk"])
        defers = application.defers_bulk and application.notify_uri and self.caller.kind != access.TokenKind.CUSTODIAN
        if defers and READY not in request.GET and request.method == "GET":
            return self.accepted(application, asked, by_notification=True)
        source = Source(
            request, self.family, lambda: access.of_application(application.pk, timezone.now), Focus(), asked.query
        )
        return self.answer(source, asked)

    def post(self, request: Any, **ids: str) -> HttpResponseBase:
        return self.accepted(reach.application_of_bulk(self.caller, ids["Bulk"]), parameters.of(request))
