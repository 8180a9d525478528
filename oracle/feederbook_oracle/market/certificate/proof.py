"""A proof, by weak duality, that no more could have been accepted at a result's operating point.

A *check* is one limit at one place. Linearised at the result, each is a cone, and each *tangent* to
that cone is a linear inequality that every safe result keeps. A *multiplier* is a weight of zero or
more on one tangent, and a *certificate* is a list of them.

The weights put a price on using the network. The best that the book then allows, net of that price,
bounds the mechanism's objective from above (`Linearisation.bound`). So the weights need no trust:
bad ones give a loose bound, never a false one.

`Linearisation.prove` finds them by cutting planes. It solves the linear program with the tangents so
far, adds those that its answer breaks, and repeats. The weights are the last program's duals.

The bound is local: it holds for the limits as linearised, and the exact ones are not convex.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_array, csr_array, eye_array

from feederbook_contracts import FeederbookError
from feederbook_oracle.grid import Flow
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.envelope import Cones
from feederbook_oracle.market.certificate.feasible import FeasibleSet, Point, every_way
from feederbook_oracle.market.safety import guard_for
from feederbook_oracle.market.safety.robust import RobustVerdict
from feederbook_oracle.market.safety.scenario import Cut, ScenarioGuard, ScenarioVerdict
from feederbook_oracle.market.slot import Slot

# Its stubs know no sparse matrices, which it takes.
_linprog: Callable[..., Any] = linprog

_ROUNDS = 60
_AIM = 0.5
"""The share of the tolerance to aim for, which leaves room for another machine's last digits."""
_NO_DIRECTION = 1e-4
_MAX_WEIGHT = 1e30
_TANGENT_WH = 0.01
"""A cone that is left by less than the effect of this much energy gets no further tangent."""


class CertificateError(FeederbookError):
    """No proof could be made, or a given one is malformed. Its message may go into the public record."""


@dataclass(frozen=True, slots=True)
class Multiplier:
    """A weight on one tangent of one check."""

    check: int
    """Its place in the envelope's list."""
    delivering: str | None = None
    """Under robust rules, a digit for each connection: 1 if its sellers deliver, 2 its buyers, 3 both."""
    turn: float = 0.0
    """The angle from the check's phasor to the tangent."""
    weight: float = 0.0
    scenario: str | None = None
    """The name of its scenario, if the slot has any. `delivering` is then a `Cut`'s `ends`."""


@dataclass(frozen=True, eq=False)
class Proof:
    multipliers: tuple[Multiplier, ...]
    best: Point
    """The best point that the linearisation allows."""


