"""A grid in one base case, with the connections at which trading adds power, and its exact flow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, csr_array

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid.circuit import Circuit, DcGauges, Indices, Model, Phasors, Reals
from feederbook_oracle.grid.flow.batch import Flows
from feederbook_oracle.grid.flow.equations import (
    current_slopes,
    loss_slopes,
    solve_currents,
    solve_many_currents,
)
from feederbook_oracle.grid.flow.gauges import Gauges
from feederbook_oracle.grid.flow.reduction import Reduction, reduce
from feederbook_oracle.grid.grid import Grid, Load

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
    _spread: csc_array
    """A row per port and a column per connection: the share of its power that enters there."""
    _gather: csr_array
    """Its transpose."""

    @classmethod
    def of(
        cls, grid: Grid, model: Model, base: Sequence[Load] = (), connections: Iterable[Connection] = ()
    ) -> "Network":
        """`base` replaces what the grid file has at those connections; `abc` replaces delta loads too."""
        circuit, connections = grid.circuit(model), tuple(connections)
        loaded = _taps(grid, circuit, [(load.bus, load.phase) for load in base])
        drawn_kva = np.array([complex(load.power_kw, load.reactive_kvar) for load in base], np.complex128)
        base_kva = circuit.terminal_kva.astype(np.complex128)
        base_kva[loaded.terminals] = 0
        np.subtract.at(base_kva, loaded.terminals, loaded.shares * drawn_kva.repeat(loaded.counts))
        if circuit.bus_pairs is not None and (circuit.bus_pairs >= 0).any():
            whole = [grid.bus(load.bus) for load in base if load.phase == Phase.ABC]
            pairs = circuit.bus_pairs[np.isin(circuit.buses, whole)]
            base_kva[pairs[pairs >= 0]] = 0
        taps = _taps(grid, circuit, connections)
        used = base_kva != 0
        used[taps.terminals] = used[loaded.terminals] = used[circuit.held_terminals] = True
        ports = np.flatnonzero(used)
        rows = np.searchsorted(ports, taps.terminals)
        spreads = _spreads(len(ports), tuple(rows.tolist()), tuple(taps.counts.tolist()))
        return cls(grid, tuple(base), circuit, connections, reduce(circuit, ports), base_kva[ports], *spreads)

    def solve(self, injection_kw: ArrayLike | None = None) -> "Flow":
        """The exact flow with this much more power fed in at each connection, or a `DivergedError`."""
        added_kw = np.zeros(len(self.connections)) if injection_kw is None else np.array(injection_kw, float)
        power_kva = self._base_kva + self._spread @ added_kw
        islands = self._reduction.islands
        if self.circuit.dc:
            return Flow(self, added_kw, [power_kva[island.ports].real + 0j for island in islands])
        return Flow(self, added_kw, [solve_currents(island, power_kva[island.ports]) for island in islands])

    def solve_many(self, injection_kw: ArrayLike, injection_kvar: ArrayLike | None = None) -> Flows:
        """The exact flows of many cases at once: a row per case and a column per connection.

        A case with no solution raises nothing. It is listed in `diverged`, and the others stand.
        """
        added_kw = self._cases("injection_kw", injection_kw)
        added_kva: Reals | Phasors = added_kw
        if injection_kvar is not None:
            added_kvar = self._cases("injection_kvar", injection_kvar)
            if len(added_kvar) != len(added_kw):
                raise InputError(
                    f"injection_kvar has {len(added_kvar)} rows and injection_kw {len(added_kw)}. "
                    "Give both a row for each case."
                )
            added_kva = added_kw + 1j * added_kvar
        power_kva = self._base_kva + np.asarray(self._spread @ added_kva.T).T
        currents = [
            power_kva[:, island.ports].real + 0j
            if self.circuit.dc
            else solve_many_currents(island, power_kva[:, island.ports])
            for island in self._reduction.islands
        ]
        return Flows(self, added_kw, currents)

    def feeding(self, injection_kw: ArrayLike) -> "Network":
        """This network with so much more power fed in at each connection as part of its base case."""
        return replace(self, _base_kva=self._base_kva + self._spread @ np.array(injection_kw, float))

    def _cases(self, name: str, values: ArrayLike) -> Reals:
        try:
            table = np.array(values, float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a table of numbers, with rows of one length.") from None
        if table.ndim != 2 or table.shape[1] != len(self.connections):
            raise InputError(
                f"{name} has the shape {table.shape}. Give a row for each case, "
                f"and a column for each of the {len(self.connections)} connections."
            )
        if not np.isfinite(table).all():
            case, column = np.argwhere(~np.isfinite(table))[0]
            raise InputError(f"{name}[{case}, {column}] is {table[case, column]}, not a power.")
        return table

    def _loss_sensitivity(self, currents: Sequence[Phasors], cases: int) -> Reals:
        """A row per case, as in each island's `currents`, and a column per connection."""
        per_port = np.zeros((len(self._reduction.ports), cases))
        if not self.circuit.dc:
            for island, own in zip(self._reduction.islands, currents, strict=True):
                per_port[island.ports] = loss_slopes(island, own).T
        return np.asarray(self._gather @ per_port).T


@lru_cache(maxsize=128)
def _spreads(ports: int, rows: tuple[int, ...], counts: tuple[int, ...]) -> tuple[csc_array, csr_array]:
    """A market's connections seldom change from one slot to the next."""
    sizes = np.array(counts, np.intp)
    entries = np.repeat(1 / sizes, sizes), np.array(rows, np.intp), np.concatenate([[0], np.cumsum(sizes)])
    spread = csc_array(entries, (ports, len(counts)))
    return spread, spread.T


class _Taps(NamedTuple):
    """Where some connections' power enters: `counts` terminals for each in turn, with an even share."""

    terminals: Indices
    shares: Reals
    counts: Indices


_Place = tuple[int | str, Phase]
_TERMINALS: WeakKeyDictionary[Circuit, dict[_Place, list[int]]] = WeakKeyDictionary()


def _taps(grid: Grid, circuit: Circuit, places: Sequence[_Place]) -> _Taps:
    known = _TERMINALS.setdefault(circuit, {})
    if not all(map(known.__contains__, places)):
        new = [place for place in places if place not in known]
        rows = dict(zip(circuit.buses.tolist(), range(len(circuit.buses)), strict=True))
        for bus, phase in new:
            own = circuit.bus_terminals[rows[grid.bus(bus)]].tolist()
            # The balanced model has no phases to tell apart.
            used = own if len(own) == 1 else [own["abc".index(letter)] for letter in phase]
            if min(used) < 0:
                present = ", ".join(letter for letter, at in zip("abc", own, strict=True) if at >= 0)
                name = circuit.bus_names.get(grid.bus(bus), bus)
                raise InputError(f"bus {name} of {grid.name} has no phase {phase} (it has {present}).")
            known[bus, phase] = used
    terminals = list(map(known.__getitem__, places))
    counts = np.fromiter(map(len, terminals), np.intp)
    return _Taps(np.fromiter(chain.from_iterable(terminals), np.intp), (1 / counts).repeat(counts), counts)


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
        return np.asarray(self.network._loss_sensitivity([each[None] for each in self._currents], 1)[0])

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
        terminals = self.network.circuit.bus_terminals
        if len(values) == terminals.size:
            return values.reshape(terminals.shape + values.shape[1:]).copy()
        table = np.full(terminals.shape + values.shape[1:], np.nan)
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
