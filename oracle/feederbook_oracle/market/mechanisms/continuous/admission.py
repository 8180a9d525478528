"""Admit matches to the network one at a time, each cut to the headroom that those before it left."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feederbook_oracle.grid import Reading
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.envelope import Cones
from feederbook_oracle.market.safety import guard_for
from feederbook_oracle.market.safety.guard import Guard, Verdict
from feederbook_oracle.market.slot import Route, Slot

_MIN_WH = 10
"""A cut that leaves less leaves nothing. Else a full feeder trades crumbs, and each costs gas."""
_GUESSES = 8
"""Sensitivities find the edge in two or three flows. If this many have not, halving takes over."""


@dataclass(frozen=True, slots=True)
class Admitted:
    energy_wh: int
    loss_wh: float = 0.0
    """The losses that this energy added, by the exact flows before and after."""
    cut_by: Reading | None = None
    """None if all was admitted, or if voltage collapse came before any limit."""


class Admission:
    """The network as the matches so far have left it. The exact flow has found every such state safe."""

    def __init__(self, slot: Slot) -> None:
        # Routes are not known beforehand, but each is a way in plus a way out.
        self._count = len(slot.network.connections)
        ways = [(at, -1) for at in range(self._count)] + [(-1, at) for at in range(self._count)]
        self._guard = guard_for(slot, ways)
        self._kw_per_wh = slot.rules.kw_per_wh
        self._state = _State(self._guard, np.zeros(len(ways)), self._guard.idle)
        self._refused: dict[tuple[Route, int], Admitted] = {}

    def admit(self, route: Route | None, energy_wh: int) -> Admitted:
        """Put as many whole Wh on this route as fit, up to `energy_wh`."""
        if route is None:
            return Admitted(energy_wh)
        least_wh = min(energy_wh, _MIN_WH)
        if refusal := self._refused.get((route, least_wh)):
            return refusal
        before = self._state
        ways = [at + offset for at, offset in zip(route, (0, self._count), strict=True) if at >= 0]
        fitted_wh, check = self._advance(ways, least_wh, energy_wh)
        added_kw = self._state.verdict.flow.loss_kw - before.verdict.flow.loss_kw
        cut_by = None if check is None else self._state.readings[check]
        admitted = Admitted(fitted_wh, added_kw / self._kw_per_wh, cut_by)
        if fitted_wh:
            self._refused.clear()
        else:
            self._refused[route, least_wh] = admitted
        return admitted

    def _advance(self, ways: list[int], least_wh: int, most_wh: int) -> tuple[int, int | None]:
        """Move to the furthest safe state. Give the Wh moved, and the watched check that stops more."""
        start = self._state
        if (check := start.stops(ways, least_wh)) is not None:
            return 0, check
        direction = np.zeros(len(start.energy_wh))
        direction[ways] = 1
        safe_wh, unsafe_wh, flows = least_wh - 1, most_wh + 1, 0
        guess_wh = start.reach(ways)[0]
        while unsafe_wh - safe_wh > 1:
            if flows >= _GUESSES or math.isnan(guess_wh):
                guess_wh = (safe_wh + unsafe_wh) / 2
            trial_wh, flows = int(min(max(guess_wh, safe_wh + 1), unsafe_wh - 1)), flows + 1
            energy_wh = start.energy_wh + trial_wh * direction
            if (verdict := self._guard.judge(energy_wh)) is None:
                unsafe_wh, guess_wh, check = trial_wh, math.nan, None
                continue
            trial = _State(self._guard, energy_wh, verdict)
            if verdict.safe:
                safe_wh, self._state = trial_wh, trial
                if safe_wh == most_wh:
                    return safe_wh, None
                if (stop := trial.stops(ways, 1)) is not None:
                    return safe_wh, stop
                guess_wh = trial_wh + trial.reach(ways)[0]
            else:
                self._guard.watch(verdict)
                # What was worked out for the safe state lacks the checks that are watched from now on.
                self._state = _State(self._guard, self._state.energy_wh, self._state.verdict)
                step_wh, check = trial.reach(ways)
                unsafe_wh, guess_wh = trial_wh, trial_wh + step_wh if step_wh < 0 else math.nan
        return (safe_wh if safe_wh >= least_wh else 0), check


@dataclass(frozen=True, eq=False)
class _State:
    """One exact flow, and what its sensitivities say of the watched checks."""

    guard: Guard
    energy_wh: Reals
    verdict: Verdict

    @cached_property
    def readings(self) -> list[Reading]:
        return self.guard.readings(self.verdict)

    def stops(self, ways: list[int], step_wh: int) -> int | None:
        """A check that a few more Wh would break. Over so short a step the slopes are as good as exact."""
        for check, spare, slopes in self._tight:
            if step_wh * sum(slopes[way] for way in ways) > spare:
                return check
        return None

    def reach(self, ways: list[int]) -> tuple[float, int | None]:
        """The step in Wh, forward or back, to where this route leaves the first cone, and that check."""
        cones = self._cones
        if not cones.rhs.size:
            return math.inf, None
        phasor, rhs = cones.phasor, cones.rhs
        turn, widening = cones.phasor_slope[:, ways].sum(axis=1), cones.rhs_slope[:, ways].sum(axis=1)
        # |phasor + turn t| = rhs + widening t, squared, is a t² + 2 b t + c = 0.
        a = np.abs(turn) ** 2 - widening**2
        b = (phasor.conj() * turn).real - rhs * widening
        c = np.abs(phasor) ** 2 - rhs**2
        root = np.sqrt(np.maximum(b**2 - a * c, 0))
        with np.errstate(all="ignore"):
            curved = np.where(b > 0, -c / (b + root), np.where(a > 0, (root - b) / a, np.inf))
            flat = np.where(widening < 0, -rhs / widening, np.inf)
        steps = np.where((phasor == 0) & (turn == 0), flat, curved)
        check = int(steps.argmin())
        return float(steps[check]), check

    @cached_property
    def _cones(self) -> Cones:
        return self.guard.cones(self.verdict)

    @cached_property
    def _tight(self) -> list[tuple[int, float, list[float]]]:
        """The few checks within a few Wh of their limit, as plain lists: a blocked book asks very often."""
        gradient, spare = self._cones.gradient, self._cones.rhs - np.abs(self._cones.phasor)
        checks = np.flatnonzero(2 * _MIN_WH * gradient.max(axis=1, initial=0) > spare)
        return list(zip(checks.tolist(), spare[checks].tolist(), gradient[checks].tolist(), strict=True))
