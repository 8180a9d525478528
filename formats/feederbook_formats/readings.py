"""The plain table of meter readings that the DSO brings."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from decimal import ROUND_HALF_EVEN
from itertools import islice
from typing import NamedTuple, TypeVar

from feederbook_contracts import InputError
from feederbook_contracts.units import WH_PER_KWH
from feederbook_contracts.widths import MAX_POWER_W
from feederbook_formats.tables.faults import Faults
from feederbook_formats.tables.header import MAX_TITLE_ROWS, quoted
from feederbook_formats.tables.numerals import whole_units
from feederbook_formats.tables.sheet import Sheet
from feederbook_formats.tables.table import Row, Table, UnclearNumberError, read_table
from feederbook_formats.times.timestamps import TimeColumn

_ENERGIES = ("import_kwh", "export_kwh")
_LIMIT = "limit_kw"
# What the largest connection on chain carries in an hour.
_MAX_KWH = MAX_POWER_W // WH_PER_KWH
_NO_VALUE = {"-", "–", "na", "n/a", "nan", "null", "none"}
_NO_LIMIT = _NO_VALUE | {"inf", "infinity"}

_T = TypeVar("_T")


class _ImpossibleValueError(InputError):
    """A cell holds what no meter could have read."""


class Reading(NamedTuple):
    row: int
    peer: str
    """An address or a name, as written."""
    start: int
    net_export_wh: int | None
    """Export less import. None where either cell is empty: that is never zero."""
    limit_w: int | None = None
    """The export limit that was in force, if the table gives one."""
    fault: str | None = None
    """Why the row's values were left out, starting with its file and row."""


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
    path: str | os.PathLike[str],
    zone: tzinfo,
    date_order: str | None = None,
    encoding: str | None = None,
    *,
    as_history: bool = False,
) -> ReadingFile:
    """Reads `peer,start,import_kwh,export_kwh`. A time with no offset is in `zone`.

    With `as_history` it also reads `limit_kw`, and a row with an impossible value is kept as a gap with a
    `fault`. The file is still refused if most of its rows are like that.
    """
    optional = (_LIMIT,) if as_history else ()
    columns = (*_ENERGIES, *optional)
    table = read_table(path, ("peer", "start", *_ENERGIES), optional, numeric=columns, encoding=encoding)
    rows = list(table)
    peers = _column(table, rows, "peer", Row.text)
    starts = [each if isinstance(each, str) else "" for each in _column(table, rows, "start", Row.text)]
    times = TimeColumn(starts, zone, date_order, keys=peers)
    imports, exports = (_column(table, rows, column, _amount) for column in _ENERGIES)
    limits = _column(table, rows, _LIMIT, _amount) if _LIMIT in table.columns else [None] * len(rows)
    readings, faults, impossible = [], Faults(), []
    for index, (row, peer, imported, exported, limit_w) in enumerate(
        zip(rows, peers, imports, exports, limits, strict=True)
    ):
        try:
            if isinstance(peer, InputError):
                raise peer
            start = _start(row, times, index)
            if not (
                isinstance(imported, InputError)
                or isinstance(exported, InputError)
                or isinstance(limit_w, InputError)
            ):
                net_export_wh = None if imported is None or exported is None else exported - imported
                readings.append(Reading(row.line, peer, start, net_export_wh, limit_w))
                continue
            fault = next(each for each in (imported, exported, limit_w) if isinstance(each, InputError))
            if not (as_history and isinstance(fault, _ImpossibleValueError)):
                raise fault
            impossible.append(fault)
            readings.append(Reading(row.line, peer, start, None, fault=str(fault)))
        except InputError as error:
            faults.add(error)
    if 2 * len(impossible) > len(rows):
        for fault in impossible:
            faults.add(fault)
    faults.raise_any()
    if not readings:
        raise InputError(f"{table.name}: there are no readings under the header. Check the export.")
    return ReadingFile(table.name, tuple(readings))


def _column(
    table: Table, rows: Sequence[Row], column: str, read: Callable[[Row, str], _T]
) -> list[_T | InputError]:
    """Each row's value or fault. Cells repeat often in a long file, so each distinct one is read once."""
    index = table.columns[column]
    known: dict[object, _T] = {}
    values: list[_T | InputError] = []
    for row in rows:
        # A workbook's number can mean something else than the same digits typed as text.
        key = cell if type(cell := row.cells[index]) is str else (cell,)
        try:
            if key not in known:
                known[key] = read(row, column)
            values.append(known[key])
        except InputError as error:
            values.append(error.with_traceback(None))
    return values


def _start(row: Row, times: TimeColumn, index: int) -> int:
    try:
        return times.at(index)
    except ValueError as error:
        raise row.error(f"start is {quoted(row.text('start'))}, {error}") from None


def _amount(row: Row, column: str) -> int | None:
    """An energy in Wh, or a limit in W."""
    try:
        text = row.optional_text(column)
        if text is None or text.casefold() in (_NO_LIMIT if column == _LIMIT else _NO_VALUE):
            return None
        amount = row.number(column)
        if amount < 0:
            way_out = (
                "zero or more, or nothing" if column == _LIMIT else "import and export each as zero or more"
            )
            raise row.error(f"{column} is negative ({text}). Give {way_out}.")
        if amount > _MAX_KWH:
            raise row.error(f"{column} is {quoted(text)}, more than any connection carries. Check its unit.")
    except UnclearNumberError:
        raise  # That is a doubt about the whole file, and not one meter's slip.
    except InputError as error:
        raise _ImpossibleValueError(str(error)) from None
    return whole_units(amount, WH_PER_KWH, ROUND_HALF_EVEN)
