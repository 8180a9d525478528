"""One second-order cone program, as cvxpy states it and as Clarabel takes it directly."""

import warnings
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy.sparse import csc_array

from feederbook_oracle.grid.circuit import Phasors, Reals
from feederbook_oracle.market.rules import Solver

_BREACH_COST = 1e4
"""A linearisation far from the answer can be infeasible, so a check may give way, at a price that
no gain is worth. The exact flow has the last word in any case."""


class SolverFailedError(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Solution:
    x: Reals
    pressure: Reals
    """What each check (rows) takes off the marginal worth of each variable (columns)."""


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise `worth @ x - curvature @ x**2 / 2` for `0 <= x <= most`, such that for each check

    |phasor + phasor_slope @ x| <= room + room_slope @ x
    """

    worth: Reals
    curvature: Reals
    most: Reals
    phasor: Phasors
    phasor_slope: Phasors
    room: Reals
    room_slope: Reals

    def solve(self, solver: Solver) -> Solution:
        # Stating a program in cvxpy takes many times longer than Clarabel takes to solve it.
        return self.solve_directly() if solver == Solver.CLARABEL else self.solve_by_cvxpy(solver)

    def solve_by_cvxpy(self, solver: Solver) -> Solution:
        import cvxpy as cp

        x, breach = cp.Variable(len(self.most)), cp.Variable(len(self.room), nonneg=True)
        real = self.phasor.real + self.phasor_slope.real @ x
        imaginary = self.phasor.imag + self.phasor_slope.imag @ x
        checks = cp.SOC(self.room + self.room_slope @ x + breach, cp.vstack([real, imaginary]))
        gain = self.worth @ x - self.curvature @ cp.square(x) / 2 - _BREACH_COST * cp.sum(breach)
        problem = cp.Problem(cp.Maximize(gain), [x >= 0, x <= self.most, checks])
        accuracy = {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000} if solver == Solver.SCS else {}
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=solver.upper(), **accuracy)
        except cp.SolverError as error:
            raise SolverFailedError(str(error)) from error
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverFailedError(problem.status)
        room_dual, phasor_dual = checks.dual_value
        return self._solution(x.value, np.vstack([np.ravel(room_dual), np.reshape(phasor_dual, (2, -1))]).T)

    def solve_directly(self) -> Solution:
        """Clarabel minimises `v'Pv/2 + q'v` with `b - Av` in cones. Here `v` is `x`, then the breaches."""
        count, checks = len(self.most), len(self.room)
        size = count + checks
        is_cone = (self.phasor != 0) | self.phasor_slope.any(axis=1)
        # A check is three rows if it is a cone and one if not.
        kept = np.column_stack([np.ones(checks, bool), is_cone, is_cone])
        slopes = np.stack([self.room_slope, self.phasor_slope.real, self.phasor_slope.imag], axis=1)[kept]
        offsets = np.column_stack([self.room, self.phasor.real, self.phasor.imag])[kept]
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
        result = clarabel.DefaultSolver(
            csc_array((np.r_[self.curvature, np.zeros(checks)], np.arange(size), np.arange(size + 1))),
            np.r_[-self.worth, np.full(checks, _BREACH_COST)],
            csc_array((entries, (rows, columns)), (top + len(offsets), size)),
            np.r_[np.zeros(size), self.most, offsets],
            [clarabel.NonnegativeConeT(top), *cones],
            settings,
        ).solve()
        if str(result.status) not in ("Solved", "AlmostSolved"):
            raise SolverFailedError(str(result.status))
        duals = np.zeros(kept.shape)
        duals[kept] = result.z[top:]
        return self._solution(np.array(result.x[:count]), duals)

    def _solution(self, x: Reals, duals: Reals) -> Solution:
        if not np.isfinite(x).all():
            raise SolverFailedError("no finite answer")
        room, real, imaginary = duals.T[:, :, None]
        relief = room * self.room_slope + real * self.phasor_slope.real + imaginary * self.phasor_slope.imag
        return Solution(np.clip(x, 0, self.most), -relief)
