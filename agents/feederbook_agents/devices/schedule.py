"""What each of a home's devices does in each step."""

from dataclasses import dataclass

from feederbook_agents.devices.home import Floats, HomeDay


@dataclass(frozen=True, slots=True, eq=False)
class StoreSchedule:
    """The plan of one store, which is a battery or a vehicle. Each array has one value per step.

    `charge_kw` and `discharge_kw` are mean powers at the home's side, and neither is negative. `stored_kwh`
    is the charge at the end of each step.
    """

    name: str
    charge_kw: Floats
    discharge_kw: Floats
    stored_kwh: Floats

    @property
    def power_kw(self) -> Floats:
        """Charge less discharge, so above zero when charging."""
        return self.charge_kw - self.discharge_kw


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """The plan of all a home's devices over the horizon of `day`.

    `pv_kw` is the solar output in each step after curtailment. `stores` is in the order of `day.stores`.
    """

    day: HomeDay
    pv_kw: Floats
    stores: tuple[StoreSchedule, ...]
    gap: float = 0.0
    """The most by which another schedule could be cheaper, where the search was cut short."""

    @property
    def net_import_kw(self) -> Floats:
        """The mean power at the connection in each step, negative for export."""
        return sum((store.power_kw for store in self.stores), self.day.load_kw - self.pv_kw)

    @property
    def curtailed_kw(self) -> Floats:
        """The solar output that is given up in each step."""
        return self.day.pv_kw - self.pv_kw

    @property
    def bill(self) -> float:
        """The cost in the currency under the home's own tariff, with no trading."""
        return self.day.bill(self.net_import_kw)

    @property
    def battery(self) -> StoreSchedule | None:
        """The battery's schedule, or None if the home has no battery."""
        return self.stores[0] if self.day.battery else None

    @property
    def vehicles(self) -> tuple[StoreSchedule, ...]:
        """The vehicles' schedules, in the order of `day.vehicles`."""
        return self.stores[1:] if self.day.battery else self.stores
