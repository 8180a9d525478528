"""One home through one day: its plan on the forecast, and what its devices then do, in whole Wh."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from feederbook_agents.bidding import Band
from feederbook_agents.devices import HomeDay
from feederbook_agents.devices.home import Floats
from feederbook_agents.planning import PlannedOrder, plan_home, unplanned
from feederbook_agents.planning.orders import orders_for
from feederbook_contracts.units import MICRO_PER_UNIT, WH_PER_KWH
from feederbook_studies.simulation.schemes import Scheme
from feederbook_studies.simulation.world import Resident


@dataclass(frozen=True, slots=True)
class Acted:
    """`pv_wh` is what is left after curtailment, and `stores_wh` is above zero when they charge."""

    load_wh: int
    sun_wh: int
    pv_wh: int
    stores_wh: int

    @property
    def import_wh(self) -> int:
        return self.load_wh + self.stores_wh - self.pv_wh


class LivedDay:
    """`held_kwh` is each store's charge at the end of the day before, by name."""

    def __init__(self, resident: Resident, scheme: Scheme, held_kwh: Mapping[str, float]) -> None:
        self.day, forecast = resident.day, _carried_over(resident.forecast, held_kwh)
        if scheme.name == "export-cap":
            cap_kw = min(forecast.export_limit_kw, scheme.export_cap_kw)
            forecast = replace(forecast, export_limit_kw=cap_kw, curtailable=True)
        self._forecast, self._wh_per_kw = forecast, self.day.horizon.step_hours * WH_PER_KWH
        # With no store and no price below zero there is nothing to choose, and so no program to solve.
        negative = (forecast.feed_in < 0) | (forecast.retail < 0)
        self._plan = (plan_home if forecast.stores or negative.any() else unplanned)(forecast)
        withheld = negative & (self._plan.curtailed_kw > 1e-6)
        self._most_pv_wh = [
            wh if held else math.inf for wh, held in zip(self._wh(self._plan.pv_kw), withheld, strict=True)
        ]
        self._most_export_wh = forecast.export_limit_kw * self._wh_per_kw
        self._load_wh, self._sun_wh = self._wh(self.day.load_kw), self._wh(self.day.pv_kw)
        self._set_wh = [self._wh(store.power_kw) for store in self._plan.stores]
        self._beyond_plan_kwh = [0.0] * len(self._set_wh)
        self.stored_kwh: dict[str, float] = {}
        self.bands = bands_of(self.day)
        powers = zip(self._wh(forecast.load_kw), self._wh(forecast.pv_kw), strict=True)
        self.expected = [
            self._within(step, load_wh, sun_wh, sum(each[step] for each in self._set_wh), math.inf)
            for step, (load_wh, sun_wh) in enumerate(powers)
        ]

    def orders(self, min_order_wh: int) -> list[PlannedOrder]:
        import_kw = np.array([each.import_wh for each in self.expected]) / self._wh_per_kw
        return orders_for(self._forecast, import_kw, min_order_wh)

    def attempt(self, step: int, most_export_wh: float) -> Acted:
        """The true load and sun, with the stores on their set-points. It changes nothing."""
        return self._within(
            step, self._load_wh[step], self._sun_wh[step], sum(self._stores_wh(step)), most_export_wh
        )

    def finish(self, step: int, acted: Acted) -> None:
        """What the stores could not feed in stays in them, and takes the place of later charging."""
        powers_wh = self._stores_wh(step)
        kept_wh = acted.stores_wh - sum(powers_wh)
        for at, (store, plan) in enumerate(zip(self._forecast.stores, self._plan.stores, strict=True)):
            own_wh = min(kept_wh, max(-powers_wh[at], 0))
            kept_wh -= own_wh
            skipped_wh = self._set_wh[at][step] - powers_wh[at]
            gain_wh = own_wh / store.discharge_efficiency - skipped_wh * store.charge_efficiency
            self._beyond_plan_kwh[at] += gain_wh / WH_PER_KWH
            level_kwh = float(plan.stored_kwh[step]) + self._beyond_plan_kwh[at]
            self.stored_kwh[store.name] = min(max(level_kwh, 0.0), store.capacity_kwh)

    def _stores_wh(self, step: int) -> list[int]:
        powers_wh = []
        for at, (store, plan) in enumerate(zip(self._forecast.stores, self._plan.stores, strict=True)):
            over_kwh = float(plan.stored_kwh[step]) + self._beyond_plan_kwh[at] - store.capacity_kwh
            set_wh, over_wh = self._set_wh[at][step], round(over_kwh * WH_PER_KWH / store.charge_efficiency)
            powers_wh.append(set_wh - max(min(over_wh, set_wh), 0))
        return powers_wh

    def _within(self, step: int, load_wh: int, sun_wh: int, stores_wh: int, most_export_wh: float) -> Acted:
        """PV gives way to an export limit first, and then discharge."""
        pv_wh = int(min(sun_wh, self._most_pv_wh[step]))
        excess_wh = pv_wh - load_wh - stores_wh - min(most_export_wh, self._most_export_wh)
        excess_wh = math.ceil(round(max(excess_wh, 0), 6))
        spilled_wh = min(excess_wh, pv_wh)
        kept_wh = min(excess_wh - spilled_wh, max(-stores_wh, 0))
        return Acted(load_wh, sun_wh, pv_wh - spilled_wh, stores_wh + kept_wh)

    def _wh(self, power_kw: Floats) -> list[int]:
        return list(map(int, np.rint(power_kw * self._wh_per_kw).tolist()))


def bands_of(day: HomeDay) -> list[Band]:
    """Each slot's tariff."""
    return [
        Band(round(feed_in * MICRO_PER_UNIT), round(retail * MICRO_PER_UNIT))
        for feed_in, retail in zip(day.feed_in.tolist(), day.retail.tolist(), strict=True)
    ]


def _carried_over(day: HomeDay, held_kwh: Mapping[str, float]) -> HomeDay:
    battery = day.battery
    if battery and battery.name in held_kwh:
        # A day that ends fuller than planned must not oblige every later one to.
        stated_kwh = battery.reserve_kwh if battery.start_kwh is None else battery.start_kwh
        start_kwh = held_kwh[battery.name]
        end_kwh = min(stated_kwh, start_kwh) if battery.end_kwh is None else battery.end_kwh
        battery = replace(battery, start_kwh=start_kwh, end_kwh=end_kwh)
    cars = tuple(replace(car, start_kwh=held_kwh.get(car.name, car.start_kwh)) for car in day.vehicles)
    return replace(day, battery=battery, vehicles=cars)
