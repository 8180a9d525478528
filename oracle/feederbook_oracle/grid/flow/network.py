"""A `Network` is a grid in one base case. Solving it gives a `Flow`, or `Flows` for many cases at once.

The three refer to each other, so they share this module. The numerics are in `reduction`, which defines
ports, gauges and islands, and in `equations` and `batch`. The package's docstring says which members are
public.
"""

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
from feederbook_oracle.grid.flow import equations
from feederbook_oracle.grid.flow.batch import batch_magnitudes
from feederbook_oracle.grid.flow.gauges import Gauges
from feederbook_oracle.grid.flow.reduction import Reduction, reduce
from feederbook_oracle.grid.grid import Grid, Load

_NOISE = 1e-7
"""A current in A, or a voltage in pu, below which its direction is rounding error."""


class Connection(NamedTuple):
    """A place where a customer meets the grid: a bus, by index or name, and its phase (`abc` for all)."""

    bus: int | str
    phase: Phase


@dataclass(frozen=True, eq=False)
class Network:
    """A grid under one model and one base case, with the connections at which power may be added.

    The base case is what flows before any trade. Make a network with `of`, and solve it as often as needed:
    the factorisation is done once.
    """

    grid: Grid
    base: tuple[Load, ...]
    """The loads that were given in place of the grid file's own."""
    circuit: Circuit
    connections: tuple[Connection, ...]
    """In the order of every `injection_kw`, and of each sensitivity's last axis."""
    reduction: Reduction
    _base_kva: Phasors
    """The power fed in at each port in the base case."""
    _spread: csc_array
    """A row per port and a column per connection: the share of its power that enters there."""
    gather: csr_array
    """The transpose of `_spread`. It turns slopes per port into slopes per connection."""

    @classmethod
    def of(
        cls, grid: Grid, model: Model, base: Sequence[Load] = (), connections: Iterable[Connection] = ()
    ) -> "Network":
        """Prepare `grid` for power flows under `model`.

        Each load in `base` replaces what the grid file has at its bus and phase, and one on `abc` replaces
        that bus's delta loads too. `connections` are the places where `solve` may add power. An unknown bus
        or phase, or a grid that the model cannot carry, raises an `InputError`.
        """
        circuit, connections = grid.circuit(model), tuple(connections)
        loaded = _terminals(grid, circuit, [(load.bus, load.phase) for load in base])
        drawn_kva = np.array([complex(load.power_kw, load.reactive_kvar) for load in base], np.complex128)
        base_kva = circuit.terminal_kva.astype(np.complex128)
        base_kva[loaded.indices] = 0
        np.subtract.at(base_kva, loaded.indices, loaded.shares * drawn_kva.repeat(loaded.counts))
        if circuit.bus_pairs is not None and (circuit.bus_pairs >= 0).any():
            whole = [grid.bus(load.bus) for load in base if load.phase == Phase.ABC]
            pairs = circuit.bus_pairs[np.isin(circuit.buses, whole)]
            base_kva[pairs[pairs >= 0]] = 0
        traded = _terminals(grid, circuit, connections)
        used = base_kva != 0
        used[traded.indices] = used[loaded.indices] = used[circuit.held_terminals] = True
        ports = np.flatnonzero(used)
        rows = np.searchsorted(ports, traded.indices)
        spreads = _spreads(len(ports), tuple(rows.tolist()), tuple(traded.counts.tolist()))
        return cls(grid, tuple(base), circuit, connections, reduce(circuit, ports), base_kva[ports], *spreads)

    def solve(self, injection_kw: ArrayLike | None = None) -> "Flow":
        """The exact flow, with `injection_kw` fed in on top of the base case.

        Give one power in kW for each connection, negative for power drawn, or nothing for the base case
        itself. Raises `DivergedError` if there is no solution.
        """
        added_kw = np.zeros(len(self.connections)) if injection_kw is None else np.array(injection_kw, float)
        power_kva = self._base_kva + self._spread @ added_kw
        islands = self.reduction.islands
        if self.circuit.dc:
            return Flow(self, added_kw, [power_kva[island.ports].real + 0j for island in islands])
        return Flow(
            self, added_kw, [equations.solve_currents(island, power_kva[island.ports]) for island in islands]
        )

    def solve_many(self, injection_kw: ArrayLike, injection_kvar: ArrayLike | None = None) -> "Flows":
        """The exact flows of many cases at once, far quicker than `solve` for each.

        `injection_kw` and `injection_kvar` are the active and reactive power fed in on top of the base case,
        with a row per case and a column per connection. A case with no solution raises nothing. It is listed
        in `Flows.diverged`, and the others stand.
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
            else equations.solve_many_currents(island, power_kva[:, island.ports])
            for island in self.reduction.islands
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

    def loss_slopes(self, currents: Sequence[Phasors], cases: int) -> Reals:
        """The kW lost per kW fed in at each connection (columns), in each case (rows).

        `currents` holds each island's port currents, with a row per case.
        """
        per_port = np.zeros((len(self.reduction.ports), cases))
        if not self.circuit.dc:
            for island, own in zip(self.reduction.islands, currents, strict=True):
                per_port[island.ports] = equations.loss_slopes(island, own).T
        return np.asarray(self.gather @ per_port).T


@lru_cache(maxsize=128)
def _spreads(ports: int, rows: tuple[int, ...], counts: tuple[int, ...]) -> tuple[csc_array, csr_array]:
    """`Network._spread` and its transpose. They are cached, as a market's connections seldom change."""
    sizes = np.array(counts, np.intp)
    entries = np.repeat(1 / sizes, sizes), np.array(rows, np.intp), np.concatenate([[0], np.cumsum(sizes)])
    spread = csc_array(entries, (ports, len(counts)))
    return spread, spread.T


