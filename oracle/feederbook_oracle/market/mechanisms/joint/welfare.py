"""The choice that the joint mechanism makes: how much each connection sells and buys, and for whom."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array, csc_array

from feederbook_contracts import Order, Side
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.market.mechanisms.joint.pairing import Pairing, value_micro
from feederbook_oracle.market.safety.program import Auxiliary
from feederbook_oracle.market.safety.search import SOLVER_NOISE_WH
from feederbook_oracle.market.slot import Route, Slot, WattHours

_LEEWAY_WH = (0, 1, 30, 1000, np.inf)
"""A solver's amounts are pairable only to its precision, so rounding may have to reach further."""
_MAX_WORTH = 100
"""No order is worth more than this to the solver, so that none can pay for breaking a limit."""


class Welfare:
    """A `SearchSpace` whose lots are the purchases at each connection, and then the sales.

    The network sees only these totals. What is accepted is a flow of the book's `Pairing`.
    """

    def __init__(self, slot: Slot, extra: Sequence[Order] = ()) -> None:
        """`extra` orders are firm, and join the slot's."""
        self._columns = slot.columns
        orders = [*slot.orders, *extra]
        purchases = [(-1, column) for column in range(len(slot.network.connections))]
        own = (self._route(order) for order in orders if not order.firm)
        self._lots = {route: lot for lot, route in enumerate(dict.fromkeys([*purchases, *own]))}
        self.routes = list(self._lots)
        self.pairing = Pairing(orders, [self.lot_of(order) for order in orders])
        self._count = len(self.pairing.heads)
        self._moving = np.flatnonzero(self.pairing.places >= 0)
        self._value_micro = [value_micro(head) for head in self.pairing.heads]
        # A lot with no order is held at zero by its link.
        self.size_wh: Reals = np.maximum(self.total(self.pairing.upper_wh), 1)

    def _route(self, order: Order) -> Route:
        column = self._columns[order.id]
        return (-1, column) if order.side == Side.BUY else (column, -1)

    def lot_of(self, order: Order) -> int:
        """-1 for an order that moves no power."""
        return -1 if order.firm else self._lots[self._route(order)]

    def amounts(self, orders: Sequence[Order], filled_wh: Mapping[str, int]) -> Reals:
        """What these orders come to, for each lot."""
        lots = np.array([self.lot_of(order) + 1 for order in orders], np.intp)
        return np.bincount(lots, [filled_wh[each.id] for each in orders], len(self.routes) + 1)[1:].astype(
            float
        )

    @cached_property
    def wanted(self) -> WattHours:
        """What prices alone would accept."""
        return self._best_between(np.zeros(len(self.routes)), self.size_wh)

    @cached_property
    def wanted_wh(self) -> Reals:
        return self.total(self.wanted)

    @cached_property
    def auxiliary(self) -> Auxiliary:
        return self.auxiliary_in(self.middle_micro, self.unit_micro)

    @cached_property
    def middle_micro(self) -> float:
        """Bought equals sold, so prices may be counted from anywhere. Near the middle they stay small."""
        return float(np.median([head.price_micro for head in self.pairing.heads] or [0]))

    @cached_property
    def unit_micro(self) -> float:
        """A typical surplus per kWh."""
        welfare, twice_wh = self.merit(self.wanted)
        furthest = max((abs(head.price_micro - self.middle_micro) for head in self.pairing.heads), default=0)
        return max(welfare / max(twice_wh, 1), furthest / _MAX_WORTH, 1)

    def auxiliary_in(self, zero_micro: float, unit_micro: float) -> Auxiliary:
        """With prices counted from `zero_micro`, in units of `unit_micro`."""
        worth = np.zeros(len(self.pairing.upper_wh))
        signs = np.array([1 if head.side == Side.BUY else -1 for head in self.pairing.heads])
        worth[: self._count] = (np.array(self._value_micro, float) - signs * zero_micro) / unit_micro
        return Auxiliary(worth, self.pairing.upper_wh.astype(float), self._links)

    @cached_property
    def _links(self) -> coo_array:
        """The pairing's links, and then one for each lot, which is the sum of its tranches."""
        inner, count = self.pairing.links, len(self.routes)
        lots = np.arange(count)
        entries = np.r_[inner.data, -np.ones(count), np.ones(len(self._moving))]
        rows = np.r_[inner.row, inner.shape[0] + np.r_[lots, self.pairing.places[self._moving]]]
        columns = np.r_[count + inner.col, lots, count + self._moving]
        return coo_array((entries, (rows, columns)), (inner.shape[0] + count, inner.shape[1] + count))

    def total(self, accepted_wh: WattHours) -> Reals:
        lots = self.pairing.places[self._moving]
        return np.bincount(lots, accepted_wh[self._moving], len(self.routes)).astype(float)

    def merit(self, accepted_wh: WattHours) -> tuple[int, ...]:
        """Welfare in billionths, and then the Wh bought and sold."""
        amounts = accepted_wh[: self._count].tolist()
        return sum(worth * wh for worth, wh in zip(self._value_micro, amounts, strict=True)), sum(amounts)

    def rounding(self, gradient: Reals, accepted_wh: WattHours) -> Reals:
        is_part = (accepted_wh > 0) & (accepted_wh < self.pairing.upper_wh)
        return np.asarray(np.abs(gradient) @ (self.total(is_part.astype(np.int64)) > 0))

    def share_out(self, lot_wh: Reals) -> WattHours:
        """The most welfare that can be paired with each amount rounded one way or the other."""
        low_wh, high_wh = np.floor(lot_wh + SOLVER_NOISE_WH), np.ceil(lot_wh - SOLVER_NOISE_WH)
        return self._best_between(low_wh, high_wh)

    def _best_between(self, low_wh: Reals, high_wh: Reals) -> WattHours:
        count, most_wh = len(self.routes), self.pairing.upper_wh
        cost = np.zeros(count + len(most_wh))
        # Under a millionth, so that it only breaks ties: for more energy, then for the earlier order.
        cost[count : count + self._count] = np.linspace(-0.2, -0.1, self._count) - self._value_micro
        links = LinearConstraint(csc_array(self._links), 0, 0)
        for leeway_wh in _LEEWAY_WH if self._count else ():
            low = np.r_[np.maximum(low_wh - leeway_wh, 0), np.zeros(len(most_wh))]
            result = milp(cost, bounds=Bounds(low, np.r_[high_wh, most_wh]), constraints=links)
            if result.x is not None:
                flow_wh: WattHours = np.clip(np.round(result.x[count:]).astype(np.int64), 0, most_wh)
                if not (self.pairing.links @ flow_wh).any():
                    return flow_wh
        return np.zeros_like(most_wh)
