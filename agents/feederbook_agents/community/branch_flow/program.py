"""Antunes, Soares and Morais's cone program, on the relaxed branch-flow equations of Farivar and Low.

The relaxation may waste energy in ways that no real feeder or store can (see `relaxation`). So the program
is solved in rounds, each penalising or forbidding the waste that the last one showed, until none is left
and the cost has settled.
"""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from feederbook_agents.community.branch_flow import relaxation
from feederbook_agents.community.branch_flow.feeder import Feeder
from feederbook_agents.community.plan import Community, CommunityPlan, Reals
from feederbook_agents.devices.program import HomeProgram
from feederbook_agents.devices.schedule import Schedule
from feederbook_agents.planning.hems import plan_home
from feederbook_contracts import FeederbookError, InputError

_MAX_ROUNDS = 60
_SETTLED = 1e-6
"""A change of cost between rounds, as a share of the base power's worth over the day."""


def plan_branch_flow(community: Community) -> CommunityPlan:
    """Return the cheapest plan at the feeder's head, losses included, within every voltage and line limit.

    The community needs a radial grid, and feed-in must never be above retail. The plan's `figures` are
    `rounds`, and the first relaxation's `relaxation_gap_kva` and `cost_gap`. Raises `InputError`, naming
    the hour and the limit, if there is no such plan.
    """
    if community.grid is None:
        raise InputError("The branch-flow method needs a grid. Name one, or use --method lp.")
    buses = relaxation.member_buses(community)
    size_kw = np.abs([plan_home(member).net_import_kw for member in community.members]).sum(axis=0).max()
    feeder = Feeder(community.grid, buses, community.limits, community.kvar_per_kw, float(size_kw))
    program, loss_penalty = (
        _Program(community, feeder),
        relaxation.LossPenalty(feeder, community.horizon.count),
    )

    costs: list[float] = []
    while len(costs) < _MAX_ROUNDS and not loss_penalty.exhausted and program.solve(loss_penalty.slopes):
        if not costs:
            bound, phantom_kva = program.bill, feeder.phantom_kva(program.state).max()
        costs.append(program.bill)
        penalised = loss_penalty.rates.any()
        loss_penalty.update(program.state)
        settled = not penalised or abs(costs[-1] - costs[-2]) <= _SETTLED * program.cost_scale
        if program.close_stores() and loss_penalty.tight and (settled or len(costs) == _MAX_ROUNDS):
            schedules = program.schedules()
            net_import_kw = np.array([schedule.net_import_kw for schedule in schedules])
            cost = community.bill(feeder.import_kw(feeder.flow(net_import_kw), net_import_kw))
            figures = {
                "relaxation_gap_kva": float(phantom_kva),
                "cost_gap": max(cost - bound, 0.0),
                "rounds": len(costs),
            }
            return CommunityPlan("branch-flow", schedules, cost, figures)
    raise _infeasible(community, feeder, program)


def branch_flow(feeder: Feeder, net_import_kw: Any) -> tuple[Any, Any, list[Any]]:
    """The feeder's state, the community's import in kW, and the equations that tie them to the members."""
    steps = net_import_kw.shape[1]
    direct_kw = feeder.at_source @ net_import_kw
    if not feeder.size:
        return np.zeros((0, steps)), direct_kw, []
    # Power into each branch, its squared current, and the squared voltage at its far end.
    p, q, current, voltage = (cp.Variable((feeder.size, steps)) for _ in range(4))
    z, y, times = feeder.impedance, feeder.shunt, cp.multiply
    sending = feeder.upstream @ voltage + feeder.rooted
    homes = feeder.homes @ net_import_kw
    drawn_p = feeder.drawn.real + homes + times(y.real, voltage)
    drawn_q = feeder.drawn.imag + feeder.kvar_per_kw * homes - times(y.imag, voltage)
    legs = [cp.vec(leg, order="F") for leg in (current + sending, 2 * p, 2 * q, current - sending)]
    equations = [
        p - times(z.real, current) == drawn_p + feeder.upstream.T @ p,
        q - times(z.imag, current) == drawn_q + feeder.upstream.T @ q,
        voltage == sending - 2 * (times(z.real, p) + times(z.imag, q)) + times(np.abs(z) ** 2, current),
        # The relaxation: current * sending >= p² + q², where physics has equality.
        cp.SOC(legs[0], cp.vstack(legs[1:])),
    ]
    import_kw = feeder.base_kva * feeder.rooted[:, 0] @ p + direct_kw - feeder.idle_kw
    return cp.vstack([p, q, current, voltage]), import_kw, equations


