"""Removing data for good: a customer at their request, and readings past the retention period."""

from typing import Any

from django.contrib.auth.models import User
from django.db.models import Q
from django.utils import timezone

from espi import localtime, revisions, sql
from espi.ingest import edits
from espi.ingest.store import blocks, points, series
from espi.models import CustomerAgreement, Import, RetailCustomer, SupersededReadings, UsagePoint
from espi.models.summaries import SUMMARIES
from espi.revisions import Writing
from espi.selection import period
from espi.series import Span, unpack
from oauth import consent
from oauth.models import AuthorizationEvent, Disclosure

_POINTS_AT_ONCE = 1000


def erase(customer: RetailCustomer, write: Writing, *, actor: str) -> None:
    """Leaves each authorization as an ended stub, so that its third party is told and the counts stay true."""
    agreements = list(customer.agreements.all())
    rows = points.lock([each.usage_point_id for each in agreements])
    for agreement in agreements:
        _erase_period(agreement.usage_point_id, period(agreement.start, agreement.end), write)
    consent.revoke_all(customer.authorizations.all(), by=consent.By.UTILITY, at=timezone.now(), actor=actor)
    customer.agreements.all().delete()
    for row in rows.values():
        if not CustomerAgreement.objects.filter(usage_point=row.id).exists():
            edits.delete_usage_point(row, write)
    Disclosure.objects.filter(authorization__customer=customer).delete()
    for event in AuthorizationEvent.objects.filter(authorization__customer=customer):
        event.terms, event.note = event.terms | {"meters": []}, ""
        event.save(update_fields=["terms", "note"])
    user = customer.user
    names = [customer.public_id, customer.account, customer.email, user and user.get_username()]
    Import.objects.filter(options__customer__in=list(filter(None, names))).update(name="erased", options={}, report={})
    logins = User.objects.filter(is_staff=False, applications=None)
    theirs = Q(pk=customer.user_id)
    if (
        customer.email
        and not RetailCustomer.objects.filter(email__iexact=customer.email).exclude(pk=customer.pk).exists()
    ):
        theirs |= Q(email__iexact=customer.email, customer=None)
    logins.filter(theirs).delete()
    write.touch()
    if customer.authorizations.exists():
        blank: dict[str, Any] = {"user": None, "account": None, "name": "", "email": "", "address": {}}
        RetailCustomer.objects.filter(pk=customer.pk).update(**blank, erased=True)
    else:
        customer.delete()


def _erase_period(point_id: int, span: Span, write: Writing) -> None:
    """A reading or a bill that straddles a move is nobody's to see, and goes too."""
    for target in series.load([point_id])[point_id]:
        editor = blocks.Editor(write, [(target, span)])
        for day, block in list(editor.overlapping(target, span)):
            old = unpack(block.packed)
            kept = [
                at
                for at, each in enumerate(old)
                if each.start >= span[1] or each.start + (each.duration or 1) <= span[0]
            ]
            editor.put(target, day, old.pick(kept))
        editor.save()
        blocks.drop_if_empty(target, write)
    for model in (*SUMMARIES.values(), SupersededReadings):
        model.objects.filter(usage_point=point_id, start__lt=span[1], end__gt=span[0]).delete()
    write.changed(point_id, "CustomerAgreement")


def age_out(*, before: int) -> None:
    """Deletes the whole days and the bills that ended before that time. No one is notified."""
    last = 0
    while ids := list(
        UsagePoint.objects.filter(pk__gt=last).order_by("pk").values_list("pk", flat=True)[:_POINTS_AT_ONCE]
    ):
        last = ids[-1]
        old_blocks = """FROM espi_meterreading m, espi_intervalblock b
            WHERE m.usage_point_id = ANY(%s::bigint[]) AND b.meter_reading_id = m.id
              AND b.day <= %s AND b."end" <= %s"""
        bounds = (before // localtime.DAY + 1, before)
        found = {
            row[0] for row in sql.rows(f"SELECT DISTINCT m.usage_point_id {old_blocks}", sql.integers(ids), *bounds)
        }
        others = [
            model.objects.filter(usage_point__in=ids, end__lte=before)
            for model in (*SUMMARIES.values(), SupersededReadings)
        ]
        found |= {pk for each in others for pk in each.values_list("usage_point", flat=True)}
        if not found:
            continue
        with revisions.writing() as write:
            points.lock(sorted(found))
            using = old_blocks.replace("FROM espi_meterreading m, espi_intervalblock b", "USING espi_meterreading m")
            sql.rows(f"DELETE FROM espi_intervalblock b {using}", sql.integers(found), *bounds)
            for each in others:
                each.delete()
            for pk in found:
                write.changed(pk, "Retention")
