"""The block paper's limits, which bound how far a current or a voltage moves from the base case.

The market's own limits bound their magnitudes, as that is what harms a wire. Only this study needs the
paper's kind, so it is here, as a subclass of `Envelope` that the market's own search then obeys.
"""

from dataclasses import replace

import numpy as np

from feederbook_oracle.grid import Flow, Limit, Limits, Network
from feederbook_oracle.grid.circuit import Indices, Reals
from feederbook_oracle.grid.envelope import Cones, Envelope


class ChangeEnvelope(Envelope):
    """Takes the current rise limit as one on `|I − I_base|`, and gives each voltage a band of its own."""

    def __init__(self, network: Network, limits: Limits, voltage_change_pu: float) -> None:
        super().__init__(network, limits)
        in_base = self.measure(self.base)
        for run in self.checks.runs[Limit.V_MAX], self.checks.runs[Limit.V_MIN]:
            self.allowed[run] = in_base[run] + voltage_change_pu

    def holds(self, flow: Flow) -> bool:
        """`Envelope`'s shortcuts go by the stated band, which is wider than each voltage's own."""
        return bool((self.excess(flow) <= 0).all())

    def linearise(self, flow: Flow, checks: Indices, allowed: Reals | None = None) -> Cones:
        """The same cones, but a current's is centred on its base phasor."""
        cones, run = super().linearise(flow, checks, allowed), self.checks.runs[Limit.CURRENT_RISE]
        is_current = (run.start <= checks) & (checks < run.stop)
        centre = np.where(is_current, self.scale[checks] * self.base.phasors[self.checks.gauges[checks]], 0)
        return replace(cones, phasor=cones.phasor - centre, rhs=cones.rhs - self.origin[checks])

    def measure(self, flow: Flow) -> Reals:
        """The same values, but a current's rise is the magnitude of its phasor's change."""
        values, run = super().measure(flow), self.checks.runs[Limit.CURRENT_RISE]
        change_a = np.abs(flow.phasors - self.base.phasors)[self.checks.gauges[run]]
        values[run] = self.origin[run] + self.scale[run] * change_a
        return values
