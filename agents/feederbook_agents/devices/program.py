"""A home's devices as one sparse linear block, which every planner builds on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from feederbook_agents.devices.home import Floats, HomeDay
from feederbook_agents.devices.schedule import Schedule, StoreSchedule
from feederbook_agents.devices.storage import TOLERANCE, StoreLimits
from feederbook_contracts import InputError

Indices = NDArray[np.intp]

# The variables are runs of one value per step: these three, then three for each store.
IMPORT, EXPORT, CURTAILED = range(3)
CHARGE, DISCHARGE, STORED = range(3)


@dataclass(frozen=True, slots=True, eq=False)
class HomeProgram:
    """`equalities @ x == targets` and `lower <= x <= upper`. Every bound is finite.

    `cost @ x` is the bill and `net_import @ x` is the kW at the connection in each step. `effort @ x`
    breaks ties: it grows with the kWh cycled or curtailed, and with delay. Each row of `exclusive`
    holds two variables that may not both be above zero: a store's charge and discharge, or import and
    export where feed-in is above retail.
    """

    day: HomeDay
    equalities: sparse.csr_array
    targets: Floats
    lower: Floats
    upper: Floats
    cost: Floats
    effort: Floats
    net_import: sparse.csr_array
    exclusive: Indices

    @classmethod
    def of(cls, day: HomeDay) -> Self:
        """Raises `InputError`, naming the home and the hour, for a trip or a load that cannot be met."""
        count, hours = day.horizon.count, day.horizon.step_hours
        stores = [StoreLimits.of(day, store) for store in day.stores]
        runs = np.arange(3 * (1 + len(stores)) * count).reshape(-1, 3, count)
        lower, upper, cost, effort = np.zeros((4, runs.size))
        steps = np.arange(count)

        imported, exported, curtailed = runs[0]
        upper[curtailed] = day.pv_kw if day.curtailable else 0
        idle_kw = day.load_kw - day.pv_kw
        most_kw = idle_kw + upper[curtailed] + sum(limits.charge_kw for limits in stores)
        least_kw = idle_kw - sum(limits.discharge_kw for limits in stores)
        _check_connection(day, least_kw, most_kw)
        upper[imported] = most_kw.clip(0, day.import_limit_kw)
        upper[exported] = (-least_kw).clip(0, day.export_limit_kw)
        cost[imported], cost[exported], effort[curtailed] = day.retail * hours, -day.feed_in * hours, hours

        connection = [(steps, imported, 1.0), (steps, exported, -1.0)]
        terms = [*connection, (steps, curtailed, -1.0)]
        targets = [idle_kw]
        pairs = [np.column_stack([imported, exported])[day.feed_in > day.retail]]
        for number, limits in enumerate(stores, 1):
            store, rows = limits.store, number * count + steps
            charge, discharge, stored = runs[number]
            upper[charge], upper[discharge] = limits.charge_kw, limits.discharge_kw
            lower[stored], upper[stored] = limits.least_kwh, store.capacity_kwh
            effort[charge] = effort[discharge] = hours * (1 + steps / count)
            terms += [
                (steps, charge, -1.0),
                (steps, discharge, 1.0),
                (rows, stored, 1.0),
                (rows[1:], stored[:-1], -1.0),
                (rows, charge, -hours * store.charge_efficiency),
                (rows, discharge, hours / store.discharge_efficiency),
            ]
            targets.append(limits.start_kwh * (steps == 0) - limits.driven_kwh)
            pairs.append(np.column_stack([charge, discharge]))

        exclusive = np.concatenate(pairs)
        return cls(
            day,
            _matrix(terms, len(runs) * count, runs.size),
            np.concatenate(targets),
            lower,
            upper,
            cost,
            effort,
            _matrix(connection, count, runs.size),
            exclusive[(upper[exclusive] > 0).all(axis=1)],
        )

    @property
    def size(self) -> int:
        return len(self.cost)

    def schedule(self, x: Floats) -> Schedule:
        """What these values of the variables mean."""
        own, *stores = np.clip(x, self.lower, self.upper).reshape(-1, 3, self.day.horizon.count)
        return Schedule(
            self.day,
            self.day.pv_kw - own[CURTAILED],
            tuple(
                StoreSchedule(store.name, runs[CHARGE], runs[DISCHARGE], runs[STORED])
                for store, runs in zip(self.day.stores, stores, strict=True)
            ),
        )


def _matrix(terms: list[tuple[Indices, Indices, float]], height: int, width: int) -> sparse.csr_array:
    rows, columns = (np.concatenate([term[axis] for term in terms]) for axis in (0, 1))
    values = np.concatenate([np.full(len(at), value) for at, _, value in terms])
    # No two terms share a place, so sorting is all that it takes.
    order = np.lexsort((columns, rows))
    starts = np.searchsorted(rows[order], np.arange(height + 1))
    return sparse.csr_array((values[order], columns[order], starts), shape=(height, width))


def _check_connection(day: HomeDay, least_kw: Floats, most_kw: Floats) -> None:
    for verb, forced_kw, limit_kw in (
        ("import", least_kw, day.import_limit_kw),
        ("export", -most_kw, day.export_limit_kw),
    ):
        if (over := forced_kw > limit_kw + TOLERANCE).any():
            step = int(over.argmax())
            raise InputError(
                f"{day.name}: at {day.horizon.label(step)} it must {verb} at least {forced_kw[step]:.4g} kW, "
                f"and {verb}_limit_kw is {limit_kw:g}. Raise the limit, or check the load and the PV."
            )
