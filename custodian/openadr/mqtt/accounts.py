"""Clients' accounts on the utility's own Mosquitto, kept through its dynamic security plugin.

Mosquitto cannot ask us about a token, so it is told: a client's password is the newest token that we know it to hold.
"""

import contextlib
import json
import time
from datetime import datetime
from typing import Any

from django.conf import settings
from django.db import transaction
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.delivery import mqtt, outbox, sender
from custodian.delivery.leases import Claim
from custodian.delivery.models import Delivery, Endpoint
from custodian.delivery.outbox import Owed
from custodian.openadr.models import DOOR
from custodian.openadr.mqtt import publishing, topics
from custodian.openadr.notification_models import BrokerAccount
from espi.models.base import new_public_id
from oauth import secrets
from oauth.models import AccessToken, Application

KIND = "openadr-accounts"
_TOPIC = "accounts"
_COMMANDS = "$CONTROL/dynamic-security/v1"
# The seconds for which the broker is waited for while a request waits too, and while an account is locked.
_PATIENCE = 3.0
_AT_ONCE = 20
_HARMLESS = ("Role already exists", "Client already exists", "Client not found", "Role not found")
_USABLE = (Application.Status.REVIEW, Application.Status.PRODUCTION)


def are_kept() -> bool:
    return bool(settings.MQTT and settings.MQTT.keeps_accounts)


def open_for(token: str) -> None:
    """Makes a token its client's password, unless a newer one already is."""
    if not are_kept():
        return
    held = AccessToken.objects.filter(token_checksum=secrets.checksum(token), door=DOOR).first()
    if not held:
        return
    now = timezone.now()
    with transaction.atomic():
        BrokerAccount.objects.bulk_create([BrokerAccount(application_id=held.application_id)], ignore_conflicts=True)
        theirs = BrokerAccount.objects.filter(application=held.application_id)
        older = theirs.filter(Q(token=None) | Q(token_id__lt=held.pk) | ~Exists(_live_tokens(now)))
        if not older.update(token=held.pk, encrypted_password=secrets.encrypt(token)):
            return
    # The client may sign in the moment it has our answer. If this fails, the outbox sees to it.
    if not Endpoint.objects.filter(kind=KIND).exclude(failing_since=None).exists():
        with contextlib.suppress(sender.Failed):
            _settle(_unsettled(now).filter(application=held.application_id))


def renew(application: Application, token: str) -> None:
    """A client that has never asked about the broker has no account there."""
    if are_kept() and BrokerAccount.objects.filter(application=application).exists():
        transaction.on_commit(lambda: open_for(token))


def review(*, at: datetime) -> None:
    """At each sweep, since a token can expire or be given up with no event to tell of it."""
    if not are_kept():
        return
    is_owed = Delivery.objects.filter(endpoint__kind=KIND, status=Delivery.Status.PENDING).exists()
    if not is_owed and _unsettled(at).exists():
        outbox.owe([Owed(None, KIND, _TOPIC)], at=at)


def _live_tokens(at: datetime) -> QuerySet[AccessToken]:
    return AccessToken.objects.filter(pk=OuterRef("token_id"), expires__gt=at, application__status__in=_USABLE)


def _unsettled(at: datetime) -> QuerySet[BrokerAccount]:
    """Those with a password to set, a token that no longer holds, or a client that is revoked."""
    lapsed = Q(is_live=False, token_id__isnull=False)
    unsettled = ~Q(encrypted_password="") | lapsed | Q(application__status=Application.Status.REVOKED)
    return BrokerAccount.objects.annotate(is_live=Exists(_live_tokens(at))).filter(unsettled)