class Linearisation:
    """A slot's checks around one result, in the Wh fed in at each connection and then the Wh drawn."""

    def __init__(self, slot: Slot, feasible: FeasibleSet) -> None:
        self._slot, self._feasible = slot, feasible
        self._count, ways = len(slot.network.connections), every_way(slot)
        self._guard, self._effect = guard_for(slot, ways), slot.effect(ways)
        self._at_wh = feasible.taken.ways_wh
        self._flows: dict[str | None, Flow] = {}
        self._cones: dict[Multiplier, Cones] = {}

    def bound(self, multipliers: Sequence[Multiplier]) -> float:
        """No point that keeps the linearised checks gains more than this."""
        if not all(0 <= each.weight < _MAX_WEIGHT for each in multipliers):
            raise CertificateError("A multiplier is out of range.")
        rows, spare = self._tangents(multipliers)
        weights, feasible = np.array([each.weight for each in multipliers]), self._feasible
        network_price = weights @ rows
        net = feasible.objective - feasible.ways.T @ network_price
        # With the network priced in, only the book is left to respect.
        best_wh = np.where(net > 0, feasible.upper_wh, 0)
        if feasible.links.nnz:
            bounds = [(0, upper) for upper in feasible.upper_wh.tolist()]
            result = _linprog(
                -net, A_eq=feasible.links, b_eq=np.zeros(feasible.links.shape[0]), bounds=bounds
            )
            if result.x is None:
                raise CertificateError(f"The bound has no solution: {result.message}")
            best_wh = result.x
        return float(weights @ spare + network_price @ self._at_wh + net @ best_wh - feasible.taken.objective)

    def prove(self) -> Proof:
        """Add the tangents that the best point breaks, until it gains next to nothing or breaks none."""
        cuts: list[Multiplier] = []
        for _ in range(_ROUNDS):
            best, weights = self._best(cuts)
            weighed = zip(cuts, weights.tolist(), strict=True)
            proof = Proof(tuple(replace(cut, weight=each) for cut, each in weighed if each > 0), best)
            if best.objective - self._feasible.taken.objective <= _AIM * self._feasible.tolerance:
                break
            known = [replace(cut, turn=0.0) for cut in cuts]
            if not (fresh := list(self._cutting_off(best, dict.fromkeys([*known, *self._broken(best)])))):
                break
            cuts += fresh
        return proof

    def _best(self, cuts: Sequence[Multiplier]) -> tuple[Point, Reals]:
        """The linear program's answer and its duals. The variables are the feasible set's, then the step."""
        feasible, (rows, spare), ways = self._feasible, self._tangents(cuts), 2 * self._count
        scale = 1 / np.maximum(np.abs(rows).max(axis=1, initial=0), 1e-15)
        unit = np.abs(feasible.objective).max(initial=0) or 1
        balances: list[list[Any]] = [[feasible.ways, -eye_array(ways)], [feasible.links, None]]
        result = _linprog(
            np.r_[-feasible.objective / unit, np.zeros(ways)],
            block_array(
                [[csr_array((len(cuts), len(feasible.objective))), csr_array(scale[:, None] * rows)]]
            ),
            scale * spare,
            block_array(balances),
            np.r_[self._at_wh, np.zeros(feasible.links.shape[0])],
            [*((0, upper) for upper in feasible.upper_wh.tolist()), *[(None, None)] * ways],
        )
        if result.x is None:
            raise CertificateError(f"The linear program has no solution: {result.message}")
        return feasible.point(
            result.x[:-ways].clip(0, feasible.upper_wh)
        ), -unit * scale * result.ineqlin.marginals

    def _broken(self, point: Point) -> Iterator[Multiplier]:
        """Checks that the exact flow finds broken there, or on the way there if it is out of reach."""
        on_the_way = (self._feasible.taken.toward(point, 0.5**halving) for halving in range(12))
        verdict = next(filter(None, (self._guard.judge(each.ways_wh) for each in on_the_way)), None)
        representatives = self._slot.envelope.representatives
        if isinstance(verdict, ScenarioVerdict) and isinstance(guard := self._guard, ScenarioGuard):
            for cut in guard.broken(verdict, verdict.case_excess):
                yield Multiplier(cut.check, cut.ends, scenario=guard.scenarios.names[cut.scenario])
        elif isinstance(verdict, RobustVerdict):
            excesses = np.array([trial.excess for trial in verdict.trials])
            for check in representatives(verdict.excess).tolist():
                selling, buying = verdict.trials[int(excesses[:, check].argmax())].subset
                yield Multiplier(check, "".join(map(str, (selling + 2 * buying).tolist())))
        elif verdict:
            yield from map(Multiplier, representatives(verdict.excess).tolist())

    def _cutting_off(self, point: Point, checks: Iterable[Multiplier]) -> Iterator[Multiplier]:
        step_wh = point.ways_wh - self._at_wh
        for check in checks:
            cone = self._cone(check)
            phasor = (cone.phasor + cone.phasor_slope @ step_wh).item()
            rhs = (cone.rhs + cone.rhs_slope @ step_wh).item()
            if abs(phasor) - rhs > _TANGENT_WH * (np.abs(cone.phasor_slope) + np.abs(cone.rhs_slope)).max():
                yield replace(
                    check, turn=round(float(np.angle(phasor / _direction(cone))), 6) if phasor else 0.0
                )

    def _tangents(self, cuts: Sequence[Multiplier]) -> tuple[Reals, Reals]:
        """A step in Wh keeps them if `rows @ step <= spare`."""
        rows, spare = np.zeros((len(cuts), 2 * self._count)), np.zeros(len(cuts))
        for number, cut in enumerate(cuts):
            cone = self._cone(Multiplier(cut.check, cut.delivering, scenario=cut.scenario))
            direction = _direction(cone) * np.exp(1j * cut.turn)
            rows[number] = (cone.phasor_slope[0] / direction).real - cone.rhs_slope[0]
            spare[number] = max(cone.rhs[0] - (cone.phasor[0] / direction).real, 0)
        return rows, spare

    def _cone(self, check: Multiplier) -> Cones:
        if check not in self._cones:
            if not 0 <= check.check < len(self._guard.idle.excess):
                raise CertificateError(f"There is no check {check.check}.")
            if isinstance(self._guard, ScenarioGuard):
                self._cones[check] = self._in_scenario(check, self._guard)
            else:
                self._cones[check] = self._in_base_case(check)
        return self._cones[check]

    def _in_base_case(self, check: Multiplier) -> Cones:
        cone = self._slot.envelope.linearise(self._flow(check.delivering), np.array([check.check]))
        counts = self._counted(check.delivering)
        phasor_slope, rhs_slope = (
            counts * np.asarray(self._effect.T @ slope.T).T for slope in (cone.phasor_slope, cone.rhs_slope)
        )
        return Cones(cone.phasor, phasor_slope, cone.rhs, rhs_slope)

    def _in_scenario(self, check: Multiplier, guard: ScenarioGuard) -> Cones:
        names, ends = guard.scenarios.names, check.delivering or ""
        if (
            check.scenario not in names
            or len(ends) != len(guard.scenarios.credit_kw)
            or set(ends) - set("012")
        ):
            raise CertificateError("A multiplier weighs a case that the scenarios do not have.")
        return guard.linearise([Cut(check.check, names.index(check.scenario), ends)], self._at_wh)

    def _flow(self, delivering: str | None) -> Flow:
        if delivering not in self._flows:
            injection_kw = self._effect @ (self._counted(delivering) * self._at_wh)
            self._flows[delivering] = self._slot.network.solve(injection_kw)
        return self._flows[delivering]

    def _counted(self, delivering: str | None) -> Reals:
        """One for each way that delivers, else zero."""
        if delivering is None:
            return np.ones(2 * self._count)
        if not self._slot.rules.robust or len(delivering) != self._count or set(delivering) - set("0123"):
            raise CertificateError("A multiplier weighs a limit that the rules do not set.")
        digits = np.array(list(map(int, delivering)))
        return np.asarray(np.r_[digits % 2, digits // 2], float)


def _direction(cone: Cones) -> complex:
    phasor = complex(cone.phasor[0])
    return phasor / abs(phasor) if abs(phasor) > _NO_DIRECTION else 1


def certify(slot: Slot, feasible: FeasibleSet) -> tuple[Multiplier, ...]:
    """Multipliers that bound the gain within the feasible set's tolerance, or a `CertificateError`."""
    if not feasible.objective.size:
        return ()
    linearisation = Linearisation(slot, feasible)
    multipliers = linearisation.prove().multipliers
    if (gap := linearisation.bound(multipliers)) > feasible.tolerance:
        raise CertificateError(f"The linearised limits leave room for {feasible.format(gap)} more.")
    return multipliers
