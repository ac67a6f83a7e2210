"""A claimed delivery, with the registration and the subscription as they stand now."""

from datetime import datetime
from typing import Any, NamedTuple

from custodian.delivery import leases
from custodian.delivery.leases import Claim
from custodian.delivery.models import Endpoint
from espi import sql
from oauth import access
from oauth.models.authorizations import HOLDER_SQL


class Job(NamedTuple):
    id: int
    public_id: str
    topic: str
    authorization_id: int | None
    since: datetime | None
    details: dict[str, Any]
    tries: int
    attempt_id: int
    endpoint_id: int
    kind: str
    application_id: int
    client_id: str
    status: int
    notify_uri: str
    batch_uri: str
    proven_batch_uri: str
    delivers_in_bulk: bool
    secret: str
    previous_secret: str
    rotated_at: datetime | None
    holder: str | None
    is_live: bool
    method: str | None
    usage_point: str | None
    registration_updated_at: datetime | None = None

    @property
    def address(self) -> str:
        return self.batch_uri if self.kind == Endpoint.Kind.PUSH else self.notify_uri

    @property
    def is_requested(self) -> bool:
        """Someone asked for it, so it goes whatever the subscription says."""
        return bool(self.details.get("requested") or self.details.get("replay"))


_CLAIMED = Job._fields[: Job._fields.index("client_id")]
# The rest of Job's fields, for each claim in turn.
_STANDING = f"""
    SELECT app.client_id, app.status, app.notify_uri, app.batch_uri, app.proven_batch_uri, app.delivers_in_bulk,
           app.encrypted_signing_secret, app.encrypted_previous_signing_secret, app.signing_secret_rotated_at,
           z.*, app.updated
    FROM unnest(%s::bigint[]) WITH ORDINALITY claim(authorization_id, number)
    JOIN oauth_application app ON app.id = %s LEFT JOIN LATERAL (
        SELECT {HOLDER_SQL}, {access.IS_LIVE}, s.method, s.usage_point
        FROM oauth_authorization z LEFT JOIN oauth_subscription s ON s.authorization_id = z.id
        WHERE z.id = claim.authorization_id OFFSET 0) z ON true
    ORDER BY claim.number"""


def of(claims: list[Claim], *, at: datetime) -> list[Job]:
    """For claims of one endpoint."""
    if not claims:
        return []
    authorization_ids = sql.integers(claim.authorization_id or 0 for claim in claims)
    rows = sql.rows(_STANDING, authorization_ids, claims[0].application_id, at)
    return [Job._make(claim[: len(_CLAIMED)] + row) for claim, row in zip(claims, rows, strict=True)]


def take(endpoint_id: int, count: int, *, at: datetime) -> list[Job]:
    return of(leases.claim(endpoint_id, count, at=at), at=at)
