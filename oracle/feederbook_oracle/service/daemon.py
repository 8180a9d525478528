"""The oracle of one market. Each pass asks the chain what is due, so a pass can be cut off anywhere."""

import logging
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Call, NodeError, RevertError, Slot, SlotState
from feederbook_contracts.chain.journal import DurableSender
from feederbook_contracts.chain.journal_file import Outcome
from feederbook_contracts.chain.results import TRADES_PER_CHUNK
from feederbook_formats.record import SlotRecord
from feederbook_formats.session import Session
from feederbook_oracle.service.clerk import Clerk
from feederbook_oracle.service.monitor import Monitor, stall_seconds
from feederbook_oracle.service.posting import finishing_call, is_finishable
from feederbook_oracle.service.readiness import require_chain, require_gas_money, require_role
from feederbook_oracle.service.releasing import releasing_calls
from feederbook_oracle.service.report import Task
from feederbook_oracle.service.server import listening
from feederbook_oracle.service.state import StateDirectory
from feederbook_oracle.service.watching import Watch

_OVERTAKEN = {"WrongState", "ResultChanged", "UnexpectedChunk", "BookChanged", "TooLate"}
"""Refusals which only mean that the slot has moved on since it was read."""

_CHORE_SECONDS = 5
"""Paying out and rebuilding stop after this long, so that they keep no closed slot waiting."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Pace:
    retry_seconds: float = 2
    """The pause after a first failure."""
    idle_seconds: float | None = None
    """A chain with no block for this long makes none unless it is sent something. By default, its own."""
    trades_per_chunk: int = TRADES_PER_CHUNK


class Oracle:
    """Refuses to be made for the wrong chain, contract, grid or key."""

    def __init__(self, session: Session, sender: DurableSender, pace: Pace | None = None) -> None:
        pace = pace or Pace()
        self.config, self.market = session.config, session.market
        require_role(self.market, sender.address)
        self.state = StateDirectory(self.config.oracle.state_dir)
        self.monitor = Monitor(
            self.market.address, pace.retry_seconds, stall_seconds(self.config.oracle.poll_seconds)
        )
        self._sender = sender
        self._clerk = Clerk(session, self.state, sender.secret, pace.trades_per_chunk)
        self._watch = Watch(self.market)
        self._patience_seconds = min(60, self.market.parameters.clear_seconds / 5)
        self._idle_seconds = self._usual_idle_seconds() if pace.idle_seconds is None else pace.idle_seconds
        self._nudged_block: int | None = None
        self._looked_after: set[tuple[int, bytes]] = set()
        self._unchecked: list[int] | None = None
        """Slots whose record may be missing, or None for all. The last is looked at first."""
        self._reported = False
        self._stop = sender.stop
        self._caught_up = True

    def step(self, stop: threading.Event | None = None) -> bool:
        """One pass over all due work. Raises nothing: what goes wrong becomes a problem in `monitor`.

        Returns whether it has caught up: nothing is left but, perhaps, a slot that cannot be solved.
        """
        self._caught_up = True
        if stop:
            self._sender.stop = self._stop = stop
        self._try(Task.NODE, None, self._pass)
        self.monitor.stepped(self._caught_up)
        self.keep_state()
        return self._caught_up

    def keep_state(self) -> None:
        """Writes the report that `oracle status` reads."""
        self._try(Task.STATE, None, self._keep_state)

    def _keep_state(self) -> None:
        self.state.keep_locked()
        if self._reported and self.state.report() is None:
            message = f"{self.state.folder} has been emptied. Records are rebuilt where that can be done."
            self.monitor.say("emptied", message, logging.WARNING)
            self._unchecked, self._caught_up = None, False
        self.state.save_report(self.monitor.report())
        self._reported = True

    def _pass(self) -> None:
        market, watch, monitor = self.market, self._watch, self.monitor
        require_chain(market.node)
        self._try(Task.PENDING, None, self._recover)
        if watch.advance():
            message = "The chain has been reorganised. Every unfinished slot is read again."
            monitor.say("reorg", message, logging.WARNING, block=watch.head.number)
            self._looked_after.clear()
        head, slots = watch.head, watch.unfinished()
        monitor.saw(head.number, head.timestamp)
        monitor.unfinished.set(sum(slot.state is not SlotState.OPEN for slot in slots))
        self._try(Task.ROLE, None, lambda: require_role(market, self._sender.address))
        self._try(Task.GAS, None, self._check_gas_money)

        uncleared = [s for s in slots if not s.state.has_result and head.timestamp < s.clear_deadline]
        confirmed_at = watch.confirmed(self.config.chain.confirmations).timestamp if uncleared else 0
        ready = [slot for slot in uncleared if slot.closes_at <= confirmed_at]
        finishable = [slot for slot in slots if is_finishable(slot, head.timestamp)]
        cleared = {(s.number, s.digest): s for s in slots if s.state.has_result}
        # A slot that could not be cleared stays a problem until it is void.
        monitor.mend_all_but(Task.CLEAR, {slot.number for slot in slots if not slot.state.has_result})
        monitor.mend_all_but(Task.FINISH, {slot.number for slot in finishable})
        monitor.mend_all_but(Task.RELEASE, {number for number, _ in cleared})
        self._looked_after &= cleared.keys()

        for slot in ready:
            self._try(Task.CLEAR, slot.number, partial(self._clear, slot))
        self._chores(
            [
                *((Task.FINISH, slot, self._finish) for slot in finishable),
                *(
                    (Task.RELEASE, cleared[key], self._look_after)
                    for key in cleared.keys() - self._looked_after
                ),
            ]
        )
        self._try(Task.REBUILD, None, self._check_records)
        unconfirmed = [slot for slot in uncleared if slot.closes_at > confirmed_at]
        self._caught_up &= all(slot.state is SlotState.OPEN for slot in unconfirmed)
        now = watch.clock()
        if unconfirmed or any(
            is_finishable(s, int(now)) and not is_finishable(s, head.timestamp) for s in slots
        ):
            self._nudge()

    def _try(self, task: Task, slot: int | None, work: Callable[[], object]) -> None:
        """Keeps a failure to its own task, and spaces out the tries."""
        monitor = self.monitor
        if self._stop.is_set():
            self._caught_up = False
        elif monitor.backing_off(task, slot):
            self._caught_up &= not monitor.may_pass(task, slot)
        else:
            try:
                work()
            except Exception as error:
                if isinstance(error, RevertError) and error.name in _OVERTAKEN:
                    monitor.say("overtaken", str(error), slot=slot)
                    self._caught_up = False
                    return
                if self._stop.is_set() and isinstance(error, NodeError):
                    self._caught_up = False
                    return
                passing = task in (Task.NODE, Task.PENDING, Task.CLEAR, Task.FINISH)
                passing &= not isinstance(error, _UnsolvedError)
                monitor.fail(task, slot, _sentence(error), may_pass=passing)
                self._caught_up &= not passing
            else:
                monitor.mend(task, slot)

    def _chores(self, chores: Sequence[tuple[Task, Slot, Callable[[Slot], None]]]) -> None:
        deadline = time.monotonic() + _CHORE_SECONDS
        for task, slot, work in chores:
            if time.monotonic() > deadline:
                self._caught_up = False
                return
            self._try(task, slot.number, partial(work, slot))

    def _clear(self, slot: Slot) -> None:
        record = self._clerk.half_posted(slot)
        if record is None:
            record = self._decide(slot)
            if slot.state is SlotState.POSTING and not self._clerk.continues(slot, record):
                # Two oracles that disagree must not take turns at replacing each other's first chunk.
                if self._watch.clock() - slot.result_times[-1] < self._patience_seconds:
                    self._caught_up = False
                    return
                message = f"Slot {slot.number} has another result, left half posted. It is replaced."
                self.monitor.say("replacing", message, logging.WARNING, slot=slot.number)
        if self.market.slot(slot.number) != slot:
            self.monitor.say("overtaken", f"Slot {slot.number} has moved on meanwhile.", slot=slot.number)
            self._caught_up = False
            return
        self._send(self.market.calls.post_result(slot, self._clerk.result(slot, record)), slot.number)
        accepted = [trade.accepted_wh for trade in record.trades if trade.accepted_wh]
        self.monitor.say(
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
        if slot.state.has_result:
            task, work = (
                (Task.RELEASE, self._look_after) if slot.readings_due else (Task.FINISH, self._finish)
            )
            self._try(task, slot.number, partial(work, slot))

    def _decide(self, slot: Slot) -> SlotRecord:
        began = time.monotonic()
        try:
            record, base = self._clerk.record(slot, self._watch.head.number)
        except NodeError:
            raise
        except Exception as error:
            raise _UnsolvedError(
                f"Slot {slot.number} cannot be cleared, and voids unless this is mended by its deadline. "
                + _sentence(error)
            ) from None
        seconds = time.monotonic() - began
        self.monitor.deciding.observe(seconds)
        self.monitor.say(
            "decided",
            f"Slot {slot.number} has a confirmed result, and its record is stored.",
            slot=slot.number,
            seconds=round(seconds, 3),
            forecast_peers=base.forecast_peers,
            metered_slot=base.metered_slot,
        )
        warnings = list(record.warnings)
        if self.config.oracle.forecast_file and not base.forecast_peers:
            warnings.append(
                f"{self.config.oracle.forecast_file} has no row for this slot. Bring it up to date."
            )
        for warning in warnings:
            self.monitor.say("warning", warning, logging.WARNING, slot=slot.number)
        return record

    def _finish(self, slot: Slot) -> None:
        sent = False
        while call := finishing_call(self.market, slot.number):
            if self._stop.is_set():
                self._caught_up = False
                return
            self._send([call], slot.number)
            sent = True
        if sent and slot.state.has_result:
            message, unread = f"Slot {slot.number} is settled.", slot.readings_due
            if unread:
                message += f" {unread} peers had no reading by the deadline, and count as having delivered."
            level = logging.WARNING if unread else logging.INFO
            self.monitor.say("settled", message, level, slot=slot.number, missing_readings=unread)
        elif sent:
            self.monitor.voided(slot.number)
            self.monitor.mend(Task.CLEAR, slot.number)

    def _look_after(self, slot: Slot) -> None:
        """Once for each result, whoever posted it."""
        if calls := releasing_calls(self.market, slot.number):
            self._send(calls, slot.number)
            self.monitor.say("released", f"Idle locks of slot {slot.number} are free.", slot=slot.number)
        if self._unchecked is not None and not self._clerk.has_record(slot):
            self._unchecked = sorted({*self._unchecked, slot.number})
        self._looked_after.add((slot.number, slot.digest))

    def _check_records(self) -> None:
        if self._unchecked is None:
            self._unchecked = self.market.slots()
        deadline = time.monotonic() + _CHORE_SECONDS
        while self._unchecked and time.monotonic() < deadline and not self._stop.is_set():
            number = self._unchecked[-1]
            # Years of finished slots cost no request each: a folder is taken to hold the right record.
            if number >= self._watch.floor or not self.state.has_records(number):
                self._rebuild_if_missing(self.market.slot(number))
            self._unchecked.pop()
        self._caught_up &= not self._unchecked

    def _rebuild_if_missing(self, slot: Slot) -> None:
        if not slot.state.has_result or self._clerk.has_record(slot):
            return
        if self._clerk.rebuild(slot):
            self.monitor.say("rebuilt", f"The record of slot {slot.number} is rebuilt.", slot=slot.number)
        else:
            message = (
                f"The record of slot {slot.number} is missing, and today's key, settings, forecast and "
                "readings give another. Copy it from a backup, or from the oracle that posted the result."
            )
            self.monitor.say("lost", message, logging.WARNING, slot=slot.number, record=slot.digest.hex())

    def _recover(self) -> None:
        for found in self._sender.recover():
            if found.outcome is Outcome.PENDING:
                raise FeederbookError(
                    f"{found} Nothing else can be sent until then. Check the gas money, and whether the "
                    "chain's fees are above chain.max_fee_gwei."
                )
            self.monitor.say("recovered", str(found), transaction="0x" + found.transaction.hex())

    def _check_gas_money(self) -> None:
        self.monitor.gas_money.set(held_wei := self.market.node.gas_money_wei(self._sender.address))
        require_gas_money(self.market.node, self._sender.address, held_wei)

    def _nudge(self) -> None:
        """Something waits for a block. If the chain is idle, an empty transaction makes one."""
        head = self._watch.head
        idle = head.number == self._nudged_block or self._watch.clock() - head.timestamp >= self._idle_seconds
        if idle and not self._stop.is_set() and self.market.node.block_number() == head.number:
            self._caught_up = False
            receipt = self._sender.send(Call.empty(self._sender.address))
            self._nudged_block = receipt.block
            self.monitor.gas_used.inc(receipt.gas_used)
            self.monitor.say("nudged", "The chain was idle, and has made a block.", block=receipt.block)

    def _usual_idle_seconds(self) -> float:
        with suppress(NodeError):
            if self.market.node.request("anvil_getAutomine") is True:
                return 0
        return self._patience_seconds / 2

    def _send(self, calls: Iterable[Call], slot: int) -> None:
        for call in calls:
            receipt = self._sender.send(call)
            self.monitor.gas_used.inc(receipt.gas_used)
            self.monitor.say(
                "mined",
                f"{call.label} is in block {receipt.block}.",
                slot=slot,
                transaction="0x" + receipt.transaction.hex(),
                gas=receipt.gas_used,
            )


class _UnsolvedError(FeederbookError):
    """Trying again will not help until someone changes something."""


def _sentence(error: Exception) -> str:
    if isinstance(error, FeederbookError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"Unexpected {type(error).__name__} at {place.filename}:{place.lineno}: {error}"


def serve(oracle: Oracle, stop: threading.Event) -> None:
    """Runs the oracle and its server until `stop` is set."""
    monitor, settings = oracle.monitor, oracle.config.oracle
    with oracle.state.locked(), listening(settings.port, oracle.market, oracle.state, monitor) as url:
        monitor.url = url
        oracle.keep_state()
        monitor.say("started", f"The oracle of {oracle.config.name} is running at {url}.", url=url)
        while not stop.is_set():
            oracle.step(stop)
            stop.wait(settings.poll_seconds)


def catch_up(oracle: Oracle, stop: threading.Event) -> bool:
    """Steps, with no server, until all due work is done or has failed. Returns whether all is well."""
    with oracle.state.locked():
        while not (done := oracle.step(stop)) and not oracle.monitor.is_hindered():
            if stop.wait(min(oracle.config.oracle.poll_seconds, 0.5)):
                break
    return done and not oracle.monitor.report().problems
