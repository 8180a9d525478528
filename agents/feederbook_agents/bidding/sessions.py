"""One slot's trading among strategies, off the chain: in a continuous book, or in a call market."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import TYPE_CHECKING

from feederbook_agents.bidding.strategy import Band, Outcome, Shout, Strategy
from feederbook_contracts import InputError, Order, Phase, Side, Trade

if TYPE_CHECKING:
    from feederbook_oracle.market import ContinuousBook
    from feederbook_oracle.market.matching import Match

# The oracle's market is imported where it is used: it loads solvers that a lone bidder has no use for.


@dataclass(frozen=True, slots=True)
class Trader:
    """One peer's wish to buy or sell `energy_wh` in a slot, at prices that `strategy` picks within `band`.

    `name` must be unique in a session. `bus`, `phase` and `firm` are copied to its orders, and matter only
    to a book that checks the network. Give it the same strategy object in the next slot, and that goes on
    learning.
    """

    name: str
    side: Side
    energy_wh: int
    band: Band
    strategy: Strategy
    bus: int | str = 0
    phase: Phase = Phase.ABC
    firm: bool = False

    def order(self, order_id: str, energy_wh: int, price_micro: int) -> Order:
        """Build an order of this trader's with the given id, energy and limit price."""
        return Order(order_id, self.name, self.bus, self.phase, self.side, energy_wh, price_micro, self.firm)


@dataclass(frozen=True, slots=True)
class Trading:
    """The result of a session: its traders, every order by id, and the trades among them.

    An order's `peer` is its trader's name.
    """

    traders: tuple[Trader, ...]
    orders: dict[str, Order]
    trades: tuple[Trade, ...]

    @property
    def surplus_nano(self) -> int:
        """What buyers and sellers together gained over their limits, before fees."""
        limits = {trader.name: trader.band.limit_micro(trader.side) for trader in self.traders}
        limit_of = {order.id: limits[order.peer] for order in self.orders.values()}
        return sum(trade.accepted_wh * (limit_of[trade.buy] - limit_of[trade.sell]) for trade in self.trades)

    @property
    def possible_surplus_nano(self) -> int:
        """The most surplus that any trades could give: the area between the demand and supply curves.

        It ignores the network.
        """
        from feederbook_oracle.market.matching import match_by_price

        orders = [
            each.order(each.name, each.energy_wh, each.band.limit_micro(each.side)) for each in self.traders
        ]
        return sum(m.energy_wh * (m.buy.price_micro - m.sell.price_micro) for m in match_by_price(orders))


def trade_continuously(
    traders: Sequence[Trader], seed: int = 0, rounds: int = 20, book: "ContinuousBook | None" = None
) -> Trading:
    """Run one slot as a continuous double auction, and return its orders and trades.

    In each of at most `rounds` rounds, the traders with energy left take turns, in an order drawn from
    `seed`. Each replaces its order with a new quote, and every strategy hears of it as a `Shout`. The
    session ends early once one side has nothing left.

    `book` is an empty `ContinuousBook` for the slot, which checks the network. Without it, orders meet by
    price and time alone. Raises `InputError` if two traders share a name, or one has negative energy.
    """
    _check(traders)
    venue, turns = book or _PriceBook(), Random(seed)
    left_wh = {trader.name: trader.energy_wh for trader in traders}
    orders: dict[str, Order] = {}
    standing: dict[str, str] = {}
    trades: list[Trade] = []

    def announce(by: Side, price_micro: int, traded: bool) -> None:
        for each in traders:
            each.strategy.observe(
                Shout(each.side, each.band, left_wh[each.name] > 0, by, price_micro, traded)
            )

    for number in range(rounds):
        waiting = [trader for trader in traders if left_wh[trader.name]]
        if len({trader.side for trader in waiting}) < len(Side):
            break
        turns.shuffle(waiting)
        for trader in waiting:
            if not (energy_wh := left_wh[trader.name]):
                continue
            price_micro = trader.strategy.quote(trader.side, trader.band)
            if trader.name in standing:
                venue.cancel(standing[trader.name])
            order = trader.order(f"{trader.name}#{number + 1}", energy_wh, price_micro)
            orders[order.id], standing[trader.name] = order, order.id
            made = venue.submit(order)
            for trade in made:
                left_wh[orders[trade.buy].peer] -= trade.accepted_wh
                left_wh[orders[trade.sell].peer] -= trade.accepted_wh
                announce(Side.SELL if trader.side == Side.BUY else Side.BUY, trade.price_micro, True)
            if not made:
                announce(trader.side, price_micro, False)
            trades += made
    return Trading(tuple(traders), orders, tuple(trades))


def trade_by_call(traders: Sequence[Trader]) -> Trading:
    """Run one slot as a call market, and return its orders and trades.

    Each trader places one sealed order, and these are matched by price with no network check. Each strategy
    then gets an `Outcome`, with its own fill and all the trades' prices. Raises `InputError` if two traders
    share a name, or one has negative energy.
    """
    from feederbook_oracle.market.matching import match_by_price

    _check(traders)
    orders = {t.name: t.order(t.name, t.energy_wh, t.strategy.quote(t.side, t.band)) for t in traders}
    trades = tuple(map(_trade, match_by_price(list(orders.values()))))
    filled_wh: Counter[str] = Counter()
    for trade in trades:
        filled_wh.update({trade.buy: trade.accepted_wh, trade.sell: trade.accepted_wh})
    prices = tuple(trade.price_micro for trade in trades)
    for each in traders:
        quote_micro = orders[each.name].price_micro
        each.strategy.observe(
            Outcome(each.side, each.band, quote_micro, each.energy_wh, filled_wh[each.name], prices)
        )
    return Trading(tuple(traders), orders, trades)


class _PriceBook:
    """The continuous book's matching, on a network that carries everything."""

    def __init__(self) -> None:
        from feederbook_oracle.market.mechanisms.continuous.resting import RestingOrders

        self._resting = RestingOrders()

    def submit(self, order: Order) -> tuple[Trade, ...]:
        trades = []

        def accept(match: "Match", _place: int) -> int:
            trades.append(_trade(match))
            return match.energy_wh

        self._resting.meet(order, 0, accept)
        return tuple(trades)

    def cancel(self, order_id: str) -> int:
        return self._resting.remove(order_id)


def _trade(match: "Match") -> Trade:
    return Trade(match.buy.id, match.sell.id, match.energy_wh, match.energy_wh, match.price_micro)


def _check(traders: Sequence[Trader]) -> None:
    names = Counter(trader.name for trader in traders)
    for trader in traders:
        if names[trader.name] > 1:
            raise InputError(f"Two traders are named {trader.name}. Give each its own name.")
        if trader.energy_wh < 0:
            raise InputError(f"Trader {trader.name} has {trader.energy_wh} Wh. Give 0 or more, and a side.")
