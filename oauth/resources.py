"""ApplicationInformation, Authorization and Subscription as entries, and the changes that a third party's copy asks."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from django.conf import settings
from django.db.models import F, Q, QuerySet

from espi.atom import links
from espi.resources import Entry
from espi.selection import Query
from oauth import consent, registry, secrets, tokens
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
_LONGEST = 2**32 - 1


def application_entry(application: Application, *, presented_token: str = "") -> Entry:
    """Only a hash of the registration token is kept, so the entry echoes the one that was presented."""
    base, path = settings.CUSTODIAN_BASE_URL, f"ApplicationInformation/{application.client_id}"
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
    return {field: content.get(name, [] if name in ("redirect_uri", "contacts") else "") for name, field in OWN.items()}


def _interval(start: int, end: int | None) -> dict[str, int]:
    # A duration of 0 means no end, so an ended period lasts at least a second.
    return {"start": start, "duration": 0 if end is None else min(max(end - start, 1), _LONGEST)}


def _seconds(moment: datetime | None) -> int | None:
    return int(moment.timestamp()) if moment else None


def authorization_entry(authorization: Any, *, at: datetime) -> Entry:
    """For a row from `dated`."""
    live, ended_at = authorization.is_live(at=at), authorization.ended_at or authorization.ends_at
    moves = [each.end for each in authorization.agreements.all()]
    ends = [authorization.data_end, _seconds(ended_at), None if None in moves else max(moves, default=None)]
    moved_in = min((each.start or 0 for each in authorization.agreements.all()), default=0)
    content = {
        "authorizedPeriod": _interval(int(authorization.granted_at.timestamp()), _seconds(ended_at)),
        "publishedPeriod": _interval(
            max(authorization.data_start or 0, moved_in), min(filter(None, ends), default=None)
        ),
        "status": int(live),
        "expires_at": _seconds(authorization.token_expires_at if live else ended_at) or 0,
        "grant_type": "authorization_code",
        "scope": authorization.scope,
        "token_type": "Bearer",
        **tokens.uris(authorization),
    }
    updated_at = authorization.updated_at if live else max(authorization.updated_at, ended_at.replace(microsecond=0))
    return Entry(
        f"Authorization/{authorization.public_id}", "Authorization", content, authorization.granted_at, updated_at
    )


def dated(authorizations: QuerySet[Authorization]) -> QuerySet[Any]:
    return authorizations.annotate(token_expires_at=F("access_token__expires")).prefetch_related("agreements")


def authorization_entries(authorizations: QuerySet[Authorization], query: Query, *, at: datetime) -> Iterator[Entry]:
    if query.updated_min:
        authorizations = authorizations.filter(Q(updated_at__gte=query.updated_min) | Q(ends_at__gte=query.updated_min))
    last = 0
    while batch := list(dated(authorizations).filter(pk__gt=last).order_by("pk")[:1000]):
        yield from (entry for each in batch if is_asked(entry := authorization_entry(each, at=at), query))
        last = batch[-1].pk


def is_asked(entry: Entry, query: Query) -> bool:
    return query.admits(entry.updated_at) and query.period[0] <= entry.published_at.timestamp() < query.period[1]


def amend_authorization(authorization: Any, content: Mapping[str, Any], *, by: str, at: datetime) -> None:
    """Applies the copy that was sent back. What it leaves as we served it, or leaves out, does not change."""
    served, was = authorization_entry(authorization, at=at).content, consent.terms_of(authorization)
    if content["status"] != 1:
        consent.revoke(authorization=authorization, by=by, at=at)
        return
    sent = scopes.parse(content.get("scope", ""))
    if not sent.blocks <= was.scope.blocks:
        raise consent.NotAllowed("scope is wider than what the customer granted")
    terms = replace(was, scope=was.scope.without(was.scope.blocks - (sent.blocks or was.scope.blocks)))
    if (period := content.get("publishedPeriod", served["publishedPeriod"])) != served["publishedPeriod"]:
        end, was_end = (
            each["duration"] and each["start"] + each["duration"] for each in (period, served["publishedPeriod"])
        )
        if period["start"] < served["publishedPeriod"]["start"] or (was_end and not 0 < end <= was_end):
            raise consent.NotAllowed("publishedPeriod is wider than what the customer granted")
        if period["start"] > 2**33:
            raise consent.NotAllowed("publishedPeriod starts too far in the future")
        terms = replace(terms, data_start=period["start"] or None, data_end=was.data_end if end == was_end else end)
    if sent.history_length not in (None, was.scope.history_length):
        start = max(int(authorization.granted_at.timestamp()) - (sent.history_length or 0), 0)
        if start < (was.data_start or 0):
            raise consent.NotAllowed("HistoryLength is longer than what the customer granted")
        terms = replace(terms, data_start=max(start, terms.data_start or 0) or None)
    if (period := content.get("authorizedPeriod", served["authorizedPeriod"])) != served["authorizedPeriod"]:
        end = min(max(period["start"] + period["duration"], 0), 2**34)
        terms = replace(terms, ends_at=datetime.fromtimestamp(end, UTC) if period["duration"] else None)
    consent.amend(authorization=authorization, terms=terms, by=by, at=at, was=was)


def method_of(chosen: str, notify_uri: str, batch_uri: str) -> str:
    """How data travels: as chosen while the application has an address for that, else by the best it has."""
    open_to = [method for method, address in (("push", batch_uri), ("notify", notify_uri), ("pull", True)) if address]
    return chosen if chosen in open_to else "pull" if chosen == "notify" else open_to[0]


def subscribed_path(public_id: str, usage_point: str) -> str:
    return f"Batch/Subscription/{public_id}" + (f"/UsagePoint/{usage_point}" if usage_point else "")


def subscription_entry(subscription: Subscription) -> Entry:
    authorization = subscription.authorization
    application, public_id = authorization.application, authorization.public_id
    content = {
        "deliveryMethod": method_of(subscription.method, application.notify_uri, application.batch_uri),
        "deliveryFrequency": "daily" if subscription.daily else "immediate",
    }
    dates = (subscription.published_at, subscription.updated_at)
    related = [subscribed_path(public_id, subscription.usage_point)]
    return Entry(f"Subscription/{public_id}", "Subscription", content, *dates, related)


def change_application(
    application: Application, content: Mapping[str, Any], *, actor: str, at: datetime
) -> Application:
    """The custodian's own elements are ignored, whatever the copy says of them."""
    return registry.change(application, application_details(content), actor=actor, at=at)
