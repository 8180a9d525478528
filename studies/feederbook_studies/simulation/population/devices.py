"""The [pv], [battery] and [ev] tables: which homes get a device, and how large it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import time

import numpy as np
from numpy.typing import NDArray

from feederbook_agents.devices import Battery, Home, Vehicle
from feederbook_agents.devices.description import Car, WeeklyTrip
from feederbook_agents.devices.home import Floats
from feederbook_agents.devices.settings import Settings
from feederbook_contracts import Phase
from feederbook_studies.simulation.population.synthetic import HOURS, Draws
from feederbook_studies.simulation.scenario.values import Span, number, section, span

Flags = NDArray[np.bool_]

_SCATTER = 0.25
_EFFICIENCY = 0.95
_CHARGING_KEYS = {
    "planned": ("capacity_kwh", "leave_hour", "return_hour", "discharge_kw"),
    "fixed": ("start_hour",),
    "flexible": ("wait_until_hour",),
}


@dataclass(frozen=True, slots=True, eq=False)
class DailyCharging:
    """Cars that charge every day. Without `wait_until_hour` they do so at once, and count as load."""

    owners: Flags
    charge_kw: float
    daily_kwh: Span
    start_hour: Span
    wait_until_hour: Span | None = None


@dataclass(frozen=True, slots=True, eq=False)
class AddedDevices:
    homes: list[Home]
    panels_kw: Floats
    charging: DailyCharging | None

    @property
    def any_added(self) -> bool:
        stores = any(home.battery or home.vehicles for home in self.homes)
        return bool(stores or self.panels_kw.any() or self.charging)


def add_devices(top: Settings, homes: Sequence[Home], seed: int, slot_hours: float) -> AddedDevices:
    """Give PV, batteries and cars to the shares of the homes that the scenario states.

    For each device the homes are ranked in a seeded order that does not depend on the share. So a larger
    share includes every home of a smaller one.
    """
    draws = Draws(seed, len(homes))
    pv = section(top, "pv", "share", "kw", "phase_a_bias", "far_end_bias", "firm_export_kw")
    priority = draws.of("pv").normal(0, _SCATTER, len(homes))
    priority += _phase_a_bias(pv, homes)
    priority += number(pv, "far_end_bias", 0, -100, 100) * np.linspace(0, 1, len(homes))
    has_pv = np.array([home.pv is not None for home in homes], bool)
    new_pv = _first(pv, np.where(has_pv, -np.inf, priority), int((~has_pv).sum()))
    panels_kw = draws.between("panels", span(pv, "kw", (4, 8), 1000)) * new_pv
    firm_kw = pv.amount("firm_export_kw", 0)
    batteries = _batteries(top, draws, np.where(has_pv, priority + 1000, priority))
    cars, charging = _cars(top, homes, draws, slot_hours)
    equipped = [
        replace(
            home, battery=battery, vehicles=own, firm_export_kw=home.firm_export_kw or firm_kw * bool(new)
        )
        for home, battery, own, new in zip(homes, batteries, cars, new_pv, strict=True)
    ]
    return AddedDevices(equipped, panels_kw, charging)


def _phase_a_bias(table: Settings, homes: Sequence[Home]) -> Floats:
    return np.where([home.phase is Phase.A for home in homes], number(table, "phase_a_bias", 0, -100, 100), 0)


def _first(table: Settings, priority: Floats, among: int) -> Flags:
    """Pick the top-ranked `share` of that many homes."""
    if table.values and "share" not in table.values:
        raise table.error("share", "is missing. Give the share of the homes that get one, like 0.5.")
    chosen = np.zeros(len(priority), bool)
    chosen[np.argsort(-priority, kind="stable")[: int(number(table, "share", 0, 0, 1) * among + 0.5)]] = True
    return chosen


def _batteries(top: Settings, draws: Draws, priority: Floats) -> list[Battery | None]:
    table = section(top, "battery", "share", "capacity_kwh", "power_kw", "efficiency")
    capacity_kwh = draws.between("battery", span(table, "capacity_kwh", (10, 10))).tolist()
    # The same draw, so that a larger battery has the larger inverter.
    power_kw = draws.between("battery", span(table, "power_kw", (3, 3), 1000)).tolist()
    efficiency = number(table, "efficiency", _EFFICIENCY, 0.01, 1)
    return [
        Battery(kwh, kw, kw, efficiency, efficiency) if owns and kwh else None
        for owns, kwh, kw in zip(_first(table, priority, draws.count), capacity_kwh, power_kw, strict=True)
    ]


def _cars(
    top: Settings, homes: Sequence[Home], draws: Draws, slot_hours: float
) -> tuple[list[tuple[Car, ...]], DailyCharging | None]:
    own_keys = (key for keys in _CHARGING_KEYS.values() for key in keys)
    table = section(top, "ev", "share", "phase_a_bias", "charging", "charge_kw", "daily_kwh", *own_keys)
    owners = _first(table, draws.between("ev", (0, 1)) + _phase_a_bias(table, homes), draws.count)
    charge_kw, daily_kwh = number(table, "charge_kw", 7.4, 0.1, 1000), span(table, "daily_kwh", (4, 12), 1000)
    # Every way's keys may stand, so that `charging` can be swept.
    way = table.text("charging", *_CHARGING_KEYS)
    start_hour = span(table, "start_hour", (9, 11) if way == "flexible" else (17, 21), HOURS)
    wait_until_hour = span(table, "wait_until_hour", (15, 17), HOURS)
    leave_hour, return_hour = (
        span(table, "leave_hour", (7, 9), HOURS),
        span(table, "return_hour", (16, 19), HOURS),
    )
    capacity_kwh, discharge_kw = number(table, "capacity_kwh", 50, 1, 1000), table.amount("discharge_kw", 0)
    if way == "flexible":
        if wait_until_hour[0] < start_hour[1]:
            raise table.error("wait_until_hour", "should lie after start_hour.")
        if daily_kwh[1] > charge_kw * (HOURS - slot_hours * np.ceil(wait_until_hour[1] / slot_hours)):
            raise table.error(
                "daily_kwh",
                f"is more than {charge_kw:g} kW charges from wait_until_hour to midnight. Lower it.",
            )
        flexible = DailyCharging(owners, charge_kw, daily_kwh, start_hour, wait_until_hour)
        return [()] * draws.count, flexible if owners.any() else None
    if way == "fixed":
        if daily_kwh[1] > charge_kw * (HOURS - start_hour[1] + start_hour[0]):
            raise table.error(
                "daily_kwh", f"is more than {charge_kw:g} kW charges by the next start. Lower it."
            )
        fixed = DailyCharging(owners, charge_kw, daily_kwh, start_hour)
        return [()] * draws.count, fixed if owners.any() else None
    if not leave_hour[1] < return_hour[0] <= return_hour[1] < HOURS:
        raise table.error("return_hour", "should lie after leave_hour and before 24.")
    if daily_kwh[1] > capacity_kwh:
        raise table.error("daily_kwh", f"is more than the car holds, {capacity_kwh:g} kWh. Lower it.")
    # A car is unplugged in every slot that its trip touches.
    away_hours = slot_hours * (np.ceil(return_hour[1] / slot_hours) - np.floor(leave_hour[0] / slot_hours))
    if owners.any() and daily_kwh[1] > _EFFICIENCY * charge_kw * (HOURS - away_hours):
        raise table.error(
            "daily_kwh", f"is more than {charge_kw:g} kW charges while the car is home. Lower it."
        )
    drawn = (
        draws.between(*each) for each in (("leave", leave_hour), ("return", return_hour), ("trip", daily_kwh))
    )
    cars = [
        Car(
            Vehicle(capacity_kwh, charge_kw, discharge_kw, start_kwh=(capacity_kwh + kwh) / 2),
            (WeeklyTrip(_time(leaves), _time(returns, at_least=leaves + 1 / 60), kwh, frozenset(range(5))),),
        )
        for leaves, returns, kwh in zip(*(each.tolist() for each in drawn), strict=True)
    ]
    return [(car,) if owns else () for car, owns in zip(cars, owners, strict=True)], None


def _time(hour: float, at_least: float = 0) -> time:
    return time(*divmod(int(max(hour, at_least) * 60) % (60 * HOURS), 60))
