"""A home as its file describes it, for any day."""

from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta, tzinfo

import numpy as np

from feederbook_agents.devices.home import Battery, Floats, HomeDay, Trip, Vehicle
from feederbook_agents.devices.horizon import Horizon
from feederbook_agents.devices.profiles import Profile
from feederbook_contracts import InputError, Phase
from feederbook_contracts.units import MICRO_PER_UNIT
from feederbook_formats.tariffs import Tariff


@dataclass(frozen=True, slots=True)
class WeeklyTrip:
    """Local times. `days` are those on which it leaves, from Monday as 0. An earlier return is next day's."""

    leaves: time
    returns: time
    energy_kwh: float
    days: frozenset[int] = frozenset(range(7))

    def during(self, horizon: Horizon, zone: tzinfo) -> list[Trip]:
        first, last = (datetime.fromtimestamp(edge, zone).date() for edge in (horizon.start, horizon.end))
        trips = []
        for day in (first + timedelta(n) for n in range(-1, (last - first).days + 1)):
            back = day + timedelta(self.returns <= self.leaves)
            leaves = int(datetime.combine(day, self.leaves, zone).timestamp())
            returns = int(datetime.combine(back, self.returns, zone).timestamp())
            if returns <= leaves:
                # It leaves in an hour that the clocks skip, and so goes an hour early.
                leaves = int(datetime.combine(day, self.leaves.replace(fold=1), zone).timestamp())
            if day.weekday() in self.days and returns > horizon.start and leaves < horizon.end:
                trips.append(Trip(leaves, returns, self.energy_kwh))
        return trips


@dataclass(frozen=True, slots=True)
class Car:
    """A vehicle, and the trips that it makes every week."""

    vehicle: Vehicle
    trips: tuple[WeeklyTrip, ...] = ()

    def during(self, horizon: Horizon, zone: tzinfo) -> Vehicle:
        trips = [trip for weekly in self.trips for trip in weekly.during(horizon, zone)]
        return replace(self.vehicle, trips=tuple(sorted(trips, key=lambda trip: trip.leaves)))


@dataclass(frozen=True, slots=True)
class Home:
    """A home as its file describes it: tariff, profiles, devices and connection, for no day in particular.

    `load` and `pv` are profiles of power, and None stands for zero. Trips are in the local time of `zone`.
    The other fields mean what they do in `HomeDay`, which `day` builds.
    """

    name: str
    zone: tzinfo
    tariff: Tariff
    load: Profile | None = None
    pv: Profile | None = None
    battery: Battery | None = None
    vehicles: tuple[Car, ...] = ()
    bus: int | str | None = None
    phase: Phase = Phase.ABC
    import_limit_kw: float = np.inf
    export_limit_kw: float = np.inf
    curtailable: bool = True
    firm_export_kw: float = 0.0

    def day(self, horizon: Horizon, load_kw: Floats | None = None, pv_kw: Floats | None = None) -> HomeDay:
        """Return the home over `horizon`, which may be of any length.

        `load_kw` and `pv_kw`, with one mean power per step, replace the profiles where given. Raises
        `InputError`, naming the home, if the tariff or a profile does not cover the horizon.
        """
        try:
            prices = np.array(self.tariff.prices(horizon.intervals)) / MICRO_PER_UNIT
        except InputError as error:
            raise InputError(f"{self.name}, tariff: {error}") from None
        load_kw = self._mean_kw("load", self.load, horizon) if load_kw is None else load_kw
        pv_kw = self._mean_kw("pv", self.pv, horizon) if pv_kw is None else pv_kw
        return home_day(self, horizon, load_kw, pv_kw, prices.T)

    def _mean_kw(self, key: str, profile: Profile | None, horizon: Horizon) -> Floats:
        try:
            return np.zeros(horizon.count) if profile is None else profile.mean_kw(horizon)
        except InputError as error:
            raise InputError(f"{self.name}, {key}: {error}") from None


def home_day(home: Home, horizon: Horizon, load: Floats, pv: Floats, prices: Floats) -> HomeDay:
    """Build a `HomeDay` from powers in kW and from `prices`, whose two rows are retail and feed-in."""
    return HomeDay(
        name=home.name,
        horizon=horizon,
        load_kw=load,
        pv_kw=pv,
        retail=prices[0],
        feed_in=prices[1],
        battery=home.battery,
        vehicles=tuple(car.during(horizon, home.zone) for car in home.vehicles),
        bus=home.bus,
        phase=home.phase,
        import_limit_kw=home.import_limit_kw,
        export_limit_kw=home.export_limit_kw,
        curtailable=home.curtailable,
        firm_export_kw=home.firm_export_kw,
    )
