from typing import Any

from django.core.management import CommandError, CommandParser

from custodian.management import base
from espi import revisions
from espi.ingest.store import points
from oauth import erasure


class Command(base.Command):
    help = "Erases a customer for good: login, personal details, and the readings and bills of their tenancies."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("customer", metavar="USERNAME", help="Or the account number.")
        parser.add_argument("--yes", action="store_true", help="Do it. Without this, only says what would go.")

    def handle(self, *args: Any, **options: Any) -> None:
        customer = points.customer_named(options["customer"])
        counts = {"meters": customer.agreements.count(), "authorizations": customer.authorizations.count()}
        if not options["yes"]:
            held = f"{counts['meters']} meters and {counts['authorizations']} authorizations"
            raise CommandError(f"this would erase {customer}, with {held}, and cannot be undone; add --yes")
        with revisions.writing() as write:
            points.lock_naming()
            erasure.erase(customer, write, actor=self.actor)
        self.say({"erased": options["customer"], **counts})
