"""The operator's forecast: a table of readings that are yet to happen."""

from functools import cache
from itertools import pairwise
from pathlib import Path

from feederbook_contracts import InputError
from feederbook_formats.header import quoted
from feederbook_formats.readings import read_readings
from feederbook_formats.session import Session


def read_forecast(path: Path, session: Session, slot: int) -> dict[str, int]:
    """Each peer's net export in the slot, by address. A peer with no row, or an empty cell, is left out."""
    file = read_readings(path, session.config.zone)
    slot_seconds = session.market.parameters.slot_seconds
    one_each = f"Give one row for each peer and slot of {slot_seconds / 60:g} minutes."
    # An hour's energy, taken for a slot's, would pass for a far heavier load.
    gaps = [later - start for start, later in pairwise(sorted({each.start for each in file.readings}))]
    if len(gaps) > 1 and min(gaps) > slot_seconds:
        raise InputError(f"{file.name}: its rows are {min(gaps) / 60:g} minutes apart or more. {one_each}")
    address_of = cache(session.address_of)
    found: dict[str, int | None] = {}
    for reading in file.readings:
        if reading.start % slot_seconds:
            raise file.error(reading, f"no slot starts at that time. {one_each}")
        try:
            address = address_of(reading.peer)
        except InputError as error:
            raise file.error(reading, str(error)) from None
        if reading.start == slot * slot_seconds:
            if address in found:
                raise file.error(
                    reading, f"{quoted(reading.peer)} has a row for this time already. {one_each}"
                )
            found[address] = reading.net_export_wh
    return {address: energy_wh for address, energy_wh in found.items() if energy_wh is not None}
