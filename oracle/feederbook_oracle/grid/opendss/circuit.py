"""A surveyed model as a `Circuit`. The state is the node voltages, in volts."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from feederbook_contracts import InputError
from feederbook_oracle.grid.circuit import Circuit, Model
from feederbook_oracle.grid.opendss.elements import Branch, Pair, bus_of, phase_of
from feederbook_oracle.grid.opendss.survey import Survey

_AGREEMENT_PU = 1e-5
_Row = list[tuple[str, complex]]


def build_circuit(survey: Survey) -> Circuit:
    buses, nodes = survey.buses, survey.nodes
    rows = {bus.name: row for row, bus in enumerate(buses)}
    terminals: dict[Pair, int] = {}
    bus_terminals, bus_pairs = np.full((2, len(buses), 3), -1, np.intp)
    for row, bus in enumerate(buses):
        for phase, pair in enumerate(bus.phases):
            if pair:
                bus_terminals[row, phase] = terminals[pair] = len(terminals)
    for customer in survey.drawn_kva:
        for pair in customer.pairs:
            if pair not in terminals:
                column = {(0, 1): 0, (1, 2): 1, (0, 2): 2}[phase_of(pair[0]), phase_of(pair[1])]
                bus_pairs[rows[customer.bus], column] = terminals[pair] = len(terminals)
    terminal_kva = np.zeros(len(terminals), np.complex128)
    for customer, kva in survey.drawn_kva.items():
        np.add.at(terminal_kva, [terminals[pair] for pair in customer.pairs], -kva / len(customer.pairs))
    per_volt = [1 / buses[rows[bus_of(out)]].nominal_v for out, _ in terminals]
    taps: list[_Row] = [[(a, pu), (b, -pu)] for (a, b), pu in zip(terminals, per_volt, strict=True)]

    watched = [(branch, at) for branch in survey.branches for at in _measured(branch)]
    lossy = [
        (branch, at) for branch in survey.branches if not branch.is_shunt for at in range(len(branch.nodes))
    ]
    into_lossy = _matrix([[(branch.nodes[at], 1)] for branch, at in lossy], nodes)
    return Circuit(
        model=Model.THREE_PHASE,
        admittance=csr_array(survey.admittance / 1000),
        fixed=np.zeros(len(nodes), bool),
        no_load=survey.no_load,
        terminals=_matrix(taps, nodes),
        terminal_kva=terminal_kva,
        buses=np.array([bus.index for bus in buses], np.intp),
        bus_terminals=bus_terminals,
        currents=_currents(watched, nodes),
        rating_a=np.array([branch.rating_a[at * branch.ends // len(branch.nodes)] for branch, at in watched]),
        current_branches=tuple(branch.label for branch, _ in watched),
        current_phases=np.array([phase_of(branch.nodes[at]) for branch, at in watched], np.intp),
        losses=csr_array(into_lossy.T @ _currents(lossy, nodes) / 1000),
        bus_pairs=bus_pairs,
        bus_names={bus.index: bus.name for bus in buses if bus.name != str(bus.index)},
    )


def require_agreement(circuit: Circuit, survey: Survey, name: str) -> None:
    """The customers' currents must move the circuit as they moved OpenDSS's."""
    voltage = np.asarray(circuit.terminals @ survey.loaded)
    with np.errstate(all="ignore"):
        current = np.asarray(circuit.terminals.conj().T @ (circuit.terminal_kva / voltage).conj())
        try:
            moved = splu(circuit.admittance.astype(np.complex128).tocsc()).solve(current)
        except RuntimeError:
            moved = np.full_like(current, np.nan)
        ours = np.asarray(circuit.terminals @ (circuit.no_load + moved))
        gap_pu = np.nan_to_num(np.abs(ours - voltage), nan=np.inf)
    by_bus = np.where(circuit.bus_terminals >= 0, gap_pu[circuit.bus_terminals], 0).max(axis=1)
    if by_bus.max() > _AGREEMENT_PU:
        raise InputError(
            f"{name} does not settle the voltage at bus {survey.buses[by_bus.argmax()].name}. Look for a "
            "line or transformer with no impedance, or a part with no path to earth."
        )


def checked(branch: Branch) -> list[int]:
    """The conductor ends that a branch's rating applies to: all but a winding's direct connection
    to earth."""
    if not branch.rating_a.size:
        return []
    return [at for at, node in enumerate(branch.nodes) if not (branch.winding_kv and node.endswith(".0"))]


def _measured(branch: Branch) -> Iterator[int]:
    """The conductor ends to measure. A line without capacitance has one current, so one end is enough."""
    half = len(branch.nodes) // 2
    alike = not branch.winding_kv and np.array_equal(branch.admittance[:half], -branch.admittance[half:])
    return (at for at in checked(branch) if at < half or not alike)


def _currents(conductors: Sequence[tuple[Branch, int]], nodes: Mapping[str, int]) -> csr_array:
    rows = [list(zip(each.nodes, each.admittance[at].tolist(), strict=True)) for each, at in conductors]
    return _matrix(rows, nodes)


def _matrix(rows: Sequence[_Row], nodes: Mapping[str, int]) -> csr_array:
    """Earth and dead nodes are at zero, and have no column."""
    entries = [
        (at, nodes[node], value) for at, row in enumerate(rows) for node, value in row if node in nodes
    ]
    places = np.array([entry[:2] for entry in entries], np.intp).reshape(-1, 2)
    values = np.array([entry[2] for entry in entries], np.complex128)
    return csr_array((values, (places[:, 0], places[:, 1])), (len(rows), len(nodes)))
