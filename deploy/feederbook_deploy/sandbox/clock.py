"""The sandbox's clock. It mines blocks regularly, and its jumps wait for the oracle and the meter."""

import logging
import threading
from collections.abc import Callable

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Market, Slot, SlotState
from feederbook_deploy.development import travel
from feederbook_deploy.sandbox.meter import Meter

_TICK_SECONDS = 0.5
_BLOCK_SECONDS = 5
_ORACLE_PASSES = 20
_PAUSE_SECONDS = 0.1

_log = logging.getLogger(__name__)


class Clock:
    """`now` reads the chain's clock between blocks. `oracle_step` says whether the oracle has caught up."""

    def __init__(
        self,
        market: Market,
        meter: Meter,
        now: Callable[[], int],
        oracle_step: Callable[[threading.Event], bool],
        stop: threading.Event,
    ) -> None:
        self.steady = threading.Lock()
        """Whoever sends a transaction holds this, so that no order arrives in a slot being jumped over."""
        self._market, self._meter = market, meter
        self._now, self._oracle_step, self._stop = now, oracle_step, stop
        self._turn = threading.Lock()
        self._floor = market.deployment.first_slot

    def run(self) -> None:
        """Until stopped: a block every few seconds and at each slot's start, and the meter's readings."""
        node, slot_at = self._market.node, self._market.parameters.slot_at
        seen = node.block_number()
        while not self._stop.wait(_TICK_SECONDS):
            with self._turn:
                now, last = self._now(), node.block().timestamp
                if now >= last + _BLOCK_SECONDS or slot_at(now) > slot_at(last):
                    node.request("evm_mine")
                if node.block_number() == seen:
                    continue
                seen = node.block_number()
                try:
                    self._read_meters()
                except FeederbookError as error:
                    _log.warning("The sandbox's meter could not report: %s", error)

    def advance(self, slots: int) -> list[Slot]:
        """Moves on by that many slots, and stops wherever a slot with orders closes or ends.

        Returns the slots that were cleared, settled or voided on the way, as they now stand.
        """
        market = self._market
        with self._turn:
            target = self._now() + slots * market.parameters.slot_seconds
            before = {number: market.slot(number).state for number in self._unfinished()}
            self._catch_up()
            while market.node.block().timestamp < target:
                before = dict.fromkeys(self._jump_toward(target), SlotState.OPEN) | before
                self._catch_up()
            after = [market.slot(number) for number in sorted(before)]
            return [slot for slot in after if slot.state not in (SlotState.OPEN, before[slot.number])]

    def wait_until_still(self) -> None:
        """Waits for a jump that is under way. Once `stop` is set, that ends at its next step."""
        with self._turn:
            return

    def _jump_toward(self, target: int) -> list[int]:
        """Returns the slots that were unfinished as it jumped."""
        market, times = self._market, self._market.parameters
        with self.steady:
            now, numbers = market.node.block().timestamp, self._unfinished()
            stops = [
                time
                for number in numbers
                for time in (times.closes_at(number), times.ends_at(number), times.meter_deadline(number))
                if time > now
            ]
            travel(market.node, min([target, *stops]))
            return numbers

    def _unfinished(self, stop: int | None = None) -> list[int]:
        """Each scan is slow on this chain, so none goes back to slots that are known to be done."""
        open_slots = self._market.open_slots()
        within = range(self._floor, open_slots.stop if stop is None else stop)
        numbers = self._market.slots(within, unfinished=True)
        self._floor = max(self._floor, min(within.stop, open_slots.start, *numbers))
        return numbers

    def _read_meters(self) -> None:
        market, now = self._market, self._market.node.block().timestamp
        self._meter.read(map(market.slot, self._unfinished(market.parameters.slot_at(now))), now)

    def _catch_up(self) -> None:
        for _ in range(_ORACLE_PASSES):
            if self._stop.is_set():
                raise FeederbookError("The sandbox is stopping. Start it again for a fresh market.")
            self._read_meters()
            if self._oracle_step(self._stop):
                return
            self._stop.wait(_PAUSE_SECONDS)
        raise FeederbookError(
            "The oracle has not caught up, so the clock goes no further. The sandbox's own terminal says why."
        )
