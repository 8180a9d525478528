"""The files that a script names, found and read here so that the engine never opens one."""

import json
import re
from pathlib import Path, PureWindowsPath

import numpy as np

from feederbook_contracts import InputError

_MAX_BYTES = 256 * 2**20
_MAX_FILES = 50_000
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}


def decode(content: bytes) -> str:
    """UTF-8 or UTF-16, or else Windows' Western code page, with every line ending in a line feed."""
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")


def find(folder: Path, written: str) -> Path | None:
    """What Windows would find at this path, where neither letter case nor the kind of slash matters.

    A path from the root of another machine is tried by its ever shorter tails.
    """
    path = PureWindowsPath(written.strip())
    try:
        if (exact := folder / path.as_posix()).exists():
            return exact
        if not path.anchor:
            return _walk(folder, path.parts)
        tails = (_walk(folder, path.parts[start:]) for start in range(1, len(path.parts)))
        return next(filter(None, tails), None)
    except (OSError, ValueError):
        return None


def _walk(folder: Path, parts: tuple[str, ...]) -> Path | None:
    for part in parts:
        if (folder / part).exists():
            folder /= part
            continue
        alike = [each for each in folder.iterdir() if each.name.casefold() == part.casefold()]
        if len(alike) > 1:
            raise InputError(f"{len(alike)} files are called {part} but for letter case. Keep one of them.")
        if not alike:
            return None
        folder = alike[0]
    return folder


class Files:
    """Reads one model's files, within limits that count a file again each time it is named."""

    def __init__(self) -> None:
        self._bytes = self._count = 0

    def named(self, folder: Path, written: str) -> Path:
        if path := find(folder, written) or find(folder, f"{written}.dss"):
            return path
        raise InputError(f"{written} is not in {folder}. Keep the model's files together.")

    def read(self, path: Path) -> bytes:
        try:
            size = path.stat().st_size
            if not path.is_file():
                raise InputError(f"{path} is not a plain file. Give the OpenDSS file itself.")
            self._bytes, self._count = self._bytes + size, self._count + 1
            if self._bytes > _MAX_BYTES or self._count > _MAX_FILES:
                raise InputError(
                    f"with {path.name}, the model is past {_MAX_BYTES >> 20} MiB or {_MAX_FILES:,} files. "
                    "Give the model of one feeder."
                )
            return path.read_bytes()
        except FileNotFoundError:
            raise InputError(f"{path}: no such file.") from None
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None

    def column(self, path: Path, kind: str, column: int, width: int = 1, header: bool = False) -> list[float]:
        """One column of numbers, counted from 0, from text or from `width` binary numbers to a row."""
        content = self.read(path)
        if kind in _BINARY:
            count = len(content) // np.dtype(_BINARY[kind]).itemsize
            return [float(each) for each in np.frombuffer(content, _BINARY[kind], count)[column::width]]
        numbers = []
        for number, line in enumerate(decode(content).split("\n")[header:], 1 + header):
            if line := line.strip():
                try:
                    numbers.append(float(re.split(r"\s*,\s*|\s+", line)[column].strip('"')))
                except (ValueError, IndexError):
                    raise InputError(
                        f"line {number} of {path.name} has no number in column {column + 1}."
                    ) from None
        return numbers
