"""Authorization: how a third party reads, narrows and gives up the consents that it holds."""

from collections.abc import Iterator
from typing import Any

from django.db.models import Max, Q, QuerySet
from django.http import HttpResponse, HttpResponseBase
from django.utils import timezone

from custodian.api import bodies, parameters, reach, responses
from custodian.api.door import Door
from espi.resources import Entry
from oauth import consent, resources
from oauth.access import Caller, TokenKind
from oauth.doors import ESPI
from oauth.models import Authorization


def _visible_to(caller: Caller) -> QuerySet[Authorization]:
    found = Authorization.objects.filter(door=ESPI)
    if caller.kind == TokenKind.CUSTODIAN:
        return found
    return found.filter(application=caller.application_id)


class Authorizations(Door):
    def get(self, request: Any) -> HttpResponseBase:
        asked = parameters.of(request)
        now = timezone.now()
        theirs = _visible_to(self.caller)
        # A lapse and a refresh change an entry without moving the store's clock.
        lapsed = theirs.filter(ended_at=None, ends_at__lte=now).count()
        refreshed = theirs.aggregate(Max("access_token__updated"))
        state = (self.caller.horizon, self.caller.client_id, lapsed, refreshed)

        def entries(sending: bool) -> Iterator[Entry]:
            return resources.authorization_entries(theirs, asked.query, at=now, for_utility=self.is_utility)

        return responses.feed(request, entries, asked, title="Authorization", state=state)


class AuthorizationItem(Door):
    def found(self, ids: dict[str, str]) -> Any:
        name = ids["Authorization"]
        named = Q(public_id=name) if self.is_utility else Authorization.held_as(name)
        if found := resources.dated(_visible_to(self.caller)).filter(named).first():
            return found
        raise reach.missing("Authorization")

    def entry(self, authorization: Any) -> Entry:
        return resources.authorization_entry(authorization, at=timezone.now(), for_utility=self.is_utility)

    def current(self, ids: dict[str, str]) -> Any:
        """Known to be the version that the caller read."""
        authorization = self.found(ids)
        responses.check_version(self.request.headers.get("If-Match"), self.entry(authorization))
        return authorization

    @property
    def by(self) -> str:
        return consent.By.UTILITY if self.is_utility else consent.By.THIRD_PARTY

    def get(self, request: Any, **ids: str) -> HttpResponseBase:
        return responses.entry(request, self.entry(self.found(ids)))

    def put(self, request: Any, **ids: str) -> HttpResponseBase:
        authorization = self.current(ids)
        content = bodies.sent(bodies.read(request)).validated("Authorization")
        now = timezone.now()
        # Certification puts an entry back after deleting it, and wants 200. The reply shows it still revoked.
        if authorization.is_live(at=now):
            resources.amend_authorization(authorization, content, by=self.by, at=now)
        return self.get(request, **ids)

    def delete(self, request: Any, **ids: str) -> HttpResponseBase:
        consent.revoke(authorization=self.current(ids), by=self.by, at=timezone.now(), actor=self.actor)
        return HttpResponse()
