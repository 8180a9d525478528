"""Which slots are unfinished, found with few requests, and found afresh after a reorganisation."""

import time
from contextlib import suppress

from feederbook_contracts.chain import Block, Market, RpcError, Slot, SlotState

_MAX_LOG_BLOCKS = 200
_RESET_SECONDS = 600


class SlotTracker:
    """Follows the chain's head, and lists the slots that are not yet paid out.

    To save requests it remembers `first_unfinished`, before which every slot is finished, and the cleared
    slots that wait for readings. Both hold as of the block `head`, and are dropped if that block leaves the
    chain. So it copes with a reorganisation of any depth, and the node needs no old state.
    """

    def __init__(self, market: Market) -> None:
        self._market = market
        self.head = market.node.block()
        self._seen_at: float | None = None
        self._reset()

    def _reset(self) -> None:
        self.first_unfinished = self._market.deployment.first_slot
        self._unmetered: dict[int, Slot] = {}
        self._reset_at = time.monotonic()

    def advance(self) -> bool:
        """Moves to the latest block, and says whether the one before has left the chain."""
        node, last = self._market.node, self.head
        head = node.block()
        reorganised = head.hash != last.hash and not self._is_on_chain(last)
        # Also every few minutes, in case the node's logs or state were behind its blocks.
        if reorganised or time.monotonic() - self._reset_at > _RESET_SECONDS:
            self._reset()
        elif self._unmetered and head.number > last.number:
            self._drop_metered(range(last.number + 1, head.number + 1))
        if head.hash != last.hash:
            self._seen_at = time.monotonic()
        self.head = head
        return reorganised

    def _is_on_chain(self, block: Block) -> bool:
        """Not if the node no longer knows its number: the chain may have shrunk, or the node been changed."""
        found = self._market.node.request("eth_getBlockByNumber", hex(block.number), False)
        return found is not None and found["hash"].lower() == "0x" + block.hash.hex()

    def _drop_metered(self, blocks: range) -> None:
        """Days of cleared slots may be waiting for the meter. One request tells which to read again."""
        kept, self._unmetered = self._unmetered, {}
        if len(blocks) <= _MAX_LOG_BLOCKS:
            with suppress(RpcError):
                metered = {
                    event.values["slot"] for event in self._market.events(blocks, ["ReadingsSubmitted"])
                }
                self._unmetered = {number: slot for number, slot in kept.items() if number not in metered}

    def clock(self) -> float:
        """The time that a new block would have. A chain may make none while it is idle."""
        if self._seen_at is None:
            return max(self.head.timestamp, time.time())
        return self.head.timestamp + time.monotonic() - self._seen_at

    def confirmed(self, confirmations: int) -> Block:
        """The latest block that has this many on top of it."""
        if not confirmations:
            return self.head
        return self._market.node.block(max(self.head.number - confirmations, 0))

    def unfinished(self) -> list[Slot]:
        """Each slot that has orders and is not paid out, if it has closed by `clock`; oldest first."""
        times, head = self._market.parameters, self.head
        first_open = times.open_slots(head.timestamp).start
        stop = min(times.open_slots(int(self.clock())).start, first_open + times.horizon_slots)
        numbers = self._market.slots(range(self.first_unfinished, stop), unfinished=True, block=head.number)
        slots = [
            known
            if (known := self._unmetered.get(number)) and head.timestamp < known.meter_deadline
            else self._market.slot(number, head.number)
            for number in numbers
        ]
        self.first_unfinished = min([first_open, *numbers])
        self._unmetered = {s.number: s for s in slots if s.state is SlotState.CLEARED and s.readings_due}
        return slots
