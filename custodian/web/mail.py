"""The mail in the outbox: receipts for customers, and word of reviews and pauses for third parties."""

from datetime import datetime
from typing import Any

from django.conf import settings
from django.core import signing
from django.core.exceptions import ObjectDoesNotExist
from django.core.mail import EmailMessage
from django.template.loader import render_to_string
from django.urls import reverse
from django.utils import timezone
from django.utils.translation import gettext as _

from custodian.delivery import transports
from custodian.delivery.channels import Channel, NotOwed
from custodian.delivery.leases import Claim
from custodian.delivery.models import Endpoint
from custodian.delivery.outbox import Topic
from custodian.web import branding
from oauth import consent
from oauth.models import ApplicationEvent, AuthorizationEvent


def receipt_signer() -> signing.Signer:
    return signing.Signer(salt="receipt", sep=".")


def _message(job: Claim, to: list[str], subject: str, template: str, **context: Any) -> EmailMessage:
    if not any(to):
        raise NotOwed("there is no e-mail address to write to")
    body = render_to_string(f"mail/{template}.txt", context | branding.context()).strip() + "\n"
    # The same across retries, so that a mail program shows a repeat once.
    headers = {"Message-ID": f"<{job.public_id}@{settings.ALLOWED_HOSTS[0]}>", "Auto-Submitted": "auto-generated"}
    return EmailMessage(" ".join(subject.split()), body, to=to, headers=headers)


def build(job: Claim) -> EmailMessage:
    if job.topic == Topic.RECEIPT:
        event = AuthorizationEvent.objects.select_related("authorization__customer__user").get(pk=job.details["event"])
        customer = event.authorization.customer
        to = customer.email or (customer.user.email if customer.user else "")
        link = reverse("mailed_receipt", args=[receipt_signer().sign(event.confirmation_number)])
        subject = f"{event.get_kind_display()}: {event.terms['company']}"
        said = {"terms": event.terms, "link": link, "still_shares": consent.still_shares(event, at=timezone.now())}
        return _message(job, [to], subject, "receipt", event=event, **said)
    if job.topic == Topic.REVIEW:
        review = ApplicationEvent.objects.get(pk=job.details["event"])
        subject = f"{review.get_kind_display()}: {review.application.name}"
        return _message(job, review.application.emails, subject, "review", event=review)
    endpoint = Endpoint.objects.get(pk=job.details["endpoint"])
    assert endpoint.application
    subject = _("Deliveries paused: %(name)s") % {"name": endpoint.application.name}
    return _message(job, endpoint.application.emails, subject, "pause", endpoint=endpoint, reason=job.details["reason"])


class Mail(Channel):
    label = Endpoint.Kind.MAIL.label
    topics = {topic: topic.label for topic in (Topic.RECEIPT, Topic.REVIEW, Topic.PAUSE)}
    transport = transports.Mail

    def build(self, job: Claim, *, at: datetime) -> EmailMessage:
        try:
            return build(job)
        except ObjectDoesNotExist:
            raise NotOwed("what it was about has been erased") from None

    def sign(self, job: Claim, message: EmailMessage, *, at: datetime) -> dict[str, str]:
        return {}
