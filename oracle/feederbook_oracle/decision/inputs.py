"""What a decision needs of the chain."""

from dataclasses import dataclass

from feederbook_contracts import Order
from feederbook_contracts.chain import Slot


@dataclass(frozen=True, slots=True)
class SlotInputs:
    """A closed slot, as of one block."""

    chain_id: int
    contract: str
    grid_hash: bytes
    slot: Slot
    orders: tuple[Order, ...]
