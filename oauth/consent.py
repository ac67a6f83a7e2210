"""Grant, amend, revoke, expire: the only writers of an Authorization. Each commits an event with its change."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from django.db import IntegrityError, connection, transaction
from django.db.models import Q, QuerySet
from django.dispatch import Signal
from django.utils import translation
from django.utils.functional import Promise

from espi import revisions
from espi.ingest import limits
from espi.models import CustomerAgreement, RetailCustomer
from espi.selection import Selection, period
from oauth import access, doors, matching, narrowing, wording
from oauth.doors import Scope
from oauth.models import AccessToken, Application, Authorization, AuthorizationEvent, Grant, RefreshToken, Subscription

By = AuthorizationEvent.By
Event = AuthorizationEvent.Kind
# How long a third party has to fetch what was shared one time only.
ONE_TIME = timedelta(days=1)
REMINDER = timedelta(days=14)
# The longest period that ESPI's schema can state, in seconds.
_LONGEST = 2**32
_EXPIRED_AT_ONCE = 500
# Sent with the `event` that changes or ends a consent, in its transaction, for what must not outlast the consent.
narrowed = Signal()


class NotAllowed(Exception):
    pass


class Outdated(NotAllowed):
    """A meter or the account was deleted while the consent was being given."""


@dataclass(frozen=True)
class Terms:
    scope: Scope
    agreements: Sequence[CustomerAgreement]
    data_start: int | None = None
    data_end: int | None = None
    ends_at: datetime | None = None
    one_time: bool = False


def offer(application: Application, requested: Scope) -> Scope:
    """What a request comes to, within what the application may ask for."""
    return doors.named(requested.door).offer(application, requested)


def eligible(customer: RetailCustomer, scope: Scope) -> list[CustomerAgreement]:
    return matching.concerned(scope, customer.agreements.select_related("usage_point").order_by("usage_point", "pk"))


def as_requested(application: Application, customer: RetailCustomer, requested: Scope, *, at: datetime) -> Terms:
    """The terms if the customer narrows nothing."""
    scope = offer(application, requested)
    wishes = doors.named(scope.door).wishes(scope)
    now = int(at.timestamp())
    lengths = [each for each in (wishes.history_length, application.allowed.history_length) if each is not None]
    data_start = now - min(lengths) if lengths and min(lengths) < now else None
    ends_at = None
    if wishes.ends and now < wishes.ends < min(now + _LONGEST, limits.LATEST):
        ends_at = datetime.fromtimestamp(wishes.ends, UTC)
    return Terms(scope, eligible(customer, scope), data_start=data_start, ends_at=ends_at)


def terms_of(authorization: Authorization) -> Terms:
    held = list(authorization.agreements.select_related("usage_point").order_by("usage_point", "pk"))
    return Terms(
        scope=authorization.granted,
        agreements=held,
        data_start=authorization.data_start,
        data_end=authorization.data_end,
        ends_at=authorization.ends_at,
        one_time=authorization.one_time,
    )


def live_between(application: Application, customer: RetailCustomer, *, at: datetime) -> QuerySet[Authorization]:
    """There may be several: a new consent ends no earlier one unless the customer says so."""
    return customer.authorizations.filter(Q(ends_at=None) | Q(ends_at__gt=at), application=application, ended_at=None)


def still_shares(event: AuthorizationEvent, *, at: datetime) -> bool:
    """Whether the company gets data under another consent than the event's."""
    one = event.authorization
    return live_between(one.application, one.customer, at=at).exclude(pk=one.pk).exists()


def check_reach(application: Application, customer: RetailCustomer) -> None:
    if application.is_machine:
        raise NotAllowed("the application is a machine client, which has no customers")
    if not application.is_usable():
        raise NotAllowed(f"the application is {application.get_status_display().lower()}")
    if application.in_sandbox and not customer.sandbox:
        raise NotAllowed("the application is in review, and reaches only sandbox customers until it is approved")
    if customer.sandbox and not application.in_sandbox:
        raise NotAllowed("an approved application does not reach sandbox customers")
    if customer.user and not customer.user.is_active:
        raise NotAllowed("the customer's login is deactivated")


def _apply(authorization: Authorization, terms: Terms, at: datetime) -> None:
    if any(each.customer_id != authorization.customer_id for each in terms.agreements):
        raise NotAllowed("a meter is not this customer's")
    authorization.scope = doors.named(authorization.door).stated(authorization, terms)
    authorization.one_time = terms.one_time
    authorization.data_start = terms.data_start
    authorization.data_end = terms.data_end
    authorization.ends_at = terms.ends_at
    # A short consent needs no reminder.
    authorization.reminded = bool(terms.ends_at and terms.ends_at - at <= REMINDER)


def _record(
    authorization: Authorization, kind: str, by: str, at: datetime, *, actor: str = "", note: str | Promise = ""
) -> AuthorizationEvent:
    """A customer's own step is worded as their page was, and anyone else's in the customer's language."""
    agreements = terms_of(authorization).agreements
    with translation.override(translation.get_language() if by == By.CUSTOMER else authorization.customer.language):
        return authorization.events.create(
            kind=kind,
            by=by,
            actor=actor,
            note=str(note),
            terms=wording.terms(authorization, agreements),
            usage_point_ids=sorted({each.usage_point_id for each in agreements}),
            at=at,
        )


