"""The homes through one day: their plans on the forecast, and what their devices then do, in whole Wh.

An array has a column for each home, and a row for each slot if it covers the day.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederbook_agents.bidding import Band
from feederbook_agents.devices import HomeDay
from feederbook_agents.devices.home import Floats
from feederbook_agents.devices.schedule import Schedule
from feederbook_agents.planning import plan_home, unplanned
from feederbook_agents.planning.orders import order_sizes
from feederbook_contracts.units import MICRO_PER_UNIT, WH_PER_KWH
from feederbook_studies.simulation.day.cars import FlexibleCars
from feederbook_studies.simulation.physics import WattHours
from feederbook_studies.simulation.schemes import Scheme
from feederbook_studies.simulation.world import Resident


@dataclass(frozen=True, slots=True, eq=False)
class EnergyFlows:
    """The energy of each home's devices.

    `sun_wh` is the solar energy available, and `pv_wh` what is left of it after curtailment. `stores_wh` is
    what batteries and cars draw, negative when they discharge.
    """

    load_wh: WattHours
    sun_wh: WattHours
    pv_wh: WattHours
    stores_wh: WattHours

    @property
    def import_wh(self) -> WattHours:
        return self.load_wh + self.stores_wh - self.pv_wh


class Homes:
    """All the homes on one day. Each plans on its forecast, and then meets the true load and sun.

    `held_kwh` is each store's charge at the end of the day before, by home and store. `expected` holds the
    whole day's flows as the homes forecast them, without what flexible cars bid for or charge late.
    """

    def __init__(
        self, residents: Sequence[Resident], scheme: Scheme, held_kwh: Mapping[str, Mapping[str, float]]
    ) -> None:
        self._forecasts = forecasts = [
            _under(scheme, _carried_over(each.forecast, held_kwh.get(each.day.name, {})))
            for each in residents
        ]
        self._wh_per_kw = forecasts[0].horizon.step_hours * WH_PER_KWH
        negative = np.column_stack([(each.feed_in < 0) | (each.retail < 0) for each in forecasts])
        # With no store and no price below zero there is nothing to choose, and so no program to solve.
        plans = [
            (plan_home if each.stores or below.any() else unplanned)(each)
            for each, below in zip(forecasts, negative.T, strict=True)
        ]
        withheld = negative & (np.column_stack([plan.curtailed_kw for plan in plans]) > 1e-6)
        self._max_pv_wh = np.where(withheld, self._wh(plan.pv_kw for plan in plans), np.inf)
        self._max_export_wh = np.array([each.export_limit_kw for each in forecasts]) * self._wh_per_kw
        self._load_wh = self._wh(each.day.load_kw for each in residents)
        self._sun_wh = self._wh(each.day.pv_kw for each in residents)
        self._stores = _Stores(plans, self._wh_per_kw)
        load_wh, sun_wh = self._wh(x.load_kw for x in forecasts), self._wh(x.pv_kw for x in forecasts)
        stores_wh = self._stores.set_wh.sum(axis=1)
        spare_wh = np.minimum(sun_wh, self._max_pv_wh).astype(np.int64) - load_wh - stores_wh
        self.cars = FlexibleCars([each.car for each in residents], spare_wh, self._wh_per_kw)
        self.expected = self._within(slice(None), load_wh, sun_wh, stores_wh + self.cars.own_wh, np.inf)

    @property
    def stored_kwh(self) -> Floats:
        """In all of each home's stores, after the last slot that was finished."""
        return np.asarray(self._stores.stored_kwh.sum(axis=0))

    def held_kwh(self) -> dict[str, dict[str, float]]:
        """Return each store's present charge, by home and store, for the next day to start from."""
        levels_kwh = self._stores.stored_kwh.T.tolist()
        return {
            home.name: {store.name: kwh for store, kwh in zip(home.stores, own, strict=False)}
            for home, own in zip(self._forecasts, levels_kwh, strict=True)
            if home.stores
        }

    def order_sizes(self, min_order_wh: int) -> tuple[WattHours, WattHours]:
        """Return the Wh of each home's firm and flexible order in each slot. Zero is no order."""
        imports_kw = self.expected.import_wh.T / self._wh_per_kw
        sizes = [order_sizes(*each, min_order_wh) for each in zip(self._forecasts, imports_kw, strict=True)]
        firm_wh, flexible_wh = np.transpose(sizes, (1, 2, 0))
        return firm_wh, flexible_wh

    def live(self, step: int, max_export_wh: Floats | float, bought_wh: WattHours) -> EnergyFlows:
        """Live through a slot with the true load and sun, and the stores on their set-points.

        Each home's export is held to `max_export_wh`. `bought_wh` is what its non-firm bid got.
        """
        cars_wh = self.cars.charge(step, bought_wh)
        stores_wh = self._stores.powers_wh(step).sum(axis=0) + cars_wh
        energy = self._within(step, self._load_wh[step], self._sun_wh[step], stores_wh, max_export_wh)
        self._stores.finish(step, energy.stores_wh - cars_wh)
        return energy

    def _within(
        self,
        steps: int | slice,
        load_wh: WattHours,
        sun_wh: WattHours,
        stores_wh: WattHours,
        max_export_wh: Floats | float,
    ) -> EnergyFlows:
        """Hold the flows to the export limits, by curtailing PV first and then by discharging less."""
        pv_wh = np.minimum(sun_wh, self._max_pv_wh[steps]).astype(np.int64)
        over_wh = pv_wh - load_wh - stores_wh - np.minimum(max_export_wh, self._max_export_wh)
        excess_wh = np.ceil(np.maximum(over_wh, 0).round(6)).astype(np.int64)
        spilled_wh = np.minimum(excess_wh, pv_wh)
        kept_wh = np.minimum(excess_wh - spilled_wh, np.maximum(-stores_wh, 0))
        return EnergyFlows(load_wh, sun_wh, pv_wh - spilled_wh, stores_wh + kept_wh)

    def _wh(self, powers_kw: Iterable[Floats]) -> WattHours:
        return np.rint(np.column_stack(list(powers_kw)) * self._wh_per_kw).astype(np.int64)


