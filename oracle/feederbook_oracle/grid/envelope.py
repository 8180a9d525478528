"""Every limit at every place as one list of checks: exact for a flow, or linearised around it."""

import copy
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from feederbook_oracle.grid.circuit import Circuit, Indices, Model, Phasors, Reals
from feederbook_oracle.grid.flow.bounds import bundles_of
from feederbook_oracle.grid.flow.gauges import Gauges
from feederbook_oracle.grid.flow.network import Flow, Network, along
from feederbook_oracle.grid.limits import MIN_CURRENT_A, Limit, Limits, Reading

_RESOLUTION = {Limit.V_MAX: 1e-6, Limit.V_MIN: 1e-6, Limit.UNBALANCE: 1e-4, Limit.LOADING: 1e-4}
_RESOLUTION |= {Limit.CURRENT_RISE: 1e-4, Limit.ANGLE: 1e-6, Limit.SLACK: 1e-4}
"""A millionth of nominal, in each limit's unit: as far as two power flow engines agree. Where the
base case breaks a limit, a smaller change is not "worse". The limits themselves get no allowance."""

_LIMITS = tuple(Limit)
_SAMPLE = 96
_MAX_PER_LIMIT = 8
_ALIKE = 0.97


@dataclass(frozen=True, eq=False)
class Cones:
    """Checks near one flow: `|phasor + phasor_slope @ d| <= rhs + rhs_slope @ d`, for a step `d` in kW.

    Each is in its limit's unit. A voltage check has no phasor, so it is a plain inequality.
    """

    phasor: Phasors
    phasor_slope: Phasors
    rhs: Reals
    rhs_slope: Reals

    @property
    def gradient(self) -> Reals:
        """How fast each check's excess grows, per kW."""
        return along(self.phasor, self.phasor_slope) - self.rhs_slope


class _Checks:
    """What the list of checks is, whatever the base case. Envelopes share it, so nothing writes to it."""

    def __init__(self, circuit: Circuit, gauges: Gauges, limits: Limits) -> None:
        self.limits = limits
        runs = [gauges.voltage, gauges.voltage, gauges.negative, gauges.current]
        runs += [gauges.current, gauges.angle, gauges.slack]
        in_force = limits.in_force(circuit.model)
        runs = [run if limit in in_force else slice(0, 0) for limit, run in zip(Limit, runs, strict=True)]
        counts = [run.stop - run.start for run in runs]
        edges = np.cumsum([0, *counts]).tolist()
        self.runs = dict(zip(Limit, map(slice, edges, edges[1:]), strict=True))
        self.kinds = np.repeat(np.arange(len(Limit)), counts)
        self.gauges = np.concatenate([np.arange(run.start, run.stop) for run in runs])
        self.watched = {limit: run for limit, run in zip(Limit, runs, strict=True) if run.stop > run.start}
        self.gauge_runs = list(self.watched.values()) or [slice(0, 0)]
        # Values are signed so that more is worse.
        self.scale = np.repeat([1.0, -1.0, 100.0, 100.0, 100.0, 1.0, 1.0], counts)
        self.scale[self.runs[Limit.LOADING]] /= circuit.rating_a
        self.applying = [run for run in self.runs.values() if self.scale[run].any()]
        self.origin = np.zeros(len(self.scale))
        self.stated = np.repeat([_sign(limit) * float(limits[limit]) for limit in Limit], counts)
        self.resolution = np.repeat([_RESOLUTION[limit] for limit in Limit], counts)
        self.hair = self.resolution / 1000


_LAST_CHECKS: WeakKeyDictionary[Circuit, _Checks] = WeakKeyDictionary()
"""A market's limits seldom change from one slot to the next."""