def _date(authorizations: Iterable[Authorization], *also: str) -> datetime:
    """Dates changes by the store's clock, as the last step of their transaction, so that a poller misses none."""
    now = revisions.tick()
    dated = Authorization.objects.filter(pk__in=[each.pk for each in authorizations])
    dated.update(**dict.fromkeys(("updated_at", *also), now))
    return now


def _locked(authorization: Authorization) -> Authorization:
    return Authorization.objects.select_for_update(of=["self"], no_key=True).get(pk=authorization.pk)


def _lock_references() -> None:
    """Checks foreign keys now. Left until the commit, the check would lock the rows referred to after the clock."""
    try:
        connection.check_constraints()
    except IntegrityError as error:
        raise Outdated("a meter or the account was deleted meanwhile") from error


def grant(
    *,
    application: Application,
    customer: RetailCustomer,
    requested: Scope,
    terms: Terms,
    by: str,
    at: datetime,
    actor: str = "",
    note: str = "",
    replaces_earlier: bool = False,
    alongside: Callable[[Authorization], None] | None = None,
) -> Authorization:
    """`replaces_earlier` ends the live consents between the two at the same door.

    `alongside` makes what stands or falls with the new consent. It runs before the store's clock is taken.
    """
    door = doors.named(requested.door)
    with transaction.atomic():
        # Locked, so that a revocation of the application cannot pass this consent by.
        application = Application.objects.select_for_update(no_key=True).get(pk=application.pk)
        # Likewise for an erasure.
        if not RetailCustomer.objects.select_for_update(no_key=True).filter(pk=customer.pk, erased=False).exists():
            raise Outdated("the account was deleted meanwhile")
        check_reach(application, customer)
        if terms.scope.door != door.name or not door.is_within(terms.scope, offer(application, requested)):
            raise NotAllowed("the terms are wider than the request")
        if terms.one_time:
            terms = replace(terms, data_end=int(at.timestamp()), ends_at=at + ONE_TIME)
        authorization = Authorization(
            application=application,
            customer=customer,
            door=door.name,
            requested_scope=str(requested),
            granted_at=at,
            opened_at=at,
            updated_at=at,
        )
        _apply(authorization, terms, at)
        authorization.save()
        authorization.agreements.set(terms.agreements)
        door.on_grant(authorization)
        _lock_references()
        event = _record(authorization, Event.GRANTED, by, at, actor=actor, note=note)
        earlier = live_between(application, customer, at=at).filter(door=door.name).exclude(pk=authorization.pk)
        if alongside:
            # A revocation locks its consent before what rests on it, and so must this.
            list(earlier.select_for_update(of=["self"], no_key=True).order_by("pk"))
            alongside(authorization)
        if replaces_earlier:
            # Before the new consent is dated: this locks the earlier ones, and only then takes the clock.
            revoke_all(earlier, by=by, at=at, actor=actor)
        event.dated_at = _date([authorization], "opened_at")
        event.save(update_fields=["dated_at"])
    return Authorization.objects.get(pk=authorization.pk)


def grant_on_paper(
    application: Application,
    customer: RetailCustomer,
    requested: Scope,
    *,
    actor: str,
    at: datetime,
    note: str = "",
    alongside: Callable[[Authorization], None] | None = None,
) -> Authorization:
    terms = as_requested(application, customer, requested, at=at)
    return grant(
        application=application,
        customer=customer,
        requested=requested,
        terms=terms,
        by=By.UTILITY,
        actor=actor,
        note=note,
        at=at,
        alongside=alongside,
    )


def _widens(old: Terms, new: Terms) -> str | None:
    """What of the data the new terms open that the old did not."""
    if new.scope.door != old.scope.door or not doors.named(old.scope.door).is_within(new.scope, old.scope):
        return "scope"
    if not set(new.agreements) <= set(old.agreements):
        return "meters"
    old_start, old_end = period(old.data_start, old.data_end)
    new_start, new_end = period(new.data_start, new.data_end)
    return "publishedPeriod" if new_start < old_start or new_end > old_end else None


def amend(*, authorization: Authorization, terms: Terms, by: str, at: datetime, was: Terms | None = None) -> None:
    """Anyone may narrow or shorten a consent. Only the customer may put off its end. `was` is what they last saw."""
    with transaction.atomic():
        authorization = _locked(authorization)
        if not authorization.is_live(at=at):
            raise NotAllowed("the authorization has ended; a new one needs the customer's consent")
        old = terms_of(authorization)
        if was and was != old:
            raise NotAllowed("the authorization changed meanwhile; read it again")
        lengthens = bool(old.ends_at and (not terms.ends_at or terms.ends_at > old.ends_at))
        widens = _widens(old, replace(terms, data_end=old.data_end) if by == By.CUSTOMER else terms)
        if widens or (lengthens and by != By.CUSTOMER):
            raise NotAllowed(f"{widens or 'authorizedPeriod'} is wider than what the customer granted")
        _apply(authorization, terms, at)
        if replace(terms, scope=authorization.granted, agreements=list(terms.agreements)) == old:
            return
        view = access.view_of(authorization)
        authorization.save()
        authorization.agreements.set(terms.agreements)
        if authorization.is_live(at=at):
            _changed(authorization, view, by, at, widens=bool(_widens(old, terms)), narrows=bool(_widens(terms, old)))
        else:
            _end(authorization, Event.REVOKED, by, at)
            _date([authorization])


