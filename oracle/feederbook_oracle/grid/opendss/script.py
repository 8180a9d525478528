"""Reads a model's files into statements that are safe to run and name no file."""

import difflib
import hashlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from feederbook_contracts import InputError
from feederbook_oracle.grid.drawing import Point
from feederbook_oracle.grid.opendss import allowed
from feederbook_oracle.grid.opendss.engine import Statement, vocabulary
from feederbook_oracle.grid.opendss.files import Files, decode, find
from feederbook_oracle.grid.opendss.properties import Properties, spelt_out
from feederbook_oracle.grid.opendss.syntax import Word, in_full, lines_of, words_of

_DEEPEST = 40
_VARIABLE = re.compile(r"(?<![^\s,|=(\[{\"'])@[^\s,|.^)\]}\"']+")
_FRESH_CIRCUIT = "set maxiterations=500 maxcontroliter=500"
_ON_ELEMENTS = ("new", "edit", "batchedit", "more", "m", "~", "select", "open", "close", "enable", "disable")
_SOURCE = "vsource.source"


@dataclass(frozen=True)
class Script:
    statements: tuple[Statement, ...]
    """They build the circuit from an empty engine, and end by solving it as a snapshot."""
    warnings: tuple[str, ...]
    points: Mapping[str, Point] = field(default_factory=dict, compare=False)
    """By bus name. The engine never sees them."""

    @property
    def fingerprint(self) -> str:
        text = "\n".join(["opendss 1", *(statement.text for statement in self.statements)])
        return hashlib.sha256(text.encode()).hexdigest()

    def without(self, classes: Sequence[str]) -> Iterator[Statement]:
        return (each for each in self.statements if each.element.partition(".")[0] not in classes)

    def elements(self, classes: Sequence[str]) -> list[str]:
        made = (each.element for each in self.statements if each.text.startswith("new "))
        return [element for element in made if element.partition(".")[0] in classes]

    def says(self, pattern: str) -> bool:
        return any(re.search(pattern, statement.text) for statement in self.statements)


def read_script(path: Path) -> Script:
    reader = _Reader()
    reader.follow(path, ())
    return reader.finish(path)


class _PlacedError(InputError):
    """An error that already names its file and line."""


class _Coordinates:
    """Where a model puts its buses. They only serve a picture, so what cannot be read is left out."""

    def __init__(self) -> None:
        self.points: dict[str, Point] = {}
        # Coordinate files have their own size limit, so that they never make a model too large to load.
        self._files = Files()

    def obey(self, command: str, words: list[Word], folder: Path) -> None:
        if command == "setbusxy":
            given = {word.name: word.value for word in spelt_out(words, ("bus", "x", "y"), "SetBusXY")}
            self._place([given.get(name, "") for name in ("bus", "x", "y")])
            return
        if not words:
            raise InputError(f"{command} needs a file's name after it.")
        for line in decode(self._files.read(self._files.named(folder, words[0].value))).split("\n"):
            cells = re.split(r"[\s,]+", line.strip())
            self._place([cells[0], *cells[2:0:-1]] if command == "latlongcoords" else cells[:3])

    def _place(self, cells: Sequence[str]) -> None:
        with suppress(ValueError):
            x, y = map(float, cells[1:])
            if math.isfinite(x) and math.isfinite(y):
                self.points[cells[0].strip("\"'").lower().partition(".")[0]] = x, y


