"""From what homes want in a slot to its book, and from the clearing back to each home."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random

from feederbook_contracts import Order, Side, Trade
from feederbook_contracts.chain import Parameters

MIN_ORDER_WH = Parameters().min_order_wh
_MOST_ORDERS = Parameters().max_open_orders


@dataclass(frozen=True, slots=True)
class Bids:
    """What the peers want in a slot, and the orders that it became. `base_wh` is each one's firm import."""

    wishes: list[Order]
    book: list[Order]
    quotes: dict[str, tuple[Side, int]]
    base_wh: dict[str, int]


@dataclass(slots=True)
class Position:
    """One peer's orders in a slot, and what became of them."""

    bid_wh: int = 0
    ask_wh: int = 0
    firm_wh: int = 0
    bought_wh: int = 0
    sold_wh: int = 0
    cut_wh: int = 0
    cleared_export_wh: int = 0
    """What the clearing's flow has it feed in: its firm asks, and the accepted part of the others."""
    paid_nano: int = 0
    """For its purchases, with fees and without rebates."""


def book_of(wishes: Sequence[Order], turns: Random, paired: bool) -> list[Order]:
    """The orders in a random order of arrival. If `paired`, each names a neighbour."""
    book = turns.sample(list(wishes), len(wishes))
    return _paired(book) if paired else book


def in_turn(placed: Sequence[tuple[int, Order]], turns: Random) -> list[tuple[int, Order]]:
    """The peers come in a random order, and each brings all its orders."""
    peers = sorted({order.peer for _, order in placed})
    ranks = {peer: rank for rank, peer in enumerate(turns.sample(peers, len(peers)))}
    return sorted(placed, key=lambda each: ranks[each[1].peer])


def positions_of(
    wishes: Sequence[Order], book: Sequence[Order], trades: Sequence[Trade]
) -> dict[str, Position]:
    """By peer; an empty position for one who had no order."""
    positions: dict[str, Position] = defaultdict(Position)
    for wish in wishes:
        own = positions[wish.peer]
        own.firm_wh += wish.energy_wh * wish.firm
        if wish.side is Side.BUY:
            own.bid_wh += wish.energy_wh
        else:
            own.ask_wh += wish.energy_wh
            own.cleared_export_wh += wish.energy_wh * wish.firm
    orders = {order.id: order for order in book}
    for trade in trades:
        ask = orders[trade.sell]
        buyer, seller = positions[orders[trade.buy].peer], positions[ask.peer]
        buyer.bought_wh += trade.accepted_wh
        buyer.paid_nano += trade.accepted_wh * trade.price_micro + max(trade.buyer_fee_nano, 0)
        seller.sold_wh += trade.accepted_wh
        if not ask.firm:
            seller.cleared_export_wh += trade.accepted_wh
            seller.cut_wh += trade.matched_wh - trade.accepted_wh
    for own in positions.values():
        # Energy that was cut from one match may have sold in another.
        own.cut_wh = min(own.cut_wh, own.ask_wh - own.cleared_export_wh)
    return positions


def _paired(orders: Sequence[Order]) -> list[Order]:
    """Each bid in turn agrees with the first asks whose price it can pay, whether or not they are best."""
    left_wh = {order.id: order.energy_wh for order in orders}
    asks = [order for order in orders if order.side is Side.SELL]
    placed: Counter[str] = Counter()
    book = []
    for bid in (order for order in orders if order.side is Side.BUY):
        for ask in asks:
            energy_wh = min(left_wh[bid.id], left_wh[ask.id])
            if energy_wh < MIN_ORDER_WH or ask.price_micro > bid.price_micro:
                continue
            if max(placed[bid.peer], placed[ask.peer]) == _MOST_ORDERS:
                continue
            for own, other in (bid, ask), (ask, bid):
                left_wh[own.id] -= energy_wh
                placed[own.peer] += 1
                name = f"{own.id}/{placed[own.peer]}"
                book.append(replace(own, id=name, energy_wh=energy_wh, counterparty=other.peer))
    return book
