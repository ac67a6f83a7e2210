from typing import Any

from django.core.management import CommandError, CommandParser
from django.utils import timezone

from custodian.management import base
from oauth import consent
from oauth.models import Authorization


class Command(base.Command):
    help = "Ends an authorization on the utility's behalf."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("authorization_id", help="The last part of its authorizationURI, or all of that.")
        parser.add_argument("--reason", default="", help="Shown on the customer's receipt.")

    def handle(self, *args: Any, **options: Any) -> None:
        public_id = options["authorization_id"].rstrip("/").rpartition("/")[2]
        if not (authorization := Authorization.objects.filter(public_id=public_id).first()):
            raise CommandError(f"no authorization has the id {public_id!r}")
        about = {"actor": self.actor, "note": options["reason"]}
        ended = consent.revoke(authorization=authorization, by=consent.By.UTILITY, at=timezone.now(), **about)
        self.say({"authorization": public_id, "status": "revoked" if ended else "had already ended"})
