"""The guard under which the limits hold in every scenario, counting on no more than settlement enforces.

Settlement sees only the whole meter. So trades widen each connection's range, and hardly ever move it:

- At its low end, the connection's buyers take all that they bought, and its sellers deliver nothing.
- At its high end, its sellers deliver, and its buyers take only their *relief*: what they bought beyond their
  usual import, up to their credit.

A case that breaks a limit before any trade may get no worse. What is watched is a `Cut`: one check in one
case. Relief bends twice, so a cut also fixes a straight piece of it. Where relief begins, the piece is the
one that the present answer lies on, which can only understate it. Where credit runs out, it is the one on
which the cut was found, and another cut is added should the other piece come to matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feederbook_contracts import InputError
from feederbook_oracle.grid import DivergedError, Flows, Reading
from feederbook_oracle.grid.cases import flow_of
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.envelope import Cones
from feederbook_oracle.market.safety.guard import REACH_PU, Guard, Verdict
from feederbook_oracle.market.scenarios import Scenarios
from feederbook_oracle.market.slot import Route, Slot

_CASES_PER_CHECK = 2


class Cut(NamedTuple):
    check: int
    """Its number in the envelope's list."""
    scenario: int
    ends: str
    """A digit for each connection: 0 at its low end, 1 at its high end, 2 there with its credit used up."""


@dataclass(frozen=True, eq=False)
class ScenarioVerdict(Verdict):
    """`flow` is the central scenario's with every order delivering. `excess` is the worst in any case."""

    energy_wh: Reals
    cases: Flows
    case_excess: Reals
    """For each case, and each check of `Scenarios.checks`."""


