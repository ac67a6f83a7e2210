"""The form on which a customer sets a consent's terms. It offers only what may be chosen."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from django import forms
from django.conf import settings
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.web.forms import STALE, DateField
from espi import localtime
from oauth import scope, wording
from oauth.consent import Terms, covers

_SHORTER = {
    "year": (365, _("The last 12 months")),
    "quarter": (92, _("The last 3 months")),
    "none": (0, _("No past data")),
}


def _several(label: Any, **options: Any) -> forms.MultipleChoiceField:
    widget = forms.CheckboxSelectMultiple
    return forms.MultipleChoiceField(label=label, widget=widget, required=False, error_messages=STALE, **options)


class TermsForm(forms.Form):
    meters = _several(_("Which meters"))
    usage = _several(_("About your use"))
    personal = _several(
        _("Personal details"), help_text=_("These say who you are. You can share your use without them.")
    )
    history = forms.ChoiceField(label=_("How far back"), error_messages=STALE)
    end = forms.ChoiceField(label=_("For how long"), widget=forms.RadioSelect, error_messages=STALE)
    end_date = DateField(label=_("Last day, if you chose a date"), required=False)

    def __init__(self, data: Any, offered: Terms, *, at: datetime, is_new: bool) -> None:
        super().__init__(data)
        self.offered, self.at, now = offered, at, int(at.timestamp())
        choices = wording.choices_in(offered.scope)
        self.starts: dict[str, int | None] = {"asked": offered.data_start}
        self.starts |= {
            name: start
            for name, (days, _label) in _SHORTER.items()
            if (start := now - days * 86400) > (offered.data_start or 0) + 86400
        }
        ends = [("revoked", _("Until I stop it")), ("date", _("Until a date"))]
        if is_new or offered.one_time:
            ends.insert(1, ("once", _("One time only, with no later data")))
        options = {
            "meters": [(each.public_id, wording.meter(each)) for each in offered.agreements],
            "usage": [(each.name, each.label) for each in choices if not each.is_personal],
            "personal": [(each.name, each.label) for each in choices if each.is_personal],
            "history": [
                (name, _SHORTER[name][1] if name in _SHORTER else wording.history(start))
                for name, start in self.starts.items()
            ],
            "end": ends,
        }
        for name, listed in options.items():
            self.fields[name].choices = listed  # type: ignore[attr-defined]
            self.initial[name] = [value for value, _label in listed]
            if not listed:
                del self.fields[name]
        # Beside usage, a personal detail goes only if the customer ticks it.
        if is_new and options["usage"] and options["personal"]:
            self.initial["personal"] = []
            self.fields["personal"].help_text = _(
                "It also asks for these, which say who you are. Tick any that it may have."
            )
        ends_at = None if offered.one_time else offered.ends_at
        self.last_day = ends_at and timezone.localdate(ends_at - timedelta(seconds=1))
        end = "once" if offered.one_time else "date" if offered.ends_at else "revoked"
        self.initial |= {"history": "asked", "end": end, "end_date": self.last_day}  # type: ignore[operator]

    def clean(self) -> dict[str, Any]:
        data, offered = self.cleaned_data, self.offered
        if self.errors:
            return data
        if data["end"] != "date" and data["end_date"] not in (None, self.last_day):
            raise forms.ValidationError({"end": _("You gave a last day. Choose “Until a date”, or clear the day.")})
        kept = {*data.get("usage", ()), *data.get("personal", ())}
        withheld = {
            block for each in wording.choices_in(offered.scope) if each.name not in kept for block in each.blocks
        }
        narrowed = offered.scope.without(withheld)
        agreements = [each for each in offered.agreements if each.public_id in data.get("meters", ())]
        if offered.scope.blocks & (scope.USAGE | scope.PERSONAL) and not narrowed.blocks & (
            scope.USAGE | scope.PERSONAL
        ):
            raise forms.ValidationError(
                _("What you ticked cannot be shared on its own. Tick more, or share nothing.")
                if kept
                else _("Choose meter readings, totals or a personal detail to share. Or share nothing.")
            )
        is_useful = any(covers(narrowed, each) for each in agreements)
        if offered.agreements and not (is_useful or (narrowed.blocks & scope.PERSONAL and agreements)):
            raise forms.ValidationError({"meters": _("Choose at least one meter.")})
        self.terms = replace(offered, scope=narrowed, agreements=agreements, data_start=self.starts[data["history"]])
        if data["end"] == "once":
            self.terms = replace(self.terms, one_time=True)
        else:
            data_end = None if offered.one_time else offered.data_end
            self.terms = replace(self.terms, one_time=False, data_end=data_end, ends_at=self.ends_at(data))
        return data

    def ends_at(self, data: dict[str, Any]) -> datetime | None:
        if data["end"] == "revoked":
            return None
        if not data["end_date"] or data["end_date"] < timezone.localdate(self.at):
            raise forms.ValidationError({"end_date": _("Choose today or a later day.")})
        if data["end_date"] == self.last_day:
            return self.offered.ends_at
        return datetime.fromtimestamp(
            localtime.midnight(settings.CUSTODIAN_TIME_ZONE, data["end_date"] + timedelta(1)), UTC
        )
