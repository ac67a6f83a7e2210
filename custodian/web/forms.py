"""What all the forms share."""

from django import forms
from django.forms.renderers import TemplatesSetting
from django.utils.translation import gettext_lazy as _

# Django's own message would show the choice's id.
STALE = {"invalid_choice": _("The choices have changed since you opened this page. Please look at them again.")}


class Renderer(TemplatesSetting):
    form_template_name = "forms/form.html"
    field_template_name = "forms/field.html"


class DateField(forms.DateField):
    widget = forms.DateInput({"type": "date"}, format="%Y-%m-%d")

    def validate(self, value: object) -> None:
        super().validate(value)
        if not 1970 < getattr(value, "year", 2000) < 2100:
            raise forms.ValidationError(_("Choose a day between 1971 and 2099."), code="invalid")
