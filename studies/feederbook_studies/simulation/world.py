"""What is simulated: a feeder, a market's terms, and the homes on each day."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from feederbook_agents.devices import Battery, HomeDay
from feederbook_contracts import InputError, Phase
from feederbook_contracts.chain import Caps, Prices
from feederbook_oracle.grid import Grid
from feederbook_oracle.market import Rules
from feederbook_studies.simulation.schemes import Scheme

__all__ = ["FlexibleCar", "Resident", "Scheme", "SharedBattery", "World"]


@dataclass(frozen=True, slots=True)
class FlexibleCar:
    """A car that needs `energy_kwh` by the day's end. It is plugged in from the slot `first_step`, and waits
    for cheap energy until `late_step`."""

    energy_kwh: float
    charge_kw: float
    first_step: int
    late_step: int


@dataclass(frozen=True, slots=True, eq=False)
class Resident:
    """A home on one day: what really happens, and what it expected. `day.bus` and `day.phase` place it."""

    day: HomeDay
    forecast: HomeDay
    strategy: str = "truthful"
    car: FlexibleCar | None = None
    solar_kw: float | None = None
    """The most that its panels can give. By default, the peak of this day."""
    controlled: bool = True
    """Whether it follows an export limit, if it can export at all."""


@dataclass(frozen=True, slots=True)
class SharedBattery:
    """A community battery and its place. It sees the first home's tariff, and is idle without a market."""

    battery: Battery
    bus: int | str
    phase: Phase = Phase.ABC
    strategy: str = "zip"
    buy_hours: str = "10:00-15:00"
    sell_hours: str = "17:00-21:00"
    name: str = "community-battery"


@dataclass(frozen=True, slots=True, eq=False)
class World:
    """The input of a simulation: a feeder, a market's terms, and the same homes on each day.

    A scheme overrides the mechanism in `rules`, and the homes' horizon overrides its slot length.
    """

    grid: Grid
    rules: Rules
    caps: Caps
    prices: Prices
    seed: int
    days: Sequence[Sequence[Resident]]
    community_battery: SharedBattery | None = None
    power_factor: float = 0.95
    """Of the homes' loads, lagging. Inverters and chargers run at 1."""
    day_ahead: bool = False
    """Each home places the whole day's orders at once, and the meter reports once. It costs less gas."""
    past: Sequence[Sequence[Resident]] = ()
    """The days before the first, in order. Each has the homes whose readings the operator has for it."""
    auction_room_pu: float = 0.0
    """Voltage that export limits leave unused, so that asks fit where the limits bind."""

    def __post_init__(self) -> None:
        if not self.days or not self.days[0]:
            raise InputError("There is nothing to simulate. Give at least one day and one home.")
        if not 0 < self.power_factor <= 1:
            raise InputError(f"power_factor is {self.power_factor:g}. Give a value above 0 and up to 1.")
        if self.day_ahead and self.community_battery:
            raise InputError("A community battery bids slot by slot. Remove it, or set day_ahead to false.")

    def residents(self, index: int) -> Sequence[Resident]:
        """The homes of one day, checked."""
        residents, shared = self.days[index], self.community_battery
        names = Counter([*(each.day.name for each in residents), *([shared.name] if shared else [])])
        first = residents[0].day
        for each in residents:
            name = each.day.name
            if names[name] > 1:
                raise InputError(f"Two homes are named {name}. Give each its own name.")
            if each.day.bus is None:
                raise InputError(f"{name} has no bus. Give the bus and phase of its connection.")
            if not each.day.horizon == each.forecast.horizon == first.horizon:
                raise InputError(f"{name} and {first.name} differ in their slots. Give all the same day.")
        return residents
