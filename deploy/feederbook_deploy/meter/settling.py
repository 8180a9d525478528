"""What a set of readings means for each slot, and the calls that it still needs."""

from collections.abc import Mapping
from dataclasses import dataclass

from feederbook_contracts.chain import Block, Call, Market, Slot, SlotState
from feederbook_deploy.meter.checking import Metered


@dataclass(frozen=True, slots=True)
class SlotPlan:
    """Each tuple holds peers' addresses."""

    slot: Slot
    calls: tuple[Call, ...] = ()
    submitted: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    late: tuple[str, ...] = ()
    """Those whose reading did not come by the deadline, and who settle as contracted."""


def plan_slots(market: Market, metered: Metered) -> list[SlotPlan]:
    """One for each of its slots, whether or not a file has a reading for it."""
    block = market.node.block()
    return [
        _plan(market, market.slot(number, block.number), metered.net_export_wh.get(number, {}), block)
        for number in metered.slots
    ]


def _plan(market: Market, slot: Slot, readings: Mapping[str, int], block: Block) -> SlotPlan:
    if not slot.state.has_result:
        return SlotPlan(slot)
    payout = () if slot.state.finished else (market.calls.settle(slot),)
    if not slot.readings_due:
        return SlotPlan(slot, payout)
    book = market.book(slot.number, block.number)
    if slot.state is not SlotState.CLEARED:
        unmetered = {line.peer_id for line in market.statement(slot) if not line.metered}
        late = {entry.order.peer: None for entry in book.entries if entry.id.peer_id in unmetered}
        return SlotPlan(slot, payout, late=tuple(late))
    if block.timestamp >= slot.meter_deadline:
        return SlotPlan(slot, payout, late=book.readings_due)
    submitted = tuple(address for address in book.readings_due if address in readings)
    missing = tuple(address for address in book.readings_due if address not in readings)
    calls = (*market.calls.submit_readings(book, readings), *(() if missing else payout))
    return SlotPlan(slot, calls, submitted, missing)
