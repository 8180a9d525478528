"""Clarabel, called directly: a negotiation solves thousands of programs that differ only in cost."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from feederbook_agents.community.plan import Reals


class ConicProgram:
    """Minimises `curvature @ x**2 / 2 + slopes @ x` with `targets - rows @ x` in the cones.

    `blocks` make up the rows: equalities, then inequalities, then second-order cones of four rows each.
    """

    def __init__(self, blocks: list[list[Any]], targets: Reals, equalities: int, cones: int = 0) -> None:
        self._rows, self._targets = sparse.block_array(blocks, format="csc"), targets
        self._rows.eliminate_zeros()
        self._counts = equalities, len(targets) - equalities - 4 * cones, cones

    def solve(self, curvature: Reals, slopes: Reals) -> Reals | None:
        """None if there is no solution."""
        equalities, inequalities, cones = self._counts
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
        kinds = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(inequalities)]
        kinds += [clarabel.SecondOrderConeT(4)] * cones
        size = len(slopes)
        diagonal = sparse.csc_array((curvature, np.arange(size), np.arange(size + 1)), shape=(size, size))
        found = clarabel.DefaultSolver(diagonal, slopes, self._rows, self._targets, kinds, settings).solve()
        solved = found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
        return np.array(found.x) if solved else None
