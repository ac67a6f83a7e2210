"""What a subscription's callbacks must pass before it is stored: their form, the address guard, and the echo."""

import contextlib
import re
import threading
from collections.abc import Collection, Mapping
from typing import Any

from django.core.exceptions import ValidationError
from django.db import connection

from custodian.delivery import sender
from custodian.openadr.models import Client
from custodian.openadr.notification_models import Callback
from custodian.openadr.privacy import Viewer
from custodian.openadr.validation import Invalid
from custodian.web import streaming
from custodian.web.problems import Problem
from oauth import addresses

MOST_IN_A_SUBSCRIPTION = 20
# Each write is judged for every callback and its targets, and each callback that hangs takes a place in the worker.
MOST_OF_A_CLIENT = 2000
MOST_OF_A_SANDBOX_VEN = 20
MOST_TARGETS = 1000
# A challenge holds a web thread while a stranger's server answers, so they may not have all the threads.
_challenges = threading.Semaphore(streaming.THREADS // 4)
_sandbox_challenges = threading.Semaphore(4)
_FITS_A_HEADER = re.compile(r"([!-~]([ -~]{0,8000}[!-~])?)?")


def bearer(token: str | None) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"} if token else {}


def vet(body: Mapping[str, Any], *, by: Viewer, proven: Collection[str] = ()) -> None:
    """Raises Invalid. Call it outside any transaction. `proven` are the addresses that the subscription had before."""
    if len(body.get("targets", ())) > MOST_TARGETS:
        raise Invalid("$.targets", f"must hold at most {MOST_TARGETS} values")
    listed = body["objectOperations"]
    if len({(each["callbackUrl"], each.get("bearerToken")) for each in listed}) > MOST_IN_A_SUBSCRIPTION:
        raise Invalid("$.objectOperations", f"must name at most {MOST_IN_A_SUBSCRIPTION} callbacks")
    new: dict[str, int] = {}
    for place, each in enumerate(listed):
        if not _FITS_A_HEADER.fullmatch(each.get("bearerToken", "")):
            rule = "must be printable ASCII of at most 8,000 characters, with no space at either end"
            raise Invalid(f"$.objectOperations[{place}].bearerToken", rule)
        if each["callbackUrl"] not in proven:
            new.setdefault(each["callbackUrl"], place)
    if not new:
        return
    is_trusted = Client.objects.filter(pk=by.client_id, trust_callbacks=True).exists()
    if not connection.in_atomic_block:
        # The pool is small, and a few silent servers would leave none of it for any other request.
        connection.close()
    challenges = _sandbox_challenges if by.sandbox else _challenges
    if not challenges.acquire(blocking=False):
        raise Problem(429, "too many callbacks are being challenged just now", headers={"Retry-After": "5"})
    try:
        _vet_addresses(new, listed, is_trusted=is_trusted)
    finally:
        challenges.release()


def check_count(client_id: str, *, sandbox: bool) -> None:
    """Once a subscription's callbacks are stored, and before they are committed."""
    most = MOST_OF_A_SANDBOX_VEN if sandbox else MOST_OF_A_CLIENT
    if Callback.objects.filter(client_id=client_id).count() > most:
        raise Problem(403, f"this client may have at most {most} callbacks in all; delete a subscription first")


def _vet_addresses(places: Mapping[str, int], listed: list[dict[str, Any]], *, is_trusted: bool) -> None:
    # One deadline for them all.
    clock = sender.Line("")
    clock.begin()
    for url, place in places.items():
        path = f"$.objectOperations[{place}].callbackUrl"
        try:
            addresses.for_deliveries(url)
            with contextlib.closing(sender.Line(url)) as line:
                line.deadline = clock.deadline
                if is_trusted:
                    line.guard()
                else:
                    line.challenge(bearer(listed[place].get("bearerToken")))
        except ValidationError as error:
            raise Invalid(path, f"cannot be used: {error.messages[0]}") from error
        except sender.Failed as error:
            raise Invalid(path, f"cannot be used: {error}") from error
