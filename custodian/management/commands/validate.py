import json
from collections import Counter
from typing import Any

from django.core.management import CommandError, CommandParser

from custodian.management import base, importing
from espi.ingest import sources
from espi.ingest.report import Refused, Report
from espi.validation import rules
from espi.validation.document import Finding


class Command(base.Command):
    help = "Checks Green Button files against the schemas and the certification data rules. Needs no database."
    migrates = False

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "files", nargs="+", metavar="FILE", help="A file, an archive, a folder, or - for standard input."
        )

    def handle(self, *args: Any, **options: Any) -> None:
        results: list[tuple[str, rules.Result]] = []
        for name in importing.paths_in(options["files"]):
            with importing.opened(name) as file:
                unpacker, before = sources.Unpacker(file.seek(0, 2), Report()), len(results)
                file.seek(0)
                try:
                    for each in unpacker.documents(file):
                        results.append(
                            (f"{name} ({each.member})" if each.member else name, rules.validate(each.stream))
                        )
                    if len(results) == before:
                        raise Refused("the archive holds no Green Button file")
                except Refused as refusal:
                    results.append((name, rules.Result([Finding(1, "XML", refusal.cause)], [])))
        if self.as_json:
            files = [
                {
                    "file": name,
                    "valid": not found,
                    "function_blocks": blocks,
                    "findings": [each._asdict() for each in found],
                }
                for name, (found, blocks) in results
            ]
            self.stdout.write(json.dumps({"files": files}, indent=2))
        for name, (findings, blocks) in () if self.as_json else results:
            for line, rule, message in findings:
                self.stdout.write(f"{name}:{line}: {rule}: {message}")
            broken = ", ".join(
                f"{rule} x{count}" for rule, count in Counter(each.rule for each in findings).most_common()
            )
            satisfied = f"function blocks {', '.join(map(str, blocks))}" if blocks else "no function block"
            self.stdout.write(f"{name}: {f'breaks {broken}' if findings else 'valid'}; satisfies {satisfied}")
        if failed := sum(bool(result.findings) for _, result in results):
            raise CommandError(f"{failed} of {len(results)} files have findings")
