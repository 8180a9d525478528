"""The block double auction."""

from collections.abc import Sequence

import numpy as np

from feederbook_oracle.grid import DivergedError, Reading
from feederbook_oracle.market.clearing import Clearing, conclude
from feederbook_oracle.market.matching import Match, match_by_price
from feederbook_oracle.market.safety import guard_for
from feederbook_oracle.market.safety.search import BlockCut, Lots, largest_safe_block
from feederbook_oracle.market.slot import Route, Slot, WattHours


def clear_block(slot: Slot) -> Clearing:
    """Match by price, then accept as much of the block as the network carries."""
    return accept_block(slot, match_by_price(slot.orders))


def accept_block(slot: Slot, matches: Sequence[Match]) -> Clearing:
    found = cut_block(slot, matches)
    return conclude(slot, matches, found.accepted_wh, found.cut_by, [found.warning] if found.warning else [])


def cut_block(slot: Slot, matches: Sequence[Match]) -> BlockCut:
    """Accept the most energy, whatever its price. A match that moves no power is never cut."""
    accepted_wh = np.array([match.energy_wh for match in matches], np.int64)
    cut_by: list[Reading | None] = [None] * len(matches)
    ways = [slot.route(match) for match in matches]
    if not slot.rules.robust and _holds(slot, ways, accepted_wh):
        return BlockCut(accepted_wh, cut_by)
    routes = {number: route for number, route in enumerate(ways) if route}
    lots = {route: lot for lot, route in enumerate(dict.fromkeys(routes.values()))}
    lot_of = np.array([lots[route] for route in routes.values()], np.intp)
    moving = list(routes)
    found = largest_safe_block(
        guard_for(slot, list(lots)), Lots(lot_of, accepted_wh[moving]), slot.rules.solver
    )
    accepted_wh[moving] = found.accepted_wh
    for number, reading in zip(moving, found.cut_by, strict=True):
        cut_by[number] = reading
    return BlockCut(accepted_wh, cut_by, found.warning)


def _holds(slot: Slot, routes: Sequence[Route | None], energy_wh: WattHours) -> bool:
    """Most blocks fit whole. Either way, the result needs this very flow."""
    try:
        return slot.envelope.holds(slot.flow(slot.ends(routes).injection_kw(energy_wh)))
    except DivergedError:
        return False
