"""One market of a fleet. It keeps trying to start, and until it does it reports why it cannot."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Market
from feederbook_oracle.service import daemon
from feederbook_oracle.service.attempts import Attempts, describe_error
from feederbook_oracle.service.health.logs import log_context
from feederbook_oracle.service.health.monitor import Monitor, stall_seconds
from feederbook_oracle.service.health.report import Task
from feederbook_oracle.service.publisher import Publisher
from feederbook_oracle.service.server import health_of, market_answer
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.loopback import Answer
from feederbook_runtime.session import Session

_WAKE_SECONDS = 1


class Member:
    """A market's file, state and monitor. If the file cannot be read, `session` is None."""

    def __init__(self, file: Path, session: Session | None) -> None:
        self.file, self.session = file, session
        settings = session.config.oracle if session else None
        self.state = StateDirectory(settings.state_dir) if settings else None
        self.name = (session and session.config.market.address) or str(file)
        self.tuning = daemon.Tuning()
        allowed_seconds = stall_seconds(settings.poll_seconds) if settings else float("inf")
        self.monitor = Monitor(self.name, self.tuning.retry_seconds, allowed_seconds, in_fleet=True)
        self.market: Market | None = None
        self.publisher: Publisher | None = None
        """It may be there before `market`, as limits are published while the node is down."""
        self.refusal: Exception | None = None
        """Why it has not started, once it has tried."""
        self.healthy = False
        self._log_context = partial(log_context, market=self.name, config=str(file))

    def refuse(self, error: Exception) -> None:
        """Records why the market cannot start."""
        self.refusal = error
        message = f"The market of {self.file} cannot start. {describe_error(error)}"
        with self._log_context():
            self.monitor.fail(Task.START, None, message, is_transient=False)

    def work(self, start: Callable[[], daemon.Oracle], stop: threading.Event, *, once: bool) -> None:
        """Starts the oracle, and runs it until `stop` is set or, with `once`, until it has caught up."""
        with self._log_context(), ExitStack() as held:
            if (oracle := self._started(start, held, stop, once)) is None:
                return
            self.market, self.publisher, self.refusal = oracle.market, oracle.publisher, None
            self.monitor.resolve(Task.START)
            if once:
                self.healthy = daemon.catch_up(oracle, stop)
            else:
                daemon.run_until_stopped(oracle, stop)

    def _started(
        self, start: Callable[[], daemon.Oracle], held: ExitStack, stop: threading.Event, once: bool
    ) -> daemon.Oracle | None:
        """Retries `start`. It holds the state directory, so that `oracle status` can show the cause."""
        assert self.state
        locked = False
        while not stop.is_set():
            if not self.monitor.backing_off(Task.START, None):
                try:
                    if not locked:
                        held.enter_context(self.state.locked())
                        locked = True
                    return start()
                except Exception as error:
                    self.refuse(error)
                self.monitor.end_pass(caught_up=False)
                if locked:
                    with suppress(FeederbookError):
                        self.state.save_report(self.monitor.report())
            if once:
                break
            if self.publisher:
                self.publisher.step(Attempts(self.monitor, stop))
            stop.wait(min(self.tuning.retry_seconds, _WAKE_SECONDS))
        return None

    def health(self) -> dict[str, object]:
        return {"config": str(self.file)} | health_of(self.monitor)

    def answer(self, path: str) -> Answer:
        assert self.state
        return market_answer(self.market, self.state, self.monitor, self.publisher, path)
