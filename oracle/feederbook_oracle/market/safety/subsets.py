"""The worst subset of the orders for each check, by linear screening and then local search on exact flows.

- A *subset* says, for each connection, whether its sellers deliver and whether its buyers do.
- Whoever delivers, a connection's power lies between that of all its buyers alone and that of all its sellers
  alone. A *corner* is a subset that puts each connection at one of those two ends. Checks are close to convex
  in power, so their worst cases are sought at corners.
- A *trial* is the exact flow of one subset.

With n connections there are 2**n corners, so `Deliveries.search` runs only a few:

1. It runs three trials: everyone, the buyers alone, and the sellers alone.
2. The `Screen`, a linear model of every check, drops the checks that no corner could break, with an allowance
for its own error. The rest are *candidates*. The signs of a candidate's slopes point to its worst corner.
3. It runs the corner of the worst candidate, linearises again there, and moves each nearby candidate to the
corner that then looks worst. This repeats until no candidate could gain from another trial.
4. If nothing is broken, it tries both ends of each connection whose slope is too small to trust, for the
checks that are close to their limits.

Every excess that it reports comes from an exact flow. The choice of corners rests on linear models, so the
search is no proof that a worse subset does not exist.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from feederbook_oracle.grid import Flow
from feederbook_oracle.grid.circuit import Indices, Phasors, Reals
from feederbook_oracle.grid.envelope import Cones, Envelope
from feederbook_oracle.grid.flow.network import along

Flags = NDArray[np.bool_]
Subset = Flags
"""Two rows, with a column per connection: whether its sellers deliver, and whether its buyers do."""

_SECTORS = 8
"""A phasor can grow too large in any direction, so each sector of its angle is searched separately."""
_HALF_SECTOR = np.exp(1j * np.pi / _SECTORS)
_LINEAR_ERROR = 0.25
"""A linear model may be wrong by this share of the move that it predicts. The true share is about
the change in voltage, in pu."""
_NEAR = 0.15
"""A corner is a good place to linearise a check if it falls short of the check's worst corner by no more than
this share of the check's range."""
_CHUNK = 2048


@dataclass(frozen=True, eq=False)
class Trial:
    """The exact flow of one subset."""

    subset: Subset
    flow: Flow
    excess: Reals


class Screen:
    """Every check, linearised in the base case. It is sparse, as only its own island's ports move a check."""

    def __init__(self, envelope: Envelope) -> None:
        checks = np.arange(len(envelope.excess(envelope.base)))
        parts = []
        for start in range(0, len(checks), _CHUNK):
            cones = envelope.linearise(envelope.base, checks[start : start + _CHUNK])
            parts.append((cones.phasor, csr_array(cones.phasor_slope), cones.rhs, csr_array(cones.rhs_slope)))
        phasor, phasor_slope, rhs, rhs_slope = zip(*parts, strict=True)
        self._phasor, self._rhs = np.concatenate(phasor), np.concatenate(rhs)
        self._phasor_slope = csr_array(vstack(phasor_slope, format="csr"))
        self._room_slope = csr_array(vstack(rhs_slope, format="csr"))
        self._steepness = csr_array(abs(self._phasor_slope) + abs(self._room_slope))

    def cones(self, checks: Indices) -> Cones:
        phasor_slope, rhs_slope = self._phasor_slope[checks].toarray(), self._room_slope[checks].toarray()
        return Cones(self._phasor[checks], phasor_slope, self._rhs[checks], rhs_slope)

    def excess(self, injection_kw: Reals) -> Reals:
        """The linear estimate of each check's excess, with this power fed in at each connection."""
        size = np.abs(self._phasor + self._phasor_slope @ injection_kw)
        return np.asarray(size - self._rhs - self._room_slope @ injection_kw)

    def swing(self, size_kw: Reals) -> Reals:
        """The most that each check moves when each connection moves this far, either way."""
        return np.asarray(self._steepness @ size_kw)


@dataclass(frozen=True, eq=False)
class _Candidates:
    """Checks that some subset might break, with a row for each sector in which it might."""

    checks: Indices
    directions: Phasors
    gradient: Reals
    """Per kW at each connection, along the direction."""
    estimate: Reals
    """The excess at the worst corner, by the linear model."""


