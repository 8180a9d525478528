"""The second-order cone program of one round of the search, and two ways to solve it.

Its variables `x` are the amounts on the lots, and each watched check is one cone (see `Program`). A check may
be exceeded at a high cost, by its *violation*, so the program is always feasible. A check's *shadow price* on
a variable is its dual times its slope: what the check takes off the gain from one more unit of that variable.

`solve_by_cvxpy` is the readable statement, and serves any solver. `solve_directly` builds the same program as
Clarabel's matrices, which is much quicker. A test holds the two to the same answer.
"""

import warnings
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy.sparse import coo_array, csc_array

from feederbook_oracle.grid.circuit import Phasors, Reals
from feederbook_oracle.grid.envelope import Cones
from feederbook_oracle.market.rules import Solver

_VIOLATION_COST = 1e4
"""A linearisation far from the answer can be infeasible, so a check may be exceeded, at a cost above any
gain. The exact flow decides what is safe in any case."""
_MAX_RHS = 1e3
"""A check that the trades barely move would otherwise be scaled past the solver's precision."""
_LINKED_TOLERANCE = 1e-10
"""The duality gap for a program with auxiliary variables. Their coefficients can differ very little, so the
solver needs a finer gap to take each to its bound."""


class SolverFailedError(Exception):
    """The solver gave no usable answer."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimal `x` of a `Program`, with its duals."""

    x: Reals
    shadow_price: Reals
    """What each check (rows) takes off the gain from one more unit of each variable (columns)."""
    link_dual: Reals
    """The dual of each row of `Auxiliary.links`. A variable's column there, times these, is what the links
    take off its gain."""


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """Further variables, `0 <= y <= upper`, that add `objective @ y` and appear in no check.

    They are tied to the program's own variables by `links @ [x, y] == 0`. The joint mechanism values the lots
    this way, by the prices of the orders in them.
    """

    objective: Reals
    upper: Reals
    links: coo_array


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise `objective @ x - curvature @ x**2 / 2` for `0 <= x <= upper`, such that for each check

    |phasor + phasor_slope @ x| <= rhs + rhs_slope @ x
    """

    objective: Reals
    curvature: Reals
    upper: Reals
    phasor: Phasors
    phasor_slope: Phasors
    rhs: Reals
    rhs_slope: Reals
    auxiliary: Auxiliary | None = None

    @classmethod
    def near(
        cls,
        cones: Cones,
        at_wh: Reals,
        unit_wh: float,
        *,
        objective: Reals,
        curvature: Reals,
        upper: Reals,
        margin: Reals | float = 0.0,
        auxiliary: Auxiliary | None = None,
    ) -> "Program":
        """The scaled program for `cones`, which were linearised at `at_wh` and have slopes per Wh.

        `x` and `upper` count in units of `unit_wh`, but `auxiliary` is given in Wh. `margin` tightens each
        check, in its own unit, to allow for rounding.
        """
        phasor_slope, rhs_slope = cones.phasor_slope, cones.rhs_slope
        rhs = cones.rhs - margin - rhs_slope @ at_wh
        # Each check is scaled so that its steepest slope is about one.
        steepest = np.maximum(np.abs(phasor_slope), np.abs(rhs_slope)).max(axis=1, initial=0)
        scale = 1 / np.maximum(steepest * unit_wh, np.abs(rhs) / _MAX_RHS + np.finfo(float).eps)
        return cls(
            objective=objective,
            curvature=curvature,
            upper=upper,
            phasor=scale * (cones.phasor - phasor_slope @ at_wh),
            phasor_slope=scale[:, None] * phasor_slope * unit_wh,
            rhs=scale * rhs,
            rhs_slope=scale[:, None] * rhs_slope * unit_wh,
            auxiliary=auxiliary
            and Auxiliary(auxiliary.objective, auxiliary.upper / unit_wh, auxiliary.links),
        )

    def solve(self, solver: Solver) -> Solution:
        """The optimum, or a `SolverFailedError`."""
        # Stating a program in cvxpy takes many times longer than Clarabel takes to solve it.
        return self.solve_directly() if solver == Solver.CLARABEL else self.solve_by_cvxpy(solver)

    def solve_by_cvxpy(self, solver: Solver) -> Solution:
        import cvxpy as cp

        x, violation = cp.Variable(len(self.upper)), cp.Variable(len(self.rhs), nonneg=True)
        real = self.phasor.real + self.phasor_slope.real @ x
        imaginary = self.phasor.imag + self.phasor_slope.imag @ x
        checks = cp.SOC(self.rhs + self.rhs_slope @ x + violation, cp.vstack([real, imaginary]))
        gain = self.objective @ x - self.curvature @ cp.square(x) / 2 - _VIOLATION_COST * cp.sum(violation)
        constraints = [x >= 0, x <= self.upper, checks]
        if auxiliary := self.auxiliary:
            y = cp.Variable(len(auxiliary.upper))
            gain += auxiliary.objective @ y
            constraints += [y >= 0, y <= auxiliary.upper, auxiliary.links.tocsr() @ cp.hstack([x, y]) == 0]
        problem = cp.Problem(cp.Maximize(gain), constraints)
        accuracy = {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000} if solver == Solver.SCS else {}
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=solver.upper(), **accuracy)
        except cp.SolverError as error:
            raise SolverFailedError(str(error)) from error
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverFailedError(problem.status)
        rhs_dual, phasor_dual = checks.dual_value
        duals = np.vstack([np.ravel(rhs_dual), np.reshape(phasor_dual, (2, -1))]).T
        return self._solution(x.value, duals, np.ravel(constraints[-1].dual_value if auxiliary else []))

    def solve_directly(self) -> Solution:
        """Clarabel minimises `v'Pv/2 + q'v` with `b - Av` in cones. Here `v` is `x`, `y` and the violations.

        The rows of `A` are the lower bounds of `v`, the upper bounds of `x` and `y`, the checks, and the
        links.
        """
        auxiliary = self.auxiliary
        objective = np.r_[self.objective, auxiliary.objective] if auxiliary else self.objective
        upper = np.r_[self.upper, auxiliary.upper] if auxiliary else self.upper
        count, checks = len(upper), len(self.rhs)
        size = count + checks
        is_cone = (self.phasor != 0) | self.phasor_slope.any(axis=1)
        # A check is three rows if it is a cone and one if not.
        kept = np.column_stack([np.ones(checks, bool), is_cone, is_cone])
        slopes = np.stack([self.rhs_slope, self.phasor_slope.real, self.phasor_slope.imag], axis=1)[kept]
        offsets = np.column_stack([self.rhs, self.phasor.real, self.phasor.imag])[kept]
        heights = kept.sum(axis=1)
        top = size + count
        rows, columns = np.nonzero(slopes)
        entries = np.r_[-np.ones(size), np.ones(count), -slopes[rows, columns], -np.ones(checks)]
        rows = np.r_[np.arange(top), top + rows, top + np.cumsum(heights) - heights]
        columns = np.r_[np.arange(size), np.arange(count), columns, np.arange(count, size)]
        cones = [clarabel.SecondOrderConeT(3) if cone else clarabel.NonnegativeConeT(1) for cone in is_cone]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        # The caller scales the program; scaling it again stalls on nearly parallel checks.
        settings.equilibrate_enable = False
        bottom = top + len(offsets)
        links = auxiliary.links.shape[0] if auxiliary else 0
        if auxiliary:
            entries = np.r_[entries, auxiliary.links.data]
            rows, columns = np.r_[rows, bottom + auxiliary.links.row], np.r_[columns, auxiliary.links.col]
            cones.append(clarabel.ZeroConeT(links))
            settings.tol_gap_abs = settings.tol_gap_rel = _LINKED_TOLERANCE
        curvature = np.r_[self.curvature, np.zeros(size - len(self.curvature))]
        result = clarabel.DefaultSolver(
            csc_array((curvature, np.arange(size), np.arange(size + 1))),
            np.r_[-objective, np.full(checks, _VIOLATION_COST)],
            csc_array((entries, (rows, columns)), (bottom + links, size)),
            np.r_[np.zeros(size), upper, offsets, np.zeros(links)],
            [clarabel.NonnegativeConeT(top), *cones],
            settings,
        ).solve()
        if str(result.status) not in ("Solved", "AlmostSolved"):
            raise SolverFailedError(str(result.status))
        duals = np.zeros(kept.shape)
        every_dual = result.z
        duals[kept] = every_dual[top:bottom]
        return self._solution(np.array(result.x[: len(self.upper)]), duals, np.array(every_dual[bottom:]))

    def _solution(self, x: Reals, duals: Reals, link_dual: Reals) -> Solution:
        if not np.isfinite(x).all():
            raise SolverFailedError("no finite answer")
        rhs, real, imaginary = duals.T[:, :, None]
        relief = rhs * self.rhs_slope + real * self.phasor_slope.real + imaginary * self.phasor_slope.imag
        return Solution(np.clip(x, 0, self.upper), -relief, link_dual)
