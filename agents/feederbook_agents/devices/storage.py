"""What a battery or a vehicle may and must do in each step."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from feederbook_agents.devices.home import Floats, HomeDay, Store, Trip, Vehicle
from feederbook_contracts import InputError
from feederbook_runtime.arguments import format_time

TOLERANCE = 1e-7


@dataclass(frozen=True, slots=True, eq=False)
class StoreLimits:
    """`least_kwh` is the least charge at the end of each step, and `driven_kwh` what trips use in it."""

    store: Store
    start_kwh: float
    charge_kw: Floats
    discharge_kw: Floats
    driven_kwh: Floats
    least_kwh: Floats

    @classmethod
    def of(cls, day: HomeDay, store: Store) -> Self:
        """Refuses a trip or a final charge that charging at full power cannot meet."""
        horizon, place = day.horizon, f"{day.name}, {store.name}"
        trips = _trips(day, store)
        starts = np.array(horizon.starts)
        away, driven_kwh = np.zeros(horizon.count, bool), np.zeros(horizon.count)
        # A store that starts below its reserve may stay there, but may not leave like that.
        start_kwh = store.reserve_kwh if store.start_kwh is None else store.start_kwh
        start_kwh = min(max(start_kwh, 0.0), store.capacity_kwh)
        least_kwh = np.full(horizon.count, min(store.reserve_kwh, start_kwh))
        for trip in trips:
            seconds = np.minimum(starts + horizon.step_seconds, trip.returns) - np.maximum(
                starts, trip.leaves
            )
            away |= seconds > 0
            driven_kwh += trip.energy_kwh * seconds.clip(0) / (trip.returns - trip.leaves)
            least_kwh[(seconds > 0).argmax() :] = store.reserve_kwh
            least_kwh[-1] += _used_after(trip, horizon.end)

        charge_kw, discharge_kw = (np.where(away, 0.0, kw) for kw in (store.charge_kw, store.discharge_kw))
        most_kwh, level = np.empty(horizon.count), start_kwh
        for step, gain in enumerate(charge_kw * store.charge_efficiency * horizon.step_hours - driven_kwh):
            most_kwh[step] = level = min(level + gain, store.capacity_kwh)

        if (short := most_kwh < least_kwh - TOLERANCE).any():
            raise _impossible_trip(day, store, trips, int(short.argmax()), np.append(start_kwh, most_kwh))
        if store.end_kwh is not None and store.end_kwh > level + 10 * TOLERANCE:
            raise InputError(
                f"{place}: it can hold at most {level:.2f} kWh by {horizon.label(horizon.count)}, and "
                f"end_kwh is {store.end_kwh:g}. Lower end_kwh, or raise start_kwh or the charging power."
            )
        least_kwh[-1] = max(least_kwh[-1], start_kwh if store.end_kwh is None else store.end_kwh)
        return cls(store, start_kwh, charge_kw, discharge_kw, driven_kwh, np.minimum(least_kwh, most_kwh))


def _trips(day: HomeDay, store: Store) -> list[Trip]:
    """Those that touch the horizon, in order."""
    horizon, place = day.horizon, f"{day.name}, {store.name}"
    trips = sorted(store.trips if isinstance(store, Vehicle) else (), key=lambda trip: trip.leaves)
    for trip in trips:
        if trip.returns <= trip.leaves or not 0 <= trip.energy_kwh < np.inf:
            raise InputError(
                f"{place}: the trip at {format_time(trip.leaves, horizon.zone)} must return after it "
                "leaves, and use zero kWh or more."
            )
    trips = [trip for trip in trips if trip.returns > horizon.start and trip.leaves < horizon.end]
    for first, second in pairwise(trips):
        if second.leaves < first.returns:
            raise InputError(
                f"{place}: a trip leaves at {format_time(second.leaves, horizon.zone)}, and the one before "
                f"returns at {format_time(first.returns, horizon.zone)}. Move one of them."
            )
    return trips


def _used_after(trip: Trip, time: int) -> float:
    return trip.energy_kwh * min(max((trip.returns - time) / (trip.returns - trip.leaves), 0), 1)


def _impossible_trip(
    day: HomeDay, store: Store, trips: list[Trip], step: int, most_kwh: Floats
) -> InputError:
    """`most_kwh` is the highest charge at the start of each step, and `step` the first to end too low."""
    horizon = day.horizon
    trip = [trip for trip in trips if trip.leaves < horizon.starts[step] + horizon.step_seconds][-1]
    first = max(trip.leaves - horizon.start, 0) // horizon.step_seconds
    earlier_kwh = sum(_used_after(each, horizon.starts[first]) for each in trips[: trips.index(trip)])
    needed_kwh = _used_after(trip, horizon.start)
    way_out = (
        "Shorten the trip or lower the reserve"
        if needed_kwh + store.reserve_kwh > store.capacity_kwh
        else "Raise start_kwh or the charging power, leave later, or lower the reserve"
    )
    return InputError(
        f"{day.name}, {store.name}: the trip at {format_time(trip.leaves, horizon.zone)} needs "
        f"{needed_kwh:.4g} kWh and a reserve of {store.reserve_kwh:g}, but the battery can hold at most "
        f"{most_kwh[first] - earlier_kwh:.4g} kWh by {horizon.label(first)}. {way_out}."
    )
