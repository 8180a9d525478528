"""How much more each connection may export or import in a slot, by progressive filling on the exact flow.

A *probe* is a made-up order to export, or to import, at one connection. Probes rise to a common *level* in
Wh, one at a time or all together, and a bracketing search finds the highest safe level. Those that reach
their capacity or load the limit in the way stop there, and the rest rise on.

Every figure is whole Wh that the guard found safe, where one Wh more was not.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from feederbook_contracts import InputError, Order, Phase, Side
from feederbook_oracle.grid import Connection, Grid, Load, Model, Reading
from feederbook_oracle.grid.circuit import Indices, Reals
from feederbook_oracle.market.rules import Rules
from feederbook_oracle.market.safety import guard_for
from feederbook_oracle.market.safety.guard import Verdict
from feederbook_oracle.market.slot import Route, Slot
from feederbook_oracle.market.threads import one_thread

_MAX_WH = 10**9
_FIRST_TRY_WH = 2000
_MIN_SLOPE_SHARE = 0.01
"""A probe goes on rising if its slope on the binding check is below this share of the steepest one."""


class Bound(StrEnum):
    """What ends a headroom, where no limit of the network does."""

    CAPACITY = "capacity"
    """The connection's own capacity, as given in `capacity_kw`."""
    COLLAPSE = "collapse"
    """The power flow has no solution beyond it."""
    NONE = "none"
    """Nothing was in the way as far as the search goes, which is a million kWh."""


@dataclass(frozen=True, slots=True)
class Room:
    """The headroom of one connection in one direction."""

    energy_wh: int
    """The energy that may be added in the slot."""
    power_kw: float
    """The same, as a steady power through the slot."""
    limited_by: Reading | Bound
    """What stops it. A `Reading` is the limit that one Wh more would break, as it reads with this much."""


@dataclass(frozen=True, slots=True)
class ConnectionHeadroom:
    """What one connection, with its bus given by index, may add in each direction."""

    connection: Connection
    to_export: Room
    to_import: Room


@dataclass(frozen=True, slots=True)
class Headroom:
    """Each connection's headroom, in order of bus and phase, and sentences on what the figures
    cannot show."""

    connections: tuple[ConnectionHeadroom, ...]
    warnings: tuple[str, ...]


def headroom_alone(
    grid: Grid,
    base: Sequence[Load],
    rules: Rules,
    traded: Sequence[Order] = (),
    capacity_kw: Mapping[Connection, float] | None = None,
) -> Headroom:
    """What each connection may add if no other adds anything.

    - `base` holds the loads that flow before any trade, in place of the grid file's at those connections.
    - `rules` gives the limits, the model and the slot's length. Under robust rules, the figures hold
      whichever of `traded` deliver.
    - `traded` are the slot's orders, each with the energy that was accepted of it.
    - `capacity_kw` names the connections to report, each with the most that it may trade in either direction,
      which may be infinite. What it has traded counts against that. By default the connections are those of
      the grid's loads and of `traded`, with no capacity limit.
    """
    return _headroom(grid, base, rules, traded, capacity_kw, together=False)


def headroom_together(
    grid: Grid,
    base: Sequence[Load],
    rules: Rules,
    traded: Sequence[Order] = (),
    capacity_kw: Mapping[Connection, float] | None = None,
) -> Headroom:
    """Max-min fair shares that hold whichever connections use theirs, in either direction.

    All shares rise alike. When a limit binds, those that add to it stop, and the rest go on. The arguments
    are those of `headroom_alone`.
    """
    return _headroom(grid, base, rules, traded, capacity_kw, together=True)


