"""The envelope's checks in many cases at once, where each connection's power is known only as a range.

- A *case* gives the whole power at every connection, in place of the grid file's.
- A *corner* of a set of ranges puts each connection at one end of its range. A check is close to linear or
  convex in power, so its worst value over the ranges is at a corner.
- A *pattern* says which connections stand at their high end. On a radial feeder the homes of one phase all
  push a check the same way, so the patterns start as every choice of high phases. More are added until, by
  the sensitivities, every check has one that comes within `_COVERED` of its worst.

So a few dozen exact flows stand for every mix of powers. That is a search and no proof, and a meshed grid
may need more than `_MAX_PATTERNS`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from feederbook_oracle.grid.circuit import Circuit, Indices, Model, Phasors, Reals
from feederbook_oracle.grid.envelope import CHECK_ORDER, Envelope
from feederbook_oracle.grid.flow.extremes import distinct_rows
from feederbook_oracle.grid.flow.network import Connection, Flow, Flows, Network, along
from feederbook_oracle.grid.grid import Grid, Load
from feederbook_oracle.grid.limits import MIN_CURRENT_A, Limit, Limits, Reading

Flags = NDArray[np.bool_]

_COVERED = 0.05
"""The share of a check's whole swing, from its best corner to its worst, that the patterns may miss."""
_MAX_PATTERNS = 32
_DIRECTIONS = 12
"""Unbalance can grow in any direction of the complex plane. So many are tried."""
_KEPT = 8
_KNOWN: WeakKeyDictionary[Circuit, dict[object, "CaseChecks"]] = WeakKeyDictionary()


