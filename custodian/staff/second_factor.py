"""The second factor, which the utility can require of its staff."""

from typing import Any

from allauth.account.authentication import get_authentication_records
from allauth.mfa.adapter import DefaultMFAAdapter
from allauth.mfa.utils import is_mfa_enabled
from django.conf import settings
from django.contrib.auth.views import redirect_to_login
from django.http import HttpResponse

from oauth import secrets


class Adapter(DefaultMFAAdapter):
    def encrypt(self, text: str) -> str:
        return secrets.encrypt(text)

    def decrypt(self, encrypted_text: str) -> str:
        return secrets.decrypt(encrypted_text)


def demand(request: Any) -> HttpResponse | None:
    """Where to send a member of staff whose session has not shown a second factor, if one is required."""
    if not settings.CUSTODIAN_REQUIRE_MFA or any(
        each["method"] == "mfa" for each in get_authentication_records(request, request.user)
    ):
        return None
    return redirect_to_login(
        request.get_full_path(), "mfa_reauthenticate" if is_mfa_enabled(request.user) else "mfa_activate_totp"
    )
