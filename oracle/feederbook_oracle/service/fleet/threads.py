"""Threads in place of workers: a fleet's, so that a solve that hangs holds up no other, and a planner's."""

import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any, TypeVar

from feederbook_oracle.grid.pandapower.quiet import quietly
from feederbook_oracle.market.threads import one_thread
from feederbook_oracle.workers import Workers

T = TypeVar("T")

_TURN_SECONDS = 1


class ThreadWorkers(Workers):
    """Starts one job at a time, and the next when that one has ended or has run for a second."""

    def __init__(self) -> None:
        self._turn = threading.Lock()

    def submit(self, function: Callable[..., T], *args: Any) -> Future[T]:
        future: Future[T] = Future()

        def in_turn() -> None:
            with self._turn:
                if future.set_running_or_notify_cancel():
                    thread = threading.Thread(target=_settle, args=(future, function, *args), daemon=True)
                    thread.start()
                    thread.join(_TURN_SECONDS)

        threading.Thread(target=in_turn, daemon=True).start()
        return future


class BackgroundWorker(Workers):
    """Runs jobs in turn on one lasting thread, which does not keep the process from ending.

    The C library keeps freed memory for each thread, so a new thread for each large job would add to it.
    """

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Callable[[], None] | None] | None = None

    def submit(self, function: Callable[..., T], *args: Any) -> Future[T]:
        future: Future[T] = Future()

        def work() -> None:
            if future.set_running_or_notify_cancel():
                _settle(future, function, *args)

        if self._jobs is None:
            self._jobs = SimpleQueue()
            threading.Thread(target=_drain, args=(self._jobs,), daemon=True).start()
            weakref.finalize(self, self._jobs.put, None)
        self._jobs.put(work)
        return future


def _drain(jobs: SimpleQueue[Callable[[], None] | None]) -> None:
    while work := jobs.get():
        work()


def _settle(future: Future[T], function: Callable[..., T], *args: Any) -> None:
    try:
        future.set_result(function(*args))
    except Exception as error:
        future.set_exception(error)


@contextmanager
def safe_for_threads() -> Iterator[None]:
    """Silences pandapower and limits BLAS to one thread, for as long as the fleet runs.

    Each clearing sets both for the whole process and restores them, which threads would do out of order.
    """
    with quietly():
        # Two threads that import pandapower at once may each see half of it.
        import feederbook_oracle.grid.pandapower.grid  # noqa: F401

        with one_thread():
            yield
