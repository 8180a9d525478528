"""What a mechanism was free to accept, network aside, and what it took of that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from feederbook_contracts import Side, Trade, units
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.market.matching import Match, match_agreed, match_by_price
from feederbook_oracle.market.mechanisms.joint.pairing import Pairing, worth_micro
from feederbook_oracle.market.slot import Route, Slot

MATCHINGS = {"block": match_by_price, "bilateral": match_agreed}
"""The mechanisms that match first, and then accept the most energy."""

_SHARE = 2e-3
"""The search's dislike of uneven shares costs up to 0.05%, and shows as up to 0.1% in a linear bound."""
_ROUNDING_WH = 3


def every_way(slot: Slot) -> list[Route]:
    """Feeding in at each connection, then drawing at each. Every route is the sum of two of these."""
    places = range(len(slot.network.connections))
    return [(at, -1) for at in places] + [(-1, at) for at in places]


def ways_of(slot: Slot, routes: Sequence[Route | None]) -> csr_array:
    """The Wh on each of `every_way` (rows) for one Wh on each route (columns)."""
    count = len(slot.network.connections)
    ends = np.array([route or (-1, -1) for route in routes], np.intp).reshape(-1, 2)
    columns, sides = np.nonzero(ends >= 0)
    rows = ends[columns, sides] + count * sides
    return csr_array((np.ones(len(rows)), (rows, columns)), (2 * count, len(ends)))


@dataclass(frozen=True, eq=False)
class Option:
    """Some accepted energy, as the network and the objective see it."""

    ways_wh: Reals
    worth: float

    def toward(self, other: "Option", share: float) -> "Option":
        return Option(
            self.ways_wh + share * (other.ways_wh - self.ways_wh),
            self.worth + share * (other.worth - self.worth),
        )


@dataclass(frozen=True, eq=False)
class Choice:
    """Any `0 <= x <= most_wh` with `links @ x == 0`. `worth @ x` is in Wh, or billionths of welfare."""

    worth: Reals
    most_wh: Reals
    links: csr_array
    ways: csr_array
    taken: Option
    tolerance: float
    is_welfare: bool

    @classmethod
    def of(cls, slot: Slot, trades: Sequence[Trade]) -> Self:
        """What there was to choose from follows from the book alone, not from `trades`."""
        taken = option_of(slot, trades)
        tolerance = _SHARE * abs(taken.worth)
        if matching := MATCHINGS.get(slot.rules.mechanism):
            matches = matching(slot.orders)
            most_wh = np.array([match.energy_wh for match in matches], float)
            ways = ways_of(slot, [slot.route(match) for match in matches])
            tolerance += _ROUNDING_WH * len(matches)
            return cls(
                np.ones(len(matches)), most_wh, csr_array((0, len(matches))), ways, taken, tolerance, False
            )

        pairing = Pairing(
            slot.orders, [-1 if order.firm else slot.columns[order.id] for order in slot.orders]
        )
        heads, rest = pairing.heads, len(pairing.most_wh) - len(pairing.heads)
        routes: list[Route | None] = [
            (-1, at) if head.side is Side.BUY else (at, -1)
            for head, at in zip(heads, pairing.places.tolist(), strict=True)
        ]
        worth = np.array([*map(worth_micro, heads), *[0] * rest], float)
        # An order's own surplus, so that one outlandish price cannot widen the tolerance for all.
        prices = np.array([head.price_micro for head in heads] or [0])
        tolerance += _ROUNDING_WH * float(np.abs(prices - np.median(prices)).sum()) + 1
        ways = ways_of(slot, routes + [None] * rest)
        return cls(
            worth, pairing.most_wh.astype(float), csr_array(pairing.links), ways, taken, tolerance, True
        )

    def option(self, energy_wh: Reals) -> Option:
        return Option(self.ways @ energy_wh, float(self.worth @ energy_wh))

    def format(self, worth: float) -> str:
        if self.is_welfare:
            return f"{units.money(round(worth)):z.6f} of welfare"
        return f"{units.kwh(round(worth)):z.3f} kWh"


def option_of(slot: Slot, trades: Sequence[Trade]) -> Option:
    orders = {order.id: order for order in slot.orders}
    count, by_volume = len(slot.network.connections), slot.rules.mechanism in MATCHINGS
    ways_wh, worth = np.zeros(2 * count), 0
    for trade in trades:
        buy, sell = orders[trade.buy], orders[trade.sell]
        worth += trade.accepted_wh * (1 if by_volume else buy.price_micro - sell.price_micro)
        is_still = by_volume and not slot.route(Match(buy, sell, 0, 0))
        for order, offset in (sell, 0), (buy, count):
            if not order.firm and not is_still:
                ways_wh[offset + slot.columns[order.id]] += trade.accepted_wh
    return Option(ways_wh, float(worth))
