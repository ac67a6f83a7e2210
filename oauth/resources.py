"""ApplicationInformation, Authorization and Subscription as entries, and the changes that a third party's copy asks."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

from django.conf import settings
from django.db.models import F, Q, QuerySet

from espi.atom import links
from espi.kinds import Kind
from espi.resources import Entry
from espi.selection import Query
from oauth import consent, registry, secrets
from oauth import scope as scopes
from oauth.models import Application, Authorization, Subscription

# The third party's own elements, and the fields that hold them.
OWN = {
    "client_name": "name",
    "redirect_uri": "redirect_uris",
    "thirdPartyApplicationDescription": "description",
    "thirdPartyPhone": "phone",
    "thirdPartyNotifyUri": "notify_uri",
    "thirdPartyScopeSelectionScreenURI": "scope_selection_uri",
    "thirdPartyUserPortalScreenURI": "portal_uri",
    **{name: name for name in ("logo_uri", "client_uri", "tos_uri", "policy_uri", "software_id", "software_version")},
    "contacts": "contacts",
}
GRANT_TYPES = ["authorization_code", "client_credentials", "refresh_token"]
# The schema's longest duration.
_LONGEST = 2**32 - 1
# Bounds on what a copy may say, well within what a date can hold.
_LATEST_START = 2**33
_LATEST_END = 2**34
# The start given for a grant of all the past: 1 January 2000. Clients show a start of 0 as 1970. It is fixed, since a
# start that followed the data would turn a copy that was read earlier into a request to narrow.
_ALL_HISTORY = 946_684_800
_ACTIVE = 1


def application_entry(application: Application, *, presented_token: str = "") -> Entry:
    """Only a hash of the registration token is kept, so the entry echoes the one that was presented."""
    base = settings.CUSTODIAN_BASE_URL
    path = f"ApplicationInformation/{application.client_id}"
    content = {element: getattr(application, field) for element, field in OWN.items()} | {
        "redirect_uri": application.redirect_uris.split(),
        "dataCustodianId": settings.CUSTODIAN_ID,
        "dataCustodianApplicationStatus": application.status,
        "authorizationServerUri": base,
        "authorizationServerAuthorizationEndpoint": f"{base}/oauth/authorize",
        "authorizationServerRegistrationEndpoint": f"{base}/oauth/register",
        "authorizationServerTokenEndpoint": f"{base}/oauth/token",
        "dataCustodianBulkRequestURI": links.url(f"Batch/Bulk/{application.client_id}"),
        "dataCustodianResourceEndpoint": links.url("").rstrip("/"),
        "dataCustodianScopeSelectionScreenURI": f"{base}/oauth/scope-selection",
        "client_id": application.client_id,
        "client_secret": secrets.decrypt(application.encrypted_client_secret),
        "client_id_issued_at": int(application.created.timestamp()),
        "client_secret_expires_at": 0,
        "token_endpoint_auth_method": "client_secret_basic",
        "scope": [str(application.allowed)],
        "grant_types": GRANT_TYPES,
        "response_types": "code",
        "registration_client_uri": links.url(path),
        "registration_access_token": presented_token,
    }
    return Entry(path, application.name, content, application.created, application.updated)


def application_details(content: Mapping[str, Any]) -> dict[str, Any]:
    absent: dict[str, list[str]] = {"redirect_uri": [], "contacts": []}
    return {field: content.get(name, absent.get(name, "")) for name, field in OWN.items()}


def _id_of(authorization: Authorization, *, for_utility: bool) -> str:
    """The utility sees every application's, among which a former id may stand twice."""
    return authorization.public_id if for_utility else authorization.holder


def uris(authorization: Authorization, *, for_utility: bool = False) -> dict[str, str]:
    """Where an authorization's data is, as its entry and its token response give it."""
    paths = {"resourceURI": "Batch/Subscription", "authorizationURI": "Authorization"}
    if Kind.CUSTOMER in authorization.granted.kinds:
        paths["customerResourceURI"] = "Batch/RetailCustomer"
    holder = _id_of(authorization, for_utility=for_utility)
    return {name: links.url(f"{path}/{holder}") for name, path in paths.items()}


