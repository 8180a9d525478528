"""Trades that peers agree between themselves, cut to fit the network as a block is."""

from collections import defaultdict
from collections.abc import Sequence

from feederbook_contracts import Order
from feederbook_formats.record import RELEASED_TRAITS
from feederbook_oracle.market.matching import Match, match_by_price
from feederbook_oracle.market.mechanisms.block import block_mechanism


def match_agreed(orders: Sequence[Order]) -> list[Match]:
    """Match by price within each pair of peers whose orders name each other."""
    pairs: dict[frozenset[str], list[Order]] = defaultdict(list)
    for order in orders:
        if order.counterparty is not None:
            pairs[frozenset((order.peer, order.counterparty))].append(order)
    return [match for pair in pairs.values() for match in match_by_price(pair)]


BILATERAL = block_mechanism(
    "bilateral",
    "The market matches only orders that name each other, "
    "and accepts as much of that as the network carries.",
    match_agreed,
    RELEASED_TRAITS["bilateral"],
)
