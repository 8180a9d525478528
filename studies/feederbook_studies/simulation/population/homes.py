"""A scenario's homes, and each of their days when it is asked for."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import overload

import numpy as np
from numpy.typing import NDArray

from feederbook_agents.devices import Home, Horizon
from feederbook_agents.devices.description import home_day
from feederbook_agents.devices.home import Floats
from feederbook_studies.simulation.population.devices import DailyCharging
from feederbook_studies.simulation.population.synthetic import (
    Climate,
    Clock,
    Draws,
    charging_kw,
    load_kw,
    sun_per_kw,
)
from feederbook_studies.simulation.scenario.values import Span
from feederbook_studies.simulation.world import FlexibleCar, Resident


@dataclass(frozen=True, slots=True, eq=False)
class Member:
    """A home, with what its files give for each slot of the whole period."""

    home: Home
    strategy: str
    prices: Floats
    """Two rows: retail and feed-in."""
    load_kw: Floats | None
    pv_kw: Floats | None
    earlier_kw: tuple[Floats | None, ...]
    """For each day before the period, two rows of load and PV, or None if its files do not cover that day."""


class _Days(Sequence[Sequence[Resident]]):
    """Days that are made when they are asked for."""

    @abstractmethod
    def day(self, index: int) -> Sequence[Resident]: ...

    @overload
    def __getitem__(self, index: int) -> Sequence[Resident]: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Sequence[Resident]]: ...

    def __getitem__(self, index: int | slice) -> Sequence[Resident] | Sequence[Sequence[Resident]]:
        places = range(len(self))
        return [self.day(at) for at in places[index]] if isinstance(index, slice) else self.day(places[index])


@dataclass(frozen=True, eq=False)
class _Past(_Days):
    population: "Population"

    def __len__(self) -> int:
        return len(self.population.earlier)

    def day(self, index: int) -> Sequence[Resident]:
        return self.population.earlier_day(index)


@dataclass(frozen=True, eq=False)
class Population(_Days):
    """The days. Synthetic members come first, then the metered, then those described one by one."""

    horizons: tuple[Horizon, ...]
    earlier: tuple[Horizon, ...]
    """The days before the period, for the operator's history."""
    members: tuple[Member, ...]
    seed: int
    climate: Climate
    synthetic_count: int
    daily_kwh: Span
    panels_kw: Floats
    """For each member but those described one by one."""
    charging: DailyCharging | None
    load_error: float
    pv_error: float
    uncontrolled_share: float
    """Of the homes with PV."""
    _first: list[Resident] = field(default_factory=list, init=False, repr=False)
    """The first day also describes the run, so it is asked for more than once."""

    def __len__(self) -> int:
        return len(self.horizons)

    @property
    def past(self) -> Sequence[Sequence[Resident]]:
        return _Past(self)

    def day(self, index: int) -> Sequence[Resident]:
        if index:
            return self._day(self.horizons[index])
        if not self._first:
            self._first[:] = self._day(self.horizons[0])
        return list(self._first)

    def earlier_day(self, index: int) -> list[Resident]:
        """The homes whose files cover that day. They pay the prices of the period's first day."""
        horizon, known = self.earlier[index], [each.earlier_kw[index] for each in self.members]
        load, pv = np.stack([np.zeros((2, horizon.count)) if kw is None else kw for kw in known], axis=1)
        residents = self._residents(horizon, load, pv, np.arange(horizon.count) % self.horizons[0].count)
        return [each for each, kw in zip(residents, known, strict=True) if kw is not None]

    def _day(self, horizon: Horizon) -> list[Resident]:
        first = (horizon.start - self.horizons[0].start) // horizon.step_seconds
        slots, nothing = slice(first, first + horizon.count), np.zeros(horizon.count)
        load = np.array([nothing if each.load_kw is None else each.load_kw[slots] for each in self.members])
        pv = np.array([nothing if each.pv_kw is None else each.pv_kw[slots] for each in self.members])
        return self._residents(horizon, load, pv, slots)

    def _residents(
        self, horizon: Horizon, load: Floats, pv: Floats, slots: slice | NDArray[np.intp]
    ) -> list[Resident]:
        """Add the synthetic parts to what the files give. `slots` picks the day's prices."""
        clock = Clock.of(horizon)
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
        flexible: dict[int, FlexibleCar] = {}
        if (cars := self.charging) and cars.wait_until_hour:
            flexible = _flexible_cars(equipped, clock, cars, cars.wait_until_hour)
        elif cars:
            cars_kw = charging_kw(equipped, clock, cars.charge_kw, cars.daily_kwh, cars.start_hour)
            for power in (load, expected_load):
                power[: equipped.count] += cars.owners[:, None] * cars_kw

        residents = []
        for at, member in enumerate(self.members):
            day = home_day(member.home, horizon, load[at], pv[at], member.prices[:, slots])
            forecast = replace(day, load_kw=expected_load[at], pv_kw=expected_pv[at])
            solar_kw, controlled = float(self._solar_kw[at]), at not in self._uncontrolled
            residents.append(Resident(day, forecast, member.strategy, flexible.get(at), solar_kw, controlled))
        return residents

    @cached_property
    def _solar_kw(self) -> Floats:
        """Each member's added panels, and the most that its files ever show it feeding in."""
        peaks_kw = np.zeros(len(self.members))
        peaks_kw[: len(self.panels_kw)] = self.panels_kw
        for at, each in enumerate(self.members):
            known = [kw for kw in (each.load_kw, each.pv_kw) if kw is not None]
            if known:
                nothing = np.zeros_like(known[0])
                period_kw = np.array([nothing if kw is None else kw for kw in (each.load_kw, each.pv_kw)])
                load, pv = np.hstack([period_kw, *(kw for kw in each.earlier_kw if kw is not None)])
                peaks_kw[at] += np.max(pv - np.minimum(load, 0))
        return peaks_kw

    @cached_property
    def _uncontrolled(self) -> frozenset[int]:
        """A larger share keeps the homes of a smaller one."""
        ranked = Draws(self.seed, len(self.members)).between("uncontrolled", (0, 1)).argsort().tolist()
        with_pv = [at for at in ranked if self._solar_kw[at] > 0]
        return frozenset(with_pv[: int(self.uncontrolled_share * len(with_pv) + 0.5)])


def _flexible_cars(
    draws: Draws, clock: Clock, cars: DailyCharging, until_hour: Span
) -> dict[int, FlexibleCar]:
    """By member. A car keeps its hours from day to day, and its need varies."""
    slot_hours = np.maximum.accumulate(clock.hours.reshape(clock.slots, -1)[:, 0] - clock.tick_hours / 2)
    first, late = (
        np.searchsorted(slot_hours + 1e-9, draws.between(purpose, hours)).tolist()
        for purpose, hours in (("plugged in", cars.start_hour), ("waits until", until_hour))
    )
    energy_kwh = draws.between("charging", cars.daily_kwh, clock.day).tolist()
    owners = np.flatnonzero(cars.owners).tolist()
    return {at: FlexibleCar(energy_kwh[at], cars.charge_kw, first[at], late[at]) for at in owners}
