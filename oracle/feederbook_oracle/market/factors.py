"""The sensitivity factors of Guerrero, Chapman and Verbič, at any solved flow, with labelled axes.

Each function takes a `Flow`, from `Network.solve`, and gives derivatives at that operating point for the
connections of its network. They hold for small changes, and power fed in counts as positive.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid import Connection, Flow, Model, Network
from feederbook_oracle.grid.circuit import Reals


@dataclass(frozen=True, eq=False)
class Factors:
    """An array with a label for each position on each axis. The last axis is always connections."""

    values: Reals
    axes: tuple[tuple[Hashable, ...], ...]
    """For each axis of `values`, its labels in order."""
    unit: str
    """The unit of `values`, such as "pu/kW"."""

    def at(self, *labels: Hashable) -> float:
        """One factor, by a label for each axis. An unknown label raises an `InputError`."""
        if len(labels) != len(self.axes):
            raise InputError(f"Give one label for each axis: {len(self.axes)}, not {len(labels)}.")
        return float(self.values[tuple(map(_position, self.axes, labels))])

    def between(self, seller: Connection, buyer: Connection) -> "Factors":
        """The factors of a trade, per kW fed in at `seller` and drawn at `buyer`.

        Both are labels of the last axis, which the result does not have.
        """
        source, sink = (_position(self.axes[-1], end) for end in (seller, buyer))
        return Factors(
            np.asarray(self.values[..., source] - self.values[..., sink]), self.axes[:-1], self.unit
        )


def vsc(flow: Flow) -> Factors:
    """Voltage sensitivity coefficients, in pu per kW.

    Each is the rise at a bus and phase (rows) per kW fed in at a connection (columns). A row's label is a
    `Connection`, whose phase is `abc` in a balanced model.
    """
    circuit = flow.network.circuit
    phases = (Phase.A, Phase.B, Phase.C) if circuit.model == Model.THREE_PHASE else (Phase.ABC,)
    present = circuit.bus_terminals >= 0
    places = tuple(
        Connection(int(circuit.buses[row]), phases[column]) for row, column in np.argwhere(present)
    )
    return Factors(flow.voltage_sensitivity()[present], (places, flow.network.connections), "pu/kW")


def ptdf(flow: Flow) -> Factors:
    """Power transfer distribution factors: the power along each branch (rows, such as "line 12") per kW
    fed in at each connection (columns) and taken by the sources. `between` gives those of a trade.

    They are the DC model's, whatever the flow's own model, so they see neither load nor phases.
    Power counts from a branch's first end (from, or hv) to its second.
    """
    network = flow.network
    if network.circuit.model != Model.DC:
        flow = Network.of(network.grid, Model.DC, (), network.connections).solve()
    return Factors(flow.ptdf(), (flow.branches, network.connections), "kW/kW")


def lsf(flow: Flow) -> Factors:
    """Loss sensitivity factors: the kW of losses added per kW fed in at each connection."""
    return Factors(flow.loss_sensitivity(), (flow.network.connections,), "kW/kW")


def bec(flow: Flow) -> Factors:
    """Bilateral exchange coefficients: the losses added per kW that a seller (rows) sends to a buyer
    (columns). Each is the seller's LSF less the buyer's."""
    each = lsf(flow)
    return Factors(np.subtract.outer(each.values, each.values), each.axes * 2, each.unit)


def _position(axis: tuple[Hashable, ...], label: Hashable) -> int:
    if label not in axis:
        example = f", whose labels are like {axis[0]!r}" if axis else ""
        raise InputError(f"{label!r} is not on this axis{example}.")
    return axis.index(label)
