"""What all the forms share."""

from django import forms
from django.forms.renderers import TemplatesSetting


class Renderer(TemplatesSetting):
    form_template_name = "forms/form.html"
    field_template_name = "forms/field.html"


class DateField(forms.DateField):
    widget = forms.DateInput({"type": "date"}, format="%Y-%m-%d")

    def validate(self, value: object) -> None:
        super().validate(value)
        if not 1970 < getattr(value, "year", 2000) < 2100:
            raise forms.ValidationError(self.error_messages["invalid"], code="invalid")
