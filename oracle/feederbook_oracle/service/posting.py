"""From a decision to transactions. Each function asks the chain what is left to do, so it can be repeated."""

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Call, Market, Slot, SlotState
from feederbook_oracle.decision.deciding import Decision


class StaleDecisionError(FeederbookError):
    """The chain is not as it was read, as after a reorganisation. Read the slot and decide it again."""


def posting_calls(market: Market, decision: Decision) -> list[Call]:
    """What remains to be sent, in order. A half-posted result is resumed if it is this one, else replaced.

    Nothing remains once the slot has a result, whoever posted it: its `inputs_hash` tells whose.
    """
    record, block = decision.record, market.node.block()
    slot = market.slot(record.slot, block.number)
    if slot.state.has_result:
        return []
    if block.timestamp >= slot.clear_deadline:
        raise FeederbookError(
            f"Slot {slot.number} is past its deadline and takes no result. Void it to free its escrow."
        )
    decided_on = (record.book_hash, record.rules.loss_price_micro, record.rules.fee_cap_micro)
    standing = (slot.book_hash.hex(), slot.prices.loss_micro, slot.caps.fee_micro)
    if slot.state is SlotState.OPEN or standing != decided_on:
        raise StaleDecisionError(f"Slot {slot.number} has changed since it was read. Clear it again.")
    return market.calls.post_result(slot, decision.result)


def finishing_call(market: Market, number: int) -> Call | None:
    """The next step that pays a slot out, or voids it if it has missed its deadline; None if none is due.

    Send it and ask again: a large slot takes several.
    """
    block = market.node.block()
    slot = market.slot(number, block.number)
    if not is_finishable(slot, block.timestamp):
        return None
    return market.calls.settle(slot) if slot.state.has_result else market.calls.void(slot)


def is_finishable(slot: Slot, time: int) -> bool:
    """Whether settling or voiding it is due in a block of that time."""
    if slot.state.finished or not slot.order_count:
        return False
    if not slot.state.has_result:
        return time >= slot.clear_deadline
    return not slot.readings_due or time >= slot.meter_deadline
