"""The branch-flow equations of a feeder and its limits, as matrices that hold in every step.

A state has a column for each step, and four runs of rows with one for each branch: the active and
the reactive power that enter it, its squared current, and the squared voltage at its far end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feederbook_agents.community.branch_flow.tree import Tree
from feederbook_contracts import FeederbookError
from feederbook_oracle.grid import Grid, Limit, Limits, Reading
from feederbook_oracle.grid.circuit import Indices, Reals

# Plans stay this far inside each limit, so that a solver's tolerance cannot carry them across.
_MARGIN_PU = 1e-5
_MARGIN_SHARE = 1e-4
_ROUNDING = 1e-8
_MAX_SWEEPS = 200


@dataclass(frozen=True, eq=False)
class Bounds:
    """`rows @ state + offset <= planned`, in squares of voltages and of loadings."""

    rows: sparse.csr_array
    offset: Reals
    planned: Reals
    allowed: Reals
    """The limit itself, or the value with every member idle where that is worse."""
    labels: tuple[tuple[Limit, str], ...]

    def values(self, state: Reals) -> Reals:
        return np.asarray(self.rows @ state + self.offset)


class Feeder:
    """In per unit of `base_kva`. What it takes from members and gives back is in kW."""

    def __init__(
        self, grid: Grid, buses: Sequence[int | str], limits: Limits, kvar_per_kw: float, size_kw: float
    ) -> None:
        """`size_kw` is roughly the members' peak, and only scales the numbers."""
        tree = Tree.of(grid, [grid.bus(bus) for bus in buses])
        self.name, self.size, self.kvar_per_kw = grid.name, len(tree.parents), kvar_per_kw
        self.base_kva = max(size_kw + float(np.abs(tree.drawn_kva).sum()), 1.0)
        self.impedance = tree.impedance[:, None] * self.base_kva
        self.shunt = tree.shunt[:, None] / self.base_kva
        self.drawn = tree.drawn_kva[:, None] / self.base_kva
        self.upstream = _picking(tree.parents, self.size)
        """Gives each branch the value of the branch that feeds it."""
        self.rooted = (tree.parents < 0)[:, None].astype(float)
        self.homes = sparse.csr_array(_picking(tree.feeding, self.size).T / self.base_kva)
        """From the members' kW to the power drawn at each node."""
        self.at_source = (tree.feeding < 0).astype(float)
        self._tree, self._limits = tree, limits

        idle = self.flow(np.zeros((len(buses), 1)))
        if np.isnan(idle).any():
            raise FeederbookError(
                f"{grid.name} has no power flow even with every member idle. Check its other loads."
            )
        self.idle_kw = self.base_kva * float(self.rooted[:, 0] @ idle[: self.size, 0])
        """What the head supplies with every member idle. The community does not pay for it."""
        self.bounds = self._bounds(idle)

    @cached_property
    def equations(self) -> sparse.csc_array:
        """`equations @ state == constants + loads @ net_import_kw`: both balances, and the voltage drop."""
        z, y, diagonal = self.impedance[:, 0], self.shunt[:, 0], sparse.diags_array
        drop = sparse.eye_array(self.size) - self.upstream
        return sparse.block_array(
            [
                [drop.T, None, diagonal(-z.real), diagonal(-y.real)],
                [None, drop.T, diagonal(-z.imag), diagonal(y.imag)],
                [diagonal(2 * z.real), diagonal(2 * z.imag), diagonal(-(np.abs(z) ** 2)), drop],
            ],
            format="csc",
        )

    @cached_property
    def constants(self) -> Reals:
        return np.vstack([self.drawn.real, self.drawn.imag, self.rooted])

    @cached_property
    def loads(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.kron(np.array([[1.0], [self.kvar_per_kw], [0.0]]), self.homes))

    def flow(self, net_import_kw: Reals) -> Reals:
        """The state with nothing relaxed; NaN in a step whose voltage collapses."""
        state = np.zeros((4 * self.size, net_import_kw.shape[1]))
        if not self.size:
            return state
        current = np.arange(2 * self.size, 3 * self.size)
        others = np.delete(np.arange(4 * self.size), current)
        factors, losses = splu(self.equations[:, others]), self.equations[:, current]
        given = self.constants + self.loads @ net_import_kw
        with np.errstate(all="ignore"):
            for _ in range(_MAX_SWEEPS):
                state[others] = factors.solve(given - losses @ state[current])
                change = self._needed(state) - state[current]
                state[current] += change
                moving = np.abs(change).max(axis=0) > 1e-12
                if not moving.any():
                    break
            return np.where(moving | ~(state[3 * self.size :] > 0).all(axis=0), np.nan, state)

    def import_kw(self, state: Reals, net_import_kw: Reals) -> Reals:
        """What the community takes at the head in each step: its members' power, and the losses they add."""
        supplied_kw = self.base_kva * self.rooted[:, 0] @ state[: self.size]
        return np.asarray(supplied_kw + self.at_source @ net_import_kw - self.idle_kw)

    def phantom_kva(self, state: Reals) -> Reals:
        """The losses in each step that the relaxation counts and no current causes. Zero if it is tight."""
        excess = np.split(state, 4)[2] - self._needed(state)
        return np.asarray(self.base_kva * (np.abs(self.impedance) * excess.clip(0)).sum(axis=0))

    def phantom_slopes(self, state: Reals) -> Reals:
        """A linear bound on `phantom_kva` from above, less a constant, that touches it at this state."""
        active, reactive, _, voltage = np.split(state, 4)
        weight = self.base_kva * np.abs(self.impedance) * np.ones_like(active)
        scaled = weight / (self.upstream @ voltage + self.rooted)
        by_voltage = self.upstream.T @ (scaled * self._needed(state))
        return np.vstack([-2 * scaled * active, -2 * scaled * reactive, weight, by_voltage])

    def breach(self, state: Reals) -> tuple[int, str] | None:
        """The step with the worst broken limit, and that breach in words."""
        if (collapsed := np.isnan(state).any(axis=0)).any():
            return int(collapsed.argmax()), "a voltage collapse"
        values = self.bounds.values(state)
        excess = values - self.bounds.allowed
        if not (excess > 0).any():
            return None
        row, step = np.unravel_index(excess.argmax(), excess.shape)
        limit, place = self.bounds.labels[row]
        unit = 100 if limit is Limit.LOADING else 1
        value, allowed = unit * np.sqrt(np.abs([values[row, step], self.bounds.allowed[row, 0]]))
        return int(step), Reading(limit, value, allowed, True, branch=place).breach

    def _needed(self, state: Reals) -> Reals:
        active, reactive, _, voltage = np.split(state, 4)
        return np.asarray((active**2 + reactive**2) / (self.upstream @ voltage + self.rooted))

    def _bounds(self, idle: Reals) -> Bounds:
        tree, limits = self._tree, self._limits
        buses = np.flatnonzero([bool(name) for name in tree.names])
        voltage = sparse.diags_array(tree.no_load_pu[buses] ** 2) @ _picking(3 * self.size + buses, len(idle))

        branch = _picking(np.array([each.branch for each in tree.conductors], np.intp), self.size)
        by_voltage = np.array([each.by_voltage for each in tree.conductors], complex)
        by_current = np.array([each.by_current for each in tree.conductors], complex) * self.base_kva
        cross = 2 * by_voltage * by_current.conj()
        weights = cross.real, -cross.imag, np.abs(by_current) ** 2, np.abs(by_voltage) ** 2
        *own, sending = (sparse.diags_array(weight) @ branch for weight in weights)
        loading = sparse.hstack([*own, sending @ self.upstream])

        def squares(high_pu: float, low_pu: float, share: float) -> Reals:
            counts = [len(buses), len(buses), len(tree.conductors)]
            return np.repeat([high_pu**2, -(low_pu**2), share**2], counts)[:, None]

        rows = sparse.csr_array(sparse.vstack([voltage, -voltage, loading]))
        offset = np.vstack([np.zeros((2 * len(buses), 1)), sending @ self.rooted])
        high, low, share = limits.v_max_pu, limits.v_min_pu, limits.max_loading_percent / 100
        at_idle = rows @ idle + offset
        inside = squares(high - _MARGIN_PU, low + _MARGIN_PU, share * (1 - _MARGIN_SHARE))
        labels = (
            *((limit, tree.names[bus]) for limit in (Limit.V_MAX, Limit.V_MIN) for bus in buses),
            *((Limit.LOADING, each.name) for each in tree.conductors),
        )
        rounding = _ROUNDING * np.sqrt(np.abs(at_idle))
        allowed = np.maximum(squares(high, low, share), at_idle + 100 * rounding)
        return Bounds(rows, offset, np.maximum(inside, at_idle + rounding), allowed, labels)


def _picking(columns: Indices, width: int) -> sparse.csr_array:
    """A row for each of `columns` that picks it out; an empty row for -1."""
    rows = np.flatnonzero(columns >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns[rows])), shape=(len(columns), width))
