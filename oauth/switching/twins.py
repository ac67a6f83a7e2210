"""A second run may name a consent otherwise: its date read in another zone or order, or its id respelled."""

from collections import defaultdict
from typing import NamedTuple

from oauth.models import Application
from oauth.switching.table import Consent, Table, made_up_id


class _Earlier(NamedTuple):
    former_id: str
    granted: int


class Twins:
    """An application's imported consents that the table does not name. Added again, a revoked one would come back."""

    def __init__(self, application: Application, table: Table) -> None:
        self.unnamed: dict[str, list[_Earlier]] = defaultdict(list)
        # An erased customer's have no account, so they are known by their ids alone.
        self.erased_ids: set[str] = set()
        imported = application.authorizations.exclude(former_id="")
        columns = ("former_id", "granted_at", "customer__account", "customer__user__username")
        for former_id, granted_at, account, username in imported.values_list(*columns):
            if (application.client_id, former_id) in table.consents:
                continue
            if account or username:
                self.unnamed[account or username].append(_Earlier(former_id, int(granted_at.timestamp())))
            else:
                self.erased_ids.add(former_id.lstrip("0"))

    def has_one_of(self, given: Consent) -> bool:
        """Two that each came with an id and a date of their own are two."""
        account, granted = given.terms.account, given.terms.granted
        bare_id = given.subscription_id.lstrip("0")
        if self.erased_ids and self.erased_ids & {bare_id, made_up_id(given.client_id, account, granted)}:
            return True
        return any(
            earlier.granted == granted
            or earlier.former_id == made_up_id(given.client_id, account, earlier.granted)
            or given.subscription_id == made_up_id(given.client_id, account, granted)
            or bare_id == earlier.former_id.lstrip("0")
            for earlier in self.unnamed.get(account, ())
        )
