from typing import Any

from django.core.management import CommandParser
from django.db import transaction
from django.utils import timezone

from custodian.demand_response import aggregators
from custodian.management import base
from espi.ingest.store import points
from oauth import consent, doors, matching, tokens


class Command(base.Command):
    help = "Records a consent given on paper, for all the customer's usage points, and prints the token response."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--customer", required=True, metavar="USERNAME", help="Or the account number.")
        parser.add_argument("--client-id", required=True, metavar="ID")
        parser.add_argument(
            "--scope", required=True, metavar="S", help="Such as 'FB=1_3_4_5_15;HistoryLength=63072000'."
        )

    def handle(self, *args: Any, **options: Any) -> None:
        customer = points.customer_named(options["customer"])
        application = base.application_named(options["client_id"])
        requested = doors.read_request(application, options["scope"])
        invitation = aggregators.invitation_in(requested, application)
        enrol = invitation.accept if invitation else None
        with transaction.atomic():
            now = timezone.now()
            authorization = consent.grant_on_paper(
                application, customer, requested, actor=self.actor, at=now, alongside=enrol
            )
            response = tokens.issue_for(authorization, at=now)
        if not authorization.agreements.exists():
            self.stderr.write(
                "warning: the customer has no usage point within this scope, and later ones are not covered"
            )
        elif why := matching.why_empty(authorization):
            self.stderr.write(f"warning: the authorization yields no readings. {why}")
        self.say(response)
