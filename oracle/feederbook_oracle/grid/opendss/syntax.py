"""The words of OpenDSS's command language."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from feederbook_contracts import InputError

_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}", "": ""}
_BARE = re.compile(r"(?:[^\s,=!/]|/(?!/))*")
_DELIMITER = re.compile(r"\s*([,=]?)\s*")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")


class Word(NamedTuple):
    """`name=value`, or a value alone. Only a value in brackets or quotes can be an array or a formula."""

    name: str
    value: str
    opener: str = ""

    def __str__(self) -> str:
        """In a form that the engine cannot split otherwise than we did."""
        value = " ".join(self.value.lower().split())
        if self.opener or not _BARE.fullmatch(value) or value[:1] in _CLOSERS:
            opener = next((each for each in "[\"'({" if _CLOSERS[each] not in value), None)
            if opener is None:
                raise InputError("a value has quotes and brackets of every kind. Rename it.")
            value = f"{opener}{value}{_CLOSERS[opener]}"
        return f"{self.name}={value}" if self.name else value


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines. As in OpenDSS, a block comment starts a line and takes whole lines."""
    commented = False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if commented or line.startswith("/*"):
            commented = "*/" not in line
        elif line:
            yield number, f"~ {line[1:]}" if line.startswith("~") else line


def words_of(line: str) -> list[Word]:
    """A line up to its comment. A bracket that is never closed takes the rest of the line."""
    words, name, at = [], "", 0
    while at < len(line) and not line.startswith(("!", "//"), at):
        if (opener := line[at]) in _CLOSERS:
            end = line.find(_CLOSERS[opener], at + 1)
            end = len(line) if end < 0 else end
            value, at = line[at + 1 : end], end + 1
        else:
            bare = _BARE.match(line, at)
            assert bare
            value, opener, at = bare[0], "", bare.end()
        if _CONTROL.search(value):
            raise InputError("this is not text. Save the file as UTF-8.")
        delimiter = _DELIMITER.match(line, at)
        assert delimiter
        at = max(at, delimiter.end())
        if delimiter[1] == "=" and not name:
            name = value.lower()
        else:
            words.append(Word(name, value.strip(), opener))
            name = ""
    return words


@lru_cache(maxsize=4096)
def in_full(short: str, names: Sequence[str]) -> str | None:
    """OpenDSS takes any start of a name for the first name in its list that starts so."""
    if short in names:
        return short
    return next((name for name in names if short and name.startswith(short)), None)
