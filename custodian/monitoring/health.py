"""Whether this process runs, and whether it can do its work."""

from datetime import timedelta

import redis
from django.db import Error
from django.http import HttpRequest, JsonResponse
from django.utils import timezone

from custodian.delivery.models import Cursor
from custodian.runtime import broker
from espi import sql

_SWEPT_WITHIN = timedelta(minutes=2)


def has_swept_lately() -> bool:
    """Which takes a scheduler, Redis and a worker."""
    return Cursor.objects.filter(swept_at__gt=timezone.now() - _SWEPT_WITHIN).exists()


def checks() -> dict[str, bool]:
    found = {"database": True, "broker": True, "deliveries": False}
    try:
        # Even a poll writes, to the customer's log.
        found["database"] = sql.rows("SHOW transaction_read_only") == [("off",)]
        found["deliveries"] = has_swept_lately()
    except Error:
        found["database"] = False
    try:
        broker.client().ping()
    except redis.RedisError:
        found["broker"] = False
    return found


def live(request: HttpRequest) -> JsonResponse:
    return JsonResponse({"live": True})


def ready(request: HttpRequest) -> JsonResponse:
    """Only the database counts: without Redis or a worker, feeds and tokens are still served."""
    found = checks()
    if not found["database"]:
        return JsonResponse({"ready": False, **found}, status=503, headers={"Retry-After": "5"})
    return JsonResponse({"ready": True, **found})
