"""The built-in mechanisms, and the functions that run any registered one."""

from collections.abc import Sequence

from feederbook_contracts import Order
from feederbook_oracle.grid import Grid, Load
from feederbook_oracle.market.clearing import Allocation, Clearing
from feederbook_oracle.market.mechanism import register
from feederbook_oracle.market.mechanisms.bilateral import BILATERAL
from feederbook_oracle.market.mechanisms.block import BLOCK
from feederbook_oracle.market.mechanisms.continuous.mechanism import CONTINUOUS
from feederbook_oracle.market.mechanisms.joint.mechanism import JOINT
from feederbook_oracle.market.rules import Rules
from feederbook_oracle.market.slot import Slot
from feederbook_oracle.market.threads import one_thread

register(BLOCK, CONTINUOUS, JOINT, BILATERAL)


def clear(grid: Grid, base: Sequence[Load], orders: Sequence[Order], rules: Rules) -> Clearing:
    """Clear one slot on `grid`, by the mechanism and limits of `rules`. The same inputs give the same result.

    `base` takes the place of the grid file's loads at the connections that it names, and may be
    empty. `orders` are in their order of arrival. An unknown mechanism or bus, a repeated order id,
    or a base case with no power flow raises an `InputError`.
    """
    with one_thread():
        return rules.design.clear(Slot.of(grid, base, orders, rules))


def allocate(grid: Grid, base: Sequence[Load], orders: Sequence[Order], rules: Rules) -> Allocation:
    """The trades that `clear` gives, checked alike, but if possible without the report on the network."""
    with one_thread():
        return (rules.design.allocate or rules.design.clear)(Slot.of(grid, base, orders, rules))
