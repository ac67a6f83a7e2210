"""Who may sign in, and how."""

import logging
import secrets
from typing import Any

from allauth.account import forms as allauth_forms
from allauth.account.adapter import DefaultAccountAdapter
from allauth.account.fields import EmailField
from allauth.core.exceptions import ImmediateHttpResponse
from allauth.socialaccount.adapter import DefaultSocialAccountAdapter
from django.conf import settings
from django.contrib.auth.models import User
from django.forms import EmailInput
from django.http import HttpRequest
from django.utils.translation import gettext as _

from custodian.portal.ownership import MADE_UP, accounts_of, on_roster
from custodian.portal.signin_words import ERRORS, LABELS, Reworded
from custodian.web import branding, errors
from oauth import wording

log = logging.getLogger(__name__)


def login_for(email: str) -> User:
    """The login with that address, made if need be. It has no password, so only the mailbox opens it."""
    found = User.objects.filter(email__iexact=email).order_by("is_staff", "pk").first()
    return found or User.objects.create_user(MADE_UP + secrets.token_hex(8), email.lower())


def _is_listed(email: str) -> bool:
    return on_roster().filter(address_of=email.lower(), user=None, sandbox=False).exists()


class CodeForm(Reworded, allauth_forms.RequestLoginCodeForm):
    open_to_all = False

    def clean_email(self) -> str:
        email = super().clean_email()
        if not self._user and (self.open_to_all or _is_listed(email)):
            self._user: Any = login_for(email)
        # Staff need their password. To the visitor this looks like any other address.
        if self._user and (self._user.is_staff or not self._user.is_active):
            self._user = None
        return email


class ResetForm(allauth_forms.ResetPasswordForm):
    email = EmailField(label=LABELS["email"], widget=EmailInput({"autocomplete": "email"}))

    def clean_email(self) -> str:
        if _is_listed(self.cleaned_data["email"]):
            login_for(self.cleaned_data["email"])
        return super().clean_email()


class AccountAdapter(DefaultAccountAdapter):
    error_messages = DefaultAccountAdapter.error_messages | ERRORS

    def is_open_for_signup(self, request: HttpRequest) -> bool:
        return False

    def get_client_ip(self, request: HttpRequest) -> str:
        # `custodian.web.edge` has already asked the proxy.
        return request.META["REMOTE_ADDR"]

    def get_login_redirect_url(self, request: Any) -> str:
        if accounts_of(request.user):
            return "/"
        if request.user.is_staff:
            return "/admin/"
        return "/developers/" if request.user.applications.exists() else "/"

    def add_message(self, *args: Any, **kwargs: Any) -> None:
        """The pages say what happened; these notices would name made-up usernames."""

    def format_email_subject(self, subject: str) -> str:
        return wording.titled(settings.CUSTODIAN_UTILITY_NAME, subject)

    def send_mail(self, template_prefix: str, email: str, context: dict[str, Any]) -> None:
        try:
            super().send_mail(template_prefix, email, context | branding.context())
        except OSError as error:
            log.exception("a sign-in mail could not be sent")
            # The next page would say that it was sent.
            why = _("The fault is ours. Please go back and try again in a few minutes.")
            failed = errors.page(self.request, 503, _("We could not send the e-mail"), why)
            raise ImmediateHttpResponse(failed) from error


class SingleSignOnAdapter(DefaultSocialAccountAdapter):
    def is_open_for_signup(self, request: HttpRequest, sociallogin: Any) -> bool:
        return True

    def pre_social_login(self, request: HttpRequest, sociallogin: Any) -> None:
        if sociallogin.is_existing:
            return
        proven = [each.email for each in sociallogin.email_addresses if each.verified]
        user = login_for(proven[0]) if proven else None
        # The customers' provider opens no staff login.
        if not user or user.is_staff:
            user = User.objects.create_user(MADE_UP + secrets.token_hex(8))
        sociallogin.email_addresses = []
        sociallogin.connect(request, user)