def _changed(
    authorization: Authorization, was: Selection, by: str, at: datetime, *, widens: bool, narrows: bool
) -> None:
    """`was` is what the third party could see before."""
    event = _record(authorization, Event.CHANGED, by, at)
    narrowed.send(sender=Authorization, event=event)
    event.dated_at = _date([authorization])
    event.reopened = widens
    if narrows:
        outcome = narrowing.record(was, access.view_of(authorization), at=event.dated_at)
        event.took_away = outcome.took_away
        event.reopened |= outcome.altered
    event.save(update_fields=["dated_at", "reopened", "took_away"])
    if event.reopened:
        Authorization.objects.filter(pk=authorization.pk).update(widened_at=event.dated_at)


def _end(authorization: Authorization, kind: str, by: str, at: datetime, *, actor: str = "", note: str = "") -> None:
    authorization.ended_at = at
    authorization.save(update_fields=["ended_at"])
    Grant.objects.filter(authorization=authorization).delete()
    RefreshToken.objects.filter(authorization=authorization).delete()
    AccessToken.objects.filter(authorization=authorization).delete()
    event = _record(authorization, kind, by, at, actor=actor, note=note)
    narrowed.send(sender=Authorization, event=event)


def revoke_all(
    authorizations: QuerySet[Authorization], *, by: str, at: datetime, actor: str = "", note: str = ""
) -> int:
    """Ends those that have not ended, and says how many."""
    with transaction.atomic():
        ending = list(authorizations.filter(ended_at=None).select_for_update(of=["self"], no_key=True).order_by("pk"))
        for each in ending:
            if each.ends_at and each.ends_at <= at:
                _end(each, Event.EXPIRED, By.CLOCK, each.ends_at)
            else:
                _end(each, Event.REVOKED, by, at, actor=actor, note=note)
        if ending:
            _date(ending)
    return len(ending)


def revoke(*, authorization: Authorization, by: str, at: datetime, actor: str = "", note: str = "") -> bool:
    return bool(revoke_all(Authorization.objects.filter(pk=authorization.pk), by=by, at=at, actor=actor, note=note))


def expire(*, at: datetime) -> None:
    """Records the ends that have come, and those that are near. Access ends on time without this."""
    running = Authorization.objects.filter(ended_at=None)
    if lapsed := list(running.filter(ends_at__lte=at).values_list("pk", flat=True)[:_EXPIRED_AT_ONCE]):
        revoke_all(Authorization.objects.filter(pk__in=lapsed, ends_at__lte=at), by=By.CLOCK, at=at)
    with transaction.atomic():
        near = running.filter(ends_at__gt=at, ends_at__lte=at + REMINDER, reminded=False)
        for each in near.select_for_update(of=["self"], no_key=True, skip_locked=True)[:_EXPIRED_AT_ONCE]:
            Authorization.objects.filter(pk=each.pk).update(reminded=True)
            _record(each, Event.EXPIRING, By.CLOCK, at)


def note_moves(authorization_ids: Iterable[int], *, at: datetime, kind: str = Event.MOVED) -> None:
    """Records a tenancy's new dates. What lies before a move-out stays shared, since a last bill comes later."""
    with transaction.atomic():
        found = Authorization.objects.filter(pk__in=authorization_ids, ended_at=None).order_by("pk")
        moved = list(found.select_for_update(of=["self"], no_key=True))
        for each in moved:
            _record(each, kind, By.UTILITY, at)
        if moved:
            _date(moved)


def remove_meter(authorization: Authorization, agreement: CustomerAgreement, *, at: datetime) -> None:
    """For a tenancy that the utility is deleting."""
    terms = terms_of(authorization)
    if authorization.is_live(at=at):
        kept = [each for each in terms.agreements if each.pk != agreement.pk]
        amend(authorization=authorization, terms=replace(terms, agreements=kept), by=By.UTILITY, at=at)


def subscribe(
    *, authorization: Authorization, choice: dict[str, object] | None, note: str | Promise, at: datetime
) -> None:
    """Sets a subscription's fields, or with None deletes it. The consent stays as it is."""
    with transaction.atomic():
        authorization = _locked(authorization)
        current = Subscription.objects.filter(authorization=authorization)
        if choice is None:
            changed = bool(current.delete()[0])
        elif changed := not current.filter(**choice).exists():
            Subscription.objects.update_or_create(authorization=authorization, defaults={**choice, "updated_at": at})
        if changed:
            _record(authorization, Event.SUBSCRIPTION, By.THIRD_PARTY, at, note=note)
