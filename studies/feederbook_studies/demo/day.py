"""How homes bid for a day of hourly slots."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feederbook_contracts import Order, Side
from feederbook_contracts.chain import Caps, Prices
from feederbook_oracle.grid import Connection, Grid, Load, load_grid
from feederbook_oracle.market import Rules
from feederbook_studies.demo.plan import Plan, SlotPlan
from feederbook_studies.demo.profiles import HOURS, Home, Profile, synthetic_homes

RETAIL_MICRO = 300_000
FEED_IN_MICRO = 50_000

_CAPACITY_W = 18_400
"""An 80 A fuse."""
_KVAR_PER_KW = math.tan(math.acos(0.95))
_LEAST_WH = 50
# What a home offers: its side, whether it is firm, and the range of limit prices in hundredths.
_OFFERS = {
    "load": (Side.BUY, True, (22, 28)),
    "car": (Side.BUY, False, (16, 24)),
    "solar": (Side.SELL, False, (6, 14)),
}


def plan_synthetic_day(rules: Rules, seed: int) -> tuple[Plan, list[Home]]:
    """A day of synthetic homes, one at each load of the IEEE European LV test feeder."""
    grid, rng = load_grid("ieee-european-lv"), np.random.default_rng(seed)
    homes = synthetic_homes([Connection(load.bus, load.phase) for load in grid.loads], rng)
    return plan_day(grid, homes, rules, rng), homes


def plan_day(grid: Grid, homes: Sequence[Home], rules: Rules, rng: np.random.Generator) -> Plan:
    """Each home bids its forecast for the whole day, at limit prices between the two tariffs.

    The base case is the load that its own panels do not cover, so the bid for that is firm.
    """
    orders: list[tuple[int, Order]] = []
    bases: list[list[Load]] = [[] for _ in range(HOURS)]
    actuals: list[dict[str, int]] = [{} for _ in range(HOURS)]
    for home in homes:
        limits = {kind: 1_000 * int(rng.integers(10 * a, 10 * b)) for kind, (*_, (a, b)) in _OFFERS.items()}
        for hour in range(HOURS):
            forecast_wh, actual_wh = _offers_wh(home.forecast, hour), _offers_wh(home.actual, hour)
            power_kw = forecast_wh["load"] / 1000
            bases[hour].append(Load(*home.connection, power_kw, power_kw * _KVAR_PER_KW))
            for kind, (side, firm, _) in _OFFERS.items():
                if (energy_wh := forecast_wh[kind]) >= _LEAST_WH:
                    name = f"{home.name}/{hour}/{kind}"
                    order = Order(name, home.name, *home.connection, side, energy_wh, limits[kind], firm)
                    orders.append((hour, order))
                    actuals[hour][name] = actual_wh[kind]
    return Plan(
        grid=grid,
        rules=replace(rules, slot_minutes=60),
        caps=Caps(),
        prices=Prices(rules.loss_price_micro, RETAIL_MICRO, FEED_IN_MICRO),
        slots=tuple(SlotPlan(tuple(base), actual) for base, actual in zip(bases, actuals, strict=True)),
        orders=tuple(orders),
        capacity_w=_CAPACITY_W,
    )


def _offers_wh(profile: Profile, hour: int) -> dict[str, int]:
    """A home's panels serve its own load first, then its own car."""
    net_wh = profile.load_wh[hour] - profile.solar_wh[hour]
    spare_wh = max(-net_wh, 0) - profile.car_wh[hour]
    return {"load": max(net_wh, 0), "car": max(-spare_wh, 0), "solar": max(spare_wh, 0)}