class Deliveries:
    """All the ways in which one set of accepted orders may deliver. Any flow may raise `DivergedError`.

    `sold_kw` and `bought_kw` are the accepted power of each connection's sellers and buyers.
    """

    def __init__(self, envelope: Envelope, screen: Screen, sold_kw: Reals, bought_kw: Reals) -> None:
        self._envelope, self._screen = envelope, screen
        self.sold_kw, self.bought_kw = sold_kw, bought_kw
        self._width_kw = sold_kw + bought_kw
        self._trials: dict[bytes, Trial] = {}

    @property
    def trials(self) -> list[Trial]:
        return list(self._trials.values())

    @cached_property
    def everyone(self) -> Trial:
        """The trial in which every order delivers."""
        return self.run(np.ones((2, len(self.sold_kw)), bool))

    def injection_kw(self, subset: Subset) -> Reals:
        return np.asarray(subset[0] * self.sold_kw - subset[1] * self.bought_kw)

    def run(self, subset: Subset) -> Trial:
        """The trial of a subset. Subsets that feed in the same powers share one."""
        injection_kw = self.injection_kw(subset)
        if (key := injection_kw.tobytes()) not in self._trials:
            flow = self._envelope.network.solve(injection_kw)
            self._trials[key] = Trial(subset, flow, self._envelope.excess(flow))
        return self._trials[key]

    def search(self) -> Reals:
        """Run the worst subset of every check that might break, and give each check's worst excess."""
        nobody = np.zeros(len(self.sold_kw), bool)
        anchors = [self.everyone, self._corner(nobody), self._corner(~nobody)]
        self._ascend(self._candidates(anchors))
        if (self._worst() <= 0).all():
            self._try_uncertain_signs()
        return self._worst()

    def _worst(self) -> Reals:
        return np.asarray(np.max([trial.excess for trial in self._trials.values()], axis=0))

    def _corner(self, selling: Flags) -> Trial:
        """The sellers deliver at these connections, and the buyers at the others."""
        return self.run(np.array([selling, ~selling]))

    def _candidates(self, anchors: list[Trial]) -> _Candidates:
        """Screen every check. The trials in `anchors` show how far the screen is from the exact flow."""
        screen = self._screen
        swing = screen.swing(np.maximum(self.sold_kw, self.bought_kw))
        seen_error = np.max([np.abs(at.excess - screen.excess(at.flow.injection_kw)) for at in anchors], 0)
        allowance = _LINEAR_ERROR * swing + 2 * seen_error
        centre_kw, half_kw = (self.sold_kw - self.bought_kw) / 2, self._width_kw / 2
        checks = np.flatnonzero(screen.excess(centre_kw) + screen.swing(half_kw) + allowance > 0)

        cones = screen.cones(checks)
        is_cone = cones.phasor_slope.any(axis=1) | (cones.phasor != 0)
        phasor = cones.phasor + cones.phasor_slope @ centre_kw
        rhs = cones.rhs + cones.rhs_slope @ centre_kw
        found = []
        for sector in range(_SECTORS):
            rows = np.flatnonzero(is_cone | (sector == 0))
            direction = _HALF_SECTOR ** (2 * sector)
            gradient = (cones.phasor_slope[rows] / direction).real - cones.rhs_slope[rows]
            estimate = (phasor[rows] / direction).real - rhs[rows] + np.abs(gradient) @ half_kw
            # A phasor at the sector's edge shows less than its size along the middle.
            hidden = is_cone[rows] * np.abs(rhs[rows]) * (1 - _HALF_SECTOR.real)
            kept = estimate + hidden + allowance[checks[rows]] > 0
            found.append((checks[rows][kept], np.full(kept.sum(), direction), gradient[kept], estimate[kept]))
        return _Candidates(*map(np.concatenate, zip(*found, strict=True)))

    def _ascend(self, candidates: _Candidates) -> None:
        """Run the worst candidate's corner, revise the estimates at that flow, and repeat until
        none is left."""
        selling, estimate = candidates.gradient > 0, candidates.estimate.copy()
        ranges = np.abs(candidates.gradient) * self._width_kw
        near = _NEAR * ranges.sum(axis=1)
        visited: dict[bytes, Flags] = {}
        left = np.arange(len(estimate))
        while left.size:
            here = selling[left[estimate[left].argmax()]].copy()
            trial = self._corner(here)
            seen = visited.setdefault(trial.flow.injection_kw.tobytes(), np.zeros(len(estimate), bool))
            forgone = np.einsum("ij,ij->i", selling[left] != here, ranges[left])
            is_done = seen[left] & (forgone == 0)
            rows = left[~seen[left] & (forgone <= near[left])]
            seen[rows] = True

            checks, copies = np.unique(candidates.checks[rows], return_inverse=True)
            cones = _rows(self._envelope.linearise(trial.flow, checks), copies)
            step_kw = np.where(here, -self._width_kw, self._width_kw)
            flips, estimate[rows] = _sweep(cones, candidates.directions[rows], step_kw)
            selling[rows] = here ^ flips
            steepness = np.abs(cones.phasor_slope) + np.abs(cones.rhs_slope)
            error = _LINEAR_ERROR * (flips * steepness) @ self._width_kw
            excess = trial.excess[candidates.checks[rows]]
            # Another flow is of use only if it might break the check, or break it by much more.
            is_open = np.where(excess > 0, estimate[rows] > 1.1 * excess, estimate[rows] + error > 0)
            left = np.setdiff1d(left[~is_done], rows[~(is_open & flips.any(axis=1))], assume_unique=True)

    def _try_uncertain_signs(self) -> None:
        """Where a slope is near zero its sign may be wrong, so exact flows try both ends of that
        connection."""
        trials = self.trials
        excesses = np.array([trial.excess for trial in trials])
        worst, worst_in = excesses.max(axis=0), excesses.argmax(axis=0)
        close = np.flatnonzero(worst > -0.01 * self._screen.swing(self._width_kw))
        for number in np.unique(worst_in[close]).tolist():
            trial, checks = trials[number], close[worst_in[close] == number]
            here = trial.subset[0]
            cones, in_base = self._envelope.linearise(trial.flow, checks), self._screen.cones(checks)
            gradient = cones.gradient
            drift = np.abs(gradient - along(cones.phasor, in_base.phasor_slope) + in_base.rhs_slope)
            gain = np.maximum(np.where(here, -gradient, gradient) + drift, 0) * self._width_kw
            at_risk = np.full(len(worst), -np.inf)
            at_risk[checks] = worst[checks] + gain.sum(axis=1)
            for check in self._envelope.representatives(at_risk).tolist():
                flips = gain[np.searchsorted(checks, check)] > 0
                for at in np.flatnonzero(flips).tolist():
                    alone = self._corner(here ^ (np.arange(len(here)) == at))
                    flips[at] = alone.excess[check] > worst[check]
                self._corner(here ^ flips)


