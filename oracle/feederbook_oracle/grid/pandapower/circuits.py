"""The balanced and the three-phase `Circuit` of a converted network.

The three-phase state is the zero, positive and negative sequence, one after another. They are
scaled so that the transform to phases is unitary, which keeps power the same in both bases.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, kron, vstack
from scipy.sparse.linalg import splu

from feederbook_oracle.grid.circuit import Circuit, Indices, Model, Phasors, Reals
from feederbook_oracle.grid.pandapower.admittance import Conversion, SequenceNetwork
from feederbook_oracle.grid.pandapower.powers import Powers
from feederbook_oracle.grid.pandapower.schema import label
from feederbook_oracle.grid.pandapower.tables import Net

TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3))) / np.sqrt(3)
TO_PAIRS = np.array([[1, -1, 0], [0, 1, -1], [-1, 0, 1]])
RATED_TABLES = ("line", "trafo", "trafo3w")


@dataclass(frozen=True)
class _End:
    name: str
    branch: int
    side: int
    rating_a: float


def build_circuit(net: Net, conversion: Conversion, model: Model) -> Circuit:
    three_phase = model is Model.THREE_PHASE
    to_phases = TO_PHASES if three_phase else np.ones((1, 1), complex)
    phases, size = len(to_phases), len(conversion.node_kv)
    fixed, no_load = np.zeros((phases, size), bool), np.zeros((phases, size), complex)
    fixed[phases // 2] = conversion.sources
    no_load[phases // 2] = _no_load(conversion) * np.sqrt(phases)

    wye_kva, delta_kva = drawn_by_node(net, conversion)
    terminals = csr_array(kron(to_phases, eye_array(size)))
    node_pairs = np.full((size, phases), -1, np.intp)
    if three_phase:
        in_delta = np.flatnonzero(delta_kva.any(axis=0))
        node_pairs[in_delta] = 3 * size + np.arange(3 * len(in_delta)).reshape(3, -1).T
        pairs = kron(TO_PAIRS @ TO_PHASES / np.sqrt(3), eye_array(size, format="csr")[in_delta])
        terminals = csr_array(vstack([terminals, pairs]))
        terminal_kva = -np.concatenate([wye_kva.ravel(), delta_kva[:, in_delta].ravel()])
    else:
        terminal_kva = conversion.generated_kw - (wye_kva + delta_kva).sum(axis=0)

    ends = list(rated_ends(net, conversion, conversion.node_kv))
    held = np.flatnonzero(conversion.held)
    return Circuit(
        model=model,
        admittance=csr_array(block_diag([sequence.admittance for sequence in conversion.sequences])),
        fixed=fixed.ravel(),
        no_load=no_load.ravel(),
        terminals=terminals,
        terminal_kva=terminal_kva,
        buses=conversion.buses,
        bus_terminals=conversion.nodes[:, None] + size * np.arange(phases),
        currents=_currents(conversion, ends, to_phases),
        rating_a=np.repeat([end.rating_a for end in ends], phases),
        current_branches=tuple(end.name for end in ends for _ in range(phases)),
        current_phases=np.tile(np.arange(3) if three_phase else np.array([-1]), len(ends)),
        losses=csr_array(block_diag([_losses(conversion, sequence) for sequence in conversion.sequences])),
        held_terminals=held,
        held_pu=np.abs(conversion.positive.voltage[held]),
        bus_pairs=node_pairs[conversion.nodes],
    )


def drawn_by_node(net: Net, conversion: Conversion) -> tuple[Phasors, Phasors]:
    """The kVA of wye and of delta elements: a row per phase, a column per node."""
    powers = Powers.of(net)
    nodes = conversion.nodes_of(powers.buses)
    supplied = nodes >= 0
    drawn = np.zeros((2, len(conversion.node_kv), 3), complex)
    np.add.at(drawn, (powers.delta[supplied].astype(int), nodes[supplied]), powers.drawn_kva[supplied])
    return drawn[0].T, drawn[1].T


def _no_load(conversion: Conversion) -> Phasors:
    positive, free = conversion.positive, np.flatnonzero(~conversion.sources)
    voltage = np.where(conversion.sources, positive.voltage, 0)
    if len(free):
        rows = positive.admittance[free]
        voltage[free] = splu(rows[:, free].tocsc()).solve(-(rows @ voltage))
    return voltage


def rated_ends(net: Net, conversion: Conversion, node_kv: Reals) -> Iterator[_End]:
    """The ends that could overload. A line with the same current at both counts once."""

    def ends(table: str, branches: Indices, side: int, rating_ka: Reals) -> Iterator[_End]:
        for index, branch, rating in zip(net[table].index, branches, rating_ka, strict=True):
            if branch >= 0:
                yield _End(label(table, index), branch, side, rating * 1e3)

    rows, line, trafo, three = conversion.branch_rows, net.line, net.trafo, net.trafo3w
    if len(line):
        rating_ka = line.max_i_ka * line.df * line.parallel
        first_kv, second_kv = node_kv[conversion.positive.ends]
        alike = np.all([first_kv == second_kv, *(each.series_only for each in conversion.sequences)], axis=0)
        differing = np.isin(rows["line"], np.flatnonzero(~alike))
        yield from ends("line", rows["line"], 0, rating_ka)
        yield from ends("line", np.where(differing, rows["line"], -1), 1, rating_ka)
    if len(trafo):
        for side, kv in enumerate((trafo.vn_hv_kv, trafo.vn_lv_kv)):
            yield from ends(
                "trafo", rows["trafo"], side, trafo.sn_mva * trafo.df * trafo.parallel / kv / 3**0.5
            )
    if len(three):
        # Three branches that meet at a star point: the first runs to it, the others from it.
        for winding, branches in zip(("hv", "mv", "lv"), np.split(rows["trafo3w"], 3), strict=True):
            rating_ka = three[f"sn_{winding}_mva"] / three[f"vn_{winding}_kv"] / 3**0.5
            yield from ends("trafo3w", branches, int(winding != "hv"), rating_ka)


def _currents(conversion: Conversion, ends: list[_End], to_phases: Phasors) -> csr_array:
    nodes = conversion.positive.ends
    picked = np.array([end.side * nodes.shape[1] + end.branch for end in ends], np.intp)
    phases = len(to_phases)
    to_amperes = diags_array(phases / (np.sqrt(3) * conversion.node_kv[nodes.ravel()[picked]]))
    by_sequence = [to_amperes @ csr_array(vstack(each.end_currents))[picked] for each in conversion.sequences]
    by_phase = csr_array(kron(to_phases, eye_array(len(ends))) @ block_diag(by_sequence))
    return by_phase[np.arange(phases * len(ends)).reshape(phases, -1).T.ravel()]


def _losses(conversion: Conversion, sequence: SequenceNetwork) -> csr_array:
    rows = np.concatenate([conversion.branch_rows.get(table, np.zeros(0, np.intp)) for table in RATED_TABLES])
    rows = rows[rows >= 0]
    nodes = eye_array(len(conversion.node_kv), format="csr")
    first, second = (
        nodes[sequence.ends[side, rows]].T @ sequence.end_currents[side][rows] for side in (0, 1)
    )
    entering = first + second
    return csr_array((entering + entering.conj().T) / 2)
