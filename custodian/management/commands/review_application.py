from typing import Any

from django.core.management import CommandParser
from django.utils import timezone

from custodian.management import base
from custodian.openadr import clients
from custodian.openadr.models import Client
from oauth import registry


class Command(base.Command):
    help = "Approves, declines, holds or revokes an application. Revoking ends all its authorizations."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("client_id")
        parser.add_argument("decision", choices=registry.DECISIONS)
        parser.add_argument("--reason", default="", help="Recorded, and e-mailed to the third party.")
        parser.add_argument("--scope", help="With approve: the most that it may ask for.")

    def handle(self, *args: Any, **options: Any) -> None:
        said = {"reason": options["reason"], "scope": options["scope"]}
        application = base.application_named(options["client_id"])
        now = timezone.now()
        openadr_client = Client.objects.filter(application=application).first()
        if openadr_client and options["decision"] == "revoke":
            clients.revoke(openadr_client, actor=self.actor, at=now, reason=options["reason"])
            application = openadr_client.application
        else:
            application = registry.review(application, options["decision"], actor=self.actor, at=now, **said)
        self.say({"client_id": application.client_id, "status": application.get_status_display().lower()})