class _Program:
    """Every member's devices, on the feeder."""

    def __init__(self, community: Community, feeder: Feeder) -> None:
        horizon, scale = community.horizon, relaxation.price_scale(community.retail, community.feed_in)
        self._feeder = feeder
        self._homes = homes = [HomeProgram.of(member) for member in community.members]
        self._edges = np.cumsum([home.size for home in homes])[:-1]
        self._lower, self._upper, targets, effort = (
            np.concatenate([getattr(home, part) for home in homes])
            for part in ("lower", "upper", "targets", "effort")
        )
        self._x = x = cp.Variable(len(effort))
        connections = sparse.block_diag([home.net_import for home in homes], format="csr")
        net_import_kw = cp.reshape(connections @ x, (len(homes), horizon.count), order="C")
        self._state, import_kw, self._equations = branch_flow(feeder, net_import_kw)
        self._equations.append(sparse.block_diag([home.equalities for home in homes]) @ x == targets)
        self._bill = horizon.step_hours * cp.sum(
            cp.maximum(cp.multiply(community.retail, import_kw), cp.multiply(community.feed_in, import_kw))
        )
        self._cost = (self._bill / scale + relaxation.TIE_BREAK * effort @ x) / horizon.step_hours
        self.cost_scale = feeder.base_kva * scale * horizon.step_hours * horizon.count

    @property
    def bill(self) -> float:
        return float(self._bill.value)

    @property
    def state(self) -> Reals:
        return np.asarray(self._state.value if self._feeder.size else self._state)

    def solve(self, loss_penalty: Reals) -> bool:
        if not self._feeder.size:
            return self._minimise(self._cost, [])
        return self._minimise(
            self._cost + cp.sum(cp.multiply(loss_penalty, self._state)), [self._excess() <= 0]
        )

    def solve_least_breach(self) -> bool:
        """Phantom losses cost more here than the breach that they could hide."""
        feeder = self._feeder
        losses = np.abs(feeder.impedance[:, 0]) @ self._state[2 * feeder.size : 3 * feeder.size]
        return self._minimise(cp.sum(cp.pos(self._excess())) + 10 * cp.sum(losses), [])

    def close_stores(self) -> bool:
        """True if there was nothing to close."""
        blocks = np.split(self._x.value, self._edges), np.split(self._upper, self._edges)
        return all(list(map(relaxation.one_way, self._homes, *blocks)))

    def schedules(self) -> tuple[Schedule, ...]:
        return tuple(map(relaxation.netted, self._homes, np.split(self._x.value, self._edges)))

    def _excess(self) -> Any:
        bounds = self._feeder.bounds
        return bounds.rows @ self._state + (bounds.offset - bounds.planned)

    def _minimise(self, cost: Any, limits: list[Any]) -> bool:
        x, free = self._x, self._lower < self._upper
        devices = [x[free] >= self._lower[free], x[free] <= self._upper[free], x[~free] == self._lower[~free]]
        rows = [*self._equations, *limits, *(each for each in devices if each.size)]
        problem = cp.Problem(cp.Minimize(cost), rows)
        with warnings.catch_warnings():
            # The status says so too, and the result is checked against the unrelaxed equations.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            try:
                problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
            except cp.SolverError:
                return False
        return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def _infeasible(community: Community, feeder: Feeder, program: _Program) -> FeederbookError:
    solved = feeder.size and program.solve_least_breach()
    schedules = program.schedules() if solved else map(plan_home, community.members)
    breach = feeder.breach(feeder.flow(np.array([schedule.net_import_kw for schedule in schedules])))
    if breach is None:
        return FeederbookError(f"The cone program on {feeder.name} did not settle. Use --method lp.")
    step, words = breach
    return InputError(
        f"No plan was found within the limits of {feeder.name}: the nearest has {words} at "
        f"{community.horizon.label(step)}. Widen the limit, or move load or PV away from that time."
    )
