"""The plain table of meter readings that the DSO brings."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from decimal import ROUND_HALF_EVEN
from itertools import islice

from feederbook_contracts import InputError
from feederbook_contracts.units import WH_PER_KWH
from feederbook_contracts.widths import MAX_POWER_W
from feederbook_formats.tables.faults import Faults
from feederbook_formats.tables.header import MAX_TITLE_ROWS, quoted
from feederbook_formats.tables.numerals import whole_units
from feederbook_formats.tables.sheet import Sheet
from feederbook_formats.tables.table import Row, read_table
from feederbook_formats.times.timestamps import TimeColumn

_ENERGIES = ("import_kwh", "export_kwh")
# What the largest connection on chain carries in an hour.
_MAX_KWH = MAX_POWER_W // WH_PER_KWH
_NO_VALUE = {"-", "–", "na", "n/a", "nan", "null", "none"}


@dataclass(frozen=True, slots=True)
class Reading:
    row: int
    peer: str
    """An address or a name, as written."""
    start: int
    net_export_wh: int | None
    """Export less import. None where either cell is empty: that is never zero."""


@dataclass(frozen=True, slots=True)
class ReadingFile:
    name: str
    readings: tuple[Reading, ...]

    def error(self, reading: Reading, cause: str) -> InputError:
        return InputError(f"{self.name}, row {reading.row}: {cause}")


def is_readings_table(sheets: Iterable[Sheet]) -> bool:
    """Whether a header has `peer` and two more of our columns, so that a misspelt one is reported as such."""
    others = {column.replace("_", "") for column in ("start", *_ENERGIES)}
    for sheet in sheets:
        with suppress(InputError):  # Text may be well formed with one delimiter and not another.
            for cells in islice((cells for _, cells in sheet.rows() if any(cells)), MAX_TITLE_ROWS + 1):
                names = {"".join(filter(str.isalnum, cell.casefold())) for cell in cells}
                if "peer" in names and len(names & others) >= 2:
                    return True
    return False


def read_readings(
    path: str | os.PathLike[str], zone: tzinfo, date_order: str | None = None, encoding: str | None = None
) -> ReadingFile:
    """Reads `peer,start,import_kwh,export_kwh`. A time with no offset is in `zone`."""
    table = read_table(path, ("peer", "start", *_ENERGIES), numeric=_ENERGIES, encoding=encoding)
    cells = [(row.optional_text("start") or "", row.optional_text("peer")) for row in table]
    times = TimeColumn([start for start, _ in cells], zone, date_order, keys=[peer for _, peer in cells])
    readings, faults = [], Faults()
    for index, row in enumerate(table):
        with faults.noted():
            peer, start = row.text("peer"), _start(row, times, index)
            imported, exported = (_energy_wh(row, column) for column in _ENERGIES)
            net_export_wh = None if imported is None or exported is None else exported - imported
            readings.append(Reading(row.line, peer, start, net_export_wh))
    faults.raise_any()
    if not readings:
        raise InputError(f"{table.name}: there are no readings under the header. Check the export.")
    return ReadingFile(table.name, tuple(readings))


def _start(row: Row, times: TimeColumn, index: int) -> int:
    text = row.text("start")
    try:
        return times.at(index)
    except ValueError as error:
        raise row.error(f"start is {quoted(text)}, {error}") from None


def _energy_wh(row: Row, column: str) -> int | None:
    text = row.optional_text(column)
    if text is None or text.casefold() in _NO_VALUE:
        return None
    energy_kwh = row.number(column)
    if energy_kwh < 0:
        raise row.error(f"{column} is negative ({text}). Give import and export each as zero or more.")
    if energy_kwh > _MAX_KWH:
        raise row.error(f"{column} is {quoted(text)}, more than any connection carries. Check its unit.")
    return whole_units(energy_kwh, WH_PER_KWH, ROUND_HALF_EVEN)
