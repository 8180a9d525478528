"""From the chain to what a decision needs of it."""

from dataclasses import dataclass

from feederbook_contracts import FeederbookError, Order
from feederbook_contracts.chain import Market, Slot, SlotState


@dataclass(frozen=True, slots=True)
class SlotInputs:
    """A closed slot, as of one block."""

    chain_id: int
    contract: str
    grid_hash: bytes
    slot: Slot
    orders: tuple[Order, ...]


def read_inputs(market: Market, number: int, block: int | None = None) -> SlotInputs:
    """Any slot that has closed. One that has its result reads the same, so its record can be rebuilt."""
    book = market.book(number, block)
    if book.slot.state is SlotState.OPEN:
        raise FeederbookError(f"Slot {number} is still open in block {book.block}. Clear it once it closes.")
    return SlotInputs(
        market.node.chain_id, market.address, market.deployment.grid_hash, book.slot, book.orders
    )
