"""The DC `Circuit` of a converted network, as pandapower's rundcpp has it.

The state is each node's angle in radians; then, for each source, the kW fed in at its own bus,
which no angle shows; then a one, which carries the constant terms.
"""

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, hstack
from scipy.sparse.linalg import splu

from feederbook_contracts import InputError
from feederbook_oracle.grid.circuit import Circuit, DcGauges, Indices, Model, Reals
from feederbook_oracle.grid.pandapower.admittance import Conversion
from feederbook_oracle.grid.pandapower.circuits import RATED_TABLES, drawn_by_node, rated_ends
from feederbook_oracle.grid.pandapower.schema import label
from feederbook_oracle.grid.pandapower.tables import Net


def build_dc_circuit(net: Net, conversion: Conversion, name: str) -> Circuit:
    _check_reactances(net, conversion, name)
    ends, sources = conversion.positive.ends, np.flatnonzero(conversion.sources)
    count = len(conversion.node_kv)
    size = count + len(sources) + 1
    state = eye_array(size, format="csr")

    def constant(values: Reals) -> csr_array:
        return csr_array(hstack([csr_array((len(values), size - 1)), csr_array(values[:, None])]))

    incidence = state[ends[0]] - state[ends[1]]
    across_rad = csr_array(incidence - constant(conversion.shift_rad))
    carried_kw = csr_array(diags_array(1 / conversion.rad_per_kw) @ across_rad)
    leaving_kw = csr_array(incidence[:, :count].T @ carried_kw + constant(conversion.shunt_kw))
    admittance = csr_array(block_diag([leaving_kw[:, :count], eye_array(size - count)]))

    fixed = np.r_[conversion.sources, np.zeros(len(sources), bool), True]
    no_load = np.zeros(size)
    no_load[sources], no_load[-1] = np.angle(conversion.positive.voltage[sources]), 1
    if (free := np.flatnonzero(~conversion.sources)).size:
        no_load[free] = splu(leaving_kw[free][:, free].tocsc()).solve(-(leaving_kw[free] @ no_load))
    fed_at = np.arange(count)
    fed_at[sources] = count + np.arange(len(sources))

    # rundcpp turns power into current at a source's or generator's set point, and elsewhere at nominal.
    node_kv = conversion.node_kv * np.abs(conversion.positive.voltage)
    rated = list(rated_ends(net, conversion, node_kv))
    rows, sides = np.array([(end.branch, end.side) for end in rated], np.intp).reshape(-1, 2).T
    names, branches = named_branches(net, conversion)
    return Circuit(
        model=Model.DC,
        admittance=admittance,
        fixed=fixed,
        no_load=no_load.astype(np.complex128),
        terminals=csr_array(state[fed_at]),
        terminal_kva=_fed_in_kw(net, conversion).astype(np.complex128),
        buses=conversion.buses,
        bus_terminals=conversion.nodes[:, None],
        currents=csr_array(diags_array(1 / (np.sqrt(3) * node_kv[ends[sides, rows]])) @ carried_kw[rows]),
        rating_a=np.array([end.rating_a for end in rated]),
        current_branches=tuple(end.name for end in rated),
        current_phases=np.full(len(rated), -1),
        losses=csr_array((size, size)),
        dc=DcGauges(
            branches=names,
            branch_kw=carried_kw[branches],
            angle_degrees=across_rad[branches] * np.rad2deg(1),
            source_buses=source_buses(net, conversion),
            source_kw=csr_array(leaving_kw[sources] - state[fed_at[sources]]),
            voltage_pu=constant(np.ones(len(conversion.buses))),
        ),
    )


def named_branches(net: Net, conversion: Conversion) -> tuple[tuple[str, ...], Indices]:
    """The supplied lines, transformers and impedances, and the branch that each became."""
    found: dict[str, int] = {}
    for table in (*RATED_TABLES, "impedance"):
        windings = (", hv side", ", mv side", ", lv side") if table == "trafo3w" else ("",)
        names = [label(table, index) + winding for winding in windings for index in net[table].index]
        rows = zip(names, conversion.branch_rows.get(table, ()), strict=True)
        found |= {name: row for name, row in rows if row >= 0}
    return tuple(found), np.array(list(found.values()), np.intp)


def source_buses(net: Net, conversion: Conversion) -> Indices:
    """A bus for each source node, in the nodes' order."""
    buses = np.r_[net.ext_grid.bus, net.gen.bus[net.gen.slack]].astype(np.intp)
    nodes, first = np.unique(conversion.nodes_of(buses), return_index=True)
    return np.asarray(buses[first[nodes >= 0]])


def _fed_in_kw(net: Net, conversion: Conversion) -> Reals:
    wye_kva, delta_kva = drawn_by_node(net, conversion)
    fed_kw: Reals = -(wye_kva + delta_kva).real.sum(axis=0)
    gens = net.gen[~net.gen.slack]
    nodes = conversion.nodes_of(gens.bus.to_numpy(np.intp))
    np.add.at(fed_kw, nodes[nodes >= 0], (gens.p_mw * gens.scaling).to_numpy(float)[nodes >= 0] * 1e3)
    return fed_kw


def _check_reactances(net: Net, conversion: Conversion, name: str) -> None:
    bare = np.flatnonzero(conversion.rad_per_kw == 0)
    for table, rows in conversion.branch_rows.items():
        if (found := np.flatnonzero(np.isin(rows, bare))).size:
            element = label(table, net[table].index[found[0] % len(net[table])])
            raise InputError(
                f"{name}: {element} has no reactance, which the dc model needs to share out power. "
                "Give it one, or use --model ac."
            )
