"""The operator's table of every connection on the feeder, whether or not its owner trades."""

import os
from dataclasses import dataclass

from feederbook_contracts import InputError, Phase
from feederbook_formats.members import MAX_KW
from feederbook_formats.orders import PHASES, bus_in
from feederbook_formats.tables.faults import Faults
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.table import Row, read_table

_REQUIRED = ("peer", "bus", "phase", "export_kw", "controlled")


@dataclass(frozen=True, slots=True)
class ConnectionRow:
    """A connection as the operator wrote it. `place` is its file and row: "connections.csv, row 14"."""

    place: str
    peer: str
    """An address or a name."""
    bus: int | str
    phase: Phase
    export_kw: float | None
    """The most that it can export. None where the cell is empty, which is not zero."""
    controlled: bool
    storage_kw: float

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")


def read_connections(path: str | os.PathLike[str], encoding: str | None = None) -> list[ConnectionRow]:
    """Reads `peer,bus,phase,export_kw,controlled`, and `storage_kw` if it is there."""
    table = read_table(path, _REQUIRED, ("storage_kw",), ("export_kw", "storage_kw"), encoding)
    rows, faults = [], Faults()
    lines: dict[str, int] = {}
    for row in table:
        with faults.noted():
            peer = row.text("peer")
            if (line := lines.setdefault(peer.casefold(), row.line)) != row.line:
                raise row.error(f"peer {quoted(peer)} is in row {line} too. Give each connection one row.")
            rows.append(_connection(row, f"{table.name}, row {row.line}"))
    faults.raise_any()
    if not rows:
        raise InputError(f"{table.name}: there are no connections under the header. Add a row for each.")
    return rows


def _connection(row: Row, place: str) -> ConnectionRow:
    export_kw, controlled = _power_kw(row, "export_kw"), row.flag("controlled")
    if controlled and export_kw is None:
        raise row.error(
            "it is controlled, and export_kw is missing. Give the most that it can export, such as its "
            "inverter's rating."
        )
    bus, phase, storage_kw = bus_in(row), row.choice("phase", PHASES), _power_kw(row, "storage_kw")
    return ConnectionRow(place, row.text("peer"), bus, phase, export_kw, controlled, storage_kw or 0.0)


def _power_kw(row: Row, column: str) -> float | None:
    if (text := row.optional_text(column)) is None:
        return None
    power_kw = row.number(column)
    if power_kw < 0:
        raise row.error(f"{column} is negative ({text}). Give zero or more.")
    if power_kw > MAX_KW:
        raise row.error(f"{column} is {quoted(text)}, more than any connection carries. Give it in kW.")
    return abs(float(power_kw))
