import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from django.core.management import CommandError, CommandParser

from custodian.management import base, importing
from custodian.openadr import files, validation
from espi.ingest import sources
from espi.ingest.report import Refused, Report
from espi.validation import groups, rules
from espi.validation.document import Finding

Result = rules.Result | files.Result


class Command(base.Command):
    help = (
        "Checks Green Button files against the schemas and the certification data rules, "
        "and OpenADR JSON against its schemas. Needs no database."
    )
    migrates = False

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "files", nargs="+", metavar="FILE", help="A file, an archive, a folder, or - for standard input."
        )
        parser.add_argument(
            "--openadr",
            choices=[validation.CURRENT, validation.EARLIER],
            help="The version to hold JSON to. By default each object's own members tell.",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        names = importing.paths_in(options["files"])
        results = [result for name in names for result in _results_in(name, options["openadr"])]
        if self.as_json:
            self.stdout.write(json.dumps({"files": [_as_data(name, result) for name, result in results]}, indent=2))
        else:
            self.stdout.write("\n".join(line for name, result in results for line in _lines_of(name, result)))
        if failed := sum(bool(result.findings) for _, result in results):
            raise CommandError(f"{failed} of {len(results)} files have findings")


def _results_in(name: str, openadr_version: str | None) -> list[tuple[str, Result]]:
    """For the file, or for each file of an archive."""
    results: list[tuple[str, Result]] = []
    with importing.opened(name) as file:
        if files.is_json(file, name):
            return [(name, files.check(file, version=openadr_version))]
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


def _as_data(name: str, result: Result) -> dict[str, Any]:
    if isinstance(result, files.Result):
        return {
            "file": name,
            "valid": not result.findings,
            "kinds": Counter(result.kinds),
            "private_names": sorted(result.private_names),
            "findings": [finding._asdict() | {"message": str(finding)} for finding in result.findings],
        }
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


def _lines_of(name: str, result: Result) -> Iterator[str]:
    if isinstance(result, files.Result):
        return _openadr_lines(name, result)
    return _green_button_lines(name, result)


def _openadr_lines(name: str, result: files.Result) -> Iterator[str]:
    alike = defaultdict(list)
    for finding in result.findings:
        alike[re.sub(r"\[\d+]", "", finding.path), finding.rule].append(finding)
    for same in alike.values():
        yield f"{name}: {same[0]}" + (f" ({len(same):,} times)" if len(same) > 1 else "")
    if len(result.findings) == files.MOST_FINDINGS:
        yield f"{name}: checking stopped after {files.MOST_FINDINGS:,} findings"
    kinds = ", ".join(kind if count == 1 else f"{kind} x{count}" for kind, count in Counter(result.kinds).items())
    parts = ["not valid" if result.findings else "valid"]
    if kinds:
        parts.append(f"read as OpenADR {kinds}")
    if result.private_names:
        parts.append(f"private names: {', '.join(map(json.dumps, sorted(result.private_names)))}")
    yield f"{name}: {'; '.join(parts)}"


def _green_button_lines(name: str, result: rules.Result) -> Iterator[str]:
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
