"""Every phasor that a limit looks at, as the rows of one matrix on the node voltages."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from feederbook_oracle.grid.circuit import Circuit, Indices

_TURN = np.exp(2j * np.pi / 3)


@dataclass(frozen=True, eq=False)
class Gauges:
    """A *gauge* is one row of `matrix`. Each slice is a *run* of the rows that measure one quantity.

    The runs are phase voltages, negative and positive sequence voltages, and currents. Only the DC model
    fills the last three: branch powers, angles and sources' powers. The order within a run is stored in
    certificates: see `envelope.CHECK_ORDER`.
    """

    matrix: csr_array
    voltage: slice
    negative: slice
    positive: slice
    current: slice
    power: slice
    angle: slice
    slack: slice
    voltage_buses: Indices
    """Each voltage's row in `Circuit.bus_terminals`."""
    voltage_phases: Indices
    """Each voltage's column there."""
    sequence_buses: Indices
    """The rows of the buses with all three phases: the others have no unbalance to speak of."""

    @classmethod
    def of(cls, circuit: Circuit) -> "Gauges":
        present = circuit.bus_terminals >= 0
        buses, phases = np.nonzero(present)
        whole = np.flatnonzero(present.sum(axis=1) == 3)
        a, b, c = (circuit.terminals[column] for column in circuit.bus_terminals[whole].reshape(-1, 3).T)
        dc, nothing = circuit.dc, circuit.terminals[:0]
        runs = [
            dc.voltage_pu if dc else circuit.terminals[circuit.bus_terminals[present]],
            (a + _TURN**2 * b + _TURN * c) / 3,
            (a + _TURN * b + _TURN**2 * c) / 3,
            circuit.currents,
            *((dc.branch_kw, dc.angle_degrees, dc.source_kw) if dc else [nothing] * 3),
        ]
        edges = np.cumsum([0, *(run.shape[0] for run in runs)]).tolist()
        voltage, negative, positive, current, power, angle, slack = map(slice, edges, edges[1:])
        matrix = csr_array(vstack(runs, format="csr", dtype=np.complex128))
        return cls(matrix, voltage, negative, positive, current, power, angle, slack, buses, phases, whole)
