"""The oracle of one market: a loop of passes, each of which asks the chain what is due and does it.

One pass, `Oracle.step`, goes in this order:

1. Check that the node is on the right chain, and finish any transaction left in the sender's journal.
2. Move to the latest block, list the slots that are not yet paid out (`SlotTracker`), and copy the members
   and the fills that scenarios need (`ChainCopy`).
3. Take in changed files and judge new readings (`Publisher`). Check the wallet's role, and its gas money.
4. Give up a solve whose slot can no longer take a result.
5. Clear each closed slot whose close has enough confirmations, oldest first: solve it, store its record
   (`SlotSolver`), and post the result (`SlotTasks`). A solve on a worker may span several passes.
6. For a few seconds at most, settle or void the slots that are due, and release idle locks.
7. Rebuild missing records, if no solve is running (`Archive`).
8. If work waits only for a block and the chain is idle, send an empty transaction to make one.
9. Even if the pass failed: publish or start a day's export limits (`Planner`), gather the warnings, and write
   status.json.

The process may be killed at any point, because it keeps no list of work to do:

- What is due is read from the chain. What the daemon holds in memory only saves requests or spaces out tries.
- The sender writes each transaction to its journal before it sends it, and step 1 finishes it.
- A record is on the disk before the first chunk of its result is sent, so a half-posted result is resumed
  from that record even if the forecast has changed since.
- A slot's salt derives from the oracle's key, so the same inputs give the same record again.
- The contract refuses a second result, and a chunk that is out of order.

A failure becomes a problem of one task and slot, and the rest of the pass goes on. Only a failure to read the
chain's state, or to force a block, ends the pass. `attempts` explains the retries.
"""

import logging
import threading
import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Call, NodeError, SlotState
from feederbook_contracts.chain.results import TRADES_PER_CHUNK
from feederbook_contracts.chain.sending.durable import DurableSender
from feederbook_contracts.chain.sending.journal import Outcome
from feederbook_oracle.grid import Grid
from feederbook_oracle.service.archive import Archive
from feederbook_oracle.service.attempts import Attempts
from feederbook_oracle.service.chain_copy import ChainCopy
from feederbook_oracle.service.feeder.live import LiveFeeder
from feederbook_oracle.service.health.logs import log
from feederbook_oracle.service.health.monitor import Monitor, stall_seconds
from feederbook_oracle.service.health.readiness import require_chain, require_gas_money, require_role
from feederbook_oracle.service.health.report import Task
from feederbook_oracle.service.posting import is_finishable
from feederbook_oracle.service.publisher import Publisher
from feederbook_oracle.service.server import listening
from feederbook_oracle.service.slot_solver import SlotSolver
from feederbook_oracle.service.slot_tasks import SlotTasks
from feederbook_oracle.service.slot_tracker import SlotTracker
from feederbook_oracle.service.state import StateDirectory
from feederbook_oracle.workers import Workers
from feederbook_runtime.session import Session


@dataclass(frozen=True, slots=True, kw_only=True)
class Tuning:
    """Settings that the market's file does not offer. Tests change them to run quickly."""

    retry_seconds: float = 2
    """The pause after a task's first failure. It doubles with each further one."""
    idle_seconds: float | None = None
    """After this long with no block the chain counts as idle. None chooses a time that suits the chain."""
    trades_per_chunk: int = TRADES_PER_CHUNK


