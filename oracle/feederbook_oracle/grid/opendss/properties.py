"""An element's properties, with names spelt in full, no reference to a file, and any data files read in."""

import difflib
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from feederbook_contracts import InputError
from feederbook_oracle.grid.opendss import allowed
from feederbook_oracle.grid.opendss.engine import vocabulary
from feederbook_oracle.grid.opendss.files import Files
from feederbook_oracle.grid.opendss.syntax import Word, in_full, words_of

_DATA_FILES = ("file", "csvfile", "sngfile", "dblfile", "pqcsvfile")
_SHAPES = ("loadshape", "xycurve")
_BUS = re.compile(r"[^.]+(\.[0-9]{1,4}){0,48}\.?")
"""The engine does not check a node's number, and a negative one crashes it."""


def spelt_out(words: Sequence[Word], names: tuple[str, ...], owner: str) -> Iterator[Word]:
    """Each word under its full name. A value alone belongs to the name after the last one."""
    position = -1
    for word in words:
        if not word.name:
            position += 1
            if position >= len(names):
                raise InputError(f"{owner} has no place for the value {word.value[:40]!r}. Give its name.")
        elif name := in_full(word.name, names):
            position = names.index(name)
        else:
            close = difflib.get_close_matches(word.name, names, n=1)
            hint = f" Did you mean {close[0]}?" if close else ""
            raise InputError(f"{owner} has no {word.name[:40]!r}.{hint}")
        if word.value:
            yield word._replace(name=names[position])


class Properties:
    def __init__(self, files: Files) -> None:
        self._files = files
        self._points: dict[str, int] = {}
        self._timed: set[str] = set()

    def vetted(self, element: str, words: Sequence[Word], folder: Path) -> Iterator[Word]:
        kind = element.partition(".")[0]
        for word in spelt_out(words, vocabulary().properties[kind], element):
            name, value = word.name, word.value.lower()
            saves = kind in _SHAPES and name == "action" and not value.startswith("n")
            if saves or name in allowed.SKIPPED_PROPERTIES:
                continue
            if kind in _SHAPES and name in _DATA_FILES:
                yield from self._table(element, name, self._files.named(folder, word.value))
            elif allowed.OUTSIDE_PROPERTY.search(name):
                raise InputError(
                    f"{element} has a {name}, which would load outside code. Use a built-in model."
                )
            elif "=" in value:
                yield from self._array(element, word, folder)
            else:
                self._note(element, name, value)
                yield word

    def _note(self, element: str, name: str, value: str) -> None:
        if name in allowed.COUNTS:
            least, most = allowed.COUNTS[name]
            most = 3 if name == "phases" and not element.startswith(("line.", "reactor.")) else most
            if not least <= _number(value) <= most:
                raise InputError(f"{element} has {name}={value}. Give a number from {least} to {most:,}.")
            if name == "npts":
                self._points[element] = round(_number(value))
        elif name in ("bus", "bus1", "bus2", "buses"):
            for bus in [each.value for each in words_of(value)] if name == "buses" else [value]:
                if bus and not _BUS.fullmatch(bus):
                    raise InputError(f"{element} is at {bus}. Give a bus, then its nodes, as in north.1.4.")
        elif name.endswith("interval") and _number(value) == 0:
            self._timed.add(element)
        elif value.lstrip("+-") in ("nan", "inf"):
            raise InputError(f"{element} has {name}={value}. Give a finite number.")

    def _table(self, element: str, kind: str, path: Path) -> Iterator[Word]:
        names = ["hour"] * (element in self._timed) + ["mult"] + ["qmult"] * (kind == "pqcsvfile")
        names = ["xarray", "yarray"] if element.startswith("xycurve.") else names
        for column, name in enumerate(names):
            yield from self._in_line(element, name, self._files.column(path, kind, column, len(names)))

    def _array(self, element: str, word: Word, folder: Path) -> Iterator[Word]:
        """Such as `mult=(file=day.csv, col=2, header=yes)`."""
        source, *rest = words_of(word.value) or [Word("", "")]
        if not (kind := in_full(source.name, _DATA_FILES)):
            raise InputError(f"{element} has an `=` inside its {word.name}. Is a bracket left open?")
        options = {each.name: each.value.lower() for each in spelt_out(rest, ("column", "header"), kind)}
        if not 1 <= (column := _number(options.get("column", "1"))) <= 100_000:
            raise InputError(f"{element} asks for column {options['column']}. Count columns from 1.")
        path, header = self._files.named(folder, source.value), options.get("header", "n")[0] in "yt"
        numbers = self._files.column(path, kind, int(column) - 1, header=header)
        yield from self._in_line(element, word.name, numbers)

    def _in_line(self, element: str, name: str, numbers: list[float]) -> Iterator[Word]:
        if not numbers or not all(map(math.isfinite, numbers)):
            raise InputError(f"the file for the {name} of {element} must hold finite numbers.")
        if element.partition(".")[0] in _SHAPES and name != "points":
            numbers = numbers[: self._points.get(element) or None]
            if len(numbers) != self._points.get(element):
                self._note(element, "npts", str(len(numbers)))
                yield Word("npts", str(len(numbers)))
        yield Word(name, " ".join(map(repr, numbers)), "[")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
