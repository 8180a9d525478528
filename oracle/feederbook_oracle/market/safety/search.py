"""The most energy, or the most welfare, that the exact flow allows, by one cone program after another.

Each round linearises at the last answer, keeps only checks that some answer has broken, rounds
down to whole Wh and runs the exact flow. A safe answer is in hand throughout: at worst, no trade.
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
"""A slight dislike of uneven shares makes the optimum unique. It costs under 0.05% of the volume."""
_AUXILIARY_EVENNESS = 1e-4
_AUXILIARY_OBJECTIVE = 2 * _AUXILIARY_EVENNESS
"""Where a auxiliary gives the worth, a Wh still counts a little, so that a trade with no surplus is made."""
_FREE_ROUNDS = 4
_FIRST_DAMPING = 2e-3
"""After the free rounds a step has a price, which doubles each round so that answers cannot oscillate."""
_SETTLED = 0.01
"""A step this small a share of the volume leaves the linearisation as good as exact."""
_WIDEST_BOUND = 1e5
"""The most units in one lot. Far beyond this, the solver takes a bounded program for an unbounded one."""
SOLVER_NOISE_WH = 0.02
_NUDGES = 4
_NUDGE_WH = 20


class SearchSpace(Protocol):
    """What a search chooses: an amount for each lot, which is one of the guard's routes."""

    @property
    def size_wh(self) -> Reals:
        """The most for each lot, above zero."""

    @property
    def wanted_wh(self) -> Reals:
        """The best amounts, were there no network."""

    @property
    def auxiliary(self) -> Auxiliary | None:
        """What the amounts are worth, about one per Wh, and what ties them. None if every Wh counts alike."""

    def share_out(self, lot_wh: Reals) -> WattHours:
        """What is accepted, in whole Wh, for about these amounts."""

    def total(self, accepted_wh: WattHours) -> Reals:
        """The amounts that this comes to."""

    def merit(self, accepted_wh: WattHours) -> tuple[int, ...]:
        """More is better."""

    def rounding(self, gradient: Reals, accepted_wh: WattHours) -> Reals:
        """How much `share_out` may add to each check's excess, near this answer."""


