"""The operating envelope: every limit at every place, as one numbered list of inequalities.

- A *check* is one limit at one place, such as the highest voltage on phase a of bus 12. `CHECK_ORDER` fixes
  the checks' numbers.
- Its *value* in a flow is in the limit's unit, and signed so that more is worse: a low voltage check has the
  voltage's negative.
- What it is *allowed* is the stated limit. Where the base case already breaks that, it is the base case's
  value: trading need not cure a violation, but may not make it worse.
- Its *excess* is the value less what is allowed. A flow is safe if no excess is above zero.

Safety is always decided by the exact flow, with `excess` or `holds`. To guide a search, `linearise` states
checks near one flow as second-order cones in the power at each connection.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from feederbook_oracle.grid.circuit import Circuit, Indices, Model, Phasors, Reals
from feederbook_oracle.grid.flow.bounds import bundles_of
from feederbook_oracle.grid.flow.gauges import Gauges
from feederbook_oracle.grid.flow.network import Flow, Network, along
from feederbook_oracle.grid.limits import MIN_CURRENT_A, Limit, Limits, Reading


class CheckKind(NamedTuple):
    """How one limit is checked."""

    limit: Limit
    run: str
    """The run of `Gauges` that it reads. Each gauge there gives one check."""
    scale: float
    """Turns a gauge's magnitude, or its ratio to a reference, into the limit's unit, with more as worse."""
    resolution: float
    """A millionth of nominal, in the limit's unit: as far as two power flow engines agree. Where the
    base case breaks a limit, a smaller change is not "worse". The limits themselves get no allowance."""


CHECK_ORDER = (
    CheckKind(Limit.V_MAX, "voltage", 1.0, 1e-6),
    CheckKind(Limit.V_MIN, "voltage", -1.0, 1e-6),
    CheckKind(Limit.UNBALANCE, "negative", 100.0, 1e-4),
    CheckKind(Limit.LOADING, "current", 100.0, 1e-4),
    CheckKind(Limit.CURRENT_RISE, "current", 100.0, 1e-4),
    CheckKind(Limit.ANGLE, "angle", 1.0, 1e-6),
    CheckKind(Limit.SLACK, "slack", 1.0, 1e-4),
)
"""The order of the checks, which is a stored format: a record's certificate names a check by its number.

Checks are numbered from 0, limit by limit in this order. A limit that is not in force (see
`Limits.in_force`) takes no numbers. Within a limit, they follow the circuit's own rows:

- voltage: `Circuit.buses`, and at each bus the phases that it has, from a to c;
- unbalance: those of `Circuit.buses` that have all three phases;
- loading and current rise: the rows of `Circuit.currents`, rated or not;
- angle: `DcGauges.branches`;
- slack: `DcGauges.source_buses`.

Never reorder these, here or in a loader, or old certificates will prove nothing. A new limit goes at
the end. `tests/release/test_records.py` holds the numbers of stored records to their meaning.
"""

_LIMITS = tuple(kind.limit for kind in CHECK_ORDER)
_SAMPLE = 96
"""About how many of a limit's broken checks `representatives` compares on one island."""
_MAX_PER_LIMIT = 8
_SIMILAR = 0.97
"""The cosine from which two checks' responses to the ports count as the same."""


@dataclass(frozen=True, eq=False)
class Cones:
    """Checks near one flow: `|phasor + phasor_slope @ d| <= rhs + rhs_slope @ d`, for a step `d` in kW.

    There is a row for each check, in its limit's unit, and `rhs` is the right-hand side. A voltage check's
    phasor is zero, so it is a plain linear inequality.
    """

    phasor: Phasors
    phasor_slope: Phasors
    rhs: Reals
    rhs_slope: Reals

    @property
    def gradient(self) -> Reals:
        """How fast each check's excess grows, per kW."""
        return along(self.phasor, self.phasor_slope) - self.rhs_slope


