"""A user's orders file through the contract. What it would refuse is refused here, by its row."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from feederbook_contracts import InputError, Order, Side
from feederbook_contracts.chain import Caps, Node, Prices
from feederbook_contracts.widths import (
    MAX_FEE_NANO,
    MAX_MOVES,
    MAX_ORDER_WH,
    MAX_ORDERS_IN_SLOT,
    MAX_ORDERS_OF_PEER,
    MAX_POWER_W,
    MAX_PRICE_MICRO,
)
from feederbook_formats import OrderFile
from feederbook_oracle.grid import Connection, Grid
from feederbook_oracle.market import Rules
from feederbook_runtime.printing import format_kwh, format_price
from feederbook_studies.clear.book import read_book
from feederbook_studies.demo.market import MarketRun, progress_market
from feederbook_studies.simulation.venue.on_chain import round_up


@dataclass(frozen=True, slots=True)
class OwnSlot:
    grid: Grid
    rules: Rules
    orders: Sequence[Order]


def read_own_slot(grid: Grid, path: Path, rules: Rules, encoding: str | None = None) -> OwnSlot:
    if rules.slot_minutes < 1 or abs(rules.slot_minutes * 60 - round(rules.slot_minutes * 60)) > 1e-6:
        raise InputError(
            f"--slot-minutes is {rules.slot_minutes:g}. On chain, a slot lasts 60 or more whole seconds."
        )
    book, model = read_book(path, grid, rules.model, encoding)
    rules = replace(rules, model=model)
    orders = [replace(order, bus=grid.bus(order.bus)) for order in book.orders]
    peers = {order.peer for order in orders}
    for order in orders:
        if fault := _fault(order, peers):
            raise InputError(f"{book.place(order.id)}: {fault}")
    _check_totals(book, orders, MAX_POWER_W * round(rules.slot_minutes * 60) // 3600)
    return OwnSlot(grid, rules, orders)


def trade_own_slot(node: Node, slot: OwnSlot) -> MarketRun:
    """One slot on the grid file's own base case, in which everyone delivers as contracted."""
    orders, prices = slot.orders, Prices(loss_micro=slot.rules.loss_price_micro)
    largest_wh = max((order.energy_wh for order in orders), default=1)
    # A trade would have to lose twice its own energy for each side to pay the loss price.
    caps = Caps(fee_micro=min(abs(prices.loss_micro), MAX_FEE_NANO // largest_wh))
    rebates_nano = round_up(caps.fee_micro * sum(order.energy_wh for order in orders))
    with progress_market(node, slot.grid, slot.rules, caps, prices, 1, rebates_nano) as market:
        market.place((0, order) for order in orders)
        accepted_wh = market.clear(0, ()).accepted_wh
        net_export_wh: Counter[str] = Counter()
        for order in orders:
            net_export_wh[order.peer] += accepted_wh[order.id] * (1 if order.side is Side.SELL else -1)
        market.settle({0: net_export_wh})
    return market.finished()


def _fault(order: Order, peers: Collection[str]) -> str | None:
    if not order.energy_wh:
        return "energy_kwh is under 0.001, the least that the contract takes. Raise it, or remove the row."
    if order.energy_wh > MAX_ORDER_WH:
        return (
            f"energy_kwh is over {format_kwh(MAX_ORDER_WH)}, the most that the contract takes in one order. "
            "Check its unit, or split the order."
        )
    if abs(order.price_micro) > MAX_PRICE_MICRO:
        return f"price is beyond ±{format_price(MAX_PRICE_MICRO)}, the contract's range. Check its unit."
    if order.counterparty == order.peer:
        return f"{order.peer} is its own counterparty. Name another peer, or none."
    if order.counterparty is not None and order.counterparty not in peers:
        return f"counterparty {order.counterparty} has no order in this file. Name a peer that has, or none."
    return None


def _check_totals(book: OrderFile, orders: Sequence[Order], most_wh: int) -> None:
    placed: Counter[str] = Counter()
    offered_wh: Counter[tuple[str, str]] = Counter()
    visited: dict[str, list[Connection]] = defaultdict(list)
    for count, order in enumerate(orders, 1):
        peer, connection = order.peer, Connection(order.bus, order.phase)
        placed[peer] += 1
        offered_wh[peer, order.side] += order.energy_wh
        if visited[peer][-1:] != [connection]:
            visited[peer].append(connection)
        for total, most, what, way_out in (
            (count, MAX_ORDERS_IN_SLOT, "orders in a slot", "Merge some"),
            (placed[peer], MAX_ORDERS_OF_PEER, f"orders of {peer} in a slot", "Merge some"),
            (offered_wh[peer, order.side], most_wh, f"Wh of {peer} on one side", "Check the unit"),
            (len(visited[peer]) - 1, MAX_MOVES, f"changes of {peer}'s connection", "Sort its rows by bus"),
        ):
            if total > most:
                raise InputError(
                    f"{book.place(order.id)}: the contract takes at most {most:,} {what}. "
                    f"{way_out}, or use feederbook clear, which needs no chain."
                )
