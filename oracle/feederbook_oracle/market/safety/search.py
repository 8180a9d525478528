"""The most energy, or the most welfare, that the exact flow allows, by sequential cone programming.

- A *route* is where energy is fed in and where it is drawn. A *lot* is all the energy on one route, and the
  search chooses an amount for each lot.
- A *point* is such a choice in whole Wh, with the guard's verdict on its exact flow.
- A *check* is one limit at one place (see `grid.envelope`).

The search first tries the amounts that the market wants. If they are safe, it is done. Otherwise each round
does this:

1. The guard adds the checks that the last point broke to those that it watches. Most checks never break, so
the programs stay small.
2. Those checks are linearised at that point, and the cone program (see `program`) is solved.
3. The answer is rounded down to whole Wh, and its exact flow gives the next point.

The rounds end when a point is safe and has barely moved. Late rounds are damped, so that they cannot
oscillate. If only rounding keeps a point unsafe, a small integer program repairs it. If the rounds fail,
bisection scales the last point back toward no trade, and the result has a warning.

The result is always the best point that the exact flow found safe, which at worst is no trade. So a poor
linearisation or a failed solver can cost volume, but never safety. The problem is not convex, and the optimum
is a local one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, hstack

from feederbook_oracle.grid import Reading
from feederbook_oracle.grid.circuit import Indices, Reals
from feederbook_oracle.market.rules import Solver
from feederbook_oracle.market.safety.guard import Guard, Verdict
from feederbook_oracle.market.safety.program import Auxiliary, Program, SolverFailedError
from feederbook_oracle.market.slot import WattHours

_ROUNDS = 50
_RESTARTS = 2
_EVENNESS = 1e-3
"""The weight of a small penalty on uneven shares, which makes the optimum unique. It costs under 0.05% of the
volume."""
_AUXILIARY_EVENNESS = 1e-4
_AUXILIARY_OBJECTIVE = 2 * _AUXILIARY_EVENNESS
"""Where auxiliary variables carry the objective, each Wh still counts a little, so that a trade with no
surplus is made."""
_DAMPED_FROM = 4
"""The number of the first round that is damped."""
_FIRST_DAMPING = 2e-3
"""In a damped round, a step's length is penalised. The penalty starts at this, and doubles each
round."""
_CONVERGED = 0.01
"""A step below this share of the volume leaves the linearisation as good as exact."""
_MAX_UNITS = 1e5
"""The most units in one lot. Far beyond this, the solver takes a bounded program for an unbounded one."""
SOLVER_NOISE_WH = 0.02
"""Added before rounding down, so that a solver's 99.999 Wh counts as 100."""
_MAX_REPAIRS = 4
_REPAIR_WH = 20
"""The most by which one repair of rounding moves a lot."""


class SearchSpace(Protocol):
    """What a mechanism lets the search choose: an amount for each lot, which is one of the guard's routes."""

    @property
    def size_wh(self) -> Reals:
        """The most for each lot, above zero."""

    @property
    def wanted_wh(self) -> Reals:
        """The best amounts, were there no network."""

    @property
    def auxiliary(self) -> Auxiliary | None:
        """Further variables that carry the objective, at about one per Wh. None if every Wh counts alike."""

    def share_out(self, lot_wh: Reals) -> WattHours:
        """Round these amounts for the lots to whole Wh, in the mechanism's own items, such as matches."""

    def total(self, accepted_wh: WattHours) -> Reals:
        """The amount on each lot when these Wh are accepted."""

    def merit(self, accepted_wh: WattHours) -> tuple[int, ...]:
        """A key by which answers are ranked. The greater is the better."""

    def rounding(self, gradient: Reals, accepted_wh: WattHours) -> Reals:
        """How much `share_out` may add to each check's excess, near this answer."""


@dataclass(frozen=True, eq=False)
class Lots:
    """The `SearchSpace` of a block, where every Wh counts alike.

    Matches that take the same route form one lot, and are cut by the same share.
    """

    lot_of: Indices
    """The lot of each match."""
    matched_wh: WattHours

    @cached_property
    def size_wh(self) -> Reals:
        return self.total(self.matched_wh)

    @property
    def wanted_wh(self) -> Reals:
        return self.size_wh

    @property
    def auxiliary(self) -> None:
        return None

    def merit(self, accepted_wh: WattHours) -> tuple[int, ...]:
        return (int(accepted_wh.sum()),)

    def rounding(self, gradient: Reals, accepted_wh: WattHours) -> Reals:
        # Rounding down a trade that relieves a check takes some of the relief away.
        lot_wh = self.total(accepted_wh)
        is_cut = (lot_wh > 0) & (lot_wh < self.size_wh)
        return np.asarray(np.maximum(-gradient, 0) @ (np.bincount(self.lot_of) * is_cut))

    def total(self, accepted_wh: WattHours) -> Reals:
        return np.bincount(self.lot_of, accepted_wh).astype(float)

    def share_out(self, lot_wh: Reals) -> WattHours:
        """Whole Wh for each match, in proportion. The odd ones go to the largest remainders."""
        # Down, never to nearest: one extra Wh can cross a binding limit.
        whole_wh = np.clip(np.floor(lot_wh + SOLVER_NOISE_WH), 0, self.size_wh)
        due_wh = (whole_wh / self.size_wh)[self.lot_of] * self.matched_wh
        accepted_wh: WattHours = np.floor(due_wh).astype(np.int64)
        queue = np.lexsort((accepted_wh - due_wh, self.lot_of))
        lots = self.lot_of[queue]
        place_in_lot = np.arange(len(queue)) - np.searchsorted(lots, lots)
        accepted_wh[queue] += place_in_lot < (whole_wh - self.total(accepted_wh))[lots]
        return accepted_wh


