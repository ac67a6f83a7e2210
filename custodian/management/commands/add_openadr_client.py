from typing import Any

from django.core.management import CommandParser
from django.utils import timezone

from custodian.management import base
from custodian.openadr import clients
from custodian.openadr.models import Role
from custodian.runtime import startup
from oauth import secrets


class Command(base.Command):
    help = "Makes a client of the OpenADR VTN, and prints its credentials."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("name")
        parser.add_argument(
            "--role",
            required=True,
            choices=[Role.BL.value, Role.VEN.value],
            help="Business logic writes programs and events, and sees everything. A VEN sees what is meant for it.",
        )
        parser.add_argument("--application", metavar="CLIENT_ID", help="Ties a VEN to a registered third party.")
        parser.add_argument(
            "--trust-callbacks", action="store_true", help="Its callbacks need not answer the echo challenge."
        )

    def handle(self, *args: Any, **options: Any) -> None:
        startup.check_key()
        tied_to = options["application"]
        client, secret = clients.make(
            options["name"],
            role=options["role"],
            third_party=None if tied_to is None else base.application_named(tied_to),
            trust_callbacks=options["trust_callbacks"],
            actor=self.actor,
            at=timezone.now(),
        )
        signing_secret = secrets.decrypt(client.application.encrypted_signing_secret)
        self.say({"client_id": client.pk, "client_secret": secret, "signing_secret": signing_secret})
