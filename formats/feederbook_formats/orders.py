"""A slot's order book, from a table."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from feederbook_contracts import Order, Phase, Side
from feederbook_contracts.units import MICRO_PER_UNIT, WH_PER_KWH
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.numerals import whole_units
from feederbook_formats.tables.table import Row, read_table

# Far above any feeder or currency, and low enough that whole units stay exact in a float.
MAX_MAGNITUDE = 10**9

_REQUIRED = ("id", "peer", "bus", "phase", "side", "energy_kwh", "price")
_OPTIONAL = ("firm", "counterparty")
PHASES = {phase.value: phase for phase in Phase}
SIDES = {side.value: side for side in Side}
# Data frames write 34 as 34.0. Three zeros could be a thousand, so they make a name.
_BUS_INDEX = re.compile(r"(-?[0-9]{1,18})(?:[.,]00?)?")


@dataclass(frozen=True, slots=True)
class OrderFile:
    """The `orders` in the file called `name`, in the order of its rows."""

    name: str
    orders: tuple[Order, ...]
    _rows: Mapping[str, int] = field(repr=False, hash=False)

    def place(self, order_id: str) -> str:
        """Where the order with this id stands, to start a message with: "orders.csv, row 14"."""
        return f"{self.name}, row {self._rows[order_id]}"


def read_orders(path: str | os.PathLike[str], encoding: str | None = None) -> OrderFile:
    """Read one slot's orders from the CSV or xlsx file at `path`.

    `encoding` names the code page of a text file that is not Unicode. Energy and prices are rounded to Wh
    and millionths in the owner's favour. A fault raises an `InputError` that names the row and the cause.
    """
    table = read_table(path, _REQUIRED, _OPTIONAL, numeric=("energy_kwh", "price"), encoding=encoding)
    orders: list[Order] = []
    rows: dict[str, int] = {}
    for row in table:
        order = _order(row)
        if order.id in rows:
            raise row.error(
                f"id {quoted(order.id)} is a duplicate of row {rows[order.id]}. Give each order its own id."
            )
        rows[order.id] = row.line
        orders.append(order)
    return OrderFile(table.name, tuple(orders), rows)


def _order(row: Row) -> Order:
    side = row.choice("side", SIDES)
    # In the owner's favour: nobody trades more, pays more or earns less than they wrote.
    price_rounding = ROUND_FLOOR if side is Side.BUY else ROUND_CEILING
    energy_wh = whole_units(_bounded(row, "energy_kwh"), WH_PER_KWH, ROUND_FLOOR)
    if energy_wh < 0:
        raise row.error(
            f"energy_kwh is negative ({row.text('energy_kwh')}). Drop the sign: side gives the direction."
        )
    return Order(
        id=row.text("id"),
        peer=row.text("peer"),
        bus=bus_in(row),
        phase=row.choice("phase", PHASES),
        side=side,
        energy_wh=energy_wh,
        price_micro=whole_units(_bounded(row, "price"), MICRO_PER_UNIT, price_rounding),
        firm=row.flag("firm"),
        counterparty=row.optional_text("counterparty"),
    )


def _bounded(row: Row, column: str) -> Decimal:
    value = row.number(column)
    if value.copy_abs() > MAX_MAGNITUDE:
        raise row.error(
            f"{column} is {quoted(row.text(column))}, beyond the limit of {MAX_MAGNITUDE:,}. Check its unit."
        )
    return value


def bus_in(row: Row) -> int | str:
    """The row's `bus`: an index if it is a whole number, and otherwise a name."""
    bus = row.text("bus")
    return int(index[1]) if (index := _BUS_INDEX.fullmatch(bus)) else bus
