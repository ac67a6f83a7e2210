import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from django.core.management import CommandError, CommandParser

from custodian.management import base, importing
from espi.ingest import sources
from espi.ingest.report import Refused, Report
from espi.validation import groups, rules
from espi.validation.document import Finding


class Command(base.Command):
    help = "Checks Green Button files against the schemas and the certification data rules. Needs no database."
    migrates = False

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "files", nargs="+", metavar="FILE", help="A file, an archive, a folder, or - for standard input."
        )

    def handle(self, *args: Any, **options: Any) -> None:
        results = [result for name in importing.paths_in(options["files"]) for result in _results_in(name)]
        if self.as_json:
            self.stdout.write(json.dumps({"files": [_as_data(name, result) for name, result in results]}, indent=2))
        else:
            self.stdout.write("\n".join(line for name, result in results for line in _lines_of(name, result)))
        if failed := sum(bool(result.findings) for _, result in results):
            raise CommandError(f"{failed} of {len(results)} files have findings")


def _results_in(name: str) -> list[tuple[str, rules.Result]]:
    """For the file, or for each file of an archive."""
    results = []
    with importing.opened(name) as file:
        unpacker = sources.Unpacker(file.seek(0, 2), Report())
        file.seek(0)
        try:
            for document in unpacker.documents(file):
                shown = f"{name} ({document.member})" if document.member else name
                results.append((shown, rules.validate(document.stream)))
            if not results:
                raise Refused("the archive holds no Green Button file")
        except Refused as refusal:
            results.append((name, rules.Result([Finding(1, "XML", refusal.cause)], [])))
    return results


def _as_data(name: str, result: rules.Result) -> dict[str, Any]:
    return {
        "file": name,
        "valid": not result.findings,
        "function_blocks": result.function_blocks,
        "findings": [finding._asdict() for finding in result.findings],
        "groups": [
            {"rule": group.rule, "message": group.message, "count": group.times, "lines": group.lines}
            for group in groups.grouped(result.findings)
        ],
    }


def _lines_of(name: str, result: rules.Result) -> Iterator[str]:
    for group in groups.grouped(result.findings):
        yield f"{name}:{group.lines[0]}: {group.rule}: {group.message}{_how_often(group)}"
    counts = Counter(finding.rule for finding in result.findings)
    broken = ", ".join(f"{rule} x{count}" for rule, count in counts.most_common())
    blocks = ", ".join(map(str, result.function_blocks))
    verdict = f"breaks {broken}" if broken else "valid"
    satisfied = f"function blocks {blocks}" if blocks else "no function block"
    yield f"{name}: {verdict}; satisfies {satisfied}"


def _how_often(group: groups.Group) -> str:
    if group.times == 1:
        return ""
    lines = ", ".join(map(str, group.lines))
    more = f" and {group.times - len(group.lines):,} more" if group.times > len(group.lines) else ""
    return f" ({group.times:,} times: {'lines' if len(group.lines) > 1 else 'line'} {lines}{more})"