@dataclass(frozen=True, eq=False)
class Lots:
    """Matches that take the same route, and so are cut by the same share."""

    lot_of: Indices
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
    accepted_wh: WattHours
    cut_by: list[Reading | None]
    """For each match that was cut, the check that weighed most on it."""
    warning: str | None = None


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The best safe answer that a search found."""

    accepted_wh: WattHours
    verdict: Verdict
    binding: list[Reading]
    shadow_price: Reals
    """What each binding check (rows) takes off the marginal worth of each lot (columns)."""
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
    """`guard` has a route for each lot."""
    outcome = best_safe(guard, lots, solver)
    cut_by: list[Reading | None] = [None] * len(lots.matched_wh)
    if outcome.binding:
        blamed = outcome.shadow_price.argmax(axis=0)[lots.lot_of]
        for number in np.flatnonzero(outcome.accepted_wh < lots.matched_wh).tolist():
            cut_by[number] = outcome.binding[blamed[number]]
    return BlockCut(outcome.accepted_wh, cut_by, outcome.warning)


def best_safe(
    guard: Guard, lots: SearchSpace, solver: Solver, known_wh: Sequence[Reals] = ()
) -> SearchResult:
    """`guard` has a route for each lot. The outcome is no worse than any safe amounts in `known_wh`."""
    return _Search(guard, lots, solver).run(known_wh)


class _Search:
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
        trouble = self._settle(point)
        if not trouble and self.best in known:
            # Either rounding cost a hair more, and what else the rounds found may be added,
            self._evaluate(np.maximum(self.best.lot_wh, self.last.lot_wh))
        if not trouble and self.best in known:
            # or they led to a poorer local optimum than the one that this lies near.
            self._settle(self.best)
        # Where many limits are broken in the base case, the way from the safe side is often open.
        for _ in range(_RESTARTS if trouble else 0):
            if not self._settle(self.best):
                break
        return self._outcome(trouble)

    def _settle(self, point: _Point) -> str | None:
        """Run rounds from this point until the answer stops moving. If it does not, say why."""
        nudges, trouble = 0, None
        for number in range(_ROUNDS):
            self.guard.watch(point.verdict)
            damping = _FIRST_DAMPING * 2 ** min(number - _FREE_ROUNDS, 14) if number >= _FREE_ROUNDS else 0
            try:
                target_wh = self._optimum(point, damping)
            except SolverFailedError as error:
                trouble = f"The {self.solver} solver failed ({error})"
                break
            last, point = point, self._toward(target_wh)
            step_wh = np.abs(point.lot_wh - last.lot_wh).sum()
            if point.safe and step_wh <= _SETTLED * point.volume_wh + len(self.size_wh):
                return None
            if step_wh <= len(self.size_wh):
                if (point := self._nudge(point)).safe:
                    return None
                if (nudges := nudges + 1) == _NUDGES:
                    break
        self._scale_back(point)
        is_dust = point.volume_wh <= _NUDGE_WH * len(self.size_wh)
        return trouble or (None if is_dust else "The search did not settle")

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
        cones, auxiliary = self.guard.cones(point.verdict), self.lots.auxiliary
        # The solver sees a typical lot as about one.
        unit_wh = max(point.volume_wh / len(self.size_wh), self.size_wh.max() / _WIDEST_BOUND, 1)
        upper = self.size_wh / unit_wh
        stiffness = damping / np.minimum(upper, len(upper))
        objective, evenness = (_AUXILIARY_OBJECTIVE, _AUXILIARY_EVENNESS) if auxiliary else (1, _EVENNESS)
        solution = Program.near(
            cones,
            point.lot_wh,
            unit_wh,
            objective=objective + stiffness * point.lot_wh / unit_wh,
            curvature=evenness / upper + stiffness,
            upper=upper,
            margin=self.lots.rounding(cones.gradient, point.accepted_wh),
            auxiliary=auxiliary,
        ).solve(self.solver)
        self.shadow_price = solution.shadow_price
        if auxiliary:
            return solution.x * unit_wh
        # An interior-point solver stops just short of a bound.
        return np.where(solution.x > upper * (1 - 1e-5), self.size_wh, solution.x * unit_wh)

    def _nudge(self, point: _Point) -> _Point:
        """Mend what rounding broke, where opposed limits leave a gap too narrow for a margin."""
        self.guard.watch(point.verdict)
        cones = self.guard.cones(point.verdict)
        gradient, spare = cones.gradient, cones.rhs - np.abs(cones.phasor)
        steepest = np.maximum(np.abs(gradient).max(axis=1), np.finfo(float).eps)
        rows, count = gradient / steepest[:, None], len(self.size_wh)
        # The fewest Wh added to some lots and taken from others.
        upper = np.minimum(np.r_[self.size_wh - point.lot_wh, point.lot_wh], _NUDGE_WH)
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
        return (
            self._evaluate(point.lot_wh + np.round(result.x[:count] - result.x[count : 2 * count])) or point
        )

    def _scale_back(self, point: _Point) -> None:
        """Look for a safe point between this one and no trade."""
        low, high = 0.0, 1.0
        while (high - low) * point.lot_wh.max() > 0.5:
            middle = (low + high) / 2
            scaled = self._evaluate(middle * point.lot_wh)
            low, high = (middle, high) if scaled and scaled.safe else (low, middle)

    def _outcome(self, trouble: str | None) -> SearchResult:
        """The best safe point. A cut is blamed only on a check that binds there."""
        readings = self.guard.readings(self.best.verdict)[: len(self.shadow_price)]
        binding = [number for number, reading in enumerate(readings) if reading.binds]
        if not binding and (self.best.lot_wh != self.lots.wanted_wh).any():
            trouble = trouble or "Trades were cut to keep clear of voltage collapse, before any limit bound"
        warning = trouble and f"{trouble}. This result is safe, but more might have fitted."
        blamed = [readings[number] for number in binding]
        return SearchResult(
            self.best.accepted_wh, self.best.verdict, blamed, self.shadow_price[binding], warning
        )
