"""The one mail that tells a customer of all their consents that were carried over.

It has a channel of its own, so that no ordinary receipt waits behind a whole utility's worth of these.
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from django.core.mail import EmailMessage
from django.urls import reverse
from django.utils import translation
from django.utils.translation import gettext as _

from custodian.delivery import outbox
from custodian.delivery.channels import NotOwed
from custodian.delivery.leases import Claim
from custodian.delivery.outbox import Owed, Topic
from custodian.web import mail
from espi import sql
from oauth import consent, wording
from oauth.models import AuthorizationEvent

KIND = "switch-mail"
_AT_ONCE = 5000
# One with no address is not marked, so that a repeat can reach them once the roster gives one.
_ANNOUNCE = f"""
    UPDATE oauth_authorizationevent e SET announced = true
    FROM unnest(%s::bigint[]) given(id) JOIN oauth_authorization z USING (id)
    JOIN espi_retailcustomer c ON c.id = z.customer_id LEFT JOIN auth_user u ON u.id = c.user_id
    WHERE e.authorization_id = z.id AND e.kind = '{consent.Event.CARRIED}'
      AND NOT e.announced AND z.ended_at IS NULL AND (z.ends_at IS NULL OR z.ends_at > %s)
      AND (c.email <> '' OR u.email <> '')
    RETURNING c.id, e.id"""


def announce(authorization_ids: Iterable[int], *, at: datetime) -> int:
    """Owes a mail for those that are live and were in no mail before, and says to how many customers."""
    by_customer = defaultdict(list)
    for ids in sql.batched(authorization_ids, _AT_ONCE):
        for customer_id, event_id in sql.rows(_ANNOUNCE, sql.integers(ids), at):
            by_customer[customer_id].append(event_id)
    owed = (Owed(None, KIND, Topic.RECEIPT, details={"events": sorted(ids)}) for ids in by_customer.values())
    for some in sql.batched(owed, _AT_ONCE):
        outbox.owe(some, at=at)
    return len(by_customer)


def _described(event: AuthorizationEvent) -> dict[str, Any]:
    """As it stands when the mail is sent."""
    authorization = event.authorization
    return {
        "terms": wording.terms(authorization, consent.terms_of(authorization).agreements),
        "granted_at": authorization.granted_at,
        "link": reverse("mailed_receipt", args=[mail.receipt_signer().sign(event.confirmation_number)]),
    }


class Mail(mail.Mail):
    label = "Mail about consents that were carried over"
    topics = {Topic.RECEIPT: Topic.RECEIPT.label}

    def build(self, job: Claim, *, at: datetime) -> EmailMessage:
        theirs = AuthorizationEvent.objects.filter(pk__in=job.details["events"])
        events = [each for each in theirs.order_by("pk") if each.authorization.is_live(at=at)]
        if not events:
            raise NotOwed("the sharing that it was about has ended")
        customer = events[0].authorization.customer
        with translation.override(customer.language):
            subject = _("Your data sharing has been carried over")
            consents = [_described(each) for each in events]
            return mail.compose(job.public_id, [mail.address_of(customer)], subject, "carried", consents=consents)
