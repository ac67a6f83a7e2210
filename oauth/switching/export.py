"""The live consents as the table that `table` reads, with hashes in place of secrets and tokens."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from django.db import transaction
from django.db.models import Exists, F, OuterRef, Prefetch, Q, QuerySet, Subquery

from espi import localtime, sql
from espi.localtime import HOUR
from espi.models import CustomerAgreement, Installation
from oauth import doors, imported_secrets
from oauth.models import Application, Authorization, RefreshToken
from oauth.scope import PERSONAL, USAGE
from oauth.switching import columns, scopes

_AT_ONCE = 2000
_OF_THIS_DOOR = Q(door=doors.ESPI)
# The table cannot say that a consent is suspended, so elsewhere it would come to life.
_SUSPENDED = ~Q(application__status=Application.Status.PRODUCTION) | Q(customer__user__is_active=False)
Row = dict[str, str]


def _time(moment: datetime | int | None) -> str:
    if moment is None:
        return ""
    return localtime.rfc3339(moment if isinstance(moment, int) else int(moment.timestamp()))


def _client(application: Application) -> Row:
    return {
        "client_id": application.client_id,
        "client_name": application.name,
        "redirect_uri": application.redirect_uris,
        "notify_uri": application.notify_uri,
        "client_secret_sha256": imported_secrets.checksum_of(application),
    }


def _limits(authorization: Authorization, *, has_meters: bool) -> Row:
    scope = authorization.granted if has_meters else authorization.granted.without(USAGE)
    if scope.history_length and scope.history_length < HOUR:
        # So short a length would be read as a count of blocks.
        scope = replace(scope, history_length=0)
    start = authorization.data_start
    implied = 0 if scope.history_length is None else int(authorization.granted_at.timestamp()) - scope.history_length
    return {
        "scope": str(scopes.portable(scope)),
        "granted": _time(authorization.granted_at),
        "expires": _time(authorization.ends_at),
        "data_from": _time(start) if start and start > implied else "",
        "data_until": _time(authorization.data_end),
    }


def _meter(agreement: Any) -> Row:
    point = agreement.usage_point
    row = {"meter": point.reference}
    if agreement.meter_has_moved and point.service_point:
        # The meter's number could mean either place.
        row["meter"] = point.service_point
    if agreement.is_one_of_several:
        row["tenancy"] = _time(agreement.end - 1 if agreement.start is None else agreement.start)
    return row


def _with_details(authorizations: QuerySet[Authorization]) -> QuerySet[Any]:
    others = CustomerAgreement.objects.filter(customer=OuterRef("customer"), usage_point=OuterRef("usage_point"))
    agreements = CustomerAgreement.objects.select_related("usage_point").order_by("usage_point", "pk")
    agreements = agreements.annotate(is_one_of_several=Exists(others.exclude(pk=OuterRef("pk"))))
    stays = Installation.objects.filter(meter=OuterRef("usage_point__reference"))
    agreements = agreements.annotate(meter_has_moved=Exists(stays.exclude(usage_point=OuterRef("usage_point"))))
    tokens = RefreshToken.objects.filter(authorization=OuterRef("pk")).order_by("-pk").values("token_checksum")
    detailed = authorizations.annotate(
        account=F("customer__account"), username=F("customer__user__username"), token_checksum=Subquery(tokens[:1])
    )
    return detailed.prefetch_related(Prefetch("agreements", agreements, to_attr="shared"))


class Export:
    """It is read in one snapshot when it is made. `counts` says what it holds, and what was left out."""

    def __init__(self, *, at: datetime) -> None:
        self.rows: list[Row] = []
        self.clients: dict[int, Row] = {}
        self.counts = {"consents": 0, "left_out_sharing_nothing": 0}
        live = Authorization.objects.filter(Q(ends_at=None) | Q(ends_at__gt=at), ended_at=None, customer__sandbox=False)
        with transaction.atomic():
            sql.rows("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            self.counts["left_out_of_other_doors"] = live.exclude(_OF_THIS_DOOR).count()
            self.counts["left_out_suspended"] = live.filter(_OF_THIS_DOOR, _SUSPENDED).count()
            wanted = _with_details(live.filter(_OF_THIS_DOOR).exclude(_SUSPENDED)).order_by("pk")
            last = 0
            while batch := list(wanted.filter(pk__gt=last)[:_AT_ONCE]):
                for authorization in batch:
                    self._add(authorization)
                last = batch[-1].pk
        self.counts["applications"] = len(self.clients)

    @property
    def header(self) -> list[str]:
        return [*columns.USUAL, *self.narrowing]

    @property
    def narrowing(self) -> list[str]:
        """The further columns that some row needs."""
        return [name for name in columns.NARROWING if any(row.get(name) for row in self.rows)]

    def _add(self, authorization: Any) -> None:
        if not authorization.shared and not authorization.granted.blocks & PERSONAL:
            self.counts["left_out_sharing_nothing"] += 1
            return
        self.counts["consents"] += 1
        if authorization.application_id not in self.clients:
            self.clients[authorization.application_id] = _client(authorization.application)
        common = {
            **self.clients[authorization.application_id],
            **_limits(authorization, has_meters=bool(authorization.shared)),
            "account": authorization.account or authorization.username or "",
            "subscription_id": authorization.holder,
            "refresh_token_sha256": authorization.token_checksum or "",
        }
        self.rows += [common | _meter(each) for each in authorization.shared] or [common]
