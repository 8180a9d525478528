"""A scenario's homes, and each of their days when it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import overload

import numpy as np

from feederbook_agents.devices import Home, Horizon
from feederbook_agents.devices.description import home_day
from feederbook_agents.devices.home import Floats
from feederbook_studies.simulation.population.devices import FixedCharging
from feederbook_studies.simulation.population.synthetic import (
    Climate,
    Clock,
    Draws,
    charging_kw,
    load_kw,
    sun_per_kw,
)
from feederbook_studies.simulation.scenario.values import Span
from feederbook_studies.simulation.world import Resident


@dataclass(frozen=True, slots=True, eq=False)
class Member:
    """A home, with what its files give for each slot of the whole period."""

    home: Home
    strategy: str
    prices: Floats
    """Two rows: retail and feed-in."""
    load_kw: Floats | None
    pv_kw: Floats | None


@dataclass(frozen=True, slots=True, eq=False)
class Population(Sequence[Sequence[Resident]]):
    """The days. Synthetic members come first, then the metered, then those described one by one."""

    horizons: tuple[Horizon, ...]
    members: tuple[Member, ...]
    seed: int
    climate: Climate
    synthetic_count: int
    daily_kwh: Span
    panels_kw: Floats
    """For each member but those described one by one."""
    charging: FixedCharging | None
    load_error: float
    pv_error: float
    _first: list[Resident] = field(default_factory=list, init=False, repr=False)
    """The first day also describes the run, so it is asked for more than once."""

    def __len__(self) -> int:
        return len(self.horizons)

    @overload
    def __getitem__(self, index: int) -> Sequence[Resident]: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Sequence[Resident]]: ...

    def __getitem__(self, index: int | slice) -> Sequence[Resident] | Sequence[Sequence[Resident]]:
        if isinstance(index, slice):
            return [self._day(horizon) for horizon in self.horizons[index]]
        if index:
            return self._day(self.horizons[index])
        if not self._first:
            self._first[:] = self._day(self.horizons[0])
        return list(self._first)

    def _day(self, horizon: Horizon) -> list[Resident]:
        first = (horizon.start - self.horizons[0].start) // horizon.step_seconds
        slots, clock = slice(first, first + horizon.count), Clock.of(horizon)
        nothing = np.zeros(horizon.count)
        load = np.array([nothing if each.load_kw is None else each.load_kw[slots] for each in self.members])
        pv = np.array([nothing if each.pv_kw is None else each.pv_kw[slots] for each in self.members])
        if count := self.synthetic_count:
            load[:count] += load_kw(Draws(self.seed, count), clock, self.climate, self.daily_kwh)

        everyone = Draws(self.seed, len(self.members))
        expected_load = load * clock.by_slot(
            clock.hourly(everyone.factors("load error", clock.day, self.load_error))
        )
        expected_pv, equipped = pv.copy(), Draws(self.seed, len(self.panels_kw))
        if self.panels_kw.any():
            for power, sun in zip((pv, expected_pv), sun_per_kw(equipped, clock, self.climate), strict=True):
                power[: equipped.count] += self.panels_kw[:, None] * sun
        # Neighbours read one weather forecast, so their errors do not cancel.
        error = replace(everyone, count=1).factors("pv error", clock.day, self.pv_error)
        expected_pv *= clock.by_slot(clock.hourly(error))
        if cars := self.charging:
            cars_kw = charging_kw(equipped, clock, cars.charge_kw, cars.daily_kwh, cars.start_hour)
            for power in (load, expected_load):
                power[: equipped.count] += cars.owners[:, None] * cars_kw

        residents = []
        for at, member in enumerate(self.members):
            day = home_day(member.home, horizon, load[at], pv[at], member.prices[:, slots])
            forecast = replace(day, load_kw=expected_load[at], pv_kw=expected_pv[at])
            residents.append(Resident(day, forecast, member.strategy))
        return residents
