"""Meter readings: the table that the DSO brings, and the private log that the oracle's base case reads."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from decimal import ROUND_HALF_EVEN
from itertools import islice
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.units import WH_PER_KWH
from feederbook_contracts.widths import MAX_POWER_W
from feederbook_formats.atomic import write_whole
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


class _Entry(BaseModel, extra="forbid", strict=True):
    version: Literal[1]
    slot: int
    net_export_wh: dict[str, int]


class MeterLog:
    """Whole readings by address: one file a slot, for its owner's eyes only."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def add(self, slot: int, net_export_wh: Mapping[str, int]) -> None:
        """Joins those that the slot has. A peer's later reading replaces its earlier one."""
        known = self.readings(slot)
        if (joined := known | dict(net_export_wh)) != known:
            entry = _Entry(version=1, slot=slot, net_export_wh=joined)
            write_whole(self._path(slot), entry.model_dump_json().encode())

    def readings(self, slot: int) -> dict[str, int]:
        path = self._path(slot)
        try:
            entry = _Entry.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise FeederbookError(f"{path} cannot be read ({error.strerror}). Check its owner.") from None
        except ValidationError:
            entry = None
        if entry is None or entry.slot != slot:
            raise FeederbookError(
                f"{path} is not slot {slot}'s readings in version 1. Remove it, and submit them again."
            )
        return entry.net_export_wh

    def latest(self, before_slot: int) -> tuple[int, dict[str, int]] | None:
        """The last slot before that one to have readings, and its readings."""
        slots = (int(path.stem) for path in self.folder.glob("*.json") if path.stem.isdecimal())
        slot = max((slot for slot in slots if slot < before_slot), default=None)
        return None if slot is None else (slot, self.readings(slot))

    def _path(self, slot: int) -> Path:
        return self.folder / f"{slot}.json"