def _headroom(
    grid: Grid,
    base: Sequence[Load],
    rules: Rules,
    traded: Sequence[Order],
    capacity_kw: Mapping[Connection, float] | None,
    *,
    together: bool,
) -> Headroom:
    if capacity_kw is None:
        everyone: list[Load | Order] = [*grid.loads, *traded]
        capacity_kw = {Connection(each.bus, each.phase): math.inf for each in everyone}
    cap_wh = _capacity_wh(grid, rules, traded, capacity_kw)
    probes = [Order("", "", *at, side, 0, 0) for at, side in cap_wh]
    orders = [replace(order, id=str(number)) for number, order in enumerate([*probes, *traded])]
    with one_thread():
        slot = Slot.of(grid, base, orders, replace(rules, robust=rules.robust or together))
        flowing = [order for order in orders[len(probes) :] if order.energy_wh and not order.firm]
        if not rules.robust:
            slot, flowing = _delivered(slot, flowing), []
        filling = _Filling(slot, orders[: len(probes)], flowing, np.array(list(cap_wh.values()), float))
        rooms = filling.rooms(together)
    places = [at for at, side in cap_wh if side is Side.SELL]
    warnings = list(slot.warnings)
    if not filling.start_is_safe:
        warnings.append("The trades already break a limit, so there is no headroom.")
    if rules.model == Model.DC:
        warnings.append(
            "The dc model sees no voltage and no losses, so these figures may not hold on the wires."
        )
    return Headroom(tuple(map(ConnectionHeadroom, places, rooms[::2], rooms[1::2])), tuple(warnings))


def _capacity_wh(
    grid: Grid, rules: Rules, traded: Iterable[Order], capacity_kw: Mapping[Connection, float]
) -> dict[tuple[Connection, Side], int]:
    """For each connection, export and then import: its capacity, less what it has traded that way."""
    total_kw: dict[Connection, float] = {}
    for (bus, phase), power_kw in capacity_kw.items():
        if not power_kw >= 0:
            raise InputError(f"The capacity at bus {bus} must be 0 kW or more, not {power_kw:g}.")
        at = Connection(grid.bus(bus), Phase(phase))
        total_kw[at] = total_kw.get(at, 0) + power_kw
    used_wh: Counter[tuple[Connection, Side]] = Counter()
    for order in traded:
        used_wh[Connection(grid.bus(order.bus), order.phase), order.side] += order.energy_wh
    return {
        (at, side): int(np.clip(round(total_kw[at] / rules.kw_per_wh, 6) - used_wh[at, side], 0, _MAX_WH))
        for at in sorted(total_kw)
        for side in (Side.SELL, Side.BUY)
    }


def _routes(slot: Slot, orders: Iterable[Order]) -> list[Route]:
    return [(slot.columns[o.id], -1) if o.side is Side.SELL else (-1, slot.columns[o.id]) for o in orders]


def _delivered(slot: Slot, orders: Sequence[Order]) -> Slot:
    """The slot with these orders flowing for certain. What is allowed stays that of the base case."""
    if not orders:
        return slot
    injection_kw = slot.effect(_routes(slot, orders)) @ np.array([order.energy_wh for order in orders], float)
    return replace(slot, envelope=slot.envelope.feeding(injection_kw))


@dataclass(frozen=True, eq=False)
class _Level:
    energy_wh: int
    verdict: Verdict | None