class _Period(NamedTuple):
    start: int
    end: int | None

    @classmethod
    def read(cls, interval: Mapping[str, int]) -> "_Period":
        start = interval["start"]
        return cls(start, start + interval["duration"] if interval["duration"] else None)

    def interval(self) -> dict[str, int]:
        if self.end is None:
            return {"start": self.start, "duration": 0}
        # A duration of 0 means no end, so an ended period lasts at least a second.
        return {"start": self.start, "duration": min(max(self.end - self.start, 1), _LONGEST)}


def _seconds(moment: datetime | None) -> int | None:
    return int(moment.timestamp()) if moment else None


def _published(authorization: Authorization) -> _Period:
    """The span of data that may be seen, from 0 for all the past."""
    agreements = authorization.agreements.all()
    moved_in = min((each.start or 0 for each in agreements), default=0)
    ends = [authorization.data_end, _seconds(authorization.ended_at or authorization.ends_at)]
    if agreements and all(each.end is not None for each in agreements):
        ends.append(max(each.end or 0 for each in agreements))
    return _Period(max(authorization.data_start or 0, moved_in), min(filter(None, ends), default=None))


def _as_shown(published: _Period) -> _Period:
    if published.start == 0 and (published.end is None or published.end > _ALL_HISTORY):
        return published._replace(start=_ALL_HISTORY)
    return published


def _authorized(authorization: Authorization) -> _Period:
    return _Period(int(authorization.granted_at.timestamp()), _seconds(authorization.ended_at or authorization.ends_at))


def authorization_entry(authorization: Any, *, at: datetime, for_utility: bool = False) -> Entry:
    """For a row from `dated`."""
    is_live = authorization.is_live(at=at)
    expires_at = authorization.token_expires_at
    updated_at = authorization.updated_at
    if not is_live:
        expires_at = authorization.ended_at or authorization.ends_at
        updated_at = max(updated_at, expires_at.replace(microsecond=0))
    content = {
        "authorizedPeriod": _authorized(authorization).interval(),
        "publishedPeriod": _as_shown(_published(authorization)).interval(),
        "status": int(is_live),
        "expires_at": _seconds(expires_at) or 0,
        "grant_type": "authorization_code",
        "scope": authorization.scope,
        "token_type": "Bearer",
        **uris(authorization, for_utility=for_utility),
    }
    path = f"Authorization/{_id_of(authorization, for_utility=for_utility)}"
    return Entry(path, "Authorization", content, authorization.granted_at, updated_at)


def dated(authorizations: QuerySet[Authorization]) -> QuerySet[Any]:
    return authorizations.annotate(token_expires_at=F("access_token__expires")).prefetch_related("agreements")


def authorization_entries(
    authorizations: QuerySet[Authorization], query: Query, *, at: datetime, for_utility: bool = False
) -> Iterator[Entry]:
    if query.updated_min:
        authorizations = authorizations.filter(Q(updated_at__gte=query.updated_min) | Q(ends_at__gte=query.updated_min))
    last = 0
    while batch := list(dated(authorizations).filter(pk__gt=last).order_by("pk")[:1000]):
        entries = (authorization_entry(each, at=at, for_utility=for_utility) for each in batch)
        yield from (entry for entry in entries if is_asked(entry, query))
        last = batch[-1].pk


def is_asked(entry: Entry, query: Query) -> bool:
    return query.admits(entry.updated_at) and query.period[0] <= entry.published_at.timestamp() < query.period[1]


def _with_blocks(terms: consent.Terms, granted: scopes.Scope, sent: scopes.Scope) -> consent.Terms:
    if not sent.blocks <= granted.blocks:
        raise consent.NotAllowed("scope is wider than what the customer granted")
    return replace(terms, scope=granted.without(granted.blocks - sent.blocks)) if sent.blocks else terms


