"""What each of a home's devices does in each step."""

from dataclasses import dataclass

from feederbook_agents.devices.home import Floats, HomeDay


@dataclass(frozen=True, slots=True, eq=False)
class StoreSchedule:
    """`stored_kwh` is the charge at the end of each step."""

    name: str
    charge_kw: Floats
    discharge_kw: Floats
    stored_kwh: Floats

    @property
    def power_kw(self) -> Floats:
        """Above zero when charging."""
        return self.charge_kw - self.discharge_kw


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """`pv_kw` is what is left after curtailment. `stores` is in the order of `day.stores`."""

    day: HomeDay
    pv_kw: Floats
    stores: tuple[StoreSchedule, ...]
    gap: float = 0.0
    """The most by which another schedule could be cheaper, where the search was cut short."""

    @property
    def net_import_kw(self) -> Floats:
        return sum((store.power_kw for store in self.stores), self.day.load_kw - self.pv_kw)

    @property
    def curtailed_kw(self) -> Floats:
        return self.day.pv_kw - self.pv_kw

    @property
    def bill(self) -> float:
        """Under the home's own tariff, with no trading."""
        return self.day.bill(self.net_import_kw)

    @property
    def battery(self) -> StoreSchedule | None:
        return self.stores[0] if self.day.battery else None

    @property
    def vehicles(self) -> tuple[StoreSchedule, ...]:
        return self.stores[1:] if self.day.battery else self.stores
