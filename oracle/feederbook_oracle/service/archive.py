"""Makes sure that each result on chain has its record on the disk, and rebuilds those that are missing."""

import logging
import time

from feederbook_contracts.chain import Market, Slot
from feederbook_oracle.service.attempts import HOUSEKEEPING_SECONDS, Attempts, InProgressError
from feederbook_oracle.service.health.monitor import Monitor
from feederbook_oracle.service.slot_solver import SlotSolver
from feederbook_oracle.service.state import StateDirectory


class Archive:
    """A queue of slots whose record may be missing. It starts with every slot, and goes newest first."""

    def __init__(
        self, market: Market, state: StateDirectory, solver: SlotSolver, monitor: Monitor, attempts: Attempts
    ) -> None:
        self._market, self._state, self._solver = market, state, solver
        self._monitor, self._attempts = monitor, attempts
        self._unchecked: list[int] | None = None
        """Slots whose record may be missing, or None for all. The last is looked at first."""

    def recheck_all(self) -> None:
        """Queues every slot again, as after the state directory was emptied."""
        self._unchecked = None

    def check_later(self, slot: Slot) -> None:
        """Queues a slot that has a result, whoever posted it, if its record is not stored."""
        if self._unchecked is not None and not self._solver.has_record(slot):
            self._unchecked = sorted({*self._unchecked, slot.number})

    def check(self, first_unfinished: int) -> None:
        """Works through the queue for a few seconds. It waits while a slot is being solved."""
        if self._solver.job:
            raise InProgressError
        if self._unchecked is None:
            self._unchecked = self._market.slots()
        deadline = time.monotonic() + HOUSEKEEPING_SECONDS
        while self._unchecked and time.monotonic() < deadline and not self._attempts.stop.is_set():
            number = self._unchecked[-1]
            # Years of finished slots cost no request each: a folder is taken to hold the right record.
            if number >= first_unfinished or not self._state.has_records(number):
                self._rebuild_if_missing(self._market.slot(number))
            self._unchecked.pop()
        self._attempts.caught_up &= not self._unchecked

    def _rebuild_if_missing(self, slot: Slot) -> None:
        if not slot.state.has_result or self._solver.has_record(slot):
            return
        if self._solver.rebuild(slot):
            self._monitor.log("rebuilt", f"The record of slot {slot.number} is rebuilt.", slot=slot.number)
        else:
            message = (
                f"The record of slot {slot.number} is missing, and today's key, settings, forecast and "
                "readings give another. Copy it from a backup, or from the oracle that posted the result."
            )
            self._monitor.log("lost", message, logging.WARNING, slot=slot.number, record=slot.digest.hex())
