from typing import Any

from django.core.management import CommandError, CommandParser
from django.db import transaction

from custodian.management import base
from custodian.portal import traces
from espi import revisions
from espi.ingest import known, uploads
from espi.ingest.store import points
from espi.mentions import Names
from espi.models import RetailCustomer
from oauth import erasure


def _counts(customer: RetailCustomer) -> dict[str, int]:
    return {"meters": customer.agreements.count(), "authorizations": customer.authorizations.count()}


class Command(base.Command):
    help = "Erases a customer for good: login, personal details, and the readings and bills of their tenancies."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("customer", metavar="USERNAME", help="Or the account number.")
        parser.add_argument("--yes", action="store_true", help="Do it. Without this, only says what would go.")
        parser.add_argument(
            "--mentions",
            action="store_true",
            help="Erase no one: only strike this name, address or number from the records that mention it.",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        if options["mentions"]:
            self.strike_out(options["customer"], is_sure=options["yes"])
        else:
            self.erase(options["customer"], is_sure=options["yes"])

    def erase(self, name: str, *, is_sure: bool) -> None:
        customer = known.customer_named(name)
        if not is_sure:
            held = "{meters} meters and {authorizations} authorizations".format_map(_counts(customer))
            raise CommandError(f"this would erase {customer}, with {held}, and cannot be undone; add --yes")
        # The files that wait go first, or they would bring the customer back.
        with uploads.turn_of_a_command(), revisions.writing() as write:
            points.lock_naming()
            customer = known.customer_named(name)
            said: dict[str, Any] = {"erased": name, **_counts(customer)}
            person = erasure.erase(customer, write, actor=self.actor)
        if person.kept_logins:
            said["kept_logins"] = [each.get_username() for each in person.kept_logins]
        self.say(said)

    def strike_out(self, name: str, *, is_sure: bool) -> None:
        if not is_sure:
            raise CommandError(f"this would strike {name!r} from the records, and cannot be undone; add --yes")
        with transaction.atomic():
            erasure.strike_out([name])
            traces.strike_out(Names([name]))
        self.say({"struck_out": name})
