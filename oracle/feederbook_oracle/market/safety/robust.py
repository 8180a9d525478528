"""The robust guard: the limits must hold whichever of the accepted orders really deliver.

A trade that relieves a limit makes space for others only if it happens. So this guard judges by the worst
subsets of the orders, which `subsets` finds, and not only by the flow in which all deliver.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from feederbook_oracle.grid import DivergedError, Flow, Reading
from feederbook_oracle.grid.circuit import Indices, Reals
from feederbook_oracle.grid.envelope import Cones, Envelope
from feederbook_oracle.market.safety.guard import Guard, Verdict
from feederbook_oracle.market.safety.subsets import Deliveries, Screen, Subset, Trial
from feederbook_oracle.market.slot import Route, Slot

_SCREENS: WeakKeyDictionary[Envelope, Screen] = WeakKeyDictionary()
"""Each envelope's screen is kept, as a mechanism may make many guards for one slot."""


@dataclass(frozen=True, eq=False)
class RobustVerdict(Verdict):
    """`flow` is that of all orders delivering, and `excess` each check's worst in the subsets tried."""

    deliveries: Deliveries
    trials: Sequence[Trial]


class RobustGuard(Guard):
    """Watches pairs of a subset and a check, so one check may have several rows."""

    def __init__(self, slot: Slot, routes: Sequence[Route]) -> None:
        super().__init__(slot, routes)
        self._sold = slot.effect([(source, -1) for source, _ in routes])
        self._bought = slot.effect([(sink, -1) for _, sink in routes])
        if slot.envelope not in _SCREENS:
            _SCREENS[slot.envelope] = Screen(slot.envelope)
        self._screen = _SCREENS[slot.envelope]
        self._subsets: dict[bytes, Subset] = {}
        self._pairs: dict[tuple[bytes, int], None] = {}
        nothing = self._deliveries(np.zeros(len(routes)))
        self.idle = RobustVerdict(self.idle.flow, self.idle.excess, nothing, [nothing.everyone])

    def judge(self, energy_wh: Reals) -> Verdict | None:
        """None if any subset's flow is out of reach."""
        deliveries = self._deliveries(energy_wh)
        try:
            excess = deliveries.search()
        except DivergedError:
            return None
        verdict = RobustVerdict(deliveries.everyone.flow, excess, deliveries, deliveries.trials)
        if verdict.safe or all(self._in_reach(trial.flow) for trial in verdict.trials):
            return verdict
        return None

    def watch(self, verdict: Verdict) -> None:
        assert isinstance(verdict, RobustVerdict)
        for trial in verdict.trials:
            if (trial.excess > 0).any():
                self._watch_checks(verdict.deliveries, trial, self._envelope.representatives(trial.excess))
        if not self._pairs:
            # As in `Guard.watch`, a larger point was out of reach, so watch the nearest check.
            check = np.argmax(np.where(verdict.excess != self.idle.excess, verdict.excess, -np.inf))
            nearest = max(verdict.trials, key=lambda trial: trial.excess[check])
            self._watch_checks(verdict.deliveries, nearest, np.array([check]))

    def cones(self, verdict: Verdict) -> Cones:
        """The watched pairs as cones, each linearised at the exact flow of its own subset."""
        assert isinstance(verdict, RobustVerdict)
        shape = len(self._pairs), self._sold.shape[0]
        phasor, rhs = np.zeros(shape[0], np.complex128), np.zeros(shape[0])
        phasor_slope, rhs_slope = np.zeros(shape, np.complex128), np.zeros(shape)
        selling, buying = np.zeros((2, *shape), bool)
        for rows, checks, subset, flow in self._by_subset(verdict):
            cones = self._envelope.linearise(flow, checks)
            gap_kw = verdict.deliveries.injection_kw(subset) - flow.injection_kw
            phasor[rows] = cones.phasor + cones.phasor_slope @ gap_kw
            rhs[rows] = cones.rhs + cones.rhs_slope @ gap_kw
            phasor_slope[rows], rhs_slope[rows] = cones.phasor_slope, cones.rhs_slope
            selling[rows], buying[rows] = subset
        phasor_per_wh, rhs_per_wh = (
            np.asarray(self._sold.T @ (slope * selling).T - self._bought.T @ (slope * buying).T).T
            for slope in (phasor_slope, rhs_slope)
        )
        return Cones(phasor, phasor_per_wh, rhs, rhs_per_wh)

    def readings(self, verdict: Verdict) -> list[Reading]:
        """How each watched check reads if only its own subset delivers."""
        assert isinstance(verdict, RobustVerdict)
        readings: dict[int, Reading] = {}
        for rows, checks, _, flow in self._by_subset(verdict):
            readings.update(zip(rows, self._envelope.readings(flow, checks), strict=True))
        return [readings[row] for row in range(len(readings))]

    def _deliveries(self, energy_wh: Reals) -> Deliveries:
        return Deliveries(self._envelope, self._screen, self._sold @ energy_wh, self._bought @ energy_wh)

    def _watch_checks(self, deliveries: Deliveries, trial: Trial, checks: Indices) -> None:
        """Watch these checks under the trial's subset.

        A side of a connection with nothing accepted yet joins the subset if it would make the check worse.
        """
        is_absent = np.array([deliveries.sold_kw, deliveries.bought_kw]) == 0
        gradients = self._envelope.linearise(trial.flow, checks).gradient
        for check, gradient in zip(checks.tolist(), gradients, strict=True):
            subset = np.where(is_absent, [gradient > 0, gradient < 0], trial.subset)
            self._subsets[subset.tobytes()] = subset
            self._pairs[subset.tobytes(), check] = None

    def _by_subset(self, verdict: RobustVerdict) -> Iterator[tuple[list[int], Indices, Subset, Flow]]:
        """For each watched subset: its rows in the watched list, their checks, the subset, and its flow."""
        rows: dict[bytes, list[int]] = {key: [] for key in self._subsets}
        for row, (key, _) in enumerate(self._pairs):
            rows[key].append(row)
        checks = np.array([check for _, check in self._pairs], np.intp)
        for key, subset in self._subsets.items():
            try:
                flow = verdict.deliveries.run(subset).flow
            except DivergedError:
                flow = verdict.flow
            yield rows[key], checks[rows[key]], subset, flow
