"""Reading any meter file. Its content decides its format, never its name.

To add a format, write a module with the three functions of a `MeterFormat`, and list them in `FORMATS`.
The module turns the file into a `Channel` for each stream of import or export, and `channels.assemble`
makes a `MeterSeries` of those. `nem12` is an example. A table with new headings needs no code: add its
words to vocabulary.toml.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from feederbook_formats.meters.green_button.reading import (
    is_green_button,
    read_every_green_button,
    read_green_button,
)
from feederbook_formats.meters.nem12.reading import is_nem12, read_every_nem12, read_nem12
from feederbook_formats.meters.series import MeterHints, MeterSeries
from feederbook_formats.meters.table.reading import MeterTable
from feederbook_formats.tables.pipes import rereadable
from feederbook_formats.tables.table import read_bytes


class MeterFormat(NamedTuple):
    """A kind of meter file other than a plain table."""

    recognises: Callable[[bytes], bool]
    """Whether a file's content is in this format. It must not raise."""
    read_one: Callable[[Path, MeterHints], MeterSeries]
    """Reads the file's only meter, or the one that the hints name."""
    read_every: Callable[[Path, MeterHints], Iterator[MeterSeries]]
    """Reads each meter. It must have read the file before it returns, since that may be a temporary copy."""


FORMATS = [
    MeterFormat(is_green_button, read_green_button, read_every_green_button),
    MeterFormat(is_nem12, read_nem12, read_every_nem12),
]
"""The first that recognises a file reads it. Any other file is read as a table."""


def format_of(data: bytes) -> MeterFormat | None:
    """The format of a file with this content, or None for a table."""
    return next((each for each in FORMATS if each.recognises(data)), None)


def read_meter(path: str | os.PathLike[str], hints: MeterHints | None = None) -> MeterSeries:
    """Read one meter's intervals from a NEM12 file, a Green Button file, or a CSV or xlsx table.

    `path` may also be a pipe. `hints` settles what the file leaves open, such as its time zone, or which
    of several meters to read. A file that is faulty or still unclear raises an `InputError`, which names
    the place, the cause and the flag that would settle it.
    """
    hints = hints or MeterHints()
    with rereadable(Path(path)) as file:
        if found := format_of(data := read_bytes(file)):
            return found.read_one(file, hints)
    return MeterTable(file.name, data, hints).one()


def read_every_meter(path: str | os.PathLike[str], hints: MeterHints | None = None) -> Iterator[MeterSeries]:
    """Read each meter in the file, or only the one that `hints.meter` names.

    `path` and `hints` are as for `read_meter`. A fault in one meter's data may raise its `InputError` only
    when the iterator reaches that meter.
    """
    hints = hints or MeterHints()
    if hints.meter is not None:
        return iter([read_meter(path, hints)])
    with rereadable(Path(path)) as file:
        if found := format_of(data := read_bytes(file)):
            return found.read_every(file, hints)
    return MeterTable(file.name, data, hints).every()
