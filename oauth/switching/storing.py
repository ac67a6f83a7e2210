"""Stores a table of consents, whole or not at all."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from django.conf import settings
from django.db import IntegrityError, connection, transaction
from django.utils import translation
from psycopg.types.json import Jsonb

from espi import revisions, sql
from espi.ingest.store import points
from espi.models import RetailCustomer
from oauth import consent, registry
from oauth.models.authorizations import new_confirmation_number
from oauth.switching import clients, planning
from oauth.switching.planning import Planned, Planner
from oauth.switching.receipts import Wordings
from oauth.switching.report import Report
from oauth.switching.table import Table

_NEXT_IDS = "SELECT nextval(pg_get_serial_sequence('oauth_authorization', 'id')) FROM generate_series(1, %s::int)"
# Each table's columns, with their types. An authorization's are named as its fields are.
_AUTHORIZATION = {
    **dict.fromkeys(("id", "application_id", "customer_id", "data_start", "data_end"), "int8"),
    **dict.fromkeys(("public_id", "former_id", "scope", "requested_scope"), "text"),
    **dict.fromkeys(("granted_at", "ends_at", "opened_at", "updated_at"), "timestamptz"),
    **dict.fromkeys(("one_time", "reminded"), "bool"),
}
_AGREEMENTS = {"authorization_id": "int8", "customeragreement_id": "int8"}
_EVENT = {
    "authorization_id": "int8",
    **dict.fromkeys(("confirmation_number", "kind", "by", "actor", "note"), "text"),
    "terms": "jsonb",
    "usage_point_ids": "int8[]",
    "at": "timestamptz",
    **dict.fromkeys(("reopened", "took_away", "dispatched"), "bool"),
}
_SUBSCRIBE = """
    INSERT INTO oauth_subscription (authorization_id, daily, method, usage_point, published_at, updated_at)
    SELECT unnest(%s::bigint[]), unnest(%s::int[])::bool, '', '', %s, %s"""
_KEEP_TOKENS = """
    INSERT INTO oauth_refreshtoken (authorization_id, token_checksum, application_id, token, resource, created, updated)
    SELECT id, checksum, z.application_id, '', '[]', %s, %s
    FROM unnest(%s::bigint[], string_to_array(%s, ',')) given(id, checksum) JOIN oauth_authorization z USING (id)"""
# After so many, the first polls must not be planned for tables that were nearly empty.
_MANY = 1000
_ANALYZE = "ANALYZE oauth_authorization, oauth_authorization_agreements, oauth_refreshtoken, oauth_subscription"
_DATE = "UPDATE oauth_authorization SET opened_at = %s, updated_at = %s WHERE id = ANY(%s::bigint[])"


class Import:
    """`file` is the name that each consent's history gives."""

    def __init__(self, table: Table, report: Report, *, file: str, actor: str, at: datetime) -> None:
        self.table = table
        self.report = report
        self.file = file
        self.actor = actor
        self.at = at
        self.wordings = Wordings()
        self.added_ids: list[int] = []
        self.unchanged_ids: list[int] = []

    def run(self, *, dry_run: bool, alongside: Callable[[list[int]], None] | None = None) -> None:
        """Stores nothing if the report has problems. `alongside` gets the file's consents, in the transaction."""
        with transaction.atomic():
            # Two imports take turns, and no roster changes whose meter is whose meanwhile.
            points.lock_naming()
            planners = self._planners()
            for planned in planning.batches(self.table.consents.values(), planners):
                if not self.report.problems:
                    self._write(planned)
            for planner in planners.values():
                self.unchanged_ids += planner.unchanged_ids
                if planner.bulk_ids:
                    registry.add_former_bulk_ids(planner.application, planner.bulk_ids)
            if alongside and not self.report.problems:
                alongside(self.added_ids + self.unchanged_ids)
            if dry_run or self.report.problems:
                transaction.set_rollback(True)
            elif self.added_ids:
                self._date()

    def _planners(self) -> dict[str, Planner]:
        """By client id. The applications are locked before any customer, as for a grant."""
        planners = {}
        for client_id, client in self.table.clients.items():
            if application := clients.settle(client, self.report, file=self.file, actor=self.actor, at=self.at):
                planners[client_id] = Planner(application, self.table, self.report, at=self.at)
        return planners

    def _write(self, planned: Sequence[Planned]) -> None:
        """The rows that `consent.grant` writes, a batch at a time."""
        authorizations = [each.authorization for each in planned]
        ids = [pk for (pk,) in sql.rows(_NEXT_IDS, len(planned))]
        for authorization, pk in zip(authorizations, ids, strict=True):
            authorization.pk = pk
        self.added_ids += ids
        rows = ([getattr(each, name) for name in _AUTHORIZATION] for each in authorizations)
        sql.copy("oauth_authorization", _AUTHORIZATION, rows)
        shared = ((each.authorization.pk, agreement.pk) for each in planned for agreement in each.agreements)
        sql.copy("oauth_authorization_agreements", _AGREEMENTS, shared)
        events = self._events(planned)
        sql.copy("oauth_authorizationevent", _EVENT, ([each[name] for name in _EVENT] for each in events))
        daily = sql.integers(int(each.granted.is_daily) for each in authorizations)
        sql.rows(_SUBSCRIBE, sql.integers(ids), daily, self.at, self.at)
        tokens = {each.authorization.pk: each.token_checksum for each in planned if each.token_checksum}
        sql.rows(_KEEP_TOKENS, self.at, self.at, sql.integers(tokens), ",".join(tokens.values()))

    def _events(self, planned: Sequence[Planned]) -> list[dict[str, Any]]:
        """Each is worded in its customer's language."""
        customers = RetailCustomer.objects.filter(pk__in={each.authorization.customer_id for each in planned})
        with_wishes = customers.exclude(chosen_language="", visit_language="", roster_language="")
        languages = {each.pk: each.language for each in with_wishes}
        by_language = defaultdict(list)
        for each in planned:
            by_language[languages.get(each.authorization.customer_id, settings.LANGUAGE_CODE)].append(each)
        events = []
        for language, theirs in by_language.items():
            with translation.override(language):
                events += [self._event(each) for each in theirs]
        return events

    def _event(self, planned: Planned) -> dict[str, Any]:
        return {
            "authorization_id": planned.authorization.pk,
            "confirmation_number": new_confirmation_number(),
            "kind": consent.Event.CARRIED.value,
            "by": consent.By.UTILITY.value,
            "actor": self.actor,
            "note": self.file,
            "terms": Jsonb(self.wordings.terms(planned.authorization, planned.agreements)),
            "usage_point_ids": sorted({each.usage_point_id for each in planned.agreements}),
            "at": self.at,
            "reopened": False,
            "took_away": False,
            # No consumer gets it: the third party has the consent and its data already, and a mail must be asked for.
            "dispatched": True,
        }

    def _date(self) -> None:
        """By the store's clock, as the last step. Foreign keys are checked first, since that takes locks."""
        try:
            connection.check_constraints()
        except IntegrityError as error:
            raise consent.Outdated("a meter or an account was deleted meanwhile; run it again") from error
        if len(self.added_ids) >= _MANY:
            sql.rows(_ANALYZE)
        now = revisions.tick()
        sql.rows(_DATE, now, now, sql.integers(self.added_ids))
