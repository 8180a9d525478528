"""Max-min fair export limits, by progressive filling.

All limits rise together. When a check binds in some case, the homes that press on it stop, and the others go
on. So no home's limit could be raised without lowering one that is no higher.

A scenario gives each home a range of export, and a home that obeys is cut off at its limit. The cases are the
corners of those ranges (see `grid.cases`). Where a case breaks a limit with every such home at zero, it may
get no worse.

The filling runs on straight lines through the few pairs of a case and a check that have mattered, its *cuts*.
Exact flows then correct those lines, and a sweep of every case finds what the cuts missed. An answer is
returned only once a sweep has found it safe.

The defaults come first: one limit for each home that holds in all of the day's slots. Each slot's limits
then rise from there, with every home anywhere between its default and its limit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from feederbook_oracle.grid import Reading
from feederbook_oracle.grid.cases import CaseChecks, Flags
from feederbook_oracle.grid.circuit import Indices, Reals

Watts = NDArray[np.int64]

_SWEEPS = 12
_CORRECTIONS = 6
_CASES_PER_CHECK = 3
_BATCH = 512
_SETTLED_W = 3
_FELT = 0.01
"""A home that presses on a check less than this, against the one that presses most, is not stopped by it."""
_REACH_PU = 0.15
"""Further past a voltage limit than this, a flow is too near collapse for straight lines to be of use."""


@dataclass(frozen=True, eq=False)
class Ranges:
    """Each home's export without a limit, in kW, with a row for each scenario."""

    low_kw: Reals
    high_kw: Reals


@dataclass(frozen=True, eq=False)
class Exporters:
    """The homes at the connections of `checks`, in that order."""

    checks: CaseChecks
    kvar_per_kw: Reals
    obeys: Flags
    """Whose export stops at its limit. One that ignores its limit is still given one."""
    ceiling_w: Watts
    """The highest limit of each. Zero for a home that gets none."""
    floor_w: Watts
    """Each home is served up to this before any gets more than its own floor."""


@dataclass(frozen=True, eq=False)
class FairLimits:
    export_w: Watts
    limited_by: dict[int, Reading]
    """By home, for those below their ceiling."""


def default_limits(homes: Exporters, slots: Sequence[Ranges]) -> FairLimits:
    """The limits that hold in every one of `slots` if all homes keep to them."""
    whole = Ranges(np.vstack([each.low_kw for each in slots]), np.vstack([each.high_kw for each in slots]))
    return _Filling(homes, whole, None).run()


def slot_limits(homes: Exporters, slot: Ranges, defaults: Watts) -> FairLimits:
    """The limits, none below its default, that hold whichever homes fall back to their defaults."""
    return _Filling(homes, slot, defaults).run()


def breaches(homes: Exporters, slot: Ranges, defaults: Watts, export_w: Watts) -> list[Reading]:
    """The checks that these limits break by more than another machine's last bits, for the audit."""
    filling = _Filling(homes, slot, defaults)
    filling.sweep(export_w)
    return [
        each for each in filling.readings(export_w) if each.violated and abs(each.value - each.allowed) > 1e-6
    ]


