"""Reading any meter file. Its content decides its format, never its name."""

import os
from collections.abc import Iterator
from pathlib import Path

from feederbook_formats.meters.green_button import reading as green_button
from feederbook_formats.meters.nem12 import reading as nem12
from feederbook_formats.meters.series import MeterHints, MeterSeries
from feederbook_formats.meters.table.reading import MeterTable
from feederbook_formats.tables.pipes import rereadable
from feederbook_formats.tables.table import read_bytes


def read_meter(path: str | os.PathLike[str], hints: MeterHints | None = None) -> MeterSeries:
    """One meter's intervals from a NEM12 file, a Green Button file or a table."""
    hints = hints or MeterHints()
    with rereadable(Path(path)) as file:
        data = read_bytes(file)
        if green_button.recognises(data):
            return green_button.read_green_button(file, hints)
        if nem12.recognises(data):
            return nem12.read_nem12(file, hints)
    return MeterTable(file.name, data, hints).one()


def read_every_meter(path: str | os.PathLike[str], hints: MeterHints | None = None) -> Iterator[MeterSeries]:
    """Each meter in the file, or the one that the hints name."""
    hints = hints or MeterHints()
    if hints.meter is not None:
        return iter([read_meter(path, hints)])
    with rereadable(Path(path)) as file:
        data = read_bytes(file)
        if green_button.recognises(data):
            return green_button.read_every_green_button(file, hints)
        if nem12.recognises(data):
            return nem12.read_every_nem12(file, hints)
    return MeterTable(file.name, data, hints).every()