class _Terminals(NamedTuple):
    """The terminals of several connections, which share each connection's power evenly.

    `indices` and `shares` hold `counts[0]` entries for the first connection, then those of the next, and so
    on.
    """

    indices: Indices
    shares: Reals
    counts: Indices


_Place = tuple[int | str, Phase]
_KNOWN_TERMINALS: WeakKeyDictionary[Circuit, dict[_Place, list[int]]] = WeakKeyDictionary()


def _terminals(grid: Grid, circuit: Circuit, places: Sequence[_Place]) -> _Terminals:
    known = _KNOWN_TERMINALS.setdefault(circuit, {})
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
    return _Terminals(
        np.fromiter(chain.from_iterable(terminals), np.intp), (1 / counts).repeat(counts), counts
    )


@dataclass(frozen=True, eq=False)
class Flow:
    """One exact power flow, from `Network.solve`. Each output is worked out when it is first read.

    A sensitivity is an output's exact derivative per kW fed in. It has the output's shape, and one more axis,
    the last, for the network's connections.
    """

    network: Network
    injection_kw: Reals
    """The power fed in at each connection on top of the base case."""
    port_currents: list[Phasors]
    """For each island, the currents fed into its ports. Every output follows from these."""

    @property
    def voltage_pu(self) -> Reals:
        """Voltage magnitudes, with a row per supplied bus (`Circuit.buses`) and a column per phase.

        The balanced models have one column. A phase that a bus lacks reads NaN.
        """
        return self._per_phase(self.magnitudes[self._gauges.voltage])

    @property
    def unbalance_percent(self) -> Reals:
        """Negative over positive sequence voltage at each bus; zero where it has fewer than three phases."""
        gauges = self._gauges
        return self._per_bus(100 * self.magnitudes[gauges.negative] / self.magnitudes[gauges.positive])

    @property
    def current_a(self) -> Reals:
        """The current in each conductor end that could overload, as `Circuit.current_branches` names them."""
        return self.magnitudes[self._gauges.current]

    @property
    def loading_percent(self) -> Reals:
        """`current_a` as a percentage of each rating; zero where the grid gives no rating."""
        return 100 * self.current_a / self.network.circuit.rating_a

    @cached_property
    def loss_kw(self) -> float:
        """The active power lost in all lines and transformers."""
        reduction = self.network.reduction
        return reduction.no_load_loss_kw + sum(
            float(np.vdot(current, 2 * island.loss_slope + island.loss_curvature @ current).real)
            for island, current in zip(reduction.islands, self.port_currents, strict=True)
        )

    @property
    def branches(self) -> tuple[str, ...]:
        """In the DC model, the names of the rows of `branch_kw` and `ptdf`, such as "line 12"."""
        return self._dc().branches

    @property
    def branch_kw(self) -> Reals:
        """In the DC model, the power along each branch, from its first end (from, or hv) to its second."""
        self._dc()
        return self.phasors[self._gauges.power].real

    def ptdf(self) -> Reals:
        """In the DC model, the kW along each branch per kW fed in at a connection and taken by the
        sources."""
        self._dc()
        run = self._gauges.power
        return self.phasor_slopes(np.arange(run.start, run.stop)).real

    def voltage_sensitivity(self) -> Reals:
        """The slopes of `voltage_pu`, in pu per kW, by bus, phase and connection."""
        return self._per_phase(self._magnitude_slopes(self._gauges.voltage))

    def unbalance_sensitivity(self) -> Reals:
        """The slopes of `unbalance_percent`, in percentage points per kW, by bus and connection."""
        negative, positive = self._gauges.negative, self._gauges.positive
        ratio = (self.magnitudes[negative] / self.magnitudes[positive])[:, None]
        slopes = self._magnitude_slopes(negative) - ratio * self._magnitude_slopes(positive)
        return self._per_bus(100 * slopes / self.magnitudes[positive, None])

    def current_sensitivity(self) -> Reals:
        """The slopes of `current_a`, in A per kW, by conductor end and connection.

        They are zero for a conductor that carries nothing, where the magnitude has no derivative.
        """
        return self._magnitude_slopes(self._gauges.current)

    def loss_sensitivity(self) -> Reals:
        """The slope of `loss_kw` for each connection, in kW per kW."""
        return np.asarray(self.network.loss_slopes([each[None] for each in self.port_currents], 1)[0])

    def _dc(self) -> DcGauges:
        circuit = self.network.circuit
        if not circuit.dc:
            raise InputError(f"Branch powers and PTDFs belong to the dc model, not to {circuit.model}.")
        return circuit.dc

    @property
    def _gauges(self) -> Gauges:
        return self.network.reduction.gauges

    @cached_property
    def phasors(self) -> Phasors:
        """The complex value of every gauge."""
        reduction = self.network.reduction
        phasors = reduction.no_load.copy()
        for island, current in zip(reduction.islands, self.port_currents, strict=True):
            phasors[island.gauges] += island.transfer @ current
        return phasors

    @cached_property
    def magnitudes(self) -> Reals:
        """The magnitude of every gauge."""
        return np.abs(self.phasors)

    @cached_property
    def _slopes(self) -> list[Phasors]:
        if self.network.circuit.dc:
            return [np.eye(len(current), dtype=np.complex128) for current in self.port_currents]
        return list(map(equations.current_slopes, self.network.reduction.islands, self.port_currents))

    def phasor_slopes(self, gauges: Indices) -> Phasors:
        """How these gauges' phasors (rows) move per kW fed in at each connection (columns)."""
        reduction = self.network.reduction
        owners = reduction.gauge_islands[gauges]
        per_port = np.zeros((len(reduction.ports), len(gauges)), np.complex128)
        for number, island in enumerate(reduction.islands):
            if (own := np.flatnonzero(owners == number)).size:
                transfer = island.transfer[reduction.gauge_rows[gauges[own]]]
                per_port[island.ports[:, None], own] = (transfer @ self._slopes[number]).T
        return np.asarray(self.network.gather @ per_port).T

    def _magnitude_slopes(self, run: slice) -> Reals:
        gauges = np.arange(run.start, run.stop)
        return along(self.phasors[gauges], self.phasor_slopes(gauges))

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


