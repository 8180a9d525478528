"""The registry of mechanisms, and the functions that run them."""

from collections.abc import Callable, Mapping, Sequence

from feederbook_contracts import InputError, Order
from feederbook_oracle.grid import Grid, Load
from feederbook_oracle.market.clearing import Allocation, Clearing, allocation_of
from feederbook_oracle.market.matching import match_by_price
from feederbook_oracle.market.mechanisms.bilateral import clear_bilateral
from feederbook_oracle.market.mechanisms.block import clear_block, cut_block
from feederbook_oracle.market.mechanisms.continuous.book import clear_continuous
from feederbook_oracle.market.mechanisms.joint.mechanism import clear_joint
from feederbook_oracle.market.rules import Rules
from feederbook_oracle.market.slot import Slot
from feederbook_oracle.market.threads import one_thread

MECHANISMS: Mapping[str, Callable[[Slot], Clearing]] = {
    "block": clear_block,
    "continuous": clear_continuous,
    "joint": clear_joint,
    "bilateral": clear_bilateral,
}


def clear(grid: Grid, base: Sequence[Load], orders: Sequence[Order], rules: Rules) -> Clearing:
    """Clear one slot. The same inputs give the same result.

    `base` takes the place of the grid file's loads at the connections that it names, and may be
    empty. `orders` are in their order of arrival.
    """
    if rules.mechanism not in MECHANISMS:
        raise InputError(f"There is no mechanism {rules.mechanism!r}. Choose from: {', '.join(MECHANISMS)}.")
    with one_thread():
        return MECHANISMS[rules.mechanism](Slot.of(grid, base, orders, rules))


def allocate(grid: Grid, base: Sequence[Load], orders: Sequence[Order], rules: Rules) -> Allocation:
    """The trades that `clear` gives, checked alike. A block is spared the report on the network."""
    if rules.mechanism != "block":
        return clear(grid, base, orders, rules)
    with one_thread():
        slot, matches = Slot.of(grid, base, orders, rules), match_by_price(orders)
        found = cut_block(slot, matches)
        return allocation_of(slot, matches, found.accepted_wh, found.cut_by)
