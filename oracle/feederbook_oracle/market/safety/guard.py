"""The guard: a mechanism's one way to ask the network whether some trading is safe, and what limits it.

A guard is made for a list of routes, and takes an energy in Wh for each. It does two jobs.

- `judge` runs the exact flow and gives a `Verdict`. Nothing else decides what is safe.
- `watch` adds a verdict's broken checks to a list that only grows. `cones` and `readings` describe those
  *watched* checks, a row for each, in the order in which they were added. This is constraint generation: an
  optimiser sees only the checks that have mattered.

`Guard` assumes that every accepted order delivers. A subclass that covers more cases, as `RobustGuard` does,
overrides those four methods and sets `idle`. `guard_for` chooses among them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from feederbook_oracle.grid import DivergedError, Flow, Reading
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.envelope import Cones
from feederbook_oracle.market.slot import Route, Slot

REACH_PU = 0.25
"""A flow is *out of reach* if a voltage is further than this from the base case. It is then too near voltage
collapse for a linearisation to be of use."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """An exact flow, and each check's excess over what it is allowed."""

    flow: Flow
    excess: Reals

    @property
    def safe(self) -> bool:
        return bool((self.excess <= 0).all())


class Guard:
    """Judges energy on `routes` by one exact flow, in which every accepted order delivers."""

    def __init__(self, slot: Slot, routes: Sequence[Route]) -> None:
        self._slot, self._envelope = slot, slot.envelope
        self._effect = slot.effect(routes)
        self._checks = np.zeros(0, np.intp)
        self.idle = Verdict(slot.envelope.base, slot.envelope.excess(slot.envelope.base))
        """The verdict on no trade, which is always safe."""

    def judge(self, energy_wh: Reals) -> Verdict | None:
        """The verdict on so many Wh on each route.

        None if the flow has no solution, or is both unsafe and out of reach.
        """
        try:
            flow = self._slot.flow(self._effect @ energy_wh)
        except DivergedError:
            return None
        verdict = Verdict(flow, self._envelope.excess(flow))
        return verdict if verdict.safe or self._in_reach(flow) else None

    def watch(self, verdict: Verdict) -> None:
        """Add the checks that stand for what this verdict found broken to the end of the watched list."""
        excess = verdict.excess.copy()
        if verdict.safe and not self._checks.size:
            # This point is safe, but a larger one was out of reach. The program needs some check to
            # stop at, so watch the one that is nearest to its limit.
            excess[np.argmax(np.where(excess != self.idle.excess, excess, -np.inf))] = 1
        self._checks = np.r_[self._checks, np.setdiff1d(self._envelope.representatives(excess), self._checks)]

    def cones(self, verdict: Verdict) -> Cones:
        """The watched checks near a verdict, for a step in Wh on each route."""
        cones = self._envelope.linearise(verdict.flow, self._checks)
        phasor_slope, rhs_slope = (
            np.asarray(self._per_route @ slope.T).T for slope in (cones.phasor_slope, cones.rhs_slope)
        )
        return Cones(cones.phasor, phasor_slope, cones.rhs, rhs_slope)

    def readings(self, verdict: Verdict) -> list[Reading]:
        """How each watched check reads in this verdict's flow."""
        return self._envelope.readings(verdict.flow, self._checks)

    @cached_property
    def _per_route(self) -> csr_array:
        return self._effect.T

    def _in_reach(self, flow: Flow) -> bool:
        return bool(np.nanmax(np.abs(flow.voltage_pu - self.idle.flow.voltage_pu)) <= REACH_PU)
