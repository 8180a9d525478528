"""Power over time, as a load or a PV system has it, and its mean in each step of a plan."""

from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Self

import numpy as np

from feederbook_agents.devices.home import Floats
from feederbook_agents.devices.horizon import Horizon
from feederbook_contracts import InputError
from feederbook_runtime.arguments import format_time

DAY_MINUTES = 24 * 60


@dataclass(frozen=True, slots=True)
class Daily:
    """Equal parts of every day, by the clock: an hour that comes twice has its value twice."""

    kw: tuple[float, ...]
    zone: tzinfo

    def mean_kw(self, horizon: Horizon) -> Floats:
        if len(self.kw) == 1:
            return np.full(horizon.count, self.kw[0])
        tick = int(np.gcd.reduce([horizon.start, horizon.step_seconds, 900]))
        clocks = (datetime.fromtimestamp(at, self.zone) for at in range(horizon.start, horizon.end, tick))
        kw = [self.kw[(clock.hour * 60 + clock.minute) * len(self.kw) // DAY_MINUTES] for clock in clocks]
        return np.asarray(np.reshape(kw, (horizon.count, -1)).mean(axis=1))


@dataclass(frozen=True, slots=True, eq=False)
class Recorded:
    """`kw[i]` holds from `edges[i]` to `edges[i + 1]`, in Unix time, and is NaN where it is not known."""

    name: str
    edges: Floats
    kw: Floats

    @classmethod
    def of(cls, name: str, starts: Floats, ends: Floats, kw: Floats, gaps: list[tuple[int, int]]) -> Self:
        """From intervals in order. What lies between them, or in one of `gaps`, is not known."""
        edges = np.union1d(np.union1d(starts, ends), np.ravel(gaps).clip(starts[0], ends[-1]))
        within = np.searchsorted(starts, edges[:-1], "right") - 1
        known = np.where(edges[:-1] < ends[within], kw[within], np.nan)
        for gap in gaps:
            known[slice(*np.searchsorted(edges, gap))] = np.nan
        return cls(name, edges, known)

    def mean_kw(self, horizon: Horizon) -> Floats:
        bounds = np.append(horizon.starts, horizon.end)
        cuts = np.union1d(bounds, self.edges.clip(horizon.start, horizon.end))
        kw = np.concatenate([[np.nan], self.kw, [np.nan]])[np.searchsorted(self.edges, cuts[:-1], "right")]
        if (missing := np.isnan(kw)).any():
            first = int(missing.argmax())
            stop = first + int(np.append(missing[first:], False).argmin())
            times = (cuts[first], cuts[stop], self.edges[0], self.edges[-1])
            start, end, since, until = (format_time(int(time), horizon.zone) for time in times)
            raise InputError(
                f"{self.name} has no value from {start} to {end}. It runs from {since} to {until}. "
                "Fill in what is missing, or plan a day that it covers."
            )
        return np.add.reduceat(kw * np.diff(cuts), np.searchsorted(cuts, bounds[:-1])) / horizon.step_seconds


Profile = Daily | Recorded