@dataclass(frozen=True, eq=False)
class Flows:
    """The exact power flows of many cases, from `Network.solve_many`.

    Each output is that of `Flow`, with the cases as a first axis. A case with no solution reads NaN.
    """

    network: Network
    injection_kw: Reals
    port_currents: list[Phasors]

    @cached_property
    def diverged(self) -> Indices:
        """The rows of `injection_kw` that have no solution."""
        failed = np.zeros(len(self.injection_kw), bool)
        for currents in self.port_currents:
            failed |= np.isnan(currents[:, 0])
        return np.flatnonzero(failed)

    @cached_property
    def voltage_pu(self) -> Reals:
        """Voltage magnitudes by case, bus and phase."""
        gauges, terminals = self.network.reduction.gauges, self.network.circuit.bus_terminals
        sizes = self.magnitudes(gauges.voltage)
        if sizes.shape[1] == terminals.size:
            return sizes.reshape(-1, *terminals.shape)
        table = np.full((len(sizes), *terminals.shape), np.nan)
        table[:, gauges.voltage_buses, gauges.voltage_phases] = sizes
        return table

    @cached_property
    def unbalance_percent(self) -> Reals:
        """Negative over positive sequence voltage, by case and bus."""
        gauges = self.network.reduction.gauges
        table = np.zeros((len(self.injection_kw), len(self.network.circuit.buses)))
        table[:, gauges.sequence_buses] = (
            100 * self.magnitudes(gauges.negative) / self.magnitudes(gauges.positive)
        )
        return self._blanked(table)

    @cached_property
    def current_a(self) -> Reals:
        """Currents by case and conductor end."""
        return self.magnitudes(self.network.reduction.gauges.current)

    @property
    def loading_percent(self) -> Reals:
        """`current_a` as a percentage of each rating."""
        return 100 * self.current_a / self.network.circuit.rating_a

    @cached_property
    def loss_kw(self) -> Reals:
        """The active power lost in each case."""
        reduction = self.network.reduction
        loss_kw = np.full(len(self.injection_kw), reduction.no_load_loss_kw)
        for island, currents in zip(reduction.islands, self.port_currents, strict=True):
            loss_kw += np.vecdot(currents, 2 * island.loss_slope + currents @ island.loss_curvature.T).real
        return loss_kw

    def loss_sensitivity(self) -> Reals:
        """The kW lost per kW fed in, by case and connection."""
        solved = np.ones(len(self.injection_kw), bool)
        solved[self.diverged] = False
        table = np.full(self.injection_kw.shape, np.nan)
        table[solved] = self.network.loss_slopes(
            [currents[solved] for currents in self.port_currents], int(solved.sum())
        )
        return table

    def magnitudes(self, gauges: Indices | slice) -> Reals:
        """The magnitudes of these gauges (columns) in each case (rows)."""
        cases = len(self.injection_kw)
        return self._blanked(batch_magnitudes(self.network.reduction, self.port_currents, cases, gauges))

    def _blanked(self, table: Reals) -> Reals:
        """A case that diverges on one island has no solution on any."""
        table[self.diverged] = np.nan
        return table


def along(phasors: Phasors, slopes: Phasors) -> Reals:
    """The slopes of the phasors' magnitudes: the part of each row that lies along its phasor."""
    sizes = np.abs(phasors)
    direction = np.where(sizes > _NOISE, phasors.conj() / np.maximum(sizes, _NOISE), 0)
    return np.asarray((direction[:, None] * slopes).real)
