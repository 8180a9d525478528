"""From power at a home's connection to orders, and the file that `orders import` takes."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from feederbook_agents.devices.home import Floats, HomeDay
from feederbook_agents.devices.schedule import Schedule
from feederbook_contracts import Side, units
from feederbook_formats.atomic import write_whole
from feederbook_formats.tables.writing import csv_bytes, csv_text
from feederbook_runtime.arguments import iso_time

# What a market asks for unless its operator chose otherwise.
MIN_ORDER_WH = 10
_WattHours = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class PlannedOrder:
    """An order of the home named `peer`, for the slot that begins at the Unix time `start`.

    `price_micro` is its limit price per kWh. `firm` marks energy that flows whether or not it trades.
    `counterparty` names the only peer that it may trade with.
    """

    peer: str
    start: int
    side: Side
    energy_wh: int
    price_micro: int
    firm: bool = False
    counterparty: str | None = None


def orders_of(schedule: Schedule, min_order_wh: int = MIN_ORDER_WH) -> list[PlannedOrder]:
    """Return the orders that offer a schedule's import and export to the neighbours, in order of time.

    Bids are at the retail price and asks at the feed-in price. A step has at most one firm order and one
    flexible one, as `orders_for` explains. Orders below `min_order_wh` are left out.
    """
    return orders_for(schedule.day, schedule.net_import_kw, min_order_wh)


def orders_for(day: HomeDay, net_import_kw: Floats, min_order_wh: int = MIN_ORDER_WH) -> list[PlannedOrder]:
    """Bids at the retail price and asks at the feed-in price: what the home gets if they do not fill.

    What would flow with every store idle is firm, an ask only within the home's firm export. The
    rest is a second order that is not firm, so that the oracle checks it against the network.
    """
    sizes = (each.tolist() for each in order_sizes(day, net_import_kw, min_order_wh))
    orders = []
    for step, (start, firm_wh, flexible_wh) in enumerate(zip(day.horizon.starts, *sizes, strict=True)):
        buys = net_import_kw[step] > 0
        side, price = (Side.BUY, day.retail[step]) if buys else (Side.SELL, day.feed_in[step])
        orders += [
            PlannedOrder(day.name, start, side, energy_wh, round(price * units.MICRO_PER_UNIT), firm)
            for energy_wh, firm in ((firm_wh, True), (flexible_wh, False))
            if energy_wh
        ]
    return orders


def order_sizes(day: HomeDay, net_import_kw: Floats, min_order_wh: int) -> tuple[_WattHours, _WattHours]:
    """For each step, the Wh of the firm order of `orders_for` and of the other. Zero is no order."""
    idle_kw, least_wh = day.load_kw - day.pv_kw, max(min_order_wh, 1)
    firm_kw = np.where(net_import_kw > 0, idle_kw, np.minimum(-idle_kw, day.firm_export_kw))
    total_wh = _whole_wh(day, np.abs(net_import_kw))
    firm_wh = np.minimum(_whole_wh(day, firm_kw), total_wh)
    firm_wh[firm_wh < least_wh] = 0
    flexible_wh = total_wh - firm_wh
    flexible_wh[flexible_wh < least_wh] = 0
    return firm_wh, flexible_wh


def write_orders(
    path: Path, orders: Iterable[PlannedOrder], zone: tzinfo, slot_minutes: float, *, with_peer: bool = True
) -> None:
    """Write orders to `path`, atomically, as the CSV file that `feederbook orders import` reads.

    Times are written in `zone`, and each row states `slot_minutes`. With `with_peer`, the file has a `peer`
    column and each wallet imports the rows of its own name. Without it, any wallet imports them all.
    """
    header = ("peer", "start", "slot_minutes", "side", "energy_kwh", "price", "firm", "counterparty")
    rows: list[tuple[object, ...]] = [
        (
            order.peer,
            iso_time(order.start, zone),
            f"{slot_minutes:g}",
            order.side.value,
            units.kwh(order.energy_wh),
            units.price(order.price_micro),
            "true" if order.firm else "false",
            order.counterparty,
        )
        for order in orders
    ]
    kept = slice(0 if with_peer else 1, None if any(row[-1] for row in rows) else -1)
    write_whole(path, csv_bytes(csv_text(header[kept], (row[kept] for row in rows))), 0o644)


def _whole_wh(day: HomeDay, power_kw: Floats) -> _WattHours:
    # Down, so that an order never exceeds a limit; but a solver's 0.9999999 is a whole Wh.
    return np.floor((power_kw * day.horizon.step_hours * units.WH_PER_KWH).round(4)).astype(np.int64)
