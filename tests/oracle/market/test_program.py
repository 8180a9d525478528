import numpy as np
import pytest

from feederbook_oracle.market import Solver
from feederbook_oracle.market.safety.program import Program


def random_program(seed):
    rng, is_cone = np.random.default_rng(seed), np.arange(6) % 2
    return Program(
        objective=rng.uniform(0.5, 1.5, 9),
        curvature=np.full(9, 0.01),
        upper=rng.uniform(1, 3, 9),
        phasor=is_cone * (0.3 + 0.2j),
        phasor_slope=is_cone[:, None] * (rng.normal(size=(6, 9)) + 1j * rng.normal(size=(6, 9))),
        rhs=np.ones(6),
        rhs_slope=rng.normal(size=(6, 9)) * np.where(is_cone, 0.02, 1)[:, None],
    )


@pytest.mark.parametrize("solver", Solver)
@pytest.mark.parametrize("seed", range(3))
def test_the_direct_call_equals_the_cvxpy_statement(seed, solver):
    program = random_program(seed)
    direct, stated = program.solve_directly(), program.solve_by_cvxpy(solver)
    assert direct.x == pytest.approx(stated.x, abs=2e-3)
    assert direct.shadow_price == pytest.approx(stated.shadow_price, abs=2e-3)


def test_the_best_point_of_a_disc_is_on_its_diagonal():
    one = np.ones(2)
    disc = Program(
        one, 0 * one, 9 * one, np.zeros(1, complex), np.array([[1, 1j]]), np.ones(1), np.zeros((1, 2))
    )
    solution = disc.solve(Solver.CLARABEL)
    assert solution.x == pytest.approx(one / np.sqrt(2), abs=1e-4)
    assert solution.shadow_price[0] == pytest.approx(one, abs=1e-4)
