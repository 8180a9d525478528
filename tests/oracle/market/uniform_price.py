"""A whole mechanism in one file: an auction in which every trade of a slot has the same price.

Importing this module registers it. A package makes it known to every command and worker with:

    [project.entry-points."feederbook.mechanisms"]
    uniform = "my_package.uniform_price"
"""

from collections.abc import Sequence
from dataclasses import replace

from feederbook_contracts import Order
from feederbook_formats.record import Traits
from feederbook_oracle.market import Match, block_mechanism, match_by_price, register


def match_at_one_price(orders: Sequence[Order]) -> list[Match]:
    """The highest bids meet the lowest asks, all at the midpoint of the last pair to meet."""
    matches = match_by_price(orders)
    if not matches:
        return []
    price_micro = matches[-1].price_micro
    # An order that names its counterparty can meet out of turn, at an ask above that price.
    return [
        replace(each, price_micro=price_micro) for each in matches if each.sell.price_micro <= price_micro
    ]


register(
    block_mechanism(
        name="uniform",
        description="The market matches the highest bids with the lowest asks, all at one price, "
        "and accepts as much of that as the network carries.",
        match=match_at_one_price,
        traits=Traits(cuts_are_final=True),
    )
)
