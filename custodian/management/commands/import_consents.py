import json
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from django.core.management import CommandError, CommandParser
from django.utils import timezone

from custodian.management import base, importing
from custodian.runtime import startup
from custodian.web import carried
from espi.ingest import intake, sources
from espi.ingest import report as ingest
from espi.ingest.options import Options
from oauth.switching import storing, table
from oauth.switching.report import Report

# A dry run lists them all.
_PROBLEMS_LISTED = 20
_OUTCOMES = {"added": "added", "unchanged": "here already", "ended": "left out as ended"}


def _read(file: IO[bytes], options: Options, report: Report) -> table.Table:
    size = file.seek(0, 2)
    file.seek(0)
    documents = sources.Unpacker(size, ingest.Report(), options.encoding).documents(file)
    tables = [table.read(document, options, report) for document in documents]
    if len(tables) != 1:
        raise ingest.Refused(f"the archive holds {len(tables)} tables, and must hold one")
    return tables[0]


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {_OUTCOMES[outcome]}" for outcome, count in counts.items())


def _lines(said: dict[str, Any], *, tells_customers: bool) -> Iterator[str]:
    if not said["problems"]:
        yield f"{said['file']}: {'stored' if said['stored'] else 'a dry run; nothing was stored'}"
        yield f"  applications: {_counted(said['applications'])}"
        yield f"  consents: {_counted(said['consents'])}"
        if said["without_token"]:
            yield f"  added without a refresh token, to be collected in the console: {said['without_token']:,}"
        if tells_customers:
            yield f"  customers to get a mail: {said['customers_told']:,}"
    for each in said["warnings"]:
        more = f" (and {each['count'] - 1:,} more)" if each["count"] > 1 else ""
        yield f"  warning, line {each['line']}{more}: {each['message']}"
    for each in said["problems"][: None if said["dry_run"] else _PROBLEMS_LISTED]:
        yield f"  line {each['line']}: {each['message']}"


def _refusal(said: dict[str, Any]) -> str:
    first, *others = said["problems"]
    cause = f"{said['file']}, line {first['line']}: {first['message']}. Nothing was stored"
    if not others:
        return cause
    advice = "" if said["dry_run"] or len(others) < _PROBLEMS_LISTED else "; --dry-run lists them all"
    return f"{cause}, and there are {len(others) + 1:,} problems in all{advice}"


class Command(base.Command):
    help = (
        "Imports third parties and consents from another vendor's system: a table of client_id, client_name, "
        "client_secret, redirect_uri, account, meter, scope, granted, expires, subscription_id and refresh_token."
    )

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", metavar="FILE", help="A table or a workbook, or - for standard input.")
        importing.add_options(parser, ("dry_run", "date_order", "encoding"))
        parser.add_argument("--timezone", metavar="ZONE", help="The IANA zone of local times, if not the utility's.")
        parser.add_argument(
            "--tell-customers", action="store_true", help="Send one mail to each customer who has not had it."
        )

    @intake.without_collection()
    def handle(self, *args: Any, **given: Any) -> None:
        startup.check_key()
        options = Options.of(given)
        # Customers see it, so the folders are left out.
        name = "standard input" if given["file"] == "-" else Path(given["file"]).name
        report = Report()
        with importing.opened(given["file"]) as file:
            try:
                found = _read(file, options, report)
            except ingest.Refused as refusal:
                refusal.file = name
                raise
        now = timezone.now()

        def tell_customers(authorization_ids: list[int]) -> None:
            report.customers_told = carried.announce(authorization_ids, at=now)

        work = storing.Import(found, report, file=name, actor=self.actor, at=now)
        work.run(dry_run=options.dry_run, alongside=tell_customers if given["tell_customers"] else None)
        is_stored = not (options.dry_run or report.problems)
        said = {"file": name, "dry_run": options.dry_run, "stored": is_stored, **report.as_data()}
        if self.as_json:
            self.stdout.write(json.dumps(said, indent=2))
        else:
            self.stdout.write("\n".join(_lines(said, tells_customers=given["tell_customers"])))
        if report.problems:
            raise CommandError(_refusal(said))
