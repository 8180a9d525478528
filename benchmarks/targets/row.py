"""One measured target, and the timing that the rows share."""

import gc
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal


class UnavailableError(Exception):
    """A row's input or program is not on this machine. The message says which."""


@dataclass(frozen=True, slots=True)
class Samples:
    """Repeated measurements of one thing. `unit` is "s", "gas", "MB" or "×"."""

    name: str
    values: Sequence[float]
    unit: str

    @property
    def median(self) -> float:
        return statistics.median(self.values)


@dataclass(frozen=True, slots=True)
class Row:
    """The median of `figure` is held against the target. `sides` are what it was worked out from."""

    key: str
    work: str
    figure: Samples
    bound: Literal["at least", "at most"]
    target: float
    sides: Sequence[Samples] = ()
    details: Mapping[str, float | str] = field(default_factory=dict)

    @property
    def met(self) -> bool:
        median = self.figure.median
        return median >= self.target if self.bound == "at least" else median <= self.target


def ratio(name: str, over: Samples, under: Samples) -> Samples:
    """Round by round, so that a busy moment slows both sides alike."""
    return Samples(name, [a / b for a, b in zip(over.values, under.values, strict=True)], "×")


def timed(runs: Mapping[str, Callable[[], object]], rounds: int, *, warm: bool = True) -> list[Samples]:
    """Wall-clock seconds of each, taken in turn. With `warm`, a first round is not counted."""
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(rounds + warm):
        for name, run in runs.items():
            gc.collect()
            start = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - start)
    return [Samples(name, values[warm:], "s") for name, values in seconds.items()]
