"""Subscription: how a third party chooses the way that an authorization's new data reaches it."""

from collections.abc import Iterator
from typing import Any

from django.db.models import Count, Max
from django.http import HttpResponse, HttpResponseBase
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.api import bodies, parameters, reach, responses
from custodian.api.door import Door
from custodian.web.problems import Problem
from espi.resources import Entry
from oauth import consent, resources
from oauth.access import TokenKind
from oauth.models import Authorization, Subscription

_AT_ONCE = 1000
# For the customer's receipt.
_NOTES: dict[str, Any] = {
    Subscription.Method.PULL: _("It now fetches your data by itself."),
    Subscription.Method.NOTIFY: _("It is now told when you have new data."),
    Subscription.Method.PUSH: _("Your new data is now sent to it."),
}


def _subscription_in(path: str) -> str:
    return path.partition("Subscription/")[2].partition("/")[0]


def _usage_point(authorization: Authorization, sent: bodies.Sent) -> str:
    """The one usage point that the entry's links name, or nothing for all."""
    point = sent.related("UsagePoint")
    for path in sent.links.get("related", ()):
        holder = _subscription_in(path)
        if holder not in ("", authorization.public_id, authorization.holder) or not (holder or point):
            raise Problem(403, "the related link must name this subscription's batch or usage point", element="link")
    if point and not authorization.agreements.filter(usage_point__public_id=point).exists():
        raise Problem(403, "the related usage point is not one of this subscription's", element="link")
    return point


def _subscribe(authorization: Authorization, sent: bodies.Sent, *, for_utility: bool) -> Entry:
    content = sent.validated("Subscription")
    application = authorization.application
    chosen = content.get("deliveryMethod", "")
    method = resources.method_of(chosen, application.notify_uri, application.batch_uri)
    if chosen and chosen != method:
        raise Problem(409, f"the application has no address for {chosen}", element="deliveryMethod")
    frequency = content.get("deliveryFrequency")
    choice = {
        "method": chosen,
        "daily": frequency == "daily" if frequency else authorization.granted.is_daily,
        "usage_point": _usage_point(authorization, sent),
    }
    consent.subscribe(authorization=authorization, choice=choice, note=_NOTES[method], at=timezone.now())
    return resources.subscription_entry(Subscription.objects.get(authorization=authorization), for_utility=for_utility)


class Subscriptions(Door):
    def get(self, request: Any) -> HttpResponseBase:
        asked = parameters.of(request)
        found = Subscription.objects.filter(authorization__ended_at=None)
        found = found.select_related("authorization__application").order_by("pk")
        if self.caller.kind == TokenKind.ACCESS:
            found = found.filter(authorization=reach.own(self.caller, None).authorization_id)

        def entries(sending: bool) -> Iterator[Entry]:
            last = 0
            while batch := list(found.filter(pk__gt=last)[:_AT_ONCE]):
                for each in batch:
                    entry = resources.subscription_entry(each, for_utility=self.is_utility)
                    if resources.is_asked(entry, asked.query):
                        yield entry
                last = batch[-1].pk

        state = found.aggregate(Count("pk"), Max("updated_at"), Max("authorization__application__updated"))
        return responses.feed(request, entries, asked, title="Subscription", state=state)

    def post(self, request: Any) -> HttpResponseBase:
        sent = bodies.sent(bodies.read(request))
        holder = self.caller.selection.holder if self.caller.selection else _subscription_in(sent.link("related"))
        authorization = reach.authorization_named(self.caller, holder)
        return responses.entry(request, _subscribe(authorization, sent, for_utility=self.is_utility), 201)


class SubscriptionItem(Door):
    def current(self, ids: dict[str, str]) -> tuple[Authorization, Entry]:
        """Known to be the version that the caller read."""
        authorization = reach.authorization_named(self.caller, ids["Subscription"])
        if not hasattr(authorization, "subscription"):
            raise reach.missing("Subscription")
        entry = resources.subscription_entry(authorization.subscription, for_utility=self.is_utility)
        responses.check_version(self.request.headers.get("If-Match"), entry)
        return authorization, entry

    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        _authorization, entry = self.current(ids)
        return responses.entry(request, entry)

    def put(self, request: Any, **ids: str) -> HttpResponseBase:
        authorization, _entry = self.current(ids)
        sent = bodies.sent(bodies.read(request))
        return responses.entry(request, _subscribe(authorization, sent, for_utility=self.is_utility))

    def delete(self, request: Any, **ids: str) -> HttpResponseBase:
        authorization, _entry = self.current(ids)
        note = _("Nothing is sent to it any more, but it may still fetch your data.")
        consent.subscribe(authorization=authorization, choice=None, note=note, at=timezone.now())
        return HttpResponse()
