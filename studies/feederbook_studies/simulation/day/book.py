"""Building a slot's order book, and summing its trades for each peer.

Each array has one item for each peer, at the index that is called the peer's column.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import NamedTuple

import numpy as np

from feederbook_contracts import Order, Side, Trade
from feederbook_contracts.chain import Parameters
from feederbook_oracle.grid import Reading
from feederbook_studies.simulation.physics import Flags, WattHours

MIN_ORDER_WH = Parameters().min_order_wh
_MAX_ORDERS = Parameters().max_open_orders


@dataclass(frozen=True, slots=True, eq=False)
class Bids:
    """What each peer wants to buy or sell in a slot.

    `quotes` has a side and a limit price, by column, for the peers that trade. Firm energy flows whether or
    not it trades, and flexible energy is subject to the network check. A flexible ask is cheaper than the
    quote by the peer's `discounts_micro`, if it has one.
    """

    quotes: dict[int, tuple[Side, int]]
    buys: Flags
    firm_wh: WattHours
    flexible_wh: WattHours
    discounts_micro: Mapping[int, int]

    @property
    def base_wh(self) -> WattHours:
        """Each peer's firm net import, which is the base case of a clearing without export limits."""
        return np.where(self.buys, self.firm_wh, -self.firm_wh)

    @property
    def two_sided(self) -> bool:
        return len({side for side, _ in self.quotes.values()}) == len(Side)


class Positions(NamedTuple):
    """Each peer's orders in a slot, and what became of them."""

    bid_wh: WattHours
    ask_wh: WattHours
    bought_wh: WattHours
    sold_wh: WattHours
    cut_wh: WattHours
    cleared_export_wh: WattHours
    """What the clearing's flow has it feed in: its firm asks, and the accepted part of the others."""
    paid_nano: WattHours
    """For its purchases, with fees and without rebates."""
    flexible_fill_wh: WattHours
    """What its non-firm orders sold, less what they bought."""


@dataclass(frozen=True, slots=True)
class SlotMarket:
    """One slot's market: its book by order id, its trades, and for each trade the limit that cut it."""

    positions: Positions
    orders: Mapping[str, Order]
    trades: Sequence[Trade] = ()
    cut_by: Sequence[Reading | None] = ()


def book_of(orders: Sequence[Order], rng: Random, paired: bool) -> list[Order]:
    """The orders in a random order of arrival. If `paired`, each names a neighbour."""
    book = rng.sample(list(orders), len(orders))
    return _paired(book) if paired else book


def by_peer_arrival(placed: Sequence[tuple[int, Order]], rng: Random) -> list[tuple[int, Order]]:
    """Sort (slot, order) pairs as if the peers came in a random order, each with all its orders."""
    peers = sorted({order.peer for _, order in placed})
    ranks = {peer: rank for rank, peer in enumerate(rng.sample(peers, len(peers)))}
    return sorted(placed, key=lambda each: ranks[each[1].peer])


def positions_of(
    columns: Mapping[str, int], bids: Bids, orders: Mapping[str, Order], trades: Sequence[Trade]
) -> Positions:
    """Sum a slot's trades for each peer. `columns` gives each peer's index, and `orders` the book by id."""
    wanted, sells = bids.firm_wh + bids.flexible_wh, ~bids.buys
    if not trades:
        bought, sold, cut, paid, flexible = np.zeros((5, len(columns)), np.int64)
        export = bids.firm_wh * sells
        return Positions(wanted * bids.buys, wanted * sells, bought, sold, cut, export, paid, flexible)
    sums = [[0] * len(columns) for _ in range(6)]
    bought_wh, sold_wh, cut_wh, export_wh, paid_nano, flexible_wh = sums
    for trade in trades:
        bid, ask = orders[trade.buy], orders[trade.sell]
        buyer, seller = columns[bid.peer], columns[ask.peer]
        bought_wh[buyer] += trade.accepted_wh
        paid_nano[buyer] += trade.accepted_wh * trade.price_micro + max(trade.buyer_fee_nano, 0)
        sold_wh[seller] += trade.accepted_wh
        if not bid.firm:
            flexible_wh[buyer] -= trade.accepted_wh
        if not ask.firm:
            flexible_wh[seller] += trade.accepted_wh
            export_wh[seller] += trade.accepted_wh
            cut_wh[seller] += trade.matched_wh - trade.accepted_wh
    bought, sold, cut, export, paid, flexible = np.array(sums, np.int64)
    # Energy that was cut from one match may have sold in another.
    cut = np.minimum(cut, bids.flexible_wh * sells - export)
    export += bids.firm_wh * sells
    return Positions(wanted * bids.buys, wanted * sells, bought, sold, cut, export, paid, flexible)


def _paired(orders: Sequence[Order]) -> list[Order]:
    """Turn a book into bilateral pairs of orders, each of which names the other's peer.

    Each bid in turn takes the first asks whose price it can pay, whether or not they are the cheapest.
    """
    left_wh = {order.id: order.energy_wh for order in orders}
    asks = [order for order in orders if order.side is Side.SELL]
    placed: Counter[str] = Counter()
    book = []
    for bid in (order for order in orders if order.side is Side.BUY):
        for ask in asks:
            energy_wh = min(left_wh[bid.id], left_wh[ask.id])
            if energy_wh < MIN_ORDER_WH or ask.price_micro > bid.price_micro:
                continue
            if max(placed[bid.peer], placed[ask.peer]) == _MAX_ORDERS:
                continue
            for own, other in (bid, ask), (ask, bid):
                left_wh[own.id] -= energy_wh
                placed[own.peer] += 1
                name = f"{own.id}/{placed[own.peer]}"
                book.append(replace(own, id=name, energy_wh=energy_wh, counterparty=other.peer))
    return book
