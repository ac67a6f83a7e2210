"""The mail in the outbox: receipts for customers, and word of reviews and pauses for third parties."""

from datetime import datetime
from typing import Any

from django.conf import settings
from django.core import signing
from django.core.exceptions import ObjectDoesNotExist
from django.core.mail import EmailMessage
from django.template.loader import render_to_string
from django.urls import reverse
from django.utils import timezone, translation

from custodian.delivery import transports
from custodian.delivery.channels import Channel, NotOwed
from custodian.delivery.leases import Claim
from custodian.delivery.models import Endpoint
from custodian.delivery.outbox import Topic
from custodian.web import branding
from espi.models import RetailCustomer
from oauth import consent, wording
from oauth.models import ApplicationEvent, AuthorizationEvent


def receipt_signer() -> signing.Signer:
    return signing.Signer(salt="receipt", sep=".")


def address_of(customer: RetailCustomer) -> str:
    return customer.email or (customer.user.email if customer.user else "")


def compose(message_id: str, to: list[str], subject: str, template: str, **context: Any) -> EmailMessage:
    if not any(to):
        raise NotOwed("there is no e-mail address to write to")
    body = render_to_string(f"mail/{template}.txt", context | branding.context()).strip() + "\n"
    # The same across retries, so that a mail program shows a repeat once.
    headers = {"Message-ID": f"<{message_id}@{settings.ALLOWED_HOSTS[0]}>", "Auto-Submitted": "auto-generated"}
    headers["Content-Language"] = translation.get_language() or settings.LANGUAGE_CODE
    return EmailMessage(" ".join(subject.split()), body, to=to, headers=headers)


def build(job: Claim) -> EmailMessage:
    if job.topic == Topic.RECEIPT:
        event = AuthorizationEvent.objects.select_related("authorization__customer__user").get(pk=job.details["event"])
        to = address_of(event.authorization.customer)
        link = reverse("mailed_receipt", args=[receipt_signer().sign(event.confirmation_number)])
        said = {"terms": event.terms, "link": link, "still_shares": consent.still_shares(event, at=timezone.now())}
        with translation.override(event.authorization.customer.language):
            subject = wording.titled(event.get_kind_display(), event.terms["company"])
            return compose(job.public_id, [to], subject, "receipt", event=event, title=subject, **said)
    if job.topic == Topic.REVIEW:
        review = ApplicationEvent.objects.get(pk=job.details["event"])
        subject = f"{review.get_kind_display()}: {review.application.name}"
        return compose(job.public_id, review.application.emails, subject, "review", event=review)
    endpoint = Endpoint.objects.get(pk=job.details["endpoint"])
    assert endpoint.application
    subject = f"Deliveries paused: {endpoint.application.name}"
    said = {"endpoint": endpoint, "reason": job.details["reason"]}
    return compose(job.public_id, endpoint.application.emails, subject, "pause", **said)


class Mail(Channel):
    label: Any = Endpoint.Kind.MAIL.label
    topics = {topic: topic.label for topic in (Topic.RECEIPT, Topic.REVIEW, Topic.PAUSE)}
    transport = transports.Mail

    def build(self, job: Claim, *, at: datetime) -> EmailMessage:
        try:
            return build(job)
        except ObjectDoesNotExist:
            raise NotOwed("what it was about has been erased") from None

    def sign(self, job: Claim, message: EmailMessage, *, at: datetime) -> dict[str, str]:
        return {}
