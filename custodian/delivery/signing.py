"""Signatures by the Standard Webhooks specification."""

import base64
import hmac
from datetime import datetime, timedelta
from functools import lru_cache

from oauth import secrets

OVERLAP = timedelta(days=1)


@lru_cache(maxsize=1024)
def _key(encrypted: str) -> bytes:
    return base64.b64decode(secrets.decrypt(encrypted).removeprefix("whsec_"))


def headers(
    webhook_id: str, body: bytes, *, current: str, previous: str, rotated_at: datetime | None, at: datetime
) -> dict[str, str]:
    """The secrets are given as they are stored. The previous one signs too, for a day."""
    timestamp = str(int(at.timestamp()))
    signed = f"{webhook_id}.{timestamp}.".encode() + body
    keys = [current, *([previous] if rotated_at and at < rotated_at + OVERLAP else [])]
    signatures = (base64.b64encode(hmac.digest(_key(key), signed, "sha256")).decode() for key in keys)
    return {
        "webhook-id": webhook_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": " ".join(f"v1,{signature}" for signature in signatures),
    }
