"""Erasing a customer for good, at their request."""

from dataclasses import dataclass
from typing import Any

from django.contrib.auth.models import User
from django.db.models import Q
from django.dispatch import Signal
from django.utils import timezone

from espi import sql
from espi.ingest import erasure as meter_data
from espi.mentions import Names
from espi.models import RetailCustomer
from espi.revisions import Writing
from oauth import consent
from oauth.models import ApplicationEvent, Authorization, AuthorizationEvent, Disclosure

# Sent with a `person`, inside the erasure's transaction, so that the layers above forget what they keep.
erasing = Signal()
# Likewise, but while their tenancies are still there.
about_to_erase = Signal()
# In other people's records, a shorter name is more likely to mean something else.
_SHORTEST_IN_NOTES = 6
_BLANK: dict[str, Any] = {
    "user": None,
    "account": None,
    "name": "",
    "email": "",
    "address": {},
    "chosen_language": "",
    "visit_language": "",
    "roster_language": "",
    "erased": True,
}


@dataclass(frozen=True)
class Person:
    """A customer as they stood before the erasure."""

    customer: RetailCustomer
    # Those that go with them, and those that also serve as staff's or a developer's.
    logins: list[User]
    kept_logins: list[User]

    @property
    def emails(self) -> set[str]:
        given = [self.customer.email, *(each.email for each in self.logins)]
        return {each.lower() for each in given if each}

    @property
    def handles(self) -> set[str]:
        """What `--customer` may have called them."""
        usernames = (each.get_username() for each in (*self.logins, *self.kept_logins))
        return {each for each in (self.customer.public_id, self.customer.account, *self.emails, *usernames) if each}


def erase(customer: RetailCustomer, write: Writing, *, actor: str) -> Person:
    """Leaves each authorization as an ended stub, so that its third party is told and the counts stay true."""
    customer = RetailCustomer.objects.select_for_update(no_key=True).get(pk=customer.pk)
    person = _person_of(customer)
    names = [*person.handles, *_details_of(customer)]
    about_to_erase.send(sender=Person, person=person)
    references = meter_data.erase_tenancies(customer, Names(names), write)
    authorizations = Authorization.objects.filter(customer=customer)
    authorization_ids = list(authorizations.select_for_update(no_key=True).order_by("pk").values_list("pk", flat=True))
    _erase_history(authorization_ids)
    meter_data.erase_imports(customer_names=person.handles, references=references)
    strike_out([*names, *references])
    erasing.send(sender=Person, person=person)
    User.objects.filter(pk__in=[each.pk for each in person.logins]).delete()
    if authorization_ids:
        RetailCustomer.objects.filter(pk=customer.pk).update(**_BLANK)
    else:
        RetailCustomer.objects.filter(pk=customer.pk).delete()
    write.touch()
    # Last, because it takes the clock: see `espi.revisions`.
    consent.revoke_all(authorizations, by=consent.By.UTILITY, at=timezone.now(), actor=actor)
    return person


def strike_out(names: list[str]) -> None:
    """Takes the names out of the free text of records that stay."""
    meter_data.strike_from_imports(Names(names))
    telling = Names(names, shortest=_SHORTEST_IN_NOTES)
    for event in AuthorizationEvent.objects.exclude(note="").filter(telling.may_be_in("note")):
        event.note = telling.struck_from(event.note)
        event.save(update_fields=["note"])
    for review in ApplicationEvent.objects.filter(telling.may_be_in("reason")):
        review.reason = telling.struck_from(review.reason)
        review.save(update_fields=["reason"])


def erase_late_disclosures() -> None:
    """A reply that was under way during an erasure is logged after it. Locking against that would slow every poll."""
    erased = Authorization.objects.filter(customer__erased=True).values_list("pk", flat=True)
    # A few at a time, or PostgreSQL would sooner read the whole log than its index.
    for some in sql.batched(erased, 100):
        Disclosure.objects.filter(authorization__in=some).delete()


def _person_of(customer: RetailCustomer) -> Person:
    theirs = Q(pk=customer.user_id)
    others = RetailCustomer.objects.exclude(pk=customer.pk)
    if customer.email and not others.filter(email__iexact=customer.email).exists():
        theirs |= Q(email__iexact=customer.email, customer=None)
    found = User.objects.filter(theirs).order_by("pk")
    logins = list(found.filter(is_staff=False, applications=None))
    return Person(customer, logins, kept_logins=[each for each in found if each not in logins])


def _details_of(customer: RetailCustomer) -> list[str]:
    details = [customer.name, _street_of(customer.address)]
    for agreement in customer.agreements.all():
        details += [agreement.number, _street_of(agreement.address)]
        # A title such as "Electricity" names nobody; one with a number in it may be an address.
        if any(letter.isdigit() for letter in agreement.title):
            details.append(agreement.title)
    return details


def _street_of(address: dict[str, Any]) -> str:
    return address.get("streetDetail", {}).get("addressGeneral", "")


def _erase_history(authorization_ids: list[int]) -> None:
    Disclosure.objects.filter(authorization__in=authorization_ids).delete()
    for event in AuthorizationEvent.objects.filter(authorization__in=authorization_ids):
        event.terms["meters"] = []
        event.note = ""
        event.save(update_fields=["terms", "note"])
