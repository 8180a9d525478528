"""The continuous double auction: one order at a time, each match checked as it is made."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederbook_contracts import InputError, Order, Side, Trade
from feederbook_oracle.grid import Connection, Grid, Load, Reading
from feederbook_oracle.market.clearing import Clearing, conclude
from feederbook_oracle.market.factors import ptdf
from feederbook_oracle.market.losses import split_fee
from feederbook_oracle.market.matching import Match
from feederbook_oracle.market.mechanisms.continuous.admission import Admission, Admitted
from feederbook_oracle.market.mechanisms.continuous.resting import RestingOrders
from feederbook_oracle.market.rules import Rules
from feederbook_oracle.market.slot import Route, Slot, connection_of
from feederbook_oracle.market.threads import one_thread

NAME = "continuous"
_COLLAPSE = "Trades were cut to keep clear of voltage collapse, before any limit bound."


def clear_continuous(slot: Slot) -> Clearing:
    """Replay the orders by arrival."""
    auction = _Auction(slot)
    for order in slot.orders:
        auction.submit(order, slot.columns[order.id])
    return auction.clearing()


class ContinuousBook:
    """One slot's continuous auction, for agents that trade one order at a time.

    `base` is as for `clear`. `connections` are where orders may come from, by default the grid's
    own loads; their phases choose the model if `rules` do not. `rules.mechanism` is not read.
    """

    def __init__(
        self,
        grid: Grid,
        base: Sequence[Load] = (),
        rules: Rules | None = None,
        connections: Iterable[Connection] | None = None,
    ) -> None:
        if connections is None:
            connections = (Connection(load.bus, load.phase) for load in (*grid.loads, *base))
        placeholders = [
            Order(f"at bus {bus}, phase {phase}", "", bus, phase, Side.BUY, 0, 0)
            for bus, phase in dict.fromkeys(connections)
        ]
        with one_thread():
            slot = Slot.of(grid, base, placeholders, replace(rules or Rules(), mechanism=NAME))
            self._auction = _Auction(slot)
        self._grid = grid
        self._columns = {connection: column for column, connection in enumerate(slot.network.connections)}

    def submit(self, order: Order) -> tuple[Trade, ...]:
        """Trade what crosses and fits, and let the rest of the order rest. A refused order changes nothing.

        Each trade is final, and charged by the fee rule `bec`. What was cut shows only in `clearing`.
        """
        if order.id in self._auction.orders:
            raise InputError(f"Order id {order.id} has been used in this book. Give each order its own.")
        if (column := self._columns.get(connection_of(self._grid, order))) is None:
            raise InputError(
                f"Order {order.id}: this book has no connection at bus {order.bus}, phase {order.phase}. "
                "Name it in `connections` when you open the book."
            )
        with one_thread():
            return self._auction.submit(order, column)

    def cancel(self, order_id: str) -> int:
        """Withdraw what still rests of an order, and say how many Wh that was. Its trades stand."""
        if order_id not in self._auction.orders:
            raise InputError(f"This book has had no order {order_id}.")
        return self._auction.resting.remove(order_id)

    @property
    def best_bid(self) -> Order | None:
        """What is left of the earliest bid at the highest price. After a cut it may be above the best ask."""
        return self._auction.resting.best(Side.BUY)

    @property
    def best_ask(self) -> Order | None:
        """What is left of the earliest ask at the lowest price."""
        return self._auction.resting.best(Side.SELL)

    @property
    def resting(self) -> tuple[Order, ...]:
        """What is left of each order in the book, by arrival."""
        return tuple(self._auction.resting)

    def clearing(self) -> Clearing:
        """The result if the slot closed now. The book stays open."""
        with one_thread():
            return self._auction.clearing()


@dataclass(frozen=True, slots=True)
class _Deal:
    match: Match
    admitted: Admitted
    line_use_wh: float = 0.0

    @property
    def cut_by(self) -> Reading | None:
        return self.admitted.cut_by if self.admitted.energy_wh < self.match.energy_wh else None

    def trade(self, rules: Rules) -> Trade:
        match, wh, loss_wh = self.match, self.admitted.energy_wh, self.admitted.loss_wh
        fees = split_fee(loss_wh, self.line_use_wh, wh, rules)
        return Trade(match.buy.id, match.sell.id, wh, wh, match.price_micro, loss_wh, *fees)


class _Auction:
    def __init__(self, slot: Slot) -> None:
        self.orders: dict[str, Order] = {}
        self.resting = RestingOrders()
        self._slot = replace(slot, columns={})
        self._admission = Admission(slot)
        self._shifts = ptdf(slot.envelope.base).values if slot.rules.line_price_micro else None
        self._deals: list[_Deal] = []
        self._cuts: dict[str, dict[int, Reading | None]] = {}
        """For each order, the places at which it was cut as it came in, and by what."""

    def submit(self, order: Order, column: int) -> tuple[Trade, ...]:
        self.orders[order.id], self._slot.columns[order.id] = order, column
        cuts = self._cuts[order.id] = {}
        first = len(self._deals)

        def accept(match: Match, place: int) -> int:
            route = self._slot.route(match)
            admitted = self._admission.admit(route, match.energy_wh)
            if admitted.energy_wh:
                self._deals.append(_Deal(match, admitted, self._line_use(route) * admitted.energy_wh))
            if admitted.energy_wh < match.energy_wh:
                cuts[place] = admitted.cut_by
            return admitted.energy_wh

        self.resting.meet(order, self._place(order), accept)
        return tuple(deal.trade(self._slot.rules) for deal in self._deals[first:])

    def clearing(self) -> Clearing:
        deals = self._with_shortfalls()
        collapses = any(None in cuts.values() for cuts in self._cuts.values())
        return conclude(
            replace(self._slot, orders=tuple(self.orders.values())),
            [deal.match for deal in deals],
            np.array([deal.admitted.energy_wh for deal in deals], np.int64),
            [deal.cut_by for deal in deals],
            [_COLLAPSE] if collapses else [],
            loss_wh=np.array([deal.admitted.loss_wh for deal in deals]),
            line_use_wh=np.array([deal.line_use_wh for deal in deals]),
        )

    def _with_shortfalls(self) -> list[_Deal]:
        """The deals, with `matched` as what traded plus what only the network still keeps apart.

        Energy that was cut and then traded elsewhere, or was cancelled, is not counted. So no Wh of
        an order is matched twice, and there are fewer empty matches than resting orders.
        """
        left_wh = {order.id: order.energy_wh for order in self.resting}
        deals = []
        for deal in self._deals:
            pair = deal.match.buy.id, deal.match.sell.id
            if short_wh := min(left_wh.get(name, 0) for name in pair):
                left_wh.update({name: left_wh[name] - short_wh for name in pair})
            match = replace(deal.match, energy_wh=deal.admitted.energy_wh + short_wh)
            deals.append(replace(deal, match=match))

        # Remainders that still cross were passed over, when the later came in, for a cut at that place.
        def refuse(match: Match, place: int) -> int:
            deals.append(_Deal(match, Admitted(0, cut_by=self._cuts[order.id][place])))
            return match.energy_wh

        remainders = RestingOrders()
        for name, energy_wh in left_wh.items():
            order = replace(self.orders[name], energy_wh=energy_wh)
            remainders.meet(order, self._place(order), refuse)
        return deals

    def _place(self, order: Order) -> int:
        return -1 if order.firm else self._slot.columns[order.id]

    def _line_use(self, route: Route | None) -> float:
        """The kWh that branches carry, all added up, for one kWh on this route."""
        if route is None or self._shifts is None:
            return 0.0
        source, sink = (self._shifts[:, at] if at >= 0 else 0 for at in route)
        return float(np.abs(source - sink).sum())
