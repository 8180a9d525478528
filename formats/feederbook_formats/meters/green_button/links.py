"""Which usage point and reading type each block of a Green Button feed belongs to, by the feed's links."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from feederbook_contracts import InputError
from feederbook_formats.meters.green_button.feed import Entry

_POINT_IN_LINK = re.compile(r"usagepoint/([^/?]+)", re.IGNORECASE)
_MAX_LINK = 1000


@dataclass(slots=True)
class Stream:
    """The blocks that share a usage point and a reading type."""

    meter: str
    point: Entry
    reading_type: Entry
    blocks: list[Entry] = field(default_factory=list)


def streams_of(name: str, entries: list[Entry]) -> list[Stream]:
    points, readings, types = (
        _Index(entry for entry in entries if entry.kind == kind)
        for kind in ("usagepoint", "meterreading", "readingtype")
    )
    meters, unknown = _meter_ids(points.entries), Entry(0)
    streams: dict[tuple[str, int], Stream] = {}
    for block in entries:
        if block.kind != "intervalblock" or not block.values:
            continue
        reading = readings.above(block) or readings.only()
        chain = [reading, block] if reading else [block]
        reading_type = _first(types.related_to(each) or types.above(each) for each in chain) or types.only()
        point = _first(map(points.above, chain))
        named = _POINT_IN_LINK.search(" ".join(_links(block, "self", "up")))
        if not point and len(points.entries) == 1:
            point = points.entries[0]
        for what, index, found in (("ReadingType", types, reading_type), ("UsagePoint", points, point)):
            if index.entries and not found:
                raise InputError(
                    f"{name}, line {block.line}: no link shows which {what} these readings belong to, and "
                    f"the file has {len(index.entries)}. Download one meter and one kind of data at a time."
                )
        meter = meters[id(point)] if point else named[1].split()[0] if named else ""
        stream = Stream(meter, point or unknown, reading_type or unknown)
        streams.setdefault((meter, id(stream.reading_type)), stream).blocks.append(block)
    return list(streams.values())


class _Index:
    """Entries of one kind, by their links."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.entries = list(entries)
        self._own: dict[str, list[Entry]] = {}
        self._related: dict[str, list[Entry]] = {}
        for entry in self.entries:
            for by_link, relation in ((self._own, "self"), (self._related, "related")):
                for link in _links(entry, relation):
                    by_link.setdefault(_key(link), []).append(entry)
        self._alike = all(entry.fields == self.entries[0].fields for entry in self.entries)

    def only(self) -> Entry | None:
        """The one entry, or the first of reading types that all say the same."""
        alike = self._alike and self.entries and self.entries[0].kind == "readingtype"
        return self.entries[0] if len(self.entries) == 1 or alike else None

    def above(self, child: Entry) -> Entry | None:
        """The entry whose address leads the child's, or which links to the child or its collection."""
        links = [_key(link) for link in _links(child, "self", "up")]
        candidates = [
            *(self._own.get(parent) for link in links for parent in _parents(link)),
            *(self._related.get(each) for link in links for each in (link, link.rpartition("/")[0])),
        ]
        return _first(_nearest(each, child) for each in candidates)

    def related_to(self, entry: Entry) -> Entry | None:
        return _first(_nearest(self._own.get(_key(link)), entry) for link in _links(entry, "related"))


def _meter_ids(points: list[Entry]) -> dict[int, str]:
    """The last part of each point's address, or all of it where that would not tell them apart."""
    addresses = [point.href or point.title or str(number) for number, point in enumerate(points, 1)]
    short = [address.rpartition("/")[2] for address in addresses]
    ids = short if len(set(short)) == len(set(addresses)) else addresses
    return {id(point): each for point, each in zip(points, ids, strict=True)}


def _links(entry: Entry, *relations: str) -> list[str]:
    return [link for relation in relations for link in entry.links.get(relation, ()) if link]


def _key(link: str) -> str:
    """Feeds mix whole addresses with relative ones."""
    return link[-_MAX_LINK:].casefold().rpartition("/resource/")[2].strip("/")


def _parents(link: str) -> Iterator[str]:
    while link:
        yield link
        link = link.rpartition("/")[0]


def _nearest(candidates: list[Entry] | None, entry: Entry) -> Entry | None:
    """Some feeds use one address again for each new entry, which then holds for those after it."""
    if not candidates:
        return None
    return candidates[max(bisect_right(candidates, entry.order, key=lambda each: each.order) - 1, 0)]


def _first(entries: Iterable[Entry | None]) -> Entry | None:
    return next(filter(None, entries), None)
