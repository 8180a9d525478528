"""The DSO's table of who is connected where."""

import math
from dataclasses import dataclass
from pathlib import Path

from feederbook_contracts import InputError, Phase
from feederbook_formats.orders import bus_in
from feederbook_formats.tables.faults import Faults
from feederbook_formats.tables.table import Row, read_table
from feederbook_oracle.grid import Grid

_PHASES = {phase.value: phase for phase in Phase}
_POWERS = ("export_limit_kw", "firm_export_kw")


@dataclass(frozen=True, slots=True)
class ConnectionRow:
    """One row of the table: a peer, its place on the grid, and its export limits."""

    peer: str
    bus: int
    phase: Phase
    meter: str | None = None
    """The id that the meter files give it, where that is not the peer's name."""
    export_limit_kw: float = math.inf
    firm_export_kw: float = 0.0


def read_connections(path: Path, grid: Grid) -> list[ConnectionRow]:
    """Reads `peer,bus,phase`, and `meter`, `export_limit_kw` and `firm_export_kw` if they are there."""
    table = read_table(path, ("peer", "bus", "phase"), ("meter", *_POWERS), numeric=_POWERS)
    found, faults = [], Faults()
    lines: dict[tuple[str, str], int] = {}
    for row in table:
        with faults.noted():
            for column in ("peer", "meter"):
                text = row.optional_text(column)
                if text and (line := lines.setdefault((column, text.casefold()), row.line)) != row.line:
                    raise row.error(f"{column} {text} is in row {line} too. Give each one row.")
            found.append(_parse_row(row, grid))
    faults.raise_any()
    if not found:
        raise InputError(f"{table.name}: there are no peers under the header. Add a row for each.")
    return found


def _parse_row(row: Row, grid: Grid) -> ConnectionRow:
    label = bus_in(row)
    try:
        bus = grid.bus(label)
    except InputError as error:
        raise row.error(str(error)) from None
    powers = {column: float(row.number(column)) for column in _POWERS if row.optional_text(column)}
    for column, power_kw in powers.items():
        if power_kw < 0:
            raise row.error(f"{column} is {power_kw:g}. Give zero or more.")
    return ConnectionRow(
        row.text("peer"), bus, row.choice("phase", _PHASES), row.optional_text("meter"), **powers
    )
