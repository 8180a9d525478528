"""The block paper's limits, which bound how far a current or a voltage moves from the base case.

The market bounds how large they get, as that is what harms a wire. Only this study needs the other
reading, so it lives here, as an envelope that the market's own search and exact flow then obey.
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
        in_base = self._stress(self.base)
        for run in self._runs[Limit.V_MAX], self._runs[Limit.V_MIN]:
            self._allowed[run] = in_base[run] + voltage_change_pu

    def linearise(self, flow: Flow, checks: Indices) -> Cones:
        """The same cones, but a current's is centred on its base phasor."""
        cones, run = super().linearise(flow, checks), self._runs[Limit.CURRENT_RISE]
        is_current = (run.start <= checks) & (checks < run.stop)
        centre = np.where(is_current, self._scale[checks] * self.base._phasors[self._gauges[checks]], 0)
        return replace(cones, phasor=cones.phasor - centre, rhs=cones.rhs - self._origin[checks])

    def _stress(self, flow: Flow) -> Reals:
        stress, run = super()._stress(flow), self._runs[Limit.CURRENT_RISE]
        change_a = np.abs(flow._phasors - self.base._phasors)[self._gauges[run]]
        stress[run] = self._origin[run] + self._scale[run] * change_a
        return stress