class _Stores:
    """All the homes' batteries and cars, as arrays with a column for each home.

    Row 0 has each home's first store, row 1 its second, and so on. A missing store has no capacity.
    """

    def __init__(self, plans: Sequence[Schedule], wh_per_kw: float) -> None:
        count, shape = plans[0].day.horizon.count, (max(len(plan.stores) for plan in plans), len(plans))
        self.set_wh = np.zeros((count, *shape), np.int64)
        self._powers: tuple[int, WattHours] | None = None
        self._planned_kwh = np.zeros((count, *shape))
        self._capacity_kwh, self._beyond_plan_kwh, self.stored_kwh = np.zeros((3, *shape))
        self._charge_efficiency, self._discharge_efficiency = np.ones((2, *shape))
        for home, plan in enumerate(plans):
            for row, (store, own) in enumerate(zip(plan.day.stores, plan.stores, strict=True)):
                self.set_wh[:, row, home] = np.rint(own.power_kw * wh_per_kw)
                self._planned_kwh[:, row, home] = own.stored_kwh
                self._capacity_kwh[row, home] = store.capacity_kwh
                self._charge_efficiency[row, home] = store.charge_efficiency
                self._discharge_efficiency[row, home] = store.discharge_efficiency

    def powers_wh(self, step: int) -> WattHours:
        """The set-points, less any charging for which there is no room."""
        if self._powers and self._powers[0] == step:
            return self._powers[1]
        over_kwh = self._planned_kwh[step] + self._beyond_plan_kwh - self._capacity_kwh
        over_wh = np.rint(over_kwh * WH_PER_KWH / self._charge_efficiency).astype(np.int64)
        self._powers = step, self.set_wh[step] - np.maximum(np.minimum(over_wh, self.set_wh[step]), 0)
        return self._powers[1]

    def finish(self, step: int, taken_wh: WattHours) -> None:
        """What the stores could not feed in stays in them, and takes the place of later charging."""
        powers_wh, self._powers = self.powers_wh(step), None
        left_wh, kept_wh = taken_wh - powers_wh.sum(axis=0), np.maximum(-powers_wh, 0)
        for own_wh in kept_wh:
            left_wh -= np.minimum(left_wh, own_wh, out=own_wh)
        skipped_wh = self.set_wh[step] - powers_wh
        gain_wh = kept_wh / self._discharge_efficiency - skipped_wh * self._charge_efficiency
        self._beyond_plan_kwh += gain_wh / WH_PER_KWH
        level_kwh = self._planned_kwh[step] + self._beyond_plan_kwh
        self.stored_kwh = np.minimum(np.maximum(level_kwh, 0.0), self._capacity_kwh)


def bands_of(day: HomeDay) -> list[Band]:
    """Each slot's tariff."""
    return [
        Band(round(feed_in * MICRO_PER_UNIT), round(retail * MICRO_PER_UNIT))
        for feed_in, retail in zip(day.feed_in.tolist(), day.retail.tolist(), strict=True)
    ]


def _under(scheme: Scheme, day: HomeDay) -> HomeDay:
    """Apply the scheme's export cap to a home, if the scheme has one."""
    if scheme.name != "export-cap":
        return day
    return replace(day, export_limit_kw=min(day.export_limit_kw, scheme.export_cap_kw), curtailable=True)


def _carried_over(day: HomeDay, held_kwh: Mapping[str, float]) -> HomeDay:
    """Start a home's stores at the charge with which the day before ended."""
    if not held_kwh:
        return day
    battery = day.battery
    if battery and battery.name in held_kwh:
        # A day that ends fuller than planned must not oblige every later one to.
        stated_kwh = battery.reserve_kwh if battery.start_kwh is None else battery.start_kwh
        start_kwh = held_kwh[battery.name]
        end_kwh = min(stated_kwh, start_kwh) if battery.end_kwh is None else battery.end_kwh
        battery = replace(battery, start_kwh=start_kwh, end_kwh=end_kwh)
    cars = tuple(replace(car, start_kwh=held_kwh.get(car.name, car.start_kwh)) for car in day.vehicles)
    return replace(day, battery=battery, vehicles=cars)
