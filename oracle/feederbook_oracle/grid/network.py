"""A grid in one base case, with the connections at which trading adds power, and its exact flow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid.circuit import Circuit, DcGauges, Indices, Model, Phasors, Reals
from feederbook_oracle.grid.equations import current_slopes, solve_currents
from feederbook_oracle.grid.gauges import Gauges
from feederbook_oracle.grid.grid import Grid, Load
from feederbook_oracle.grid.reduction import Reduction, reduce

_NOISE = 1e-7
"""A current in A, or a voltage in pu, below which its direction is rounding error."""


class Connection(NamedTuple):
    bus: int | str
    phase: Phase


@dataclass(frozen=True, eq=False)
class Network:
    grid: Grid
    base: tuple[Load, ...]
    circuit: Circuit
    connections: tuple[Connection, ...]
    _reduction: Reduction
    _base_kva: Phasors
    _spread: csr_array
    """A row per port and a column per connection: the share of its power that enters there."""

    @classmethod
    def of(
        cls, grid: Grid, model: Model, base: Sequence[Load] = (), connections: Iterable[Connection] = ()
    ) -> "Network":
        """`base` replaces what the grid file has at those connections; `abc` replaces delta loads too."""
        circuit, connections = grid.circuit(model), tuple(connections)
        loaded = _spread(grid, circuit, [Connection(load.bus, load.phase) for load in base])
        drawn_kva = np.array([complex(load.power_kw, load.reactive_kvar) for load in base], np.complex128)
        base_kva = np.where(np.diff(loaded.indptr), -np.asarray(loaded @ drawn_kva), circuit.terminal_kva)
        if circuit.bus_pairs is not None and (circuit.bus_pairs >= 0).any():
            whole = [grid.bus(load.bus) for load in base if load.phase == Phase.ABC]
            pairs = circuit.bus_pairs[np.isin(circuit.buses, whole)]
            base_kva[pairs[pairs >= 0]] = 0
        spread = _spread(grid, circuit, connections)
        used = (base_kva != 0) | (np.diff(spread.indptr + loaded.indptr) > 0)
        used[circuit.held_terminals] = True
        ports = np.flatnonzero(used)
        reduction = reduce(circuit, ports)
        return cls(grid, tuple(base), circuit, connections, reduction, base_kva[ports], spread[ports])

    def solve(self, injection_kw: ArrayLike | None = None) -> "Flow":
        """The exact flow with this much more power fed in at each connection, or a `DivergedError`."""
        added_kw = np.zeros(len(self.connections)) if injection_kw is None else np.array(injection_kw, float)
        power_kva = self._base_kva + self._spread @ added_kw
        islands = self._reduction.islands
        if self.circuit.dc:
            return Flow(self, added_kw, [power_kva[island.ports].real + 0j for island in islands])
        return Flow(self, added_kw, [solve_currents(island, power_kva[island.ports]) for island in islands])

    def feeding(self, injection_kw: ArrayLike) -> "Network":
        """This network with so much more power fed in at each connection as part of its base case."""
        return replace(self, _base_kva=self._base_kva + self._spread @ np.array(injection_kw, float))

    @cached_property
    def _gather(self) -> csr_array:
        return csr_array(self._spread.T)


def _spread(grid: Grid, circuit: Circuit, connections: Sequence[Connection]) -> csr_array:
    """A row per terminal and a column per connection. The balanced model has no phases to tell apart."""
    rows = dict(zip(circuit.buses.tolist(), range(len(circuit.buses)), strict=True))
    terminals: list[int] = []
    columns: list[int] = []
    shares: list[float] = []
    for column, (bus, phase) in enumerate(connections):
        own = circuit.bus_terminals[rows[grid.bus(bus)]].tolist()
        used = own if len(own) == 1 else [own["abc".index(letter)] for letter in phase]
        if min(used) < 0:
            present = ", ".join(letter for letter, terminal in zip("abc", own, strict=True) if terminal >= 0)
            name = circuit.bus_names.get(grid.bus(bus), bus)
            raise InputError(f"bus {name} of {grid.name} has no phase {phase} (it has {present}).")
        terminals += used
        columns += [column] * len(used)
        shares += [1 / len(used)] * len(used)
    return csr_array((shares, (terminals, columns)), (circuit.terminals.shape[0], len(connections)))


@dataclass(frozen=True, eq=False)
class Flow:
    """A solved operating point. Each output is worked out when it is first read.

    A sensitivity is the output's exact derivative per kW fed in; its last axis is the connections.
    """

    network: Network
    injection_kw: Reals
    _currents: list[Phasors]

    @property
    def voltage_pu(self) -> Reals:
        """A row for each of `Circuit.buses` and a column per phase; NaN for a phase that the bus lacks."""
        return self._per_phase(self._sizes[self._gauges.voltage])

    @property
    def unbalance_percent(self) -> Reals:
        """Negative over positive sequence voltage, for each bus."""
        gauges = self._gauges
        return self._per_bus(100 * self._sizes[gauges.negative] / self._sizes[gauges.positive])

    @property
    def current_a(self) -> Reals:
        """For each row of `Circuit.currents`."""
        return self._sizes[self._gauges.current]

    @property
    def loading_percent(self) -> Reals:
        return 100 * self.current_a / self.network.circuit.rating_a

    @cached_property
    def loss_kw(self) -> float:
        reduction = self.network._reduction
        return reduction.no_load_loss_kw + sum(
            float(np.vdot(current, 2 * island.loss_slope + island.loss_curvature @ current).real)
            for island, current in zip(reduction.islands, self._currents, strict=True)
        )

    @property
    def branches(self) -> tuple[str, ...]:
        """In the DC model, the names of the rows of `branch_kw` and `ptdf`, such as "line 12"."""
        return self._dc().branches

    @property
    def branch_kw(self) -> Reals:
        """In the DC model, the power along each branch, from its first end (from, or hv) to its second."""
        self._dc()
        return self._phasors[self._gauges.power].real

    def ptdf(self) -> Reals:
        """The slopes of `branch_kw`, for power fed in at a connection and taken by the sources."""
        self._dc()
        run = self._gauges.power
        return self._phasor_slopes(np.arange(run.start, run.stop)).real

    def voltage_sensitivity(self) -> Reals:
        return self._per_phase(self._size_slopes(self._gauges.voltage))

    def unbalance_sensitivity(self) -> Reals:
        negative, positive = self._gauges.negative, self._gauges.positive
        ratio = (self._sizes[negative] / self._sizes[positive])[:, None]
        slopes = self._size_slopes(negative) - ratio * self._size_slopes(positive)
        return self._per_bus(100 * slopes / self._sizes[positive, None])

    def current_sensitivity(self) -> Reals:
        """Zero for a conductor that carries nothing, where the magnitude has no derivative."""
        return self._size_slopes(self._gauges.current)

    def loss_sensitivity(self) -> Reals:
        reduction = self.network._reduction
        per_port = np.zeros(len(reduction.ports))
        for island, current, slopes in zip(reduction.islands, self._currents, self._slopes, strict=True):
            gradient = island.loss_slope + island.loss_curvature @ current
            per_port[island.ports] = 2 * (gradient.conj() @ slopes).real
        return np.asarray(self.network._gather @ per_port)

    def _dc(self) -> DcGauges:
        circuit = self.network.circuit
        if not circuit.dc:
            raise InputError(f"Branch powers and PTDFs belong to the dc model, not to {circuit.model}.")
        return circuit.dc

    @property
    def _gauges(self) -> Gauges:
        return self.network._reduction.gauges

    @cached_property
    def _phasors(self) -> Phasors:
        reduction = self.network._reduction
        phasors = reduction.no_load.copy()
        for island, current in zip(reduction.islands, self._currents, strict=True):
            phasors[island.gauges] += island.transfer @ current
        return phasors

    @cached_property
    def _sizes(self) -> Reals:
        return np.abs(self._phasors)

    @cached_property
    def _slopes(self) -> list[Phasors]:
        if self.network.circuit.dc:
            return [np.eye(len(current), dtype=np.complex128) for current in self._currents]
        return list(map(current_slopes, self.network._reduction.islands, self._currents))

    def _phasor_slopes(self, gauges: Indices) -> Phasors:
        reduction = self.network._reduction
        owners = reduction.gauge_islands[gauges]
        per_port = np.zeros((len(reduction.ports), len(gauges)), np.complex128)
        for number, island in enumerate(reduction.islands):
            if (own := np.flatnonzero(owners == number)).size:
                transfer = island.transfer[reduction.gauge_rows[gauges[own]]]
                per_port[island.ports[:, None], own] = (transfer @ self._slopes[number]).T
        return np.asarray(self.network._gather @ per_port).T

    def _size_slopes(self, run: slice) -> Reals:
        gauges = np.arange(run.start, run.stop)
        return along(self._phasors[gauges], self._phasor_slopes(gauges))

    def _per_phase(self, values: Reals) -> Reals:
        table = np.full(self.network.circuit.bus_terminals.shape + values.shape[1:], np.nan)
        table[self._gauges.voltage_buses, self._gauges.voltage_phases] = values
        return table

    def _per_bus(self, values: Reals) -> Reals:
        table = np.zeros(self.network.circuit.buses.shape + values.shape[1:])
        table[self._gauges.sequence_buses] = values
        return table


def along(phasors: Phasors, slopes: Phasors) -> Reals:
    """The slopes of the phasors' magnitudes: the part of each row that lies along its phasor."""
    sizes = np.abs(phasors)
    direction = np.where(sizes > _NOISE, phasors.conj() / np.maximum(sizes, _NOISE), 0)
    return np.asarray((direction[:, None] * slopes).real)
