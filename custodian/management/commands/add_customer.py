from typing import Any

from django.core.management import CommandError, CommandParser

from custodian.management import base
from espi import revisions
from espi.ingest.store import points
from espi.models import RetailCustomer


class Command(base.Command):
    help = (
        "Creates a customer with a login. If the username or "
        "--account is an account on the roster, the login is for that."
    )

    def add_arguments(self, parser: CommandParser) -> None:
        base.add_login_arguments(parser)
        parser.add_argument("--account", help="The account number.")
        parser.add_argument("--sandbox", action="store_true", help="A made-up customer, for applications in review.")

    def handle(self, *args: Any, **options: Any) -> None:
        user = base.new_login(options)
        with revisions.writing() as write:
            points.lock_naming()
            customer = RetailCustomer.objects.filter(account=options["account"] or user.username).first()
            if customer and (customer.user_id or customer.sandbox != options["sandbox"]):
                raise CommandError(f"the account {customer.account} has a login already, or is not for the sandbox")
            customer = customer or RetailCustomer(account=options["account"], sandbox=options["sandbox"], **write.new())
            user.save()
            customer.user = user
            customer.email = customer.email or user.email
            customer.save()
        self.say({"username": user.username, "id": customer.public_id})