class _Filling:
    def __init__(self, homes: Exporters, ranges: Ranges, defaults: Watts | None) -> None:
        self._homes, self._checks = homes, homes.checks
        self._start = np.zeros_like(homes.ceiling_w) if defaults is None else defaults
        patterns, low_kw = homes.checks.patterns, ranges.low_kw
        if defaults is not None:
            low_kw = np.where(homes.obeys, np.minimum(low_kw, defaults / 1000), low_kw)
        corners = np.where(patterns, ranges.high_kw[:, None], low_kw[:, None]).reshape(-1, patterns.shape[1])
        # A case in which no limit can cut anything is the same whatever the limits are.
        self._corners_kw: Reals = corners[(homes.obeys & (corners > 0)).any(axis=1)]
        self._cuts: dict[tuple[int, int], float] = {}
        """By case and column, the check's value with no export from the homes that obey."""

    def run(self) -> FairLimits:
        export_w, stops = np.maximum(self._homes.ceiling_w, self._start), np.full(len(self._start), -1)
        for sweep in range(_SWEEPS):
            if self.sweep(export_w):
                break
            # Each failure keeps the next answer further inside, so that rounding cannot fail it for ever.
            export_w, stops = self._corrected(export_w, spare_w=0.5 * 2 ** max(sweep - 3, 0))
        else:
            export_w = self._scaled_back(export_w)
        readings = self.readings(export_w)
        short = np.flatnonzero((export_w < self._homes.ceiling_w) & bool(readings)).tolist()
        nearest = max(readings, key=lambda each: each.binds, default=None)
        limited_by = {home: readings[stops[home]] if stops[home] >= 0 else nearest for home in short}
        return FairLimits(export_w, {home: each for home, each in limited_by.items() if each})

    def sweep(self, export_w: Watts) -> bool:
        """Whether every case holds under these limits. If not, cuts are added for what breaks."""
        worst = np.zeros((_CASES_PER_CHECK, len(self._checks.numbers)))
        cases, solved = np.zeros(worst.shape, np.intp), True
        for rows, excess in self._excesses(export_w):
            solved &= not np.isnan(excess).any()
            if (broken := np.flatnonzero((excess > 0).any(axis=0))).size:
                both = np.vstack([worst[:, broken], np.nan_to_num(excess[:, broken])])
                both_cases = np.vstack(
                    [cases[:, broken], np.broadcast_to(rows[:, None], (len(rows), len(broken)))]
                )
                top = np.argsort(-both, axis=0, kind="stable")[:_CASES_PER_CHECK]
                worst[:, broken] = np.take_along_axis(both, top, 0)
                cases[:, broken] = np.take_along_axis(both_cases, top, 0)
        if not solved or worst[0, self._checks.is_voltage].max(initial=0) > _REACH_PU:
            if (export_w > self._start).any():
                self.sweep((self._start + export_w) // 2)
            if self._cuts or not solved:
                return False
        pairs = [
            (int(case), column)
            for column in self._checks.representatives(worst[0]).tolist()
            for case in cases[worst[:, column] > 0, column]
        ]
        if pairs:
            rows, columns = np.array(pairs).T
            before = self._values(rows, np.zeros_like(export_w))[np.arange(len(rows)), columns]
            self._cuts |= zip(pairs, before.tolist(), strict=True)
        return not worst.any()

    def readings(self, export_w: Watts) -> list[Reading]:
        """How each cut reads under these limits."""
        if not self._cuts:
            return []
        values = self._values(np.array([case for case, _ in self._cuts]), export_w)
        return [
            self._checks.reading(column, values[row, column], before)
            for row, ((_, column), before) in enumerate(self._cuts.items())
        ]

    def _excesses(self, export_w: Watts) -> Iterator[tuple[Indices, Reals]]:
        """The cases that pass a stated limit, in batches, with each check's excess."""
        for first in range(0, len(self._corners_kw), _BATCH):
            rows = np.arange(first, min(first + _BATCH, len(self._corners_kw)))
            values = self._values(rows, export_w)
            if (past := ~(values <= self._checks.stated()).all(axis=1)).any():
                before = self._values(rows[past], np.zeros_like(export_w))
                yield rows[past], values[past] - self._checks.allowed(before)

    def _power_kw(self, rows: Indices, export_w: Watts) -> Reals:
        return np.minimum(self._corners_kw[rows], np.where(self._homes.obeys, export_w / 1000, np.inf))

    def _values(self, rows: Indices, export_w: Watts) -> Reals:
        return self._checks.measure(
            self._checks.solve(self._power_kw(rows, export_w), self._homes.kvar_per_kw)
        )

    def _corrected(self, export_w: Watts, spare_w: float) -> tuple[Watts, Indices]:
        """Fill on the cuts' lines and redraw them through the exact flows there, until that settles."""
        stops, checks = np.full(len(export_w), -1), self._checks
        if not self._cuts:
            return (self._start + export_w) // 2, stops
        rows, columns = np.array(list(self._cuts)).T
        cases, own = np.unique(rows, return_inverse=True)
        allowed = checks.allowed(np.array(list(self._cuts.values())), checks.numbers[columns])
        for _ in range(_CORRECTIONS):
            power_kw = self._power_kw(cases, export_w)
            flows = checks.solve(power_kw, self._homes.kvar_per_kw)
            if flows.diverged.size:
                export_w = (self._start + export_w) // 2
                continue
            slopes = checks.gradients(flows, own, columns) / 1000
            moving = slopes * self._homes.obeys
            excess = checks.measure(flows, checks.numbers[columns])[own, np.arange(len(own))] - allowed
            offset = (
                excess + spare_w * np.abs(moving).sum(axis=1) - 1000 * (moving * power_kw[own]).sum(axis=1)
            )
            lines = _Lines(offset, slopes, moving, 1000 * self._corners_kw[rows])
            last, export_w = export_w, self._start
            for ceiling_w in np.minimum(self._homes.floor_w, self._homes.ceiling_w), self._homes.ceiling_w:
                export_w, stops = lines.filled(export_w, np.maximum(ceiling_w, export_w))
            if np.abs(export_w - last).max() <= _SETTLED_W:
                break
        return export_w, stops

    def _scaled_back(self, export_w: Watts) -> Watts:
        """The last resort: bisect between the start, which is safe, and an answer that is not."""
        safe, unsafe = self._start, export_w
        while (unsafe - safe).max() > 1:
            middle = (safe + unsafe) // 2
            safe, unsafe = (middle, unsafe) if self.sweep(middle) else (safe, middle)
        return safe


@dataclass(frozen=True, eq=False)
class _Lines:
    """Each cut's excess as `offset + moving @ min(potential_w, limits)`, with a row for each cut."""

    offset: Reals
    slopes: Reals
    """Per W of export. `moving` is the same, but zero for the homes that ignore their limits."""
    moving: Reals
    potential_w: Reals

    def filled(self, start_w: Watts, ceiling_w: Watts) -> tuple[Watts, Indices]:
        """The limits, and for each home the cut that stopped it or -1."""
        export_w, stops = start_w, np.full(len(start_w), -1)
        # Homes that went on may have relieved a check at which others stopped, so those get another turn.
        for _ in range(3):
            if not (export_w < ceiling_w).any():
                break
            last, (export_w, stops) = export_w, self._filled_once(export_w, ceiling_w)
            if (export_w - last).max() <= _SETTLED_W:
                break
        return export_w, stops

    def _filled_once(self, export_w: Watts, ceiling_w: Watts) -> tuple[Watts, Indices]:
        # Room is kept from the start for all that the barely felt homes can export, where there is that room.
        faint = (self.slopes > 0) & (self.slopes < _FELT * self.slopes.max(axis=1, keepdims=True))
        faint &= (self._excess(np.where(faint, ceiling_w, export_w)) <= 0)[:, None]
        reserved_w = np.where(faint, ceiling_w, 0)
        # The start is safe, so where a line says otherwise it may stay as it is.
        allowed = np.maximum(self._excess(np.maximum(export_w, reserved_w)), 0)
        rising, stops, level_w = export_w < ceiling_w, np.full(len(export_w), -1), 0

        def at(level_w: int) -> Watts:
            return np.where(rising, np.minimum(np.maximum(export_w, level_w), ceiling_w), export_w)

        def broken(level_w: int) -> Flags:
            return self._excess(np.maximum(at(level_w), reserved_w)) > allowed

        while rising.any() and broken(unsafe_w := int(ceiling_w[rising].max())).any():
            while unsafe_w - level_w > 1:
                middle_w = (level_w + unsafe_w) // 2
                level_w, unsafe_w = (level_w, middle_w) if broken(middle_w).any() else (middle_w, unsafe_w)
            cut = int(broken(unsafe_w).argmax())
            pressing = rising & (self.slopes[cut] > 0) & ~faint[cut] & (self.potential_w[cut] > at(level_w))
            stopped = pressing if pressing.any() else rising
            export_w = at(level_w)
            rising, stops[stopped] = rising & ~stopped, cut
        return at(int(ceiling_w.max())), stops

    def _excess(self, export_w: Watts) -> Reals:
        return np.asarray(self.offset + (self.moving * np.minimum(self.potential_w, export_w)).sum(axis=1))
