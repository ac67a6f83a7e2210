"""Tells the embedded broker who may sign in and to which topics, and has it drop whoever's token no longer holds."""

import asyncio
import hmac
import json
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from django.db import Error, connection
from django.utils import timezone

from custodian.delivery import mqtt
from custodian.openadr.models import DOOR
from custodian.openadr.mqtt import passes, topics
from espi import sql
from oauth import secrets
from oauth.models import Application

Result = TypeVar("Result")
_LOOK_EVERY = 1.0
_MOST_SUBSCRIPTIONS = 1000
# How many session names are remembered as each client's.
_MOST_NAMES = 100
# The broker cannot see a client certificate, so a token that is bound to one opens nothing here.
_HOLDS = f"""
    FROM oauth_accesstoken t JOIN oauth_application app ON app.id = t.application_id
    WHERE t.door = '{DOOR}' AND t.expires > %s AND app.certificate_thumbprint = ''
      AND app.status IN ({Application.Status.REVIEW:d}, {Application.Status.PRODUCTION:d})"""
log = logging.getLogger(__name__)


def _token_id(client_id: str, token: str) -> int | None:
    query = f"SELECT t.id {_HOLDS} AND t.token_checksum = %s AND app.client_id = %s"
    rows = sql.rows(query, timezone.now(), secrets.checksum(token), client_id)
    return rows[0][0] if rows else None


def _still_good(token_ids: Collection[int]) -> set[int]:
    query = f"SELECT t.id {_HOLDS} AND t.id = ANY(%s::bigint[])"
    return {token_id for (token_id,) in sql.rows(query, timezone.now(), sql.integers(token_ids))}


async def _from_database(read: Callable[..., Result], *arguments: Any) -> Result:
    def work() -> Result:
        try:
            return read(*arguments)
        finally:
            connection.close()

    return await asyncio.to_thread(work)


class _SessionNames:
    """Whoever signs in under a session's name ends that session, so a name in use is kept for its client."""

    def __init__(self, lasts: float) -> None:
        self.lasts = lasts
        self.owners: dict[str, str] = {}
        self.taken_at: dict[str, dict[str, float]] = defaultdict(dict)

    def take(self, name: str, client_id: str) -> bool:
        if (owner := self.owners.get(name, client_id)) != client_id:
            if time.monotonic() < self.taken_at[owner][name] + self.lasts:
                return False
            del self.taken_at[owner][name]
        self.owners[name] = client_id
        theirs = self.taken_at[client_id]
        theirs.pop(name, None)
        theirs[name] = time.monotonic()
        if len(theirs) > _MOST_NAMES:
            oldest = next(iter(theirs))
            del theirs[oldest], self.owners[oldest]
        return True


class Doorman:
    def __init__(self, line: Any, issuer: passes.Issuer, *, account: str, session_lasts: float) -> None:
        self.line = line
        self.issuer = issuer
        self.account = account
        self.names = _SessionNames(session_lasts)
        self.server_id = ""
        # The token with which each connection signed in.
        self.inside: dict[int, int] = {}
        self.answering: set[asyncio.Task[None]] = set()

    async def run(self) -> None:
        await self.line.subscribe(f"$SYS.ACCOUNT.{self.account}.DISCONNECT", cb=self.left)
        await self.line.subscribe("$SYS.REQ.USER.AUTH", cb=self.knocked)
        while not self.line.is_closed:
            await asyncio.sleep(_LOOK_EVERY)
            await self.show_out()

    async def left(self, message: Any) -> None:
        self.inside.pop(json.loads(message.data)["client"]["id"], None)

    async def knocked(self, message: Any) -> None:
        task = asyncio.create_task(self.answer(message))
        self.answering.add(task)
        task.add_done_callback(self.answering.discard)

    async def answer(self, message: Any) -> None:
        asked = passes.claims_of(message.data)["nats"]
        self.server_id = asked["server_id"]["id"]
        verdict = {"error": "not authorized"}
        try:
            if rights := await self.rights(asked["client_info"], asked["connect_opts"]):
                limits = {"subs": _MOST_SUBSCRIPTIONS, "data": -1, "payload": -1, "allowed_connection_types": ["MQTT"]}
                verdict = {"jwt": self.issuer.sign("user", rights | limits, sub=asked["user_nkey"], aud=self.account)}
        except Error:
            log.warning("the database is unavailable")
        reply = self.issuer.sign("authorization_response", verdict, sub=asked["user_nkey"], aud=self.server_id)
        await self.line.publish(message.reply, reply.encode())

    async def rights(self, client: dict[str, Any], given: dict[str, Any]) -> dict[str, Any] | None:
        """In the broker's own notation, where `.` parts a topic's levels and `>` is the wildcard `#`."""
        client_id = given.get("user", "")
        password = given.get("pass", "")
        if client.get("type") != "mqtt" or not (client_id.isascii() and client_id.isalnum()):
            return None
        broker = mqtt.configured()
        if client_id == broker.username:
            is_ours = hmac.compare_digest(secrets.checksum(password), secrets.checksum(broker.password))
            return {"pub": {"allow": [f"{topics.ROOT}.>"]}, "sub": {"deny": [">"]}} if is_ours else None
        token_id = await _from_database(_token_id, client_id, password)
        name = client.get("mqtt_id")
        if not token_id or (name and not self.names.take(name, client_id)):
            return None
        self.inside[client["id"]] = token_id
        root = f"{topics.ROOT}.{client_id}"
        return {"pub": {"deny": [">"]}, "sub": {"allow": [root, f"{root}.>"]}}

    async def show_out(self) -> None:
        """Those whose tokens have expired or been withdrawn, and those who are revoked or on hold."""
        inside = dict(self.inside)
        try:
            good = await _from_database(_still_good, set(inside.values())) if inside else set()
        except Error:
            return
        for connection_id, token_id in inside.items():
            if token_id not in good:
                order = json.dumps({"cid": connection_id}).encode()
                await self.line.request(f"$SYS.REQ.SERVER.{self.server_id}.KICK", order, timeout=10)
                self.inside.pop(connection_id, None)
