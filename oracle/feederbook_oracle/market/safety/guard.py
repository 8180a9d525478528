"""The network as a mechanism meets it: is this much energy on these routes safe, and what is in the way?"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from feederbook_oracle.grid import DivergedError, Flow, Reading
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.envelope import Cones
from feederbook_oracle.market.slot import Route, Slot

_REACH_PU = 0.25
"""Further than this from the base case, voltages are too near collapse to linearise at."""


@dataclass(frozen=True, eq=False)
class Verdict:
    flow: Flow
    excess: Reals

    @property
    def safe(self) -> bool:
        return bool((self.excess <= 0).all())


class Guard:
    """Judges by the exact flow, and keeps a growing list of the checks worth watching."""

    def __init__(self, slot: Slot, routes: Sequence[Route]) -> None:
        self._slot, self._envelope = slot, slot.envelope
        self._effect = slot.effect(routes)
        self._checks = np.zeros(0, np.intp)
        self.idle = Verdict(slot.envelope.base, slot.envelope.excess(slot.envelope.base))
        """The verdict on no trade, which is always safe."""

    def judge(self, energy_wh: Reals) -> Verdict | None:
        """None if the flow is out of reach: it has no solution, or is unsafe and near collapse."""
        try:
            flow = self._slot.flow(self._effect @ energy_wh)
        except DivergedError:
            return None
        verdict = Verdict(flow, self._envelope.excess(flow))
        return verdict if verdict.safe or self._in_reach(flow) else None

    def watch(self, verdict: Verdict) -> None:
        """Add what this verdict found broken to the end of the list."""
        excess = verdict.excess.copy()
        if verdict.safe and not self._checks.size:
            # More would collapse the voltage, yet this breaks nothing: watch the nearest limit.
            excess[np.argmax(np.where(excess != self.idle.excess, excess, -np.inf))] = 1
        self._checks = np.r_[self._checks, np.setdiff1d(self._envelope.culprits(excess), self._checks)]

    def cones(self, verdict: Verdict) -> Cones:
        """The watched checks near a verdict, for a step in Wh on each route."""
        cones = self._envelope.linearise(verdict.flow, self._checks)
        phasor_slope, rhs_slope = (
            np.asarray(self._per_route @ slope.T).T for slope in (cones.phasor_slope, cones.rhs_slope)
        )
        return Cones(cones.phasor, phasor_slope, cones.rhs, rhs_slope)

    def readings(self, verdict: Verdict) -> list[Reading]:
        """One for each watched check."""
        return self._envelope.readings(verdict.flow, self._checks)

    @cached_property
    def _per_route(self) -> csr_array:
        return self._effect.T

    def _in_reach(self, flow: Flow) -> bool:
        return bool(np.nanmax(np.abs(flow.voltage_pu - self.idle.flow.voltage_pu)) <= _REACH_PU)