def _opening(client_id: str, password: str) -> list[dict[str, Any]]:
    role = f"{topics.ROOT}-{client_id}"
    rules = [
        {"acltype": "subscribePattern", "topic": topics.tree(client_id), "allow": True, "priority": 1},
        {"acltype": "publishClientReceive", "topic": topics.tree(client_id), "allow": True, "priority": 1},
        # Whatever the broker's defaults are.
        {"acltype": "subscribePattern", "topic": "#", "allow": False, "priority": 0},
        {"acltype": "publishClientReceive", "topic": "#", "allow": False, "priority": 0},
        {"acltype": "publishClientSend", "topic": "#", "allow": False, "priority": 0},
    ]
    return [
        {"command": "createRole", "rolename": role, "acls": rules},
        {"command": "createClient", "username": client_id, "password": password, "roles": [{"rolename": role}]},
        {"command": "setClientPassword", "username": client_id, "password": password},
    ]


def _commands(account: Any) -> list[dict[str, Any]]:
    client_id = account.application.client_id
    if account.application.status == Application.Status.REVOKED:
        role = f"{topics.ROOT}-{client_id}"
        return [{"command": "deleteClient", "username": client_id}, {"command": "deleteRole", "rolename": role}]
    if account.is_live:
        return _opening(client_id, secrets.decrypt(account.encrypted_password))
    # This disconnects it and locks it out. Its session goes on collecting messages until it has a new token.
    return [{"command": "setClientPassword", "username": client_id, "password": secrets.new_token()}]


def _settle(accounts: QuerySet[BrokerAccount]) -> int:
    """Says how many. They stay locked until the broker has answered, so that no password overtakes a newer."""
    with transaction.atomic():
        locked = accounts.select_related("application").select_for_update(of=["self"]).order_by("pk")
        found: list[Any] = list(locked[:_AT_ONCE])
        if not found:
            return 0
        _let_us_publish()
        _command([command for account in found for command in _commands(account)])
        for account in found:
            if account.application.status == Application.Status.REVOKED:
                account.delete()
            else:
                account.token_id = account.token_id if account.is_live else None
                account.encrypted_password = ""
                account.save()
    return len(found)


def _let_us_publish() -> None:
    """The plugin's admin may publish nothing until it is given a role for that."""
    us = {"username": mqtt.configured().username}
    role = {"rolename": f"{topics.ROOT}-publisher"}
    [described] = _command([{"command": "getClient", **us}])
    if any(each["rolename"] == role["rolename"] for each in described["data"]["client"]["roles"]):
        return
    rule = {"acltype": "publishClientSend", "topic": f"{topics.ROOT}/#", "allow": True}
    _command([{"command": "createRole", **role, "acls": [rule]}])
    # Mosquitto disconnects a user whose roles change, before it has answered.
    with contextlib.suppress(sender.Failed):
        _command([{"command": "addClientRole", **us, **role}])


def _command(commands: list[dict[str, Any]]) -> list[dict[str, Any]]:
    mark = new_public_id()
    request = json.dumps({"commands": [each | {"correlationData": mark} for each in commands]})
    with contextlib.closing(mqtt.Mqtt(patience=_PATIENCE)) as broker:
        broker.open("")
        try:
            answer = broker.ask(mqtt.Publication(_COMMANDS, request.encode()), f"{_COMMANDS}/response", mark.encode())
        except sender.Failed as error:
            advice = "MQTT_URL's user must be an admin of Mosquitto's dynamic security plugin"
            raise sender.Failed(f"{error}; {advice}, or else set CUSTODIAN_MQTT_ACCOUNTS=off") from error
    responses = json.loads(answer)["responses"]
    for response in responses:
        if response.get("error", _HARMLESS[0]) not in _HARMLESS:
            raise sender.Failed(f"the broker refused {response['command']}: {response['error']}")
    return responses


class Accounts(publishing.ToBroker):
    label = _("MQTT accounts")
    topics = {_TOPIC: _("Clients' accounts")}

    def build(self, job: Claim, *, at: datetime) -> list[mqtt.Publication]:
        """The work is a conversation and not a message, so it is done here, and nothing is left to publish."""
        until = time.monotonic() + sender.DEADLINE - 2 * _PATIENCE
        while are_kept() and time.monotonic() < until and _settle(_unsettled(at)):
            pass
        return []