@dataclass(frozen=True, eq=False)
class BlockCut:
    """The Wh accepted of each match of a block, and the reason for each cut."""

    accepted_wh: WattHours
    cut_by: list[Reading | None]
    """For each match that was cut, the binding check with the highest shadow price on its lot."""
    warning: str | None = None


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The best safe answer that a search found, and the checks that bind there."""

    accepted_wh: WattHours
    verdict: Verdict
    binding: list[Reading]
    shadow_price: Reals
    """What each binding check (rows) takes off the objective's gain from more of each lot (columns)."""
    warning: str | None = None


@dataclass(frozen=True, eq=False)
class _Point:
    accepted_wh: WattHours
    lot_wh: Reals
    verdict: Verdict

    @property
    def safe(self) -> bool:
        return self.verdict.safe

    @property
    def volume_wh(self) -> int:
        return int(self.lot_wh.sum())


def largest_safe_block(guard: Guard, lots: Lots, solver: Solver) -> BlockCut:
    """Accept as much of the matches as is safe. `guard` has a route for each lot."""
    found = best_safe(guard, lots, solver)
    cut_by: list[Reading | None] = [None] * len(lots.matched_wh)
    if found.binding:
        causes = found.shadow_price.argmax(axis=0)[lots.lot_of]
        for number in np.flatnonzero(found.accepted_wh < lots.matched_wh).tolist():
            cut_by[number] = found.binding[causes[number]]
    return BlockCut(found.accepted_wh, cut_by, found.warning)


def best_safe(
    guard: Guard, lots: SearchSpace, solver: Solver, known_wh: Sequence[Reals] = ()
) -> SearchResult:
    """Search for the safe amounts of the greatest merit. `guard` has a route for each lot.

    The result is no worse than any safe amounts in `known_wh`.
    """
    return _Search(guard, lots, solver).run(known_wh)