class Oracle:
    """The daemon of one market. It joins the parts together and runs the passes.

    Making one raises if the chain, contract, grid or key is the wrong one. Without `workers` it solves in the
    thread that calls `step`. A fleet passes in `grid`, which its markets may share, and the `state` and
    `monitor` that it used before the market could start.
    """

    def __init__(
        self,
        session: Session,
        sender: DurableSender,
        tuning: Tuning | None = None,
        *,
        workers: Workers | None = None,
        grid: Grid | None = None,
        state: StateDirectory | None = None,
        monitor: Monitor | None = None,
    ) -> None:
        tuning = tuning or Tuning()
        self.config, self.market = session.config, session.market
        require_role(self.market, sender.address)
        self.state = state or StateDirectory(self.config.oracle.state_dir)
        self.monitor = monitor or Monitor(
            self.market.address, tuning.retry_seconds, stall_seconds(self.config.oracle.poll_seconds)
        )
        self._sender = sender
        self._attempts = Attempts(self.monitor, sender.stop)
        workers = workers or Workers()
        self.feeder = feeder = LiveFeeder.open(session, grid)
        self.publisher = Publisher(feeder, sender.sign_message, self.monitor, workers)
        self._copy = ChainCopy(self.market, feeder, self.state)
        self._solver = SlotSolver(
            self.market,
            feeder,
            self.publisher.planner,
            self.state,
            sender.secret,
            tuning.trades_per_chunk,
            workers,
        )
        self._tracker = SlotTracker(self.market)
        self._archive = Archive(self.market, self.state, self._solver, self.monitor, self._attempts)
        self._tasks = SlotTasks(
            config=self.config,
            market=self.market,
            sender=sender,
            solver=self._solver,
            archive=self._archive,
            tracker=self._tracker,
            copy=self._copy,
            publisher=self.publisher,
            monitor=self.monitor,
            attempts=self._attempts,
            takeover_seconds=min(60, self.market.parameters.clear_seconds / 5),
        )
        idle_seconds = tuning.idle_seconds
        self._idle_seconds = self._usual_idle_seconds() if idle_seconds is None else idle_seconds
        self._forced_block: int | None = None
        self._ended: set[Future[Any]] = set()
        self._reported = False

    def step(self, stop: threading.Event | None = None) -> bool:
        """Runs one pass. It raises nothing: what goes wrong becomes a problem in `monitor`.

        Returns whether it has caught up, which means that another pass at once would find nothing more to do.
        Problems that need a person, such as a slot that cannot be solved, may still stand.
        """
        attempts = self._attempts
        attempts.caught_up = True
        if stop:
            self._sender.stop = attempts.stop = stop
        attempts.run(Task.NODE, None, self._pass)
        if is_down := self.monitor.is_transient(Task.NODE, None):
            self._tasks.review_job()
            self.publisher.read_files(attempts)
        attempts.run(Task.COPY, None, self._copy.save)
        attempts.caught_up &= self._copy.complete
        # A plan is frozen, so it waits for the fills, unless a slot needs it or they cannot be had.
        self.publisher.plan(attempts, only_if_wanted=not (self._copy.complete or is_down))
        self.monitor.end_pass(attempts.caught_up)
        self.save_state()
        return attempts.caught_up

    def pause(self, stop: threading.Event, seconds: float) -> None:
        """Waits for the next pass. The wait ends early when a solve or a plan ends, or `stop` is set."""
        jobs, end = (self._solver.job, self.publisher.planner.job), time.monotonic() + seconds
        futures: set[Future[Any]] = {job.future for job in jobs if job} - self._ended
        if not futures:
            stop.wait(seconds)
            return
        while not stop.is_set() and (left := end - time.monotonic()) > 0:
            if done := wait(futures, min(left, 0.5), FIRST_COMPLETED).done:
                self._ended = done | {job.future for job in jobs if job and job.future in self._ended}
                return

    def save_state(self) -> None:
        """Writes the report that `oracle status` reads, and notices if the directory was emptied."""
        self._attempts.run(Task.STATE, None, self._save_state)

    def _save_state(self) -> None:
        self.state.keep_locked()
        if self._reported and self.state.report() is None:
            message = f"{self.state.folder} has been emptied. Records are rebuilt where that can be done."
            self.monitor.log("emptied", message, logging.WARNING)
            self._archive.recheck_all()
            self._attempts.caught_up = False
        self.state.save_report(self.monitor.report())
        self._reported = True

    def _pass(self) -> None:
        market, tracker, monitor = self.market, self._tracker, self.monitor
        attempts, tasks = self._attempts, self._tasks
        require_chain(market.node)
        attempts.run(Task.PENDING, None, self._recover)
        if tracker.advance():
            self._copy.reorganised()
            message = "The chain has been reorganised. Every unfinished slot is read again."
            monitor.log("reorg", message, logging.WARNING, block=tracker.head.number)
            tasks.archived.clear()
        head, slots = tracker.head, tracker.unfinished()
        self._copy.follow(head, slots)
        self.publisher.read_files(attempts)
        monitor.set_head(head.number, head.timestamp)
        monitor.unfinished.set(sum(slot.state is not SlotState.OPEN for slot in slots))
        attempts.run(Task.ROLE, None, lambda: require_role(market, self._sender.address))
        attempts.run(Task.GAS, None, self._check_gas_money)

        uncleared = [s for s in slots if not s.state.has_result and head.timestamp < s.clear_deadline]
        confirmed_at = tracker.confirmed(self.config.chain.confirmations).timestamp if uncleared else 0
        ready = [slot for slot in uncleared if slot.closes_at <= confirmed_at]
        finishable = [slot for slot in slots if is_finishable(slot, head.timestamp)]
        cleared = {(s.number, s.digest): s for s in slots if s.state.has_result}
        # A slot that could not be cleared stays a problem until it is void.
        monitor.resolve_all_but(Task.CLEAR, {slot.number for slot in slots if not slot.state.has_result})
        monitor.resolve_all_but(Task.FINISH, {slot.number for slot in finishable})
        monitor.resolve_all_but(Task.RELEASE, {number for number, _ in cleared})
        tasks.archived &= cleared.keys()

        tasks.review_job(uncleared)
        for slot in ready:
            attempts.run(Task.CLEAR, slot.number, partial(tasks.clear, slot))
        payouts = [(Task.FINISH, slot, tasks.finish) for slot in finishable]
        unarchived = [cleared[key] for key in cleared.keys() - tasks.archived]
        attempts.run_briefly(payouts + [(Task.RELEASE, s, tasks.release_and_archive) for s in unarchived])
        attempts.run(Task.REBUILD, None, lambda: self._archive.check(tracker.first_unfinished))
        unconfirmed = [slot for slot in uncleared if slot.closes_at > confirmed_at]
        attempts.caught_up &= all(slot.state is SlotState.OPEN for slot in unconfirmed)
        now = int(tracker.clock())
        if unconfirmed or any(is_finishable(s, now) and not is_finishable(s, head.timestamp) for s in slots):
            self._force_block()

    def _recover(self) -> None:
        """Finishes the transactions that a crash or a time-out left in the journal."""
        for found in self._sender.recover():
            if found.outcome is Outcome.PENDING:
                raise FeederbookError(
                    f"{found} Nothing else can be sent until then. Check the gas money, and whether the "
                    "chain's fees are above chain.max_fee_gwei."
                )
            # Markets that share a wallet finish each other's transactions.
            market = self.market.address if found.call.to == self._sender.address else found.call.to
            transaction = "0x" + found.transaction.hex()
            log(logging.INFO, "recovered", str(found), market=market, transaction=transaction)

    def _check_gas_money(self) -> None:
        self.monitor.gas_money.set(held_wei := self.market.node.gas_money_wei(self._sender.address))
        require_gas_money(self.market.node, self._sender.address, held_wei)

    def _force_block(self) -> None:
        """Sends an empty transaction if the chain is idle, as some make a block only when sent one."""
        head, now = self._tracker.head, self._tracker.clock()
        idle = head.number == self._forced_block or now - head.timestamp >= self._idle_seconds
        if idle and not self._attempts.stop.is_set() and self.market.node.block_number() == head.number:
            self._attempts.caught_up = False
            receipt = self._sender.send(Call.empty(self._sender.address))
            self._forced_block = receipt.block
            self.monitor.gas_used.inc(receipt.gas_used)
            self.monitor.log("nudged", "The chain was idle, and has made a block.", block=receipt.block)

    def _usual_idle_seconds(self) -> float:
        """Zero on an anvil that mines on demand, where no block would ever come unasked."""
        with suppress(NodeError):
            if self.market.node.request("anvil_getAutomine") is True:
                return 0
        return self._tasks.takeover_seconds / 2


