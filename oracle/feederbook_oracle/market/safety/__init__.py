"""Finding the most trading that the network's limits allow.

`search` solves one cone `program` after another, and a `guard` checks each answer by the exact flow.
`robust` is the guard that also tries the worst `subsets` of the orders, and `scenario` the live
market's, which tries every scenario. To add a kind of guard, subclass `Guard` in a module of its own, and
choose it in `guard_for`.
"""

from collections.abc import Sequence

from feederbook_oracle.market.safety.guard import Guard
from feederbook_oracle.market.safety.robust import RobustGuard
from feederbook_oracle.market.safety.scenario import ScenarioGuard
from feederbook_oracle.market.slot import Route, Slot


def guard_for(slot: Slot, routes: Sequence[Route]) -> Guard:
    """The guard that the slot's rules call for, over energy on these routes."""
    if slot.scenarios:
        return ScenarioGuard(slot, routes, slot.scenarios)
    return (RobustGuard if slot.rules.robust else Guard)(slot, routes)
