"""Makes the results and records of one market, and finds or rebuilds stored ones. It sends nothing."""

import hmac
import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import replace

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Block, Market, Result, Slot, SlotState
from feederbook_formats.base_case import BaseCase
from feederbook_formats.record import SlotRecord
from feederbook_oracle.decision.base_case import base_case
from feederbook_oracle.decision.confirmation import UnconfirmedError
from feederbook_oracle.decision.deciding import RecordedResult
from feederbook_oracle.decision.inputs import SlotInputs
from feederbook_oracle.decision.recording import private_record
from feederbook_oracle.service.attempts import InProgressError
from feederbook_oracle.service.feeder.live import LiveFeeder
from feederbook_oracle.service.jobs import Job, solve, trades_of
from feederbook_oracle.service.planner import Planner
from feederbook_oracle.service.posting import has_terms_of
from feederbook_oracle.service.reading import read_inputs
from feederbook_oracle.service.state import StateDirectory
from feederbook_oracle.workers import Workers


class SlotSolver:
    """Gathers a slot's book and base case, has a worker decide it, and stores the checked answer.

    It runs one solve at a time, `job`, so that a feeder that hangs takes up one worker at most. `secret`
    derives a secret from the oracle's key, and each slot's salt derives from that.
    """

    def __init__(
        self,
        market: Market,
        feeder: LiveFeeder,
        planner: Planner,
        state: StateDirectory,
        secret: Callable[[str], bytes],
        trades_per_chunk: int,
        workers: Workers,
    ) -> None:
        self.job: Job | None = None
        self._workers = workers
        self._stopped: Job | None = None
        self._market, self._feeder, self._planner = market, feeder, planner
        self._state = state
        self._trades_per_chunk = trades_per_chunk
        self._rules, self._grid = feeder.rules, feeder.grid
        self._shared_grid = workers.share(self._grid)
        self._secret = secret(f"feederbook record salt 1 {market.node.chain_id} {market.address}")

    def record(self, slot: Slot, head: Block) -> tuple[SlotRecord, Job]:
        """Decides the slot, and stores its record before anyone can post the result.

        The first call starts the solve. Raises `InProgressError` until it has ended, so call it on each pass.
        """
        if self.job is None:
            began, feeder, start = time.monotonic(), self._feeder, slot.starts_at
            # A table or forecast that cannot be read raises: no slot is cleared on a guess.
            history, forecast = feeder.history(), feeder.forecast([start])
            base = base_case(feeder.setup(), history, start, self._planner.limits_for(start), forecast)
            inputs = read_inputs(self._market, slot.number, head.number)
            metered = history.starts[history.starts < start]
            self.job = replace(
                self._submit(inputs, base, began, slot.clear_deadline - head.timestamp),
                forecast_peers=len(forecast.peers) if forecast else 0,
                metered_slot=int(metered[-1]) // feeder.slot_seconds if metered.size else None,
            )
        if self.job.inputs.slot.number != slot.number or not self.job.future.done():
            raise InProgressError
        job, self.job = self.job, None
        if not job.is_for(slot):
            raise InProgressError
        self._state.save(record := job.record(), job.private)
        # This copy serves only to rebuild the record. The daemon reports a folder that it cannot write.
        with suppress(FeederbookError):
            self._feeder.store.save_base(slot.number, record.digest(), job.base)
        return record, job

    def _past_base_case(self, slot: Slot) -> BaseCase | None:
        feeder, start = self._feeder, slot.starts_at
        if (stored := feeder.store.base(slot.number, slot.digest)) or slot.number not in feeder.slots:
            return stored
        return base_case(
            feeder.setup(), feeder.history(), start, feeder.plan_at(start), feeder.forecast([start])
        )

    def give_up(self) -> None:
        """Stops the running solve, if there is one, and drops its answer."""
        if self.job:
            job, self.job = self.job, None
            self._stop(job)

    def _stop(self, job: Job) -> None:
        self._stopped = job
        self._workers.stop(job.future)

    def result(self, slot: Slot, record: SlotRecord) -> RecordedResult:
        """The record's trades, cut into the chunks that are posted."""
        result = Result.of(slot, trades_of(record), record.digest(), self._trades_per_chunk)
        return RecordedResult(record, result)

    def continues(self, slot: Slot, record: SlotRecord) -> bool:
        """Whether the slot's half-posted result is this record's."""
        return any(chunk.hash == slot.digest for chunk in self.result(slot, record).result.chunks)

    def half_posted(self, slot: Slot) -> SlotRecord | None:
        """The stored record of the result that is being posted, whatever the base case has become since."""
        if slot.state is not SlotState.POSTING:
            return None
        stored = (record for record in self._state.records(slot.number) if has_terms_of(record, slot))
        return next((record for record in stored if self.continues(slot, record)), None)

    def has_record(self, slot: Slot) -> bool:
        return self._state.record_path(slot.number, slot.digest).exists()

    def rebuild(self, slot: Slot) -> bool:
        """Decides a cleared slot again to get its lost record back, and returns whether that worked.

        It uses the stored base case, or else today's. Only a record with the hash on chain is kept.
        """
        # The market's next slot waits for this, and must keep most of its time.
        seconds = self._market.parameters.clear_seconds / 5
        try:
            if (base := self._past_base_case(slot)) is None:
                return False
            job = self._submit(read_inputs(self._market, slot.number), base, time.monotonic(), seconds)
            if not wait([job.future], seconds).done:
                self._stop(job)
                raise FeederbookError(
                    f"The record of slot {slot.number} was not rebuilt in {seconds:.0f} s. "
                    "The solve hangs, or waits for a worker."
                )
            record = job.record()
        except (InputError, UnconfirmedError):
            return False
        if record.digest() == slot.inputs_hash:
            self._state.save(record, job.private)
        return record.digest() == slot.inputs_hash

    def _submit(self, inputs: SlotInputs, base: BaseCase, began: float, seconds: float) -> Job:
        # A thread cannot be stopped, and one more for each slot would in time starve every other market.
        if self._stopped and self._stopped.future.running():
            raise FeederbookError(
                f"The solve of slot {self._stopped.inputs.slot.number} still hangs. Restart the oracle, "
                "best with --workers: a worker that hangs is replaced."
            )
        salt = hmac.digest(self._secret, inputs.slot.number.to_bytes(4), "sha256")
        return Job(
            inputs=inputs,
            base=base,
            private=private_record(self._grid, base, salt),
            future=self._workers.submit(solve, self._shared_grid, inputs, base, self._rules, salt),
            began=began,
            deadline=began + seconds,
        )
