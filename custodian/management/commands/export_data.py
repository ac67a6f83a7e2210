from typing import Any

from django.core.management import CommandParser

from custodian.management import base
from espi import selection
from espi.feeds import exports
from espi.ingest.store import points
from espi.selection import Query


class Command(base.Command):
    help = "Writes a customer's usage feed to standard output."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--customer", required=True, metavar="USERNAME", help="Or the account number.")
        parser.add_argument(
            "--format", choices=exports.FORMATS, default="xml", help="customer is the file of personal details."
        )

    def handle(self, *args: Any, **options: Any) -> None:
        held = selection.of_customer(points.customer_named(options["customer"]))
        binary = getattr(self.stdout, "buffer", None)
        for chunk in exports.chunks(held, "json" if self.as_json else options["format"], Query()):
            if binary:
                binary.write(chunk)
            else:
                self.stdout.write(chunk.decode(), ending="")
        self.stdout.flush()