def _rows(cones: Cones, rows: Indices) -> Cones:
    return Cones(cones.phasor[rows], cones.phasor_slope[rows], cones.rhs[rows], cones.rhs_slope[rows])


def _sweep(cones: Cones, directions: Phasors, step_kw: Reals) -> tuple[Flags, Reals]:
    """For each check, the connections whose step makes it worst within its sector, and its excess then.

    In one direction, they are those whose step points into that half-plane. As the direction turns through
    the sector, each connection changes sides at most once. So one sorted pass over those changes meets every
    corner that could be the worst.
    """
    phasor_step, rhs_step = cones.phasor_slope * step_kw, cones.rhs_slope * step_kw
    first, last = (
        (phasor_step * (edge / directions)[:, None]).real - rhs_step
        for edge in (_HALF_SECTOR, 1 / _HALF_SECTOR)
    )
    flips, turns = first > 0, (first > 0) != (last > 0)
    when = np.divide(first, first - last, out=np.full(first.shape, np.inf), where=turns)
    queue = np.argsort(when, axis=1, kind="stable")[:, : turns.sum(axis=1).max(initial=0)]
    change = np.where(flips, -1, 1) * turns

    def on_the_way(start: Phasors | Reals, step: Phasors | Reals) -> Phasors | Reals:
        moves = np.take_along_axis(step * change, queue, axis=1)
        return np.column_stack([start + (step * flips).sum(axis=1), moves]).cumsum(axis=1)

    excess = np.abs(on_the_way(cones.phasor, phasor_step)) - on_the_way(cones.rhs, rhs_step).real
    turned = np.zeros_like(turns)
    np.put_along_axis(turned, queue, np.arange(queue.shape[1]) < excess.argmax(axis=1)[:, None], axis=1)
    return flips ^ turned, excess.max(axis=1)
