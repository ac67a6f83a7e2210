from typing import Any

from django.core.management import CommandParser
from django.db import transaction
from django.utils import timezone

from custodian.management import base
from custodian.runtime import startup
from oauth import registry


class Command(base.Command):
    help = "Registers a third party that may ask for any supported scope, and prints its credentials."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("name")
        parser.add_argument(
            "--redirect-uri", action="append", required=True, metavar="U", help="May be given more than once."
        )
        parser.add_argument("--notify-uri", default="", metavar="U", help="Where it is told of new data.")
        parser.add_argument("--batch-uri", default="", metavar="U", help="Where new data is pushed.")
        parser.add_argument("--email", action="append", default=[], help="Whom to write to about it.")
        parser.add_argument("--bulk", action="store_true", help="Tell it of all its customers at once.")
        parser.add_argument(
            "--bulk-202", action="store_true", help="Answer its Batch/Bulk with 202 and a notification."
        )
        parser.add_argument(
            "--approve", action="store_true", help="Otherwise it is in review, and reaches only the sandbox."
        )

    def handle(self, *args: Any, **options: Any) -> None:
        startup.check_key()
        details = {
            "name": options["name"],
            "redirect_uris": options["redirect_uri"],
            "notify_uri": options["notify_uri"],
            "batch_uri": options["batch_uri"],
            "contacts": options["email"],
            "delivers_in_bulk": options["bulk"],
            "defers_bulk": options["bulk_202"],
        }
        now = timezone.now()
        with transaction.atomic():
            application, credentials = registry.register(details, actor=self.actor, at=now, vouched=True)
            if options["approve"]:
                registry.review(application, "approve", actor=self.actor, at=now)
        self.say(credentials._asdict())
