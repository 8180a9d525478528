"""What came of moving the clock. It passes from the sandbox to `sandbox advance` as JSON."""

from pydantic import BaseModel

from feederbook_contracts.chain import SlotState


class SlotOutcome(BaseModel, frozen=True):
    slot: int
    state: SlotState
    trades: int
    traded_wh: int
    cut_wh: int
    """Matched, and refused for the network's sake."""
    cut_by: tuple[str, ...]
    """The limits that did so."""


class Advance(BaseModel, frozen=True):
    time: int
    next_slot: int
    slot_seconds: int
    slots: tuple[SlotOutcome, ...]
    """Those with orders that were cleared, settled or voided on the way, as they now stand."""