class ScenarioGuard(Guard):
    def __init__(self, slot: Slot, routes: Sequence[Route], scenarios: Scenarios) -> None:
        super().__init__(slot, routes)
        if scenarios.flows.diverged.size:
            name = scenarios.names[scenarios.scenario_of[scenarios.flows.diverged[0]]]
            raise InputError(
                f"{slot.network.grid.name}: the scenario {name} does not converge, before any trade. "
                "Check the sizes and units of the connections, the readings and the forecast."
            )
        self.scenarios, self._cases = scenarios, scenarios.checks
        places = self._cases.network.connections
        rows = [places.index(each) for each in slot.network.connections]
        placing = csr_array((np.ones(len(rows)), (rows, range(len(rows)))), (len(places), len(rows)))
        self._sold = placing @ slot.effect([(source, -1) for source, _ in routes])
        self._bought = placing @ slot.effect([(sink, -1) for _, sink in routes])
        self._cuts: dict[Cut, tuple[int, int]] = {}
        """Each with the case in which it was found, and its column among the checks."""
        excess = scenarios.values - scenarios.allowed
        worst = self._cases.spread(excess.max(axis=0))
        self.idle = ScenarioVerdict(self.idle.flow, worst, np.zeros(len(routes)), scenarios.flows, excess)

    def judge(self, energy_wh: Reals) -> Verdict | None:
        if not energy_wh.any():
            return self.idle
        scenarios, traded_kw = self.scenarios, self.traded_kw(energy_wh)
        cases = self._cases.solve(scenarios.power_kw, scenarios.kvar_per_kw, traded_kw)
        if cases.diverged.size:
            return None
        try:
            flow = self._slot.flow(self._effect @ energy_wh)
        except DivergedError:
            return None
        values = self._cases.measure(cases)
        excess = values - scenarios.allowed
        verdict = ScenarioVerdict(
            flow, self._cases.spread(excess.max(axis=0)), energy_wh.copy(), cases, excess
        )
        if verdict.safe:
            return verdict
        moved_pu = np.abs((values - scenarios.values)[:, self._cases.is_voltage])
        return verdict if moved_pu.max(initial=0) <= REACH_PU else None

    def traded_kw(self, energy_wh: Reals) -> Reals:
        """What the trades add at each connection (columns) in each case (rows)."""
        scenarios, bought_kw = self.scenarios, self._bought @ energy_wh
        relief_kw = np.clip(bought_kw - scenarios.usual_import_kw, 0, scenarios.credit_kw)[
            scenarios.scenario_of
        ]
        return np.asarray(np.where(scenarios.is_high, self._sold @ energy_wh - relief_kw, -bought_kw))

    def watch(self, verdict: Verdict) -> None:
        assert isinstance(verdict, ScenarioVerdict)
        excess = verdict.case_excess
        if verdict.safe and not self._cuts:
            # As in `Guard.watch`: a larger point was out of reach, so watch what is nearest to its limit.
            assert isinstance(self.idle, ScenarioVerdict)
            moved = np.where(excess != self.idle.case_excess, excess, -np.inf)
            excess = np.where(moved == moved.max(), 1.0, -1.0)
        self._cuts |= self.broken(verdict, excess)

    def broken(self, verdict: ScenarioVerdict, excess: Reals) -> dict[Cut, tuple[int, int]]:
        """Cuts that stand for all that is above zero in `excess`, which is shaped as the verdict's own."""
        scenarios, cuts = self.scenarios, {}
        spent = self._bought @ verdict.energy_wh - scenarios.usual_import_kw >= scenarios.credit_kw
        for column in self._cases.representatives(excess.max(axis=0)).tolist():
            for case in np.argsort(-excess[:, column], kind="stable")[:_CASES_PER_CHECK].tolist():
                if excess[case, column] > 0:
                    scenario = int(scenarios.scenario_of[case])
                    ends = "".join(map(str, (scenarios.is_high[case] * (1 + spent[scenario])).tolist()))
                    cuts[Cut(int(self._cases.numbers[column]), scenario, ends)] = case, column
        return cuts

    def cones(self, verdict: Verdict) -> Cones:
        assert isinstance(verdict, ScenarioVerdict)
        return self.linearise(list(self._cuts), verdict.energy_wh)

    def linearise(self, cuts: Sequence[Cut], energy_wh: Reals) -> Cones:
        """These cuts near so many Wh on each route, for a step in Wh. May raise `DivergedError`."""
        scenarios, checks, shape = self.scenarios, self._cases, (len(cuts), len(self.scenarios.credit_kw))
        phasor, rhs = np.zeros(len(cuts), np.complex128), np.zeros(len(cuts))
        phasor_slope, rhs_slope = np.zeros(shape, np.complex128), np.zeros(shape)
        selling, buying = np.zeros((2, *shape), bool)
        sold_kw, bought_kw = self._sold @ energy_wh, self._bought @ energy_wh
        for (scenario, ends), rows in _grouped(cuts):
            digits, numbers = np.array(list(map(int, ends))), np.array([cuts[row].check for row in rows])
            is_high, beyond_kw = digits > 0, bought_kw - scenarios.usual_import_kw[scenario]
            relief_kw = np.clip(beyond_kw, 0, scenarios.credit_kw)
            power_kw = np.where(is_high, scenarios.high_kw[scenario], scenarios.low_kw[scenario])
            traded_kw = np.where(is_high, sold_kw - relief_kw, -bought_kw)
            flows = checks.solve(np.array([power_kw] * 2), scenarios.kvar_per_kw, np.outer([0, 1], traded_kw))
            if flows.diverged.size:
                raise DivergedError("the power flow does not converge in a scenario")
            allowed = checks.allowed(checks.measure(flows, numbers)[0], numbers)
            cones = checks.envelope.linearise(flow_of(flows, 1), numbers, allowed)
            piece_kw = np.where(digits == 2, scenarios.credit_kw, np.maximum(beyond_kw, 0))
            gap_kw = is_high * (relief_kw - piece_kw)
            phasor[rows], rhs[rows] = (
                cones.phasor + cones.phasor_slope @ gap_kw,
                cones.rhs + cones.rhs_slope @ gap_kw,
            )
            phasor_slope[rows], rhs_slope[rows] = cones.phasor_slope, cones.rhs_slope
            selling[rows] = is_high
            buying[rows] = ~is_high | ((digits == 1) & (beyond_kw >= 0) & (scenarios.credit_kw > 0))
        phasor_per_wh, rhs_per_wh = (
            np.asarray(self._sold.T @ (slope * selling).T - self._bought.T @ (slope * buying).T).T
            for slope in (phasor_slope, rhs_slope)
        )
        return Cones(phasor, phasor_per_wh, rhs, rhs_per_wh)

    def readings(self, verdict: Verdict) -> list[Reading]:
        """Each as it reads in its own case."""
        assert isinstance(verdict, ScenarioVerdict)
        before, allowed = self.scenarios.values, self.scenarios.allowed
        return [
            self._cases.reading(at[1], allowed[at] + verdict.case_excess[at], before[at])
            for at in self._cuts.values()
        ]


def _grouped(cuts: Sequence[Cut]) -> Iterator[tuple[tuple[int, str], list[int]]]:
    rows: dict[tuple[int, str], list[int]] = {}
    for row, cut in enumerate(cuts):
        rows.setdefault((cut.scenario, cut.ends), []).append(row)
    return iter(rows.items())
