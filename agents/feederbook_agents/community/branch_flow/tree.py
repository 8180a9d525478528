"""A radial circuit reduced to the nodes that matter: sources, loads, forks and transformers."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from feederbook_contracts import InputError
from feederbook_oracle.grid import Grid, Model
from feederbook_oracle.grid.circuit import Circuit, Indices, Phasors, Reals

_INSTEAD = "Use --method lp, whose plan is checked by an exact flow."


class Conductor(NamedTuple):
    """Its current, as a share of its rating, is `by_voltage * V + by_current * I`, where `V` is at the
    start of `branch` and `I` runs through that branch's impedance."""

    name: str
    branch: int
    by_voltage: complex
    by_current: complex


@dataclass(frozen=True, eq=False)
class Tree:
    """Each array has one value per branch, or for the node at its far end.

    A voltage is a share of the node's own at no load, so ratios and taps drop out. Powers are in kVA.
    """

    parents: Indices
    """The branch that feeds this one; -1 at a source."""
    impedance: Phasors
    shunt: Phasors
    """The admittance to earth."""
    drawn_kva: Phasors
    """By the loads that no member replaces."""
    no_load_pu: Reals
    names: tuple[str, ...]
    conductors: tuple[Conductor, ...]
    feeding: Indices
    """For each member, the branch that ends at its bus; -1 at a source."""

    @classmethod
    def of(cls, grid: Grid, buses: list[int]) -> Self:
        """`buses` are the members'. The reduction is exact, cable capacitance and iron losses included."""
        circuit = _balanced(grid)
        node_of = dict(zip(circuit.buses.tolist(), circuit.bus_terminals[:, 0].tolist(), strict=True))
        names = {node: f"bus {bus}" for bus, node in reversed(node_of.items())}
        homes = np.array([node_of[bus] for bus in buses], np.intp)
        drawn_kva = -circuit.terminal_kva
        drawn_kva[homes] = 0

        order, above = _walk(circuit, grid.name, names)
        wanted = (drawn_kva != 0) | _at_transformers(circuit)
        wanted[homes] = True
        kept, owners = _keep(order, above, wanted | circuit.fixed)
        ends = order[(kept & ~circuit.fixed)[order]]
        starts = above[ends]
        while not kept[starts].all():
            starts = np.where(kept[starts], starts, above[starts])
        branch_at = np.full(len(kept) + 1, -1)
        branch_at[ends] = np.arange(len(ends))

        admittance, currents = _eliminate(circuit, kept)
        near, far = (np.cumsum(kept)[nodes] - 1 for nodes in (starts, ends))
        # What is left of a phase shift. In a tree it turns all that lies beyond alike, and moves no power.
        turn = np.sqrt(admittance[far, near] / admittance[near, far])
        series = -admittance[near, far] * turn
        shunt = admittance.diagonal().copy()
        np.subtract.at(shunt, np.append(near, far), np.tile(series, 2))

        depth = np.argsort(order)
        conductors = []
        for row in np.flatnonzero(np.isfinite(circuit.rating_a)):
            nodes = circuit.currents.indices[slice(*circuit.currents.indptr[row : row + 2])]
            if len(nodes) > 1 and (branch := int(branch_at[owners[nodes[depth[nodes].argmax()]]])) >= 0:
                first, second = currents[row, [near[branch], far[branch]]] / circuit.rating_a[row]
                second *= turn[branch]
                name = circuit.current_branches[row]
                conductors.append(Conductor(name, branch, first + second, -second / series[branch]))
        return cls(
            parents=branch_at[starts],
            impedance=1 / series,
            shunt=shunt[far],
            drawn_kva=drawn_kva[ends],
            no_load_pu=np.abs(circuit.no_load[ends]),
            names=tuple(names.get(int(node), "") for node in ends),
            conductors=_weakest(conductors),
            feeding=branch_at[homes],
        )


def _balanced(grid: Grid) -> Circuit:
    try:
        circuit = grid.circuit(Model.AC)
    except InputError:
        raise InputError(
            f"{grid.name} has no balanced form, which the branch-flow equations need. {_INSTEAD}"
        ) from None
    if len(circuit.held_terminals):
        raise InputError(
            f"{grid.name} has a generator that holds its voltage, which the branch-flow equations "
            f"leave out. {_INSTEAD}"
        )
    return circuit


def _walk(circuit: Circuit, name: str, names: dict[int, str]) -> tuple[Indices, Indices]:
    """The nodes from the sources outwards, and the node above each. Parallel lines count as one."""
    links = circuit.admittance.copy()
    links.eliminate_zeros()
    order = np.flatnonzero(circuit.fixed).tolist()
    above = np.where(circuit.fixed, np.arange(len(circuit.fixed)), -1)
    for node in order:
        for other in links.indices[links.indptr[node] : links.indptr[node + 1]].tolist():
            if other in (node, above[node]):
                continue
            if above[other] >= 0:
                raise InputError(
                    f"{name} is meshed: two paths supply {names.get(other, 'a transformer')}, and the "
                    "branch-flow equations hold on a radial feeder only. Open the loop, or use --method lp."
                )
            above[other] = node
            order.append(other)
    return np.array(order, np.intp), above


def _at_transformers(circuit: Circuit) -> NDArray[np.bool_]:
    """Along a line the voltage is at its extremes at the ends. Across a transformer it need not be."""
    rows = np.flatnonzero([not name.startswith("line") for name in circuit.current_branches])
    return np.isin(np.arange(len(circuit.fixed)), circuit.currents[rows].indices)


def _keep(order: Indices, above: Indices, wanted: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], Indices]:
    """The wanted nodes and the forks between them, and for each node the first of those at or below it."""
    kept, owners = wanted.copy(), np.full(len(wanted), -1)
    for node in order[::-1]:
        if kept[node]:
            owners[node] = node
        if owners[node] >= 0:
            kept[above[node]] |= owners[above[node]] >= 0
            owners[above[node]] = owners[node]
    return kept, owners


def _eliminate(circuit: Circuit, kept: NDArray[np.bool_]) -> tuple[Phasors, Phasors]:
    """Kron's reduction: the admittances among the kept nodes, and every current from their voltages."""
    no_load = sparse.diags_array(circuit.no_load)
    admittance = sparse.csr_array(no_load.conj() @ circuit.admittance @ no_load)
    stay, go = np.flatnonzero(kept), np.flatnonzero(~kept)
    voltages = np.zeros((len(kept), len(stay)), np.complex128)
    voltages[stay, np.arange(len(stay))] = 1
    if len(go):
        voltages[go] = splu(admittance[go][:, go].tocsc()).solve(-admittance[go][:, stay].toarray())
    return np.asarray(admittance[stay] @ voltages), np.asarray(circuit.currents @ no_load @ voltages)


def _weakest(conductors: list[Conductor]) -> tuple[Conductor, ...]:
    """Of each branch's conductors with about its lowest rating, those that shunts load most and least."""
    by_branch: dict[int, list[Conductor]] = {}
    for conductor in conductors:
        by_branch.setdefault(conductor.branch, []).append(conductor)
    chosen: list[Conductor] = []
    for group in by_branch.values():
        weakest = max(group, key=lambda each: abs(each.by_current))
        alike = [each for each in group if abs(each.by_current) > 0.9 * abs(weakest.by_current)]
        shunted = [each for each in alike if abs(each.by_voltage - weakest.by_voltage) > 1e-7]
        shunted.sort(key=lambda each: (each.by_voltage / each.by_current).imag)
        chosen += dict.fromkeys([weakest, *shunted[:1], *shunted[-1:]])
    return tuple(chosen)