class _Search:
    """One search. `best` is the best safe point so far, and `last` the latest point, safe or not."""

    def __init__(self, guard: Guard, lots: SearchSpace, solver: Solver) -> None:
        self.guard, self.lots, self.solver = guard, lots, solver
        self.size_wh = lots.size_wh
        nothing = np.zeros(len(self.size_wh))
        self.best = self.last = _Point(lots.share_out(nothing), nothing, guard.idle)
        self.shadow_price: Reals = np.zeros((0, len(self.size_wh)))

    def run(self, known_wh: Sequence[Reals]) -> SearchResult:
        known = [self._evaluate(lot_wh) for lot_wh in known_wh]
        point = self._toward(self.lots.wanted_wh)
        if point.safe and (point.lot_wh == self.lots.wanted_wh).all():
            return SearchResult(point.accepted_wh, point.verdict, [], self.shadow_price)
        failure = self._iterate(point)
        if not failure and self.best in known:
            # The rounds did not beat a known answer. Rounding may have cost them a few Wh, so try
            # the larger of the two answers on each lot.
            self._evaluate(np.maximum(self.best.lot_wh, self.last.lot_wh))
        if not failure and self.best in known:
            # They may also have reached a poorer local optimum, so start again from the known answer.
            self._iterate(self.best)
        # Where the base case breaks many limits, rounds often converge only from a safe point.
        for _ in range(_RESTARTS if failure else 0):
            if not self._iterate(self.best):
                break
        return self._result(failure)

    def _iterate(self, point: _Point) -> str | None:
        """Run rounds from this point until the answer stops moving. If it does not, say why."""
        repairs, failure = 0, None
        for number in range(_ROUNDS):
            self.guard.watch(point.verdict)
            damping = _FIRST_DAMPING * 2 ** min(number - _DAMPED_FROM, 14) if number >= _DAMPED_FROM else 0
            try:
                target_wh = self._optimum(point, damping)
            except SolverFailedError as error:
                failure = f"The {self.solver} solver failed ({error})"
                break
            last, point = point, self._toward(target_wh)
            step_wh = np.abs(point.lot_wh - last.lot_wh).sum()
            if point.safe and step_wh <= _CONVERGED * point.volume_wh + len(self.size_wh):
                return None
            if step_wh <= len(self.size_wh):
                if (point := self._repair_rounding(point)).safe:
                    return None
                if (repairs := repairs + 1) == _MAX_REPAIRS:
                    break
        self._scale_back(point)
        is_negligible = point.volume_wh <= _REPAIR_WH * len(self.size_wh)
        return failure or (None if is_negligible else "The search did not settle")

    def _evaluate(self, lot_wh: Reals) -> _Point | None:
        """The exact flow of whole Wh, if it is within reach. The best safe point is kept."""
        accepted_wh = self.lots.share_out(lot_wh)
        lot_wh = self.lots.total(accepted_wh)
        if (verdict := self.guard.judge(lot_wh)) is None:
            return None
        point = self.last = _Point(accepted_wh, lot_wh, verdict)
        if point.safe and self.lots.merit(accepted_wh) >= self.lots.merit(self.best.accepted_wh):
            self.best = point
        return point

    def _toward(self, target_wh: Reals) -> _Point:
        """The target, or halfway back to the best safe point until the flow is within reach."""
        start = self.best
        step_wh = target_wh - start.lot_wh
        while np.abs(step_wh).max(initial=0) >= 0.5:
            if point := self._evaluate(start.lot_wh + step_wh):
                return point
            step_wh /= 2
        return start

    def _optimum(self, point: _Point, damping: float) -> Reals:
        """Solve the cone program at this point, for the Wh on each lot."""
        cones, auxiliary = self.guard.cones(point.verdict), self.lots.auxiliary
        # The unit makes a typical lot about one, where the solver is most precise.
        unit_wh = max(point.volume_wh / len(self.size_wh), self.size_wh.max() / _MAX_UNITS, 1)
        upper = self.size_wh / unit_wh
        proximal = damping / np.minimum(upper, len(upper))
        objective, evenness = (_AUXILIARY_OBJECTIVE, _AUXILIARY_EVENNESS) if auxiliary else (1, _EVENNESS)
        solution = Program.near(
            cones,
            point.lot_wh,
            unit_wh,
            objective=objective + proximal * point.lot_wh / unit_wh,
            curvature=evenness / upper + proximal,
            upper=upper,
            margin=self.lots.rounding(cones.gradient, point.accepted_wh),
            auxiliary=auxiliary,
        ).solve(self.solver)
        self.shadow_price = solution.shadow_price
        if auxiliary:
            return solution.x * unit_wh
        # An interior-point solver stops just short of a bound.
        return np.where(solution.x > upper * (1 - 1e-5), self.size_wh, solution.x * unit_wh)

    def _repair_rounding(self, point: _Point) -> _Point:
        """Move the fewest whole Wh that satisfy the checks which rounding broke.

        The cone program leaves a margin for rounding, but opposed limits can leave no space for one.
        """
        self.guard.watch(point.verdict)
        cones = self.guard.cones(point.verdict)
        gradient, spare = cones.gradient, cones.rhs - np.abs(cones.phasor)
        steepest = np.maximum(np.abs(gradient).max(axis=1), np.finfo(float).eps)
        rows, count = gradient / steepest[:, None], len(self.size_wh)
        # The variables are the Wh added to each lot, and then those taken from each. Their sum is minimised.
        upper = np.minimum(np.r_[self.size_wh - point.lot_wh, point.lot_wh], _REPAIR_WH)
        steps, constraints = np.hstack([rows, -rows]), []
        if auxiliary := self.lots.auxiliary:
            links = csr_array(auxiliary.links)
            own, tied = links[:, :count], -links[:, :count] @ point.lot_wh
            constraints.append(LinearConstraint(hstack([own, -own, links[:, count:]]), tied, tied))
            steps, upper = np.pad(steps, ((0, 0), (0, len(auxiliary.upper)))), np.r_[upper, auxiliary.upper]
        is_step = (np.arange(len(upper)) < 2 * count).astype(np.int8)
        result = milp(
            is_step,
            integrality=is_step,
            bounds=Bounds(0, upper),
            constraints=[LinearConstraint(steps, ub=spare / steepest), *constraints],
            options={"node_limit": 50, "mip_rel_gap": 0.9},
        )
        if result.x is None:
            return point
        step_wh = np.round(result.x[:count] - result.x[count : 2 * count])
        return self._evaluate(point.lot_wh + step_wh) or point

    def _scale_back(self, point: _Point) -> None:
        """Bisect between this point and no trade. `_evaluate` keeps the best safe point on the way."""
        low, high = 0.0, 1.0
        while (high - low) * point.lot_wh.max() > 0.5:
            middle = (low + high) / 2
            scaled = self._evaluate(middle * point.lot_wh)
            low, high = (middle, high) if scaled and scaled.safe else (low, middle)

    def _result(self, failure: str | None) -> SearchResult:
        """The best safe point. Only a check that binds there is given as the cause of a cut."""
        best = self.best
        readings = self.guard.readings(best.verdict)[: len(self.shadow_price)]
        binding = [number for number, reading in enumerate(readings) if reading.binds]
        if not binding and (best.lot_wh != self.lots.wanted_wh).any():
            failure = failure or "Trades were cut to keep clear of voltage collapse, before any limit bound"
        warning = failure and f"{failure}. This result is safe, but more might have fitted."
        causes = [readings[number] for number in binding]
        return SearchResult(best.accepted_wh, best.verdict, causes, self.shadow_price[binding], warning)