def serve(oracle: Oracle, stop: threading.Event) -> None:
    """Runs the oracle and its server until `stop` is set."""
    port = oracle.config.oracle.port
    server = listening(port, oracle.market, oracle.state, oracle.monitor, oracle.publisher)
    with oracle.state.locked(), server as url:
        oracle.monitor.url = url
        run_until_stopped(oracle, stop)


def run_until_stopped(oracle: Oracle, stop: threading.Event) -> None:
    """Runs passes until `stop` is set. The caller holds the state directory's lock."""
    url = oracle.monitor.url
    oracle.save_state()
    oracle.monitor.log("started", f"The oracle of {oracle.config.name} is running at {url}.", url=url)
    while not stop.is_set():
        oracle.step(stop)
        oracle.pause(stop, oracle.config.oracle.poll_seconds)


def catch_up(oracle: Oracle, stop: threading.Event) -> bool:
    """Runs passes until all due work is done or has failed, and returns whether all is well.

    This is `oracle run --once`. The caller holds the state directory's lock.
    """
    while not (done := oracle.step(stop)) and not oracle.monitor.has_transient_problem():
        oracle.pause(stop, min(oracle.config.oracle.poll_seconds, 0.5))
        if stop.is_set():
            break
    return done and not oracle.monitor.report().problems
