"""How much more each connection may export or import in a slot, by the exact flow.

Every figure is whole Wh that the guard found safe, where one Wh more was not.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from threadpoolctl import threadpool_limits

from feederbook_contracts import InputError, Order, Phase, Side
from feederbook_oracle.grid import Connection, Grid, Load, Model, Reading
from feederbook_oracle.grid.circuit import Indices, Reals
from feederbook_oracle.market.rules import Rules
from feederbook_oracle.market.safety import guard_for
from feederbook_oracle.market.safety.guard import Verdict
from feederbook_oracle.market.slot import Route, Slot

_MAX_WH = 10**9
_FIRST_TRY_WH = 2000
_FELT = 0.01
"""A share that presses on a limit less than this, against the one that presses most, may go on rising."""


class Bound(StrEnum):
    """What ends a headroom, where no limit of the network does."""

    CAPACITY = "capacity"
    COLLAPSE = "collapse"
    """The power flow has no solution beyond it."""
    NONE = "none"
    """Nothing was in the way as far as the search goes, which is a million kWh."""


@dataclass(frozen=True, slots=True)
class Room:
    energy_wh: int
    power_kw: float
    limited_by: Reading | Bound
    """A reading is the limit that one Wh more would break, as it reads with this much."""


@dataclass(frozen=True, slots=True)
class ConnectionHeadroom:
    connection: Connection
    to_export: Room
    to_import: Room


@dataclass(frozen=True, slots=True)
class Headroom:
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

    `traded` are orders with the energy that was accepted of them. `capacity_kw` names the
    connections, and may be infinite; by default they are the grid's loads and those of `traded`.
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

    All rise alike. When a limit binds, those that press on it stop and the rest go on. The
    arguments are those of `headroom_alone`.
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
    most_wh = _most_wh(grid, rules, traded, capacity_kw)
    probes = [Order("", "", *at, side, 0, 0) for at, side in most_wh]
    orders = [replace(order, id=str(number)) for number, order in enumerate([*probes, *traded])]
    # As in `clear`: threads slow matrices this small down.
    with threadpool_limits(limits=1, user_api="blas"):
        slot = Slot.of(grid, base, orders, replace(rules, robust=rules.robust or together))
        flowing = [order for order in orders[len(probes) :] if order.energy_wh and not order.firm]
        if not rules.robust:
            slot, flowing = _delivered(slot, flowing), []
        filling = _Filling(slot, orders[: len(probes)], flowing, np.array(list(most_wh.values()), float))
        rooms = filling.rooms(together)
    places = [at for at, side in most_wh if side is Side.SELL]
    warnings = list(slot.warnings)
    if not filling.start_is_safe:
        warnings.append("The trades already break a limit, so there is no headroom.")
    if rules.model == Model.DC:
        warnings.append(
            "The dc model sees no voltage and no losses, so these figures may not hold on the wires."
        )
    return Headroom(tuple(map(ConnectionHeadroom, places, rooms[::2], rooms[1::2])), tuple(warnings))


def _most_wh(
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
    """A route for each probe, and after those one for each order that may or may not flow."""

    def __init__(self, slot: Slot, probes: Sequence[Order], flowing: Sequence[Order], most_wh: Reals) -> None:
        self.slot, self.most_wh = slot, most_wh
        self.routes = _routes(slot, [*probes, *flowing])
        self.start_wh = np.array([order.energy_wh for order in (*probes, *flowing)], float)
        self.guard = guard_for(slot, self.routes)
        self.start = self.guard.judge(self.start_wh)
        self.start_is_safe = bool(self.start and self.start.safe)

    def rooms(self, together: bool) -> list[Room]:
        probes = np.arange(len(self.most_wh))
        if not (self.start and self.start_is_safe):
            return [self._room(0, self._blame(self.start, self.start, probes[:1])[0]) for _ in probes]
        found: dict[int, Room] = {}
        for group in [probes] if together else probes[:, None]:
            found |= self._fill(group)
        return [found[probe] for probe in probes.tolist()]

    def _fill(self, rising: Indices) -> dict[int, Room]:
        found: dict[int, Room] = {}
        energy_wh, safe = self.start_wh, _Level(0, self.start)
        while rising.size:
            safe, unsafe = self._edge(energy_wh, rising, safe)
            energy_wh = self._raised(energy_wh, rising, safe.energy_wh)
            full = self.most_wh[rising] <= safe.energy_wh
            for probe in rising[full].tolist():
                bound = Bound.CAPACITY if self.most_wh[probe] < _MAX_WH else Bound.NONE
                found[probe] = self._room(int(energy_wh[probe]), bound)
            if unsafe and (rising := rising[~full]).size:
                limit, pressing = self._blame(safe.verdict, unsafe.verdict, rising)
                found |= dict.fromkeys(pressing.tolist(), self._room(safe.energy_wh, limit))
            rising = np.setdiff1d(rising, list(found))
        return found

    def _edge(self, energy_wh: Reals, rising: Indices, safe: _Level) -> tuple[_Level, _Level | None]:
        """The highest safe level, and the one a Wh above it unless the capacities come first."""
        top_wh = int(self.most_wh[rising].max())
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
        raised[rising] = np.minimum(self.most_wh[rising], level_wh)
        return raised

    def _blame(
        self, safe: Verdict | None, unsafe: Verdict | None, rising: Indices
    ) -> tuple[Reading | Bound, Indices]:
        """The limit that the step between two verdicts breaks, and which of the rising press on it."""
        if safe is None or unsafe is None:
            return Bound.COLLAPSE, rising
        guard = guard_for(self.slot, self.routes)
        guard.watch(unsafe)
        broken = [number for number, reading in enumerate(guard.readings(unsafe)) if reading.violated]
        if not broken:
            return Bound.COLLAPSE, rising
        if len(rising) > 1:
            pressure = guard.cones(unsafe).gradient[broken[0], rising]
            rising = rising[pressure >= min(_FELT * pressure.max(), pressure.max())]
        return guard.readings(safe)[broken[0]], rising

    def _room(self, energy_wh: int, limited_by: Reading | Bound) -> Room:
        return Room(energy_wh, round(energy_wh * self.slot.rules.kw_per_wh, 9), limited_by)


def _between(safe: _Level, unsafe: _Level, *, halve: bool) -> int:
    """Where the first check would break if each were a straight line. Some halving bounds the work."""
    share = 0.5
    if safe.verdict and unsafe.verdict and not halve and (broken := unsafe.verdict.excess > 0).any():
        before, after = safe.verdict.excess[broken], unsafe.verdict.excess[broken]
        share = float((before / (before - after)).min())
    span_wh = unsafe.energy_wh - safe.energy_wh
    return safe.energy_wh + min(max(round(share * span_wh), 1), span_wh - 1)
