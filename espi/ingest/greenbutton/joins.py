"""Which item belongs to which: by links where they tell, and by order where they do not."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence

from espi.ingest.greenbutton.scan import Item, Links
from espi.ingest.report import Refused, Report


def named_in(item: Item, name: str) -> str:
    """The path of the resource of that name beneath which the item's own links place it."""
    for path in (item.links.own, item.links.up):
        if found := re.match(rf"((?:.*/)?{name}/[^/]+)/", path, re.I):
            return found[1]
    return ""


def _tail(path: str) -> str:
    return path.rpartition("/")[2]


def _ids(path: str) -> str:
    """A path from its usage point on, since senders vary what comes before."""
    return re.sub(r"^.*?(?=UsagePoint/)", "", path)


def nearest(candidates: Sequence[Item], item: Item) -> Item:
    """The last before the item, or else the first."""
    return candidates[max(bisect_left(candidates, item.order, key=lambda each: each.order) - 1, 0)]


class Index:
    def __init__(self, items: Sequence[Item]) -> None:
        self.items = items
        self.by_self: dict[str, list[Item]] = defaultdict(list)
        self.by_related: dict[str, list[Item]] = defaultdict(list)
        self.by_ids: dict[str, list[Item]] = defaultdict(list)
        for item in items:
            if item.links.own:
                self.by_self[item.links.own].append(item)
                self.by_ids[_ids(item.links.own)].append(item)
            for path in dict.fromkeys(item.links.related):
                self.by_related[path].append(item)

    def linked_from(self, item: Item) -> list[Item]:
        found = {each for path in item.links.related for each in self.by_self.get(path, ())}
        return sorted(found, key=lambda each: each.order)

    def parents_of(self, child: Item, name: str) -> list[Item]:
        outer = child.inside
        while outer:
            if outer.name == name:
                return [outer]
            outer = outer.inside
        own = child.links.own
        above = named_in(child, name)
        return (
            self.by_self.get(above)
            or self.by_related.get(child.links.up)
            or self.by_related.get(own)
            or self.by_related.get(own.rpartition("/")[0])
            or self.linked_from(child)
            or self.by_ids.get(_ids(above))
            or []
        )


def parents(children: Sequence[Item], candidates: Sequence[Item], name: str, report: Report) -> dict[Item, Item]:
    """Each child's parent. One that the file names but lacks is made up, with the path that the child gives."""
    index = Index(candidates)
    found = {}
    unlinked = []
    for child in children:
        if linked := index.parents_of(child, name):
            found[child] = nearest(linked, child)
            if len({each.links.own for each in linked}) > 1:
                report.warn(f"links fit several {name} entries, so the order of the file chose", child.line)
        else:
            unlinked.append(child)
    taken = set(found.values())
    childless = [each for each in candidates if each not in taken]
    orders = [child.order for child in children]
    named = {named_in(child, name) for child in unlinked} - {""}
    implied: dict[str, Item] = {}
    for child in unlinked:
        path = named_in(child, name)
        if path:
            alike = [each for each in childless if _tail(each.links.own) == _tail(path)]
            choice: Sequence[Item] = alike or (childless if len(named) <= len(childless) else [])
        else:
            choice = childless or candidates
        if not choice:
            if path not in implied:
                report.warn(f"the file has no {name} entry for some of its data", child.line)
                implied[path] = Item(name, child.order, child.line, Links(own=path), None)
            found[child] = implied[path]
            continue
        found[child] = parent = nearest(choice, child)
        if len(choice) > 1:
            report.warn(f"no link says to which {name} an entry belongs, so the order of the file chose", child.line)
            before = nearest(choice, parent)
            between = bisect_left(orders, parent.order) - bisect_left(orders, before.order)
            if child.order < parent.order or (before is not parent and not between):
                cause = (
                    f"neither links nor order tell to which of {len(choice)} {name} entries this {child.name} belongs"
                )
                raise Refused(cause, line=child.line)
    return found


def described_by(owners: Sequence[Item], descriptions: Sequence[Item], report: Report) -> dict[Item, Item]:
    """Each MeterReading's ReadingType, or each UsagePoint's LocalTimeParameters."""
    index = Index(descriptions)
    found = {}
    nested = {each.inside: each for each in descriptions if each.inside}
    open_to: dict[tuple[Item, ...], list[Item]] = defaultdict(list)
    for owner in owners:
        linked = [nested[owner]] if owner in nested else index.linked_from(owner)
        linked = linked or index.by_related.get(owner.links.own) or []
        if len(linked) == 1:
            found[owner] = linked[0]
        else:
            open_to[tuple(linked)].append(owner)
    taken = set(found.values())
    for candidates, group in open_to.items():
        choice = list(candidates) or [each for each in descriptions if each not in taken]
        if not choice and len(descriptions) == 1:
            # A link to a ReadingType that the file lacks does not mean the one that it has.
            group = [each for each in group if not any(f"{descriptions[0].name}/" in to for to in each.links.related)]
            choice = list(descriptions)
        if not choice:
            continue
        differ = any(each.data != choice[0].data for each in choice)
        if differ:
            report.warn(
                f"links do not tell which {choice[0].name} applies, so the order of the file chose", group[0].line
            )
        for place, owner in enumerate(group):
            if len(choice) == len(group):
                found[owner] = choice[place]
                continue
            # A description follows its owner in most files, and comes first in the rest.
            after = bisect_left(choice, owner.order, key=lambda each: each.order)
            ends = group[place + 1].order if place + 1 < len(group) else 2**62
            follows = choice[0].order > group[0].order and after < len(choice) and choice[after].order < ends
            found[owner] = choice[after] if follows else nearest(choice, owner)
    return found
