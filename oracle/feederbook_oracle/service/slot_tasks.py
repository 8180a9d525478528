"""What the oracle does to one slot: clear it, free its idle locks, and settle or void it."""

import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

from feederbook_contracts.chain import Call, Market, NodeError, Slot, SlotState
from feederbook_contracts.chain.sending.durable import DurableSender
from feederbook_formats.record import SlotRecord
from feederbook_oracle.service import posting
from feederbook_oracle.service.archive import Archive
from feederbook_oracle.service.attempts import Attempts, InProgressError, UnsolvedError, describe_error
from feederbook_oracle.service.chain_copy import ChainCopy
from feederbook_oracle.service.health.monitor import Monitor, stall_seconds
from feederbook_oracle.service.health.report import Task
from feederbook_oracle.service.publisher import Publisher
from feederbook_oracle.service.slot_solver import SlotSolver
from feederbook_oracle.service.slot_tracker import SlotTracker
from feederbook_runtime.config.settings import Config


@dataclass(kw_only=True)
class SlotTasks:
    """The tasks that send transactions. Each takes one slot, and is safe to repeat or to cut short."""

    config: Config
    market: Market
    sender: DurableSender
    solver: SlotSolver
    archive: Archive
    tracker: SlotTracker
    copy: ChainCopy
    publisher: Publisher
    monitor: Monitor
    attempts: Attempts
    takeover_seconds: float
    """How long another oracle's half-posted result is left alone."""
    archived: set[tuple[int, bytes]] = field(default_factory=set)
    """The slot number and digest of each result that `release_and_archive` has dealt with."""

    def clear(self, slot: Slot) -> None:
        """Posts a closed slot's result: the stored one if it is half posted, else a new one.

        Raises `InProgressError` while the solve runs, and `UnsolvedError` if it gives no confirmed result.
        """
        record = self.solver.half_posted(slot)
        if record is None:
            record = self._decide(slot)
            if slot.state is SlotState.POSTING and not self.solver.continues(slot, record):
                # Two oracles that disagree must not take turns at replacing each other's first chunk.
                if self.tracker.clock() - slot.result_times[-1] < self.takeover_seconds:
                    self.attempts.caught_up = False
                    return
                message = f"Slot {slot.number} has another result, left half posted. It is replaced."
                self.monitor.log("replacing", message, logging.WARNING, slot=slot.number)
        try:
            calls = posting.posting_calls(self.market, self.solver.result(slot, record), as_read=slot)
        except posting.StaleDecisionError as error:
            self.monitor.log("overtaken", str(error), slot=slot.number)
            self.attempts.caught_up = False
            return
        self._send(calls, slot.number)
        accepted = [trade.accepted_wh for trade in record.trades if trade.accepted_wh]
        self.monitor.log(
            "cleared",
            f"Slot {slot.number} is cleared.",
            slot=slot.number,
            orders=len(record.orders),
            trades=len(accepted),
            matched_wh=sum(trade.matched_wh for trade in record.trades),
            accepted_wh=sum(accepted),
            record=record.digest().hex(),
        )
        slot = self.market.slot(slot.number)
        self.copy.note(slot)
        self.publisher.update()
        if slot.state.has_result and slot.readings_due:
            self.attempts.run(Task.RELEASE, slot.number, partial(self.release_and_archive, slot))
        elif slot.state.has_result:
            self.attempts.run(Task.FINISH, slot.number, partial(self.finish, slot))

    def review_job(self, uncleared: Sequence[Slot] | None = None) -> None:
        """Gives up a solve whose result could no longer be posted, and reports one that takes long.

        Without the slots that can still be cleared, as when the node is down, it goes by the clock alone.
        """
        job, overdue = self.solver.job, []
        if job:
            slot, now, running = job.inputs.slot, time.monotonic(), not job.future.done()
            late = now >= job.deadline or self.tracker.head.timestamp >= slot.clear_deadline
            if late and running:
                message = f"The solve of slot {slot.number} has outlived its deadline, and is given up."
                self.monitor.log("abandoned", message, logging.ERROR, slot=slot.number)
            if late or (uncleared is not None and not any(map(job.is_for, uncleared))):
                self.solver.give_up()
            elif running and now - job.began > stall_seconds(self.config.oracle.poll_seconds):
                message = (
                    f"The solve of slot {slot.number} has not ended, and is given up at the slot's deadline. "
                    "It hangs, or waits for a worker."
                )
                self.monitor.fail(Task.STALLED, slot.number, message, is_transient=False)
                overdue = [slot.number]
        self.monitor.resolve_all_but(Task.STALLED, overdue)

    def _decide(self, slot: Slot) -> SlotRecord:
        try:
            record, job = self.solver.record(slot, self.tracker.head)
        except (NodeError, InProgressError):
            raise
        except Exception as error:
            raise UnsolvedError(
                f"Slot {slot.number} cannot be cleared, and voids unless this is mended by its deadline. "
                + describe_error(error)
            ) from None
        seconds = time.monotonic() - job.began
        self.monitor.decide_seconds.observe(seconds)
        self.monitor.log(
            "decided",
            f"Slot {slot.number} has a confirmed result, and its record is stored.",
            slot=slot.number,
            seconds=round(seconds, 3),
            scenarios=len(job.base.scenarios),
            forecast_peers=job.forecast_peers,
            metered_slot=job.metered_slot,
        )
        self.publisher.warnings.decided(slot.starts_at, job.base.notices)
        standing = {notice.public for notice in job.base.notices}
        for warning in record.warnings:
            if warning not in standing:
                self.monitor.log("warning", warning, logging.WARNING, slot=slot.number)
        return record

    def finish(self, slot: Slot) -> None:
        """Settles the slot, or voids it if it missed its deadline. A large slot takes several calls."""
        sent = False
        while call := posting.finishing_call(self.market, slot.number):
            if self.attempts.stop.is_set():
                self.attempts.caught_up = False
                return
            self._send([call], slot.number)
            sent = True
        if sent and slot.state.has_result:
            message, unread = f"Slot {slot.number} is settled.", slot.readings_due
            if unread:
                message += f" {unread} peers had no reading by the deadline, and count as having delivered."
            level = logging.WARNING if unread else logging.INFO
            self.monitor.log("settled", message, level, slot=slot.number, missing_readings=unread)
        elif sent:
            self.monitor.voided(slot.number)
            self.monitor.resolve(Task.CLEAR, slot.number)

    def release_and_archive(self, slot: Slot) -> None:
        """Frees idle locks, and has the archive look for the record. Runs once for anyone's result."""
        if calls := posting.releasing_calls(self.market, slot.number):
            self._send(calls, slot.number)
            self.monitor.log("released", f"Idle locks of slot {slot.number} are free.", slot=slot.number)
        self.archive.check_later(slot)
        self.archived.add((slot.number, slot.digest))

    def _send(self, calls: Iterable[Call], slot: int) -> None:
        for call in calls:
            receipt = self.sender.send(call)
            self.monitor.gas_used.inc(receipt.gas_used)
            self.monitor.log(
                "mined",
                f"{call.label} is in block {receipt.block}.",
                slot=slot,
                transaction="0x" + receipt.transaction.hex(),
                gas=receipt.gas_used,
            )
