"""The data rules for a file of personal details. Each step yields the function blocks that it finds."""

import re
from collections.abc import Iterator

from espi.validation.blocks import Block
from espi.validation.checks import Checks
from espi.validation.document import Seen


class CustomerRules(Checks):
    def joined(self, parent: Seen, child: Seen) -> bool:
        return bool({child.link("self"), child.link("up")} & set(parent.related))

    def customers(self) -> Iterator[int]:
        yield from self._people()
        accounts = self.named["CustomerAccount"]
        for account in accounts:
            owners = self.linked(account, "Customer")
            is_mutual = len(owners) == 1 and self.joined(owners[0], account)
            message = "and exactly one Customer do not link to each other"
            self.need(is_mutual, Block.ACCOUNT, "RC_FB56_DE", account, message)
        if Block.ACCOUNT in self.failed or not accounts:
            return
        if all("accountId" in account.data for account in accounts):
            yield Block.ACCOUNT
        yield from self._agreements()
        yield from self._locations()
        if self.named["ServiceSupplier"]:
            yield Block.SUPPLIER
        if self.named["Meter"]:
            yield Block.METER

    def _people(self) -> Iterator[int]:
        people = self.named["Customer"]
        self.need(people, Block.CUSTOMER_COMMON, "RC_FB56_DE_001", self.read.root, "has no Customer")
        if all(map(_has_name, people)):
            yield Block.NAME
        for person in people:
            if address := person.data.get("Organisation", {}).get("streetAddress"):
                town = address.get("townDetail", {})
                street = address.get("streetDetail", {}).get("addressGeneral") or address.get("poBox")
                state = town.get("stateOrProvince")
                self.need(street, Block.ADDRESS, "RC_FB55_DE_001", person, "has no street or PO box")
                self.need(town.get("name"), Block.ADDRESS, "RC_FB55_DE_002", person, "has no town")
                self.need(state, Block.ADDRESS, "RC_FB55_DE_003", person, "has no state or province")
                yield Block.ADDRESS

    def _agreements(self) -> Iterator[int]:
        for agreement in self.named["CustomerAgreement"]:
            is_linked = any(self.by_related["CustomerAccount", agreement.link(rel)] for rel in ("up", "self"))
            self.need(is_linked, Block.AGREEMENT, "RC_FB58_DE", agreement, "is linked to by no CustomerAccount")
            if "agreementId" in agreement.data:
                yield Block.AGREEMENT

    def _locations(self) -> Iterator[int]:
        for location in self.named["ServiceLocation"]:
            hrefs = [href for group in location.data.get("UsagePoints", ()) for href in group.get("UsagePoint", ())]
            are_absolute = all(re.match("https?://", href) for href in hrefs)
            self.need(are_absolute, Block.LOCATION, "RC_FB58_DE", location, "has a UsagePoint that is no absolute URL")
            if hrefs and Block.AGREEMENT not in self.failed:
                yield Block.LOCATION


def _has_name(person: Seen) -> bool:
    return bool(person.data.get("customerName") or person.data.get("Organisation", {}).get("organisationName"))
