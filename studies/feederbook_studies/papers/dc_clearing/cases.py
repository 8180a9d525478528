"""The cases of "Peer-to-Peer (P2P) Electricity Markets for Low Voltage Networks", and their clearing."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from feederbook_agents.devices.home import Floats
from feederbook_contracts import Order, Phase, Side
from feederbook_oracle.grid import DivergedError, Grid, Limit, Limits, Load, Model, Network, load_grid
from feederbook_oracle.market import Clearing, Rules, clear
from feederbook_studies.papers.grid_impact.inputs import measured_homes

# fmt: off
_LOAD_KW = (
    1.6063, 1.5196, 1.4959, 1.4950, 1.5806, 1.8484, 2.1497, 2.2616, 2.3130, 2.3595, 2.3903, 2.4188,
    2.3702, 2.3215, 2.3911, 2.5842, 2.8815, 3.1346, 3.2988, 3.3517, 3.2359, 2.7456, 2.1333, 1.7873,
)
_PV_KW = (0,) * 7 + (0.021, 0.232, 0.766, 1.026, 1.215, 1.239, 1.107, 0.908, 0.622, 0.291, 0.001) + (0,) * 6
# fmt: on
_PV_KWP = 3
_PRICE_MICRO = {Side.BUY: 200_000, Side.SELL: 50_000}
_SHORT_CIRCUIT_KW = 100_000
"""The paper limits the slack to the source's short-circuit power. This is the CIGRE grid's."""
_EXTREME_HOUR, _EXTREME_TIMES = 11, 100


@dataclass(frozen=True, eq=False)
class Case:
    """`load_kw` has a row for each of `buyers` and `pv_kw` one for each of `sellers`, by hour."""

    grid: Grid
    buyers: Sequence[int | str]
    sellers: Sequence[int | str]
    load_kw: Floats
    pv_kw: Floats

    def base(self, hour: int) -> list[Load]:
        """The homes and PV systems. They are all the load there is: the grid's own is switched off."""
        power_kw = dict.fromkeys((load.bus for load in self.grid.loads), 0.0)
        power_kw.update(zip(self.buyers, self.load_kw[:, hour].tolist(), strict=True))
        power_kw.update(zip(self.sellers, (-self.pv_kw[:, hour]).tolist(), strict=True))
        return [Load(bus, Phase.ABC, kw) for bus, kw in power_kw.items()]

    def clear(self, hour: int, model: Model, bids_kwh: Floats, asks_kwh: Floats) -> Clearing:
        """As in the paper's equations 1 and 2, trades flow on top of the base case."""
        orders = _orders(Side.BUY, self.buyers, bids_kwh) + _orders(Side.SELL, self.sellers, asks_kwh)
        limits = Limits(max_slack_kw=_SHORT_CIRCUIT_KW if model is Model.DC else None)
        return clear(self.grid, self.base(hour), orders, Rules(model=model, slot_minutes=60, limits=limits))


@dataclass(frozen=True, slots=True)
class Day:
    """A value for each hour. `slack_kw` is the size of the power at the source."""

    load_kwh: list[float]
    matched_kwh: list[float]
    traded_kwh: list[float]
    slack_kw: list[float]


@dataclass(frozen=True, eq=False)
class Extreme:
    """What one model accepts of the extreme case, and its AC flow: None if that has no solution."""

    matched_kwh: float
    sold_kwh: list[float]
    voltage_pu: Floats | None
    voltage_with_reactive_pu: Floats | None
    """Had the grid's own loads lost their active power and kept their reactive power."""


def cigre(homes: Path | None) -> Case:
    return _case(load_grid("cigre-lv"), (12, 17, 19, 35, 37, 41), (16, 18, 22, 36, 40, 42), homes)


def village(homes: Path | None) -> Case:
    """The paper only draws its places, so homes and PV take the first 40 load buses in turn."""
    grid = load_grid("village")
    buses = [load.bus for load in grid.loads][:40]
    return _case(grid, buses[::2], buses[1::2], homes)


def clear_day(case: Case) -> Day:
    """Each home bids its load, and each PV system asks its output."""
    hours = [case.clear(at, Model.DC, case.load_kw[:, at], case.pv_kw[:, at]) for at in range(24)]
    return Day(
        case.load_kw.sum(axis=0).tolist(),
        [sum(trade.matched_wh for trade in hour.trades) / 1000 for hour in hours],
        [sum(trade.accepted_wh for trade in hour.trades) / 1000 for hour in hours],
        [next(each.value for each in hour.cleared.readings if each.limit is Limit.SLACK) for hour in hours],
    )


def clear_extreme(case: Case, model: Model) -> Extreme:
    """Each PV system asks 100 times its output at hour 11, and the homes bid for equal shares of that."""
    asks_kwh = _EXTREME_TIMES * case.pv_kw[:, _EXTREME_HOUR]
    clearing = case.clear(_EXTREME_HOUR, model, np.full(len(case.buyers), asks_kwh.mean()), asks_kwh)
    loads = [*case.base(_EXTREME_HOUR), *clearing.added]
    reactive = [Load(load.bus, load.phase, 0, load.reactive_kvar) for load in case.grid.loads]
    return Extreme(
        sum(trade.matched_wh for trade in clearing.trades) / 1000,
        [clearing.accepted_wh.get(_name(Side.SELL, bus), 0) / 1000 for bus in case.sellers],
        _voltage_pu(case.grid, loads),
        _voltage_pu(case.grid, loads + reactive),
    )


def _case(grid: Grid, buyers: Sequence[int | str], sellers: Sequence[int | str], homes: Path | None) -> Case:
    if homes is None:
        return Case(grid, buyers, sellers, *(np.tile(kw, (len(buyers), 1)) for kw in (_LOAD_KW, _PV_KW)))
    load_kw, yields = measured_homes(homes, len(buyers), 1)
    return Case(grid, buyers, sellers, load_kw[:, 0], _PV_KWP * yields[:, 0])


def _name(side: Side, bus: int | str) -> str:
    return f"{side.name.lower()}-{bus}"


def _orders(side: Side, buses: Sequence[int | str], energy_kwh: Floats) -> list[Order]:
    return [
        Order(_name(side, bus), _name(side, bus), bus, Phase.ABC, side, energy_wh, _PRICE_MICRO[side])
        for bus, kwh in zip(buses, energy_kwh.tolist(), strict=True)
        if (energy_wh := round(kwh * 1000))
    ]


def _voltage_pu(grid: Grid, loads: Sequence[Load]) -> Floats | None:
    try:
        return Network.of(grid, Model.AC, loads).solve().voltage_pu[:, 0]
    except DivergedError:
        return None
