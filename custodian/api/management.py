"""The resources through which a third party manages its registration, authorizations and subscriptions."""

from collections.abc import Iterator
from typing import Any

from django.db import transaction
from django.db.models import Count, Max
from django.http import HttpResponse, HttpResponseBase
from django.utils import timezone
from django.utils.translation import gettext as _

from custodian.api import bodies, parameters, reach, responses
from custodian.api.door import A, D, Door, R
from custodian.web.problems import Problem
from espi.resources import Entry
from oauth import consent, registry, resources
from oauth.access import Caller
from oauth.models import Application, Authorization, Subscription


def _content(request: Any, name: str) -> dict[str, Any]:
    return bodies.sent(bodies.read(request)).validated(name)


def _as_elements(error: registry.Invalid) -> Problem:
    element = next(name for name, field in resources.OWN.items() if field == error.field)
    return Problem(400, f"{element}: {error.cause}", element=element)


class Applications(Door):
    def get(self, request: Any) -> HttpResponseBase:
        asked = parameters.read(request.GET)

        def entries(sending: bool) -> Iterator[Entry]:
            found = map(resources.application_entry, Application.objects.order_by("pk"))
            return (entry for entry in found if resources.is_asked(entry, asked.query))

        state = Application.objects.aggregate(Count("pk"), Max("updated"))
        return responses.feed(request, entries, asked, title="ApplicationInformation", state=state)

    def post(self, request: Any) -> HttpResponseBase:
        content, now = _content(request, "ApplicationInformation"), timezone.now()
        details, scope = resources.application_details(content), " ".join(content.get("scope", ()))
        try:
            application, credentials = registry.register(details, actor=self.actor, at=now, scope=scope, vouched=True)
        except registry.Invalid as error:
            raise (error if error.field == "scope" else _as_elements(error)) from error
        if content["dataCustodianApplicationStatus"] == Application.Status.PRODUCTION:
            application = registry.review(application, "approve", actor=self.actor, at=now)
        entry = resources.application_entry(application, presented_token=credentials.registration_access_token)
        return responses.entry(request, entry, 201)


class ApplicationItem(Door):
    def admits_barred(self, caller: Caller) -> bool:
        # Certification puts an entry back after deleting it, and wants 200. Nothing comes of it.
        return caller.withdrawn and self.request.method in ("PUT", "DELETE")

    def entry(self, application: Application) -> Entry:
        return resources.application_entry(
            application, presented_token=self.caller.token if self.caller.kind == R else ""
        )

    def current(self, ids: dict[str, str]) -> Application:
        found = reach.application_named(self.caller, ids["ApplicationInformation"])
        found = Application.objects.select_for_update(no_key=True).get(pk=found.pk)
        responses.check_version(self.request.headers.get("If-Match"), self.entry(found))
        return found

    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        return responses.entry(request, self.entry(reach.application_named(self.caller, ids["ApplicationInformation"])))

    def put(self, request: Any, **ids: str) -> HttpResponseBase:
        reach.application_named(self.caller, ids["ApplicationInformation"])
        content, now = _content(request, "ApplicationInformation"), timezone.now()
        with transaction.atomic():
            application = self.current(ids)
            if application.withdrawn:
                return HttpResponse()
            try:
                application = resources.change_application(application, content, actor=self.actor, at=now)
            except registry.Invalid as error:
                raise _as_elements(error) from error
            status = content["dataCustodianApplicationStatus"]
            if self.caller.kind == D and status != application.status and status in (2, 3, 4):
                decision = {2: "approve", 3: "hold", 4: "revoke"}[status]
                application = registry.review(application, decision, actor=self.actor, at=now)
        return responses.entry(request, self.entry(application))

    def delete(self, request: Any, **ids: str) -> HttpResponseBase:
        with transaction.atomic():
            application, now = self.current(ids), timezone.now()
            if self.caller.kind == R:
                registry.withdraw(application, at=now)
            elif application.status != Application.Status.REVOKED:
                registry.review(application, "revoke", actor=self.actor, at=now)
        return HttpResponse()


class _Authorizations(Door):
    def theirs(self) -> Any:
        everyone = Authorization.objects.all()
        return everyone if self.caller.kind == D else everyone.filter(application=self.caller.application_id)


class Authorizations(_Authorizations):
    def get(self, request: Any) -> HttpResponseBase:
        asked, now = parameters.read(request.GET), timezone.now()
        lapsed = self.theirs().filter(ended_at=None, ends_at__lte=now).count()
        state = (
            self.caller.horizon,
            self.caller.client_id,
            lapsed,
            self.theirs().aggregate(Max("access_token__updated")),
        )

        def entries(sending: bool) -> Iterator[Entry]:
            return resources.authorization_entries(self.theirs(), asked.query, at=now)

        return responses.feed(request, entries, asked, title="Authorization", state=state)


