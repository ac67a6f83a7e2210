"""Our own words for allauth's forms and errors. Its pages and mail are replaced under `templates/account`."""

from typing import Any

from allauth.account import forms as allauth_forms
from django.contrib.auth import password_validation
from django.utils.translation import gettext_lazy as _
from django.utils.translation import ngettext

_NO_MATCH = _("That name and password do not match. Check them, or ask for a code by e-mail.")
_TOO_MANY = _("Too many failed login attempts. Please wait a few minutes and try again.")
_WRONG_PASSWORD = _("That is not your present password.")
ERRORS = {
    "account_inactive": _("This sign-in has been switched off. Please contact us."),
    "email_password_mismatch": _NO_MATCH,
    "username_password_mismatch": _NO_MATCH,
    "invalid_login": _NO_MATCH,
    "enter_current_password": _WRONG_PASSWORD,
    "incorrect_password": _WRONG_PASSWORD,
    "incorrect_code": _("That is not the code that we sent. Check the newest e-mail from us."),
    "too_many_login_attempts": _TOO_MANY,
    "rate_limited": _("Please wait a few minutes and try again."),
}
LABELS = {
    "email": _("E-mail address"),
    "code": _("Code"),
    "oldpassword": _("Present password"),
    "password1": _("New password"),
    "password2": _("New password, again"),
}


def _password_advice() -> str:
    count = max(getattr(each, "min_length", 1) for each in password_validation.get_default_password_validators())
    return ngettext(
        "Use at least %(count)d character, and no common password.",
        "Use at least %(count)d characters, and no common password.",
        count,
    ) % {"count": count}


class Reworded:
    """Goes before one of allauth's forms."""

    fields: dict[str, Any]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, field in self.fields.items():
            field.label = LABELS.get(name, field.label)
            field.help_text = _password_advice() if name == "password1" else ""
            field.widget.attrs.pop("placeholder", None)


class _Twice(Reworded):
    def clean(self: Any) -> None:
        first = self.cleaned_data.get("password1")
        second = self.cleaned_data.get("password2")
        if first and second and first != second:
            self.add_error("password2", _("The two passwords differ."))


class ConfirmCodeForm(Reworded, allauth_forms.ConfirmLoginCodeForm):
    pass


class NewPasswordForm(_Twice, allauth_forms.ResetPasswordKeyForm):
    pass


class ChangePasswordForm(_Twice, allauth_forms.ChangePasswordForm):
    pass


class SetPasswordForm(_Twice, allauth_forms.SetPasswordForm):
    pass
