"""The peers to admit, from a table."""

import os
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Decimal

from feederbook_contracts import InputError, Phase
from feederbook_contracts.widths import MAX_POWER_W
from feederbook_formats.orders import PHASES, bus_in
from feederbook_formats.tables.faults import Faults
from feederbook_formats.tables.numerals import whole_units
from feederbook_formats.tables.table import Row, read_table

W_PER_KW = 1000
MAX_KW = MAX_POWER_W // W_PER_KW


@dataclass(frozen=True, slots=True)
class Applicant:
    """A peer as the operator wrote it. `place` starts a message about it: "peers.csv, row 14: "."""

    place: str
    address: str
    bus: int | str
    phase: Phase
    capacity_kw: Decimal
    firm_export_kw: Decimal
    name: str | None

    def __post_init__(self) -> None:
        if not Decimal(1) / W_PER_KW <= self.capacity_kw <= MAX_KW:
            raise self.error(f"the capacity is {self.capacity_kw} kW. Give one from 0.001 to {MAX_KW:,}.")
        if not 0 <= self.firm_export_kw <= self.capacity_kw:
            raise self.error(
                f"the firm export is {self.firm_export_kw} kW. Grant from 0 to the capacity, "
                f"{self.capacity_kw} kW."
            )
        if self.name is not None and (self.name[:2].lower() in ("", "0x") or not self.name.isprintable()):
            raise self.error("a name is plain text that does not start with 0x. Choose one like home-1.")

    @property
    def capacity_w(self) -> int:
        return whole_units(self.capacity_kw, W_PER_KW, ROUND_FLOOR)

    @property
    def firm_export_w(self) -> int:
        return whole_units(self.firm_export_kw, W_PER_KW, ROUND_FLOOR)

    def error(self, cause: str) -> InputError:
        return InputError(self.place + cause if self.place else cause[:1].upper() + cause[1:])


def read_peers(path: str | os.PathLike[str], encoding: str | None = None) -> list[Applicant]:
    """Reads `address,bus,phase,capacity_kw`, and `firm_export_kw` and `name` if they are there."""
    required, optional = ("address", "bus", "phase", "capacity_kw"), ("firm_export_kw", "name")
    table = read_table(path, required, optional, numeric=("capacity_kw", "firm_export_kw"), encoding=encoding)
    applicants, faults = [], Faults()
    for row in table:
        with faults.noted():
            applicants.append(_applicant(row))
    faults.raise_any()
    if not applicants:
        raise InputError(f"{table.name}: there are no peers under the header. Add a row for each.")
    return applicants


def _applicant(row: Row) -> Applicant:
    return Applicant(
        place=str(row.error("")),
        address=row.text("address"),
        bus=bus_in(row),
        phase=row.choice("phase", PHASES),
        capacity_kw=row.number("capacity_kw"),
        firm_export_kw=row.number("firm_export_kw") if row.optional_text("firm_export_kw") else Decimal(0),
        name=row.optional_text("name"),
    )
