"""The plots that a running market and a finished simulation share."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Protocol, cast

from feederbook_contracts import Side, units
from feederbook_runtime.plots import Plot, Series


class Offer(Protocol):
    """What a curve needs of an order. An `Order` is one."""

    @property
    def side(self) -> Side: ...
    @property
    def energy_wh(self) -> int: ...
    @property
    def price_micro(self) -> int: ...


@dataclass(frozen=True, slots=True)
class SlotTotals:
    """One slot's trades, summed. `when` is its place on the time axis: a number, or a date and time as text.

    `price_micro` is the mean over the accepted energy, and `fee_nano` is buyers' and sellers' together.
    `matched_wh` is None where only the chain's side is known, as the chain holds no cut energy.
    """

    when: float | str
    matched_wh: float | None
    accepted_wh: float
    price_micro: float | None
    fee_nano: float


def curves_plot(orders: Iterable[Offer], currency: str, price_micro: float | None = None) -> Plot:
    """Bids from the dearest down and asks from the cheapest up, with the price paid as a level line."""
    orders = list(orders)
    curves = (_curve("Bids", orders, Side.BUY), _curve("Asks", orders, Side.SELL))
    return Plot(
        "curves",
        "Bids and asks",
        "Energy, cumulative (kWh)",
        f"Price ({currency}/kWh)",
        curves,
        {} if price_micro is None else {"Mean price": price_micro / units.MICRO_PER_UNIT},
    )


def energy_plot(slots: Sequence[SlotTotals], time_label: str) -> Plot:
    """What the prices matched, beside what the network accepted of it."""
    matched = [(slot.when, slot.matched_wh) for slot in slots]
    accepted = [(slot.when, slot.accepted_wh) for slot in slots]
    series = [
        Series(name, *_known(points, units.WH_PER_KWH), "bars")
        for name, points in (("Accepted by the network", accepted), ("Matched by price", matched))
    ]
    return Plot("energy", "Matched and accepted energy", time_label, "Energy per slot (kWh)", series)


def prices_plot(slots: Sequence[SlotTotals], currency: str, time_label: str) -> Plot:
    """The mean price and the network fee per accepted kWh. A slot with no trade has neither."""
    traded = [slot for slot in slots if slot.accepted_wh]
    prices = [(slot.when, slot.price_micro) for slot in traded]
    fees = [(slot.when, slot.fee_nano / slot.accepted_wh) for slot in traded]
    # Points, because a line would draw a price through the slots that had none.
    series = [
        Series(name, *_known(points, units.MICRO_PER_UNIT), "points")
        for name, points in (("Mean price", prices), ("Network fee, both sides", fees))
    ]
    return Plot("prices", "Prices and fees", time_label, f"Price ({currency}/kWh)", series)


def _curve(name: str, orders: Sequence[Offer], side: Side) -> Series:
    energy_wh: Counter[int] = Counter()
    for order in orders:
        if order.side == side:
            energy_wh[order.price_micro] += order.energy_wh
    prices = sorted(energy_wh, reverse=side is Side.BUY)
    edges = [0, *accumulate(energy_wh[price] for price in prices)]
    # Both corners of each step, so that the curve is the same however a line is drawn.
    x = [edge / units.WH_PER_KWH for index in range(len(prices)) for edge in edges[index : index + 2]]
    y = [price / units.MICRO_PER_UNIT for price in prices for _ in range(2)]
    return Series(name, x, y)


def _known(
    points: Sequence[tuple[float | str, float | None]], per_unit: int
) -> tuple[Sequence[float] | Sequence[str], list[float]]:
    known = [(when, value / per_unit) for when, value in points if value is not None]
    return cast(list[float] | list[str], [when for when, _ in known]), [value for _, value in known]