class CaseChecks:
    """One check of each set that always read alike. Its tables have a column for each of `numbers`."""

    def __init__(self, grid: Grid, model: Model, connections: Sequence[Connection], limits: Limits) -> None:
        self.network = Network.of(grid, model, [Load(*each, 0.0) for each in connections], connections)
        self.envelope = envelope = Envelope(self.network, limits)
        checks, rows = envelope.checks, distinct_rows(self.network)
        distinct = {"voltage": rows.voltage, "negative": rows.sequence, "current": rows.current}
        numbers = np.concatenate(
            [
                np.arange(run.start, run.stop)[
                    distinct.get(kind.run, slice(None)) if run.stop > run.start else []
                ]
                for kind, run in zip(CHECK_ORDER, checks.runs.values(), strict=True)
            ]
        )
        self.numbers: Indices = np.sort(numbers[envelope.scale[numbers] != 0])
        """Their numbers in the envelope's list."""
        self.resolution: Reals = checks.resolution[self.numbers]
        self.is_voltage = self._of(Limit.V_MAX, self.numbers) | self._of(Limit.V_MIN, self.numbers)

    @classmethod
    def of(cls, grid: Grid, model: Model, connections: Sequence[Connection], limits: Limits) -> "CaseChecks":
        """The last few are kept, as a feeder's customers seldom change from one slot to the next."""
        known, key = _KNOWN.setdefault(grid.circuit(model), {}), (tuple(connections), limits)
        if (found := known.get(key)) is None:
            if len(known) >= _KEPT:
                known.clear()
            found = known[key] = cls(grid, model, connections, limits)
        return found

    def solve(self, power_kw: Reals, kvar_per_kw: Reals, traded_kw: Reals | float = 0.0) -> Flows:
        """A case for each row of `power_kw`. A draw there takes reactive power, unlike `traded_kw`."""
        return self.network.solve_many(power_kw + traded_kw, kvar_per_kw * np.minimum(power_kw, 0))

    def measure(self, flows: Flows, numbers: Indices | None = None) -> Reals:
        """Each check's value in each case, as `Envelope.measure` has it. A case that diverged reads NaN."""
        numbers = self.numbers if numbers is None else numbers
        gauges, runs = self.envelope.checks.gauges[numbers], self.network.reduction.gauges
        is_ratio = self._of(Limit.UNBALANCE, numbers)
        positive = gauges[is_ratio] - runs.negative.start + runs.positive.start
        wanted, places = np.unique(np.r_[gauges, positive], return_inverse=True)
        magnitudes = flows.magnitudes(wanted)
        values: Reals = magnitudes[:, places[: len(numbers)]] * self.envelope.scale[numbers]
        values[:, is_ratio] /= magnitudes[:, places[len(numbers) :]]
        return values

    def stated(self, numbers: Indices | None = None) -> Reals:
        """The limits themselves, signed as the values are."""
        return self.envelope.checks.stated[self.numbers if numbers is None else numbers]

    def allowed(self, before: Reals, numbers: Indices | None = None) -> Reals:
        """What each check may reach in cases whose values were `before`: its limit, or no worse than that."""
        numbers = self.numbers if numbers is None else numbers
        checks, stated = self.envelope.checks, self.stated(numbers)
        if (is_rise := self._of(Limit.CURRENT_RISE, numbers)).any():
            share_of = np.maximum(before, self.envelope.scale[numbers] * MIN_CURRENT_A)
            stated = np.where(is_rise, before + stated / 100 * share_of, stated)
        return np.where(before > stated - checks.noise[numbers], before + checks.resolution[numbers], stated)

    def representatives(self, excess: Reals) -> Indices:
        """The columns of a few broken checks that stand for all, given each column's excess."""
        return np.searchsorted(self.numbers, self.envelope.representatives(self.spread(excess)))

    def spread(self, excess: Reals) -> Reals:
        """As a row over the envelope's whole list, in which the checks that are passed over hold."""
        whole = np.full(len(self.envelope.scale), -np.inf)
        whole[self.numbers] = excess
        return whole

    def reading(self, column: int, value: float, before: float) -> Reading:
        """A check's `value` for people, in a case where it read `before` without what is being judged."""
        number = self.numbers[column : column + 1]
        allowed = float(self.allowed(np.array([before]), number)[0])
        (placed,) = self.envelope.readings(self.envelope.base, number)
        if placed.limit is Limit.CURRENT_RISE:
            share_of = max(before, float(self.envelope.scale[number[0]]) * MIN_CURRENT_A)
            return replace(
                placed, value=float(100 * (value - before) / share_of), violated=bool(value > allowed)
            )
        sign = -1 if placed.limit is Limit.V_MIN else 1
        return replace(
            placed, value=sign * float(value), allowed=sign * allowed, violated=bool(value > allowed)
        )

    def gradients(self, flows: Flows, cases: Indices, columns: Indices) -> Reals:
        """About how fast each pair of a case and a check grows, per kW at each connection.

        The direction of each phasor is that of its case, and its slopes are those of the unloaded grid.
        """
        reduction, gauges = self.network.reduction, self.envelope.checks.gauges[self.numbers[columns]]
        phasors = reduction.no_load[gauges]
        for number, (island, currents) in enumerate(zip(reduction.islands, flows.port_currents, strict=True)):
            if (own := np.flatnonzero(reduction.gauge_islands[gauges] == number)).size:
                transfer = island.transfer[reduction.gauge_rows[gauges[own]]]
                phasors[own] += (transfer * currents[cases[own]]).sum(axis=1)
        scale: Reals = self.envelope.scale[self.numbers[columns], None]
        return scale * along(phasors, self._slopes[columns])

    @cached_property
    def voltage_per_kw(self) -> Reals:
        """The most that a kW at each connection moves any voltage, in pu. Zero in the DC model."""
        return np.asarray(np.abs(self._slopes[self.is_voltage]).max(axis=0, initial=0))

    @cached_property
    def patterns(self) -> Flags:
        """A row for each pattern and a column for each connection."""
        is_split = self.network.circuit.model is Model.THREE_PHASE
        phases = [str(phase) if is_split else "" for _, phase in self.network.connections]
        groups = np.unique(np.array(phases, str), return_inverse=True)[1]
        patterns = np.array(list(product([False, True], repeat=groups.max(initial=0) + 1)))[:, groups]
        growth = self._growth()
        growth /= np.maximum(np.abs(growth).sum(axis=1, keepdims=True), np.finfo(float).tiny)
        worst = np.maximum(growth, 0).sum(axis=1)
        missed = worst - (growth @ patterns.T).max(axis=1)
        while len(patterns) < _MAX_PATTERNS and missed.max(initial=0) > _COVERED:
            # Rounded, so that checks which differ only in their last bits are taken in the order of the list.
            pattern = growth[missed.round(6).argmax()].round(9) > 0
            patterns, missed = np.vstack([patterns, pattern]), np.minimum(missed, worst - growth @ pattern)
        return patterns

    def _growth(self) -> Reals:
        """For each way in which a check can grow (rows), its slope at each connection."""
        slopes, numbers = self._slopes, self.numbers
        is_unbalance = self._of(Limit.UNBALANCE, numbers)
        steepest = np.abs(slopes).max(axis=1, initial=0)
        # A current or an angle grows forward or in reverse, along the phasor that its connections add.
        lead = np.where(np.abs(slopes) == steepest[:, None], slopes, 0).sum(axis=1)
        at_rest = self.envelope.base.phasors[self.envelope.checks.gauges[numbers]]
        forward = along(np.where(self.is_voltage, at_rest, lead), slopes)[~is_unbalance]
        turns = np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)
        return np.vstack([forward, -forward, *((turn * slopes[is_unbalance]).real for turn in turns)])

    @cached_property
    def _slopes(self) -> Phasors:
        return self.envelope.base.phasor_slopes(self.envelope.checks.gauges[self.numbers])

    def _of(self, limit: Limit, numbers: Indices) -> Flags:
        run = self.envelope.checks.runs[limit]
        return np.asarray((run.start <= numbers) & (numbers < run.stop))


def flow_of(flows: Flows, case: int) -> Flow:
    """One of many cases, with the sensitivities that only a single flow has."""
    return Flow(flows.network, flows.injection_kw[case], [each[case] for each in flows.port_currents])
