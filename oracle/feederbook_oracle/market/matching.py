"""The double auction: matching by price alone and without regard to the network."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import attrgetter

from feederbook_contracts import Order, Side


@dataclass(frozen=True, slots=True)
class Match:
    """A bid and an ask that would trade so much at this price, if the network carries it."""

    buy: Order
    sell: Order
    energy_wh: int
    price_micro: int


def may_trade(buy: Order, sell: Order) -> bool:
    """Nobody trades with themselves, or with anyone but the counterparty that they named."""
    return (
        buy.peer != sell.peer
        and buy.counterparty in (None, sell.peer)
        and sell.counterparty in (None, buy.peer)
    )


def match_by_price(orders: Sequence[Order]) -> list[Match]:
    """The highest bid meets the lowest ask that it may trade with, ties by arrival, at the midpoint."""
    left_wh = {order.id: order.energy_wh for order in orders}
    live = [order for order in orders if order.energy_wh > 0]
    buy, sell, price = Side.BUY, Side.SELL, attrgetter("price_micro")
    bids = sorted([order for order in live if order.side == buy], key=price, reverse=True)
    asks = deque(sorted([order for order in live if order.side == sell], key=price))
    matches = []
    for bid in bids:
        kept = []
        while left_wh[bid.id] and asks and asks[0].price_micro <= bid.price_micro:
            ask = asks.popleft()
            if may_trade(bid, ask):
                energy_wh = min(left_wh[bid.id], left_wh[ask.id])
                matches.append(Match(bid, ask, energy_wh, (bid.price_micro + ask.price_micro) // 2))
                left_wh[bid.id] -= energy_wh
                left_wh[ask.id] -= energy_wh
            if left_wh[ask.id]:
                kept.append(ask)
        asks.extendleft(reversed(kept))
    return matches


def filled_wh(matches: Iterable[Match]) -> Counter[str]:
    """What each order has in these matches, by id."""
    total_wh: Counter[str] = Counter()
    for match in matches:
        total_wh.update({match.buy.id: match.energy_wh, match.sell.id: match.energy_wh})
    return total_wh