class Checks:
    """The part of the list that no base case changes. Envelopes share it, so nothing may write to it."""

    def __init__(self, circuit: Circuit, gauges: Gauges, limits: Limits) -> None:
        self.limits = limits
        in_force = limits.in_force(circuit.model)
        runs = [getattr(gauges, kind.run) if kind.limit in in_force else slice(0, 0) for kind in CHECK_ORDER]
        counts = [run.stop - run.start for run in runs]
        edges = np.cumsum([0, *counts]).tolist()
        self.runs = dict(zip(_LIMITS, map(slice, edges, edges[1:]), strict=True))
        """The numbers of each limit's checks."""
        self.kinds = np.repeat(np.arange(len(_LIMITS)), counts)
        """Each check's place in `CHECK_ORDER`."""
        self.gauges = np.concatenate([np.arange(run.start, run.stop) for run in runs])
        """The gauge that each check reads."""
        self.gauges_of = {kind: run for kind, run in zip(_LIMITS, runs, strict=True) if run.stop > run.start}
        self.gauge_runs = list(self.gauges_of.values()) or [slice(0, 0)]
        self.scale = np.repeat([kind.scale for kind in CHECK_ORDER], counts)
        self.scale[self.runs[Limit.LOADING]] /= circuit.rating_a
        self.applying = [run for run in self.runs.values() if self.scale[run].any()]
        self.origin = np.zeros(len(self.scale))
        self.stated = np.repeat([_sign(limit) * float(limits[limit]) for limit in _LIMITS], counts)
        self.resolution = np.repeat([kind.resolution for kind in CHECK_ORDER], counts)
        self.noise = self.resolution / 1000
        """A base case this near to a limit counts as breaking it, so that rounding does not decide."""


_LAST_CHECKS: WeakKeyDictionary[Circuit, Checks] = WeakKeyDictionary()
"""Each circuit's last list, as a market's limits seldom change from one slot to the next."""


