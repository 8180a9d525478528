"""Copies what limits and scenarios need of the chain: its members, its time, and each slot's fills."""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from feederbook_contracts import FeederbookError, Side
from feederbook_contracts.chain import Block, Market, Slot
from feederbook_formats.atomic import write_whole
from feederbook_formats.record import SlotRecord
from feederbook_oracle.decision.history import DAY_SECONDS
from feederbook_oracle.service.attempts import HOUSEKEEPING_SECONDS
from feederbook_oracle.service.feeder.documents import MarketCopy, SlotResult
from feederbook_oracle.service.feeder.live import LiveFeeder
from feederbook_oracle.service.state import StateDirectory

_CLOCK_SLACK_SECONDS = 30


class ChainCopy:
    """It changes the feeder at once, and `save` writes the files, so a full disk holds up no clearing.

    A pass with no new block asks the node nothing. One with a new block asks for the members, and for the
    slots that have closed lately.
    """

    def __init__(self, market: Market, feeder: LiveFeeder, state: StateDirectory) -> None:
        self._market, self._feeder, self._state = market, feeder, state
        self._head: Block | None = None
        self._scanned_to: int | None = None
        """Each earlier slot was past its deadline when it was listed."""
        self._reorganised = False
        self._unread: set[int] = set()
        self._unsaved: set[int] = set()

    @property
    def complete(self) -> bool:
        """Whether no fills are waiting to be read, as a month of them may be after an upgrade."""
        return not self._unread

    def reorganised(self) -> None:
        """The next `follow` looks again at the last day's results."""
        self._reorganised = True

    def follow(self, head: Block, unfinished: Sequence[Slot]) -> None:
        feeder, market, reorganised = self._feeder, self._market, self._reorganised
        if reorganised or head != self._head:
            offset = head.timestamp - int(time.time())
            # An old block proves nothing about the time, unless the chain has been taken back to it.
            offset = offset if reorganised else max(offset, feeder.market.clock_offset)
            feeder.market = MarketCopy.of(market, offset, head.number)
            feeder.refresh()
            self._scanned_to = self._list(head, None if reorganised else self._scanned_to, reorganised)
            self._head, self._reorganised = head, False
        listed, deadline = {slot.number: slot for slot in unfinished}, time.monotonic() + HOUSEKEEPING_SECONDS
        try:
            for number in sorted(self._unread | listed.keys(), reverse=True):
                if time.monotonic() < deadline:
                    self.note(listed.get(number) or market.slot(number, head.number), head.number)
        finally:
            feeder.set_unknown(self._unread - feeder.results.keys())

    def note(self, slot: Slot, block: int | None = None) -> None:
        """Takes in the slot's result, or that it has none."""
        known = self._feeder.results.get(slot.number)
        if not slot.state.has_result:
            result = None
        elif known is None or known.record != slot.digest.hex():
            result = self._fills(slot, block)
        else:
            result = known
        if result and result.final_w is None:
            result = result.model_copy(update={"final_w": self._final_w(slot)})
        if result != known:
            self._feeder.set_result(slot.number, result)
            self._unsaved.add(slot.number)
        self._unread.discard(slot.number)

    def save(self) -> None:
        store, market = self._feeder.store, self._feeder.market
        stored = store.market.value
        if (
            stored is None
            or abs(stored.clock_offset - market.clock_offset) > _CLOCK_SLACK_SECONDS
            or stored.model_copy(update={"clock_offset": market.clock_offset}) != market
        ):
            store.market.save(market)
        for number in sorted(self._unsaved):
            path = store.results.path(number)
            if result := self._feeder.results.get(number):
                write_whole(path, result.to_bytes())
            else:
                path.unlink(missing_ok=True)
            self._unsaved.discard(number)

    def _list(self, head: Block, scanned_to: int | None, reorganised: bool) -> int:
        """Queues the closed slots that have had orders, and returns the first that may still get a result."""
        feeder, times = self._feeder, self._market.parameters
        first = max(feeder.slots.start, scanned_to or 0)
        closed = range(first, times.open_slots(head.timestamp).start)
        self._unread |= set(self._market.slots(closed, block=head.number)) - feeder.results.keys()
        self._unread |= feeder.store.results.faults.keys()
        if scanned_to is None:
            recent = times.slot_at(head.timestamp - DAY_SECONDS * reorganised)
            self._unread |= {number for number in feeder.results if number >= recent}
        return times.open_slots(head.timestamp - times.clear_seconds).start

    def _fills(self, slot: Slot, block: int | None) -> SlotResult:
        flexible_wh, firm_wh = Counter[str](), Counter[str]()
        for entry in self._market.book(slot.number, block).entries if slot.volume_wh else ():
            if entry.filled_wh:
                sign = 1 if entry.order.side is Side.SELL else -1
                (firm_wh if entry.order.firm else flexible_wh)[entry.order.peer] += sign * entry.filled_wh
        return SlotResult(
            record=slot.digest.hex(), flexible_wh=dict(flexible_wh), firm_wh=dict(firm_wh), final_w=None
        )

    def _final_w(self, slot: Slot) -> dict[str, int] | None:
        with suppress(FeederbookError):
            if content := self._state.record_bytes(slot.number, slot.digest):
                return {each.peer: each.final_w for each in SlotRecord.from_bytes(content).limits}
        return None
