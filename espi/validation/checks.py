"""What the data rules are written with: a document's entries by name and by link, and the findings so far."""

from collections import defaultdict

from espi.resources import CUSTOMER
from espi.validation.blocks import Block
from espi.validation.document import Document, Finding, Seen


class Checks:
    def __init__(self, read: Document) -> None:
        self.read = read
        self.findings = list(read.findings)
        self.failed: set[int] = {Block.COMMON, Block.CUSTOMER_COMMON} if read.findings else set()
        self.is_personal = any(entry.family == CUSTOMER for entry in read.entries)
        self.base = Block.CUSTOMER_COMMON if self.is_personal else Block.COMMON
        self.named: dict[str, list[Seen]] = defaultdict(list)
        self.by_self: dict[tuple[str, str], list[Seen]] = defaultdict(list)
        self.by_related: dict[tuple[str, str], list[Seen]] = defaultdict(list)
        for entry in read.entries:
            self.named[entry.name].append(entry)
            self.by_self[entry.name, entry.link("self")].append(entry)
            for href in set(entry.related):
                self.by_related[entry.name, href].append(entry)

    def need(self, holds: object, block: int, rule: str, entry: Seen, message: str, line: int = 0) -> None:
        if not holds:
            self.failed.add(block)
            self.findings.append(Finding(line or entry.line, rule, f"{entry.name or 'the entry'} {message}"))

    def linked(self, entry: Seen, name: str) -> list[Seen]:
        return [each for href in set(entry.related) for each in self.by_self[name, href]]

    def one_parent(self, entry: Seen, name: str, block: int, rule: str) -> list[Seen]:
        found = self.by_related[name, entry.link("up")]
        message = f"has an up link that is a related link of {len(found)} {name} entries, not 1"
        self.need(len(found) == 1, block, rule, entry, message)
        return found

    def has(self, entry: Seen, block: int, rules: dict[str, str]) -> None:
        for name, rule in rules.items():
            self.need(name in entry.data, block, rule, entry, f"has no {name}")
