"""Locational prices: the duals of the joint program at its answer."""

import numpy as np

from feederbook_contracts import Order, Phase, Side
from feederbook_contracts.units import MICRO_PER_UNIT
from feederbook_oracle.grid import Flow
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.envelope import Cones
from feederbook_oracle.market.clearing import LocationalPrice
from feederbook_oracle.market.mechanisms.joint.welfare import Welfare
from feederbook_oracle.market.safety.program import Program
from feederbook_oracle.market.slot import Slot

_PROBE = 1e-3
"""The size of the newcomer's bid, as a share of a typical lot."""
_SCARCITY = 10
"""If nothing could supply it, energy costs the dearest price plus this many times the range of prices."""


def locational_prices(
    slot: Slot, lot_wh: Reals, cones: Cones | None, flow: Flow
) -> tuple[LocationalPrice, ...]:
    """What it would cost to serve a small bid that outbids all others, at each connection.

    `cones` are the checks in the way at the amounts `lot_wh` of the slot's `Welfare`, if any are.
    """
    live = [order for order in slot.orders if order.energy_wh]
    if not any(order.side == Side.SELL and order.counterparty is None for order in live):
        return ()
    cheapest, dearest = min(each.price_micro for each in live), max(each.price_micro for each in live)
    range_micro = max(dearest - cheapest, 1)
    scarce_micro = dearest + _SCARCITY * range_micro

    # Where supply and demand meet on a step, many duals fit. With the bid in the program, only the
    # cost of one more does. The names are longer than any in the book, so they are new.
    stem = "+" * max(len(name or "") for each in live for name in (each.id, each.peer, each.counterparty))
    newcomer = Order(f"{stem}b", f"{stem}b", 0, Phase.ABC, Side.BUY, 1, scarce_micro + range_micro, firm=True)
    reserve = Order(f"{stem}s", f"{stem}s", 0, Phase.ABC, Side.SELL, 2, scarce_micro, firm=True)
    welfare = Welfare(slot, [newcomer, reserve])
    auxiliary, count = welfare.auxiliary_in(cheapest, range_micro), len(lot_wh)
    unit_wh = max(lot_wh.sum() / count, min(order.energy_wh for order in live))
    # Theirs are the last two tranches. The bounds of their other variables must not bind in their place.
    tranche = len(welfare.pairing.heads) - 2
    auxiliary.upper[tranche : tranche + 2] *= _PROBE * unit_wh
    auxiliary.upper[tranche + 2 :] += unit_wh

    nothing = np.zeros((0, count))
    cones = cones or Cones(np.zeros(0, np.complex128), nothing.astype(np.complex128), np.zeros(0), nothing)
    solution = Program.near(
        cones,
        lot_wh,
        unit_wh,
        objective=np.zeros(count),
        curvature=np.zeros(count),
        upper=welfare.size_wh / unit_wh + 1,
        auxiliary=auxiliary,
    ).solve_directly()
    energy = _rounded(cheapest + range_micro * solution.link_dual[tranche])
    congestion = range_micro * solution.shadow_price.sum(axis=0)
    losses = -slot.rules.loss_price_micro * flow.loss_sensitivity()
    return tuple(
        LocationalPrice(connection, energy, _rounded(losses[at]), _rounded(congestion[at]))
        for at, connection in enumerate(slot.network.connections)
    )


def _rounded(price_micro: float) -> float:
    """To the millionth, as prices are quoted. Finer digits are the solver's noise."""
    return round(price_micro) / MICRO_PER_UNIT
