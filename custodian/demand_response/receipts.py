"""The receipt for joining or leaving, and its mail."""

from collections.abc import Sequence
from datetime import datetime

from django.core.mail import EmailMessage
from django.db import transaction
from django.utils import translation

from custodian.delivery import outbox
from custodian.delivery.channels import NotOwed
from custodian.delivery.leases import Claim
from custodian.delivery.outbox import Owed, Topic
from custodian.demand_response.models import Enrolment, Receipt
from custodian.web import mail
from espi.models import RetailCustomer
from espi.models.base import new_public_id
from oauth import wording

KIND = "enrolment-mail"


def send(changed: Sequence[Enrolment], *, at: datetime) -> None:
    """One for each customer, program and aggregator, of enrolments that have just started or just ended."""
    owed = []
    for receipt in _receipts(changed):
        if receipt.ending == Enrolment.Ending.ERASED:
            _send_unrecorded(receipt)
        else:
            receipt.save()
            owed.append(Owed(None, KIND, Topic.RECEIPT, details={"receipt": receipt.pk}))
    outbox.owe(owed, at=at)


def _receipts(changed: Sequence[Enrolment]) -> list[Receipt]:
    found: dict[tuple[object, ...], Receipt] = {}
    customers = RetailCustomer.objects.in_bulk({each.customer_id for each in changed})
    for each in changed:
        at = each.ended_at or each.started_at
        customer = customers[each.customer_id]
        blank = Receipt(
            customer=customer,
            language=customer.language,
            program_name=each.program_name,
            company=each.authorization.application.name if each.authorization else "",
            meters=[],
            ending=each.ending,
            at=at,
        )
        receipt = found.setdefault((each.customer_id, each.program_id, blank.company, at), blank)
        with translation.override(receipt.language):
            receipt.meters.append(wording.meter(each.agreement))
    return list(found.values())


def _send_unrecorded(receipt: Receipt) -> None:
    """It is tried once. To try again we would have to keep the address that is being erased."""
    if mail.address_of(receipt.customer):
        message = _message(receipt, new_public_id())
        transaction.on_commit(lambda: message.send(), robust=True)


def _message(receipt: Receipt, message_id: str) -> EmailMessage:
    to = mail.address_of(receipt.customer)
    with translation.override(receipt.customer.language):
        return mail.compose(message_id, [to], receipt.title, "enrolment", receipt=receipt)


class Mail(mail.Mail):
    label = "Mail about programs"
    topics = {Topic.RECEIPT: Topic.RECEIPT.label}

    def build(self, job: Claim, *, at: datetime) -> EmailMessage:
        if receipt := Receipt.objects.filter(pk=job.details["receipt"]).first():
            return _message(receipt, job.public_id)
        raise NotOwed("what it was about has been erased")
