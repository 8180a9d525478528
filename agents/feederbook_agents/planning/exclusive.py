"""Linear programs in which some pairs of variables may not both be above zero, solved with HiGHS.

The linear relaxation is tried first. If it uses both variables of a pair, each pair gets a binary switch,
and branch and bound solves the mixed-integer program within a fixed amount of work.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from feederbook_agents.devices.home import Floats
from feederbook_agents.devices.program import Indices
from feederbook_contracts import FeederbookError

# Per kWh, and below the smallest step of a price: of equal costs, take the plan that moves least energy.
TIE_BREAK = 1e-7
# Callers multiply their costs by this, which lifts the tie-break above the solver's tolerance.
COST_SCALE = 1e4

_ZERO = 1e-9
_INFEASIBLE = 2
# Nodes times switches, as a node of a larger program costs more. Never seconds: the same program must give
# the same schedule on a busy machine.
_SEARCH_WORK = 100_000


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    x: Floats
    gap: float
    """The most by which the cost could still fall."""


def solve_exclusive(
    cost: Floats, equalities: sparse.csr_array, targets: Floats, lower: Floats, upper: Floats, pairs: Indices
) -> Solution | None:
    """The cheapest `x`, or None if there is none. The variables in `pairs` run from zero to a finite bound.

    The plain LP comes first: unless wasting energy pays, it keeps the pairs apart by itself.
    """
    relaxed = _linear(cost, equalities, targets, lower, upper)
    if relaxed is None:
        return None
    if not (relaxed[pairs].min(axis=1) > _ZERO).any():
        return Solution(relaxed, 0.0)

    size, count = len(cost), len(pairs)
    first, second = pairs.T
    pick = sparse.eye_array(size, format="csr")
    # A switch at one lets the first of its pair run, and at zero the second.
    rows = sparse.block_array(
        [
            [equalities, None],
            [pick[first], sparse.diags_array(-upper[first])],
            [pick[second], sparse.diags_array(upper[second])],
        ],
        format="csr",
        dtype=np.float64,
    )
    zeros, ones = np.zeros(count), np.ones(count)
    switched = _checked(
        milp(
            np.append(cost, zeros),
            constraints=LinearConstraint(
                rows,
                np.append(targets, np.full(2 * count, -np.inf)),
                np.concatenate([targets, zeros, upper[second]]),
            ),
            bounds=Bounds(np.append(lower, zeros), np.append(upper, ones)),
            integrality=np.append(np.zeros(size), ones),
            options={"mip_rel_gap": 1e-6, "node_limit": max(1, _SEARCH_WORK // count)},
        )
    )
    if switched is None:
        return None
    # A switch is whole only to a tolerance, so solve again with the idle side held at exactly zero.
    held = upper.copy()
    held[np.where(switched.x[size:] > 0.5, second, first)] = 0
    exact = _linear(cost, equalities, targets, lower, held)
    gap = 0.0 if switched.success else switched.fun - max(switched.mip_dual_bound, cost @ relaxed)
    return Solution(np.minimum(switched.x[:size], held) if exact is None else exact, float(gap))


def _linear(
    cost: Floats, equalities: sparse.csr_array, targets: Floats, lower: Floats, upper: Floats
) -> Floats | None:
    """Straight on HiGHS: for a program this small, SciPy's wrapper costs as much as the solve."""
    solver, matrix = highspy.Highs(), equalities.tocsc()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    # It finds little to remove here, and takes a third of the time.
    solver.setOptionValue("presolve", "off")
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = cost, lower, upper
    program.row_lower_ = program.row_upper_ = targets
    entries = program.a_matrix_
    entries.start_, entries.index_ = matrix.indptr.tolist(), matrix.indices.tolist()
    entries.value_ = matrix.data.tolist()
    solver.passModel(program)
    solver.run()
    status = solver.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return None
    if status != highspy.HighsModelStatus.kOptimal:
        raise _unsolved(solver.modelStatusToString(status))
    return np.array(solver.getSolution().col_value)


def _unsolved(cause: str) -> FeederbookError:
    return FeederbookError(f"The solver found no schedule ({cause}). Try longer slots.")


def _checked(result: OptimizeResult) -> OptimizeResult | None:
    if result.status == _INFEASIBLE:
        return None
    if result.x is None:
        raise _unsolved(result.message)
    return result