class AuthorizationItem(_Authorizations):
    def found(self, ids: dict[str, str]) -> Any:
        if found := resources.dated(self.theirs()).filter(public_id=ids["Authorization"]).first():
            return found
        raise reach.missing("Authorization")

    def current(self, ids: dict[str, str]) -> Any:
        found = self.found(ids)
        responses.check_version(
            self.request.headers.get("If-Match"), resources.authorization_entry(found, at=timezone.now())
        )
        return found

    @property
    def by(self) -> str:
        return consent.By.UTILITY if self.caller.kind == D else consent.By.THIRD_PARTY

    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        return responses.entry(request, resources.authorization_entry(self.found(ids), at=timezone.now()))

    def put(self, request: Any, **ids: str) -> HttpResponseBase:
        authorization, now = self.current(ids), timezone.now()
        content = _content(request, "Authorization")
        # Certification puts an entry back after deleting it, and wants 200. The reply shows it still revoked.
        if authorization.is_live(at=now):
            resources.amend_authorization(authorization, content, by=self.by, at=now)
        return self.get(request, **ids)

    def delete(self, request: Any, **ids: str) -> HttpResponseBase:
        consent.revoke(authorization=self.current(ids), by=self.by, at=timezone.now(), actor=self.actor)
        return HttpResponse()


class _Subscriptions(Door):
    def subscribe(self, authorization: Authorization, sent: bodies.Sent) -> Entry:
        content, application = sent.validated("Subscription"), authorization.application
        method, frequency = content.get("deliveryMethod", ""), content.get("deliveryFrequency")
        if method and resources.method_of(method, application.notify_uri, application.batch_uri) != method:
            raise Problem(409, f"the application has no address for {method}", element="deliveryMethod")
        point = sent.related("UsagePoint")
        for path in sent.links.get("related", ()):
            holder = path.partition("Subscription/")[2].partition("/")[0]
            if holder not in ("", authorization.public_id) or not (holder or point):
                raise Problem(
                    403, "the related link must name this subscription's batch or usage point", element="link"
                )
        if point and not authorization.agreements.filter(usage_point__public_id=point).exists():
            raise Problem(403, "the related usage point is not one of this subscription's", element="link")
        daily = frequency == "daily" if frequency else authorization.granted.is_daily
        note = {
            "pull": _("It now fetches your data by itself."),
            "notify": _("It is now told when you have new data."),
            "push": _("Your new data is now sent to it."),
        }[resources.method_of(method, application.notify_uri, application.batch_uri)]
        choice = {"method": method, "daily": daily, "usage_point": point}
        consent.subscribe(authorization=authorization, choice=choice, note=note, at=timezone.now())
        return resources.subscription_entry(Subscription.objects.get(authorization=authorization))


class Subscriptions(_Subscriptions):
    def get(self, request: Any) -> HttpResponseBase:
        asked, found = parameters.read(request.GET), Subscription.objects.select_related("authorization__application")
        if self.caller.kind == A:
            found = found.filter(authorization=reach.own(self.caller, None).authorization_id)
        found = found.filter(authorization__ended_at=None).order_by("pk")

        def entries(sending: bool) -> Iterator[Entry]:
            last = 0
            while batch := list(found.filter(pk__gt=last)[:1000]):
                yield from (
                    each for each in map(resources.subscription_entry, batch) if resources.is_asked(each, asked.query)
                )
                last = batch[-1].pk

        state = found.aggregate(Count("pk"), Max("updated_at"), Max("authorization__application__updated"))
        return responses.feed(request, entries, asked, title="Subscription", state=state)

    def post(self, request: Any) -> HttpResponseBase:
        sent = bodies.sent(bodies.read(request))
        named = sent.link("related").partition("Subscription/")[2].partition("/")[0]
        holder = self.caller.selection.holder if self.caller.selection else named
        return responses.entry(request, self.subscribe(reach.authorization_named(self.caller, holder), sent), 201)


class SubscriptionItem(_Subscriptions):
    def current(self, ids: dict[str, str]) -> tuple[Authorization, Entry]:
        authorization = reach.authorization_named(self.caller, ids["Subscription"])
        if not hasattr(authorization, "subscription"):
            raise reach.missing("Subscription")
        entry = resources.subscription_entry(authorization.subscription)
        responses.check_version(self.request.headers.get("If-Match"), entry)
        return authorization, entry

    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        return responses.entry(request, self.current(ids)[1])

    def put(self, request: Any, **ids: str) -> HttpResponseBase:
        return responses.entry(request, self.subscribe(self.current(ids)[0], bodies.sent(bodies.read(request))))

    def delete(self, request: Any, **ids: str) -> HttpResponseBase:
        note = _("Nothing is sent to it any more, but it may still fetch your data.")
        consent.subscribe(authorization=self.current(ids)[0], choice=None, note=note, at=timezone.now())
        return HttpResponse()
