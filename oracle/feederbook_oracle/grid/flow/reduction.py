"""Kron reduction: a circuit as an impedance matrix between the few terminals at which power flows.

- A *port* is a terminal (see `Circuit`) with a load, a generator or a trading connection on it.
- A *gauge* is a phasor that a limit looks at, such as one phase's voltage or one conductor's current.
  `Gauges` lists them all.
- An *island* is a part of the circuit that meets the rest only at a stiff source. Its ports move no gauge of
  another island, so it is solved alone and costs what it would alone.

Everything but the ports is linear. So the ports' voltages and every gauge are linear in the currents fed into
the ports, and the losses are quadratic. Each island's admittance matrix is factorised once, and one solve for
each port gives the coefficients. A feeder has hundreds of buses and few customers, so the results are small
and dense, and the power flow in `equations` iterates on them alone.
"""

from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from feederbook_oracle.grid.circuit import Circuit, Indices, Phasors, Reals
from feederbook_oracle.grid.flow.gauges import Gauges


class Transfer:
    """How an island's gauges (rows) move with the currents fed into its ports (columns).

    It is kept as two factors, which take a third of the time of their product to apply.
    """

    def __init__(self, gauge_matrix: csr_array, response: Phasors) -> None:
        self._gauge_matrix, self._response = gauge_matrix, response
        self._product = np.empty((gauge_matrix.shape[0], response.shape[1]), np.complex128)
        self._known = np.zeros(gauge_matrix.shape[0], bool)

    def __matmul__(self, current: Phasors) -> Phasors:
        return np.asarray(self._gauge_matrix @ (self._response @ current))

    def __getitem__(self, rows: Indices) -> Phasors:
        """Each row is multiplied out when it is first asked for. Few ever are."""
        if (missing := rows[~self._known[rows]]).size:
            self._product[missing] = np.asarray(self._gauge_matrix[missing] @ self._response)
            self._known[missing] = True
        return self._product[rows]


@dataclass(frozen=True, eq=False)
class Island:
    """All that depends on the currents `i` fed into one island's ports."""

    ports: Indices
    """Positions in `Reduction.ports`."""
    no_load: Phasors
    impedance: Phasors
    """The ports' voltages are `no_load + impedance @ i`."""
    gauges: Indices | slice
    transfer: Transfer
    """These gauges move by `transfer @ i`."""
    loss_slope: Phasors
    loss_curvature: Phasors
    """Losses grow by `(i.conj() @ (2 * loss_slope + loss_curvature @ i)).real`."""
    held: Indices
    """Positions, among this island's ports, of those held at `held_pu`."""
    held_pu: Reals


@dataclass(frozen=True, eq=False)
class Reduction:
    """A circuit as seen from one set of ports. All networks that have those ports share it."""

    ports: Indices
    """The terminals that are ports, in ascending order."""
    islands: tuple[Island, ...]
    gauges: Gauges
    no_load: Phasors
    """The gauges with nothing connected."""
    no_load_loss_kw: float
    gauge_islands: Indices
    """Each gauge's island; -1 if no port moves it."""
    gauge_rows: Indices
    """Each gauge's row in that island's `transfer`."""


class _Part:
    """The free nodes of one island, factorised."""

    def __init__(self, circuit: Circuit, gauges: Gauges, nodes: Indices) -> None:
        self._factors = splu(circuit.admittance[nodes][:, nodes].astype(np.complex128).tocsc())
        self._terminals = circuit.terminals[:, nodes]
        gauge_matrix = gauges.matrix[:, nodes]
        moved = np.flatnonzero(np.diff(gauge_matrix.indptr))
        # A slice is many times quicker to add to.
        is_whole = len(moved) == gauge_matrix.shape[0]
        self._gauges = slice(None) if is_whole else moved
        self._gauge_matrix = gauge_matrix if is_whole else gauge_matrix[moved]
        losses = (circuit.losses + circuit.losses.conj().T) / 2
        self._losses = losses[nodes][:, nodes]
        self._loss_slope = (losses @ circuit.no_load)[nodes]
        self._no_load = np.asarray(circuit.terminals @ circuit.no_load)
        self._held_pu = np.zeros(len(self._no_load))
        self._held_pu[circuit.held_terminals] = circuit.held_pu

    def reduce(self, all_ports: Indices) -> Island | None:
        """This island as seen from its own ports, or None if it has none."""
        ports = np.flatnonzero(np.diff(self._terminals.indptr)[all_ports])
        if not ports.size:
            return None
        terminals = all_ports[ports]
        incidence = self._terminals[terminals].astype(np.complex128)
        response = np.ascontiguousarray(self._factors.solve(incidence.conj().toarray().T))
        adjoint = response.conj().T
        held = np.flatnonzero(self._held_pu[terminals])
        return Island(
            ports=ports,
            no_load=self._no_load[terminals],
            impedance=incidence @ response,
            gauges=self._gauges,
            transfer=Transfer(self._gauge_matrix, response),
            loss_slope=adjoint @ self._loss_slope,
            loss_curvature=adjoint @ (self._losses @ response),
            held=held,
            held_pu=self._held_pu[terminals[held]],
        )


class _Factorised:
    """What all reductions of a circuit share."""

    def __init__(self, circuit: Circuit) -> None:
        self._gauges = Gauges.of(circuit)
        self._parts = [_Part(circuit, self._gauges, nodes) for nodes in _islands(circuit, self._gauges)]
        self._no_load = np.asarray(self._gauges.matrix @ circuit.no_load)
        self._no_load_loss_kw = float(
            (circuit.no_load.conj() @ np.asarray(circuit.losses @ circuit.no_load)).real
        )
        # A market's connections seldom change from one slot to the next.
        self.reduce = lru_cache(maxsize=2)(self._reduce)

    def _reduce(self, terminals: tuple[int, ...]) -> Reduction:
        ports = np.array(terminals, np.intp)
        islands = tuple(island for part in self._parts if (island := part.reduce(ports)))
        owners, rows = np.full((2, len(self._no_load)), -1, np.intp)
        for number, island in enumerate(islands):
            owners[island.gauges] = number
            rows[island.gauges] = np.arange(len(owners[island.gauges]))
        return Reduction(ports, islands, self._gauges, self._no_load, self._no_load_loss_kw, owners, rows)


def _islands(circuit: Circuit, gauges: Gauges) -> list[Indices]:
    """The free nodes of each island. Nodes that share a branch, a gauge or a terminal are in one island."""
    free = np.flatnonzero(~circuit.fixed)
    gauge_matrix, terminals = abs(gauges.matrix[:, free]), abs(circuit.terminals[:, free])
    coupled = abs(circuit.admittance[free][:, free]) + gauge_matrix.T @ gauge_matrix + terminals.T @ terminals
    count, labels = connected_components(csr_array(coupled), directed=False)
    return [free[labels == label] for label in range(count)]


_FACTORISED: WeakKeyDictionary[Circuit, _Factorised] = WeakKeyDictionary()


def reduce(circuit: Circuit, ports: Indices) -> Reduction:
    """The circuit as seen from these terminals. It is factorised once for as long as it lives."""
    if circuit not in _FACTORISED:
        _FACTORISED[circuit] = _Factorised(circuit)
    return _FACTORISED[circuit].reduce(tuple(ports.tolist()))
