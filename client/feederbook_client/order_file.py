"""A household's orders for any number of slots, from a table."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from functools import cache

from feederbook_contracts import InputError, Side
from feederbook_contracts.chain import OrderRequest
from feederbook_contracts.units import MICRO_PER_UNIT, WH_PER_KWH
from feederbook_formats.orders import SIDES
from feederbook_formats.tables.numerals import whole_units
from feederbook_formats.tables.table import Row, read_table

_REQUIRED = ("side", "energy_kwh", "price")
_OPTIONAL = ("slot", "start", "firm", "counterparty", "peer", "slot_minutes")


@dataclass(frozen=True, slots=True)
class OwnOrderFile:
    """`places` has the start of a message for each request: "orders.csv, row 14"."""

    requests: tuple[OrderRequest, ...]
    places: tuple[str, ...]
    rows_of_others: int
    rows_without_energy: int
    digest: str
    """Of the rows as written, so it stays the same when `next` comes to mean a later slot."""


def read_own_orders(
    path: str | os.PathLike[str],
    slots_of: Callable[[str], range],
    address_of: Callable[[str], str],
    own_names: tuple[str, ...],
    slot_seconds: int,
    default_slot: str | None = None,
    encoding: str | None = None,
) -> OwnOrderFile:
    """One request per row and slot. A row whose `peer` is none of `own_names` is counted and left out."""
    table = read_table(
        path, _REQUIRED, _OPTIONAL, numeric=("energy_kwh", "price", "slot_minutes"), encoding=encoding
    )
    if default_slot is None and not table.columns.keys() & {"slot", "start"}:
        raise InputError(
            f"{table.name} has no column slot or start. Add one, or give its orders a slot with --slot next."
        )
    own = {name.casefold() for name in own_names}
    slots_of, address_of = cache(slots_of), cache(address_of)
    requests: list[OrderRequest] = []
    places: list[str] = []
    others = empty = 0
    digest = hashlib.sha256()
    for row in table:
        digest.update(repr(row.cells).encode())
        if "peer" in table.columns and row.text("peer").casefold() not in own:
            others += 1
            continue
        _require_slot_length(row, slot_seconds)
        side = row.choice("side", SIDES)
        energy_wh, price_micro = _amounts(row, side)
        if not row.number("energy_kwh"):
            empty += 1
            continue
        firm, counterparty = row.flag("firm"), row.optional_text("counterparty")
        slots = _slots(row, slots_of, default_slot)
        try:
            address = address_of(counterparty) if counterparty else None
        except InputError as error:
            raise row.error(str(error)) from None
        requests += [OrderRequest(slot, side, energy_wh, price_micro, firm, address) for slot in slots]
        places += [f"{table.name}, row {row.line}"] * len(slots)
    if others and not requests and not empty:
        raise InputError(
            f"{table.name}: no row has the peer {' or '.join(own_names)}. "
            "Pick the right wallet with --wallet, or remove the column peer."
        )
    return OwnOrderFile(tuple(requests), tuple(places), others, empty, digest.hexdigest())


def _require_slot_length(row: Row, slot_seconds: int) -> None:
    """An hour's energy must not land in its first quarter."""
    if (text := row.optional_text("slot_minutes")) and row.number("slot_minutes") * 60 != slot_seconds:
        minutes = f"{slot_seconds / 60:g}"
        raise row.error(
            f"this order is for a slot of {text} minutes, and the market's last {minutes}. "
            f"Plan again with --slot-minutes {minutes}."
        )


def _amounts(row: Row, side: Side) -> tuple[int, int]:
    energy_kwh, price = row.number("energy_kwh"), row.number("price")
    if energy_kwh < 0:
        raise row.error(f"energy_kwh is negative ({energy_kwh}). Drop the sign: side gives the direction.")
    # In the owner's favour: nobody trades more, pays more or earns less than they wrote.
    return (
        whole_units(energy_kwh, WH_PER_KWH, ROUND_FLOOR),
        whole_units(price, MICRO_PER_UNIT, ROUND_FLOOR if side is Side.BUY else ROUND_CEILING),
    )


def _slots(row: Row, slots_of: Callable[[str], range], default_slot: str | None) -> range:
    texts = [text for column in ("slot", "start") if (text := row.optional_text(column))]
    if not texts and default_slot is None:
        raise row.error("the slot is missing. Fill it in, or give one for such rows with --slot.")
    if not texts and default_slot is not None:
        return slots_of(default_slot)
    try:
        first, *others = map(slots_of, texts)
    except InputError as error:
        raise row.error(str(error)) from None
    if others and others[0].start != first.start:
        raise row.error(f"slot is {texts[0]} and start is {texts[1]}, which differ. Keep one of them.")
    return first
