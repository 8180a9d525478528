"""The entries of a Green Button feed, parsed as a stream. Tags are known by their local names."""

import codecs
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from json import detect_encoding
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from feederbook_contracts import InputError
from feederbook_formats.tables.header import quoted

FOLLOWS = -1

_MAX_DEPTH = 64
_MAX_ENTRIES = 500_000
_MAX_READINGS = 5_000_000
_CHUNK = 2**20
_KINDS = {"usagepoint", "meterreading", "readingtype", "intervalblock"}
_YEARS = range(631_152_000, 7_258_118_400)  # 1990 to 2199.
_LONGEST_SECONDS = 370 * 86_400
# Edited, estimated in two ways, questionable, projected, and normalised for weather.
_NOT_MEASURED = {"7", "8", "9", "10", "12", "15"}
_AGAIN = "Download the file again."


@dataclass(slots=True)
class Entry:
    """One resource with its links. An interval block's readings lie in the four sequences."""

    line: int
    order: int = 0
    kind: str = ""
    title: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    """By local name, in lower case."""
    starts: "array[int]" = field(default_factory=lambda: array("q"))
    """`FOLLOWS` where the reading starts as the one before it ends."""
    durations: "array[int]" = field(default_factory=lambda: array("q"))
    """Zero where the reading gives none."""
    values: list[int | Decimal | None] = field(default_factory=list)
    estimated: bytearray = field(default_factory=bytearray)

    @property
    def href(self) -> str:
        return self.links.get("self", [""])[0]


def is_estimate(quality: str | None) -> bool:
    return quality in _NOT_MEASURED


def read_entries(name: str, data: bytes, encoding: str | None = None) -> list[Entry]:
    """The usage points, meter readings, reading types and interval blocks, in the file's order."""
    builder = _Builder(name)
    parser = DefusedXMLParser(target=builder)
    builder.expat = parser.parser
    try:
        for text in _decoded(name, data, encoding):
            parser.feed(text)
        parser.close()
    except DefusedXmlException:
        raise InputError(
            f"{name}: this XML declares entities, which Green Button never needs and which can inflate "
            f"without end. {_AGAIN}"
        ) from None
    except ParseError as error:
        raise InputError(f"{name}: the XML is damaged or cut short ({error}). {_AGAIN}") from None
    return builder.entries


def _decoded(name: str, data: bytes, encoding: str | None) -> Iterator[str]:
    """Editors change the encoding and leave the declaration, so the bytes decide. Only titles can suffer."""
    try:
        decoder = codecs.getincrementaldecoder(encoding or detect_encoding(data))("replace")
        for at in range(0, len(data), _CHUNK):
            text = decoder.decode(data[at : at + _CHUNK], final=at + _CHUNK >= len(data))
            text = text if at else text.lstrip("\ufeff \t\r\n")
            yield text.rstrip("\x1a\0") if at + _CHUNK >= len(data) else text
    except (LookupError, UnicodeError, TypeError):
        raise InputError(f"{name}: it cannot be read as {encoding}. Leave out --encoding.") from None


class _Builder:
    """The parser's target. It builds no tree, so memory follows the readings and not the markup."""

    def __init__(self, name: str) -> None:
        self.entries: list[Entry] = []
        self.expat: object = None
        self._name = name
        self._local: dict[str, str] = {}
        self._path = [""]
        self._text: list[str] = []
        self._entry = Entry(1)
        self._reading: dict[str, str] | None = None
        self._readings = 0
        self._next_start: int | None = None

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if (local := self._local.get(tag)) is None:
            local = self._local[tag] = tag.rpartition("}")[2].lower()
        self._path.append(local)
        self._text.clear()
        if len(self._path) > _MAX_DEPTH:
            raise self._error(f"elements are nested more than {_MAX_DEPTH} deep. {_AGAIN}")
        if self._reading is not None:
            return
        if local == "intervalreading":
            self._reading = {}
        elif local == "entry":
            self._begin()
        elif local == "link":
            href = attributes.get("href", "").strip().rstrip("/")
            self._entry.links.setdefault(attributes.get("rel", "").strip().lower(), []).append(href)
        elif local in _KINDS:
            self._open(local)

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, _tag: str) -> None:
        local, text = self._path.pop(), "".join(self._text).strip()
        self._text.clear()
        if self._reading is not None:
            if local == "intervalreading":
                self._add(self._reading)
                self._reading = None
            elif text and (local != "quality" or is_estimate(text)):
                self._reading[local] = text
        elif local == "entry":
            self._begin()
        elif local == "title":
            self._entry.title = text
        elif local == "start" and self._path[-1] == "interval":
            self._next_start = int(text) if text.isdecimal() and len(text) < 14 else None
        elif text and self._path[-1] in ("readingtype", "servicecategory"):
            self._entry.fields[local] = text

    def close(self) -> None:
        pass

    def _begin(self) -> None:
        self._entry = Entry(self._line(), len(self.entries))

    def _open(self, kind: str) -> None:
        """One entry may hold many blocks."""
        if self._entry.kind not in ("", kind) or "entry" not in self._path:
            self._begin()
        if not self._entry.kind:
            if len(self.entries) >= _MAX_ENTRIES:
                raise self._error(f"the feed has more than {_MAX_ENTRIES:,} entries. Split it.")
            self.entries.append(self._entry)
        self._entry.kind, self._next_start = kind, None

    def _add(self, reading: dict[str, str]) -> None:
        self._readings += 1
        if self._readings > _MAX_READINGS:
            raise self._error(f"the feed has more than {_MAX_READINGS:,} readings. Split it.")
        if self._entry.kind != "intervalblock":
            raise self._error(f"this IntervalReading is in no IntervalBlock. {_AGAIN}")
        value, duration = self._number(reading, "value"), self._number(reading, "duration") or 0
        start = self._number(reading, "start")
        if start is None:
            # Readings with no period of their own follow one another from their block's start.
            start = self._next_start
            if start is None:
                raise self._error(f"this reading has no start, and nor has its block. {_AGAIN}")
        elif int(start) // 1000 in _YEARS:
            start = int(start) // 1000  # Some utilities write milliseconds.
        if int(start) not in _YEARS and ("start" in reading or start != FOLLOWS):
            raise self._error(f"start is {start}, which is no Unix time from 1990 to 2199. {_AGAIN}")
        if not 0 <= duration <= _LONGEST_SECONDS:
            raise self._error(f"duration is {duration}, which is no interval in seconds. {_AGAIN}")
        entry, self._next_start = self._entry, FOLLOWS
        entry.starts.append(int(start))
        entry.durations.append(int(duration))
        entry.values.append(value)
        entry.estimated.append("quality" in reading)

    def _number(self, reading: dict[str, str], tag: str) -> int | Decimal | None:
        if (text := reading.get(tag)) is None:
            return None
        if text.isdecimal() and len(text) < 19:
            return int(text)
        try:
            number = Decimal(text if len(text) <= 100 and "_" not in text else "")
        except InvalidOperation:
            number = Decimal("NaN")
        if not number.is_finite() or abs(number.adjusted()) > 18:
            raise self._error(f"{tag} is {quoted(text)}, which is not a number. Write it like 1250.")
        return number

    def _line(self) -> int:
        return getattr(self.expat, "CurrentLineNumber", 1)

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._name}, line {self._line()}: {cause}")
