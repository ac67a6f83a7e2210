"""What the pages keep of a person, and forget when that person is erased."""

import email
import hashlib
from email.utils import getaddresses
from pathlib import Path
from typing import Any

from allauth.socialaccount.models import SocialAccount
from django.contrib.admin.models import LogEntry
from django.contrib.auth import SESSION_KEY
from django.contrib.auth.models import User
from django.contrib.contenttypes.models import ContentType
from django.contrib.sessions.models import Session
from django.db import transaction
from django.db.models import Model

from custodian.models import CacheEntry
from custodian.portal import ownership
from custodian.runtime import home
from espi.mentions import Names
from oauth.erasure import Person


def forget(*, person: Person, **signal: Any) -> None:
    claimants = _forget_claims(person)
    logins = [*person.logins, *claimants]
    emails = person.emails | {each.email.lower() for each in claimants if each.email}
    for row in (person.customer, *logins):
        _blank_in_admin_log(row)
    _end_sessions(logins, emails)
    for address in emails:
        # allauth counts requests for a sign-in code by this hash, which a guess would match.
        CacheEntry.objects.filter(cache_key__endswith=hashlib.sha256(address.encode()).hexdigest()).delete()
    User.objects.filter(pk__in=[each.pk for each in claimants]).delete()
    transaction.on_commit(lambda: _delete_mail(emails))


def strike_out(names: Names) -> None:
    """For someone of whom only a name is known. Claims come back at their login's next sign-in."""
    for link in SocialAccount.objects.filter(names.may_be_in("extra_data")):
        if names.are_in(str(link.extra_data)):
            link.extra_data = {}
            link.save(update_fields=["extra_data"])
    for path in _mail_files():
        if names.are_in(path.read_text(errors="replace")):
            path.unlink(missing_ok=True)


def _forget_claims(person: Person) -> list[User]:
    """Clears what single sign-on said of the account, and gives the logins that opened nothing else.

    Whoever has other accounts gets their claims back at their next sign-in.
    """
    account = person.customer.account
    if not account:
        return []
    unneeded = []
    for link in SocialAccount.objects.filter(Names([account], shortest=1).may_be_in("extra_data")):
        if account not in ownership.accounts_claimed(link.extra_data):
            continue
        login = link.user
        has_other_work = login.is_staff or login.applications.exists()
        if not has_other_work and ownership.accounts_of(login) == [person.customer]:
            unneeded.append(login)
        link.extra_data = {}
        link.save(update_fields=["extra_data"])
    return unneeded


def _blank_in_admin_log(row: Model) -> None:
    """What staff did, and when, stays on record."""
    entries = LogEntry.objects.filter(content_type=ContentType.objects.get_for_model(row), object_id=str(row.pk))
    entries.update(object_repr="erased")


def _end_sessions(logins: list[User], emails: set[str]) -> None:
    """A sign-in that waits for its code holds the address."""
    login_ids = {str(each.pk) for each in logins}
    addresses = Names(emails)
    for session in Session.objects.iterator():
        held = session.get_decoded()
        if held.get(SESSION_KEY) in login_ids or (SESSION_KEY not in held and addresses.are_in(str(held))):
            session.delete()


def _mail_files() -> list[Path]:
    """Where no SMTP server is set, mail lies in this machine's home."""
    return list((home.location() / "mail").glob("*.eml"))


def _delete_mail(emails: set[str]) -> None:
    for path in _mail_files():
        recipients = getaddresses(email.message_from_bytes(path.read_bytes()).get_all("To", []))
        if any(address.lower() in emails for _name, address in recipients):
            path.unlink(missing_ok=True)