def _with_published(terms: consent.Terms, published: _Period, interval: Mapping[str, int]) -> consent.Terms:
    shown = _as_shown(published)
    # A grant of all the past may come back from 0 too, as copies that clients keep have it.
    if interval in (shown.interval(), published.interval()):
        return terms
    sent = _Period.read(interval)
    served_end = _Period.read(shown.interval()).end
    ends_later = served_end is not None and (sent.end is None or not 0 < sent.end <= served_end)
    if sent.start < published.start or ends_later:
        raise consent.NotAllowed("publishedPeriod is wider than what the customer granted")
    if sent.start > _LATEST_START:
        raise consent.NotAllowed("publishedPeriod starts too far in the future")
    if sent.start not in (shown.start, published.start):
        terms = replace(terms, data_start=sent.start)
    return terms if sent.end == served_end else replace(terms, data_end=sent.end)


def _with_history(terms: consent.Terms, authorization: Authorization, sent: scopes.Scope) -> consent.Terms:
    granted = authorization.granted
    # Under a consent whose own HistoryLength is so few seconds, the copy's is seconds too.
    if granted.in_seconds() == granted:
        sent = sent.in_seconds()
    if sent.history_length is None or sent.history_length == granted.history_length:
        return terms
    start = max(int(authorization.granted_at.timestamp()) - sent.history_length, 0)
    if start < (authorization.data_start or 0):
        raise consent.NotAllowed("HistoryLength is longer than what the customer granted")
    return replace(terms, data_start=max(start, terms.data_start or 0) or None)


def _with_authorized(terms: consent.Terms, authorized: _Period, interval: Mapping[str, int]) -> consent.Terms:
    if interval == authorized.interval():
        return terms
    end = _Period.read(interval).end
    if end is None:
        return replace(terms, ends_at=None)
    return replace(terms, ends_at=datetime.fromtimestamp(min(max(end, 0), _LATEST_END), UTC))


def amend_authorization(authorization: Any, content: Mapping[str, Any], *, by: str, at: datetime) -> None:
    """Applies the copy that was sent back. What it leaves as we served it, or leaves out, does not change."""
    if content["status"] != _ACTIVE:
        consent.revoke(authorization=authorization, by=by, at=at)
        return
    was = consent.terms_of(authorization)
    sent = scopes.parse(content.get("scope", ""))
    terms = _with_blocks(was, authorization.granted, sent)
    if "publishedPeriod" in content:
        terms = _with_published(terms, _published(authorization), content["publishedPeriod"])
    terms = _with_history(terms, authorization, sent)
    if "authorizedPeriod" in content:
        terms = _with_authorized(terms, _authorized(authorization), content["authorizedPeriod"])
    consent.amend(authorization=authorization, terms=terms, by=by, at=at, was=was)


def method_of(chosen: str, notify_uri: str, batch_uri: str) -> str:
    """How data travels: as chosen while the application has an address for that, else by the best it has."""
    if chosen == "pull":
        return "pull"
    # One that chose to be told is never sent the data itself.
    if batch_uri and chosen != "notify":
        return "push"
    return "notify" if notify_uri else "pull"


def subscribed_path(public_id: str, usage_point: str) -> str:
    return f"Batch/Subscription/{public_id}" + (f"/UsagePoint/{usage_point}" if usage_point else "")


def subscription_entry(subscription: Subscription, *, for_utility: bool = False) -> Entry:
    authorization = subscription.authorization
    application = authorization.application
    holder = _id_of(authorization, for_utility=for_utility)
    content = {
        "deliveryMethod": method_of(subscription.method, application.notify_uri, application.batch_uri),
        "deliveryFrequency": "daily" if subscription.daily else "immediate",
    }
    dates = (subscription.published_at, subscription.updated_at)
    related = [subscribed_path(holder, subscription.usage_point)]
    return Entry(f"Subscription/{holder}", "Subscription", content, *dates, related)


def change_application(
    application: Application, content: Mapping[str, Any], *, actor: str, at: datetime
) -> Application:
    """The custodian's own elements are ignored, whatever the copy says of them."""
    return registry.change(application, application_details(content), actor=actor, at=at)
