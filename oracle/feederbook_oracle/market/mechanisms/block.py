"""The block double auction: match by price, then accept as much of the block as the network carries."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from feederbook_contracts import Order, Trade, units
from feederbook_formats.record import RELEASED_TRAITS, Traits
from feederbook_oracle.grid import DivergedError, Reading
from feederbook_oracle.market.certificate.feasible import ROUNDING_WH, FeasibleSet, Point, ways_of
from feederbook_oracle.market.claim import Claim, differences, place_of
from feederbook_oracle.market.clearing import Allocation, Clearing, allocation_of, conclude
from feederbook_oracle.market.matching import Match, match_by_price
from feederbook_oracle.market.mechanism import Invariant, Mechanism
from feederbook_oracle.market.safety import guard_for
from feederbook_oracle.market.safety.search import BlockCut, Lots, largest_safe_block
from feederbook_oracle.market.slot import Route, Slot, WattHours


def block_mechanism(
    name: str, description: str, match: Callable[[Sequence[Order]], list[Match]], traits: Traits
) -> Mechanism:
    """A mechanism that matches from the book alone, then accepts as much energy as the network carries.

    `match` is given the orders by arrival, and decides partners, amounts and prices. Each price must
    lie within both orders' limits. The cut, the certificate and every check of the audit follow from
    it. The other parameters are those of `Mechanism`.
    """

    def clear(slot: Slot) -> Clearing:
        found = cut_block(slot, matches := match(slot.orders))
        warnings = [found.warning] if found.warning else []
        return conclude(slot, matches, found.accepted_wh, found.cut_by, warnings)

    def allocate(slot: Slot) -> Allocation:
        found = cut_block(slot, matches := match(slot.orders))
        return allocation_of(slot, matches, found.accepted_wh, found.cut_by)

    return Mechanism(
        name=name,
        description=description,
        clear=clear,
        allocate=allocate,
        traits=traits,
        matching=Invariant(
            "The {count} matches and their prices follow from the book.",
            lambda claim: differences(claim.matches, match(claim.book)),
        ),
        fair_shares=Invariant("Matches on one route are cut by the same share.", route_faults),
        objective=lambda slot, trades: _volume(slot, match(slot.orders), trades),
        uncut_is_optimal=True,
    )


def cut_block(slot: Slot, matches: Sequence[Match]) -> BlockCut:
    """Accept the most energy, whatever its price. A match that moves no power is never cut."""
    accepted_wh = np.array([match.energy_wh for match in matches], np.int64)
    cut_by: list[Reading | None] = [None] * len(matches)
    ways = [slot.route(match) for match in matches]
    if slot.is_certain and _holds(slot, ways, accepted_wh):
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


def _volume(slot: Slot, matches: Sequence[Match], trades: Sequence[Trade]) -> FeasibleSet:
    """Any part of each match may be accepted, and every Wh counts the same."""
    orders = {order.id: order for order in slot.orders}
    routes = [slot.route(Match(orders[trade.buy], orders[trade.sell], 0, 0)) for trade in trades]
    accepted_wh = np.array([trade.accepted_wh for trade in trades], float)
    return FeasibleSet(
        objective=np.ones(len(matches)),
        upper_wh=np.array([match.energy_wh for match in matches], float),
        links=csr_array((0, len(matches))),
        ways=ways_of(slot, [slot.route(match) for match in matches]),
        taken=Point(ways_of(slot, routes) @ accepted_wh, float(accepted_wh.sum())),
        rounding=ROUNDING_WH * len(matches),
        format=lambda wh: f"{units.kwh(round(wh)):z.3f} kWh",
    )


def route_faults(claim: Claim) -> Iterator[str]:
    """Matches on one route must be cut by the same share, to within a Wh."""
    routes = defaultdict(list)
    for trade, match in zip(claim.trades, claim.matches, strict=True):
        if claim.moves_power(match):
            routes[place_of(match.sell), place_of(match.buy)].append(trade)
        elif trade.accepted_wh < trade.matched_wh:
            yield f"{claim.name(trade)} moves no power, yet was cut."
    for trades in routes.values():
        share = sum(trade.accepted_wh for trade in trades) / sum(trade.matched_wh for trade in trades)
        for trade in trades:
            if abs(trade.accepted_wh - share * trade.matched_wh) > 1:
                yield (
                    f"{claim.name(trade)} got {trade.accepted_wh / trade.matched_wh:.1%} of its match, "
                    f"and its route as a whole {share:.1%}."
                )


BLOCK = block_mechanism(
    "block",
    "The market matches the highest bids with the lowest asks, at the midpoint of their prices, "
    "and accepts as much of that as the network carries.",
    match_by_price,
    RELEASED_TRAITS["block"],
)