class Envelope:
    """The checks of one network under one set of limits. Raises `DivergedError` if the base case does.

    `base` is the flow of the base case. A check's value is its gauge's magnitude times `scale`, and for
    unbalance also over the positive sequence voltage. A `Reading` shows the value less `origin`, which is
    zero but for a current's rise.

    A subclass may give a limit another meaning. It overrides `measure` and `linearise` alike, may write to
    `allowed`, and finds a limit's checks and their gauges in `checks`. It overrides `holds` too, whose
    shortcuts assume the stated limits.
    """

    def __init__(self, network: Network, limits: Limits) -> None:
        self.network, self.limits, self._reduction = network, limits, network.reduction
        self.base = network.solve()
        circuit = network.circuit
        checks = _LAST_CHECKS.get(circuit)
        if checks is None or checks.limits != limits:
            checks = _LAST_CHECKS[circuit] = Checks(circuit, self._reduction.gauges, limits)
        self.checks, self.scale, self.origin, stated = checks, checks.scale, checks.origin, checks.stated
        if limits.max_current_rise_percent is not None:
            # A rise is checked as the current's magnitude, which is convex. `origin` is the base case's.
            rise, base_a = self.checks.runs[Limit.CURRENT_RISE], self.base.current_a
            self.scale, self.origin = self.scale.copy(), self.origin.copy()
            self.scale[rise] /= np.maximum(base_a, MIN_CURRENT_A)
            self.origin[rise] = self.scale[rise] * base_a
            stated = stated + self.origin
        self._stated, self._first_base = stated, self.base

    @cached_property
    def allowed(self) -> Reals:
        """The highest value that each check may take. It is never less than the stated limit."""
        in_base, allowed = self.measure(self._first_base), self._stated.copy()
        np.add(in_base, self.checks.resolution, out=allowed, where=in_base > allowed - self.checks.noise)
        return allowed

    def feeding(self, injection_kw: Reals) -> "Envelope":
        """With this much more fed in at each connection for certain. What is allowed does not move."""
        moved = copy.copy(self)
        moved.network = self.network.feeding(injection_kw)
        moved.base = moved.network.solve()
        return moved

    def excess(self, flow: Flow) -> Reals:
        """How far each check is past what it is allowed; it holds at zero or less."""
        return np.asarray(self.measure(flow) - self.allowed)

    def holds(self, flow: Flow) -> bool:
        """Whether the flow is safe. This is quicker than `excess`.

        It first tries cheap bounds on the gauges, and then the stated limits, which need no look at the base
        case.
        """
        bundles = bundles_of(self._reduction)
        if bundles and self._surely_holds(*bundles.magnitudes(flow.port_currents)):
            return True
        values = self.measure(flow)
        return bool((values <= self._stated).all() or (values <= self.allowed).all())

    def worst(self, flow: Flow) -> tuple[Reading, ...]:
        """For each limit that applies somewhere, its worst value; of the violations, if there are any."""
        values = self.measure(flow)
        broken, readings = values > self.allowed, []
        for run in self.checks.applying:
            shown = values[run] - self.origin[run]
            ranked = np.where(broken[run], shown, -np.inf) if broken[run].any() else shown
            readings.append(self._reading(run.start + int(ranked.argmax()), values))
        return tuple(readings)

    def readings(self, flow: Flow, checks: Indices) -> list[Reading]:
        """How the flow stands against each of these checks, which are given by number."""
        values = self.measure(flow)
        return [self._reading(check, values) for check in checks.tolist()]

    def representatives(self, excess: Reals) -> Indices:
        """The numbers of a few broken checks that stand for all of them.

        Neighbouring buses respond to the connections almost alike, so a step that satisfies the worst of them
        satisfies the rest. For each island and limit, this takes the worst check and then those that respond
        differently. Any that it misses come up in the search's next round.
        """
        broken = np.flatnonzero(excess > 0)
        owners = self._reduction.gauge_islands[self.checks.gauges[broken]]
        groups = owners * len(_LIMITS) + self.checks.kinds[broken]
        picked: list[int] = []
        for group in np.unique(groups[owners >= 0]).tolist():
            checks = broken[groups == group]
            checks = checks[np.argsort(-excess[checks], kind="stable")][:: len(checks) // _SAMPLE + 1]
            island = self._reduction.islands[group // len(_LIMITS)]
            rows = self._reduction.gauge_rows[self.checks.gauges[checks]]
            picked += checks[_dissimilar(island.transfer[rows])].tolist()
        return np.array(picked, np.intp)

    def linearise(self, flow: Flow, checks: Indices, allowed: Reals | None = None) -> Cones:
        """These checks as cones around this flow, where they are exact.

        Complex voltages and currents are close to linear in power, so limits on their magnitudes are cones.
        These stay accurate where a current reverses, which a tangent to its magnitude does not.
        `allowed` has a value for each of `checks`, in place of the envelope's own.
        """
        gauges, kinds = self.checks.gauges[checks], self.checks.kinds[checks]
        scale, rhs = self.scale[checks], self.allowed[checks] if allowed is None else allowed.copy()
        phasor, slope = flow.phasors[gauges], flow.phasor_slopes(gauges)
        rhs_slope = np.zeros(slope.shape)

        # A voltage hardly turns, so its magnitude is taken as linear. The two voltage limits come first.
        flat = kinds < _LIMITS.index(Limit.UNBALANCE)
        rhs[flat] -= scale[flat] * np.abs(phasor[flat])
        rhs_slope[flat] = -scale[flat, None] * along(phasor[flat], slope[flat])
        scale[flat] = 0

        # Unbalance is |negative| <= limit × |positive|, so its right-hand side moves too.
        if (ratio := kinds == _LIMITS.index(Limit.UNBALANCE)).any():
            runs = self._reduction.gauges
            positive = gauges[ratio] - runs.negative.start + runs.positive.start
            size = flow.magnitudes[positive]
            rise = along(flow.phasors[positive], flow.phasor_slopes(positive))
            rhs_slope[ratio] = (rhs[ratio] / size)[:, None] * rise
            scale[ratio] /= size
        return Cones(scale * phasor, scale[:, None] * slope, rhs, rhs_slope)

    def _surely_holds(self, least: Reals, most: Reals) -> bool:
        """Whether the stated limits hold for all magnitudes of the gauges between `least` and `most`."""
        for limit, run in self.checks.gauges_of.items():
            checks = self.checks.runs[limit]
            values = (least if limit is Limit.V_MIN else most)[run] * self.scale[checks]
            stated = self._stated[checks]
            if limit is Limit.UNBALANCE:
                stated = stated * least[self._reduction.gauges.positive]
            if not (values < stated).all():
                return False
        return True

    def measure(self, flow: Flow) -> Reals:
        """Each check's value in this flow, as a new array."""
        values: Reals = np.concatenate([flow.magnitudes[run] for run in self.checks.gauge_runs])
        values *= self.scale
        values[self.checks.runs[Limit.UNBALANCE]] /= flow.magnitudes[self._reduction.gauges.positive]
        return values

    def _reading(self, check: int, values: Reals) -> Reading:
        limit = _LIMITS[self.checks.kinds[check]]
        circuit, gauges, row = (
            self.network.circuit,
            self._reduction.gauges,
            check - self.checks.runs[limit].start,
        )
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
        allowed = self.limits[limit] if limit is Limit.CURRENT_RISE else _sign(limit) * self.allowed[check]
        return Reading(
            limit=limit,
            value=_sign(limit) * float(values[check] - self.origin[check]),
            allowed=float(allowed),
            violated=bool(values[check] > self.allowed[check]),
            bus=bus,
            branch=f"bus {circuit.bus_names[bus]}" if bus in circuit.bus_names else branch,
            phase="abcn"[phase] if phase >= 0 else None,
        )


def _sign(limit: Limit) -> int:
    return -1 if limit is Limit.V_MIN else 1


def _dissimilar(rows: Phasors) -> list[int]:
    """The first row, then the first that points another way than those before, and so on."""
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
    picked, left = [0], np.ones(len(rows), bool)
    while len(picked) < _MAX_PER_LIMIT:
        left &= np.abs(rows @ rows[picked[-1]].conj()) < _SIMILAR
        left[picked[-1]] = False
        if not left.any():
            break
        picked.append(int(left.argmax()))
    return picked