class Envelope:
    """What a network may do. Where its base case breaks a limit, it may get no worse."""

    def __init__(self, network: Network, limits: Limits) -> None:
        self.network, self.limits = network, limits
        self.base = network.solve()
        self._reduction = network._reduction
        circuit = network.circuit
        checks = _LAST_CHECKS.get(circuit)
        if checks is None or checks.limits != limits:
            checks = _LAST_CHECKS[circuit] = _Checks(circuit, self._reduction.gauges, limits)
        self._checks, self._runs, self._kinds, self._gauges = checks, checks.runs, checks.kinds, checks.gauges
        self._scale, self._origin, stated = checks.scale, checks.origin, checks.stated
        if limits.max_current_rise_percent is not None:
            # A rise is checked as the current's size, which is convex, and read from the base case's.
            rise, base_a = self._runs[Limit.CURRENT_RISE], self.base.current_a
            self._scale, self._origin = self._scale.copy(), self._origin.copy()
            self._scale[rise] /= np.maximum(base_a, MIN_CURRENT_A)
            self._origin[rise] = self._scale[rise] * base_a
            stated = stated + self._origin
        self._stated, self._first_base = stated, self.base

    @cached_property
    def _allowed(self) -> Reals:
        """Never less than what is stated."""
        in_base, allowed = self._stress(self._first_base), self._stated.copy()
        np.add(in_base, self._checks.resolution, out=allowed, where=in_base > allowed - self._checks.hair)
        return allowed

    def feeding(self, injection_kw: Reals) -> "Envelope":
        """With this much more fed in at each connection for certain. What is allowed does not move."""
        moved = copy.copy(self)
        moved.network = self.network.feeding(injection_kw)
        moved.base = moved.network.solve()
        return moved

    def excess(self, flow: Flow) -> Reals:
        """How far each check is past what it is allowed; it holds at zero or less."""
        return np.asarray(self._stress(flow) - self._allowed)

    def holds(self, flow: Flow) -> bool:
        """A flow within the stated limits needs no look at the base case."""
        if (bundles := bundles_of(self._reduction)) and self._surely_holds(*bundles.sizes(flow._currents)):
            return True
        stress = self._stress(flow)
        return bool((stress <= self._stated).all() or (stress <= self._allowed).all())

    def worst(self, flow: Flow) -> tuple[Reading, ...]:
        """For each limit that applies somewhere, its worst value; of the violations, if there are any."""
        stress = self._stress(flow)
        broken, readings = stress > self._allowed, []
        for run in self._checks.applying:
            values = stress[run] - self._origin[run]
            ranked = np.where(broken[run], values, -np.inf) if broken[run].any() else values
            readings.append(self._reading(run.start + int(ranked.argmax()), stress))
        return tuple(readings)

    def readings(self, flow: Flow, checks: Indices) -> list[Reading]:
        stress = self._stress(flow)
        return [self._reading(check, stress) for check in checks.tolist()]

    def culprits(self, excess: Reals) -> Indices:
        """A few broken checks that stand for all of them.

        Neighbouring buses answer to the connections almost alike, so mending the worst of them
        mends the rest. Any that this misses come up in the next round.
        """
        broken = np.flatnonzero(excess > 0)
        owners = self._reduction.gauge_islands[self._gauges[broken]]
        groups = owners * len(Limit) + self._kinds[broken]
        picked: list[int] = []
        for group in np.unique(groups[owners >= 0]).tolist():
            checks = broken[groups == group]
            checks = checks[np.argsort(-excess[checks], kind="stable")][:: len(checks) // _SAMPLE + 1]
            island = self._reduction.islands[group // len(Limit)]
            picked += checks[
                _unalike(island.transfer[self._reduction.gauge_rows[self._gauges[checks]]])
            ].tolist()
        return np.array(picked, np.intp)

    def linearise(self, flow: Flow, checks: Indices) -> Cones:
        """Complex voltages and currents are close to linear in power, so limits on their size are cones."""
        gauges, kinds = self._gauges[checks], self._kinds[checks]
        scale, rhs = self._scale[checks], self._allowed[checks]
        phasor, slope = flow._phasors[gauges], flow._phasor_slopes(gauges)
        rhs_slope = np.zeros(slope.shape)

        flat = kinds < _LIMITS.index(Limit.UNBALANCE)
        rhs[flat] -= scale[flat] * np.abs(phasor[flat])
        rhs_slope[flat] = -scale[flat, None] * along(phasor[flat], slope[flat])
        scale[flat] = 0

        if (ratio := kinds == _LIMITS.index(Limit.UNBALANCE)).any():
            runs = self._reduction.gauges
            positive = gauges[ratio] - runs.negative.start + runs.positive.start
            size = flow._sizes[positive]
            rise = along(flow._phasors[positive], flow._phasor_slopes(positive))
            rhs_slope[ratio] = (rhs[ratio] / size)[:, None] * rise
            scale[ratio] /= size
        return Cones(scale * phasor, scale[:, None] * slope, rhs, rhs_slope)

    def _surely_holds(self, least: Reals, most: Reals) -> bool:
        """Whether the stated limits hold wherever between these each gauge reads."""
        for limit, run in self._checks.watched.items():
            checks = self._runs[limit]
            stress = (least if limit is Limit.V_MIN else most)[run] * self._scale[checks]
            stated = self._stated[checks]
            if limit is Limit.UNBALANCE:
                stated = stated * least[self._reduction.gauges.positive]
            if not (stress < stated).all():
                return False
        return True

    def _stress(self, flow: Flow) -> Reals:
        stress: Reals = np.concatenate([flow._sizes[run] for run in self._checks.gauge_runs])
        stress *= self._scale
        stress[self._runs[Limit.UNBALANCE]] /= flow._sizes[self._reduction.gauges.positive]
        return stress

    def _reading(self, check: int, stress: Reals) -> Reading:
        limit = _LIMITS[self._kinds[check]]
        circuit, gauges, row = self.network.circuit, self._reduction.gauges, check - self._runs[limit].start
        bus, branch, phase = None, None, -1
        if limit in (Limit.LOADING, Limit.CURRENT_RISE):
            branch, phase = circuit.current_branches[row], circuit.current_phases[row]
        elif circuit.dc and limit is Limit.ANGLE:
            branch = circuit.dc.branches[row]
        elif circuit.dc and limit is Limit.SLACK:
            bus = int(circuit.dc.source_buses[row])
        elif limit is Limit.UNBALANCE:
            bus = int(circuit.buses[gauges.sequence_buses[row]])
        else:
            bus = int(circuit.buses[gauges.voltage_buses[row]])
            phase = gauges.voltage_phases[row] if circuit.model is Model.THREE_PHASE else -1
        allowed = self.limits[limit] if limit is Limit.CURRENT_RISE else _sign(limit) * self._allowed[check]
        return Reading(
            limit=limit,
            value=_sign(limit) * float(stress[check] - self._origin[check]),
            allowed=float(allowed),
            violated=bool(stress[check] > self._allowed[check]),
            bus=bus,
            branch=f"bus {circuit.bus_names[bus]}" if bus in circuit.bus_names else branch,
            phase="abcn"[phase] if phase >= 0 else None,
        )


def _sign(limit: Limit) -> int:
    return -1 if limit is Limit.V_MIN else 1


def _unalike(rows: Phasors) -> list[int]:
    """The first row, then the first that points another way than those before, and so on."""
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
    picked, left = [0], np.ones(len(rows), bool)
    while len(picked) < _MAX_PER_LIMIT:
        left &= np.abs(rows @ rows[picked[-1]].conj()) < _ALIKE
        left[picked[-1]] = False
        if not left.any():
            break
        picked.append(int(left.argmax()))
    return picked
