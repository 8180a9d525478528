"""What an audit says."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from feederbook_formats.record import SlotRecord

_MAX_SHOWN = 3


class Outcome(StrEnum):
    """How a check ended. One is not run if it lacks an input, or the mechanism has no such check."""

    PASSED = "passed"
    FAILED = "failed"
    NOT_RUN = "not_run"


@dataclass(frozen=True, slots=True)
class Check:
    """One line of an audit, such as "matching" or "limits"."""

    name: str
    outcome: Outcome
    detail: str
    """What held, what was found, or why it could not be run."""


@dataclass(frozen=True, slots=True)
class Audit:
    """The record that was audited, and every check in the order in which they are printed."""

    record: SlotRecord
    checks: tuple[Check, ...]

    @property
    def findings(self) -> tuple[Check, ...]:
        """The checks that failed."""
        return tuple(check for check in self.checks if check.outcome is Outcome.FAILED)


def judged(name: str, faults: Iterable[str], held: str, *, unless: str | None = None) -> Check:
    """Failed if there is a fault. Else passed, `unless` there is a reason why that proves too little."""
    if found := list(faults):
        more = [f"And {len(found) - _MAX_SHOWN} more."] if len(found) > _MAX_SHOWN else []
        return Check(name, Outcome.FAILED, " ".join(found[:_MAX_SHOWN] + more))
    return not_run(name, unless) if unless else Check(name, Outcome.PASSED, held)


def not_run(name: str, reason: str) -> Check:
    return Check(name, Outcome.NOT_RUN, reason)