class _Filling:
    """Raises the probes. Its guard has a route for each, and then one for each order that may not deliver."""

    def __init__(self, slot: Slot, probes: Sequence[Order], flowing: Sequence[Order], cap_wh: Reals) -> None:
        self.slot, self.cap_wh = slot, cap_wh
        self.routes = _routes(slot, [*probes, *flowing])
        self.start_wh = np.array([order.energy_wh for order in (*probes, *flowing)], float)
        self.guard = guard_for(slot, self.routes)
        self.start = self.guard.judge(self.start_wh)
        self.start_is_safe = bool(self.start and self.start.safe)

    def rooms(self, together: bool) -> list[Room]:
        probes = np.arange(len(self.cap_wh))
        if not (self.start and self.start_is_safe):
            return [self._room(0, self._limit_reached(self.start, self.start, probes[:1])[0]) for _ in probes]
        found: dict[int, Room] = {}
        for group in [probes] if together else probes[:, None]:
            found |= self._fill(group)
        return [found[probe] for probe in probes.tolist()]

    def _fill(self, rising: Indices) -> dict[int, Room]:
        """Raise these probes together until each has stopped, and give each one's headroom."""
        found: dict[int, Room] = {}
        energy_wh, safe = self.start_wh, _Level(0, self.start)
        while rising.size:
            safe, unsafe = self._edge(energy_wh, rising, safe)
            energy_wh = self._raised(energy_wh, rising, safe.energy_wh)
            full = self.cap_wh[rising] <= safe.energy_wh
            for probe in rising[full].tolist():
                bound = Bound.CAPACITY if self.cap_wh[probe] < _MAX_WH else Bound.NONE
                found[probe] = self._room(int(energy_wh[probe]), bound)
            if unsafe and (rising := rising[~full]).size:
                limit, stopped = self._limit_reached(safe.verdict, unsafe.verdict, rising)
                found |= dict.fromkeys(stopped.tolist(), self._room(safe.energy_wh, limit))
            rising = np.setdiff1d(rising, list(found))
        return found

    def _edge(self, energy_wh: Reals, rising: Indices, safe: _Level) -> tuple[_Level, _Level | None]:
        """The highest safe level, and the one a Wh above it unless the capacities come first."""
        top_wh = int(self.cap_wh[rising].max())
        unsafe: _Level | None = None
        tries = 0
        while safe.energy_wh < (unsafe.energy_wh - 1 if unsafe else top_wh):
            if unsafe is None:
                level_wh = min(max(4 * safe.energy_wh, _FIRST_TRY_WH), top_wh)
            else:
                level_wh = _between(safe, unsafe, halve=(tries := tries + 1) % 4 == 0)
            verdict = self.guard.judge(self._raised(energy_wh, rising, level_wh))
            if verdict and verdict.safe:
                safe = _Level(level_wh, verdict)
            else:
                unsafe = _Level(level_wh, verdict)
        return safe, unsafe

    def _raised(self, energy_wh: Reals, rising: Indices, level_wh: int) -> Reals:
        raised = energy_wh.copy()
        raised[rising] = np.minimum(self.cap_wh[rising], level_wh)
        return raised

    def _limit_reached(
        self, safe: Verdict | None, unsafe: Verdict | None, rising: Indices
    ) -> tuple[Reading | Bound, Indices]:
        """The limit that the step between two verdicts breaks, and the rising probes that add to it."""
        if safe is None or unsafe is None:
            return Bound.COLLAPSE, rising
        guard = guard_for(self.slot, self.routes)
        guard.watch(unsafe)
        broken = [number for number, reading in enumerate(guard.readings(unsafe)) if reading.violated]
        if not broken:
            return Bound.COLLAPSE, rising
        if len(rising) > 1:
            slopes = guard.cones(unsafe).gradient[broken[0], rising]
            rising = rising[slopes >= min(_MIN_SLOPE_SHARE * slopes.max(), slopes.max())]
        return guard.readings(safe)[broken[0]], rising

    def _room(self, energy_wh: int, limited_by: Reading | Bound) -> Room:
        return Room(energy_wh, round(energy_wh * self.slot.rules.kw_per_wh, 9), limited_by)


def _between(safe: _Level, unsafe: _Level, *, halve: bool) -> int:
    """The next level to try: where the first check would break if each were a straight line.

    With `halve` it is the midpoint, which bounds the work where the checks are far from straight.
    """
    share = 0.5
    if safe.verdict and unsafe.verdict and not halve and (broken := unsafe.verdict.excess > 0).any():
        before, after = safe.verdict.excess[broken], unsafe.verdict.excess[broken]
        share = float((before / (before - after)).min())
    span_wh = unsafe.energy_wh - safe.energy_wh
    return safe.energy_wh + min(max(round(share * span_wh), 1), span_wh - 1)
