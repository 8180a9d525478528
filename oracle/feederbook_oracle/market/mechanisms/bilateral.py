"""Trades that peers agree between themselves."""

from feederbook_oracle.market.clearing import Clearing
from feederbook_oracle.market.matching import match_agreed
from feederbook_oracle.market.mechanisms.block import accept_block
from feederbook_oracle.market.slot import Slot


def clear_bilateral(slot: Slot) -> Clearing:
    """Match only orders that name each other, then accept as much of them as the network carries."""
    return accept_block(slot, match_agreed(slot.orders))
