"""Sets a table's consents against the store: which are new, and what each of those comes to."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from espi import sql
from espi.ingest import known, limits
from espi.models import CustomerAgreement
from oauth import consent, matching
from oauth.models import Application, Authorization
from oauth.scope import USAGE, BadScope
from oauth.switching import repeats, scopes, tenancies
from oauth.switching.report import Lacking, Report
from oauth.switching.table import Consent, Meter, Table
from oauth.switching.twins import Twins

_AT_ONCE = 5000


class Planned(NamedTuple):
    # Not yet saved.
    authorization: Authorization
    agreements: list[CustomerAgreement]
    token_checksum: str


def _moment(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


class Planner:
    """For one application."""

    def __init__(self, application: Application, table: Table, report: Report, *, at: datetime) -> None:
        self.application = application
        self.report = report
        self.at = at
        self.now = int(at.timestamp())
        self.scopes: dict[str, scopes.Carried] = {}
        self.bulk_ids: set[str] = set()
        # Those of the file that were here before.
        self.unchanged_ids: list[int] = []
        self.stored = repeats.stored_of(application)
        self.twins = Twins(application, table)
        self.tokens = {checksum for each in self.stored.values() for checksum in each.token_checksums}

    def is_new(self, given: Consent, held: tenancies.Tenancies) -> bool:
        """One that is not is counted."""
        if stored := self.stored.get(given.subscription_id):
            self._compare(given, stored, held)
            return False
        ends = self._end_of(given)
        if self.application.status == Application.Status.REVOKED or (ends is not None and ends <= self.now):
            self.report.consents["ended"] += 1
            return False
        return True

    def _compare(self, given: Consent, stored: repeats.Stored, held: tenancies.Tenancies) -> None:
        if stored.account and stored.account != given.terms.account:
            self.report.refuse("the client already has this subscription_id here, for another account", given.line)
            return
        self.report.consents["unchanged"] += 1
        self.unchanged_ids.append(stored.id)
        for warning in repeats.warnings_about(given, stored, held):
            self.report.warn(warning, given.line)

    def _scope(self, text: str) -> scopes.Carried:
        if text not in self.scopes:
            self.scopes[text] = scopes.carried(text, self.application)
        return self.scopes[text]

    def _end_of(self, given: Consent) -> int | None:
        if given.terms.expires is not None:
            return given.terms.expires
        try:
            ends = self._scope(given.terms.scope).ends
        except BadScope:
            return None
        return ends if ends and ends < limits.LATEST else None

    def _servable(self, given: Consent) -> scopes.Carried | None:
        text = given.terms.scope
        try:
            carried = self._scope(text)
        except BadScope as error:
            shown = self.report.shown(text)
            cause = f": {error}" if shown == text else ""
            self.report.lacks(Lacking.SCOPE, text, f"the scope {shown!r} cannot be served{cause}", given.line)
            return None
        for warning in carried.warnings:
            self.report.warn(warning, given.line)
        if not given.meters and carried.served.blocks & USAGE:
            self.report.refuse("meter is blank; give a row for each meter of the consent", given.line)
        self._check_vendors_limits(given, carried)
        return carried

    def _check_vendors_limits(self, given: Consent, carried: scopes.Carried) -> None:
        """A period that only the vendor's own words state would become no limit at all."""
        terms = given.terms
        cause = "in the scope's AdditionalScope, which is not read"
        has_start = terms.data_from is not None or carried.given.history_length is not None
        if not has_start and carried.vendor_says("historical"):
            advice = "give data_from or HistoryLength, or take that word out if there is no limit"
            self.report.refuse(f"the history is limited only by historical- {cause}; {advice}", given.line)
        has_end = terms.data_until is not None or self._end_of(given) is not None
        if not has_end and carried.vendor_says("ongoing"):
            advice = "give expires or data_until, or take that word out if there is no end"
            self.report.refuse(f"the end is given only by ongoing- {cause}; {advice}", given.line)

    def _agreements(self, given: Consent, held: tenancies.Tenancies) -> list[CustomerAgreement]:
        account = given.terms.account
        customer_id = held.customer_ids.get(account)
        if not customer_id:
            cause = f"the account {self.report.shown(account)} is not on the roster"
            self.report.lacks(Lacking.ACCOUNT, account, cause, given.line)
        found = {}
        for meter in given.meters:
            try:
                agreement = held.meant(customer_id or 0, meter.number, meter.held_at)
                found[agreement.pk] = agreement
                if agreement.start is not None and agreement.start > meter.held_at:
                    cause = "the account got the meter only after granted, and that tenancy is shared"
                    self.report.warn(f"{cause}; if an earlier one is meant, add it to the roster", meter.line)
            except tenancies.NotHeld:
                self._not_held(meter, account if customer_id else "")
            except tenancies.Ambiguous:
                cause = f"the meter {self.report.shown(meter.number)} has stood at two of the account's places"
                self.report.refuse(f"{cause}; give the service point in its place", meter.line)
        return sorted(found.values(), key=lambda each: (each.usage_point_id, each.pk))

    def _not_held(self, meter: Meter, account: str) -> None:
        """`account` is empty if it is unknown itself."""
        named = f"the meter {self.report.shown(meter.number)}"
        if not known.by_number([meter.number], "p.id"):
            self.report.lacks(Lacking.METER, meter.number, f"{named} is not on the roster", meter.line)
        elif account:
            cause = f"the roster does not give {named} to the account {self.report.shown(account)}"
            self.report.lacks(Lacking.METER, meter.number, cause, meter.line)

    def _check(self, given: Consent) -> None:
        if given.terms.granted > self.now:
            self.report.refuse("granted is in the future", given.line)
        if self.twins.has_one_of(given):
            cause = "the consent seems to be here already, with another subscription_id or date"
            self.report.refuse(f"{cause}; give it as before, or if they are two, put both in the file", given.line)
        if given.token_checksum in self.tokens:
            self.report.refuse("another consent of this client has the same refresh_token", given.line)
        elif given.token_checksum:
            self.tokens.add(given.token_checksum)

    def _warn_of_meters(self, given: Consent, carried: scopes.Carried, agreements: list[CustomerAgreement]) -> None:
        if len(matching.concerned(carried.served, agreements)) < len(agreements):
            self.report.warn("the scope names no service of the meter, so none of its data is shared", given.line)
        if any(each.end is not None and each.end <= self.now for each in agreements):
            self.report.warn("the customer has moved out, and nothing after that is shared", given.line)

    def plan(self, given: Consent, held: tenancies.Tenancies) -> Planned | None:
        problems = len(self.report.problems)
        self._check(given)
        carried = self._servable(given)
        agreements = self._agreements(given, held)
        if not carried or len(self.report.problems) > problems:
            return None
        self._warn_of_meters(given, carried, agreements)
        if bulk_id := carried.given.term("BR"):
            self.bulk_ids.add(bulk_id)
        self.report.consents["added"] += 1
        self.report.without_token += not given.token_checksum
        authorization = self._authorization(given, carried, held.customer_ids[given.terms.account])
        return Planned(authorization, agreements, given.token_checksum)

    def _authorization(self, given: Consent, carried: scopes.Carried, customer_id: int) -> Authorization:
        terms = given.terms
        history = carried.served.history_length
        starts = (terms.data_from, None if history is None else terms.granted - history)
        ends = self._end_of(given)
        ends_at = None if ends is None else _moment(ends)
        return Authorization(
            application=self.application,
            customer_id=customer_id,
            former_id=given.subscription_id,
            scope=carried.text,
            requested_scope=scopes.normal(terms.scope),
            granted_at=_moment(terms.granted),
            ends_at=ends_at,
            data_start=max((each for each in starts if each and each > 0), default=None),
            data_end=terms.data_until,
            opened_at=self.at,
            updated_at=self.at,
            reminded=bool(ends_at and ends_at - self.at <= consent.REMINDER),
        )


def batches(consents: Iterable[Consent], planners: Mapping[str, Planner]) -> Iterator[list[Planned]]:
    """The new consents of the clients that have a planner."""
    wanted = (each for each in consents if each.client_id in planners)
    for some in sql.batched(wanted, _AT_ONCE):
        held = tenancies.Tenancies({each.terms.account for each in some})
        new = [each for each in some if planners[each.client_id].is_new(each, held)]
        if planned := list(filter(None, (planners[each.client_id].plan(each, held) for each in new))):
            yield planned
