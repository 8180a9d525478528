"""Admittance matrices from pandapower's own conversion, made without solving anything.

This is the one module that reaches into pandapower's private functions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandapower.auxiliary import _add_pf_options, _add_ppc_options
from pandapower.build_bus import _add_ext_grid_sc_impedance
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import makeYbus
from scipy.sparse import csr_array

from feederbook_oracle.grid.circuit import Indices, Phasors, Reals
from feederbook_oracle.grid.pandapower.tables import Net, scratch_copy


@dataclass(frozen=True, eq=False)
class SequenceNetwork:
    """One sequence, over the supplied nodes. Admittances are in kVA at one per unit."""

    admittance: csr_array
    ends: Indices
    """The node at each branch's first end (row 0) and second end (row 1)."""
    end_currents: tuple[csr_array, csr_array]
    series_only: NDArray[np.bool_]
    """Branches with no path to earth."""
    voltage: Phasors
    """At a source, its set point; after a power flow, the solution."""


@dataclass(frozen=True, eq=False)
class Conversion:
    """A network as nodes and branches. Buses that closed switches join are one node."""

    sequences: tuple[SequenceNetwork, ...]
    """The positive sequence alone, or zero, positive and negative."""
    buses: Indices
    """The supplied buses, in order."""
    nodes: Indices
    """The node of each of `buses`."""
    node_kv: Reals
    sources: NDArray[np.bool_]
    held: NDArray[np.bool_]
    """Nodes whose voltage a generator holds."""
    generated_kw: Reals
    """What those generators feed into each node."""
    branch_rows: dict[str, Indices]
    """For each table, the branch that each of its rows became; -1 if unsupplied."""
    rad_per_kw: Reals
    """Each branch's reactance, as the DC model takes it."""
    shift_rad: Reals
    shunt_kw: Reals
    """What the shunts at each node draw at nominal voltage."""

    @property
    def positive(self) -> SequenceNetwork:
        return self.sequences[len(self.sequences) // 2]

    def nodes_of(self, buses: Indices) -> Indices:
        """-1 for an unsupplied bus."""
        at = np.searchsorted(self.buses, buses).clip(max=len(self.buses) - 1)
        return np.where(self.buses[at] == buses, self.nodes[at], -1)

    def unsound_rows(self) -> dict[str, NDArray[np.bool_]]:
        """For each table, the rows of `branch_rows` whose admittance is not a number."""
        sizes = [abs(end).sum(axis=1) for each in self.sequences for end in each.end_currents]
        unsound = np.flatnonzero(~np.isfinite(sizes).all(axis=0))
        return {table: np.isin(rows, unsound) for table, rows in self.branch_rows.items()}


def convert(net: Net, *, three_phase: bool) -> Conversion:
    net = scratch_copy(net)
    net._options = {}
    _add_ppc_options(
        net,
        mode="pf_3ph" if three_phase else "pf",
        calculate_voltage_angles=True,
        trafo_model="t",
        check_connectivity=True,
        switch_rx_ratio=2,
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
        init_vm_pu="flat",
        init_va_degree="flat",
    )
    _add_pf_options(net, 1e-8, "current", numba=False, ac=True, algorithm="nr", max_iteration=0)
    net._options.update(net.user_pf_options)
    if three_phase:
        # runpp_3ph's order: the zero sequence reuses the search for islands.
        positive, negative = _pd2ppc(net, 1)[1], _pd2ppc(net, 2)[1]
        _add_ext_grid_sc_impedance(net, negative)
        cases = [_pd2ppc(net, 0)[1], positive, negative]
    else:
        positive = _pd2ppc(net)[1]
        cases = [positive]

    bus, gen, lookups = positive["bus"], positive["gen"], net._pd2ppc_lookups
    buses = net.bus.index.to_numpy(np.intp)
    nodes = lookups["bus"][buses]
    supplied = nodes < len(bus)
    live = positive["internal"]["branch_is"]
    rows = np.where(live, np.cumsum(live) - 1, -1)
    generated_kw = np.zeros(len(bus))
    np.add.at(generated_kw, gen[:, idx_gen.GEN_BUS].astype(int), gen[:, idx_gen.PG] * 1e3)
    branch = positive["branch"].real
    ratio = np.where(branch[:, idx_brch.TAP] == 0, 1, branch[:, idx_brch.TAP])
    return Conversion(
        sequences=tuple(_sequence(case["baseMVA"], case["bus"], case["branch"]) for case in cases),
        buses=buses[supplied],
        nodes=nodes[supplied],
        node_kv=bus[:, idx_bus.BASE_KV],
        sources=bus[:, idx_bus.BUS_TYPE] == idx_bus.REF,
        held=bus[:, idx_bus.BUS_TYPE] == idx_bus.PV,
        generated_kw=generated_kw,
        branch_rows={table: rows[start:stop] for table, (start, stop) in lookups["branch"].items()},
        rad_per_kw=branch[:, idx_brch.BR_X] * ratio / (positive["baseMVA"] * 1e3),
        shift_rad=np.deg2rad(branch[:, idx_brch.SHIFT]),
        shunt_kw=bus[:, idx_bus.GS] * 1e3,
    )


def solved_sequences(net: Net) -> tuple[SequenceNetwork, ...]:
    """The three sequences as runpp_3ph left them."""
    cases = (net._ppc0, net._ppc1, net._ppc2)
    supplied = net._ppc1["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE
    live = net._ppc1["internal"]["branch_is"]
    return tuple(_sequence(case["baseMVA"], case["bus"][supplied], case["branch"][live]) for case in cases)


def solved_angles(net: Net) -> Reals:
    """The degrees across each supplied branch as rundcpp left them, less its phase shift."""
    branch = net._ppc["branch"].real[net._ppc["internal"]["branch_is"]]
    first, second = net._ppc["bus"][branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.intp).T, idx_bus.VA]
    return np.asarray(first - second - branch[:, idx_brch.SHIFT])


def _sequence(base_mva: float, bus: NDArray[Any], branch: NDArray[Any]) -> SequenceNetwork:
    admittance, first, second = (csr_array(y) * (base_mva * 1e3) for y in makeYbus(base_mva, bus, branch))
    return SequenceNetwork(
        admittance=admittance,
        ends=branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.intp).T,
        end_currents=(first, second),
        series_only=(branch[:, idx_brch.BR_G] == 0) & (branch[:, idx_brch.BR_B] == 0),
        voltage=bus[:, idx_bus.VM] * np.exp(1j * np.deg2rad(bus[:, idx_bus.VA])),
    )
