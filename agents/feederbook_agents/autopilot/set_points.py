"""Set-points for a home's battery, cars and PV, planned on a rolling horizon.

Each round plans to the end of tomorrow, and keeps only the slots that it is about to order for.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta, tzinfo

import numpy as np

from feederbook_agents.autopilot.forecast import Forecast
from feederbook_agents.autopilot.state import SetPoint, SlotPlan
from feederbook_agents.bidding import Band
from feederbook_agents.devices.home import Battery, HomeDay
from feederbook_agents.devices.horizon import Horizon
from feederbook_agents.planning.hems import plan_home
from feederbook_contracts import InputError
from feederbook_contracts.units import MICRO_PER_UNIT

Describe = Callable[[Horizon], HomeDay]
"""The home's devices and tariff over a horizon."""


def day_start(slot: int, slot_seconds: int, zone: tzinfo, days_later: int = 0) -> int:
    """The first slot that starts in that slot's local day, or in a later day."""
    day = datetime.fromtimestamp(slot * slot_seconds, zone).date() + timedelta(days_later)
    return -(-int(datetime.combine(day, time(), zone).timestamp()) // slot_seconds)


def days_ahead(describe: Describe, slots: range, slot_seconds: int, zone: tzinfo) -> HomeDay:
    """Describe the home from the first of `slots` to the end of the day after the last.

    If that day cannot be described, as when its prices are not out yet, stop a day sooner.
    """

    def until(days_later: int) -> HomeDay:
        stop = day_start(slots[-1], slot_seconds, zone, days_later)
        return describe(Horizon(slots.start * slot_seconds, slot_seconds, stop - slots.start, zone))

    try:
        return until(2)
    except InputError:
        return until(1)


def plan_set_points(
    day: HomeDay, forecasts: Sequence[Forecast], held_kwh: Mapping[str, float]
) -> list[SlotPlan]:
    """The cheapest plan for the median forecast. `held_kwh` replaces the stores' charge at the start."""
    net_kw = np.array([each.median_kw for each in forecasts])
    cars = tuple(
        replace(car, start_kwh=min(held_kwh[car.name], car.capacity_kwh)) if car.name in held_kwh else car
        for car in day.vehicles
    )
    battery = day.battery and _carried_over(day.battery, held_kwh, day.horizon)
    schedule = plan_home(
        replace(day, load_kw=net_kw.clip(0), pv_kw=(-net_kw).clip(0), battery=battery, vehicles=cars)
    )
    curtailed_kw = schedule.curtailed_kw
    return [
        SlotPlan(
            band=Band(round(day.feed_in[step] * MICRO_PER_UNIT), round(day.retail[step] * MICRO_PER_UNIT)),
            stores={
                store.name: SetPoint(power_kw=store.power_kw[step], stored_kwh=store.stored_kwh[step])
                for store in schedule.stores
            },
            curtailed_kw=curtailed_kw[step],
        )
        for step in range(day.horizon.count)
    ]


def _carried_over(battery: Battery, held_kwh: Mapping[str, float], horizon: Horizon) -> Battery:
    """Start the battery at its held charge. Keep the file's final charge, as far as it can be reached."""
    stated_kwh = battery.reserve_kwh if battery.start_kwh is None else battery.start_kwh
    start_kwh = min(held_kwh.get(battery.name, stated_kwh), battery.capacity_kwh)
    reach_kwh = start_kwh + battery.charge_kw * battery.charge_efficiency * horizon.step_hours * horizon.count
    end_kwh = stated_kwh if battery.end_kwh is None else battery.end_kwh
    return replace(battery, start_kwh=start_kwh, end_kwh=min(end_kwh, reach_kwh))
