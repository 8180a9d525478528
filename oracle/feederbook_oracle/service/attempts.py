"""How the daemon tries its tasks, and what a failure leads to.

A try belongs to a task and perhaps a slot, and its failure holds up no other. There are three kinds:

- No problem. The slot moved on since it was read, a solve is still running, or the daemon is stopping. The
  next pass looks again.
- A transient problem. Reading the chain, or sending a result or a payout, failed. The daemon has not caught
  up, as a later try may well succeed.
- A lasting problem. The slot cannot be solved, or a check or a housekeeping task failed. It is tried again
  too, but the daemon counts as caught up without it.

`Monitor` holds each problem until its task succeeds or is no longer due. The pause before the next try
doubles with each failure, up to a minute.
"""

import threading
import time
import traceback
from collections.abc import Callable, Sequence
from functools import partial

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import NodeError, RevertError, Slot
from feederbook_oracle.service.health.monitor import Monitor
from feederbook_oracle.service.health.report import Task

_OVERTAKEN = {"WrongState", "ResultChanged", "UnexpectedChunk", "BookChanged", "TooLate"}
"""Refusals which only mean that the slot has moved on since it was read."""

HOUSEKEEPING_SECONDS = 5
"""Paying out and rebuilding stop after this long, so that they keep no closed slot waiting."""


class UnsolvedError(FeederbookError):
    """A slot cannot be cleared, and trying again will not help until someone changes something."""


class InProgressError(Exception):
    """A solve is still running, so the task has neither failed nor succeeded."""


class Attempts:
    """Runs tasks and tells the monitor how they went. `caught_up` turns false if due work is left."""

    def __init__(self, monitor: Monitor, stop: threading.Event) -> None:
        self._monitor = monitor
        self.stop = stop
        self.caught_up = True

    def run(self, task: Task, slot: int | None, work: Callable[[], object]) -> None:
        """Tries `work` once, unless the daemon is stopping or the task is pausing after a failure."""
        monitor = self._monitor
        if self.stop.is_set():
            self.caught_up = False
        elif monitor.backing_off(task, slot):
            self.caught_up &= not monitor.is_transient(task, slot)
        else:
            try:
                work()
            except Exception as error:
                self._failed(task, slot, error)
            else:
                monitor.resolve(task, slot)

    def run_briefly(self, tasks: Sequence[tuple[Task, Slot, Callable[[Slot], None]]]) -> None:
        """Tries each in order for `HOUSEKEEPING_SECONDS`, and leaves the rest for the next pass."""
        deadline = time.monotonic() + HOUSEKEEPING_SECONDS
        for task, slot, work in tasks:
            if time.monotonic() > deadline:
                self.caught_up = False
                return
            self.run(task, slot.number, partial(work, slot))

    def _failed(self, task: Task, slot: int | None, error: Exception) -> None:
        if isinstance(error, RevertError) and error.name in _OVERTAKEN:
            self._monitor.log("overtaken", str(error), slot=slot)
            self.caught_up = False
        elif isinstance(error, InProgressError) or (self.stop.is_set() and isinstance(error, NodeError)):
            self.caught_up = False
        else:
            transient = task in (Task.NODE, Task.PENDING, Task.CLEAR, Task.FINISH)
            transient &= not isinstance(error, UnsolvedError)
            self._monitor.fail(task, slot, describe_error(error), is_transient=transient)
            self.caught_up &= not transient


def describe_error(error: Exception) -> str:
    """Our own errors explain themselves. Any other is a bug, so its type and place are named."""
    if isinstance(error, FeederbookError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"Unexpected {type(error).__name__} at {place.filename}:{place.lineno}: {error}"