class _Reader:
    def __init__(self) -> None:
        self._vocabulary = vocabulary()
        self._files = Files()
        self._variables: dict[str, str] = {}
        self._folder, self._place = Path(), ""
        self._frequency = Word("defaultbasefrequency", "60")
        self._clear()

    def _clear(self) -> None:
        self._statements: list[Statement] = []
        self._warnings: dict[str, str] = {}
        self._properties = Properties(self._files)
        self._coordinates = _Coordinates()
        self._active = ""
        self._made: set[str] = set()
        self._has_circuit, self._is_snapshot = False, True

    def follow(self, path: Path, within: tuple[Path, ...]) -> None:
        text, self._folder = decode(self._files.read(path)), path.parent
        within = (*within, path.resolve())
        for number, line in lines_of(text):
            self._place = place = f"{path}, line {number}"
            try:
                if words := words_of(line):
                    self._obey(words, within)
            except _PlacedError:
                raise
            except InputError as error:
                raise _PlacedError(f"{place}: {error}") from None

    def finish(self, path: Path) -> Script:
        if not self._has_circuit:
            raise InputError(f"{path} has no `New Circuit`. Give the model's master file.")
        self._place = str(path)
        if self._statements[-1].text != "solve":
            self._add("solve")
        # The base frequency survives `Clear`, and some models rely on a previous run having set it.
        opening = ["new circuit.empty", f"set earthmodel=deri {self._frequency}", "clear"]
        statements = (*(Statement(text, str(path)) for text in opening), *self._statements)
        return Script(statements, tuple(self._warnings.values()), self._coordinates.points)

    def _obey(self, words: list[Word], within: tuple[Path, ...]) -> None:
        first = words[0]
        if first.name:
            # `Line.main.length=3`, or a property of the element last named.
            element, _, name = first.name.rpartition(".")
            words = self._expanded([first._replace(name=name), *words[1:]])
            self._edit("edit", self._element(element) if element else self._active, words)
            return
        command = in_full(first.value.lower(), self._vocabulary.commands)
        if command is None:
            raise InputError(f"{first.value[:40]!r} is not an OpenDSS command. Start a comment with `!`.")
        if command in _ON_ELEMENTS:
            self._act(command, self._expanded(words[1:]))
        elif command in ("buscoords", "latlongcoords", "setbusxy"):
            with suppress(InputError):
                self._coordinates.obey(command, self._expanded(words[1:]), self._folder)
        elif command not in allowed.SKIPPED_COMMANDS:
            self._direct(command, self._expanded(words[1:]), within)

    def _act(self, command: str, words: list[Word]) -> None:
        if command in ("more", "m", "~"):
            self._edit("edit", self._active, words)
            return
        written = _first(words, command)
        if command == "batchedit" and re.search(r"\\[A-Z]", written):
            raise InputError(f"the pattern {written} is not supported. Use [^…] for such a class.")
        element = self._element(written)
        if command == "select":
            self._active = element
        elif command in ("new", "edit", "batchedit"):
            self._edit(command, element, words[1:])
        else:
            self._switch(command, element, words[1:])

    def _direct(self, command: str, words: list[Word], within: tuple[Path, ...]) -> None:
        match command:
            case "redirect" | "compile":
                self._include(_first(words, command), within, comes_back=command == "redirect")
            case "cd":
                self._move(_first(words, command))
            case "clear" | "clearall":
                self._clear()
            case "var":
                self._variables |= {word.name: word.value for word in words}
            case "set" | "solve":
                for word in spelt_out(words, self._vocabulary.options, "Set"):
                    self._set(word)
                if command == "solve" and self._is_snapshot:
                    self._add("solve")
            case "setkvbase":
                names = ("bus", "kvll", "kvln")
                self._add(" ".join([command, *map(str, spelt_out(words, names, "SetkVBase"))]))
            case _ if command in allowed.PLAIN_COMMANDS:
                self._add(command)
            case _:
                raise InputError(_refusal(command))

    def _expanded(self, words: list[Word]) -> list[Word]:
        def value(found: re.Match[str]) -> str:
            if (name := found[0].lower()) not in self._variables:
                raise InputError(f"{found[0]} has no value. Give it one with `var {found[0]}=…`.")
            return self._variables[name]

        expanded = []
        for word in words:
            if "@" in word.value:
                word = word._replace(value=_VARIABLE.sub(value, word.value))
                if len(word.value) > 2**20:
                    raise InputError("its variables make a value of over a million characters.")
            expanded.append(word)
        return expanded

    def _include(self, written: str, within: tuple[Path, ...], comes_back: bool) -> None:
        folder, path = self._folder, self._files.named(self._folder, written)
        if path.resolve() in within:
            raise InputError(f"{written} is already being read, so this would never end. Remove the line.")
        if len(within) >= _DEEPEST:
            raise InputError(f"files are nested more than {_DEEPEST} deep.")
        self.follow(path, within)
        self._folder = folder if comes_back else path.parent

    def _move(self, written: str) -> None:
        """Change the script's folder. One that does not exist here is the author's, so stay in the current
        one."""
        if (folder := find(self._folder, written)) and folder.is_dir():
            self._folder = folder

    def _element(self, written: str) -> str:
        kind, dot, name = written.lower().partition(".")
        if not dot and self._active:
            kind, name = self._active.partition(".")[0], kind
        if kind not in (*self._vocabulary.classes, "circuit"):
            close = difflib.get_close_matches(kind, self._vocabulary.classes, n=1)
            hint = f" Did you mean {close[0]}?" if close else ""
            raise InputError(f"{written} is of a class that OpenDSS does not have.{hint}")
        if not name:
            raise InputError(f"{written} has no name. Write it as {kind}.name.")
        if '"' in name or "=" in name:
            raise InputError(f"{written} has a quote or an `=` in its name. Rename it.")
        return f"{kind}.{name}"

    def _edit(self, command: str, element: str, words: list[Word]) -> None:
        if not element:
            raise InputError("this line continues an element, but none comes before it.")
        target, is_circuit = element, element.startswith("circuit.")
        if is_circuit:
            element = _SOURCE
            target = target if command == "new" else element
        self._active, kind = element, element.partition(".")[0]
        if kind in allowed.SKIPPED_CLASSES:
            return
        if kind not in allowed.CLASSES:
            if command != "new":
                return
            raise InputError(
                f"{element} cannot be modelled. Remove it, or put a load or generator in its place."
            )
        if command == "new" and not is_circuit:
            if element in self._made:
                # OpenDSS itself takes a second `New` as an edit, where this engine would stop.
                command = "edit"
                self._warn("again", f"defines {element} again, which changes it and makes no second one.")
            self._made.add(element)
        passed = list(self._properties.vetted(element, words, self._folder))
        if kind == "fuse":
            _require_closed(element, passed)
            return
        self._add(" ".join([command, str(Word("", target)), *map(str, passed)]), element)
        if is_circuit and command == "new":
            self._begin_circuit()

    def _begin_circuit(self) -> None:
        if self._has_circuit:
            raise InputError("this is a second circuit. Keep one, or put `Clear` before it.")
        self._has_circuit = True
        self._made.add(_SOURCE)
        self._add(_FRESH_CIRCUIT)

    def _switch(self, command: str, element: str, words: list[Word]) -> None:
        if element.partition(".")[0] in set(allowed.CLASSES) - {"fuse"}:
            if not all(word.value.isdecimal() and int(word.value[:9]) < 100 for word in words):
                raise InputError(f"{command} takes an element, then a terminal and a conductor by number.")
            self._add(" ".join([command, str(Word("", element)), *(word.value for word in words)]), element)
        self._active = element

    def _set(self, word: Word) -> None:
        name, value = word.name, word.value.lower()
        if name == "datapath":
            self._move(word.value)
        elif name in ("object", "element"):
            self._active = self._element(value)
        elif name == "mode":
            self._is_snapshot = value.startswith("s")
            if not self._is_snapshot:
                self._warn(name, f"asks for a {value} study. The grid is taken as a snapshot.")
        elif name == "year" and value not in ("0", "1"):
            self._warn(name, f"asks for year {value}. The loads are taken without growth.")
        elif name in allowed.REFUSED_OPTIONS and not value.startswith(("n", "f", "m")):
            raise InputError(f"{name}={value} is not supported. Give the model without it.")
        elif name in allowed.OPTIONS:
            self._pass_on(word)

    def _pass_on(self, option: Word) -> None:
        if "=" in option.value:
            raise InputError(f"{option.name} cannot be read from a file. Write its values here.")
        if option.name == self._frequency.name:
            if not re.fullmatch(r"[1-9][0-9]*(\.[0-9]*)?", option.value):
                raise InputError(f"the frequency is {option.value}. Give it in Hz, such as 50.")
            if self._has_circuit and float(option.value) != float(self._frequency.value):
                self._warn(
                    option.name, f"sets {option.value} Hz after `New Circuit`. The source takes it too."
                )
            self._frequency = option
        self._add(f"set {option}")

    def _add(self, text: str, element: str = "") -> None:
        self._statements.append(Statement(text, self._place, element))

    def _warn(self, topic: str, sentence: str) -> None:
        self._warnings.setdefault(topic, f"{self._place} {sentence}")


def _first(words: list[Word], command: str) -> str:
    if not words or not words[0].value:
        raise InputError(f"{command} needs a name after it.")
    return words[0].value


def _require_closed(fuse: str, words: list[Word]) -> None:
    """A closed fuse is only a conductor. The engine never sees it: one on five conductors crashes it."""
    if any(word.name in ("action", "state") and re.search(r"\bo", word.value.lower()) for word in words):
        raise InputError(f"{fuse} is open, which is not supported. Open its line instead: `Open Line.name`.")


def _refusal(command: str) -> str:
    if command == "doscmd":
        return "DOScmd would run a program, which reading a grid never does. Remove it."
    return (
        f"the command {command} is not supported. Run the model in OpenDSS, "
        "write the result with `Save Circuit`, and give that."
    )
