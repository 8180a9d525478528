"""Textbook supply and demand curves, and sessions in which strategies trade on them."""

from statistics import fmean

from feederbook_agents.bidding import (
    Band,
    Trader,
    strategy_named,
    trade_by_call,
    trade_continuously,
)
from feederbook_contracts import Side

CENT = 1000
"""The curves are in the textbook's cents; 200 of them make 0.20 a kWh."""
STEPS = range(75, 326, 25)
CURVES = {
    "symmetric": (STEPS, STEPS),
    "flat supply": (STEPS, [200] * 11),
    "excess demand": ([200] * 11, [50] * 6),
}
"""The buyers' values and the sellers' costs, for 1 kWh each."""
LOWEST, HIGHEST = 1, 400
SLOTS = 10


def traders_of(curves, strategy, seed, shift_micro=0):
    """A buyer's band ends at its value and a seller's begins at its cost."""
    values, costs = curves
    wants = [(Side.BUY, LOWEST, value) for value in values] + [(Side.SELL, cost, HIGHEST) for cost in costs]
    return [
        Trader(
            f"{side}-{i}",
            side,
            1000,
            Band(least * CENT + shift_micro, most * CENT + shift_micro),
            strategy_named(strategy, 100 * seed + i),
        )
        for i, (side, least, most) in enumerate(wants)
    ]


def sessions(traders, market, seed, slots=SLOTS):
    """The same traders, slot after slot."""
    if market == "call":
        return [trade_by_call(traders) for _ in range(slots)]
    return [trade_continuously(traders, 100 * seed + slot) for slot in range(slots)]


def share(tradings):
    return fmean(each.surplus_nano / each.possible_surplus_nano for each in tradings)
