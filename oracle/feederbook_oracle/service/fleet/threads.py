"""A fleet's solves when it has no workers: each in a thread, so that one that hangs holds up no other."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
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

        def work() -> None:
            try:
                future.set_result(function(*args))
            except Exception as error:
                future.set_exception(error)

        def in_turn() -> None:
            with self._turn:
                if future.set_running_or_notify_cancel():
                    (thread := threading.Thread(target=work, daemon=True)).start()
                    thread.join(_TURN_SECONDS)

        threading.Thread(target=in_turn, daemon=True).start()
        return future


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
