"""Reads from the chain what a decision needs."""

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Market, SlotState
from feederbook_oracle.decision.inputs import SlotInputs


def read_inputs(market: Market, number: int, block: int | None = None) -> SlotInputs:
    """Reads a closed slot. It reads the same once it has a result, so its record can be rebuilt."""
    book = market.book(number, block)
    if book.slot.state is SlotState.OPEN:
        raise FeederbookError(f"Slot {number} is still open in block {book.block}. Clear it once it closes.")
    return SlotInputs(
        market.node.chain_id, market.address, market.deployment.grid_hash, book.slot, book.orders
    )
