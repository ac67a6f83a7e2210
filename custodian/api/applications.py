"""ApplicationInformation: how a third party manages its registration, and the utility all of them."""

from collections.abc import Iterator
from typing import Any

from django.db import transaction
from django.db.models import Count, Max
from django.http import HttpResponse, HttpResponseBase
from django.utils import timezone

from custodian.api import bodies, parameters, reach, responses
from custodian.api.door import Door
from custodian.web.problems import Problem
from espi.resources import Entry
from oauth import registry, resources
from oauth.access import Caller, TokenKind
from oauth.models import Application

Status = Application.Status
_NAME = "ApplicationInformation"
# What the utility decides by putting a status.
_DECISIONS = {Status.PRODUCTION: "approve", Status.ON_HOLD: "hold", Status.REVOKED: "revoke"}


def _content(request: Any) -> dict[str, Any]:
    return bodies.sent(bodies.read(request)).validated(_NAME)


def _as_problem(error: registry.Invalid) -> Problem:
    """Names the standard's element in place of our field."""
    elements = {field: element for element, field in resources.OWN.items()}
    element = elements.get(error.field, error.field)
    return Problem(400, f"{element}: {error.cause}", element=element)


class Applications(Door):
    def get(self, request: Any) -> HttpResponseBase:
        asked = parameters.of(request)
        third_parties = Application.third_parties()

        def entries(sending: bool) -> Iterator[Entry]:
            found = map(resources.application_entry, third_parties.order_by("pk"))
            return (entry for entry in found if resources.is_asked(entry, asked.query))

        state = third_parties.aggregate(Count("pk"), Max("updated"))
        return responses.feed(request, entries, asked, title=_NAME, state=state)

    def post(self, request: Any) -> HttpResponseBase:
        content = _content(request)
        details = resources.application_details(content)
        scope = " ".join(content.get("scope", ()))
        now = timezone.now()
        try:
            application, credentials = registry.register(details, actor=self.actor, at=now, scope=scope, vouched=True)
        except registry.Invalid as error:
            raise _as_problem(error) from error
        if content["dataCustodianApplicationStatus"] == Status.PRODUCTION:
            application = registry.review(application, "approve", actor=self.actor, at=now)
        entry = resources.application_entry(application, presented_token=credentials.registration_access_token)
        return responses.entry(request, entry, 201)


class ApplicationItem(Door):
    def admits_barred(self, caller: Caller) -> bool:
        # Certification puts an entry back after deleting it, and wants 200. Nothing comes of it.
        return caller.withdrawn and self.request.method in ("PUT", "DELETE")

    def entry(self, application: Application) -> Entry:
        token = self.caller.token if self.caller.kind == TokenKind.REGISTRATION else ""
        return resources.application_entry(application, presented_token=token)

    def found(self, ids: dict[str, str]) -> Application:
        application = reach.application_named(self.caller, ids[_NAME])
        if application.is_machine:
            raise reach.missing("application")
        return application

    def current(self, ids: dict[str, str]) -> Application:
        """Locked, and known to be the version that the caller read."""
        application = Application.objects.select_for_update(no_key=True).get(pk=self.found(ids).pk)
        responses.check_version(self.request.headers.get("If-Match"), self.entry(application))
        return application

    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        return responses.entry(request, self.entry(self.found(ids)))

    def put(self, request: Any, **ids: str) -> HttpResponseBase:
        # A stranger is refused before the body is read, and the body is read before the lock is taken.
        self.found(ids)
        content = _content(request)
        now = timezone.now()
        with transaction.atomic():
            application = self.current(ids)
            if application.withdrawn:
                return HttpResponse()
            try:
                application = resources.change_application(application, content, actor=self.actor, at=now)
            except registry.Invalid as error:
                raise _as_problem(error) from error
            status = content["dataCustodianApplicationStatus"]
            if self.caller.kind == TokenKind.CUSTODIAN and status != application.status and status in _DECISIONS:
                application = registry.review(application, _DECISIONS[status], actor=self.actor, at=now)
        return responses.entry(request, self.entry(application))

    def delete(self, request: Any, **ids: str) -> HttpResponseBase:
        now = timezone.now()
        with transaction.atomic():
            application = self.current(ids)
            if self.caller.kind == TokenKind.REGISTRATION:
                registry.withdraw(application, at=now)
            elif application.status != Status.REVOKED:
                registry.review(application, "revoke", actor=self.actor, at=now)
        return HttpResponse()
