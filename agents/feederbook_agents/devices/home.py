"""One home over one horizon, as every planner takes it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from feederbook_agents.devices.horizon import Horizon
from feederbook_contracts import InputError, Phase

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Battery:
    """A stationary battery. Powers are at the home's side of the inverter, and energies are in the cells.

    `charge_kw` and `discharge_kw` are the largest powers. Each efficiency is one way, as a share up to 1.
    `reserve_kwh` is the charge that plans leave untouched.

    `start_kwh` is the reserve unless given. `end_kwh` is the least to hold at the end; unless given it is
    the charge at the start, so that a plan borrows nothing from the next.
    """

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    reserve_kwh: float = 0.0
    start_kwh: float | None = None
    end_kwh: float | None = None
    name: str = "battery"


@dataclass(frozen=True, slots=True)
class Trip:
    """A vehicle's absence from `leaves` until `returns`, in Unix seconds, which uses `energy_kwh`.

    The energy is used evenly over that time. Either end may lie outside the horizon.
    """

    leaves: int
    returns: int
    energy_kwh: float


@dataclass(frozen=True, slots=True)
class Vehicle:
    """An electric vehicle, with the fields of a `Battery` and its `trips`.

    It is unplugged in every step that a trip touches. It feeds the home and the grid only if `discharge_kw`
    is above zero. Where trips leave no time to regain the charge at the start, and `end_kwh` is not given,
    it ends as full as it can.
    """

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float = 0.0
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    reserve_kwh: float = 0.0
    start_kwh: float | None = None
    end_kwh: float | None = None
    name: str = "car"
    trips: tuple[Trip, ...] = ()


Store = Battery | Vehicle


@dataclass(frozen=True, slots=True, eq=False)
class HomeDay:
    """One home over one horizon: the input of every planner.

    Each array has one value per step. `load_kw` is the mean demand without batteries and vehicles, and
    `pv_kw` the mean solar output before curtailment. `retail` and `feed_in` are prices in the currency per
    kWh.

    `bus` and `phase` place the home on a grid. `import_limit_kw` and `export_limit_kw` hold at its
    connection, and `curtailable` says whether its PV can be turned down.

    Raises `InputError` for an array of the wrong length, a value that is not finite, negative PV, or an
    impossible battery or vehicle.
    """

    name: str
    horizon: Horizon
    load_kw: Floats
    pv_kw: Floats
    retail: Floats
    feed_in: Floats
    battery: Battery | None = None
    vehicles: tuple[Vehicle, ...] = ()
    bus: int | str | None = None
    phase: Phase = Phase.ABC
    import_limit_kw: float = np.inf
    export_limit_kw: float = np.inf
    curtailable: bool = True
    firm_export_kw: float = 0.0
    """What the grid operator lets the home sell as firm."""

    def __post_init__(self) -> None:
        for field in ("load_kw", "pv_kw", "retail", "feed_in"):
            values = np.array(getattr(self, field), dtype=np.float64)
            if values.shape != (self.horizon.count,):
                raise InputError(
                    f"{self.name}: {field} has {values.size} values for {self.horizon.count} steps. "
                    "Give one for each."
                )
            sound = np.isfinite(values)
            if field == "pv_kw":
                sound &= values >= 0
            if np.count_nonzero(sound) < len(sound):
                step = int(sound.argmin())
                raise InputError(
                    f"{self.name}: {field} is {values[step]:g} at {self.horizon.label(step)}. Correct it."
                )
            object.__setattr__(self, field, values)
        for store in self.stores:
            check_store(f"{self.name}, {store.name}", store)

    @property
    def stores(self) -> tuple[Store, ...]:
        """The battery, if there is one, and then the vehicles."""
        return (*([self.battery] if self.battery else []), *self.vehicles)

    def bill(self, net_import_kw: Floats) -> float:
        """Return the retailer's charge, in the currency, for one net import per step. Export is negative."""
        prices = np.where(net_import_kw > 0, self.retail, self.feed_in)
        return float(prices @ net_import_kw) * self.horizon.step_hours


def check_store(place: str, store: Store) -> None:
    """Refuses figures that no battery can have."""
    for key in ("capacity_kwh", "charge_kw", "discharge_kw"):
        if not 0 <= (value := getattr(store, key)) < np.inf:
            raise InputError(f"{place}: {key} is {value:g}. Give zero or more.")
    for key in ("charge_efficiency", "discharge_efficiency"):
        if not 0 < (value := getattr(store, key)) <= 1:
            raise InputError(f"{place}: {key} is {value:g}. Give a share above 0 and up to 1, like 0.95.")
    for key in ("reserve_kwh", "start_kwh", "end_kwh"):
        # A charge carried over from an earlier plan may be out by a solver's tolerance.
        if (value := getattr(store, key)) is not None and not -1e-6 <= value <= store.capacity_kwh + 1e-6:
            raise InputError(
                f"{place}: {key} is {value:g}. Give from 0 to the capacity, {store.capacity_kwh:g} kWh."
            )
