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

CHORE_SECONDS = 5
"""Paying out and rebuilding stop after this long, so that they keep no closed slot waiting."""


class UnsolvedError(FeederbookError):
    """Trying again will not help until someone changes something."""


class UnderWayError(Exception):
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
            self.caught_up &= not monitor.may_pass(task, slot)
        else:
            try:
                work()
            except Exception as error:
                self._failed(task, slot, error)
            else:
                monitor.mend(task, slot)

    def chores(self, chores: Sequence[tuple[Task, Slot, Callable[[Slot], None]]]) -> None:
        deadline = time.monotonic() + CHORE_SECONDS
        for task, slot, work in chores:
            if time.monotonic() > deadline:
                self.caught_up = False
                return
            self.run(task, slot.number, partial(work, slot))

    def _failed(self, task: Task, slot: int | None, error: Exception) -> None:
        if isinstance(error, RevertError) and error.name in _OVERTAKEN:
            self._monitor.say("overtaken", str(error), slot=slot)
            self.caught_up = False
        elif isinstance(error, UnderWayError) or (self.stop.is_set() and isinstance(error, NodeError)):
            self.caught_up = False
        else:
            passing = task in (Task.NODE, Task.PENDING, Task.CLEAR, Task.FINISH)
            passing &= not isinstance(error, UnsolvedError)
            self._monitor.fail(task, slot, sentence(error), may_pass=passing)
            self.caught_up &= not passing


def sentence(error: Exception) -> str:
    if isinstance(error, FeederbookError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"Unexpected {type(error).__name__} at {place.filename}:{place.lineno}: {error}"
