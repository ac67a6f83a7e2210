"""Making one usage point of two, when an exchange is learned after the new meter was stored as one of its own."""

from typing import NamedTuple

from django.db import IntegrityError, models, transaction
from django.db.models.signals import ModelSignal

from espi.ingest.report import Conflict, Refused, Report
from espi.ingest.store import agreements, points
from espi.ingest.store.places import Place
from espi.ingest.store.points import Row
from espi.localtime import DAY
from espi.models import Change, CustomerAgreement, Deletion, ReadingType, UsagePoint
from espi.revisions import Writing
from espi.selection import ALWAYS
from espi.series import Span

# Sent with `old` and `new`, two usage points or two tenancies, before `carry` moves the rows that have a foreign key.
# It is for an app that refers to them in another way, or that must choose between two rows which cannot both stay.
joining = ModelSignal()
_DETAILS = ("number", "title", "address", "supplier")


def carry(old: models.Model, new: models.Model) -> None:
    """Makes every row of any app that refers to the one refer to the other. One that would then stand twice goes."""
    joining.send(sender=type(old), old=old, new=new)
    for relation in old._meta.get_fields(include_hidden=True):
        if not isinstance(relation, models.ManyToOneRel):
            continue
        name = relation.field.name
        rows = relation.field.model._base_manager.filter(**{name: old})
        if not _is_updated(rows, name, new):
            for pk in list(rows.values_list("pk", flat=True)):
                if not _is_updated(rows.filter(pk=pk), name, new):
                    rows.filter(pk=pk).delete()


def _is_updated(rows: models.QuerySet, name: str, new: models.Model) -> bool:
    try:
        with transaction.atomic():
            rows.update(**{name: new})
    except IntegrityError:
        return False
    return True


class _Join(NamedTuple):
    old: Row
    new: Row
    # When the first meter of the old one was installed.
    exchanged_at: int
    line: int


def _one_period(own: Span, joined: Span, exchanged_at: int) -> Span:
    """Of one customer's two tenancies. An end as the other begins was the meter's; otherwise the narrower holds."""
    own_start, own_end = own
    joined_start, joined_end = joined
    start = own_start if own_start < exchanged_at else max(own_start, joined_start)
    end = joined_end if own_end < joined_start + DAY else min(own_end, joined_end)
    return start, end


class Joins:
    """A join takes three steps, since the roster's own rows may give the move-out that makes room for a tenancy."""

    def __init__(self, write: Writing, report: Report) -> None:
        self.write = write
        self.report = report
        self.begun: list[_Join] = []
        self.unfinished: list[_Join] = []

    def begin(self, place: Place, survivor: Row) -> None:
        """Frees the numbers of the usage points that are to go."""
        for row in place.rows:
            if row is survivor:
                continue
            first = min((each for each in place.drafts if each.origin is row), key=lambda each: each.start)
            self.begun.append(_Join(row, survivor, first.start, place.line))
            UsagePoint.objects.filter(pk=row.id).update(reference=row.public_id, service_point="", source="")
            if row.source:
                UsagePoint.objects.filter(pk=survivor.id).update(source=row.source)
            message = f"the usage point of the meter {first.meter} was joined to that of {survivor.reference}"
            self.report.warn(message, first.line or place.line)
        points.name_service(survivor, place.service, self.write)

    def join_tenancies(self) -> None:
        """Call it when the readings have moved. A tenancy for which there is no room yet waits."""
        for join in sorted(self.begun, key=lambda each: each.exchanged_at):
            for tenancy in self.tenancies_of(join):
                self.confine(tenancy, join)
                try:
                    self.move(tenancy, join)
                except Conflict:
                    continue
        self.unfinished += self.begun
        self.begun = []

    def waiting_at(self) -> dict[int, int]:
        """For each usage point that is to go, the one that takes its place."""
        return {join.old.id: join.new.id for join in self.unfinished}

    def finish(self) -> None:
        for join in self.unfinished:
            for tenancy in self.tenancies_of(join):
                try:
                    self.move(tenancy, join)
                except Conflict as conflict:
                    cause = (
                        f"the meters {join.new.reference} and {join.old.reference} have different tenants at one time"
                    )
                    raise Refused(f"{cause}; give the move-out and the move-in", line=join.line) from conflict
            ReadingType.objects.filter(meter_reading__usage_point=join.old.id).delete()
            old = UsagePoint.objects.select_for_update().get(pk=join.old.id)
            carry(old, UsagePoint.objects.get(pk=join.new.id))
            old.delete()
            self.write.changed(join.old.id, "UsagePoint", deleted_path="")

    def tenancies_of(self, join: _Join) -> list[CustomerAgreement]:
        # Locked, so that a consent that is being given commits first, and is carried.
        return list(CustomerAgreement.objects.filter(usage_point=join.old.id).order_by("start").select_for_update())

    def confine(self, tenancy: CustomerAgreement, join: _Join) -> None:
        """A tenancy of the new meter gives no right to the time before it, whatever its dates were."""
        start, end = agreements.period_of(tenancy)
        if end <= join.exchanged_at:
            cause = f"a tenancy of the meter {join.old.reference} ends before it is installed"
            raise Refused(f"{cause}; mend its move-out or installed", line=join.line)
        if start < join.exchanged_at:
            tenancy.start = join.exchanged_at
            tenancy.start_clock = None
            tenancy.save(update_fields=["start", "start_clock"])

    def move(self, tenancy: CustomerAgreement, join: _Join) -> None:
        start, end = agreements.period_of(tenancy)
        theirs = CustomerAgreement.objects.filter(usage_point=join.new.id, customer=tenancy.customer_id)
        spans = {each: agreements.period_of(each) for each in theirs}
        touching = [each for each, span in spans.items() if span[0] < end and start <= span[1] + DAY]
        if touching:
            kept = max(touching, key=agreements.period_of)
            self.merge(tenancy, kept, join)
        else:
            kept = tenancy
            kept.usage_point_id = join.new.id
            agreements.save(kept)
        self.tell(kept, join)

    def merge(self, old: CustomerAgreement, kept: CustomerAgreement, join: _Join) -> None:
        start, end = _one_period(agreements.period_of(kept), agreements.period_of(old), join.exchanged_at)
        details = {name: getattr(kept, name) or getattr(old, name) for name in _DETAILS}
        for each in (old, kept):
            its_start, its_end = agreements.period_of(each)
            if its_start == start:
                details |= {"start": each.start, "start_clock": each.start_clock}
            if its_end == end:
                details |= {"end": each.end, "end_clock": each.end_clock}
        agreements.amend(kept, details, self.write)
        Deletion.objects.filter(customer_id=old.customer_id, agreement_id=old.pk).update(agreement_id=kept.pk)
        carry(old, kept)
        old.delete()

    def tell(self, tenancy: CustomerAgreement, join: _Join) -> None:
        """Whoever reads the tenancy drops the usage point that goes, and gets all of the one that stays."""
        revision_id = self.write.revision_id
        CustomerAgreement.objects.filter(pk=tenancy.pk).update(revision_id=revision_id, widened_id=revision_id)
        self.write.changed(join.new.id, "CustomerAgreement")
        self.write.changed(join.new.id, Change.JOIN, (0, 0), agreement_id=tenancy.pk)
        Deletion.objects.create(
            revision_id=revision_id,
            customer_id=tenancy.customer_id,
            agreement_id=tenancy.pk,
            usage_point_id=join.new.id,
            path=f"UsagePoint/{join.old.public_id}",
            start=ALWAYS[0],
            end=ALWAYS[1],
            service=join.old.service,
        )
