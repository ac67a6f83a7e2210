"""The part of the consent page that invites the customer into an aggregator's program."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from django import forms
from django.utils.translation import gettext as _

from custodian.demand_response import enrolments, programs
from custodian.demand_response.aggregators import Invitation
from custodian.web.forms import STALE
from espi.models import CustomerAgreement, RetailCustomer
from oauth import scope, wording
from oauth.consent import Terms
from oauth.models import Authorization


def fitted(offered: Terms) -> Terms:
    """A utility with no programs does not ask whether to share them."""
    asked = offered.scope
    if isinstance(asked, scope.Scope) and scope.Block.PROGRAMS in asked.blocks and not programs.are_offered():
        return replace(offered, scope=asked.without({scope.Block.PROGRAMS}))
    return offered


def _way_in(company: str, meters: list[str]) -> str:
    facts = {"company": company, "meters": "; ".join(meters)}
    if company:
        return _("You are in it through %(company)s, for: %(meters)s.") % facts
    return _("You are in it on your own, for: %(meters)s.") % facts


class InvitationForm(forms.Form):
    """`chosen` is the rest of the page, if that is valid. Once this is valid too, `terms` is what to grant."""

    program = forms.BooleanField(required=False, initial=True)
    keep = forms.ChoiceField(required=False, widget=forms.RadioSelect, error_messages=STALE)

    def __init__(
        self,
        data: Any,
        invitation: Invitation,
        customer: RetailCustomer,
        *,
        offered: Terms,
        chosen: Terms | None,
        at: datetime,
    ) -> None:
        super().__init__(data)
        self.invitation = invitation
        self.chosen = chosen
        self.about = programs.about(invitation.program)
        self.meters = [each for each in enrolments.meters_of(customer, at=at) if each in offered.agreements]
        self.rivals = list(invitation.rivals(self.meters, at=at))
        self.joins = False
        names = {"program": invitation.program.name, "company": invitation.application.name}
        self.fields["program"].label = _("Join %(program)s through %(company)s") % names
        if not self.meters:
            del self.fields["program"]
        if self.rivals:
            self.ask_which_to_keep(names)
        else:
            del self.fields["keep"]

    def ask_which_to_keep(self, names: dict[str, str]) -> None:
        meters_by_company: dict[str, list[str]] = {}
        for each in self.rivals:
            company = each.authorization.application.name if each.authorization else ""
            meters_by_company.setdefault(company, []).append(wording.meter(each.agreement))
        ways = [_way_in(company, meters) for company, meters in meters_by_company.items()]
        field: Any = self.fields["keep"]
        field.label = _("Which do you want to keep?")
        field.help_text = " ".join([_("A meter can be in it only once."), *ways])
        field.choices = [("earlier", _("Stay as I am")), ("new", _("Switch to %(company)s") % names)]

    def clean(self) -> None:
        if self.errors or not self.chosen:
            return
        self.joins = self.cleaned_data.get("program", False) and bool(self.joining(self.chosen))
        asked = self.chosen.scope
        assert isinstance(asked, scope.Scope)
        # The scope that the aggregator gets back tells it whether the customer joined.
        self.terms = self.chosen if self.joins else replace(self.chosen, scope=asked.without_term(scope.PROGRAM))

    def joining(self, chosen: Terms) -> list[CustomerAgreement]:
        meters = [each for each in self.meters if each in chosen.agreements]
        if not meters:
            raise forms.ValidationError({"program": _("To join, share an electricity meter above. Or untick this.")})
        if chosen.one_time:
            raise forms.ValidationError({"program": _("To join, share for longer than one time. Or untick this.")})
        taken = [each.agreement for each in self.rivals if each.agreement in meters]
        if taken and not self.cleaned_data["keep"]:
            raise forms.ValidationError({"keep": _("Choose which to keep.")})
        return meters if self.switches else [each for each in meters if each not in taken]

    @property
    def switches(self) -> bool | None:
        answer = self.cleaned_data.get("keep")
        return answer == "new" if answer else None

    def enrol(self, authorization: Authorization) -> None:
        if self.joins:
            self.invitation.accept(authorization, switches=self.switches)
