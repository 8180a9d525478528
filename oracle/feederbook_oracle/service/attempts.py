"""Tries at one market's work: a failure stays with its own task, and the tries are spaced out."""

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
    """Trying again will not help until someone changes something."""


class InProgressError(Exception):
    """The work goes on elsewhere, and has neither failed nor succeeded."""


class Attempts:
    """`caught_up` turns false when due work is left for a later pass."""

    def __init__(self, monitor: Monitor, stop: threading.Event) -> None:
        self._monitor = monitor
        self.stop = stop
        self.caught_up = True

    def run(self, task: Task, slot: int | None, work: Callable[[], object]) -> None:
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

    def run_briefly(self, run_briefly: Sequence[tuple[Task, Slot, Callable[[Slot], None]]]) -> None:
        deadline = time.monotonic() + HOUSEKEEPING_SECONDS
        for task, slot, work in run_briefly:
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
    if isinstance(error, FeederbookError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"Unexpected {type(error).__name__} at {place.filename}:{place.lineno}: {error}"
