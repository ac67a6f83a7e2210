"""The form on which a customer sets a consent's terms. It offers only what may be chosen, and what applies."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

from django import forms
from django.conf import settings
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.web.forms import STALE, DateField
from espi import localtime
from espi.models import CustomerAgreement
from oauth import doors, matching, wording
from oauth.consent import Terms
from oauth.doors import Scope


class _Shorter(NamedTuple):
    days: int
    label: Any


_SHORTER = {
    "year": _Shorter(365, _("The last 12 months")),
    "quarter": _Shorter(92, _("The last 3 months")),
    "none": _Shorter(0, _("No past data")),
}
_NOT_ALONE = _("What you ticked cannot be shared on its own. Tick more, or share nothing.")


def _several(label: Any, **options: Any) -> forms.MultipleChoiceField:
    widget = forms.CheckboxSelectMultiple
    return forms.MultipleChoiceField(label=label, widget=widget, required=False, error_messages=STALE, **options)


class TermsForm(forms.Form):
    """`offered` is what the page shows. Once the form is valid, `terms` is what the customer chose of that."""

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
        self.at = at
        self.asked = offered.scope
        self.door = doors.named(self.asked.door)
        agreements = matching.concerned(self.asked, offered.agreements)
        scope = matching.fitted(self.asked, agreements)
        self.offered = replace(offered, scope=scope, agreements=self.meters_under(scope, agreements))
        self.warning = matching.warning(self.asked, agreements)
        # Beside usage, a personal detail goes only if the customer ticks it.
        self.is_opt_in = is_new and matching.asks_for_usage(self.asked)
        self.offer_data()
        self.offer_history()
        self.offer_end(may_be_once=is_new or offered.one_time)

    def meters_under(self, scope: Scope, agreements: list[CustomerAgreement]) -> list[CustomerAgreement]:
        """Those of which a narrowed scope still opens something. One offered for its address goes only with that."""
        if not self.door.choices(scope):
            return []
        if scope.kinds & doors.METER_DETAILS:
            return agreements
        return [each for each in agreements if matching.covers(self.asked, each) and matching.covers(scope, each)]

    def offer(self, name: str, options: list[tuple[str, Any]], initial: Any) -> None:
        if options:
            self.fields[name].choices = options  # type: ignore[attr-defined]
            self.initial[name] = initial
        else:
            del self.fields[name]

    def offer_data(self) -> None:
        choices = self.door.choices(self.offered.scope)
        ticks = {
            "meters": [(each.public_id, wording.meter(each)) for each in self.offered.agreements],
            "usage": [(each.name, each.label) for each in choices if not each.is_personal],
            "personal": [(each.name, each.label) for each in choices if each.is_personal],
        }
        for name, options in ticks.items():
            self.offer(name, options, initial=[value for value, _label in options])
        if ticks["meters"] and not ticks["usage"]:
            self.order_fields(["personal", "meters"])
            self.fields["meters"].label = _("Of which meters")
            self.fields["meters"].help_text = _("This is only for the details that you tick above, not for readings.")
        if ticks["personal"] and self.is_opt_in:
            self.initial["personal"] = []
            advice = _("It also asks for these, which say who you are. Tick any that it may have.")
            self.fields["personal"].help_text = advice

    def offer_history(self) -> None:
        asked = self.offered.data_start
        self.starts = {"asked": asked}
        options = [("asked", wording.history(asked))]
        for name, shorter in _SHORTER.items():
            start = int(self.at.timestamp()) - shorter.days * localtime.DAY
            if start > (asked or 0) + localtime.DAY:
                self.starts[name] = start
                options.append((name, shorter.label))
        self.offer("history", options if "usage" in self.fields else [], initial="asked")

    def offer_end(self, *, may_be_once: bool) -> None:
        options = [("revoked", _("Until I stop it")), ("date", _("Until a date"))]
        if may_be_once:
            options.insert(1, ("once", _("One time only, with no later data")))
        self.last_day: date | None = None
        initial = "revoked"
        if self.offered.one_time:
            initial = "once"
        elif self.offered.ends_at:
            initial = "date"
            self.last_day = timezone.localdate(self.offered.ends_at - timedelta(seconds=1))
        self.offer("end", options, initial)
        self.initial["end_date"] = self.last_day

    def clean(self) -> dict[str, Any]:
        data = self.cleaned_data
        if self.errors:
            return data
        if data["end"] != "date" and data["end_date"] not in (None, self.last_day):
            raise forms.ValidationError({"end": _("You gave a last day. Choose “Until a date”, or clear the day.")})
        scope = self.chosen_scope(data)
        terms = replace(
            self.offered,
            scope=scope,
            agreements=self.chosen_meters(data, scope),
            data_start=self.starts[data.get("history", "asked")],
        )
        if data["end"] == "once":
            self.terms = replace(terms, one_time=True)
        else:
            data_end = None if terms.one_time else terms.data_end
            self.terms = replace(terms, one_time=False, data_end=data_end, ends_at=self.ends_at(data))
        return data

    def chosen_scope(self, data: dict[str, Any]) -> Scope:
        offered = {each.name for each in self.door.choices(self.offered.scope)}
        kept = {*data.get("usage", ()), *data.get("personal", ())}
        scope = self.door.without(self.offered.scope, offered - kept)
        if self.door.choices(scope):
            return scope
        if kept:
            raise forms.ValidationError(_NOT_ALONE)
        # A page that came with nothing ticked may be sent as it came. It shares nothing, and has said so.
        if self.initial.get("usage") or self.initial.get("personal"):
            raise forms.ValidationError(
                _("Choose meter readings, totals or a personal detail to share. Or share nothing.")
            )
        return scope

    def chosen_meters(self, data: dict[str, Any], scope: Scope) -> list[CustomerAgreement]:
        possible = self.meters_under(scope, list(self.offered.agreements))
        chosen = [each for each in possible if each.public_id in data.get("meters", ())]
        needs_a_meter = matching.asks_for_usage(scope) or scope.kinds & doors.METER_DETAILS
        if needs_a_meter and not possible:
            raise forms.ValidationError(_NOT_ALONE)
        if needs_a_meter and not chosen:
            raise forms.ValidationError({"meters": _("Choose at least one meter.")})
        return chosen

    def ends_at(self, data: dict[str, Any]) -> datetime | None:
        if data["end"] == "revoked":
            return None
        if not data["end_date"] or data["end_date"] < timezone.localdate(self.at):
            raise forms.ValidationError({"end_date": _("Choose today or a later day.")})
        if data["end_date"] == self.last_day:
            return self.offered.ends_at
        midnight = localtime.midnight(settings.CUSTODIAN_TIME_ZONE, data["end_date"] + timedelta(1))
        return datetime.fromtimestamp(midnight, UTC)
