"""Synthetic low-voltage communities, unlike the paper's in size, voltage, tariff and devices."""

from datetime import date
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from feederbook_agents.community.check import check_flow, faults
from feederbook_agents.community.plan import Community
from feederbook_agents.devices.home import Battery, HomeDay, Trip, Vehicle
from feederbook_agents.devices.horizon import Horizon
from feederbook_oracle.grid import Limits, from_pandapower
from testkit.feeders import random_feeder_net


@cache
def balanced_feeder(seed, homes):
    net = random_feeder_net(seed, homes)
    net.asymmetric_load = net.asymmetric_load.iloc[:0]
    net.line["c_nf_per_km"] = 600.0
    return from_pandapower(net, "street")


def street(seed=0, homes=6, day=date(2027, 6, 1), minutes=120, noon_price=0.2, grid=None, **limits):
    """Every home has PV; every second a battery; every third a car, away from about 8:00 to 16:00."""
    rng = np.random.default_rng(seed)
    horizon = Horizon.of_day(day, ZoneInfo("Europe/Berlin"), minutes)
    hour = (np.arange(horizon.count) + 0.5) * horizon.step_hours
    retail = np.select([(hour > 11) & (hour < 14), (hour > 17) & (hour < 22)], [noon_price, 0.42], 0.24)
    buses = [load.bus for load in grid.loads] if grid else range(2, homes + 2)
    trip = Trip(horizon.start + 8 * 3600, horizon.start + 16 * 3600, 14)
    members = tuple(
        HomeDay(
            f"home-{number}",
            horizon,
            load_kw=rng.uniform(0.2, 1.5, horizon.count) + 2 * np.exp(-((hour - 19) ** 2) / 6),
            pv_kw=rng.uniform(4, 12) * np.sin((hour - 6) * np.pi / 13).clip(0) * (hour > 6),
            retail=retail,
            feed_in=retail - 0.15,
            battery=None if number % 2 else Battery(10, 5, 5, start_kwh=2),
            vehicles=() if number % 3 else (Vehicle(50, 11, 7, reserve_kwh=10, start_kwh=20, trips=(trip,)),),
            bus=bus,
        )
        for number, bus in enumerate(buses[:homes])
    )
    return Community(members, grid or balanced_feeder(seed, homes), Limits(**limits), power_factor=0.97)


def assert_sound(community, plan):
    """Every device limit, by the device's own figures, and every grid limit, by the exact flow."""
    hours = community.horizon.step_hours
    for day, schedule in zip(community.members, plan.schedules, strict=True):
        assert (schedule.pv_kw >= 0).all()
        assert (schedule.pv_kw <= day.pv_kw).all()
        for store, run in zip(day.stores, schedule.stores, strict=True):
            assert not (run.charge_kw * run.discharge_kw).any()
            assert 0 <= run.charge_kw.min() <= run.charge_kw.max() <= store.charge_kw
            assert 0 <= run.discharge_kw.min() <= run.discharge_kw.max() <= store.discharge_kw
            gain_kw = run.charge_kw * store.charge_efficiency - run.discharge_kw / store.discharge_efficiency
            for trip in getattr(store, "trips", ()):
                away = np.array([trip.leaves <= start < trip.returns for start in day.horizon.starts])
                assert not run.power_kw[away].any()
                gain_kw[away] -= trip.energy_kwh / away.sum() / hours
            stored_kwh = store.start_kwh + hours * gain_kw.cumsum()
            assert stored_kwh.min() >= store.reserve_kwh - 1e-5
            assert stored_kwh.max() <= store.capacity_kwh + 1e-5
            assert stored_kwh[-1] >= store.start_kwh - 1e-5
    check = check_flow(community, plan)
    assert check.holds, faults(community, check)
    return check
