from typing import Any

from django import forms
from django.utils.translation import gettext_lazy as _

from custodian.portal.signin import CodeForm
from oauth import registry
from oauth.models import Application

_HELP = {
    "description": _("Customers read this when they decide."),
    "policy_uri": _("Linked from the consent page."),
    "portal_uri": _("Where the directory sends a customer who wants to start."),
    "notify_uri": _("We POST the address of new data here."),
    "batch_uri": _("We POST the new data itself here, once it has answered GET ?echo=WORD with WORD."),
    "scope_selection_uri": _("Only for the older flow of function block 14."),
    "defers_bulk": _("For clients that take only 202 as success."),
}


def posted(request: Any) -> Any:
    """The data for a form that is shown empty on GET."""
    return request.POST if request.method == "POST" else None


class SignUpForm(CodeForm):
    open_to_all = True


def _field(name: str) -> Any:
    return Application._meta.get_field(name).formfield(help_text=_HELP.get(name, ""))


class DetailsForm(forms.Form):
    """The registry checks each value, as it does for the API."""

    name = forms.CharField(label=_("Name"), max_length=100)
    redirect_uris = forms.CharField(
        label=_("Redirect addresses"),
        widget=forms.Textarea({"rows": 2}),
        initial="http://127.0.0.1:8765/callback",
        help_text=_("One on each line. They must use https, unless they are on loopback."),
    )
    more: tuple[str, ...] = ("description", "client_uri", "policy_uri")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields.update({name: _field(name) for name in self.more})
        self.fields["description"].required = True
        last = [name for name in ("accepts", "certificate_thumbprint") if name in self.fields]
        self.order_fields(["name", "description", "redirect_uris", *self.more[1:], *last])

    def clean(self) -> None:
        self.details: dict[str, Any] = {}
        for name, value in list(self.cleaned_data.items()):
            if name == "accepts":
                continue
            try:
                self.details |= registry.checked({name: value})
            except registry.Invalid as invalid:
                self.add_error(name, invalid.cause)


class NewForm(DetailsForm):
    accepts = forms.BooleanField(label=_("I accept the terms for third parties"))


class EditForm(DetailsForm):
    more = (*DetailsForm.more, "tos_uri", "portal_uri", "scope_selection_uri", "phone", "notify_uri", "batch_uri")
    more += ("delivers_in_bulk", "defers_bulk")
    certificate_thumbprint = forms.CharField(
        label=_("Client certificate"),
        required=False,
        widget=forms.Textarea({"rows": 2}),
        help_text=_("PEM, or its SHA-256 thumbprint. Once set, every token and API request must present it."),
    )


class ClaimForm(forms.Form):
    token = forms.CharField(
        label=_("Registration access token"),
        widget=forms.PasswordInput,
        help_text=_(
            "If you have none, ask /oauth/token with your client id and secret, grant_type=client_credentials and "
            "scope=FB=36_40. If it was imported without a secret, ask the utility's staff for a token."
        ),
    )
