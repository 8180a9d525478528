"""The calls that the oracle sends for a slot: post its result, release idle locks, and settle or void it.

The daemon, the demo and the simulator all get their calls here. Nothing here signs or sends. Each function
asks the chain what is left to do, so it is safe to call again after a crash or a failed transaction.
"""

from collections import Counter, defaultdict

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Call, Market, OrderId, Slot, SlotState
from feederbook_contracts.chain.calls import ORDERS_PER_PAYOUT
from feederbook_formats.record import SlotRecord
from feederbook_oracle.decision.deciding import RecordedResult


class StaleDecisionError(FeederbookError):
    """The slot is not as it was read: it has changed, or its deadline has passed. Read it again."""


def posting_calls(market: Market, decided: RecordedResult, as_read: Slot | None = None) -> list[Call]:
    """The calls that remain to post a result, in order. A large result takes one for each chunk of trades.

    A half-posted result is resumed if it is this one, and replaced otherwise. Nothing remains once the slot
    has a result, whoever posted it: its `inputs_hash` tells whose.

    Raises `StaleDecisionError` if the slot is past its deadline, or lacks the book or terms that were decided
    on. A caller that may race with another oracle passes `as_read`, the slot as it last saw it. Any change
    since then raises too, so that it never replaces a result that it has not seen.
    """
    block = market.node.block()
    slot = market.slot(decided.record.slot, block.number)
    if as_read not in (None, slot):
        raise StaleDecisionError(f"Slot {slot.number} has moved on meanwhile.")
    if slot.state.has_result:
        return []
    if block.timestamp >= slot.clear_deadline:
        raise StaleDecisionError(
            f"Slot {slot.number} is past its deadline and takes no result. Void it to free its escrow."
        )
    if slot.state is SlotState.OPEN or not has_terms_of(decided.record, slot):
        raise StaleDecisionError(f"Slot {slot.number} has changed since it was read. Clear it again.")
    return market.calls.post_result(slot, decided.result)


def has_terms_of(record: SlotRecord, slot: Slot) -> bool:
    """Whether the record was decided on the book, loss price and fee cap that the slot has."""
    decided_on = (record.book_hash, record.rules.loss_price_micro, record.rules.fee_cap_micro)
    return decided_on == (slot.book_hash.hex(), slot.prices.loss_micro, slot.caps.fee_micro)


def releasing_calls(market: Market, number: int) -> list[Call]:
    """The calls that free, ahead of a slot's payout, the locks of orders that got nothing.

    They cover only the peers who have less free money than the slot holds idle, and so could not place the
    same orders again. The payout frees everyone else's locks at no extra gas.
    """
    book = market.book(number)
    if book.slot.state is not SlotState.CLEARED or not book.slot.readings_due:
        return []
    idle_nano: Counter[int] = Counter()
    orders: defaultdict[int, list[OrderId]] = defaultdict(list)
    for entry in book.entries:
        order = entry.order
        orders[entry.id.peer_id].append(entry.id)
        if not (entry.filled_wh or entry.cancelled or entry.released):
            idle_nano[entry.id.peer_id] += book.slot.caps.lock_nano(
                order.side, order.energy_wh, order.price_micro
            )
    groups: list[list[OrderId]] = []
    for peer in market.peers(book.block) if idle_nano else ():
        if idle_nano[peer.id] > peer.balance.free_nano:
            if not groups or len(groups[-1]) >= ORDERS_PER_PAYOUT:
                groups.append([])
            groups[-1] += orders[peer.id]
    return [market.calls.release_unfilled(number, group) for group in groups]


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
